"""The smallest and largest valid sample of each slice."""

import numpy as np

from volcodec.arrays import Array
from volcodec.lanes import LANES, kernel, load, maximum, minimum, splat, store, where
from volcodec.samples.steps import Samples

NO_LOW, NO_HIGH = 2**31 - 1, -(2**31)


@kernel
def _masked_ranges(values: Array, valid: Array, lows: Array, highs: Array) -> None:
    """Fills 16 candidates per slice; `values` and `valid` are (slices, samples)."""
    depth, size = values.shape
    for index in range(depth):
        low, high = splat(NO_LOW), splat(NO_HIGH)
        for at in range(index * size, index * size + size - LANES + 1, LANES):
            value, is_valid = load(values, at), load(valid, at) != 0
            low, high = minimum(low, where(is_valid, value, low)), maximum(high, where(is_valid, value, high))
        store(lows, index * LANES, low)
        store(highs, index * LANES, high)
        for at in range(size - size % LANES, size):
            if valid[index, at]:
                lows[index, 0] = min(lows[index, 0], values[index, at])
                highs[index, 0] = max(highs[index, 0], values[index, at])


def slice_ranges(samples: Samples) -> tuple[Array, Array]:
    """For int32 samples. A slice with no valid sample has its low above its high."""
    values = samples.values.reshape(len(samples.values), -1)
    if samples.valid is None:
        return values.min(axis=1), values.max(axis=1)
    lows, highs = np.empty((2, len(values), LANES), np.int32)
    _masked_ranges(values, samples.valid.reshape(values.shape).view(np.uint8), lows, highs)
    return lows.min(axis=1), highs.max(axis=1)
