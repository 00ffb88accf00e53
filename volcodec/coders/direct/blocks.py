"""A block's fields, and the calls to the kernels that make and use them."""

import functools
import itertools
import math
from typing import Any

import numpy as np

from volcodec.arrays import Array, work_array, work_zeros
from volcodec.coders.direct.decoder import PASSED, Outlet, decode_block
from volcodec.coders.direct.encoder import Guesses, trace_block
from volcodec.coders.direct.model import (
    MAX_BINS,
    MAX_SETS,
    MAX_SLICES_BACK,
    MAX_TAPS,
    Structure,
    new_planes,
    new_structure,
)
from volcodec.coders.direct.parameters import new_parameters
from volcodec.coders.direct.plans import STARTING_TAPS, Plan, Tap, plan_for
from volcodec.coders.direct.residuals import RESIDUAL_SHIFT, Words, count_tokens, push_residuals
from volcodec.coders.direct.sampling import new_fit
from volcodec.coders.direct.tables import (
    STARTING_WEIGHT_ONE,
    TOKEN_TABLE,
    TOKEN_TABLE_SIZE,
    WEIGHT_TABLE,
    coding_tables,
)
from volcodec.coders.direct.wavefront import MAX_TRACKS, REACH, REACH_BELOW, Wavefront, wavefront_of
from volcodec.coders.interface import Counts, UnitReader, UnitWriter
from volcodec.entropy.adaptive import decoder_buffer, run_encoder
from volcodec.entropy.integers import read_integers, write_integers
from volcodec.entropy.rans import FIRST_STATE
from volcodec.lanes import LANES
from volcodec.samples.steps import Block, Extent, Samples, spread_positions
from volcodec.wire import Reader, require

COUNTED_STEPS = 512  # enough to tell which profile's table suits a block
MIN_CLIPPED_SHARE = 0.004  # with fewer samples at the limits, checking for them costs more time than it is worth
_OUTLET_DTYPES = np.dtype(np.int32), np.dtype(np.uint16), np.dtype(np.uint8)
MIN_SAMPLES_FOR_OWN_TABLE = 1 << 19  # a smaller block would not win back the time and the bytes
STRIDE_FOR_OWN_TABLE = 11
GRAM_SAMPLES = 1 << 14
WINDOW_COLS = 2 * REACH + 1
WINDOW = (REACH + 1 + REACH_BELOW) * WINDOW_COLS


def _valid_bytes(extent: Extent) -> Array:
    if extent.valid is None:
        return np.empty((0, 0), np.uint8)
    return extent.valid.reshape(extent.shape[0], -1).view(np.uint8)


@functools.lru_cache(maxsize=64)
def _tap_bytes(taps: tuple[Tap, ...]) -> bytes:
    """One byte for each tap but the first: how many slices further back it lies, and where in the window."""
    steps = ((tap[0] - last[0], tap) for last, tap in itertools.pairwise(taps))
    return bytes(further * WINDOW + (down + REACH) * WINDOW_COLS + right + REACH for further, (_, down, right) in steps)


@functools.lru_cache(maxsize=64)
def _taps_of(data: bytes) -> tuple[Tap, ...]:
    taps = [(0, 0, -1)]
    for code in data:
        back, (row, col) = taps[-1][0] + code // WINDOW, divmod(code % WINDOW, WINDOW_COLS)
        require(back <= MAX_SLICES_BACK and (back or (row, col) < (REACH, REACH)), "a tap is out of reach")
        taps.append((back, row - REACH, col - REACH))
    return tuple(taps)


@functools.lru_cache(maxsize=64)
def _starting_weights(taps: tuple[Tap, ...], table: bytes) -> Array:
    """By weight index. They are for spatial plans: spectral weights differ from band to band."""
    known = dict(zip(STARTING_TAPS[1:], np.frombuffer(table, "<i2") / STARTING_WEIGHT_ONE, strict=False))
    return np.array([0.0, *(known.get(tap, 0.0) for tap in taps)])


