"""The probability models: each gives a symbol its context, and each context its state."""

import numpy as np

from volcodec.coders.serial.state import (
    ADAPTIVE,
    CONTEXTS,
    NEIGHBOURS,
    PRIOR,
    REFINED,
    SIGNIFICANT,
    SIGNS_SHIFT,
    STATIONARY,
    TABLE_PLANES,
    State,
)
from volcodec.common.arrays import Array
from volcodec.entropy.mq import FIRST_FIXED_STATE
from volcodec.lanes import routine, step

# JPEG 2000's contexts: 9 of significance, 5 of signs, 3 of refinement, and two for runs. Then the trained ones.
FIRST_SIGN, FIRST_REFINEMENT, RUN, UNIFORM, FIRST_TRAINED = 9, 14, 17, 18, 19
BINS = 20
FIRST_PRIOR_SIGN = FIRST_TRAINED + 3 * BINS


def _significance_context(orientation: int, flags: int) -> int:
    """Table D.1 of ITU-T T.800."""
    vertical, horizontal, diagonal = ((flags & mask).bit_count() for mask in (0x03, 0x0C, 0xF0))
    if orientation == 3:
        sides = vertical + horizontal
        return 8 if diagonal >= 3 else 6 + min(sides, 1) if diagonal == 2 else 3 * diagonal + min(sides, 2)
    along, across = (vertical, horizontal) if orientation == 1 else (horizontal, vertical)
    if along:
        return 8 if along == 2 else 7 if across else 5 + min(diagonal, 1)
    return 2 + across if across else min(diagonal, 2)


def _sign_context(pattern: int) -> tuple[int, int]:
    """Tables D.2 and D.3: the context, and whether a minus is expected."""
    north, south, west, east = ((pattern >> side & 1) * (1 - 2 * (pattern >> 4 + side & 1)) for side in range(4))
    lean = 3 * np.sign(west + east) + np.sign(north + south)
    return FIRST_SIGN + abs(lean), lean < 0


def _half_octave(value: int) -> int:
    return value if value < 4 else 2 * value.bit_length() - 2 + (value >> value.bit_length() - 2 & 1)


_SIGNIFICANCE: Array = np.array([[_significance_context(side, at) for at in range(256)] for side in range(4)], np.int8)
_SIGNS: Array = np.array([_sign_context(pattern) for pattern in range(256)], np.int64)
_HALF_OCTAVES: Array = np.array([_half_octave(value) for value in range(1024)], np.int8)


@routine
def reset_states(state: State) -> None:
    """Table D.7."""
    for context in range(CONTEXTS):
        state.states[context] = 0
    state.states[0], state.states[RUN], state.states[UNIFORM] = 2 * 4, 2 * 3, 2 * 46


@routine
def start_plane(state: State, plane: int) -> None:
    state.plane, state.table_row = plane, min(plane, TABLE_PLANES - 1)
    if state.model != ADAPTIVE:
        for context in range(UNIFORM) if state.model == STATIONARY else range(FIRST_TRAINED, CONTEXTS):
            state.states[context] = FIRST_FIXED_STATE + state.table[state.table_row, context]


@step
def _local_average_bin(state: State, at: int) -> int:
    """The scanning-orders paper's Appendix A: the four nearest neighbours, as far as they are known."""
    middle, pitch = state.middle, state.pitch
    total = middle[at - 1] + middle[at + 1] + middle[at - pitch] + middle[at + pitch]
    return int(_HALF_OCTAVES[min(total >> state.plane, 1023)])


@step
def _prior_bin(state: State, at: int) -> int:
    """The PCLUT paper's tables, with the prior's magnitude measured from the threshold that this bit decides."""
    excess = abs(state.prior[at]) - (state.middle[at] or 2 << state.plane)
    distance = min(int(_HALF_OCTAVES[min(2 * abs(excess) >> state.plane, 1023)]), BINS // 2 - 1)
    return BINS // 2 - 1 - distance if excess < 0 else BINS // 2 + distance


@step
def magnitude_context(state: State, at: int) -> int:
    flags = state.flags[at]
    stage = 2 if flags & REFINED else 1 if flags & SIGNIFICANT else 0
    if state.model > STATIONARY:
        return (
            FIRST_TRAINED
            + stage * BINS
            + (_prior_bin(state, at) if state.model == PRIOR else _local_average_bin(state, at))
        )
    if stage == 0:
        return int(_SIGNIFICANCE[state.orientation, flags & NEIGHBOURS])
    return FIRST_REFINEMENT + (2 if stage == 2 else 1 if flags & NEIGHBOURS else 0)


@step
def is_refinement(context: int) -> bool:
    return FIRST_REFINEMENT <= context < RUN or context >= FIRST_TRAINED + BINS


@step
def sign_context(state: State, at: int) -> tuple[int, int]:
    """The context, and whether a minus is expected."""
    if state.model == PRIOR and state.prior[at]:
        strength = int(_HALF_OCTAVES[min(abs(state.prior[at]) >> state.plane, 15)])
        return FIRST_PRIOR_SIGN + strength, 1 if state.prior[at] < 0 else 0
    pattern = state.flags[at] & 0x0F | state.flags[at] >> SIGNS_SHIFT - 4 & 0xF0
    return int(_SIGNS[pattern, 0]), int(_SIGNS[pattern, 1])
