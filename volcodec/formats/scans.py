"""What a reader is asked and what it gives, and how a source's own bytes are kept in a stream's attrs."""

import base64
import contextlib
import dataclasses
import re
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np

from volcodec.arrays import Array, Shape, Source
from volcodec.errors import OptionError, UnsupportedError
from volcodec.formats.file_arrays import FileArray
from volcodec.wire import Reader, Writer, deflate, inflate

MAX_KEPT_BYTES = 1 << 30


class Request(NamedTuple):
    """What the user said of the input."""

    variable: str | None = None
    series: str | None = None
    shape: Shape | None = None
    dtype: str | None = None


@dataclasses.dataclass
class Scan:
    array: Source
    axis: int | None = None  # the depth axis, if the format tells
    nodata: float | None = None
    attrs: dict[str, Any] = dataclasses.field(default_factory=dict)  # "metadata" to read, and "kept" to restore from
    palette: Array | None = None  # if the samples are indices into these colours


class Workspace(contextlib.ExitStack):
    """Holds open files and temporary ones until a command ends. `note` tells the user of anything not kept."""

    def __init__(self, note: Callable[[str], object]) -> None:
        super().__init__()
        self.note = note

    def temporary(self, name: str = "data") -> Path:
        return Path(self.enter_context(tempfile.TemporaryDirectory(prefix="volcodec-")), name)

    def spool(self, shape: Shape, dtype: np.dtype[Any]) -> FileArray:
        """An array in a temporary file, for samples that come, or are needed, in another order than the units'."""
        return FileArray.create(self.temporary(), shape, dtype)


def keep(blobs: Sequence[bytes]) -> str:
    fields = Writer()
    for blob in blobs:
        fields.blob(blob)
    return base64.b64encode(deflate(fields.data)).decode()


def kept(attrs: Mapping[str, Any]) -> list[bytes]:
    fields, blobs = Reader(inflate(base64.b64decode(attrs["kept"]), MAX_KEPT_BYTES)), []
    while fields.remaining:
        blobs.append(bytes(fields.blob()))
    return blobs


def plain(value: Any) -> Any:
    """`value` as JSON can hold it."""
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value if value is None or isinstance(value, bool | int | float | str) else str(value)


def as_nodata(value: Any, dtype: np.dtype[Any]) -> float | None:
    """A file's fill value, if samples of `dtype` can have it."""
    try:
        number = np.ravel(value)[0].item()
        number = float(number) if isinstance(number, str | bytes) else number
        if dtype.kind == "f":
            return None if np.isnan(number) else float(number)
        return int(number) if number == int(number) and np.iinfo(dtype).min <= number <= np.iinfo(dtype).max else None
    except (ValueError, TypeError, IndexError, OverflowError, AttributeError):
        return None


def natural_order(paths: Iterable[Path]) -> list[Path]:
    """slice2 before slice10. Hidden files are left out."""

    def key(path: Path) -> list[Any]:
        return [int(part) if at % 2 else part for at, part in enumerate(re.split(r"(\d+)", str(path).lower()))]

    return sorted((path for path in paths if not path.name.startswith("._") and path.name != ".DS_Store"), key=key)


def inside(folder: Path, name: str) -> Path:
    """The place for a file name from a stream, with its folders made. It never lies outside `folder`."""
    parts = PurePosixPath(name).parts
    if (
        not parts
        or name.startswith("/")
        or "\0" in name
        or any(PureWindowsPath(part).parts != (part,) or part == ".." or PureWindowsPath(part).anchor for part in parts)
    ):
        raise UnsupportedError(
            f"the stream names the file {name!r}, which would lie outside the output; write a .npy instead"
        )
    path = folder.joinpath(*parts)
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def choose_variable(shapes: Mapping[str, Shape], wanted: str | None, path: Path) -> str:
    """`shapes` are those of a file's numeric arrays. Without `wanted`, the choice must be plain."""
    if wanted is not None and wanted.strip("/") in shapes:
        return wanted.strip("/")
    rank = min(3, max(map(len, shapes.values()), default=0))
    candidates = [name for name, shape in shapes.items() if len(shape) >= rank]
    if wanted is None and len(candidates) == 1:
        return candidates[0]
    if not shapes:
        raise UnsupportedError(f"{path} holds no numeric array; check the file's name")
    listed = ", ".join(f"{name} {shapes[name]}" for name in candidates[:12])
    problem = "several volumes" if wanted is None else f"no numeric variable {wanted!r}"
    raise OptionError(f"{path} has {problem}; choose with --variable from: {listed}")
