"""The model that encoder and decoder share: a mean and a scale for each sample.

Each sample belongs to one of up to 16 *sets*, chosen from the rows above it. A set has weights for the taps, which
give the mean, and for the errors made nearby, which give the scale. A lane looks its set's weights up in a register.

A plane of errors holds pairs too: the size of the error at a sample, and in the high half a running average of such
sizes. Both are relative to the slice's `unit`, so that the errors of one slice tell of those in the next.
"""

from typing import NamedTuple

import numpy as np

from volcodec.arrays import Array, round_up, work_array
from volcodec.coders.direct.pairs import BOTH_HALVES, HALF_BITS, HIGH_HALF, coarse_bits, pair_of, sample_of
from volcodec.coders.direct.structure import MAX_BINS, MAX_TAPS, PAIR_BACK, PAIR_OFFSET, SHARE_BITS, Structure
from volcodec.coders.direct.wavefront import REACH, Wavefront, is_beyond, row_of
from volcodec.lanes import (
    LANES,
    Floats,
    Ints,
    Mask,
    average_pairs,
    dot_pairs,
    float_of_bits,
    formula,
    item,
    load,
    lookup,
    mask_of_bits,
    maximum,
    minimum,
    pair_distances,
    set_item,
    splat,
    step,
    store,
    to_float,
    to_int,
    where,
)

WEIGHT_BITS = 12  # of a tap's weight, below the point
MEAN_BITS = 4  # of a mean, likewise
SCALE_WEIGHT_BITS = 11
ERROR_ONE = 256  # the size of an error of one unit
MAX_ERROR = 0x7FFF
SCALE_PAIRS = 4
GROUP = 4  # steps whose taps are summed together

# A track's vectors: the bits of two floats, then rows of weights with one entry for each set
PER_UNIT, SCALE_UNIT, SCALE_BIAS, BIAS, SCALE_WEIGHTS = range(0, 5 * LANES, LANES)
WEIGHTS = SCALE_WEIGHTS + SCALE_PAIRS * LANES
TRACK_VECTORS = WEIGHTS + (MAX_TAPS + 1) * LANES
# A track's numbers: where its slice lies in the planes and in `live`, the thresholds, and each pair's offset
VALUES, ERRORS, PRIOR_ERRORS, LIVE, START, ACTIVITY_EDGES = range(6)
LEVEL_EDGES = ACTIVITY_EDGES + MAX_BINS[0] - 1
OFFSETS = LEVEL_EDGES + MAX_BINS[1] - 1
TRACK_NUMBERS = OFFSETS + MAX_TAPS
# A *line* has these two vectors for each step of a sweep.
SET, SUM, LINE_STEP = 0, LANES, 2 * LANES


class Memory(NamedTuple):
    planes: Array  # int32: those of errors, then a ring of those that the taps reach
    error_planes: int  # with one, a slice overwrites the errors of the one before as it goes
    live: Array  # from `live_lanes`
    vectors: Array  # int32, and
    numbers: Array  # int64: each track's
    lines: Array
    line: int  # items in a line
    scratch: Array  # int32: a square


def new_memory(
    structure: Structure, front: Wavefront, live: Array, tracks: int, error_planes: int, lines: int
) -> Memory:
    line, ring = round_up(front.width, GROUP) * LINE_STEP, int(structure.taps[-1, 0]) + 1
    vectors = work_array(tracks * TRACK_VECTORS + LANES * LANES + lines * line, np.int32)
    planes = work_array((error_planes + ring) * front.plane, np.int32)
    planes[: error_planes * front.plane] = ERROR_ONE * BOTH_HALVES
    rest = vectors[tracks * TRACK_VECTORS :]
    numbers = np.empty(tracks * TRACK_NUMBERS, np.int64)
    return Memory(planes, error_planes, live, vectors, numbers, rest[LANES * LANES :], line, rest[: LANES * LANES])


@formula
def number(memory: Memory, track: int, field: int) -> int:
    return item(memory.numbers, track * TRACK_NUMBERS + field)  # type: ignore[no-any-return]


@formula
def set_number(memory: Memory, track: int, field: int, value: int) -> None:
    set_item(memory.numbers, track * TRACK_NUMBERS + field, value)


