"""Uncompressed MetaImage, with the slowest axis first."""

import re
from pathlib import Path

import numpy as np

from volcodec.formats.locators.fields import fields_of, start_of
from volcodec.formats.locators.regions import Region, contiguous

_SIGNED = {"char": "i1", "short": "i2", "int": "i4", "long": "i4", "long_long": "i8"}
_TYPES = _SIGNED | {f"u{name}": f"u{code[1]}" for name, code in _SIGNED.items()} | {"float": "f4", "double": "f8"}
_LAST_LINE = re.compile(rb"ElementDataFile.*\n?", re.IGNORECASE)


def described_by(header: Path, data: Path) -> list[Region]:
    text = start_of(header)
    end = next(_LAST_LINE.finditer(text)).end()
    fields = fields_of(text[:end], "=")
    if fields.get("compresseddata") == "true" or fields.get("binarydata") == "false":
        return []
    if (fields["elementdatafile"] == "local") != (header == data):
        return []
    is_big = "true" in (fields.get("binarydatabyteordermsb"), fields.get("elementbyteordermsb"))
    dtype = np.dtype("<>"[is_big] + _TYPES[fields["elementtype"].removeprefix("met_").removesuffix("_array")])
    shape = tuple(map(int, fields["dimsize"].split()))[::-1]
    if (channels := int(fields.get("elementnumberofchannels", 1))) > 1:
        shape = *shape, channels
    if (offset := int(fields.get("headersize", 0))) < 0:  # the samples end the file
        offset = data.stat().st_size - contiguous(0, shape, dtype).runs[0][1]
    return [contiguous(offset or (end if header == data else 0), shape, dtype)]


def locate(path: Path) -> list[Region]:
    return described_by(path, path)
