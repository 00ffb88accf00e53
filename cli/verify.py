"""volcodec verify"""

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument

import volcodec
from volcodec.comparison.differences import Difference
from volcodec.formats import read_scan
from volcodec.formats.excerpts import Excerpt
from volcodec.formats.scans import Request, Scan, Workspace

from . import arguments as shared
from .console import progress_bar, report


def read_original(path: Path, volume: volcodec.Volume, series: str | None, workspace: Workspace) -> Scan:
    """The volume's attrs tell which variable it came from, and its shape and type describe raw data."""
    is_raw = volume.attrs.get("format") == "raw" and path.suffix.lower() != ".npy"
    request = (
        Request(None, series, volume.shape, volume.dtype.str)
        if is_raw
        else Request(volume.attrs.get("variable"), series)
    )
    scan = read_scan(path, request, workspace)
    if tuple(scan.array.shape) != volume.shape or scan.array.dtype.newbyteorder("=") != volume.dtype.newbyteorder("="):
        raise volcodec.VolcodecError(
            f"{path} is {scan.array.shape} {scan.array.dtype}, not {volume.shape} {volume.dtype}; check its name"
        )
    return scan


def verify(
    file: Path,
    original: Annotated[Path | None, Argument(help="The file that it was compressed from.")] = None,
    series: shared.Series = None,
    threads: shared.Threads = None,
    quiet: shared.Quiet = False,
    as_json: shared.Json = False,
) -> None:
    """Check every checksum and decode every sample. With the original, report the largest error and the PSNR."""
    damaged: list[str] = []
    with volcodec.open(file, threads=threads) as volume, Workspace(lambda text: None) as workspace:
        excerpt, scan = (
            Excerpt(volume, on_damage=damaged.append),
            original and read_original(original, volume, series, workspace),
        )
        excerpt.progress = workspace.enter_context(progress_bar("Verifying", volume.size, quiet))
        difference = Difference(excerpt.header.settings.get("nodata"))
        for place, samples in excerpt.pieces():
            if scan:
                difference.add(np.asarray(scan.array[place]), samples)
    if damaged:
        raise volcodec.CorruptStreamError(
            f"{file} is damaged in {'; '.join(sorted(damaged)[:6])}; `decompress --salvage` recovers the rest"
        )
    facts, line = dict[str, object](ok=True), f"{file}: all checksums match"
    if scan:
        losses = excerpt.header.losses
        bound = losses["max_error"] if list(losses) == ["max_error"] else np.finfo(float).max * excerpt.is_lossy
        if difference.max_error > bound or not (excerpt.is_lossy or difference.is_identical):
            raise volcodec.VolcodecError(
                f"{file} differs from {original} by up to {difference.max_error:g}; keep the original"
            )
        facts |= {"identical": difference.is_identical, "max_error": difference.max_error, "psnr": difference.psnr}
        line += (
            "; identical to the original"
            if difference.is_identical
            else f"; largest error {difference.max_error:g}, PSNR {difference.psnr:.2f} dB"
        )
    report(facts, [line], as_json, quiet)
