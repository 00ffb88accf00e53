"""Array types and allocation shared by every layer."""

import math
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array: TypeAlias = NDArray[Any]
Shape: TypeAlias = tuple[int, ...]

CACHE_LINE_BYTES = 64


class Source(Protocol):
    """An array that may live outside memory: a memory map, or an h5py, Zarr or dask array."""

    @property
    def shape(self) -> Shape: ...
    @property
    def dtype(self) -> np.dtype[Any]: ...
    def __getitem__(self, box: Any, /) -> Any: ...


def aligned_zeros(shape: int | Shape, dtype: DTypeLike) -> Array:
    """Zeros that start on a cache line, so that no aligned lane load straddles two."""
    count = shape if isinstance(shape, int) else math.prod(shape)
    item_bytes = np.dtype(dtype).itemsize
    spare = np.zeros(count + CACHE_LINE_BYTES // item_bytes, dtype)
    start = -spare.__array_interface__["data"][0] % CACHE_LINE_BYTES // item_bytes
    return spare[start : start + count].reshape(shape)


def ceil_div(value: int, divisor: int) -> int:
    return -(-value // divisor)


def round_up(value: int, multiple: int) -> int:
    return ceil_div(value, multiple) * multiple
