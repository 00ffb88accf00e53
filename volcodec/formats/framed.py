"""The simplest spliced files: a header, one run of samples, and perhaps a trailer."""

import math
from pathlib import Path
from typing import Any

from volcodec.formats.excerpts import Excerpt
from volcodec.formats.file_arrays import FileArray
from volcodec.formats.packing import pack
from volcodec.formats.scans import Scan, Workspace, keep, kept, plain
from volcodec.formats.spliced import MAX_FRAME_BYTES, Frame, require_small_frame, write_frames

__all__ = ["MAX_FRAME_BYTES", "framed_scan", "restore", "restore_framed", "restore_packed"]


def framed_scan(array: FileArray, shown_as: Path, axis: int | None, metadata: Any, *more: bytes) -> Scan:
    """`more` is kept after the header and the trailer."""
    array.check_size(shown_as)
    require_small_frame(array.path.stat().st_size - array.end + array.offset, shown_as)
    with array.path.open("rb") as file:
        before = file.read(array.offset)
        file.seek(array.end)
        attrs = {"metadata": plain(metadata), "file_axes": array.file_axes, "kept": keep([before, file.read(), *more])}
    return Scan(array, axis, None, attrs)


def restore_framed(excerpt: Excerpt, path: Path) -> None:
    before, after, *_ = kept(excerpt.attrs)
    frame = Frame([(len(before), math.prod(excerpt.shape) * excerpt.dtype.itemsize)], before + after)
    with Workspace(str) as workspace:
        write_frames(excerpt, [(path, frame)], excerpt.dtype, tuple(excerpt.attrs["file_axes"]), workspace)


def restore_packed(excerpt: Excerpt, path: Path, packing: str, workspace: Workspace, start: int = 0) -> None:
    restore_framed(excerpt, uncompressed := workspace.temporary())
    pack(uncompressed, path, packing, start)


def restore(excerpt: Excerpt, path: Path, workspace: Workspace) -> None:
    if packing := {".gz": "gzip", ".bz2": "bzip2"}.get(path.suffix.lower()):
        restore_packed(excerpt, path, packing, workspace)
    else:
        restore_framed(excerpt, path)
