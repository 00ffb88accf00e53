"""The order in which a slice is coded, and the layout in memory that goes with it.

Each lane owns a strip of `width` columns, and runs one row behind the lane to its left:

        lane 0   lane 1   lane 2
       ........ ........ ...x             . done
       ........ ...x                      x coded together, in one step
       ...x

So every sample has its whole raster neighbourhood decoded, as in a sequential coder. A *plane* stores
one vector per step, sweep after sweep, with REACH vectors of halo on each side of a sweep that repeat
the neighbouring lanes' columns. Any neighbour of all 16 samples is then one aligned load.
"""

from typing import NamedTuple

from volcodec.arrays import Array, ceil_div
from volcodec.lanes import (
    LANES,
    Floats,
    Ints,
    Mask,
    floor,
    from_next_lane,
    from_previous_lane,
    gather,
    iota,
    load,
    maximum,
    minimum,
    splat,
    step,
    store,
    where,
)

REACH = 3  # how far a tap may lie to the left, to the right and above
REACH_BELOW = 1  # and below, in an earlier slice
MIN_WIDTH = REACH + 1  # so that the lane to the right is far enough ahead


class Wavefront(NamedTuple):
    rows: int
    cols: int
    width: int  # columns per lane, and steps per sweep
    sweeps: int  # lane l is in row `sweep - l`. The last sweeps only fill the row below the slice.
    pitch: int  # items from one sweep to the next
    origin: int  # of the first step in a plane
    plane: int  # items in a plane


def wavefront_of(rows: int, cols: int) -> Wavefront:
    width = max(MIN_WIDTH, ceil_div(cols, LANES))
    sweeps = rows + ceil_div(cols, width) + REACH_BELOW
    pitch = (width + 2 * REACH) * LANES
    return Wavefront(rows, cols, width, sweeps, pitch, REACH * (pitch + LANES), (REACH + sweeps + REACH_BELOW) * pitch)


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
def source_index(front: Wavefront, sweep: int) -> Ints:
    """Where each lane's first sample of a sweep lies in the slice, if it is inside."""
    return minimum(maximum(sweep - iota(0), 0), front.rows - 1) * front.cols + iota(0) * front.width


@step
def mark_live(front: Wavefront, valid: Array, index: int, live: Array) -> None:
    """Set `live`, a plane of bytes, for slice `index`. `valid` is (slices, samples), or empty if all are valid."""
    size = front.rows * front.cols
    if index and not (len(valid) and _changes(valid, index, size)):
        return
    for sweep in range(front.sweeps):
        in_rows, first = (iota(0) <= sweep) & (iota(front.rows) > sweep), source_index(front, sweep)
        for column in range(front.width):
            inside = in_rows & (iota(0) * front.width < front.cols - column)
            if len(valid):
                inside &= gather(valid, index * size, minimum(first + column, size - 1)) != 0
            store(live, front.origin + sweep * front.pitch + column * LANES, where(inside, 1, 0))


@step
def _changes(valid: Array, index: int, size: int) -> bool:
    now, before, changes = valid[index], valid[index - 1], 0
    for at in range(size):
        changes |= now[at] ^ before[at]
    return changes != 0


@step
def is_live(live: Array, at: int) -> Mask:
    return load(live, at) != 0
