"""Lossless indices: the 5/3 wavelet, and perhaps a reversible transform along depth."""

import numpy as np

from volcodec.arrays import Array, work_copy
from volcodec.coders.interface import UnitReader
from volcodec.coders.subbands.centring import centred, uncentred
from volcodec.coders.subbands.indices import (
    Geometry,
    IndexDecoder,
    Indices,
    default_levels,
    needed_subbands,
    octaves_of,
    stretched,
)
from volcodec.options import Options
from volcodec.samples.steps import Block, Extent
from volcodec.transform import depth, wavelet
from volcodec.transform.depth import DEPTH_TRANSFORMS
from volcodec.transform.wavelet import MAX_LEVELS, WAVELETS
from volcodec.wire import Writer

REVERSIBLE = WAVELETS["5/3"]


def _geometry(extent: Extent, levels: int, kind: str, layered: bool) -> Geometry:
    slices, rows, cols = extent.shape
    gains = np.outer(wavelet.subband_gains("5/3", rows, cols, levels), depth.gains(kind, slices, "5/3"))
    return Geometry(wavelet.subbands(rows, cols, levels), slices, True, layered, octaves_of(gains))


def write_transform(block: Block, options: Options, head: Writer) -> Indices:
    _, rows, cols = block.extent.shape
    levels, kind = default_levels(rows, cols) if options.levels is None else options.levels, options.depth or "none"
    head.uint(levels, DEPTH_TRANSFORMS.index(kind), options.progressive)
    bands = [depth.forward(band, kind, REVERSIBLE) for band in wavelet.forward(centred(block), levels, REVERSIBLE)]
    return Indices(_geometry(block.extent, levels, kind, options.progressive), bands, block.octave)


def read_block(extent: Extent, unit: UnitReader, decode_indices: IndexDecoder) -> Array:
    head, (_, rows, cols) = unit.head, extent.shape
    levels, kind = head.uint(MAX_LEVELS), DEPTH_TRANSFORMS[head.uint(DEPTH_TRANSFORMS.index("wavelet"))]
    geometry, bands = _geometry(extent, levels, kind, bool(head.uint(1))), []
    for known in decode_indices(geometry, needed_subbands(levels, unit.reduce), unit):
        band = work_copy(known, np.float32)
        band *= 0.5
        bands.append(depth.inverse(band, kind, REVERSIBLE))
    return uncentred(stretched(wavelet.inverse(bands, REVERSIBLE), rows, cols, min(unit.reduce, levels)), extent)
