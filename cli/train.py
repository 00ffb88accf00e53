"""volcodec train"""

from pathlib import Path
from typing import Annotated

import typer

from volcodec.atomic import staged
from volcodec.formats.npy import read_npy
from volcodec.options import Options
from volcodec.planning import as_source
from volcodec.training import count_sources, profile_of

from .console import Force, Json, Quiet, progress_bar, report


def train(
    inputs: list[Path],
    output: Annotated[Path, typer.Option("--output", "-o", help="The .vlut file to write.")],
    force: Force = False,
    quiet: Quiet = False,
    as_json: Json = False,
) -> None:
    """Train a profile on volumes from one sensor."""
    arrays = [read_npy(path) for path in inputs]
    with staged(output, force) as new, progress_bar("Training", sum(each.size for each in arrays), quiet) as advance:
        profile = profile_of(output.stem, count_sources([(as_source(each), Options()) for each in arrays], advance))
        new.write_bytes(profile.to_bytes())
    gains = profile.gains()
    lines = [f"{name}: {gain.before:.3f} -> {gain.after:.3f} bits per sample" for name, gain in gains.items()]
    report({name: gain._asdict() for name, gain in gains.items()}, lines, as_json, quiet)
