"""NRRD, with its slowest axis first. It is restored as one file, raw or gzipped."""

import sys
from pathlib import Path
from typing import Any

from volcodec.extras import need
from volcodec.formats.excerpts import Excerpt
from volcodec.formats.file_arrays import FileArray
from volcodec.formats.framed import framed_scan, gunzipped, restore_framed, restore_gzipped
from volcodec.formats.scans import Request, Scan, Workspace, kept
from volcodec.meaning import Meaning

nrrd = need("nrrd", "formats")

_GZIP = ("gzip", "gz")
_PLACING_FIELDS = ("data file", "datafile", "line skip", "lineskip", "byte skip", "byteskip")


def _header_of(path: Path) -> tuple[list[bytes], dict[str, Any]]:
    """The lines, with the blank one that ends them, and the fields. pynrrd miscounts bytes that are not ASCII."""
    lines = []
    with path.open("rb") as file:
        for line in file:
            lines.append(line)
            if not line.strip():
                break
    return lines, nrrd.read_header(iter(lines))


def _attached_raw(path: Path, lines: list[bytes], header: dict[str, Any], workspace: Workspace) -> Path:
    """A temporary copy that is one file with raw encoding, and has all the other lines of the header."""
    with path.open("rb") as file:
        file.seek(sum(map(len, lines)))
        values = nrrd.read_data(header, file, str(path), index_order="C")
    replaced = tuple(f"{name}:".encode() for name in (*_PLACING_FIELDS, "encoding", "endian"))
    same = [line.rstrip(b"\r\n") for line in lines if line.strip() and not line.startswith(replaced)]
    endian = {"<": "little", ">": "big"}.get(values.dtype.byteorder, sys.byteorder)
    with (copy := workspace.temporary("data.nrrd")).open("wb") as target:
        target.write(b"\n".join([*same, f"endian: {endian}\nencoding: raw\n\n".encode()]))
        values.tofile(target)
    return copy


def read(path: Path, request: Request, workspace: Workspace) -> Scan:
    (lines, header), attached = _header_of(path), path
    data_name = header.get("data file") or header.get("datafile")
    if header["encoding"] not in ("raw", *_GZIP) or any(header.get(name) for name in _PLACING_FIELDS):
        workspace.note("the NRRD's values and fields are kept; it will be restored as one file with raw encoding")
        lines, header = _header_of(attached := _attached_raw(path, lines, header, workspace))
    offset = sum(map(len, lines))
    if header["encoding"] in _GZIP:
        attached = gunzipped(attached, workspace, offset)
    array = FileArray(attached, tuple(header["sizes"][::-1]), nrrd.reader._determine_datatype(header), offset)
    scan = framed_scan(array, path, None, header)
    scan.files = [path, path.parent / data_name] if data_name else [path]
    scan.meaning = Meaning(array.dtype, exact_as="labels" if "Segment0_ID" in header else None)
    return scan


def restore(excerpt: Excerpt, path: Path, workspace: Workspace) -> None:
    if excerpt.attrs["metadata"]["encoding"] in _GZIP:
        restore_gzipped(excerpt, path, workspace, len(kept(excerpt.attrs)[0]))
    else:
        restore_framed(excerpt, path)
