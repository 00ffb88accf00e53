"""volcodec's own files as input, to compress them again or to train on them."""

from pathlib import Path

from volcodec.formats.scans import Request, Scan, Workspace
from volcodec.volume import open as open_volume


def read(path: Path, request: Request, workspace: Workspace) -> Scan:
    volume = workspace.enter_context(open_volume(path))
    header = volume._container.header
    was_lossy = any(header.settings.get(name) for name in ("max_error", "rate", "psnr"))
    attrs = volume.attrs | ({"was_lossy": True} if was_lossy else {})
    return Scan(volume, header.grid.depth_axis, header.settings.get("nodata"), attrs)
