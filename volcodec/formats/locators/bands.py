"""ENVI and ESRI rasters, whose bands are interleaved by line or by pixel, or follow each other."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

from volcodec.extras import need
from volcodec.formats.locators.fields import fields_of, start_of
from volcodec.formats.locators.regions import Region, contiguous

_BAND_AXES = {"bsq": 0, "bil": 1, "bip": 2}


def _raster(offset: int, bands: int, rows: int, cols: int, dtype: np.dtype[Any], interleave: str) -> Region:
    if bands == 1:
        return contiguous(offset, (rows, cols), dtype)
    shape = [rows, cols]
    shape.insert(axis := _BAND_AXES[interleave], bands)
    return contiguous(offset, tuple(shape), dtype, axis)


def _envi(fields: dict[str, str]) -> Region:
    kind = need("spectral.io.envi", "formats").envi_to_dtype[fields["datatype"]]
    dtype = np.dtype(kind).newbyteorder(">" if fields.get("byteorder") == "1" else "<")
    sizes = int(fields.get("bands", 1)), int(fields["lines"]), int(fields["samples"])
    return _raster(int(fields.get("headeroffset") or 0), *sizes, dtype, fields.get("interleave", "bsq"))


def _esri(fields: dict[str, str], suffix: str, file_bytes: int) -> Region:
    kind = "f" if suffix == "flt" else {"s": "i", "f": "f"}.get(fields.get("pixeltype", "u")[:1], "u")
    order = ">" if fields.get("byteorder", sys.byteorder)[:1] in ("m", "b") else "<"
    dtype = np.dtype(f"{order}{kind}{int(fields.get('nbits', 32 if kind == 'f' else 8)) // 8}")
    bands, rows, cols = int(fields.get("nbands", 1)), int(fields["nrows"]), int(fields["ncols"])
    layout = fields.get("layout", suffix if suffix in _BAND_AXES else "bil")
    region = _raster(offset := int(fields.get("skipbytes", 0)), bands, rows, cols, dtype, layout)
    if min(region.shape) < 1 or region.runs[0][1] > file_bytes:
        return region  # which does not fit, and could have any number of runs
    line = cols * dtype.itemsize
    band_row = int(fields.get("bandrowbytes", line)) if layout != "bip" else line
    row = int(fields.get("totalrowbytes", bands * band_row))
    if layout == "bsq":
        stride = rows * line + int(fields.get("bandgapbytes", 0))
        runs = [(offset + band * stride, rows * line) for band in range(bands)]
    elif band_row == line:
        runs = [(offset + at * row, bands * line) for at in range(rows)]
    else:
        runs = [(offset + at * row + band * band_row, line) for at in range(rows) for band in range(bands)]
    return region._replace(runs=tuple(runs))


def described_by(header: Path, data: Path) -> list[Region]:
    text = start_of(header)
    if "datatype" in (fields := fields_of(text, "=")):
        return [_envi(fields)]
    return [_esri(fields_of(text, r"[\s=]+"), data.suffix[1:].lower(), data.stat().st_size)]
