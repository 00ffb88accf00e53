"""A sample of a block's subbands that keeps neighbours together, so that a coder's contexts work on it as usual."""

from typing import NamedTuple

import numpy as np

from volcodec.coders.subbands.indices import Geometry
from volcodec.common.arrays import Array
from volcodec.samples.steps import spread_positions

PATCH_ROWS, PATCH_COLS = 8, 63  # with its padding, a row of a patch fills four groups of lanes
SAMPLED_SHARE = 96  # a subband's sample holds at most this many times fewer coefficients than the block
MIN_SAMPLED, ROUGH_SAMPLED = 1 << 13, 1 << 10  # the second is for choices that need less precision


class Sample(NamedTuple):
    patches: list[Array]  # of each subband
    shares: list[float]  # how many of its coefficients each of theirs stands for


def _patches_of(band: Array, count: int) -> Array:
    """About `count` positions of all slices, in patches from all over the subband, one below the other."""
    _, rows, cols = band.shape
    width = min(cols, PATCH_COLS)
    height = min(rows, PATCH_ROWS, max(PATCH_ROWS // 2, count // max(1, width)))
    if rows * cols <= max(count, height * width):
        return band
    down, across = rows // height, cols // width
    places = np.sort(spread_positions(down * across, max(1, count // (height * width)) + 1)[-down * across :])
    if len(places) < down * across:
        places = places[1:]  # the first is always the corner
    corners = zip(places // across * rows // down, places % across * cols // across, strict=True)
    return np.concatenate([band[:, top : top + height, left : left + width] for top, left in corners], axis=1)


def sample_of(bands: list[Array], least: int = MIN_SAMPLED) -> Sample:
    count = max(least, sum(band.size for band in bands) // SAMPLED_SHARE) // len(bands[0])
    patches = [_patches_of(band, count) for band in bands]
    return Sample(patches, [band.size / max(1, some.size) for band, some in zip(bands, patches, strict=True)])


def sampled_geometry(geometry: Geometry, patches: list[Array]) -> Geometry:
    subbands = zip(geometry.subbands, patches, strict=True)
    return geometry._replace(
        subbands=[each._replace(rows=some.shape[1], cols=some.shape[2]) for each, some in subbands]
    )
