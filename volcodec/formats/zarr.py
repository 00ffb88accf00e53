"""One array of a Zarr store in a folder. The store's metadata and small arrays are kept."""

import json
from pathlib import Path
from typing import Any

from volcodec.extras import need
from volcodec.formats.excerpts import Excerpt
from volcodec.formats.scans import Request, Scan, Workspace, as_nodata, choose_variable, inside, keep, kept, plain
from volcodec.formats.skeletons import small_ones
from volcodec.stream.grid import Grid

need("zarr.dtype", "zarr")  # the command line needs zarr 3.1
zarr = need("zarr", "zarr")

_METADATA_NAMES = ("zarr.json", ".zarray", ".zattrs", ".zgroup", ".zmetadata")


def read(path: Path, request: Request, workspace: Workspace) -> Scan:
    root = zarr.open(path, mode="r")
    arrays = (
        {"": root}
        if isinstance(root, zarr.Array)
        else {name: each for name, each in root.members(None) if isinstance(each, zarr.Array)}
    )
    shapes = {name: each.shape for name, each in arrays.items() if each.dtype.kind in "biufcmM"}
    array = arrays.pop(chosen := choose_variable(shapes, request.variable, path))
    small = small_ones({name: each.nbytes for name, each in arrays.items()}, workspace)

    def is_kept(file: Path) -> bool:
        in_chosen, in_lost = (
            file.is_relative_to(path / chosen),
            any(file.is_relative_to(path / name) for name in arrays.keys() - small),
        )
        return file.is_file() and not in_lost and (file.name in _METADATA_NAMES or not in_chosen)

    files = sorted(filter(is_kept, path.rglob("*")))
    attrs = {
        "variable": chosen,
        "metadata": plain(dict(array.attrs)),
        "files": [each.relative_to(path).as_posix() for each in files],
    }
    attrs["kept"] = keep([each.read_bytes() for each in files])
    return Scan(array, None, as_nodata(array.fill_value or None, array.dtype), attrs)


def _fill(array: Any, excerpt: Excerpt, workspace: Workspace) -> None:
    """Chunk by chunk, so that none is encoded twice."""
    spool, chunks = excerpt.spooled(workspace), array.shards or array.chunks
    grid = Grid(array.shape, tuple(range(array.ndim)), chunks, (0,) * array.ndim)
    for box in map(grid.box, range(grid.unit_count)):
        array[box] = spool[box]


def restore(excerpt: Excerpt, path: Path, workspace: Workspace) -> None:
    for name, data in zip(excerpt.attrs["files"], kept(excerpt.attrs), strict=True):
        inside(path, name).write_bytes(data)
    variable = excerpt.attrs["variable"]
    _fill(zarr.open_array(inside(path, variable) if variable else path, mode="r+"), excerpt, workspace)


def create(path: Path, like: Any, attrs: dict[str, Any], workspace: Workspace, **storage: Any) -> Any:
    """A new array with the shape and dtype of `like`, and the source's metadata. Zarr's JSON has no NaN."""
    metadata = json.loads(json.dumps(attrs.get("metadata") or {}), parse_constant=str)
    return zarr.create_array(
        path, shape=like.shape, dtype=like.dtype, attributes={"metadata": metadata} if metadata else None, **storage
    )


def write(excerpt: Excerpt, path: Path, workspace: Workspace) -> None:
    chunks = tuple(max(1, min(pair)) for pair in zip(excerpt.volume.chunks, excerpt.shape, strict=True))
    _fill(create(path, excerpt, excerpt.attrs, workspace, chunks=chunks), excerpt, workspace)
