"""Residuals to and from the rANS lanes.

A sample at the limit that its prediction is nearer to may have been clipped there, so it takes the
probability of all the tokens beyond it. Tokens rise with the residual, which makes those one span.
"""

from typing import NamedTuple

import numpy as np

from volcodec.arrays import Array
from volcodec.coders.direct.model import Structure
from volcodec.coders.direct.tables import CodingTables
from volcodec.coders.direct.tokens import (
    BOTTOM_TAILS,
    ESCAPE,
    ROW_LENGTH,
    TOKENS,
    TOP_TAILS,
    Expectation,
    residual_of,
    row_of,
    shift_of,
    span_of,
    token_of,
)
from volcodec.coders.direct.wavefront import TRACK_LAG, Wavefront, active_tracks, beat_count
from volcodec.entropy import rans
from volcodec.entropy.rans import FREQUENCY_BITS, TOTAL_FREQUENCY
from volcodec.lanes import (
    LANES,
    Ints,
    Mask,
    any_lane,
    count,
    expand,
    gather,
    item,
    kernel,
    lane_sum,
    load,
    maximum,
    minimum,
    reverse_lanes,
    splat,
    step,
    store,
    store_selected,
    to_float,
    where,
)

# The encoder first makes a *trace*: one int32 per lane and step, residual << RESIDUAL_SHIFT | flags | context.
CONTEXT_MASK = 0x7F
NOT_CODED = CONTEXT_MASK
AT_BOTTOM, AT_TOP = 0x80, 0x100  # the residual is the smallest, or the largest, that the limits allow
RESIDUAL_SHIFT = 9


class Words(NamedTuple):
    """A block's coded residuals. Both runs end in LANES spare items."""

    states: Array  # int32 (tracks * LANES)
    words: Array  # uint16
    escapes: Array  # int32: the residuals that no token holds, less their raw bits


class Cursor(NamedTuple):
    word: int
    escape: int


@step
def _nearer_limit(structure: Structure, expected: Expectation) -> tuple[Ints, Mask]:
    """Its value, and whether it is the largest residual rather than the smallest. Samples are centred on 0."""
    is_high = expected.nearest > 0
    return where(is_high, structure.high, structure.low), is_high ^ expected.flipped


@step
def trace_entry(structure: Structure, expected: Expectation, value: Ints, live: Mask) -> Ints:
    flags = splat(0)
    if structure.clips:
        limit, at_top = _nearer_limit(structure, expected)
        flags = where(value == limit, where(at_top, AT_TOP, AT_BOTTOM), 0)
    return where(live, residual_of(expected, value) << RESIDUAL_SHIFT | flags | expected.context, NOT_CODED)


@step
def _tail(limit: Ints, shift: Ints, at_top: Mask) -> Ints:
    """Where a row of spans has all the tokens that lie wholly at `limit` or beyond."""
    inner = token_of(where(at_top, limit - 1, limit + 1), shift)
    return where(at_top, minimum(inner + 1, ESCAPE) + TOP_TAILS, maximum(inner, 0) + BOTTOM_TAILS)


@step
def tail_index(structure: Structure, expected: Expectation) -> Ints:
    """Into `tables.spans`."""
    limit, at_top = _nearer_limit(structure, expected)
    tail = _tail(residual_of(expected, limit), shift_of(expected.context), at_top)
    return row_of(expected.context) * ROW_LENGTH + tail


@step
def slot_index(context: Ints, state: Ints) -> Ints:
    return row_of(context) << FREQUENCY_BITS | rans.slot_of(state)


@step
def look_up(tables: CodingTables, indices: Array, first: int) -> None:
    """Replace 16 results of `slot_index` by their entries. Scalar loads leave the vector units to other tracks."""
    for lane in range(LANES):
        index = np.uint32(item(indices, first + lane))
        row = (index >> FREQUENCY_BITS) * ROW_LENGTH
        indices[np.uint64(first + lane)] = item(tables.entries, row + item(tables.slots, index))


@step
def pop_samples(
    structure: Structure,
    expected: Expectation,
    entry: Ints,
    tail: Ints,
    live: Mask,
    words: Words,
    track: int,
    cursor: Cursor,
) -> tuple[Ints, Cursor]:
    """`entry` is from `look_up`, and `tail` is the span at `tail_index` if the block clips."""
    state, (word, escape) = load(words.states, track * LANES), cursor
    shift, slot = shift_of(expected.context), rans.slot_of(state)
    token, start, frequency = entry >> 24, rans.slot_of(entry >> FREQUENCY_BITS), rans.slot_of(entry)
    residual, bit_count = span_of(token, shift)
    escaped = live & (token == ESCAPE)
    if any_lane(escaped):
        coarse = expand(words.escapes, min(escape, len(words.escapes) - LANES), escaped)
        escape += count(escaped)
        residual, bit_count = where(escaped, coarse << shift, residual), where(escaped, shift, bit_count)
    if structure.clips:
        clipped = rans.slot_of(slot - (tail >> 16)) < (tail & 0xFFFF)
        start, frequency = where(clipped, tail >> 16, start), where(clipped, tail & 0xFFFF, frequency)
        residual = where(clipped, residual_of(expected, _nearer_limit(structure, expected)[0]), residual)
        bit_count = where(clipped, 0, bit_count)

    into, frequency = slot - where(live, start, 0), where(live, frequency, TOTAL_FREQUENCY)
    state, word = rans.pop_symbol(state, into, frequency, words.words, word)
    bits, state, word = rans.pop_bits(state, where(live, bit_count, 0), words.words, word)
    store(words.states, track * LANES, state)
    return expected.nearest + where(expected.flipped, -(residual + bits), residual + bits), Cursor(word, escape)


