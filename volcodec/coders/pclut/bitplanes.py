"""The bitplane passes. One kernel encodes, decodes and counts, so the three cannot drift apart."""

from typing import NamedTuple

import numpy as np

from volcodec.arrays import Array
from volcodec.coders.pclut.contexts import (
    JOINT,
    KEY_TABLE_SIZE,
    STATIONARY,
    Pass,
    Surroundings,
    flag_context,
    magnitude_context,
    sign_context,
)
from volcodec.coders.pclut.layout import Run
from volcodec.entropy.lane_coder import ENCODE, Channel, State, code_bits, ran_dry, resume, suspend
from volcodec.lanes import (
    LANES,
    Floats,
    any_lane,
    iota,
    kernel,
    load,
    maximum,
    minimum,
    splat,
    step,
    store,
    to_float,
    where,
)

# The columns of `Model.slices`
FIRST_WEIGHT, SECOND_WEIGHT, SPREAD, SPREAD_RATIO = range(4)


class Model(NamedTuple):
    kind: int  # for all slices but the key slice
    slices: Array  # float32 (depth, 4): how each slice follows from its priors; see `priors.py`
    exact: int  # 1 if the indices are integer coefficients, 0 if each stands for an interval of width 1


@step
def _wake_groups(
    run: Run, band: np.void, index: int, now: Pass, spread: float, channel: Channel, state: State
) -> State:
    """Code one flag for each sleeping group: whether this bitplane holds its first significant index."""
    first = band["group_start"] + index * band["group_stride"]
    for group in range(0, band["groups"], LANES):
        at = first + group
        top = load(run.known_tops, at)
        asleep = (top == 0) & (iota(group) < band["groups"])
        if not any_lane(asleep):
            continue
        neighbourhood = splat(0)
        for offset in (-1, 1, -band["group_pitch"], band["group_pitch"]):
            neighbourhood += minimum(maximum(load(run.known_tops, at + offset) - now.plane, 0), 2)
        prior_top = splat(0) if now.model == STATIONARY else load(run.known_tops, at - band["group_stride"])
        context = flag_context(now, neighbourhood, prior_top, spread)
        wakes, state = code_bits(channel, state, context, load(run.tops, at) > now.plane, asleep)
        if ran_dry(channel, state):
            break
        store(run.known_tops, at, where(wakes, now.plane + 1, top))
    return state


@step
def _sizes_across(deviations: Array, at: int, stride: int) -> Floats:
    return abs(load(deviations, at - stride)) + abs(load(deviations, at + stride))


@step
def _surroundings(run: Run, band: np.void, at: int, index: int, now: Pass, model: Model) -> Surroundings:
    deviations, pitch, stride = run.deviations, band["pitch"], band["stride"]
    prediction = expected = splat(0.0)
    if now.model != STATIONARY:
        # In a layered run the priors are known only down to this bitplane: equation 4 of the PCLUT paper.
        prediction = to_float(load(run.known, at - stride)) * model.slices[index, FIRST_WEIGHT]
    if now.model == JOINT:
        second = at - min(index, 2) * stride
        prediction += to_float(load(run.known, second)) * model.slices[index, SECOND_WEIGHT]
        prior = at - stride
        cross = _sizes_across(deviations, prior, 1) + _sizes_across(deviations, prior, pitch)
        corners = _sizes_across(deviations, prior, pitch - 1) + _sizes_across(deviations, prior, pitch + 1)
        total = (cross + corners) + abs(load(deviations, prior))
        expected = total * model.slices[index, SPREAD_RATIO] * 0.09375 + splat(model.slices[index, SPREAD]) * 0.125
    cross = _sizes_across(deviations, at, 1) + _sizes_across(deviations, at, pitch)
    corners = _sizes_across(deviations, at, pitch - 1) + _sizes_across(deviations, at, pitch + 1)
    return Surroundings(
        prediction,
        expected,
        cross * 2.0 + corners,
        load(deviations, at - pitch) + load(deviations, at + pitch),
        load(deviations, at - 1) + load(deviations, at + 1),
    )


@step
def _code_groups(
    run: Run, band: np.void, index: int, now: Pass, model: Model, channel: Channel, state: State
) -> State:
    """Code this bitplane's bit of each index in the groups that are awake, and each new sign."""
    plane, bit_value = now.plane, 1 << now.plane
    first_group, first = band["group_start"] + index * band["group_stride"], band["start"] + index * band["stride"]
    # A group's deviations are stored only after the next group has read its neighbours. Two groups
    # in a row then do not wait for each other.
    pending_at, pending = first, load(run.deviations, first)
    for group in range(band["groups"]):
        top = run.known_tops[first_group + group]
        if top == 0:
            continue
        at = first + group * LANES
        around = _surroundings(run, band, at, index, now, model)
        store(run.deviations, pending_at, pending)

        inside = load(run.inside, band["inside_start"] + group * LANES) != 0
        truth, known = load(run.indices, at), load(run.known, at)
        floor, negative = abs(known) >> 1 & -2 * bit_value, known < 0
        stage = where(floor == 0, 0 if top == plane + 1 else 1, where(floor == 2 * bit_value, 2, 3))
        threshold = to_float(floor + bit_value) - 0.5 * model.exact
        context = magnitude_context(now, around, stage, negative, threshold)
        bit, state = code_bits(channel, state, context, (abs(truth) & bit_value) != 0, inside)

        insignificant = inside & (floor == 0)
        if any_lane(insignificant):
            newly, flip = insignificant & bit, around.prediction < 0.0
            differs, state = code_bits(channel, state, sign_context(now, around), (truth < 0) ^ flip, newly)
            negative |= newly & (differs ^ flip)
        if ran_dry(channel, state):
            return state

        floor += where(bit, bit_value, 0)
        middle = where(floor == 0, 0, 2 * floor + (bit_value - model.exact))
        store(run.known, at, where(negative, -middle, middle))
        ceiling = to_float(floor + (bit_value - model.exact))
        nearest_to_zero = where(floor == 0, -ceiling, to_float(floor))
        prediction = where(negative, -around.prediction, around.prediction)
        deviation = minimum(maximum(prediction, nearest_to_zero), ceiling) - prediction
        pending_at, pending = at, where(negative, -deviation, deviation)
    store(run.deviations, pending_at, pending)
    return state


@kernel
def code_passes(run: Run, model: Model, passes: Array, ends: Array, channel: Channel, position: int) -> int:
    """Code `passes`, rows of (band, slice, bitplane), noting in `ends` the words taken after each.

    Returns how many were finished: an encoder stops before a pass that might not fit its buffer,
    and can be called again for the rest; a decoder stops when its words run out.
    """
    state = resume(channel, position)
    for number in range(len(passes)):
        band, index, plane = run.bands[passes[number, 0]], passes[number, 1], passes[number, 2]
        most_words = (2 * LANES + 1) * (band["groups"] + 1)
        if channel.mode == ENCODE and state.position + most_words > len(channel.digits):
            suspend(channel, state)
            return number
        kind = model.kind if index else STATIONARY
        table = 0 if kind == STATIONARY else KEY_TABLE_SIZE
        now = Pass(kind, table, band["level_class"], band["orientation"], plane, 1.0 / (1 << plane))
        state = _wake_groups(run, band, index, now, model.slices[index, SPREAD], channel, state)
        if not ran_dry(channel, state):
            state = _code_groups(run, band, index, now, model, channel, state)
        ends[number] = state.position
        if ran_dry(channel, state):
            return number
    suspend(channel, state)
    return len(passes)
