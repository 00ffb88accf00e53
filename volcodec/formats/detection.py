"""Tells the format of a file or a folder, from names and first bytes."""

import importlib
from pathlib import Path
from typing import Any

from volcodec.errors import OptionError, UnsupportedError
from volcodec.formats.choosing import MIN_STACK_IMAGES, Candidate, evident
from volcodec.formats.listing import bytes_on_disk, entries_of, names_of, natural_order
from volcodec.formats.scans import Request
from volcodec.formats.zarr_layout import is_node

SUFFIXES = {
    "vol": (".vol",),
    "npy": (".npy",),
    "nifti": (".nii", ".nii.gz"),
    "tiff": (".tif", ".tiff", ".btf", ".gtif"),
    "pictures": (".png", ".gif"),
    "nrrd": (".nrrd", ".nhdr"),
    "mrc": (".mrc", ".map", ".mrcs", ".rec", ".st", ".mrc.gz", ".map.gz"),
    "matlab": (".mat",),
    "hdf5": (".h5", ".hdf5", ".he5", ".hdf", ".nxs"),
    "netcdf": (".nc", ".nc4", ".cdf"),
    "zarr": (".zarr",),
    "dicom": (".dcm", ".dicom", ".ima"),
    "envi": (".hdr", ".img", ".bsq", ".bil", ".bip", ".dat", ".raw"),
    "raw": (".raw", ".bin", ".dat"),
}
_SIGNATURES = {"dicom": (128, b"DICM"), "hdf5": (0, b"\x89HDF"), "netcdf": (0, b"CDF"), "vol": (0, b"\x89VOL")}


def module_of(name: str) -> Any:
    return importlib.import_module(f"volcodec.formats.{name}")


def formats_named_by(path: Path) -> list[str]:
    return [name for name, suffixes in SUFFIXES.items() if path.name.lower().endswith(suffixes)]


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(132)


def may_be_dicom(path: Path) -> bool:
    """Old files lack the 128-byte preamble, and start with group 2 or 8."""
    start = _start_of(path)
    return start[128:] == b"DICM" or start[:2] in (b"\2\0", b"\x08\0")


def tiffs_in(folder: Path) -> list[Path]:
    return natural_order(each for each in folder.iterdir() if "tiff" in formats_named_by(each) and each.is_file())


def _format_of_folder(folder: Path, request: Request) -> tuple[str, Request]:
    """--series may start with the format, as in "tiff" or "dicom:2"."""
    kind, _, series = (request.series or "").partition(":")
    if kind in ("tiff", "dicom"):
        return kind, request._replace(series=series or None)
    if not (tiffs := tiffs_in(folder)):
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
    if named and named[0] not in ("envi", "raw"):
        return named[0], request
    if path.suffix.lower() == ".hdr" or module_of("envi").header_beside(path):
        return "envi", request
    for name, (at, signature) in _SIGNATURES.items():
        if start[at:].startswith(signature):
            return name, request
    raise UnsupportedError(
        f"the format of {path} is unknown and it has no ENVI header; for raw data give --shape and --dtype"
    )
