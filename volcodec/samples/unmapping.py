"""Follows the steps that a unit's head lists, from a coder's blocks back to the samples."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from volcodec.arrays import Array, work_copy
from volcodec.samples import floats, grids, integers, lattices, masks, palettes, shapes
from volcodec.samples.steps import Extent, Frame, Inner, Tag, plain_dtype
from volcodec.wire import Reader, require

MAX_STEPS = 96  # per unit


def _read_raw(head: Reader, frame: Frame, inner: Inner) -> Array:
    return head.array(math.prod(frame.shape), frame.dtype).reshape(frame.shape)


def _read_constant(head: Reader, frame: Frame, inner: Inner) -> Array:
    return head.array(1, frame.dtype).repeat(math.prod(frame.shape)).reshape(frame.shape)


def _read_complex(head: Reader, frame: Frame, inner: Inner) -> Array:
    part = frame._replace(dtype=np.dtype(f"f{frame.dtype.itemsize // 2}"))
    return np.stack([inner(part), inner(part)], axis=-1).view(frame.dtype)[..., 0]


# Each step's reader, and the kinds of dtype that it can give
_READERS: dict[int, tuple[Callable[[Reader, Frame, Inner], Array], str]] = {
    Tag.RAW: (_read_raw, "iufc"),
    Tag.CONSTANT: (_read_constant, "iuf"),
    Tag.MASKED: (masks.read_masked, "iuf"),
    Tag.FOLDED: (shapes.read_folded, "iufc"),
    Tag.CONSTANT_SLICES: (shapes.read_constant_slices, "iu"),
    Tag.REPEATS: (shapes.read_repeats, "iu"),
    Tag.PALETTE: (palettes.read_palette, "iuf"),
    Tag.SCALED: (integers.read_scaled, "iu"),
    Tag.SPLIT: (integers.read_split, "iu"),
    Tag.ORDERED: (floats.read_ordered, "f"),
    Tag.CELLS: (floats.read_cells, "f"),
    Tag.LATTICE: (lattices.read_lattice, "f"),
    Tag.GRID: (grids.read_grid, "iuf"),
    Tag.COMPLEX: (_read_complex, "c"),
}


def read_samples(
    head: Reader,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    sample_bits: int,
    decode: Callable[[Extent, np.dtype[Any]], Array],
) -> Array:
    """`decode` reads one block from the same head."""
    budget = iter(range(MAX_STEPS))

    def follow(frame: Frame) -> Array:
        require(next(budget, None) is not None, "the sample mapping has too many steps")
        tag = head.uint(max(Tag))
        require(frame.dtype.kind in ("iu" if tag == Tag.CODED else _READERS[tag][1]), "a step does not suit the dtype")
        if tag != Tag.CODED:
            return _READERS[tag][0](head, frame, follow)
        low = head.sint(2**30)
        values = decode(Extent(frame.shape, frame.valid, low, low + head.uint(2**sample_bits - 1)), frame.dtype)
        return values if values.dtype == frame.dtype else work_copy(values, frame.dtype)

    return follow(Frame(shape, plain_dtype(dtype))).view(dtype)
