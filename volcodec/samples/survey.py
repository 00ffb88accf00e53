"""A quick look at an array: which axis is best as depth, and how much the slices along it tell of each other.

Each slice of a few small boxes is fitted by least squares to growing sets of neighbours. Every axis
is judged on the same samples, and the residuals' sizes estimate the bits per sample.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from volcodec.arrays import Array, Shape, Source, round_up
from volcodec.lanes import LANES, gather, iota, lane_sum, load, rolled_kernel, splat, step, store, where
from volcodec.samples.steps import Samples
from volcodec.transform.least_squares import BLOCK, best_weight, factor, fill_gram

MIN_SAMPLES = 2048  # a smaller array is not worth a survey
LARGE_ARRAY = 1 << 20  # from here on, more boxes and larger ones are cheap next to the coding
MIN_POINTS = 48  # per slice, for a fit that means something
MAX_VALUE = 1e30  # larger ones are fill values
LOG_SIZE_TO_BITS = 2.4
LEAD = 3  # the samples at the start of each axis of a box serve only as neighbours

# Neighbours as (slices back, rows down, columns right), in the groups that are added one by one
OWN = [(0, 0, -1), (0, -1, 0), (0, -1, -1)]
PRIOR = [(1, 0, 0), (1, 0, -1), (1, -1, 0)]
WIDE = [(0, 0, -2), (0, -2, 0)]
DEEP = [(2, 0, 0), (3, 0, 0)]
_NEIGHBOURS = np.array([*OWN, *PRIOR, *WIDE, *DEEP, (0, 0, 0)])
_GROUP_ENDS = np.cumsum([len(group) for group in (OWN, PRIOR, WIDE, DEEP)])


class Survey(NamedTuple):
    """Of one axis as depth, in bits per sample."""

    bits: float
    prior_gain: float  # of the slice before, over neighbours in the same slice
    wide_gain: float  # of more neighbours in the same slice, on top of that
    deep_gain: float  # of earlier slices, on top of that


class Boxes(NamedTuple):
    values: Array  # float32 (boxes, *a box's shape), with NaN for fill values
    resolution: float  # the step below which values are not told apart


def sample_boxes(source: Source, resolution: float) -> Boxes:
    """Small boxes along the diagonal, centred and scaled to suit float32."""
    is_large = math.prod(source.shape) >= LARGE_ARRAY
    side = (19 if is_large else 14) if sum(size > 4 for size in source.shape) <= 3 else 11
    boxes = []
    for place in (0.3, 0.5, 0.7) if is_large else (0.5,):
        starts = [int(max(0, size - side) * place) for size in source.shape]
        boxes.append(np.asarray(source[tuple(slice(start, start + side) for start in starts)]))
    with np.errstate(invalid="ignore"):
        values = np.array(boxes).real.astype(np.float64)
        values[~(np.abs(values) < MAX_VALUE)] = np.nan
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    span = high - low if high - low > 1e-300 else 1.0
    return Boxes(((values - low) / span).astype(np.float32), min(max(resolution / span, 2e-6), 1.0))


@functools.lru_cache(maxsize=32)
def _positions(shape: Shape, axes: Shape) -> tuple[Array, int]:
    """Of each neighbour in a flattened box, as (slices, neighbours, padded points); and the number of points."""
    middle = tuple(slice(None) if axis in axes else size // 2 for axis, size in enumerate(shape))
    stack = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)[middle].transpose(np.argsort(np.argsort(axes)))
    slices, rows, cols = (np.arange(min(LEAD, size // 2), size) for size in stack.shape)
    back, down, right = _NEIGHBOURS.T[:, :, None, None]
    index = (slices[:, None, None, None] - back).clip(0), (rows[:, None] + down).clip(0), (cols + right).clip(0)
    positions, points = stack[index].reshape(len(slices), len(_NEIGHBOURS), -1), len(rows) * len(cols)
    return np.pad(positions, [(0, 0), (0, 0), (0, -points % LANES)], "edge"), points


@step
def _fill_centred(box: Array, positions: Array, points: int, design: Array) -> bool:
    """Returns False if the slice meets a fill value."""
    for row in range(len(positions)):
        line, total = design[row], splat(0.0)
        for at in range(0, points, LANES):
            value = where(iota(at) < points, gather(box, 0, load(positions[row], at)), 0.0)
            store(line, at, value)
            total += value
        mean = lane_sum(total) / points
        if np.isnan(mean):
            return False
        for at in range(0, points, LANES):
            store(line, at, where(iota(at) < points, load(line, at) - mean, 0.0))
    return True


@rolled_kernel
def _fit_slices(
    boxes: Array, positions: Array, points: int, noise: float, design: Array, gram: Array, residuals: Array, left: Array
) -> int:
    """For each usable slice, its residuals and the energy that each group leaves. Returns their number."""
    done, target = 0, positions.shape[1] - 1
    weights = gram[-1]
    for box in range(len(boxes)):
        for index in range(len(positions)):
            if not _fill_centred(boxes[box], positions[index], points, design):
                continue
            fill_gram(design, target + 1, points, gram, None)
            for row in range(target + 1):
                gram[row, row] += noise * points + 1e-6 * gram[row, row]
            factor(gram, target + 1)
            for group, end in enumerate(_GROUP_ENDS):
                for row in range(end, target + 1):
                    left[done, group] += gram[row, target] * gram[row, target] / points
            for row in range(target - 1, -1, -1):
                weights[row] = best_weight(gram, target, row, weights)
            for at in range(0, points, LANES):
                residual = load(design[target], at)
                for row in range(target):
                    residual -= load(design[row], at) * weights[row]
                store(residuals[done], at, abs(residual))
            done += 1
    return done


def survey(boxes: Boxes, axes: Shape) -> Survey | None:
    """`axes` are depth, rows and cols. None if the boxes tell too little."""
    positions, points = _positions(boxes.values.shape[1:], axes)
    if min(boxes.values.shape[1 + axis] for axis in axes) < 2 or points < MIN_POINTS:
        return None
    slices, rows, noise = (
        len(boxes.values) * len(positions),
        round_up(len(_NEIGHBOURS), BLOCK) + BLOCK,
        boxes.resolution**2 / 12,
    )
    design, residuals = (
        np.zeros((rows, positions.shape[2]), np.float32),
        np.empty((slices, positions.shape[2]), np.float32),
    )
    left, flat = np.zeros((slices, len(_GROUP_ENDS))), boxes.values.reshape(len(boxes.values), -1)
    if not (done := _fit_slices(flat, positions, points, noise, design, np.zeros((rows, rows)), residuals, left)):
        return None
    overfit = 1 - (_GROUP_ENDS + 1) / points  # the share of the variance that a fit to these points leaves
    own, prior, wide, deep = (0.5 * np.log2(left[:done] / overfit).sum(axis=0) / done).tolist()
    # Sample by sample, and with a floor, so that neither flat patches nor edges decide.
    floor = 0.1 * math.sqrt(left[:done, -1].sum() / done) + math.sqrt(noise)
    sizes = (residuals[:done, :points] + np.float32(floor)) / np.float32(boxes.resolution * math.sqrt(overfit[-1]))
    bits = int(sizes.view(np.int32).sum(dtype=np.int64)) / sizes.size / 2**23 - 127 + LOG_SIZE_TO_BITS
    # Rounding keeps a choice from hanging on the last bits of a logarithm, which differ between CPUs.
    return Survey(*(round(value, 4) for value in (bits, own - prior, prior - wide, wide - deep)))


def looks_like_labels(samples: Samples) -> bool:
    """Whether integers are two values, or flat regions whose values say nothing of each other."""
    positions, flat = samples.surveyed_positions(), samples.values.reshape(-1)
    values, counts = np.unique(flat[positions], return_counts=True)
    if len(values) <= 2:
        return True
    positions = positions[flat[positions] != values[counts.argmax()]]  # a background alone makes no labels
    here, west, north = (flat.take(positions - step, mode="wrap") for step in (0, 1, samples.values.shape[2]))
    is_flat = np.count_nonzero((here == west) & (here == north)) > 0.5 * len(here)
    steps = np.abs(here.astype(np.float64) - west)
    is_terraced = len(values) > 8 and np.count_nonzero(steps == 1) > 0.7 * np.count_nonzero(steps) > 0
    return bool(is_flat and not is_terraced)
