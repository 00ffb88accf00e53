"""Decodes a block, step by step along the wavefront.

A step is one long chain of dependent operations. It is cut into phases, and each phase runs for all tracks before the
next, so that the CPU finds the tracks' independent work close together.
"""

from volcodec.arrays import Array
from volcodec.coders.direct import distribution, model
from volcodec.coders.direct.distribution import BIN, ESCAPE_START, Curve, mass_below
from volcodec.coders.direct.model import ERRORS, LINE_STEP, MEAN_BITS, SET, SUM, VALUES, Memory, is_live, number
from volcodec.coders.direct.packing import Stacks
from volcodec.coders.direct.parameters import INDEX, START, apply_parameters
from volcodec.coders.direct.raster import write_sweep
from volcodec.coders.direct.structure import Structure
from volcodec.coders.direct.wavefront import (
    Wavefront,
    fill_left_error,
    fill_left_halo,
    fill_right_error,
    fill_right_halo,
    first_beat,
)
from volcodec.entropy import rans
from volcodec.lanes import (
    LANES,
    Ints,
    Mask,
    any_lane,
    float_bits,
    float_of_bits,
    formula,
    is_below_unsigned,
    item,
    kernel,
    load,
    maximum,
    minimum,
    set_item,
    step,
    store,
    where,
)

# The vectors of a track that pass between phases
MEAN, FIRST_EDGE, RAW_BITS, SLOPE, SHAPE, BIN_FOUND = range(0, 6 * LANES, LANES)
PASSED = 6 * LANES
# and the numbers that hold for a sweep
TRACK, SWEEP, PLACE, SWEEP_NUMBERS = range(4)
MAX_WALK = 64  # `edge_near` is never off by this many bins


@formula
def _expect(structure: Structure, curves: Array, mean: Ints, scale: Ints, passed: Array, at: int) -> None:
    raw_bits, curve = distribution.raw_bits_of(scale), distribution.curve_of(curves, scale)
    store(passed, at + MEAN, mean)
    store(passed, at + FIRST_EDGE, distribution.first_edge(structure, mean, raw_bits))
    store(passed, at + RAW_BITS, raw_bits)
    store(passed, at + SLOPE, float_bits(curve.slope))
    store(passed, at + SHAPE, float_bits(curve.shape))


@formula
def _passed_curve(passed: Array, at: int) -> tuple[Curve, Ints]:
    return Curve(float_of_bits(load(passed, at + SLOPE)), float_of_bits(load(passed, at + SHAPE))), load(
        passed, at + FIRST_EDGE
    )


