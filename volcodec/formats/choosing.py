"""Chooses what to store where a file or a folder has several candidates: the evident main one, or the user's."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from volcodec.common.arrays import Shape
from volcodec.errors import OptionError, UnsupportedError

MIN_VOLUME_SAMPLES = 1024
MIN_STACK_IMAGES = 3
DWARFING_FACTOR = 16


class Candidate(NamedTuple):
    label: str
    images: int
    size: int  # in any unit that the candidates share


def _outweighs(one: Candidate, other: Candidate) -> bool:
    if other.images == 1 and one.images >= MIN_STACK_IMAGES:
        return DWARFING_FACTOR * one.size > other.size
    if one.images == 1 and other.images >= MIN_STACK_IMAGES:  # however large, it may be a screenshot of the stack
        return False
    if one.size >= DWARFING_FACTOR * other.size:
        return True
    return one.images >= other.images and one.size >= MIN_STACK_IMAGES * other.size


def evident(candidates: Sequence[Candidate]) -> int | None:
    """The place of the candidate beside which all others are strays, such as thumbnails."""
    for place, one in enumerate(candidates):
        if all(_outweighs(one, other) for at, other in enumerate(candidates) if at != place):
            return place
    return None


def choose_series(candidates: Sequence[Candidate], wanted: str | None, main: int | None, path: Path) -> int:
    """The place of the candidate that `wanted` numbers from 1, or without it `main`."""
    numbers = [str(number) for number in range(1, len(candidates) + 1)]
    if wanted in numbers:
        return numbers.index(wanted)
    if wanted is None and main is not None:
        return main
    listed = "; ".join(f"{number}: {each.label}" for number, each in zip(numbers, candidates, strict=True))
    raise OptionError(
        f"{path} holds {len(candidates)} series; choose with --series and a number of this list, "
        f"or store them all in a .volz archive. {listed}"
    )


def choose_variable(shapes: Mapping[str, Shape], wanted: str | None, path: Path) -> str:
    """`shapes` are those of a file's numeric arrays. Without `wanted`, the choice must be plain."""
    if wanted is not None and wanted.strip("/") in shapes:
        return wanted.strip("/")
    if not shapes:
        raise UnsupportedError(f"{path} holds no numeric array; check the file's name")
    largest = max(map(math.prod, shapes.values()))

    def rank(shape: Shape) -> int:
        """A colour thumbnail or a small table has three axes too, but is no volume beside a larger array."""
        is_slight = math.prod(shape) < MIN_VOLUME_SAMPLES or (len(shape) == 3 and shape[-1] in (3, 4))
        return min(len(shape), 2 if is_slight and math.prod(shape) < largest else 3)

    highest = max(map(rank, shapes.values()))
    candidates = [name for name, shape in shapes.items() if rank(shape) == highest]
    if wanted is None and len(candidates) == 1:
        return candidates[0]
    listed = ", ".join(f"{name} {shapes[name]}" for name in candidates[:12])
    listed += f", and {len(candidates) - 12} more" if len(candidates) > 12 else ""
    problem = "several volumes" if wanted is None else f"no numeric variable {wanted!r}"
    raise OptionError(f"{path} has {problem}; choose with --variable from: {listed}")
