"""Between a block's integers and the floats, centred on zero, that a wavelet takes."""

import numpy as np

from volcodec.common.arrays import Array, work_array
from volcodec.lanes import LANES, any_lane, floor, kernel, load, maximum, minimum, store, to_int
from volcodec.samples.steps import Block, Extent


@kernel
def fill_from_rim(slices: Array, valid: Array, whole: bool) -> None:
    """Give each slice's invalid samples the mean of the valid ones that touch them within a row.

    A constant costs no bits inside the padding, and this one leaves the smallest step at its rim.
    """
    depth, rows, cols = slices.shape
    for index in range(depth):
        total, touching = 0.0, 0
        for row in range(rows):
            line, is_valid = slices[index, row], valid[index, row]
            for first in range(1, cols, LANES):
                if first + LANES <= cols and not any_lane(load(is_valid, first) != load(is_valid, first - 1)):
                    continue
                for col in range(first, min(first + LANES, cols)):
                    if is_valid[col] != is_valid[col - 1]:
                        total += line[col] if is_valid[col] else line[col - 1]
                        touching += 1
        fill = np.float32(np.rint(total / max(touching, 1)) if whole else total / max(touching, 1))
        for row in range(rows):
            line, is_valid = slices[index, row], valid[index, row]
            for col in range(cols):
                line[col] = line[col] if is_valid[col] else fill


def centre_of(extent: Extent) -> int:
    return (extent.low + extent.high) // 2


def centred(block: Block) -> Array:
    extent = block.extent
    slices = work_array(extent.shape, np.float32)
    np.subtract(block.values, centre_of(extent), out=slices, casting="unsafe")
    if extent.valid is not None:
        fill_from_rim(slices, extent.valid.view(np.uint8), True)
    return slices


@kernel
def _round_in_place(floats: Array, ints: Array, centre: int, low: int, high: int) -> None:
    whole = len(floats) - len(floats) % LANES
    for at in range(0, whole, LANES):
        clamped = minimum(maximum(load(floats, at), low - centre), high - centre)
        store(ints, at, to_int(floor(clamped + 0.5)) + centre)
    for at in range(whole, len(floats)):
        value = floats[at] if floats[at] > low - centre else np.float32(low - centre)
        ints[at] = int(np.floor(min(value, np.float32(high - centre)) + np.float32(0.5))) + centre


def uncentred(slices: Array, extent: Extent) -> Array:
    """The nearest integers within the extent, in the memory of `slices`."""
    ints = slices.view(np.int32)
    _round_in_place(slices.reshape(-1), ints.reshape(-1), centre_of(extent), extent.low, extent.high)
    return ints
