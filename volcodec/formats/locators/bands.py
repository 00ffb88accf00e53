"""ENVI and ESRI rasters, whose bands are interleaved by line or by pixel, or follow each other."""

from pathlib import Path

from volcodec.formats import envi, esri
from volcodec.formats.file_arrays import FileArray
from volcodec.formats.locators.regions import Region, contiguous
from volcodec.formats.scans import Workspace
from volcodec.formats.text_headers import read_text, whole_number


def _region(array: FileArray) -> Region:
    if array.shape[0] == 1:
        return contiguous(array.offset, array.shape[1:], array.dtype)
    shape = tuple(array.shape[axis] for axis in array.file_axes)
    return contiguous(array.offset, shape, array.dtype, array.file_axes.index(0))


def _esri(header: Path, data: Path, workspace: Workspace) -> Region:
    fields, suffix = (
        {"nbands": "1", "skipbytes": "0"} | esri.header_fields(read_text(header).lines),
        data.suffix.lower()[1:],
    )
    keys = "nbands", "nrows", "ncols", "skipbytes"
    bands, rows, cols, offset = (whole_number(fields[key], key, header) for key in keys)
    layout = fields.get("layout", fields.get("interleaving", suffix if suffix in envi.FILE_AXES else "bil")).lower()
    dtype = esri.sample_dtype(fields, header, data, bands * rows * cols, workspace)
    array = FileArray(data, (bands, rows, cols), dtype, offset, envi.FILE_AXES[layout])
    if not offset < array.end <= data.stat().st_size:
        raise ValueError("the samples do not fit the file")
    return _region(array)._replace(runs=tuple(esri.sample_runs(fields, array, layout, header)))


def described_by(header: Path, data: Path) -> list[Region]:
    with Workspace(lambda note: None) as workspace:
        if esri.is_header(header):
            return [_esri(header, data, workspace)]
        return [_region(envi.file_array(envi.header_fields(header, workspace), header, data, workspace))]
