"""Sixteen rANS coders side by side, sharing one run of 16-bit words.

A state is an unsigned 32-bit lane of at least 2**16. The encoder works backwards, so the decoder
reads forwards. Raw bits go through the same states.
"""

from volcodec.arrays import Array
from volcodec.lanes import (
    LANES,
    Ints,
    Mask,
    count,
    expand,
    reverse_lanes,
    shift_right_unsigned,
    step,
    store_selected,
    to_float,
    to_int,
    where,
)

FREQUENCY_BITS = 12
TOTAL_FREQUENCY = 1 << FREQUENCY_BITS
WORD_BITS = 16
FIRST_STATE = 1 << WORD_BITS  # the encoder starts from it, so the decoder must end on it


@step
def _spill(state: Ints, full: Mask, words: Array, position: int) -> tuple[Ints, int]:
    """Appends words from the last lane to the first. The finished run is reversed as a whole."""
    store_selected(words, position, reverse_lanes(state), reverse_lanes(full))
    return where(full, shift_right_unsigned(state, WORD_BITS), state), position + count(full)


@step
def push_bits(state: Ints, bits: Ints, bit_count: Ints, words: Array, position: int) -> tuple[Ints, int]:
    """Up to 16 raw bits per lane."""
    full = shift_right_unsigned(shift_right_unsigned(state, 1), 31 - bit_count) != 0
    state, position = _spill(state, full, words, position)
    return state << bit_count | bits, position


@step
def push_symbol(state: Ints, start: Ints, frequency: Ints, words: Array, position: int) -> tuple[Ints, int]:
    """A frequency of TOTAL_FREQUENCY leaves a lane as it is."""
    state, position = _spill(state, shift_right_unsigned(state, 32 - FREQUENCY_BITS) >= frequency, words, position)
    # There is no lane division of integers. The float quotient is below 2**20, so it is off by at most one.
    quotient = to_int(to_float(shift_right_unsigned(state, 1)) * (2.0 / to_float(frequency)))
    remainder = state - quotient * frequency
    slip = where(remainder < 0, -1, where(remainder >= frequency, 1, 0))
    return state + start + (quotient + slip) * (TOTAL_FREQUENCY - frequency), position


@step
def _refill(state: Ints, words: Array, position: int) -> tuple[Ints, int]:
    """`words` ends in LANES spare ones. A damaged run cannot lead past them, only end in the wrong place."""
    hungry = shift_right_unsigned(state, WORD_BITS) == 0
    fresh = expand(words, min(position, len(words) - LANES), hungry)
    return where(hungry, state << WORD_BITS | fresh, state), position + count(hungry)


@step
def slot_of(state: Ints) -> Ints:
    return state & (TOTAL_FREQUENCY - 1)


@step
def pop_symbol(state: Ints, into_symbol: Ints, frequency: Ints, words: Array, position: int) -> tuple[Ints, int]:
    """`into_symbol` is the slot less the symbol's start."""
    return _refill(shift_right_unsigned(state, FREQUENCY_BITS) * frequency + into_symbol, words, position)


@step
def pop_bits(state: Ints, bit_count: Ints, words: Array, position: int) -> tuple[Ints, Ints, int]:
    bits = state & ((1 << bit_count) - 1)
    state, position = _refill(shift_right_unsigned(state, bit_count), words, position)
    return bits, state, position
