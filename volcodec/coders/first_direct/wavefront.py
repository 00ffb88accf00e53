"""The order in which a slice is coded, and the layout in memory that goes with it.

Each lane owns a strip of `width` columns, and runs one row behind the lane to its left:

        lane 0   lane 1   lane 2
       ........ ........ ...x             . done
       ........ ...x                      x coded together, in one step
       ...x

So every sample has its whole raster neighbourhood decoded, as in a sequential coder. A *plane* stores
one vector per step, sweep after sweep, with REACH vectors of halo on each side of a sweep that repeat
the neighbouring lanes' columns. Any neighbour of all 16 samples is then one aligned load.

Each step waits for the one before, which would leave the CPU idle most of the time. So several slices
are decoded at once, in *tracks*, each TRACK_LAG sweeps behind the slice before it.
"""

from typing import NamedTuple

from volcodec.common.arrays import Array, ceil_div
from volcodec.lanes import (
    LANES,
    Floats,
    floor,
    from_next_lane,
    from_previous_lane,
    gather,
    iota,
    load,
    minimum,
    splat,
    step,
    store,
    transpose,
    where,
)

REACH = 3  # how far a tap may lie to the left, to the right and above
REACH_BELOW = 1  # and below, in an earlier slice
MIN_WIDTH = REACH + 1  # so that the lane to the right is far enough ahead
# With this lag the slice before is complete as far below as a tap reaches, and done with the rows that
# this one overwrites in their shared rings of planes. So all tracks work in one small, cached window.
TRACK_LAG = REACH + 1
MAX_TRACKS = 8


class Wavefront(NamedTuple):
    rows: int
    cols: int
    width: int  # columns per lane, and steps per sweep
    lanes: int  # that own any columns
    sweeps: int  # lane l is in row `sweep - l`. The last sweeps only fill the row below the slice.
    pitch: int  # items from one sweep to the next
    origin: int  # of the first step in a plane
    plane: int  # items in a plane


def wavefront_of(rows: int, cols: int) -> Wavefront:
    width = max(MIN_WIDTH, ceil_div(cols, LANES))
    lanes = ceil_div(cols, width)
    sweeps = rows + lanes + REACH_BELOW
    pitch = (width + 2 * REACH) * LANES
    return Wavefront(
        rows, cols, width, lanes, sweeps, pitch, REACH * (pitch + LANES), (REACH + sweeps + REACH_BELOW) * pitch
    )


@step
def fill_top(front: Wavefront, planes: Array, plane: int, value: float) -> None:
    for at in range(plane, plane + REACH * front.pitch, LANES):
        store(planes, at, splat(value))


@step
def open_sweep(front: Wavefront, planes: Array, first: int) -> None:
    """Fill the left halo of the sweep that starts at `first`. Left of column 0 lies the sample above it."""
    above = first - front.pitch
    for back in range(1, REACH + 1):
        halo = from_previous_lane(load(planes, above + (front.width - back) * LANES), load(planes, above))
        store(planes, first - back * LANES, halo)


@step
def put(front: Wavefront, planes: Array, at: int, column: int, values: Floats) -> None:
    """Store a step's values. The first columns are also the right halo of the sweep before."""
    store(planes, at, values)
    if column < REACH:
        halo = at - front.pitch + front.width * LANES
        store(planes, halo, from_next_lane(values, load(planes, halo - LANES)))


@step
def stand_in(front: Wavefront, planes: Array, at: int, sweep: int, column: int, top: float, whole: bool) -> Floats:
    """What takes the place of a sample that is not coded. `whole` rounds it down to an integer."""
    west = load(planes, at - LANES)
    blend = (west + load(planes, at - front.pitch + LANES)) * 0.5
    beyond = iota(0) * front.width >= front.cols - column
    return where(iota(0) > sweep, top, where(beyond, west, floor(blend) if whole else blend))


@step
def _lanes_in_rows(front: Wavefront, sweep: int) -> range:
    return range(max(0, sweep - front.rows + 1), min(front.lanes, sweep + 1))


@step
def read_sweep(front: Wavefront, samples: Array, first: int, sweep: int, line: Array) -> None:
    """Fill `line` with the steps of a sweep. The slice starts at `first` in the flat `samples`."""
    for column in range(0, front.width, LANES):
        square = line[column * LANES :]
        for lane in _lanes_in_rows(front, sweep):
            at = first + (sweep - lane) * front.cols + lane * front.width + column
            fits = at + LANES <= len(samples)
            store(
                square,
                lane * LANES,
                load(samples, at) if fits else gather(samples, 0, minimum(iota(at), len(samples) - 1)),
            )
        transpose(square, 0)


@step
def write_square(front: Wavefront, samples: Array, first: int, sweep: int, column: int, square: Array) -> None:
    """Store each lane's 16 samples from `column` on, a row of `square`. `samples` must end in LANES spare items."""
    for lane in _lanes_in_rows(front, sweep):
        room = front.cols - lane * front.width - column
        at = first + (sweep - lane + 1) * front.cols - room
        if room >= LANES:  # what spills into the next lane's strip is overwritten in the next sweep
            store(samples, at, load(square, lane * LANES))
        elif room > 0:
            store(samples, at, where(iota(0) < room, load(square, lane * LANES), load(samples, at)))


@step
def _differ(valid: Array, index: int, other: int) -> bool:
    now, before, changes = valid[index], valid[other], 0
    for at in range(len(now)):
        changes |= now[at] ^ before[at]
    return changes != 0


@step
def mark_live(front: Wavefront, valid: Array, index: int, held: int, live: Array, line: Array) -> None:
    """Set `live`, a plane of bytes, for slice `index`. It now holds slice `held`, or none if that is negative.

    `valid` is (slices, samples), or empty if all samples are valid.
    """
    if held >= 0 and not (len(valid) and _differ(valid, index, held)):
        return
    for sweep in range(front.sweeps):
        if len(valid):
            read_sweep(front, valid[index], 0, sweep, line)
        in_rows = (iota(0) <= sweep) & (iota(front.rows) > sweep)
        for column in range(front.width):
            inside = in_rows & (iota(0) * front.width < front.cols - column)
            if len(valid):
                inside &= load(line, column * LANES) != 0
            store(live, front.origin + sweep * front.pitch + column * LANES, where(inside, 1, 0))


@step
def active_tracks(front: Wavefront, tracks: int, beat: int) -> tuple[int, int]:
    """The range of tracks that have a sweep in this beat. Track k is in sweep `beat - k * TRACK_LAG`."""
    return max(0, (beat - front.sweeps) // TRACK_LAG + 1), min(tracks, beat // TRACK_LAG + 1)


@step
def beat_count(front: Wavefront, tracks: int) -> int:
    return front.sweeps + (tracks - 1) * TRACK_LAG