@formula
def _guess_boundary(passed: Array, at: int, state: Ints) -> None:
    curve, first_edge = _passed_curve(passed, at)
    edge = distribution.edge_near(curve, rans.slot_of(state))
    store(passed, at + BIN_FOUND, maximum(edge - first_edge + BIN // 2 >> MEAN_BITS, 0))


@formula
def _bin_beside(passed: Array, at: int, boundary: Ints, slot: Ints) -> tuple[Ints, Ints, Ints]:
    """Of the two bins that meet at the start of bin `boundary`, the one on the side of `slot`: and its frequencies."""
    curve, first_edge = _passed_curve(passed, at)
    edge = first_edge + (boundary << MEAN_BITS)
    one = mass_below(curve, edge)
    is_below = slot < one
    found = where(is_below, boundary - 1, boundary)
    other = where(found < 0, 0, mass_below(curve, where(is_below, edge - BIN, edge + BIN)))
    return found, minimum(one, other), abs(one - other)


@formula
def _is_missed(slot: Ints, start: Ints, frequency: Ints, live: Mask) -> Mask:
    return live & ~is_below_unsigned(slot - start, frequency)


@formula
def _take_escapes(passed: Array, at: int, found: Ints, escaped: Mask, escapes: Array, top: int) -> tuple[Ints, int]:
    offsets, top = rans.pop_items(escapes, top, escaped)
    return where(escaped, maximum(offsets - (load(passed, at + FIRST_EDGE) >> MEAN_BITS), -1), found), top


@formula
def _finish_step(
    structure: Structure,
    front: Wavefront,
    memory: Memory,
    track: int,
    place: int,
    column: int,
    live: Mask,
    passed: Array,
    stacks: Stacks,
    top: int,
) -> int:
    at = track * PASSED
    found, mean = load(passed, at + BIN_FOUND), load(passed, at + MEAN)
    raw_bits = where(live & (found >= 0), load(passed, at + RAW_BITS), 0)
    bits, state, top = rans.pop_bits(load(stacks.states, track * LANES), raw_bits, stacks.words, top)
    store(stacks.states, track * LANES, state)
    sample = distribution.sample_at(structure, mean, maximum((found << raw_bits | bits) + 1, 0))
    here = number(memory, track, VALUES) + place
    model.put_sample(structure, front, memory.planes, here, column, sample, live, load(memory.planes, here - LANES))
    size = model.error_size(structure, memory, track, sample, mean)
    model.put_error(structure, front, memory, track, place, column, size, live)
    return top


@step
def _decode_beat(
    structure: Structure,
    front: Wavefront,
    memory: Memory,
    curves: Array,
    stacks: Stacks,
    active: Array,
    count: int,
    passed: Array,
    tops: tuple[int, int],
) -> tuple[int, int]:
    """`active` has SWEEP_NUMBERS for each of `count` slices."""
    word, escape = tops
    for column in range(front.width):
        for each in range(count):
            track, place = (
                item(active, each * SWEEP_NUMBERS + TRACK),
                item(active, each * SWEEP_NUMBERS + PLACE) + column * LANES,
            )
            line = track * memory.line + column * LINE_STEP
            sets, total = load(memory.lines, line + SET), load(memory.lines, line + SUM)
            for pair in range(structure.near_pairs):
                total = model.add_pair(memory, track, pair, number(memory, track, VALUES) + place, sets, total)
            scale = distribution.scale_bits(model.scale_of(front, memory, track, place, sets))
            _expect(structure, curves, model.mean_of(structure, total), scale, passed, track * PASSED)
        for each in range(count):
            track = item(active, each * SWEEP_NUMBERS + TRACK)
            _guess_boundary(passed, track * PASSED, load(stacks.states, track * LANES))
        for each in range(count):
            track, sweep = item(active, each * SWEEP_NUMBERS + TRACK), item(active, each * SWEEP_NUMBERS + SWEEP)
            at, state, live = (
                track * PASSED,
                load(stacks.states, track * LANES),
                is_live(front, memory, track, sweep, column),
            )
            slot = rans.slot_of(state)
            found, start, frequency = _bin_beside(passed, at, load(passed, at + BIN_FOUND), slot)
            if any_lane(_is_missed(slot, start, frequency, live)):
                escaped, walked = live & (slot >= ESCAPE_START), 0
                while walked < MAX_WALK and any_lane(_is_missed(slot, start, frequency, live & ~escaped)):
                    boundary = maximum(where(slot < start, found - 1, found + 1), 0)
                    found, start, frequency = _bin_beside(passed, at, boundary, slot)
                    walked += 1
                found, escape = _take_escapes(passed, at, found, escaped, stacks.escapes, escape)
                start, frequency = distribution.with_escapes(start, frequency, escaped)
            state, word = rans.pop_symbol(state, start, frequency, live, stacks.words, word)
            store(stacks.states, track * LANES, state)
            store(passed, at + BIN_FOUND, found)
        for each in range(count):
            track, sweep = item(active, each * SWEEP_NUMBERS + TRACK), item(active, each * SWEEP_NUMBERS + SWEEP)
            place, live = (
                item(active, each * SWEEP_NUMBERS + PLACE) + column * LANES,
                is_live(front, memory, track, sweep, column),
            )
            word = _finish_step(structure, front, memory, track, place, column, live, passed, stacks, word)
        for each in range(count if column < front.right else 0):
            track, place = item(active, each * SWEEP_NUMBERS + TRACK), item(active, each * SWEEP_NUMBERS + PLACE)
            fill_right_halo(
                front, memory.planes, number(memory, track, VALUES) + place + column * LANES, structure.wide
            )
            fill_right_error(front, memory.planes, number(memory, track, ERRORS) + place)
    return word, escape


@kernel
def decode_block(
    structure: Structure,
    front: Wavefront,
    memory: Memory,
    parameters: Array,
    curves: Array,
    stacks: Stacks,
    depth: int,
    active: Array,
    passed: Array,
    samples: Array,
) -> tuple[int, int]:
    """Fill `samples`, and leave the last states in `stacks`. Returns how many words and escapes are left."""
    tops = len(stacks.words) - LANES, len(stacks.escapes) - LANES
    track_bits, first, end, row = stacks.track_bits, 0, 0, 0
    for beat in range(first_beat(front, track_bits, depth - 1) + front.sweeps):
        if beat == first_beat(front, track_bits, first) + front.sweeps:
            first += 1
        if end < depth and beat == first_beat(front, track_bits, end):
            if row + 1 < len(parameters) and parameters[row + 1, INDEX] == end:
                row += 1
            track = end & (1 << track_bits) - 1
            model.enter_slice(structure, front, memory, track, end, parameters[row, START])
            apply_parameters(structure, memory, track, parameters[row])
            end += 1
        for index in range(first, end):
            track, sweep = index & (1 << track_bits) - 1, beat - first_beat(front, track_bits, index)
            set_item(active, (index - first) * SWEEP_NUMBERS + TRACK, track)
            set_item(active, (index - first) * SWEEP_NUMBERS + SWEEP, sweep)
            set_item(active, (index - first) * SWEEP_NUMBERS + PLACE, sweep * front.pitch)
            for back in range(1, front.left + 1):
                fill_left_halo(
                    front, memory.planes, number(memory, track, VALUES) + sweep * front.pitch, back, structure.wide
                )
            fill_left_error(front, memory.planes, number(memory, track, ERRORS) + sweep * front.pitch)
            model.fill_line(structure, front, memory, track, sweep, track * memory.line, structure.near_pairs)
        tops = _decode_beat(structure, front, memory, curves, stacks, active, end - first, passed, tops)
        for index in range(first, end):
            track, sweep = index & (1 << track_bits) - 1, beat - first_beat(front, track_bits, index)
            at, origin = number(memory, track, VALUES) + sweep * front.pitch, index * front.rows * front.cols
            write_sweep(
                front, memory.planes, at, structure.centre, structure.wide, memory.scratch, samples, origin, sweep
            )
    return tops
