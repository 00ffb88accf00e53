"""Tells the format of a file or a folder, from names and first bytes."""

import importlib
from pathlib import Path
from typing import Any

from volcodec.errors import OptionError, UnsupportedError
from volcodec.formats.choosing import MIN_STACK_IMAGES, Candidate, evident
from volcodec.formats.listing import bytes_on_disk, entries_of, names_of, natural_order
from volcodec.formats.nifti_files import pair_of
from volcodec.formats.scans import Request
from volcodec.formats.zarr_layout import is_node

SUFFIXES = {
    "vol": (".vol",),
    "npy": (".npy",),
    "nifti": (".nii", ".nii.gz", ".nii.bz2"),
    "tiff": (".tif", ".tiff", ".btf", ".gtif", ".tf2", ".tf8", ".lsm", ".stk", ".qptiff"),
    "pictures": (".png", ".gif", ".bmp"),
    "nrrd": (".nrrd", ".nhdr"),
    "metaimage": (".mha", ".mhd"),
    "mrc": (
        *(".mrc", ".map", ".mrcs", ".rec", ".st", ".ali", ".preali", ".ccp4"),
        *(f".{kind}.{packing}" for kind in ("mrc", "map", "mrcs", "ccp4") for packing in ("gz", "bz2")),
    ),
    "matlab": (".mat",),
    "hdf5": (".h5", ".hdf5", ".he5", ".hdf", ".nxs", ".hd5", ".nx5"),
    "netcdf": (".nc", ".nc4", ".cdf"),
    "zarr": (".zarr",),
    "dicom": (".dcm", ".dicom", ".ima"),
    "envi": (".hdr", ".img", ".bsq", ".bil", ".bip", ".dat", ".raw"),
    "esri": (".hdr", ".bil", ".bip", ".bsq", ".flt"),
    "raw": (".raw", ".bin", ".dat"),
}
_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_SIGNATURES = {
    "mrc": (208, b"MAP "),
    "nrrd": (0, b"NRRD000"),
    "matlab": (0, b"MATLAB "),
    "npy": (0, b"\x93NUMPY"),
    "dicom": (128, b"DICM"),
    "hdf5": (0, b"\x89HDF"),
    "netcdf": (0, b"CDF"),
    "vol": (0, b"\x89VOL"),
}


def module_of(name: str) -> Any:
    return importlib.import_module(f"volcodec.formats.{name}")


def formats_named_by(path: Path) -> list[str]:
    return [name for name, suffixes in SUFFIXES.items() if path.name.lower().endswith(suffixes)]


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(212)


def may_be_dicom(path: Path) -> bool:
    """Old files lack the 128-byte preamble, and start with group 2 or 8."""
    start = _start_of(path)
    return start[128:132] == b"DICM" or start[:2] in (b"\2\0", b"\x08\0")


def slices_in(folder: Path, name: str) -> list[Path]:
    """The files of the format `name`, in order."""
    return natural_order(each for each in folder.iterdir() if name in formats_named_by(each) and each.is_file())


def _is_of_pictures(folder: Path) -> bool:
    """Pictures beside DICOM files are screenshots. Beside a TIFF file or two, a stack of them must outweigh those."""
    pictures, tiffs = slices_in(folder, "pictures"), slices_in(folder, "tiff")
    if not pictures or any(may_be_dicom(each) for each in entries_of(folder) if each.is_file()):
        return False
    volumes = [each for each in folder.iterdir() if formats_named_by(each) not in ([], ["vol"], ["pictures"])]
    return (
        len(tiffs) < MIN_STACK_IMAGES
        and bytes_on_disk(pictures) > bytes_on_disk(volumes)
        and (not volumes or len(pictures) >= MIN_STACK_IMAGES)
    )


def _format_of_folder(folder: Path, request: Request) -> tuple[str, Request]:
    """--series may start with the format, as in "tiff" or "dicom:2"."""
    kind, _, series = (request.series or "").partition(":")
    if kind in ("tiff", "dicom", "pictures"):
        return kind, request._replace(series=series or None)
    if _is_of_pictures(folder):
        return "pictures", request
    if not (tiffs := slices_in(folder, "tiff")):
        return "dicom", request
    rest = sorted({each for each in entries_of(folder) if each.is_file()} - set(tiffs))
    if dicoms := [each for each in rest if may_be_dicom(each)]:
        found = [Candidate(name, len(each), bytes_on_disk(each)) for name, each in (("dicom", dicoms), ("tiff", tiffs))]
        if (main := 0 if request.series else evident(found)) is None:
            raise OptionError(
                f"{folder} holds {len(dicoms)} DICOM and {len(tiffs)} TIFF files; "
                "choose with --series dicom or --series tiff"
            )
        return found[main].label, request
    volumes = [each for each in rest if formats_named_by(each) not in ([], ["vol"])]
    if not request.series and len(tiffs) < MIN_STACK_IMAGES and bytes_on_disk(volumes) > bytes_on_disk(tiffs):
        raise OptionError(
            f"{folder} holds more data in {names_of(volumes[:8], folder)} than in {names_of(tiffs, folder)}; "
            "name the file to store, or choose --series tiff"
        )
    return "tiff", request


def format_of(path: Path, request: Request) -> tuple[str, Request]:
    """The format's name, and what remains of the request for its reader."""
    if path.is_dir():
        return ("zarr", request) if is_node(path) else _format_of_folder(path, request)
    if request.shape or request.dtype:
        return "raw", request
    named, start = formats_named_by(path), _start_of(path)
    if pair_of(path):
        return "nifti", request
    if named and named[0] not in ("envi", "esri", "raw"):
        return named[0], request
    if path.suffix.lower() == ".hdr" or module_of("envi").header_beside(path):
        header = path if path.suffix.lower() == ".hdr" else module_of("envi").header_beside(path)
        return "esri" if module_of("esri").is_header(header) else "envi", request
    if start[:4] in _TIFF_STARTS and start[128:132] != b"DICM":  # a DICOM preamble may be a TIFF header
        return "tiff", request
    for name, (at, signature) in _SIGNATURES.items():
        if start[at:].startswith(signature):
            return name, request
    raise UnsupportedError(
        f"the format of {path} is unknown and it has no ENVI header; for raw data give --shape and --dtype"
    )
