"""This coder's tables: their names, and how counts become probabilities."""

import math

import numpy as np

from volcodec.coders.pclut.contexts import FLAG_SHAPE, MAGNITUDE_SHAPES, MODELS, SIGN_SHAPE, STATIONARY, TABLE_SIZES
from volcodec.coders.subbands.indices import Geometry
from volcodec.common.arrays import Array
from volcodec.entropy import probabilities


def table_name(kind: int, geometry: Geometry) -> str:
    """A prior that is only partly known, and a deadzone, each change the statistics."""
    mode = ".lossy" if not geometry.exact else ".progressive" if geometry.layered else ""
    return f"pclut.{MODELS[kind]}{mode}"


def table_sizes(kind: int, geometry: Geometry) -> dict[str, int]:
    """The tables that a block needs: the key slice's, then the other slices' if that is another."""
    return {table_name(each, geometry): TABLE_SIZES[each] for each in (STATIONARY, kind)}


def joined_probabilities(tables: list[Array]) -> Array:
    joined: Array = probabilities.PROBABILITY_OF_CODE[np.concatenate(tables)]
    return joined


def build_table(name: str, counts: Array, fallback: Array | None) -> Array:
    sections, start = [], 0
    for shape in (FLAG_SHAPE, SIGN_SHAPE, MAGNITUDE_SHAPES[MODELS.index(name.split(".")[1])]):
        span = slice(start, start + math.prod(shape))
        section_counts = counts.reshape(-1, 2)[span].reshape(*shape, 2)
        sections.append(probabilities.estimate_codes(section_counts, None if fallback is None else fallback[span]))
        start = span.stop
    return np.concatenate(sections)
