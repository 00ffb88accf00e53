"""Files as runs of samples and all their other bytes. Keeping the others restores every byte.

The attr "splice" gives the samples' type and the order of their axes in the files. "kept" has two blobs for each file:
the gap before each run with the run's length, and the other bytes.
"""

import io
import math
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from volcodec.common.arrays import Shape
from volcodec.errors import UnsupportedError
from volcodec.formats.excerpts import Excerpt
from volcodec.formats.file_arrays import FileArray
from volcodec.formats.locators.regions import Run
from volcodec.formats.packing import BLOCK_BYTES
from volcodec.formats.scans import Workspace, keep, kept

MAX_FRAME_BYTES = 32 << 20


class Frame(NamedTuple):
    """A file without its samples."""

    runs: Sequence[Run]  # in the samples' order
    others: bytes


def _gaps(runs: Iterable[Run], size: int) -> Iterator[Run]:
    """What `runs` leave of a file."""
    end = 0
    for offset, length in [*sorted(runs), (size, 0)]:
        if offset < end or length < 0:
            raise ValueError("runs of samples overlap, or leave the file")
        yield end, offset - end
        end = offset + length


def blocks_of(path: Path, runs: Iterable[Run]) -> Iterator[bytes]:
    with path.open("rb") as file:
        for offset, length in runs:
            file.seek(offset)
            for done in range(0, length, BLOCK_BYTES):
                yield file.read(min(BLOCK_BYTES, length - done))


def other_bytes(path: Path, runs: Iterable[Run]) -> int:
    return path.stat().st_size - sum(length for _, length in runs)


def require_small_frame(count: int, shown_as: Path) -> None:
    if count > MAX_FRAME_BYTES:
        raise UnsupportedError(
            f"{shown_as} has {count} bytes besides its samples; check the shape and type that describe it, "
            "or compress it to a .volz"
        )


def frame_of(path: Path, runs: Sequence[Run]) -> Frame:
    return Frame(runs, b"".join(blocks_of(path, _gaps(runs, path.stat().st_size))))


def joined(
    files: Sequence[tuple[Path, Sequence[Run]]], shape: Shape, dtype: np.dtype[Any], axes: Shape, workspace: Workspace
) -> FileArray:
    """The array that the runs of these files make up."""
    if len(files) == 1 and len(files[0][1]) == 1:
        return FileArray(files[0][0], shape, dtype, files[0][1][0][0], axes)
    with (copy := workspace.temporary()).open("wb") as target:
        for path, runs in files:
            target.writelines(blocks_of(path, runs))
    return FileArray(copy, shape, dtype, 0, axes)


def splice_attrs(frames: Iterable[Frame], dtype: np.dtype[Any], file_axes: Shape, **more: Any) -> dict[str, Any]:
    blobs = []
    for frame in frames:
        runs = np.array(frame.runs, "<i8").reshape(-1, 2)
        runs[1:, 0] -= runs[:-1].sum(axis=1)
        blobs += [runs.tobytes(), frame.others]
    return {"splice": {"dtype": dtype.str, "file_axes": file_axes, **more}, "kept": keep(blobs)}


def kept_frames(excerpt: Excerpt) -> list[Frame]:
    blobs, frames = kept(excerpt.attrs), []
    for steps, others in zip(blobs[::2], blobs[1::2], strict=True):
        runs, end = [], 0
        for gap, length in np.frombuffer(steps, "<i8").reshape(-1, 2).tolist():
            runs.append((end + gap, length))
            end += gap + length
        frames.append(Frame(runs, others))
    return frames


def write_frames(
    excerpt: Excerpt, files: Sequence[tuple[Path, Frame]], dtype: np.dtype[Any], axes: Shape, workspace: Workspace
) -> None:
    """Puts the samples back. The frames come from a stream, so they are checked before they steer a write."""
    lengths = [length for _, frame in files for _, length in frame.runs]
    if dtype.newbyteorder("=") != excerpt.dtype.newbyteorder("=") or sorted(axes) != [*range(len(excerpt.shape))]:
        raise ValueError("the layout does not suit the samples")
    if sum(lengths) != math.prod(excerpt.shape) * dtype.itemsize:
        raise ValueError("the runs do not hold the samples")
    if len(lengths) > 1:
        excerpt.copy_to(spool := FileArray.create(workspace.temporary(), excerpt.shape, dtype, file_axes=axes))
    done = 0
    for path, (runs, others) in files:
        gaps, rest = list(_gaps(runs, len(others) + sum(length for _, length in runs))), io.BytesIO(others)
        if len(lengths) == len(runs) == 1:
            excerpt.copy_to(FileArray.create(path, excerpt.shape, dtype, rest.read(runs[0][0]), rest.read(), axes))
            continue
        with path.open("wb") as target:
            for offset, length in gaps:
                target.seek(offset)
                target.write(rest.read(length))
            for offset, length in runs:
                target.seek(offset)
                target.writelines(blocks_of(spool.path, [(done, length)]))
                done += length


def restore_spliced(excerpt: Excerpt, paths: Sequence[Path], workspace: Workspace) -> None:
    """`paths` has one for each kept frame."""
    splice, files = excerpt.attrs["splice"], list(zip(paths, kept_frames(excerpt), strict=True))
    write_frames(excerpt, files, np.dtype(splice["dtype"]), tuple(splice["file_axes"]), workspace)
