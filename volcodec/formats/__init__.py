"""The file formats that the command line reads and writes: one module each, imported when needed.

A module has `read(path, request, workspace) -> Scan`, and `restore(excerpt, path, workspace)`, which
writes a whole volume back in the format that it came from. Some also have `write`, with the same
arguments, for any part of any volume.
"""

import importlib
from pathlib import Path
from typing import Any

from volcodec.errors import UnsupportedError, VolcodecError
from volcodec.formats.excerpts import Excerpt
from volcodec.formats.scans import Request, Scan, Workspace, natural_order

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
WRITABLE = ("npy", "tiff", "hdf5", "zarr", "pictures")  # for any volume
_SIGNATURES = {"dicom": (128, b"DICM"), "hdf5": (0, b"\x89HDF"), "netcdf": (0, b"CDF"), "vol": (0, b"\x89VOL")}


def _module(name: str) -> Any:
    return importlib.import_module(f"{__name__}.{name}")


def formats_named_by(path: Path) -> list[str]:
    return [name for name, suffixes in SUFFIXES.items() if path.name.lower().endswith(suffixes)]


def _format_of(path: Path, request: Request) -> str:
    named = formats_named_by(path)
    if path.is_dir():
        if any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup")):
            return "zarr"
        return "tiff" if any("tiff" in formats_named_by(each) for each in natural_order(path.iterdir())) else "dicom"
    if request.shape or request.dtype:
        return "raw"
    with path.open("rb") as file:
        start = file.read(132)
    signed = [name for name, (at, signature) in _SIGNATURES.items() if start[at:].startswith(signature)]
    if named and named[0] not in ("envi", "raw"):
        return named[0]
    if path.suffix.lower() == ".hdr" or _module("envi").header_beside(path):
        return "envi"
    if signed:
        return signed[0]
    raise UnsupportedError(
        f"the format of {path} is unknown and it has no ENVI header; for raw data give --shape and --dtype"
    )


def read_scan(path: Path, request: Request, workspace: Workspace) -> Scan:
    name = _format_of(path, request)
    try:
        scan: Scan = _module(name).read(path, request, workspace)
    except VolcodecError:
        raise
    except Exception as error:  # each library has its own ways to say that a file is bad
        if isinstance(error, OSError) and error.errno:
            raise
        raise UnsupportedError(f"cannot read {path} as {name}: {error}; check that the file is whole") from None
    if name != "vol":
        scan.attrs = {"format": name, "name": path.name} | scan.attrs
    return scan


def write_excerpt(excerpt: Excerpt, path: Path, workspace: Workspace) -> None:
    """In the format that the name of `path` asks for: the source's own, or one that holds any volume."""
    named, source = formats_named_by(path), excerpt.attrs.get("format")
    general = [name for name in named if name in WRITABLE]
    is_sources = source in named or (
        not general and (not named or path.suffix == Path(str(excerpt.attrs.get("name"))).suffix)
    )
    is_sources &= bool(named) or source in ("dicom", "tiff", "envi", "raw", "zarr")  # these may have any name
    if source in SUFFIXES and source != "vol" and is_sources and excerpt.is_whole and "kept" in excerpt.attrs:
        try:
            _module(source).restore(excerpt, path, workspace)
            return
        except VolcodecError:
            raise
        except (KeyError, IndexError, TypeError, ValueError, StopIteration) as error:
            raise UnsupportedError(
                f"the stored {source} metadata is unusable ({error!r}); write a .npy instead"
            ) from None
    if not general:
        own = (
            f", or {SUFFIXES[source][0]} for the whole volume" if source in SUFFIXES and source not in WRITABLE else ""
        )
        raise UnsupportedError(f"cannot write this as {path.name}; end the name in .npy, .tif, .h5 or .zarr{own}")
    _module(general[0]).write(excerpt, path, workspace)