def _is_clipped(block: Block) -> bool:
    surveyed = Samples(block.values, block.extent.valid).surveyed()
    at_limits = np.count_nonzero(surveyed == block.extent.low) + np.count_nonzero(surveyed == block.extent.high)
    return bool(at_limits > MIN_CLIPPED_SHARE * len(surveyed))


def _trace(block: Block, plan: Plan, clips: bool, starting_table: bytes) -> tuple[bytes, Array]:
    """The coded parameters, and the trace of the residuals."""
    extent = block.extent
    depth, rows, cols = extent.shape
    front = wavefront_of(rows, cols)
    structure = new_structure(plan.taps, plan.bins, plan.history_decay, plan.uses_prior_errors, clips, extent)
    fit = new_fit(structure, front, plan, _starting_weights(plan.taps, starting_table))
    guesses = Guesses(work_array(front.plane, np.float32), work_zeros(front.plane, np.uint8))
    trace = work_array((depth, front.sweeps * front.width * LANES), np.int32)

    def run(side: Array) -> int:
        planes, parameters, samples = (
            new_planes(structure, front, 1, 2),
            new_parameters(structure),
            block.values.reshape(-1),
        )
        return trace_block(
            structure, front, planes, parameters, fit, guesses, _valid_bytes(extent), samples, side, trace
        )

    return run_encoder(run, depth * math.prod(plan.bins) * 4 * (len(plan.taps) + 12)), trace


def _count_tokens(trace: Array, stride: int) -> Array:
    counts = np.zeros(TOKEN_TABLE_SIZE + 1, np.int64)
    count_tokens(trace.reshape(-1), stride, counts, np.empty(LANES, np.int32))
    return counts


def _starting_gram(block: Block) -> Array:
    """Of the starting taps' differences from the west sample, scaled by local activity, in exact integers."""
    _depth, rows, cols = block.extent.shape
    offsets = np.array([-back * rows * cols + down * cols + right for back, down, right in (*STARTING_TAPS, (0, 0, 0))])
    positions = spread_positions(block.values.size, GRAM_SAMPLES)
    around = positions[positions + offsets.min() >= 0, None] + offsets
    around = around[around.max(axis=1) < block.values.size]
    if block.extent.valid is not None:
        around = around[block.extent.valid.reshape(-1)[around].all(axis=1)]
    values = block.values.reshape(-1)[around].astype(np.int64)
    differences = values[:, 1:] - values[:, :1]
    scaled = (differences << 10) // (np.abs(differences).sum(axis=1, keepdims=True) + len(offsets))
    gram: Array = scaled.T @ scaled
    return gram.ravel()


def count(block: Block, spectral: bool) -> Counts:
    depth, rows, cols = block.extent.shape
    _, trace = _trace(block, plan_for(depth, rows * cols, 2, spectral), _is_clipped(block), b"")
    return {TOKEN_TABLE: _count_tokens(trace, 1), WEIGHT_TABLE: _starting_gram(block)}


def _first_states(tracks: int) -> Array:
    states = work_array((tracks, LANES), np.int32)
    states.fill(FIRST_STATE)
    return states


