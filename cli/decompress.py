"""volcodec decompress"""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import volcodec
from volcodec.atomic import staged

from .console import Force, Threads


def decompress(
    source: Annotated[Path, typer.Argument(metavar="INPUT")],
    output: Path,
    threads: Threads = None,
    force: Force = False,
) -> None:
    """Decompress a .vol file to a .npy file."""
    with volcodec.open(source, threads=threads) as volume, staged(output, force) as new, new.open("wb") as file:
        np.save(file, volume.read())
