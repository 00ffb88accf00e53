"""volcodec info"""

from pathlib import Path

import volcodec

from .console import Json, report


def info(file: Path, as_json: Json = False) -> None:
    """Describe a .vol file."""
    with volcodec.open(file) as volume:
        facts = {"shape": volume.shape, "dtype": volume.dtype.str, "unit_shape": volume.chunks, "attrs": volume.attrs}
    report(facts, [f"{name}: {value}" for name, value in facts.items()], as_json)
