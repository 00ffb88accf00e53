"""docs/format.md, "Sample mapping"."""

import math

import numpy as np

from tests.plain.bilevel import decode_bilevel


def coded(unit, shape, dtype, valid):
    low = unit.head.sint()
    return unit.coder(unit, shape, valid, low, low + unit.head.uint()).astype(dtype)


def raw(unit, shape, dtype, valid):
    return unit.head.array(math.prod(shape), dtype).reshape(shape)


def constant(unit, shape, dtype, valid):
    return unit.head.array(1, dtype).repeat(math.prod(shape)).reshape(shape)


def masked(unit, shape, dtype, valid):
    mask = decode_bilevel(unit.head.blob(), shape)
    held = unit.head.array(1, dtype) if unit.head.uint() else unit.head.packed(mask.sum(), dtype)
    values = decode_samples(unit, shape, dtype, valid & ~mask)
    values[mask] = held
    return values


STEPS = [coded, raw, constant, masked]


def decode_samples(unit, shape, dtype, valid):
    return STEPS[unit.head.uint()](unit, shape, np.dtype(dtype), valid)
