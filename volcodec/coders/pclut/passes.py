"""The order in which the bitplanes of a run are coded."""

from typing import NamedTuple

import numpy as np

from volcodec.coders.pclut.layout import Run
from volcodec.common.arrays import Array, ceil_div

STRIP_GROUPS = 256

# The columns of a list of passes. Each codes one bitplane of the groups first .. end - 1.
PASS_BAND, PASS_SLICE, PASS_PLANE, PASS_FIRST, PASS_END = range(5)


class Depths(NamedTuple):
    """The most bitplanes that any index has."""

    of_bands: list[int]
    of_slices: Array


def pass_list(run: Run, depths: Depths, octaves: Array | None) -> tuple[Array, Array]:
    """The passes, and the octave of each if the run is layered by `octaves`, (bands, slices).

    A layered run goes through all slices for each octave, so a prior is known only that far: modes 3
    and 4 of the PCLUT paper. Otherwise each slice is finished before the next, so its prior is exact;
    and strip by strip, to stay in the cache.
    """
    per_band = []
    for band, planes in enumerate(depths.of_bands):
        groups = int(run.bands["groups"][band])
        strip = STRIP_GROUPS if octaves is None else groups
        passes = np.empty((run.depth, ceil_div(groups, strip), planes, 5), np.int64)
        passes[..., PASS_BAND] = band
        passes[..., PASS_SLICE] = np.arange(run.depth)[:, None, None]
        passes[..., PASS_PLANE] = np.arange(planes)[::-1]
        passes[..., PASS_FIRST] = np.arange(0, groups, strip)[:, None]
        passes[..., PASS_END] = np.minimum(passes[..., PASS_FIRST] + strip, groups)
        per_band.append(passes.reshape(-1, 5))
    passes = np.concatenate(per_band)
    if octaves is None:
        return passes, passes[:, PASS_PLANE]
    passes = passes.compress(passes[:, PASS_PLANE] < depths.of_slices[passes[:, PASS_SLICE]], axis=0)
    weights = passes[:, PASS_PLANE] + octaves[passes[:, PASS_BAND], passes[:, PASS_SLICE]]
    order = np.argsort(-weights.astype(np.int16), kind="stable")
    return passes.take(order, axis=0), weights[order]
