"""Bit modelling by pixel-value estimates: section 2 of the simple-bitplane paper."""

from typing import NamedTuple

import numpy as np

from volcodec.common.arrays import Array
from volcodec.entropy import adaptive
from volcodec.lanes import item, kernel, step

# The columns of the paper's Table 2. Only the last is meant for use.
MODELS = ("context-free", "self", "bits", "values")
CONTEXT_FREE, SELF, BITS, VALUES = range(4)

MARGIN = 2
TEMPLATE = ((0, -1), (-1, 0), (0, 1), (1, 0), (-1, -1), (-1, 1), (0, -2), (-2, 0), (-1, 2))  # Fig. 1, in order
SMALLEST_TEMPLATE = 5
SELF_BITS = 3
PRIOR_BITS = 3
COARSE_BITS = 4
CONTEXT_BITS = len(TEMPLATE) + SELF_BITS + PRIOR_BITS + 1
MODEL_COUNT = (1 << CONTEXT_BITS) + (1 << COARSE_BITS)


class Pass(NamedTuple):
    """One bitplane of the slices first .. end - 1."""

    model: int
    plane: int  # 0 is the least significant
    depth: int  # the bits of these slices' values
    first: int
    end: int
    luma_depth: int  # if these are chroma slices, the bits of slice 0; else 0


def new_estimates(shape: tuple[int, ...], depths: list[int]) -> tuple[Array, Array]:
    """Equation 2 for every pixel, with margins; and a view without them."""
    estimates = np.empty((shape[0], shape[1] + 2 * MARGIN, shape[2] + 2 * MARGIN), np.int32)
    estimates[...] = (1 << np.array(depths) - 1)[:, None, None] - 1
    return estimates, estimates[:, MARGIN:-MARGIN, MARGIN:-MARGIN]


@step
def _neighbourhood(estimates: Array, at: int, pitch: int, now: Pass) -> int:
    """Equation 1. On the top bitplane later pixels still equal this one, so they add nothing, as in section 2.2.4."""
    own, context = item(estimates, at), 0
    for place in range(len(TEMPLATE)):
        down, right = TEMPLATE[place]
        other = item(estimates, at + down * pitch + right)
        if now.model == BITS:
            context |= (other >> now.plane & 1 if down < 0 or right < 0 else 0) << place
        else:
            context |= int(other > own) << place
    return context & (1 << min(SMALLEST_TEMPLATE + now.plane, len(TEMPLATE))) - 1


@step
def _from_earlier_slices(estimates: Array, at: int, index: int, now: Pass) -> int:
    """How the slice before compares, as it is and shifted by the west's and north's change; then the shade context."""
    pitch, area = estimates.shape[2], estimates.shape[1] * estimates.shape[2]
    own, prior = item(estimates, at), item(estimates, at - area)
    west = prior + item(estimates, at - 1) - item(estimates, at - area - 1)
    north = prior + item(estimates, at - pitch) - item(estimates, at - area - pitch)
    context = int(west > own) | int(north > own) << 1
    if not now.luma_depth:
        return context | int(prior > own) << 2
    luma, shade = item(estimates, at - index * area), 1 << max(now.luma_depth - SELF_BITS, 0)
    return context | (index - 1) << 2 | int(luma < shade or luma + shade >= 1 << now.luma_depth) << 3  # equation 9


@kernel
def code_plane(
    data: Array, decoding: bool, is_cut: bool, now: Pass, values: Array, valid: Array, estimates: Array, models: Array
) -> int:
    """Fig. 3. `values` is empty in the decoder, and `valid` is if all pixels are. Returns the bytes used."""
    coder, pitch = adaptive.start(data, decoding), estimates.shape[2]
    rows, cols = estimates.shape[1] - 2 * MARGIN, pitch - 2 * MARGIN
    for index in range(now.first, now.end):
        for row in range(rows):
            line, first = (
                estimates[index, row + MARGIN][MARGIN:],
                (index * estimates.shape[1] + row + MARGIN) * pitch + MARGIN,
            )
            for col in range(cols):
                source = (index * rows + row) * cols + col
                if len(valid) and not item(valid, source):
                    line[col] = item(estimates, first + col - 1)
                    continue
                if is_cut and coder.position > len(data):
                    return coder.position
                context = _neighbourhood(estimates, first + col, pitch, now) if now.model >= BITS else 0
                coarse = (1 << CONTEXT_BITS) + (context & (1 << COARSE_BITS) - 1)
                if now.model != CONTEXT_FREE:  # equations 4 and 5
                    context |= (line[col] << SELF_BITS >> now.depth) << len(TEMPLATE)
                if now.model == VALUES and index:
                    context |= _from_earlier_slices(estimates, first + col, index, now) << len(TEMPLATE) + SELF_BITS
                bit = 0 if decoding else item(values, source) >> now.plane & 1
                bit, coder = adaptive.code_inheriting(data, coder, models, context, coarse, bit)
                line[col] += (bit << now.plane) - (1 << now.plane >> 1)  # equation 3
    return adaptive.finish(data, coder)
