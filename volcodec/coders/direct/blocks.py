"""A block's fields, and the calls to the kernels that make and use them."""

import math
from typing import Any

import numpy as np

from volcodec.arrays import Array, work_array
from volcodec.coders.direct import curves, decoder, packing
from volcodec.coders.direct.encoder import trace_block
from volcodec.coders.direct.model import new_memory
from volcodec.coders.direct.packing import Stacks, Trace
from volcodec.coders.direct.parameters import read_parameters, starting_row, write_parameters
from volcodec.coders.direct.plans import Plan, plan_for
from volcodec.coders.direct.raster import SPARE, raster_of
from volcodec.coders.direct.sampling import new_fit
from volcodec.coders.direct.structure import read_outline, structure_of, write_outline
from volcodec.coders.direct.tables import WEIGHT_TABLE, starting_weights
from volcodec.coders.direct.wavefront import MAX_TRACK_BITS, TRACK_LAG, Wavefront
from volcodec.coders.interface import UnitReader, UnitWriter
from volcodec.entropy.integers import read_integers, write_integers
from volcodec.entropy.rans import FIRST_STATE
from volcodec.lanes import LANES
from volcodec.samples.steps import Block, Extent, distinct_slices
from volcodec.wire import Reader, require

MIN_SAMPLES_FOR_CURVES = 1 << 16  # a smaller block would not win back the time and the bytes
SAMPLES_PER_STATE = 128  # each lane of each track costs a state. The tracks grow as the root of what this allows.


def _first_samples(block: Block) -> Array:
    """The first valid sample of each slice, or any value if it has none."""
    values, valid = block.values.reshape(len(block.values), -1), block.extent.valid
    if valid is None:
        return values[:, 0].astype(np.int64)
    places = distinct_slices(valid).reshape(-1, values.shape[1]).argmax(axis=1)
    firsts: Array = values[np.arange(len(values)), places].astype(np.int64).clip(block.extent.low, block.extent.high)
    return firsts


def _trace(block: Block, plan: Plan, starting_table: bytes) -> tuple[Wavefront, Array, Trace]:
    """Also gives the rows of parameters."""
    extent, outline, depth = block.extent, plan.outline, len(block.values)
    structure, front = structure_of(outline, extent)
    memory = new_memory(structure, front, extent.valid, 1, is_encoder=True)
    fit = new_fit(structure, front, plan, starting_weights(outline.taps, starting_table))
    parameters = starting_row(outline)[None].repeat(depth, axis=0)
    shape = depth, front.sweeps * front.width * LANES
    trace = Trace(work_array(shape, np.uint16), work_array(shape, np.int32))
    raster, starts = raster_of(block.values, structure.wide), _first_samples(block) - structure.centre
    typical = math.sqrt(extent.high - extent.low) / 8
    rows = trace_block(structure, front, memory, fit, raster, starts, typical, parameters, trace)
    return front, parameters[:rows], trace


def _most_track_bits(front: Wavefront) -> int:
    """The tracks must all have started when the first one ends its slice."""
    return min(MAX_TRACK_BITS, max(1, front.sweeps // TRACK_LAG).bit_length() - 1)


def _first_states(track_bits: int) -> Array:
    return np.full((1 << track_bits, LANES), FIRST_STATE, np.int32)


def encode(block: Block, unit: UnitWriter) -> None:
    head, size = unit.head, block.values.size
    plan = plan_for(*block.extent.shape, unit.options.effort, unit.spectral)
    starting_table = b"" if unit.spectral else unit.tables.for_encoder(WEIGHT_TABLE).tobytes()
    front, parameters, trace = _trace(block, plan, starting_table)
    write_outline(head, plan.outline)
    write_parameters(head, plan.outline, parameters)
    fitted = curves.write_curves(head, curves.fit_codes(trace) if size >= MIN_SAMPLES_FOR_CURVES else None)

    tracks = min(len(block.values), math.isqrt(size // (SAMPLES_PER_STATE * front.lanes)))
    track_bits = min(_most_track_bits(front), max(tracks, 1).bit_length() - 1)
    states = _first_states(track_bits)
    stacks = Stacks(track_bits, states, work_array(2 * size + LANES, np.uint16), work_array(size + LANES, np.int32))
    scratch = np.empty(len(states), np.int64), work_array(len(states) * packing.PASSED, np.int32)
    first_word, first_escape = packing.pack_trace(front, trace, fitted, stacks, *scratch)
    words, escapes = stacks.words[first_word:], stacks.escapes[first_escape:]
    head.uint(track_bits, len(words), len(escapes))
    head.array(states[:, : front.lanes])
    head.array(words)
    write_integers(head, escapes)


def _read_stacks(head: Reader, front: Wavefront, size: int) -> Stacks:
    track_bits, word_count, escape_count = head.uint(_most_track_bits(front)), head.uint(), head.uint(size)
    states = _first_states(track_bits)
    states[:, : front.lanes] = np.frombuffer(head.raw(4 * len(states) * front.lanes), "<i4").reshape(len(states), -1)
    stored = np.frombuffer(head.raw(2 * word_count), "<u2")
    words, escapes = work_array(word_count + LANES, np.uint16), np.zeros(escape_count + LANES, np.int32)
    words[:word_count], words[word_count:], escapes[:escape_count] = stored, 0, read_integers(head, escape_count)
    return Stacks(track_bits, states, words, escapes)


def decode(extent: Extent, dtype: np.dtype[Any], unit: UnitReader) -> Array:
    head, depth, size = unit.head, extent.shape[0], math.prod(extent.shape)
    outline = read_outline(head, extent)
    structure, front = structure_of(outline, extent)
    parameters, fitted = read_parameters(head, outline, depth), curves.read_curves(head)
    stacks = _read_stacks(head, front, size)
    tracks = len(stacks.states)
    memory, active = new_memory(structure, front, extent.valid, tracks, is_encoder=False), np.empty(tracks, np.int64)
    is_short = not structure.wide and dtype.itemsize <= 2
    if not structure.wide and not is_short:  # then 16 bits hold only each sample's place in the span
        structure = structure._replace(centre=-structure.low)
    samples = work_array(size + SPARE, np.int32 if structure.wide else np.uint16)
    taken = decoder.decode_block(structure, front, memory, parameters, fitted, stacks, depth, active, samples)
    is_used_up = taken == (len(stacks.words) - LANES, len(stacks.escapes) - LANES)
    require(is_used_up and (stacks.states == FIRST_STATE).all(), "the samples do not end where they should")
    values = samples[:size].reshape(extent.shape)
    if is_short or structure.wide:
        return values.view(dtype) if dtype.itemsize == 2 and is_short else values
    return np.add(values, np.int32(extent.low), out=work_array(extent.shape, np.int32))


def relative_slice_costs(block: Block, spectral: bool) -> Array:
    """Roughly in proportion to the bits that each slice takes, which a stream does not record."""
    scales = _trace(block, plan_for(*block.extent.shape, 1, spectral), b"")[2].scales
    return np.array([np.log2(1 + 5 * (each.astype(np.int32) << 16).view(np.float32)).sum() + 1 for each in scales])
