"""volcodec decompress"""

import math
import time
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import volcodec
from volcodec.atomic import staged
from volcodec.formats import write_excerpt
from volcodec.formats.excerpts import Excerpt
from volcodec.formats.scans import Workspace

from . import arguments as shared
from .console import note, progress_bar, report_sizes

SALVAGED_STATUS = 3


def decompress(
    source: shared.Input,
    output: Path,
    slices: Annotated[str | None, Option(metavar="START:STOP", help="Only these slices, or one.")] = None,
    region: Annotated[str | None, Option(metavar="ROWS,COLS", help="Only this part, as in 100:164,200:264.")] = None,
    reduce: Annotated[int, Option(help="Halve the resolution this many times.")] = 0,
    rate: Annotated[float | None, Option(help="Decode a progressive file at these bits per sample.")] = None,
    salvage: Annotated[bool, Option("--salvage", help="Fill damaged parts with 0 or NaN, and exit with 3.")] = False,
    threads: shared.Threads = None,
    force: shared.Force = False,
    quiet: shared.Quiet = False,
    as_json: shared.Json = False,
) -> None:
    """Decompress a .vol file to the format that it came from, or to .npy, .tif, .h5 or .zarr.

    The output's name picks the format. For a DICOM series or a folder of TIFF slices, name a folder.
    """
    shared.refuse_to_replace_input(source, output)
    start, damaged = time.perf_counter(), list[str]()
    with volcodec.open(source, threads=threads) as volume, staged(output, force) as new, Workspace(note) as workspace:
        excerpt = Excerpt(
            volume, shared.box_of(volume, slices, region), reduce, rate, damaged.append if salvage else None
        )
        samples = math.prod(excerpt.shape)
        excerpt.progress = workspace.enter_context(progress_bar("Decompressing", samples, quiet))
        write_excerpt(excerpt, new, workspace)
    raw_bytes = samples * volume.dtype.itemsize
    report_sizes(
        output,
        samples,
        raw_bytes,
        max(1, round(raw_bytes / (excerpt.ratio or 1))),
        time.perf_counter() - start,
        as_json,
        quiet,
    )
    for part in damaged:
        note(f"damaged, and filled in: {part}")
    if damaged:
        raise Exit(SALVAGED_STATUS)
