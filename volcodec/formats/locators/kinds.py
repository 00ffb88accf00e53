"""Guesses a file's format from its first bytes and from the headers beside it."""

import contextlib
import logging
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path

from volcodec.formats.locators.folders import headers_of

_HEAD_BYTES = 1024
_SIGNATURES = (  # a module, an offset, and what may stand there
    ("dicom", 128, (b"DICM",)),  # before TIFF, since the preamble may be a TIFF header
    ("npy", 0, (b"\x93NUMPY",)),
    ("tiff", 0, (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")),
    ("hdf5", 0, (b"\x89HDF\r\n\x1a\n",)),
    ("hdf5", 512, (b"\x89HDF\r\n\x1a\n",)),
    ("netcdf", 0, (b"CDF\1", b"CDF\2", b"CDF\5")),
    ("nrrd", 0, (b"NRRD000",)),
    ("nifti", 344, (b"n+1\0",)),
    ("nifti", 4, (b"n+2\0",)),
    ("mrc", 208, (b"MAP ", b"MAP\0")),
    ("metaimage", 0, (b"ObjectType", b"NDims")),
    ("dicom", 0, (b"\2\0\0\0", b"\2\0\1\0", b"\x08\0", b"\0\x08\0")),  # the first tag, without a preamble
)
_SUFFIXES = {
    **dict.fromkeys((".dcm", ".dicom", ".ima"), "dicom"),
    **dict.fromkeys((".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".ccp4"), "mrc"),
    **dict.fromkeys((".h5", ".hdf5", ".he5"), "hdf5"),
    ".mha": "metaimage",
}
_QUIET = threading.RLock()  # what `quietly` changes belongs to the whole process


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Swallows errors, warnings and log records: each library has its own ways to say that a file is bad."""
    with _QUIET, warnings.catch_warnings(action="ignore"), contextlib.suppress(Exception):
        disabled = logging.root.manager.disable
        logging.disable()
        try:
            yield
        finally:
            logging.disable(disabled)


def head_of(path: Path) -> bytes:
    """Empty for what cannot be read, and for a pipe or a device, which could block."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb", buffering=0) as file:
                return file.read(_HEAD_BYTES)
    return b""


def kinds_of(path: Path) -> list[str]:
    """The modules that may understand the file, likeliest first."""
    if not (head := head_of(path)):
        return []
    kinds = [kind for kind, offset, signatures in _SIGNATURES if head.startswith(signatures, offset)]
    if headers_of(path):
        kinds.append("detached")
    if by_suffix := _SUFFIXES.get(path.suffix.lower()):
        kinds.append(by_suffix)
    return list(dict.fromkeys(kinds))
