"""What a trained profile gains, by sensor, on samples that it has not seen."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import volcodec
from benchmarks.measure import Case, speed_ratios, table, times
from volcodec.common.arrays import Array
from volcodec.comparison import peers
from volcodec.comparison.racing import ours, race

HALVED_KINDS = ("aviris", "fmri", "microscopy", "microct", "angiography")


def _sensors(cases: list[Case]) -> Iterator[tuple[str, list[Array], Array]]:
    """Each one's name, training volumes and test volume."""
    for folder in sorted(path.parent for path in cases[0].folder.parent.glob("sensors/*/test_1.npy")):
        yield (
            f"{folder.name}, other patients",
            [np.load(each) for each in sorted(folder.glob("train_*"))],
            np.load(folder / "test_1.npy"),
        )
    for case in cases:
        if case.kind in HALVED_KINDS or case.name.split("_")[0] in HALVED_KINDS:
            first, second = np.array_split(case.array, 2, axis=1 if case.kind == "aviris" else 0)
            yield f"{case.name}, other half", [first], np.ascontiguousarray(second)


def run(cases: list[Case], figures: Path) -> dict[str, str]:
    rows = []
    for name, seen, unseen in _sensors(cases):
        start = time.perf_counter()
        profile, seconds = volcodec.train(seen), time.perf_counter() - start
        codecs = {
            "default": ours(),
            "3": ours(effort=3),
            "4": ours(effort=4),
            "trained 4": ours(effort=4, profile=profile),
        }
        sizes = race(unseen, codecs, timed=False)
        timed = race(unseen, {"trained": ours(profile=profile), "peer": peers.HTJ2K})
        trained = timed["trained"].bits
        ratios = trained / sizes["default"].bits, trained / sizes["3"].bits, sizes["trained 4"].bits / sizes["4"].bits
        rows.append(
            [
                name,
                sizes["default"].bits,
                *ratios,
                *times(*speed_ratios([timed], "trained", "peer")),
                f"{seconds:.0f} s",
            ]
        )
    header = ["Sensor", "Default, bits", "Trained / default", "Trained / effort 3", "Trained / built in, effort 4"]
    return {"training": table([*header, "Encode", "Decode", "Training"], rows)}
