"""How the subbands of one run lie in memory.

A subband of a slice is flattened row by row with one zero after each row, then cut into groups of
16: one coefficient per lane. Zeros also lie between slices, so a neighbour needs no edge test.
"""

from typing import NamedTuple

import numpy as np

from volcodec.coders.pclut.contexts import LEVEL_CLASSES
from volcodec.common.arrays import Array, ceil_div, round_up, work_zeros
from volcodec.lanes import LANES
from volcodec.transform.wavelet import Subband

# A level with fewer coefficients per slice shares a run with the coarser ones, since a run costs
# about 48 bytes to end and 5 bytes per slice to describe.
MIN_RUN_COEFFICIENTS = 2048

BAND = np.dtype(
    [
        (name, np.int64)
        for name in (
            *("level_class", "orientation", "pitch", "groups"),
            *("start", "stride"),  # of a slice in `indices`, `known` and `deviations`
            *("group_start", "group_stride"),  # likewise in `tops` and `known_tops`
            "group_pitch",  # from a group to the one most nearly below it
            "inside_start",
        )
    ]
)


class Run(NamedTuple):
    """The subbands that share one run of words, for all slices of a block."""

    depth: int
    bands: Array  # of BAND
    inside: Array  # uint8: 1 at a coefficient, 0 at padding
    indices: Array  # int32: the quantization indices. Empty in the decoder.
    tops: Array  # uint8: how many bitplanes each group has. The decoder leaves them zero.
    known: Array  # int32: twice the middle of the interval that an index is known to lie in; 0 if insignificant
    known_tops: Array  # uint8: a group's top once it is awake, else 0
    deviations: Array  # float32; see `Surroundings`


def split_into_runs(subbands: list[Subband]) -> list[list[int]]:
    """The non-empty subbands of each run, by their position in `subbands`, coarsest first."""
    runs = [[0]]
    for first in range(1, len(subbands), 3):
        sizes = {index: subbands[index].rows * subbands[index].cols for index in range(first, first + 3)}
        if sum(sizes.values()) >= MIN_RUN_COEFFICIENTS:
            runs.append([])
        runs[-1] += [index for index, size in sizes.items() if size]
    return runs


def new_run(subbands: list[Subband], depth: int, decoding: bool) -> Run:
    rows = []
    end = group_end = inside_end = 0
    for subband in subbands:
        pitch = subband.cols + 1
        groups = ceil_div(subband.rows * pitch, LANES)
        group_pitch = max(1, (pitch + LANES // 2) // LANES)
        gap, group_gap = round_up(pitch + 1, LANES), group_pitch
        stride, group_stride = groups * LANES + gap, round_up(groups, LANES) + group_gap
        level_class = min(max(subband.level, 1), LEVEL_CLASSES) - 1
        placement = (end + gap, stride, group_end + group_gap, group_stride, group_pitch, inside_end)
        rows.append((level_class, subband.orientation, pitch, groups, *placement))
        end += gap + depth * stride
        group_end += group_gap + depth * group_stride
        inside_end += groups * LANES

    bands = np.array(rows, BAND)
    inside = np.zeros(inside_end, np.uint8)
    for band, subband in zip(bands, subbands, strict=True):
        flat = inside[band["inside_start"] :][: subband.rows * band["pitch"]]
        flat.reshape(subband.rows, -1)[:, :-1] = 1
    indices, known = work_zeros(0 if decoding else end, np.int32), work_zeros(end, np.int32)
    tops, known_tops = np.zeros((2, group_end), np.uint8)
    return Run(depth, bands, inside, indices, tops, known, known_tops, work_zeros(end, np.float32))


def band_view(flat: Array, band: np.void, subband: Subband, depth: int) -> Array:
    """The coefficients of one subband in `flat`, as (depth, rows, cols)."""
    slices = flat[band["start"] :][: depth * band["stride"]].reshape(depth, -1)
    return slices[:, : subband.rows * band["pitch"]].reshape(depth, subband.rows, -1)[:, :, :-1]
