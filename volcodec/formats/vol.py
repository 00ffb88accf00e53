"""volcodec's own files as input, to compress them again or to train on them."""

from pathlib import Path

from volcodec.formats.scans import Request, Scan, Workspace
from volcodec.volume import open as open_volume


def read(path: Path, request: Request, workspace: Workspace) -> Scan:
    volume = workspace.enter_context(open_volume(path))
    header = volume._container.header
    attrs = volume.attrs | ({"was_lossy": True} if header.losses else {})
    return Scan(volume, header.grid.depth_axis, header.settings.get("nodata"), attrs)
