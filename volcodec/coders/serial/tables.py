"""This coder's tables: a probability for each subband, bitplane and context."""

import math

from volcodec.coders.serial.state import ADAPTIVE, CONTEXTS, MODELS, MODIFIED, TABLE_PLANES, Method
from volcodec.common.arrays import Array
from volcodec.entropy import probabilities
from volcodec.transform.wavelet import MAX_LEVELS, Subband

TABLE_SHAPE = (4 * MAX_LEVELS, TABLE_PLANES, CONTEXTS)


def table_sizes(method: Method, exact: bool) -> dict[str, int]:
    """The one table that a method needs, if any."""
    name = "modified" if method.variation & MODIFIED else MODELS[method.model]
    return {} if method.model == ADAPTIVE else {f"serial.{name}{'' if exact else '.lossy'}": math.prod(TABLE_SHAPE)}


def row_of(subband: Subband) -> int:
    return 4 * (max(subband.level, 1) - 1) + subband.orientation


def build_table(name: str, counts: Array, fallback: Array | None) -> Array:
    return probabilities.estimate_codes(counts.reshape(*TABLE_SHAPE, 2), fallback)