@formula
def weights_of(memory: Memory, track: int, row: int, sets: Ints) -> Ints:
    return lookup(memory.vectors, track * TRACK_VECTORS + row, sets)


@formula
def is_live(front: Wavefront, memory: Memory, track: int, sweep: int, column: int) -> Mask:
    return mask_of_bits(item(memory.live, number(memory, track, LIVE) + sweep * front.width + column))


@step
def enter_slice(structure: Structure, front: Wavefront, memory: Memory, track: int, index: int, start: int) -> None:
    """Give a slice its place in the planes. `start` is the value of all that lies above it."""
    ring = len(memory.planes) // front.plane - memory.error_planes
    values = (memory.error_planes + index % ring) * front.plane
    set_number(memory, track, VALUES, values + front.origin)
    set_number(memory, track, ERRORS, index % memory.error_planes * front.plane + front.origin)
    set_number(memory, track, PRIOR_ERRORS, (index + 1) % memory.error_planes * front.plane + front.origin)
    set_number(memory, track, LIVE, index % len(memory.live) * front.sweeps * front.width)
    for pair in range(len(structure.pairs)):
        plane = memory.error_planes + max(index - structure.pairs[pair, PAIR_BACK], 0) % ring
        set_number(memory, track, OFFSETS + pair, plane * front.plane - values + structure.pairs[pair, PAIR_OFFSET])
    above = pair_of(splat(start), splat(start) << HALF_BITS, structure.wide)
    for at in range(values, values + REACH * front.pitch, LANES):
        store(memory.planes, at, above)


@formula
def texture(structure: Structure, front: Wavefront, planes: Array, at: int) -> tuple[Ints, Ints, Ints]:
    """Change along the rows, change along the columns, and level. None needs a sample of the current sweep."""
    north, second = load(planes, at - front.pitch), load(planes, at - 2 * front.pitch)
    halves = BOTH_HALVES if structure.wide is None else 1 << HALF_BITS
    across = dot_pairs(pair_distances(north, load(planes, at - front.pitch - LANES)), halves)
    return across, dot_pairs(pair_distances(north, second), halves), dot_pairs(north, halves)


@formula
def set_of(structure: Structure, front: Wavefront, memory: Memory, track: int, at: int) -> Ints:
    """Thresholds that are not used are above any feature."""
    across, down, level = texture(structure, front, memory.planes, at)
    chosen = where(across > down, structure.direction_bins - 1, 0)
    for edge in range(LEVEL_EDGES, OFFSETS):
        chosen = where(level > number(memory, track, edge), chosen + structure.direction_bins, chosen)
    for edge in range(ACTIVITY_EDGES, LEVEL_EDGES):
        higher = chosen + structure.direction_bins * structure.level_bins
        chosen = where(across + down > number(memory, track, edge), higher, chosen)
    return chosen


@formula
def add_pair(memory: Memory, track: int, pair: int, at: int, sets: Ints, total: Ints) -> Ints:
    samples = load(memory.planes, at + number(memory, track, OFFSETS + pair))
    return total + dot_pairs(samples, weights_of(memory, track, WEIGHTS + pair * LANES, sets))


@formula
def _start_group(memory: Memory, track: int, line: int) -> tuple[tuple[Ints, ...], tuple[Ints, ...]]:
    sets = tuple(load(memory.lines, line + each * LINE_STEP + SET) for each in range(GROUP))
    return sets, tuple(weights_of(memory, track, BIAS, each) for each in sets)


@formula
def _add_to_group(
    memory: Memory, track: int, pair: int, at: int, sets: tuple[Ints, ...], sums: tuple[Ints, ...]
) -> tuple[Ints, ...]:
    return tuple(add_pair(memory, track, pair, at + each * LANES, sets[each], sums[each]) for each in range(GROUP))


@formula
def _end_group(memory: Memory, line: int, sums: tuple[Ints, ...]) -> None:
    for each in range(GROUP):
        store(memory.lines, line + each * LINE_STEP + SUM, sums[each])


