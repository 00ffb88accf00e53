"""NIfTI-1 and NIfTI-2, as (..., z, y, x) with the stored values: `scl_slope` is not applied."""

from pathlib import Path

from volcodec.extras import need
from volcodec.formats.file_arrays import FileArray
from volcodec.formats.framed import framed_scan, gunzipped, restore
from volcodec.formats.scans import Request, Scan, Workspace
from volcodec.meaning import Meaning

__all__ = ["read", "restore"]


def read(path: Path, request: Request, workspace: Workspace) -> Scan:
    nibabel = need("nibabel", "formats")
    uncompressed = gunzipped(path, workspace) if path.suffix.lower() == ".gz" else path
    image = nibabel.load(uncompressed)
    stored = image.dataobj
    metadata = {
        "affine": image.affine,
        "scl_slope": stored.slope,
        "scl_inter": stored.inter,
        "zooms": image.header.get_zooms(),
    }
    array = FileArray(uncompressed, stored.shape[::-1], stored.dtype, stored.offset)
    scan = framed_scan(array, path, 0 if len(array.shape) == 3 else None, metadata)
    scan.meaning = Meaning.from_nifti(array.dtype, stored.slope, stored.inter, int(image.header["intent_code"]))
    return scan
