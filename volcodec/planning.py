"""Decides what the options leave open: the coder, the depth axis, and the size of clusters and tiles."""

import dataclasses
import math
from typing import Any

import numpy as np

from volcodec.arrays import Shape, Source, ceil_div, round_up
from volcodec.errors import OptionError, UnsupportedError
from volcodec.options import Options
from volcodec.stream.grid import MAX_UNIT_SAMPLES, Grid

UNIT_SAMPLES = 5 << 20  # the most that a unit gets by default: it bounds memory and the cost of a region
MIN_UNIT_SAMPLES = 1 << 16  # smaller stacks of a 4D array share a unit
TILE_SAMPLES = 512 * 512
TILE_ALIGNMENT = 32
MAX_CLUSTER = 256


def as_source(array: Any) -> Source:
    """`array` as something to cut units from. Arrays on disk stay there."""
    if isinstance(array, np.ma.MaskedArray):
        raise UnsupportedError("a masked array would lose its mask; compress array.filled(value) with nodata=value")
    is_lazy = isinstance(getattr(array, "dtype", None), np.dtype) and hasattr(array, "shape")
    source: Source = array if is_lazy and not isinstance(array, np.generic) else np.asarray(array)
    if source.dtype.kind not in "iu" or source.dtype.itemsize > 2:
        raise UnsupportedError(f"cannot compress dtype {source.dtype}; use 8- or 16-bit integers")
    return source


def _even_part(size: int, most: int, alignment: int = 1) -> int:
    """The size of the fewest equal parts of about `most` or less."""
    return min(size, round_up(ceil_div(size, ceil_div(size, most)), alignment))


def _default_tile(rows: int, cols: int, cluster: int) -> tuple[int, int]:
    most = max(TILE_ALIGNMENT**2, min(TILE_SAMPLES, UNIT_SAMPLES // cluster))
    if rows * cols <= most:
        return rows, cols
    tile_cols = _even_part(cols, max(512, most // rows), TILE_ALIGNMENT)
    return _even_part(rows, max(1, most // tile_cols), TILE_ALIGNMENT), tile_cols


def _coding_order(shape: Shape, depth_axis: int | None) -> Shape:
    """Axes of length 1 come first, so that slices keep two real axes."""
    others = sorted((axis for axis in range(len(shape)) if axis != depth_axis), key=lambda axis: shape[axis] > 1)
    return tuple(others) if depth_axis is None else (*others[:-2], depth_axis, *others[-2:])


def _depth_axis(source: Source, axis: int | None) -> int | None:
    rank = len(source.shape)
    if axis is not None and not -max(rank, 3) <= axis < max(rank, 3):
        raise OptionError(f"axis={axis} is out of range for an array of shape {source.shape}")
    if rank < 3:
        return None
    return _coding_order(source.shape, None)[-3] if axis is None else axis % rank


def plan(source: Source, options: Options) -> tuple[Options, Grid]:
    shape = tuple(map(int, source.shape))
    axes = _coding_order(shape, _depth_axis(source, options.axis))
    *outer, depth, rows, cols = (1,) * (3 - len(axes)) + tuple(max(shape[axis], 1) for axis in axes)
    cluster = min(depth, options.cluster) if options.cluster else _even_part(depth, MAX_CLUSTER)
    tile = _default_tile(rows, cols, cluster) if options.tile is None else options.tile
    extents = [cluster, min(rows, tile[0]), min(cols, tile[1])]
    if math.prod(extents) > MAX_UNIT_SAMPLES:
        raise OptionError(f"a cluster of one tile may hold {MAX_UNIT_SAMPLES} samples; lower cluster or tile")
    for size in reversed(outer):
        is_whole = options.cluster is None and extents[-3:] == [depth, rows, cols]
        extents.insert(0, _even_part(size, max(1, MIN_UNIT_SAMPLES // math.prod(extents))) if is_whole else 1)
    extent_of_axis = dict(zip(reversed(axes), reversed(extents), strict=False))
    grid = Grid(shape, axes, tuple(extent_of_axis[axis] for axis in range(len(shape))))
    return dataclasses.replace(options, coder="pclut"), grid
