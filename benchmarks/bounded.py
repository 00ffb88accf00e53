"""`max_error` against SZ3 and SPERR, with and without `write_once`."""

import statistics
from pathlib import Path

import numpy as np

from benchmarks.measure import Case, load_cases, speed_ratios, table, times
from volcodec.comparison import peers
from volcodec.comparison.racing import ours, race

PEER_SLACK = 1.01  # SPERR keeps its bound in float64, and its float32 output may pass it slightly
SHARES = (0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001)  # of the range


def smooth_fields(cases: list[Case]) -> list[Case]:
    """All of the folder "smooth" beside that of `cases`, and those among them that have no fill values."""
    floats = [case for case in cases if case.kind == "float" and len(case.array) < 100]
    whole = [case for case in floats if np.abs(case.array).max() < 1e30]
    return load_cases(cases[0].folder.with_name("smooth")) + whole


def _write_once_table(fields: list[Case]) -> str:
    rows: list[list[object]] = []
    races, ratios = [], []
    for case in fields:
        for share in SHARES:
            bound = share * float(np.ptp(case.array))
            rivals = {"sperr": peers.sperr("pwe", bound), "once": ours(max_error=bound, write_once=True)}
            races.append(timed := race(case.array, rivals, bound * PEER_SLACK))
            if timed["once"].max_error > bound:
                raise SystemExit(f"write_once broke its bound on {case.name}")
            grid = race(case.array, {"grid": ours(max_error=bound)}, bound, timed=False)["grid"]
            sz3 = race(case.array, {"sz3": peers.sz3(bound)}, bound * PEER_SLACK, timed=False)["sz3"]
            peer = min(timed["sperr"].bits, sz3.bits)
            ratios.append((grid.bits / peer, timed["once"].bits / peer))
            rows.append([case.name, f"{share:g}", peer, *ratios[-1], *times(*speed_ratios([timed], "once", "sperr"))])
    means = map(statistics.mean, zip(*ratios, strict=True))
    rows.append(["**Mean**", None, None, *means, *times(*speed_ratios(races, "once", "sperr"))])
    return table(["Field", "Bound / range", "Better peer", "Default", "`write_once`", "Encode", "Decode"], rows)


def run(cases: list[Case], figures: Path) -> dict[str, str]:
    rows = []
    for case in cases:
        for bound in (2, 16) if case.kind == "aviris" else ():
            bits = race(case.array, {"ours": ours(max_error=bound)}, bound, timed=False)["ours"].bits
            rivals = {"sz3": peers.sz3(bound), "sperr": peers.sperr("pwe", bound)}
            theirs = [result.bits for result in race(case.array, rivals, bound * PEER_SLACK, timed=False).values()]
            rows.append([case.name, str(bound), bits, *theirs, bits / min(theirs)])
    tables = {"bounded": table(["Volume", "`max_error`", "volcodec", "SZ3", "SPERR", "Against the better"], rows)}
    return tables | ({"write-once": _write_once_table(fields)} if (fields := smooth_fields(cases)) else {})
