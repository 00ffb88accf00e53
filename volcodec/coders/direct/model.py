"""The model that encoder and decoder share: a prediction and a scale for each sample.

Each sample belongs to one of up to 16 *sets*, chosen from the rows above it. A set has weights for the
taps, which give the prediction, and for five measures of nearby errors, which give the scale.
"""

from typing import NamedTuple

import numpy as np

from volcodec.arrays import Array, work_array, work_zeros
from volcodec.coders.direct.plans import Tap
from volcodec.coders.direct.tokens import PREDICTION_LIMIT
from volcodec.coders.direct.wavefront import REACH, Wavefront, fill_top, mark_live
from volcodec.lanes import LANES, Floats, Ints, iota, load, lookup, maximum, minimum, splat, step, store, where

MAX_SETS = LANES
MAX_TAPS = 96
MAX_SLICES_BACK = 63
MAX_BINS = 4
SCALE_TERMS = 5
ERROR_FLOOR = 1 / 64  # keeps every error clear of denormal floats, which are slow
TAP_GROUP = 4  # taps are summed in this many chains; the list is padded with zero weights


class Structure(NamedTuple):
    """What holds for a whole block."""

    taps: Array  # int64 (taps, 3)
    activity_bins: int
    level_bins: int
    direction_bins: int
    history_decay: float
    low: int  # of the samples, once `centre` is subtracted
    high: int
    centre: int


class Model(NamedTuple):
    """The parameters in force, as floats; `parameters.py` sets them."""

    thresholds: Array  # (2, MAX_BINS - 1): of activity and of level
    weights: Array  # (1 + padded taps, MAX_SETS): the bias, then each tap
    scale_weights: Array  # (SCALE_TERMS, MAX_SETS)
    offsets: Array  # int64 (2, padded taps): of each tap in `Planes.values`, and of the west sample in its slice


class Planes(NamedTuple):
    values: Array  # a ring of planes: this slice and those that the taps reach
    errors: Array  # two planes, for even and odd slices: |sample - prediction|
    history: Array  # one plane: the errors of earlier slices, averaged, in units of each slice's typical error
    live: Array  # one plane of bytes


class Place(NamedTuple):
    """Where one slice lies in the planes."""

    values: int
    errors: int
    prior_errors: int
    tap_count: int  # of the taps that stay inside the block


def set_count(structure: Structure) -> int:
    return structure.activity_bins * structure.level_bins * structure.direction_bins


def new_structure(taps: tuple[Tap, ...], bins: tuple[int, int, int], decay: int, low: int, high: int) -> Structure:
    centre = (low + high) // 2
    return Structure(np.array(taps, np.int64), *bins, decay / 16, low - centre, high - centre, centre)


def new_model(structure: Structure) -> Model:
    padded = len(structure.taps) + TAP_GROUP
    weights = work_zeros((1 + padded + SCALE_TERMS, MAX_SETS), np.float32)
    thresholds, offsets = np.zeros((2, MAX_BINS - 1), np.float32), np.zeros((2, padded), np.int64)
    return Model(thresholds, weights[:-SCALE_TERMS], weights[-SCALE_TERMS:], offsets)


def new_planes(structure: Structure, front: Wavefront) -> Planes:
    ring = int(structure.taps[-1, 0]) + 1
    floats = work_zeros((ring + 3) * front.plane, np.float32)
    values, errors, history = (
        floats[3 * front.plane :],
        floats[: 2 * front.plane],
        floats[2 * front.plane :][: front.plane],
    )
    return Planes(values, errors, history, work_array(front.plane, np.uint8))


@step
def enter_slice(
    structure: Structure, front: Wavefront, planes: Planes, model: Model, valid: Array, index: int
) -> Place:
    ring = len(planes.values) // front.plane
    tap_count = 0
    for tap in range(model.offsets.shape[1]):
        inside = tap < len(structure.taps) and structure.taps[tap, 0] <= index
        back, down, right = structure.taps[tap if inside else 0]
        plane = (index - back) % ring * front.plane
        model.offsets[0, tap] = plane + down * front.pitch + right * LANES
        model.offsets[1, tap] = plane - LANES
        tap_count += inside
    mark_live(front, valid, index, planes.live)
    return Place(index % ring * front.plane, index % 2 * front.plane, (1 - index % 2) * front.plane, tap_count)


@step
def start_errors(front: Wavefront, planes: Planes, place: Place, index: int, typical: float) -> None:
    """The typical error stands in for those above the slice, and for those before the key slice."""
    fill_top(front, planes.errors, place.errors, typical)
    for at in range(0, 0 if index else front.plane, LANES):
        store(planes.errors, place.prior_errors + at, splat(typical))
        store(planes.history, at, splat(1.0))


@step
def texture(front: Wavefront, values: Array, at: int) -> tuple[Floats, Floats, Floats]:
    """Change along the rows, change along the columns, and level. None waits for the sample to the west."""
    above, second = at - front.pitch, at - 2 * front.pitch
    north, north_west, north_east = load(values, above), load(values, above - LANES), load(values, above + LANES)
    across = (abs(north - north_west) + abs(north - north_east)) + abs(north_west - load(values, above - 2 * LANES))
    down = abs(north_west - load(values, second - LANES)) + abs(north_east - load(values, second + LANES))
    return across, down + abs(north - load(values, second)), (north_west + north_east) + (north + north)


