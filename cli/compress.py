"""volcodec compress"""

import time
from pathlib import Path
from typing import Annotated

import typer

from volcodec.atomic import staged
from volcodec.encoding import encode_source
from volcodec.formats.npy import read_npy
from volcodec.options import parse_options
from volcodec.planning import as_source
from volcodec.profiles.profile import as_profile

from .console import Force, Json, Quiet, Threads, progress_bar, report


def compress(
    source: Annotated[Path, typer.Argument(metavar="INPUT")],
    output: Path,
    coder: str = "auto",
    profile: Annotated[str | None, typer.Option(help="A built-in name or a .vlut file.")] = None,
    axis: int | None = None,
    cluster: int | None = None,
    tile: tuple[int, int] | None = None,
    effort: int = 2,
    max_error: float | None = None,
    nodata: float | None = None,
    levels: int | None = None,
    model: str | None = None,
    threads: Threads = None,
    force: Force = False,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Compress a .npy file to a .vol file."""
    keywords = {"coder": coder, "axis": axis, "cluster": cluster, "tile": tile, "effort": effort}
    options = parse_options(
        keywords | {"max_error": max_error, "nodata": nodata, "levels": levels, "model": model, "threads": threads}
    )
    array, start = read_npy(source), time.perf_counter()
    with (
        staged(output, force) as new,
        new.open("wb") as file,
        progress_bar("Compressing", array.size, quiet) as advance,
    ):
        encode_source(as_source(array), file.write, options, as_profile(profile), {}, advance)
    size, seconds = output.stat().st_size, time.perf_counter() - start
    facts = {"bytes": size, "ratio": array.nbytes / size, "bits_per_sample": 8 * size / max(array.size, 1)}
    line = f"{output}: ratio {facts['ratio']:.2f}, {facts['bits_per_sample']:.3f} bits per sample"
    report(facts, [f"{line}, {array.nbytes / seconds / 1e6:.1f} MB/s"], as_json, quiet)
