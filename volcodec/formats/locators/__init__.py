"""Finds the samples in a file, and nothing else. A mistake here can cost size, but never data.

Each format's module has `locate(path)`, which may raise anything and need not check its regions.
"""

import importlib
import itertools
import math
from collections.abc import Iterable
from pathlib import Path

from volcodec.formats.locators.kinds import kinds_of, quietly
from volcodec.formats.locators.regions import RAW, Region, Run

__all__ = ["Region", "locate"]


def _joined(runs: Iterable[Run]) -> tuple[Run, ...]:
    joined: list[Run] = []
    for offset, length in runs:
        if joined and sum(joined[-1]) == offset:
            joined[-1] = joined[-1][0], joined[-1][1] + int(length)
        elif length:
            joined.append((int(offset), int(length)))
    return tuple(joined)


def _fits(region: Region, file_bytes: int) -> bool:
    dtype, shape = region.dtype, region.shape
    return (
        dtype.char in "bBhHiIlLqQefdFD"
        and min(shape, default=0) > 0
        and bool(region.runs)
        and all(0 <= offset < offset + length <= file_bytes for offset, length in region.runs)
        and (region.coding != RAW or sum(length for _, length in region.runs) == math.prod(shape) * dtype.itemsize)
    )


def _checked(found: Iterable[Region], file_bytes: int) -> list[Region]:
    """With plain integers, and without those that do not fit the file. If any overlap, none is trusted."""
    tidy = (each._replace(shape=tuple(map(int, each.shape)), runs=_joined(each.runs)) for each in found)
    regions = [region for region in tidy if _fits(region, file_bytes)]
    runs = sorted(run for region in regions for run in region.runs)
    return [] if any(sum(run) > following[0] for run, following in itertools.pairwise(runs)) else regions


def locate(path: Path) -> list[Region]:
    """Empty if the file is of no known kind, is broken, or needs a library that is not installed."""
    for kind in kinds_of(path):
        with quietly():
            if regions := _checked(importlib.import_module(f"{__name__}.{kind}").locate(path), path.stat().st_size):
                return regions
    return []