@step
def has_sets(structure: Structure) -> bool:
    return structure.activity_bins * structure.level_bins * structure.direction_bins > 1


@step
def choose_set(structure: Structure, front: Wavefront, model: Model, values: Array, at: int) -> Ints:
    chosen = splat(0)
    if not has_sets(structure):
        return chosen
    across, down, level = texture(front, values, at)
    if structure.direction_bins > 1:
        chosen = where(across > down, 1, 0)
    for edge in range(MAX_BINS - 1):  # unused thresholds are infinite
        chosen += where(level > model.thresholds[1, edge], structure.direction_bins, 0)
        chosen += where(across + down > model.thresholds[0, edge], structure.direction_bins * structure.level_bins, 0)
    return chosen


@step
def _term(model: Model, values: Array, at: int, tap: int, chosen: Ints, by_set: bool) -> Floats:
    weight = lookup(model.weights, (tap + 1) * MAX_SETS, chosen) if by_set else splat(model.weights[tap + 1, 0])
    return load(values, at + model.offsets[0, tap]) * weight


@step
def _sum_of_taps(model: Model, place: Place, values: Array, at: int, chosen: Ints, by_set: bool) -> Floats:
    a, b, c, d = lookup(model.weights, 0, chosen), splat(0.0), splat(0.0), splat(0.0)
    for tap in range(1, place.tap_count, TAP_GROUP):
        a += _term(model, values, at, tap, chosen, by_set)
        b += _term(model, values, at, tap + 1, chosen, by_set)
        c += _term(model, values, at, tap + 2, chosen, by_set)
        d += _term(model, values, at, tap + 3, chosen, by_set)
    return (a + b) + (c + d)


@step
def _sum_near_top(
    structure: Structure, model: Model, place: Place, values: Array, at: int, chosen: Ints, sweep: int
) -> Floats:
    """The same sum, where a tap above the slice takes the sample to the west instead."""
    a, b, c, d = lookup(model.weights, 0, chosen), splat(0.0), splat(0.0), splat(0.0)
    for tap in range(1, place.tap_count):
        outside = iota(0) > sweep + structure.taps[tap, 1]
        value = where(outside, load(values, at + model.offsets[1, tap]), load(values, at + model.offsets[0, tap]))
        a, b, c, d = b, c, d, a + value * lookup(model.weights, (tap + 1) * MAX_SETS, chosen)
    # The four chains have rotated, but this sum is the same from any starting point that is even.
    return (a + b) + (c + d) if place.tap_count % 2 else (d + a) + (b + c)


@step
def predict(
    structure: Structure, model: Model, place: Place, values: Array, at: int, chosen: Ints, sweep: int
) -> Floats:
    """`at` is within a plane. The west sample is added last, because the decoder has only just found it."""
    if sweep < LANES + REACH - 1:
        total = _sum_near_top(structure, model, place, values, at, chosen, sweep)
    elif has_sets(structure):
        total = _sum_of_taps(model, place, values, at, chosen, True)
    else:
        total = _sum_of_taps(model, place, values, at, chosen, False)
    total += _term(model, values, at, 0, chosen, True)
    return minimum(maximum(total, -PREDICTION_LIMIT), PREDICTION_LIMIT)


@step
def error_of(structure: Structure, value: Floats, prediction: Floats) -> Floats:
    """A prediction beyond a limit is no error when the sample is clipped at that limit."""
    return abs(value - minimum(maximum(prediction, structure.low), structure.high)) + ERROR_FLOOR


@step
def scale_of(front: Wavefront, model: Model, planes: Planes, place: Place, at: int, chosen: Ints) -> Floats:
    errors, here, prior, pitch = planes.errors, place.errors + at, place.prior_errors + at, front.pitch
    near = load(errors, here - pitch) + load(errors, here - LANES)
    ring = load(errors, here - pitch - LANES) + load(errors, here - pitch + LANES)
    ring += load(errors, here - 2 * pitch) + load(errors, here - 2 * LANES)
    before = (load(errors, prior - pitch) + load(errors, prior + pitch)) + (
        load(errors, prior - LANES) + load(errors, prior + LANES)
    )
    weights = model.scale_weights
    scale = lookup(weights, 0, chosen) + load(planes.history, at) * lookup(weights, MAX_SETS, chosen)
    scale += before * lookup(weights, 2 * MAX_SETS, chosen)
    scale += ring * lookup(weights, 3 * MAX_SETS, chosen)
    return scale + near * lookup(weights, 4 * MAX_SETS, chosen)


@step
def remember(structure: Structure, planes: Planes, at: int, error: Floats, gain: float) -> None:
    """`gain` is (1 - history_decay) / the slice's typical error."""
    store(planes.history, at, load(planes.history, at) * structure.history_decay + error * gain)
