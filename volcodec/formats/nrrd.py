"""NRRD, with its slowest axis first. It is restored as one file, raw or gzipped."""

from pathlib import Path

from volcodec.extras import need
from volcodec.formats.excerpts import Excerpt
from volcodec.formats.file_arrays import FileArray
from volcodec.formats.framed import framed_scan, gunzipped, restore_framed, restore_gzipped
from volcodec.formats.scans import Request, Scan, Workspace, kept

_GZIP = ("gzip", "gz")
_PLACING_FIELDS = ("data file", "datafile", "line skip", "lineskip", "byte skip", "byteskip")


def read(path: Path, request: Request, workspace: Workspace) -> Scan:
    nrrd, attached = need("nrrd", "formats"), path
    header = nrrd.read_header(str(path))
    if header["encoding"] not in ("raw", *_GZIP) or any(header.get(name) for name in _PLACING_FIELDS):
        workspace.note("the NRRD's values and fields are kept; it will be restored as one file with raw encoding")
        fields = {name: value for name, value in header.items() if name not in _PLACING_FIELDS} | {"encoding": "raw"}
        nrrd.write(str(attached := workspace.temporary("data.nrrd")), nrrd.read(str(path))[0], fields)
    with attached.open("rb") as file:
        header, offset = nrrd.read_header(file), file.tell()
    if header["encoding"] in _GZIP:
        attached = gunzipped(attached, workspace, offset)
    array = FileArray(attached, tuple(header["sizes"][::-1]), nrrd.reader._determine_datatype(header), offset)
    return framed_scan(array, path, None, header)


def restore(excerpt: Excerpt, path: Path, workspace: Workspace) -> None:
    if excerpt.attrs["metadata"]["encoding"] in _GZIP:
        restore_gzipped(excerpt, path, workspace, len(kept(excerpt.attrs)[0]))
    else:
        restore_framed(excerpt, path)
