"""The default path against the catalogue's sizes and HTJ2K's speed."""

import statistics
from pathlib import Path

import numpy as np

from benchmarks.measure import Case, by_main_kind, speed_ratios, table, times
from volcodec.comparison import peers
from volcodec.comparison.racing import ours, race

EFFORTS = {f"effort {effort}": ours(effort=effort) for effort in (1, 2, 3, 4)}


def _axis_table(cases: list[Case]) -> str:
    rows = []
    for case in cases:
        first = race(case.array, {"ours": ours(axis=0)}, timed=False)["ours"]
        last = race(np.moveaxis(case.array, 0, -1).copy(), {"ours": ours()}, timed=False)["ours"]
        rows.append([case.name, last.bits / first.bits])
    return table(["Cube", "Size"], rows)


def run(cases: list[Case], figures: Path) -> dict[str, str]:
    groups = by_main_kind(cases)
    timed = {case.name for group in groups.values() for case in group}
    races = {
        case.name: race(
            case.array, EFFORTS | ({"peer": peers.HTJ2K} if case.name in timed else {}), timed=case.name in timed
        )
        for case in cases
    }
    volume_rows = []
    for case in cases:
        best = min(case.catalogued.items(), key=lambda peer: peer[1], default=None)
        sizes = [races[case.name][name].bits for name in EFFORTS]
        volume_rows.append([case.name, *sizes, best and f"{best[1]:.3f} ({best[0]})"])

    rows = []
    for name in EFFORTS:
        for title, group in groups.items():
            peer = "ccsds123" if title == "AVIRIS" else "jpegxl-7"
            sizes = [races[case.name][name].bits / case.catalogued[peer] for case in group if peer in case.catalogued]
            speeds = speed_ratios([races[case.name] for case in group], name, "peer")
            rows.append([f"{title}, {name}", statistics.mean(sizes) if sizes else None, *times(*speeds)])
        rows.append([f"**All, {name}**", None, *times(*speed_ratios([races[each] for each in timed], name, "peer"))])
    return {
        "lossless-volumes": table(["Volume", "Effort 1", "2 (default)", "3", "4", "Smallest peer"], volume_rows),
        "lossless": table(["", "Size", "Encode", "Decode"], rows),
        "axis": _axis_table([case for case in cases if case.kind in ("aviris", "spectral")]),
    }
