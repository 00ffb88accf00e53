"""MRC and CCP4 maps, as (sections, rows, cols)."""

from pathlib import Path

from volcodec.extras import need
from volcodec.formats.file_arrays import FileArray
from volcodec.formats.framed import framed_scan, gunzipped, restore
from volcodec.formats.scans import Request, Scan, Workspace
from volcodec.meaning import Meaning

__all__ = ["read", "restore"]


def read(path: Path, request: Request, workspace: Workspace) -> Scan:
    mrcfile = need("mrcfile", "formats")
    uncompressed = gunzipped(path, workspace) if path.suffix.lower() == ".gz" else path
    with mrcfile.open(uncompressed, header_only=True, permissive=True) as file:
        header, metadata = file.header, {"voxel_size": file.voxel_size.tolist(), "origin": file.header.origin.tolist()}
    shape, dtype = mrcfile.utils.data_shape_from_header(header), mrcfile.utils.data_dtype_from_header(header)
    scan = framed_scan(FileArray(uncompressed, shape, dtype, header.nbytes + int(header.nsymbt)), path, -3, metadata)
    scan.meaning = Meaning.from_mrc(dtype, header.tobytes())
    return scan
