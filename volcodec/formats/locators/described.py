"""NRRD and MetaImage with raw samples in one file, which may be the header's own."""

import math
from pathlib import Path

from volcodec.formats.described import AT_END, Description
from volcodec.formats.locators.regions import Region, contiguous


def regions_of(description: Description, data: Path) -> list[Region]:
    (part,), shape, dtype = description.parts, description.shape, description.dtype
    if part.packing or not part.path.samefile(data):
        return []
    last_offset = data.stat().st_size - math.prod(shape) * dtype.itemsize
    return [contiguous(max(part.start, last_offset) if part.skip == AT_END else part.start + part.skip, shape, dtype)]