def encode(block: Block, unit: UnitWriter) -> None:
    head, (depth, rows, cols) = unit.head, block.extent.shape
    plan = plan_for(depth, rows * cols, unit.options.effort, unit.spectral)
    clips = _is_clipped(block)
    side, trace = _trace(block, plan, clips, b"" if unit.spectral else unit.tables.for_encoder(WEIGHT_TABLE).tobytes())
    head.blob(_tap_bytes(plan.taps))
    head.uint(*plan.bins, plan.history_decay, plan.uses_prior_errors, clips)
    head.blob(side)

    may_fit = trace.size >= MIN_SAMPLES_FOR_OWN_TABLE and unit.options.effort > 1
    stride = STRIDE_FOR_OWN_TABLE if may_fit else trace.size // (COUNTED_STEPS * LANES) | 1
    (table,) = unit.tables.choose(
        head, {TOKEN_TABLE: _count_tokens(trace, stride) * stride}, stride if may_fit else None
    )
    front, samples = wavefront_of(rows, cols), block.values.size
    states = _first_states(plan.tracks)
    words = Words(states.reshape(-1), work_array(2 * samples + LANES, np.uint16), work_array(samples + LANES, np.int32))
    scratch = work_array(2 * plan.tracks * LANES, np.int32)
    word_count, escape_count = push_residuals(front, clips, trace, coding_tables(table.tobytes()), words, scratch)
    head.uint(escape_count)
    write_integers(head, words.escapes[:escape_count][::-1])
    head.uint(plan.tracks)
    head.array(states[:, : front.lanes])
    head.uint(word_count)
    head.array(words.words[:word_count][::-1])


def _read_structure(head: Reader, extent: Extent) -> Structure:
    taps = _taps_of(bytes(head.raw(head.uint(MAX_TAPS - 1))))
    bins = head.uint(MAX_BINS), head.uint(MAX_BINS), head.uint(2)
    require(0 < math.prod(bins) <= MAX_SETS and taps[-1][0] < extent.shape[0], "the model's structure is invalid")
    return new_structure(taps, bins, head.uint(15), bool(head.uint(1)), bool(head.uint(1)), extent)


def _read_words(head: Reader, front: Wavefront, samples: int) -> Words:
    escapes = np.concatenate([read_integers(head, head.uint(samples)), np.zeros(LANES, np.int32)])
    states = _first_states(head.uint(MAX_TRACKS))
    require(len(states), "a block has no tracks")
    states[:, : front.lanes] = head.array(len(states) * front.lanes, np.int32).reshape(len(states), -1)
    stored = np.frombuffer(head.raw(2 * head.uint()), "<u2")
    words = work_array(len(stored) + LANES, np.uint16)
    words[:-LANES], words[-LANES:] = stored, 0
    return Words(states.reshape(-1), words, escapes)


def decode(extent: Extent, dtype: np.dtype[Any], unit: UnitReader) -> Array:
    head, (_, rows, cols) = unit.head, extent.shape
    front, structure, side = wavefront_of(rows, cols), _read_structure(head, extent), decoder_buffer(head.blob())
    (table,) = unit.tables.find(head, {TOKEN_TABLE: TOKEN_TABLE_SIZE})
    size = math.prod(extent.shape)
    words, samples = _read_words(head, front, size), work_array(size + LANES, dtype if dtype.itemsize < 4 else np.int32)
    outlet = Outlet(
        *(samples[: len(samples) * (kind.itemsize == samples.itemsize)].view(kind) for kind in _OUTLET_DTYPES)
    )
    tracks = len(words.states) // LANES
    planes, parameters, tables = (
        new_planes(structure, front, tracks, 1 + structure.uses_prior_errors),
        new_parameters(structure),
        coding_tables(table.tobytes()),
    )
    passed = work_array(tracks * PASSED, np.float32), work_array(tracks * PASSED, np.int32)
    taken = decode_block(
        structure, front, planes, parameters, side, tables, words, _valid_bytes(extent), *passed, outlet
    )
    is_exact = taken == (len(words.words) - LANES, len(words.escapes) - LANES) and (words.states == FIRST_STATE).all()
    require(is_exact, "the residuals do not end where they should")
    return samples[:size].reshape(extent.shape)


def relative_slice_costs(block: Block, spectral: bool) -> Array:
    """Roughly in proportion to the bits that each slice takes, which a stream does not record."""
    depth, rows, cols = block.extent.shape
    residuals = _trace(block, plan_for(depth, rows * cols, 1, spectral), False, b"")[1] >> RESIDUAL_SHIFT
    return np.array([(np.log2(1.0 + np.abs(each)) + 1.7 * (each != 0)).sum() + 1 for each in residuals])
