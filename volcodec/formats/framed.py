"""Files that are a header, uncompressed samples, and perhaps a trailer. Keeping the two restores every byte."""

import gzip
import shutil
from pathlib import Path
from typing import Any

from volcodec.errors import UnsupportedError
from volcodec.formats.excerpts import Excerpt
from volcodec.formats.file_arrays import FileArray
from volcodec.formats.scans import Scan, Workspace, keep, kept, plain

MAX_FRAME_BYTES = 32 << 20


def framed_scan(array: FileArray, shown_as: Path, axis: int | None, metadata: Any, *more: bytes) -> Scan:
    """`more` is kept after the header and the trailer."""
    array.check_size(shown_as)
    if (extra := array.path.stat().st_size - array.end + array.offset) > MAX_FRAME_BYTES:
        raise UnsupportedError(
            f"{shown_as} has {extra} bytes besides its samples; check the shape and type that describe it"
        )
    with array.path.open("rb") as file:
        before = file.read(array.offset)
        file.seek(array.end)
        attrs = {"metadata": plain(metadata), "file_axes": array.file_axes, "kept": keep([before, file.read(), *more])}
    return Scan(array, axis, None, attrs)


def restore_framed(excerpt: Excerpt, path: Path) -> None:
    before, after, *_ = kept(excerpt.attrs)
    excerpt.copy_to(
        FileArray.create(path, excerpt.shape, excerpt.dtype, before, after, tuple(excerpt.attrs["file_axes"]))
    )


def gunzipped(path: Path, workspace: Workspace, start: int = 0) -> Path:
    """A temporary copy of `path` with everything from `start` on decompressed."""
    with (
        path.open("rb") as source,
        (copy := workspace.temporary(path.name.lower().removesuffix(".gz"))).open("wb") as target,
    ):
        target.write(source.read(start))
        shutil.copyfileobj(gzip.GzipFile(fileobj=source), target)
    return copy


def restore_gzipped(excerpt: Excerpt, path: Path, workspace: Workspace, start: int = 0) -> None:
    restore_framed(excerpt, uncompressed := workspace.temporary())
    with uncompressed.open("rb") as source, path.open("wb") as target:
        target.write(source.read(start))
        with gzip.GzipFile("", "wb", 6, target, mtime=0) as packed:
            shutil.copyfileobj(source, packed)


def restore(excerpt: Excerpt, path: Path, workspace: Workspace) -> None:
    if path.suffix.lower() == ".gz":
        restore_gzipped(excerpt, path, workspace)
    else:
        restore_framed(excerpt, path)
