"""One unit's way from samples to parts and back: the sample mapping, then the coder."""

import functools

from volcodec.arrays import Array
from volcodec.coders import coder_named
from volcodec.coders.interface import Part, UnitReader, UnitWriter
from volcodec.errors import CorruptStreamError
from volcodec.options import Options
from volcodec.profiles.choice import Chooser, Finder
from volcodec.samples.mapping import Mapper, raw_samples
from volcodec.samples.unmapping import read_samples
from volcodec.stream.container import Container
from volcodec.wire import Reader, require


def encode_unit(stack: Array, options: Options, spectral: bool, tables: Chooser) -> list[Part]:
    unit = UnitWriter(options, spectral, tables)
    coder = coder_named(options.coder)
    mapper = Mapper(unit.head, coder.SAMPLE_BITS, coder.HOLES_ARE_FREE, options.max_error or 0, options.nodata)
    for block in mapper.blocks(stack):
        coder.encode(block, unit)
    parts = [Part(unit.head.data), *unit.parts]
    if sum(len(part.data) for part in parts) > stack.nbytes:
        return [Part(raw_samples(stack))]
    return parts


def decode_unit(container: Container, number: int) -> Array:
    """The unit's samples along the array's own axes, in native byte order."""
    header = container.header
    box = header.grid.box(number)
    shape, dtype, coder = header.grid.stack_shape(box), header.dtype.newbyteorder("="), coder_named(header.coder)
    try:
        fetch = functools.partial(container.fetch, number)
        unit = UnitReader(Reader(fetch(0, 1)[0]), Finder(header.tables), fetch)
        stack = read_samples(unit.head, shape, dtype, coder.SAMPLE_BITS, functools.partial(coder.decode, unit=unit))
        unit.head.finish()
        require(unit.next_part == len(container.entries[number]), "a unit has too many parts")
    except CorruptStreamError as error:
        raise CorruptStreamError(f"in {header.grid.describe(number)}: {error}") from None
    return header.grid.from_stack(stack, box)
