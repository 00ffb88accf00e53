"""Recognises floats that are packed integers: offset + step * k, perhaps with its own offset and step per slice."""

from typing import Any

import numpy as np

from volcodec.arrays import Array
from volcodec.samples.floats import SIGNED, from_ordered, ordered
from volcodec.samples.steps import Frame, Inner, Samples, Tag
from volcodec.wire import Reader, Writer

SURVEYED = 1 << 14
MIN_STEP_IN_LAST_PLACES = 8  # on a finer lattice, too little is saved
MAX_POINTS = 1 << 24
MAX_CORRECTION = 8  # in last places, for nearly all samples


def _points(offsets: Any, steps: Any, indices: Array, dtype: np.dtype[Any]) -> Array:
    with np.errstate(all="ignore"):
        points: Array = np.nan_to_num((offsets + steps * indices).astype(dtype))
    return points


def _indices(offsets: Any, steps: Any, values: Array) -> Array:
    with np.errstate(all="ignore"):
        indices: Array = np.nan_to_num(np.rint((values.astype(np.float64) - offsets) / steps)).clip(-(2**40), 2**40)
    return indices.astype(SIGNED)


def _fit_lattice(values: Array) -> tuple[float, float] | None:
    """The offset and step that `values` lie on."""
    distinct = np.unique(values)
    if len(distinct) < 16:
        return (float(distinct[0]) if len(distinct) else 0.0, 1.0) if len(distinct) < 2 else None
    wide, peak = distinct.astype(np.float64), np.abs(distinct[[0, -1]]).max()
    if not 1e-30 < float(peak) < 1e30:
        return None
    gaps = np.diff(wide)
    step, span = float(gaps.min()), float(wide[-1] - wide[0])
    if step < MIN_STEP_IN_LAST_PLACES * float(peak) * float(np.finfo(values.dtype).eps) / 2 or span > step * MAX_POINTS:
        return None
    for longest in (1.5, 4, 32, np.inf):  # short gaps first, since they tell how many steps the longer ones span
        short = gaps[gaps < longest * step]
        step = float(short.sum() / np.rint(short / step).sum())

    # The packer's own numbers are likely short in decimal or in binary, or the inverse of an integer.
    steps = [float(f"{step:.5g}"), 2.0 ** round(np.log2(step)), 1 / max(1, round(1 / step)), step]
    candidates = [(offset, each) for each in steps for offset in (0.0, float(wide[0]))]
    probe = distinct[:: len(distinct) // 256 + 1]
    errors = [
        np.abs(ordered(probe) - ordered(_points(*each, _indices(*each, probe), probe.dtype))) for each in candidates
    ]
    costs = [np.minimum(error, 4 * MAX_CORRECTION).sum() for error in errors]
    best = int(np.argmin(costs))
    return candidates[best] if np.count_nonzero(errors[best] > MAX_CORRECTION) <= len(probe) // 10 else None


def _fit_slices(samples: Samples) -> Array | None:
    depth = len(samples.values)
    if shared := _fit_lattice(samples.surveyed(SURVEYED)):
        return np.array([shared] * depth)
    found = []
    for index in range(depth):
        valid = None if samples.valid is None else samples.valid[index : index + 1]
        if (own := _fit_lattice(Samples(samples.values[index : index + 1], valid).surveyed(SURVEYED))) is None:
            return None
        found.append(own)
    return np.array(found)


def write_lattice(head: Writer, samples: Samples) -> list[Samples] | None:
    """Each sample's lattice index, and its distance from that point in last places, which is mostly zero."""
    if (lattices := _fit_slices(samples)) is None:
        return None
    offsets, steps = lattices.T[:, :, None, None]
    indices = _indices(offsets, steps, samples.values)
    corrections = ordered(samples.values) - ordered(_points(offsets, steps, indices, samples.values.dtype))
    head.uint(Tag.LATTICE)
    head.packed(lattices.T)
    return [Samples(indices, samples.valid), Samples(corrections, samples.valid)]


def read_lattice(head: Reader, frame: Frame, inner: Inner) -> Array:
    offsets, steps = head.packed(2 * frame.shape[0], np.float64).reshape(2, -1, 1, 1)
    points = _points(offsets, steps, inner(frame._replace(dtype=SIGNED)), frame.dtype)
    return from_ordered(ordered(points) + inner(frame._replace(dtype=SIGNED)), frame.dtype)
