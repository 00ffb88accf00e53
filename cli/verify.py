"""volcodec verify"""

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import volcodec
from volcodec.formats.npy import read_npy


def verify(file: Path, original: Annotated[Path | None, typer.Argument()] = None) -> None:
    """Check every checksum of a .vol file, and compare it with the original if that is given."""
    with volcodec.open(file) as volume:
        decoded = volume.read()
    if original is not None and not np.array_equal(decoded, read_npy(original)):
        raise volcodec.VolcodecError(f"{file} does not hold the samples of {original}")
    print("ok")
