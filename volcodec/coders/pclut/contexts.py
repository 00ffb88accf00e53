"""The probability models: which table entry codes each bit.

`stationary` looks at the neighbours in the slice, `prior` at the coefficient in the slice before
(the PCLUT paper, section II-B), and `joint` at both. Every model's table has three sections: group
flags, signs and magnitude bits.
"""

import math
from typing import NamedTuple

from volcodec.lanes import (
    Floats,
    Ints,
    Mask,
    float_bits,
    maximum,
    minimum,
    splat,
    step,
    where,
)

MODELS = ("stationary", "prior", "joint")
STATIONARY, PRIOR, JOINT = range(3)

LEVEL_CLASSES = 3  # the finest level, the next, and all others
ORIENTATIONS = 4
SUBBAND_CLASSES = LEVEL_CLASSES * ORIENTATIONS
PLANE_CLASSES = 10
STAGES = 4  # in a group that wakes in this bitplane; still insignificant; first refinement; later ones
LOCAL_LEVELS = 16
JOINT_LEVELS = 12
OFFSET_LEVELS = 10  # on each side of the threshold
STRENGTHS = 8
SIGN_PATTERNS = 9
FLAG_PRIORS = 5
FLAG_NEIGHBOURHOODS = 9

# Each section's dimensions, from the least telling to the most; see `estimate_codes`.
FLAG_SHAPE = (LEVEL_CLASSES, STRENGTHS, FLAG_PRIORS, FLAG_NEIGHBOURHOODS)
SIGN_SHAPE = (LEVEL_CLASSES, ORIENTATIONS, SIGN_PATTERNS, STRENGTHS)
MAGNITUDE_SHAPES = (
    (SUBBAND_CLASSES, PLANE_CLASSES, LOCAL_LEVELS, STAGES),
    (SUBBAND_CLASSES, PLANE_CLASSES, 2 * OFFSET_LEVELS, STAGES),
    (2, JOINT_LEVELS, JOINT_LEVELS, 2 * OFFSET_LEVELS, STAGES),
)
FIRST_SIGN = math.prod(FLAG_SHAPE)
FIRST_MAGNITUDE = FIRST_SIGN + math.prod(SIGN_SHAPE)
TABLE_SIZES = tuple(FIRST_MAGNITUDE + math.prod(shape) for shape in MAGNITUDE_SHAPES)
KEY_TABLE_SIZE = TABLE_SIZES[STATIONARY]

FLOAT_MANTISSA_BITS = 23
FLOAT_EXPONENT_BIAS = 127


class Pass(NamedTuple):
    """One bitplane of one subband of one slice."""

    model: int
    table: int  # where the model's table starts: key slices' comes first
    level_class: int
    orientation: int
    plane: int
    per_threshold: float  # 2 ** -plane


class Surroundings(NamedTuple):
    """What is known around 16 coefficients. A deviation is how far a coefficient is known to miss its prediction."""

    prediction: Floats  # from the prior slices; zero in a key slice
    expected: Floats  # mean size of a deviation, judged from the prior slice
    local: Floats  # 12 times the mean size of the neighbours' deviations: the local average
    vertical: Floats  # the deviations above and below, added
    horizontal: Floats


@step
def _log_level(value: Floats, steps_log2: int, levels: int) -> Ints:
    """About log2(1 + value), with 2 ** steps_log2 levels per octave."""
    level = (float_bits(value + 1.0) >> (FLOAT_MANTISSA_BITS - steps_log2)) - (FLOAT_EXPONENT_BIAS << steps_log2)
    return maximum(minimum(level, levels - 1), 0)


@step
def _sign_class(value: Floats) -> Ints:
    return where(value > 0.0, 2, where(value < 0.0, 0, 1))


@step
def flag_context(now: Pass, neighbourhood: Ints, prior_top: Ints, spread: float) -> Ints:
    """For the flag that wakes a group. `neighbourhood` is 0..8, and a top is 0 while its group sleeps."""
    strength = splat(min(now.plane, STRENGTHS - 1))
    if now.model == JOINT:
        strength = _log_level(splat(spread) * now.per_threshold * 64.0, 0, STRENGTHS)
    prior = where(prior_top > 0, minimum(maximum(prior_top - now.plane + 2, 0), FLAG_PRIORS - 1), 0)
    context = ((strength + now.level_class * STRENGTHS) * FLAG_PRIORS + prior) * FLAG_NEIGHBOURHOODS
    return context + neighbourhood + now.table


@step
def magnitude_context(now: Pass, around: Surroundings, stage: Ints, negative: Mask, threshold: Floats) -> Ints:
    """For the bit that tells whether the magnitude reaches `threshold`: equations 2 and 3 of the PCLUT paper.

    The prior enters by where it lies against the threshold, not by its value, which keeps tables small.
    """
    local = _log_level(around.local * now.per_threshold, 1, LOCAL_LEVELS)
    subband = now.level_class * ORIENTATIONS + now.orientation
    subband_and_plane = subband * PLANE_CLASSES + min(now.plane, PLANE_CLASSES - 1)
    if now.model == STATIONARY:
        context = local + subband_and_plane * LOCAL_LEVELS
    else:
        prediction = abs(around.prediction)
        if now.model == JOINT:  # once the sign is known, a prediction of the other sign lies below zero
            prediction = where(stage >= 2, where(negative, -around.prediction, around.prediction), prediction)
        offset = (prediction - threshold) * now.per_threshold
        distance = _log_level(abs(offset) * 4.0, 1, OFFSET_LEVELS)
        context = where(offset < 0.0, OFFSET_LEVELS - 1 - distance, OFFSET_LEVELS + distance)
        if now.model == PRIOR:
            context += subband_and_plane * (2 * OFFSET_LEVELS)
        else:
            expected = _log_level(around.expected * now.per_threshold * 12.0, 1, JOINT_LEVELS)
            pair = ((local * 3 >> 2) + min(now.plane, 1) * JOINT_LEVELS) * JOINT_LEVELS + expected
            context += pair * (2 * OFFSET_LEVELS)
    return context * STAGES + stage + (now.table + FIRST_MAGNITUDE)


@step
def sign_context(now: Pass, around: Surroundings) -> Ints:
    """For the bit that tells whether the sign differs from the prediction's."""
    flip = where(around.prediction < 0.0, -1.0, 1.0)
    pattern = _sign_class(around.vertical * flip) * 3 + _sign_class(around.horizontal * flip)
    if now.model == STATIONARY:
        strength = splat(min(now.plane, STRENGTHS - 1))
    elif now.model == PRIOR:  # a prior of zero has no sign: equation 5
        strength = where(around.prediction != 0.0, min(now.plane + 1, STRENGTHS - 1), 0)
        pattern = splat(0)
    else:  # roughly the log odds of the two signs under a bell around the prediction
        width = (around.expected + around.local * 0.0625) * now.per_threshold + 0.125
        strength = _log_level(abs(around.prediction) * now.per_threshold * 16.0 / (width * width), 0, STRENGTHS)
    subband = now.level_class * ORIENTATIONS + now.orientation
    return (pattern + subband * SIGN_PATTERNS) * STRENGTHS + strength + (now.table + FIRST_SIGN)