@step
def _unpack(entry: Ints) -> tuple[Mask, Ints, Ints, Ints, Ints]:
    """Whether each lane is coded, and its residual, shift, table row and token."""
    context, residual = entry & CONTEXT_MASK, entry >> RESIDUAL_SHIFT
    shift = shift_of(context)
    token = token_of(residual, shift)
    return context != NOT_CODED, residual, shift, row_of(context), where(token < 0, ESCAPE, token)


@step
def _find_spans(entry: Ints, clips: bool, tables: CodingTables, words: Words, escape: int) -> tuple[Ints, Ints, int]:
    """Each lane's start << 16 | frequency, and its number of raw bits. Appends to the escapes."""
    live, residual, shift, row, token = _unpack(entry)
    row, bit_count = row * ROW_LENGTH, span_of(token, shift)[1]
    clipped, place = (entry & (AT_BOTTOM | AT_TOP)) != 0, token
    if clips:
        place = where(clipped, _tail(residual, shift, (entry & AT_TOP) != 0), token)
    span = gather(tables.spans, 0, row + place)
    if any_lane(live & (((span & 0xFFFF) == 0) | (place == ESCAPE))):
        clipped &= (span & 0xFFFF) != 0  # a limit inside the outermost token has no tail
        span = where(clipped, span, gather(tables.spans, 0, row + token))
        escaped = live & ~clipped & (((span & 0xFFFF) == 0) | (token == ESCAPE))
        span, bit_count = where(escaped, gather(tables.spans, ESCAPE, row), span), where(escaped, shift, bit_count)
        store_selected(words.escapes, escape, reverse_lanes(residual >> shift), reverse_lanes(escaped))
        escape += count(escaped)
    return where(live, span, TOTAL_FREQUENCY), where(live & ~clipped, bit_count, 0), escape


@kernel
def push_residuals(
    front: Wavefront, clips: bool, trace: Array, tables: CodingTables, words: Words, scratch: Array
) -> Cursor:
    """Fill `words` from the decoder's last step to its first. `trace` is (slices, steps * LANES)."""
    word = escape = 0
    tracks, steps = len(words.states) // LANES, trace.shape[1]
    for first in range((len(trace) - 1) // tracks * tracks, -1, -tracks):
        slices = min(tracks, len(trace) - first)
        for beat in range(beat_count(front, slices) - 1, -1, -1):
            begin, end = active_tracks(front, slices, beat)
            origin, stride = first * steps + beat * front.width * LANES, steps - TRACK_LAG * front.width * LANES
            for at in range(origin + (front.width - 1) * LANES, origin - 1, -LANES):
                for track in range(end - 1, begin - 1, -1):
                    spans, bit_count, escape = _find_spans(
                        load(trace, at + track * stride), clips, tables, words, escape
                    )
                    store(scratch, 2 * track * LANES, spans)
                    store(scratch, (2 * track + 1) * LANES, bit_count)
                for track in range(end - 1, begin - 1, -1):
                    spans, bit_count = load(scratch, 2 * track * LANES), load(scratch, (2 * track + 1) * LANES)
                    bits = load(trace, at + track * stride) >> RESIDUAL_SHIFT & (1 << bit_count) - 1
                    state, word = rans.push_bits(load(words.states, track * LANES), bits, bit_count, words.words, word)
                    state, word = rans.push_symbol(state, spans >> 16, spans & 0xFFFF, words.words, word)
                    store(words.states, track * LANES, state)
    return Cursor(word, escape)


@kernel
def count_tokens(trace: Array, stride: int, counts: Array, scratch: Array) -> None:
    """Count every `stride`-th step's tokens, and their raw bits last. Clipped samples tell nothing of a shape."""
    for at in range(0, len(trace), stride * LANES):
        entry = load(trace, at)
        live, _, shift, row, token = _unpack(entry)
        counted = live & ((entry & (AT_BOTTOM | AT_TOP)) == 0)
        store_selected(scratch, 0, row * TOKENS + token, counted)
        raw_bits = where(counted, where(token == ESCAPE, shift, span_of(token, shift)[1]), 0)
        counts[-1] += int(lane_sum(to_float(raw_bits)))
        for lane in range(count(counted)):
            counts[np.uint32(scratch[lane])] += 1
