"""Picks the samples of a slice that the encoder fits its parameters to."""

import math
from typing import NamedTuple

import numpy as np

from volcodec.arrays import Array, round_up, work_array
from volcodec.coders.direct.model import (
    MAX_SETS,
    SCALE_TERMS,
    Model,
    Place,
    Planes,
    Structure,
    choose_set,
    has_sets,
    is_live,
    set_count,
    texture,
)
from volcodec.coders.direct.parameters import Parameters
from volcodec.coders.direct.plans import Plan
from volcodec.coders.direct.wavefront import REACH, Wavefront
from volcodec.lanes import (
    LANES,
    Floats,
    Mask,
    any_lane,
    count,
    gather,
    iota,
    load,
    routine,
    splat,
    step,
    store,
    store_selected,
    where,
)
from volcodec.transform.least_squares import BLOCK

THRESHOLD_VECTORS = 64
# Cumulative shares of the samples in each activity bin, by the number of bins. Active samples vary most.
ACTIVITY_SHARES = np.array([[1, 1, 1], [0.67, 1, 1], [0.48, 0.83, 1], [0.37, 0.67, 0.89]])


class Fit(NamedTuple):
    """Scratch and settings for fitting."""

    period: int
    iterations: int
    starting_weights: Array  # float64, by weight index
    order: Array  # int32: the steps of a plane, shuffled evenly
    picks: Array  # int32 (sets, capacity + spare): where each set's samples lie. With one set, whole steps.
    pick_counts: Array  # int64: samples per set
    design: Array  # float32 (rows, capacity)
    emphasis: Array  # float32: a factor for each column of `design`
    gram: Array  # float64
    solution: Array  # float64 (2, rows): the weights, and the mean of each row of `design`
    features: Array  # float32 (2, samples), for choosing thresholds


def new_fit(structure: Structure, front: Wavefront, plan: Plan, starting_weights: Array) -> Fit:
    steps = front.sweeps * front.width
    capacity = min(plan.fit_vectors, steps) * LANES
    rows = round_up(max(len(plan.taps) + 2, SCALE_TERMS + 1), BLOCK) + BLOCK
    stride = int(steps * 0.618)
    while math.gcd(stride, steps) != 1:
        stride += 1
    sweep, column = np.divmod(
        np.arange(min(steps, 4 * plan.fit_vectors * set_count(structure))) * stride % steps, front.width
    )
    design = work_array(
        (rows, capacity + LANES), np.float32
    )  # the spare lanes keep rows out of each other's cache sets
    design[len(plan.taps) + 2 :] = 0
    return Fit(
        plan.period,
        plan.iterations,
        starting_weights,
        (front.origin + sweep * front.pitch + column * LANES).astype(np.int32),
        work_array((set_count(structure), capacity + 2 * LANES), np.int32),
        np.zeros(MAX_SETS, np.int64),
        design,
        work_array(capacity, np.float32),
        np.zeros((rows, rows)),
        np.zeros((2, rows)),
        work_array((2, (THRESHOLD_VECTORS + 2) * LANES), np.float32),
    )


@step
def _quantile(features: Array, size: int, share: float, low: int, high: int) -> int:
    """The smallest integer that `share` of the features do not exceed."""
    while low < high:
        middle, below = (low + high) >> 1, 0
        for at in range(0, size, LANES):
            below += count((load(features, at) <= middle) & (iota(at) < size))
        low, high = (low, middle) if below >= share * size else (middle + 1, high)
    return low


@routine
def choose_thresholds(
    structure: Structure, front: Wavefront, planes: Planes, place: Place, fit: Fit, parameters: Parameters
) -> None:
    size = 0
    for at in fit.order[:THRESHOLD_VECTORS]:
        live = is_live(planes, place, at)
        across, down, level = texture(front, planes.values, place["values"] + at)
        store_selected(fit.features[0], size, across + down, live)
        store_selected(fit.features[1], size, level, live)
        size += count(live)
    span = structure.high - structure.low
    for edge in range(structure.activity_bins - 1):
        share = ACTIVITY_SHARES[structure.activity_bins - 1, edge]
        parameters.thresholds[0, edge] = _quantile(fit.features[0], size, share, 0, 3 * span)
    for edge in range(structure.level_bins - 1):
        share = (edge + 1) / structure.level_bins
        parameters.thresholds[1, edge] = _quantile(fit.features[1], size, share, 4 * structure.low, 4 * structure.high)


@step
def _usable(front: Wavefront, planes: Planes, place: Place, at: int) -> Mask:
    """Live, and far enough from the top for every tap to be real, if the slice has such rows."""
    sweep = (at - front.origin) // front.pitch
    return is_live(planes, place, at) & (iota(REACH if front.rows > 4 * REACH else 0) <= sweep)


@routine
def pick_samples(structure: Structure, front: Wavefront, planes: Planes, place: Place, model: Model, fit: Fit) -> None:
    """Fill `picks`. Several sets each get their own samples, so that rare ones are fitted well too."""
    counts, capacity = fit.pick_counts, len(fit.emphasis)
    for chosen in range(MAX_SETS):
        counts[chosen] = 0
    for at in fit.order:
        usable = _usable(front, planes, place, at)
        if has_sets(structure):
            sets = choose_set(structure, front, model, planes.values, place["values"] + at)
            for chosen in range(len(fit.picks)):
                if counts[chosen] < capacity:
                    store_selected(fit.picks[chosen], counts[chosen], iota(at), usable & (sets == chosen))
                    counts[chosen] = min(counts[chosen] + count(usable & (sets == chosen)), capacity)
        elif counts[0] == capacity:
            break
        elif any_lane(usable):
            store(fit.picks, counts[0], where(usable, iota(at), -1 - at))
            counts[0] += LANES
    for chosen in range(len(fit.picks)):
        store(fit.picks[chosen], counts[chosen], splat(-1 - front.origin))


@step
def picked(fit: Fit, chosen: int, column: int, plane: Array, offset: int) -> Floats:
    """The items at `offset` from 16 picks. A negative pick is filler, at the position -1 - pick."""
    if len(fit.picks) == 1:
        first = fit.picks[0, column]
        return load(plane, offset + (first ^ (first >> 31)))
    picks = load(fit.picks[chosen], column)
    return gather(plane, offset, picks ^ (picks >> 31))


@step
def is_picked(fit: Fit, chosen: int, column: int) -> Mask:
    return load(fit.picks[chosen], column) >= 0
