"""What holds for a whole block: its taps, how they pair up, and how samples are sorted into sets."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from volcodec.arrays import Array
from volcodec.coders.direct.pairs import HALF_BITS, Wide
from volcodec.coders.direct.wavefront import REACH, REACH_BELOW, Wavefront, wavefront_of
from volcodec.lanes import LANES
from volcodec.samples.steps import Extent
from volcodec.wire import Reader, Writer, require

Tap = tuple[int, int, int]  # slices back, rows down, columns right

WEST: Tap = (0, 0, -1)
MAX_TAPS = 96
MAX_SLICES_BACK = 63
MAX_BINS = 4, 3, 2  # of activity, level and direction
SHARE_BITS = 4  # the shares of a running error are in sixteenths
_WINDOW_COLS = 2 * REACH + 1
_WINDOW = (REACH + 1 + REACH_BELOW) * _WINDOW_COLS

# The columns of `Structure.taps` and of `Structure.pairs`
TAP_BACK, TAP_DOWN, TAP_ANCHOR, TAP_PAIR, TAP_SHIFT = range(5)
PAIR_BACK, PAIR_OFFSET, PAIR_LOW_TAP, PAIR_HIGH_TAP = range(4)


class Outline(NamedTuple):
    """The structure as the stream holds it."""

    taps: tuple[Tap, ...]  # sorted by slices back. The first of each slice takes the weights of those above the top.
    bins: tuple[int, int, int]  # of activity, level and direction: their product is the number of sets
    shares: tuple[int, int]  # of the running errors beside a sample and of that in the slice before, in its own


class Structure(NamedTuple):
    taps: Array  # int64. A tap's anchor is the first tap of its slice, and its shift brings it to its pair's high half.
    pairs: Array  # int64. A half without a tap names the one after the last, whose weight is 0.
    tap_count: int
    near_pairs: int  # so many come first, and need samples of the current sweep
    activity_bins: int
    level_bins: int
    direction_bins: int
    sets: int
    top_rows: int  # those in which some tap lies above the slice. Each has a set of its own, after the others.
    beside_share: int
    prior_share: int
    low: int  # of the samples, once `centre` is subtracted
    high: int
    centre: int
    wide: Wide


def _top_rows(taps: tuple[Tap, ...]) -> int:
    return -min(down for _, down, _ in taps)


def _paired(taps: tuple[Tap, ...], wide: Wide) -> dict[Tap, tuple[int, int]]:
    """The numbers of the low and the high tap at each pair's place, the near pairs first."""
    left, pairs = {tap: number for number, tap in enumerate(taps)}, {}
    for back, down, right in sorted(taps, reverse=True):
        if (back, down, right) in left:
            low = len(taps) if wide else left.pop((back, down, right - 1), len(taps))
            pairs[back, down, right] = low, left.pop((back, down, right))
    return dict(sorted(pairs.items(), key=lambda pair: (not _is_near(pair[0]), pair[0])))


def _is_near(place: Tap) -> bool:
    return place[0] == 0 and place[1:] > (-1, 0)


@functools.lru_cache(maxsize=64)
def _layout(taps: tuple[Tap, ...], wide: Wide, rows: int, cols: int) -> tuple[Wavefront, Array, Array, int, int]:
    pairs = _paired(taps, wide)
    _, downs, rights = zip(*pairs, strict=True)
    front = wavefront_of(rows, cols, -min(rights), max(1, *rights), max(1, *downs))
    backs = [back for back, _, _ in taps]
    tap_rows = np.array([(back, down, backs.index(back), 0, 0) for back, down, _ in (*taps, WEST)], np.int64)
    for number, (low, high) in enumerate(pairs.values()):
        tap_rows[low, TAP_PAIR:], tap_rows[high, TAP_PAIR:] = (number, HALF_BITS), (number, 0)
    pair_rows = [(back, down * front.pitch + right * LANES, *halves) for (back, down, right), halves in pairs.items()]
    return front, tap_rows[:-1], np.array(pair_rows, np.int64), len(taps), sum(map(_is_near, pairs))


def structure_of(outline: Outline, extent: Extent) -> tuple[Structure, Wavefront]:
    wide: Wide = True if (extent.high - extent.low) >> HALF_BITS else None
    front, *layout = _layout(outline.taps, wide, *extent.shape[1:])
    centre, sets = (extent.low + extent.high + 1) // 2, (*outline.bins, math.prod(outline.bins))
    limits = extent.low - centre, extent.high - centre, centre
    return Structure(*layout, *sets, _top_rows(outline.taps), *outline.shares, *limits, wide), front  # type: ignore[arg-type]


@functools.lru_cache(maxsize=64)
def _outline_bytes(outline: Outline) -> bytes:
    """One byte for each tap but the first: how many slices further back it lies, and where in the window."""
    fields = Writer()
    fields.uint(*outline.bins, *outline.shares)
    for last, (back, down, right) in itertools.pairwise(outline.taps):
        fields.raw(bytes([(back - last[0]) * _WINDOW + (down + REACH) * _WINDOW_COLS + right + REACH]))
    return bytes(fields.data)


def write_outline(head: Writer, outline: Outline) -> None:
    head.blob(_outline_bytes(outline))


@functools.lru_cache(maxsize=64)
def _outline_of(data: bytes) -> Outline:
    fields, taps = Reader(data), [WEST]
    activity, level, direction = map(fields.uint, MAX_BINS)
    beside_share = fields.uint(1 << SHARE_BITS)
    shares = beside_share, fields.uint((1 << SHARE_BITS) - beside_share)
    for code in fields.raw(fields.remaining):
        back, (row, col) = taps[-1][0] + code // _WINDOW, divmod(code % _WINDOW, _WINDOW_COLS)
        require(back <= MAX_SLICES_BACK and (back or (row, col) < (REACH, REACH)), "a tap is out of reach")
        require(back == taps[-1][0] or row >= REACH, "a slice's first tap lies above the sample")
        taps.append((back, row - REACH, col - REACH))
    require(len(set(taps)) == len(taps) <= MAX_TAPS, "there are too many taps")
    require(0 < activity * level * direction <= LANES - _top_rows(tuple(taps)), "the number of sets is out of range")
    return Outline(tuple(taps), (activity, level, direction), shares)


def read_outline(head: Reader, extent: Extent) -> Outline:
    outline = _outline_of(bytes(head.raw(head.uint(2 * MAX_TAPS))))
    require(outline.taps[-1][0] < extent.shape[0], "a tap lies before the block")
    return outline
