"""Encodes and decodes a block: the wavelet, then one run of words per resolution."""

from typing import Any

import numpy as np

from volcodec.arrays import Array, work_array
from volcodec.coders.centring import centred, uncentred
from volcodec.coders.interface import Counts, Part, UnitReader, UnitWriter
from volcodec.coders.pclut.contexts import JOINT, KEY_TABLE_SIZE, MODELS, PRIOR, STATIONARY
from volcodec.coders.pclut.layout import band_view, new_run, passes_by_slice, split_into_runs
from volcodec.coders.pclut.priors import model_of, read_priors, write_priors
from volcodec.coders.pclut.runs import count_run, decode_run, encode_run, fill_run
from volcodec.coders.pclut.tables import joined_probabilities, table_name, table_sizes
from volcodec.samples.steps import Block, Extent
from volcodec.transform import wavelet
from volcodec.transform.wavelet import MAX_LEVELS, WAVELETS, Subband
from volcodec.wire import require

MAX_PLANES = 28
SAMPLED_SLICES = 3
SAMPLED_SHARE = 64  # about this many times fewer coefficients than the block has choose its tables


def _default_levels(rows: int, cols: int) -> int:
    """As many as leave an LL subband of about 32 coefficients."""
    return min(MAX_LEVELS, max(0, ((rows * cols).bit_length() - 5) // 2))


def _analyse(block: Block, levels: int) -> tuple[list[Subband], list[Array]]:
    _, rows, cols = block.extent.shape
    subbands = wavelet.subbands(rows, cols, levels)
    return subbands, wavelet.forward(centred(block), levels, WAVELETS["5/3"])


def _count_symbols(subbands: list[Subband], indices: list[Array], kind: int) -> dict[str, Array]:
    sizes = table_sizes(kind)
    counts = np.zeros((sum(sizes.values()), 2), np.int64)
    for members in split_into_runs(subbands):
        filled = fill_run([subbands[at] for at in members], [indices[at] for at in members], kind, True)
        counts += count_run(filled, passes_by_slice(filled.run, filled.plane_counts), len(counts))
    return dict(zip(sizes, (counts[:KEY_TABLE_SIZE], counts[KEY_TABLE_SIZE:]), strict=False))


def _estimate_counts(subbands: list[Subband], indices: list[Array], kind: int) -> Counts:
    """From the middle rows of the middle slices of each subband."""
    depth = len(indices[0])
    first, slices = max(0, depth - SAMPLED_SLICES) // 2, min(depth, SAMPLED_SLICES)
    row_share = min(1.0, depth / (SAMPLED_SLICES * SAMPLED_SHARE))
    sampled = []
    for subband, values in zip(subbands, indices, strict=True):
        rows = min(subband.rows, max(4, int(subband.rows * row_share)))
        sampled.append(values[first : first + slices, (subband.rows - rows) // 2 :][:, :rows])
    shapes = [subband._replace(rows=part.shape[1]) for subband, part in zip(subbands, sampled, strict=True)]
    per_slice = sum(values[0].size for values in indices) / sum(values[0].size for values in sampled)
    weights = (depth / slices,) if kind == STATIONARY else (1, (depth - 1) / (slices - 1))
    counts = _count_symbols(shapes, sampled, kind)
    return {name: counts[name] * (per_slice * weight) for name, weight in zip(counts, weights, strict=True)}


def count(block: Block, spectral: bool) -> Counts:
    """Every slice counts for the stationary table, and all but the key slice for the other two."""
    subbands, indices = _analyse(block, _default_levels(*block.extent.shape[1:]))
    kinds = (STATIONARY, PRIOR, JOINT)
    return {table_name(kind): _count_symbols(subbands, indices, kind)[table_name(kind)] for kind in kinds}


def encode(block: Block, unit: UnitWriter) -> None:
    depth, rows, cols = block.extent.shape
    levels = _default_levels(rows, cols) if unit.options.levels is None else unit.options.levels
    kind = MODELS.index(unit.options.model or "joint") if depth > 1 else STATIONARY
    unit.head.uint(levels, kind)
    subbands, indices = _analyse(block, levels)

    tables = unit.tables.choose(unit.head, _estimate_counts(subbands, indices, kind))
    probabilities = joined_probabilities(tables)
    for members in split_into_runs(subbands):
        filled = fill_run([subbands[at] for at in members], [indices[at] for at in members], kind, True)
        unit.head.uint(*filled.plane_counts)
        if filled.priors is not None:
            write_priors(unit.head, filled.priors)
        words, _ = encode_run(filled, passes_by_slice(filled.run, filled.plane_counts), probabilities)
        unit.parts.append(Part(words.astype("<u2", copy=False).tobytes()))


def decode(extent: Extent, dtype: np.dtype[Any], unit: UnitReader) -> Array:
    depth, rows, cols = extent.shape
    levels, kind = unit.head.uint(MAX_LEVELS), unit.head.uint(len(MODELS) - 1)
    probabilities = joined_probabilities(unit.tables.find(unit.head, table_sizes(kind)))
    subbands = wavelet.subbands(rows, cols, levels)
    bands = [work_array((depth, subband.rows, subband.cols), np.float32) for subband in subbands]
    for members in split_into_runs(subbands):
        run = new_run([subbands[at] for at in members], depth, decoding=True)
        passes = passes_by_slice(run, [unit.head.uint(MAX_PLANES) for _ in members])
        model = model_of(kind, depth, read_priors(unit.head, depth) if kind == JOINT else None, True)
        (data,) = unit.fetch(unit.claim_parts(1), 1)
        words = np.frombuffer(data, "<u2", len(data) // 2)
        require(decode_run(run, model, passes, probabilities, words), "a run of words has the wrong length")
        for band, at in zip(run.bands, members, strict=True):
            bands[at][...] = band_view(run.known, band, subbands[at], depth)
            bands[at] *= 0.5

    return uncentred(wavelet.inverse(bands, WAVELETS["5/3"]), extent)
