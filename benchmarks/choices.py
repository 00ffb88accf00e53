"""What the lossy encoder's trials are worth: cuts from lossless streams, and its choice of transform and cluster."""

import math
import statistics
from pathlib import Path

import volcodec
from benchmarks.bounded import smooth_fields
from benchmarks.lossy import measured
from benchmarks.measure import Case, by_main_kind, speed_ratios, table, times
from volcodec.common.arrays import Array
from volcodec.comparison.racing import Codec, ours, race
from volcodec.transform.depth import DEPTH_TRANSFORMS

CUT_RATES = (0.1, 0.25, 0.5, 1, 2, 3)
CHOICE_RATES = (0.25, 1)
CLUSTERS = (8, 16, 32, 64, 128, 256)


def _cut_losses(array: Array) -> list[float]:
    """Not finite where the stream made for that rate is lossless."""
    data = volcodec.compress(array, progressive=True)

    def loss(rate: float) -> float:
        cut = Codec(lambda _: volcodec.truncate(data, rate=rate), volcodec.decompress)
        return measured(array, ours(rate=rate)).psnr - measured(array, cut).psnr

    return list(map(loss, CUT_RATES))


def _cuts_table(groups: dict[str, list[Case]]) -> str:
    codecs, rows = {"progressive": ours(progressive=True), "plain": ours(coder="pclut")}, []
    everything = [case for group in groups.values() for case in group]
    results = {case.name: (race(case.array, codecs, rounds=2), _cut_losses(case.array)) for case in everything}
    for title, group in (groups | {"**All**": everything}).items():
        races, losses = zip(*(results[case.name] for case in group), strict=True)
        growth = max(each["progressive"].bits / each["plain"].bits for each in races)
        means = [f"{statistics.mean(filter(math.isfinite, each)):.2f}" for each in zip(*losses, strict=True)]
        rows.append([title, *means, growth, *times(*speed_ratios(races, "progressive", "plain"))])
    return table(["Bits per sample", *(f"{rate:g}" for rate in CUT_RATES), "Largest size", "Encode", "Decode"], rows)


def _shortfalls(array: Array, rate: float) -> tuple[float, float]:
    """Of the default, against the best fixed transform and the best fixed cluster."""
    default = measured(array, ours(rate=rate)).psnr
    transforms = [measured(array, ours(rate=rate, depth=each)).psnr for each in DEPTH_TRANSFORMS]
    clusters = [measured(array, ours(rate=rate, cluster=each)).psnr for each in CLUSTERS if each < 2 * len(array)]
    return max(0, max(transforms) - default), max(0, max(clusters, default=0) - default)


def run(cases: list[Case], figures: Path) -> dict[str, str]:
    groups, rows = by_main_kind(cases), []
    others = [case for case in cases if case.kind in ("spectral", "other")]
    for title, group in (groups | {"Smooth fields": smooth_fields(cases), "Others": others}).items():
        found = [_shortfalls(case.array, rate) for case in group for rate in CHOICE_RATES]
        rows += [[title, *(f"{max(each):.2f}" for each in zip(*found, strict=True))]] if found else []
    return {"cuts": _cuts_table(groups), "choices": table(["", "`depth`", "`cluster`"], rows)}
