"""Sixteen rANS coders side by side, sharing one run of 16-bit words.

A state is an unsigned 32-bit lane of at least 2**16. The encoder works backwards, so the decoder
reads forwards. Raw bits go through the same states.
"""

from volcodec.common.arrays import Array
from volcodec.lanes import LANES, Ints, count, expand, shift_right_unsigned, step, where

FREQUENCY_BITS = 12
TOTAL_FREQUENCY = 1 << FREQUENCY_BITS
WORD_BITS = 16
FIRST_STATE = 1 << WORD_BITS  # the encoder starts from it, so the decoder must end on it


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
