"""NRRD with raw encoding, with the slowest axis first."""

import re
from pathlib import Path

from volcodec.extras import need
from volcodec.formats.locators.fields import fields_of, start_of
from volcodec.formats.locators.regions import Region, contiguous


def described_by(header: Path, data: Path) -> list[Region]:
    text = start_of(header)
    end = blank.end() if (blank := re.search(rb"\n\r?\n", text)) else len(text)
    fields = fields_of(text[:end], ":(?!=)")
    if fields["encoding"] != "raw" or ("datafile" in fields) == (header == data):
        return []
    dtype = need("nrrd.reader", "formats")._determine_datatype({"endian": "little"} | fields)
    region = contiguous(0, tuple(map(int, fields["sizes"].split()))[::-1], dtype)
    with data.open("rb") as file:
        file.seek(end if header == data else 0)
        for _ in range(int(fields.get("lineskip", 0))):
            if not file.readline(1 << 20):
                return []
        skip = int(fields.get("byteskip", 0))
        offset = data.stat().st_size - region.runs[0][1] if skip < 0 else file.tell() + skip
    return [contiguous(offset, region.shape, dtype)]


def locate(path: Path) -> list[Region]:
    return described_by(path, path)
