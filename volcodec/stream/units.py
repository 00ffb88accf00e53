"""One unit's way from samples to parts and back: the sample mapping, then the coder."""

import functools
from typing import Any, NamedTuple, cast

import numpy as np

from volcodec.arrays import Array, Shape
from volcodec.coders import WAVELET_CODER_NAMES, coder_named
from volcodec.coders.interface import LAST_LAYER, Part, UnitReader, UnitWriter
from volcodec.coders.subbands.indices import WaveletCoder
from volcodec.errors import CorruptStreamError
from volcodec.options import Options
from volcodec.profiles.choice import Chooser, Finder
from volcodec.samples.mapping import Mapper, raw_samples
from volcodec.samples.steps import Extent
from volcodec.samples.unmapping import read_samples
from volcodec.stream.container import Container
from volcodec.stream.cutting import Entries, fetch_cut
from volcodec.wire import Bytes, Reader, require


def encode_unit(stack: Array, options: Options, spectral: bool, tables: Chooser) -> list[Part]:
    unit, coder = UnitWriter(options, spectral, tables), coder_named(options.coder)
    mapper = Mapper(unit.head, coder.SAMPLE_BITS, coder.HOLES_ARE_FREE, options.max_error or 0, options.nodata)
    if options.coder in WAVELET_CODER_NAMES:
        mapper = mapper._replace(add_refinement=lambda data: unit.parts.append(Part(data, LAST_LAYER)))
    for block in mapper.blocks(stack):
        coder.encode(block, unit)
    parts = [Part(unit.head.data), *unit.parts]
    if sum(len(part.data) for part in parts) > stack.nbytes and not options.progressive:
        return [Part(raw_samples(stack))]
    return parts


class Quality(NamedTuple):
    """How much of a stream to decode."""

    reduce: int = 0
    cut: Entries | None = None


class _Blocks(NamedTuple):
    coder: str
    unit: UnitReader

    @property
    def sample_bits(self) -> int:
        return coder_named(self.coder).SAMPLE_BITS

    def exact(self, extent: Extent, dtype: np.dtype[Any]) -> Array:
        return coder_named(self.coder).decode(extent, dtype, self.unit)

    def approximate(self, shape: Shape) -> Array:
        require(self.coder in WAVELET_CODER_NAMES, "the coder has no lossy blocks")
        return cast(WaveletCoder, coder_named(self.coder)).decode_approximate(shape, self.unit)

    def refinement(self) -> Bytes | None:
        number = self.unit.claim_parts(1)
        return None if self.unit.reduce else self.unit.fetch(number, 1)[0] or None


def decode_unit(container: Container, number: int, quality: Quality) -> Array:
    """The unit's samples along the array's own axes, in native byte order."""
    header, box = container.header, container.header.grid.box(number)
    try:
        fetch = functools.partial(fetch_cut, container, quality.cut or container.entries, number)
        unit = UnitReader(Reader(fetch(0, 1)[0]), Finder(header.tables), fetch, quality.reduce)
        stack = read_samples(
            unit.head, header.grid.stack_shape(box), header.dtype.newbyteorder("="), _Blocks(header.coder, unit)
        )
        unit.head.finish()
        require(unit.next_part == len(container.entries[number]), "a unit has the wrong number of parts")
    except CorruptStreamError as error:
        raise CorruptStreamError(f"in {header.grid.describe(number)}: {error}") from None
    return header.grid.from_stack(stack, box)
