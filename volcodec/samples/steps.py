"""What the steps of the sample mapping share.

A step's encoder writes its tag and fields to the unit's head and returns simpler samples. Its
decoder reads those fields, gets the simpler samples from `inner`, and restores the originals.
"""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from volcodec.arrays import Array, Shape


class Tag(enum.IntEnum):
    CODED = 0
    RAW = 1
    CONSTANT = 2
    MASKED = 3


class Samples(NamedTuple):
    values: Array  # (slices, rows, cols), in native byte order
    valid: Array | None = None  # False where an earlier step holds the sample; None: all are valid

    def valid_values(self) -> Array:
        return self.values.reshape(-1) if self.valid is None else self.values[self.valid]


class Frame(NamedTuple):
    """The samples that a decoder is asked for. It may put any value where `valid` is False."""

    shape: Shape
    dtype: np.dtype[Any]
    valid: Array | None = None


Inner: TypeAlias = Callable[[Frame], Array]


def bits_of(values: Array) -> Array:
    """The same memory as unsigned integers, so that NaNs and signed zeros compare bit for bit."""
    return values.view(f"u{values.itemsize}")


def without(valid: Array | None, mask: Array) -> Array:
    return ~mask if valid is None else valid & ~mask


def spread_positions(size: int, count: int) -> Array:
    """About `count` positions in `range(size)`, even but in step with no row length."""
    if size <= count:
        return np.arange(size)
    golden = np.arange(count, dtype=np.uint64) * np.uint64(0x9E3779B9) & np.uint64(0xFFFFFFFF)
    return (golden * np.uint64(size) >> np.uint64(32)).astype(np.intp)