@step
def fill_line(
    structure: Structure, front: Wavefront, memory: Memory, track: int, sweep: int, line: int, first_pair: int
) -> None:
    """Give each step of a sweep its sets, and the sums of its pairs from `first_pair` on."""
    first = number(memory, track, VALUES) + sweep * front.pitch
    is_top = (row_of(sweep) >= 0) & (row_of(sweep) < structure.top_rows)
    top_sets = row_of(sweep) + structure.sets
    for column in range(memory.line // LINE_STEP):
        sets = set_of(structure, front, memory, track, first + column * LANES) if structure.sets > 1 else splat(0)
        store(memory.lines, line + column * LINE_STEP + SET, where(is_top, top_sets, sets))
    for group in range(memory.line // (GROUP * LINE_STEP)):
        group_sets, sums = _start_group(memory, track, line + group * GROUP * LINE_STEP)
        for pair in range(first_pair, len(structure.pairs)):
            sums = _add_to_group(memory, track, pair, first + group * GROUP * LANES, group_sets, sums)
        _end_group(memory, line + group * GROUP * LINE_STEP, sums)


@formula
def mean_of(structure: Structure, total: Ints) -> Ints:
    return total >> WEIGHT_BITS - MEAN_BITS - coarse_bits(structure.wide)


@formula
def nearby_errors(front: Wavefront, planes: Array, here: int, prior: int) -> tuple[Ints, ...]:
    """The SCALE_PAIRS that a scale is made of. Those of the slice before are where this one has not yet been."""
    above = here - front.pitch
    return (
        average_pairs(load(planes, here - LANES), load(planes, above)),
        average_pairs(load(planes, above - LANES), load(planes, above + LANES)),
        load(planes, prior),
        average_pairs(load(planes, prior + LANES), load(planes, prior + front.pitch)),
    )


@formula
def scale_of(front: Wavefront, memory: Memory, track: int, place: int, sets: Ints) -> Floats:
    """`place` counts from a slice's first step."""
    here, prior = number(memory, track, ERRORS) + place, number(memory, track, PRIOR_ERRORS) + place
    total = weights_of(memory, track, SCALE_BIAS, sets)
    for pair, errors in reversed(list(enumerate(nearby_errors(front, memory.planes, here, prior)))):
        total += dot_pairs(errors, weights_of(memory, track, SCALE_WEIGHTS + pair * LANES, sets))
    return to_float(total) * float_of_bits(load(memory.vectors, track * TRACK_VECTORS + SCALE_UNIT))


@formula
def error_size(structure: Structure, memory: Memory, track: int, sample: Ints, mean: Ints) -> Ints:
    """A mean beyond a limit is no error when the sample is clipped at that limit."""
    error = (sample << MEAN_BITS) - minimum(maximum(mean, structure.low << MEAN_BITS), structure.high << MEAN_BITS)
    per_unit = float_of_bits(load(memory.vectors, track * TRACK_VECTORS + PER_UNIT))
    return to_int(minimum(to_float(abs(error)) * per_unit, float(MAX_ERROR)))


@formula
def put_error(
    structure: Structure, front: Wavefront, memory: Memory, track: int, place: int, column: int, size: Ints, live: Mask
) -> None:
    planes, here = memory.planes, number(memory, track, ERRORS) + place
    west = load(planes, here - LANES)
    beside = average_pairs(west, load(planes, here - front.pitch + LANES))
    running = dot_pairs(size, (1 << SHARE_BITS) - structure.beside_share - structure.prior_share)
    running += dot_pairs(load(planes, number(memory, track, PRIOR_ERRORS) + place), structure.prior_share << HALF_BITS)
    running += dot_pairs(beside, structure.beside_share << HALF_BITS)
    pair = running << HALF_BITS - SHARE_BITS & HIGH_HALF | size
    store(planes, here, where(live, pair, where(is_beyond(front, column), west, beside)))


@formula
def put_sample(
    structure: Structure, front: Wavefront, planes: Array, at: int, column: int, sample: Ints, live: Mask, west: Ints
) -> Ints:
    """Where no sample is coded, one is made up from its neighbours. `west` and the result are pairs."""
    beside = sample_of(west, structure.wide)
    between = beside + sample_of(load(planes, at - front.pitch + LANES), structure.wide) >> 1
    pair = pair_of(where(live, sample, where(is_beyond(front, column), beside, between)), west, structure.wide)
    store(planes, at, pair)
    return pair
