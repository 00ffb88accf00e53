"""All that the coder knows while it works on one code-block, as one record that kernels pass by reference."""

from typing import Any, NamedTuple

import numpy as np

from volcodec.entropy import mq

State = Any  # a record of the dtype STATE

SCANS = ("three-pass", "two-pass", "single-pass", "hybrid", "optimal")
THREE_PASS, TWO_PASS, SINGLE_PASS, HYBRID, OPTIMAL = range(len(SCANS))
MODELS = ("adaptive", "stationary", "local-average", "prior")
ADAPTIVE, STATIONARY, LOCAL_AVERAGE, PRIOR = range(len(MODELS))
VARIATIONS = (None, "reset", "causal", "reset+causal", "modified")
RESET, CAUSAL, MODIFIED = 1, 2, 4  # a variation's position is a set of these
ENCODING, DECODING, COUNTING = range(3)

MIN_SIDE, MAX_SIDE = 16, 128
MAX_PLANES = 28
MAX_POINTS = 8192  # more than any scan has in MAX_PLANES
POSITIONS = (MAX_SIDE + 2) ** 2  # a block has a border of one coefficient
CONTEXTS = 87
TABLE_PLANES = 12  # higher bitplanes share the last one's probabilities

# Bits of `flags`. The first eight tell which neighbours are significant, and the next four which are negative.
NORTH, SOUTH, WEST, EAST, NORTH_WEST, NORTH_EAST, SOUTH_WEST, SOUTH_EAST = (1 << bit for bit in range(8))
NEIGHBOURS, SIGNS_SHIFT = 0xFF, 8
SIGNIFICANT, REFINED, NEGATIVE, OPENS_STRIPE = (1 << bit for bit in range(12, 16))


class Method(NamedTuple):
    scan: int
    model: int
    variation: int


_NUMBERS: tuple[str, ...] = ("task", *Method._fields, "orientation", "rows", "cols", "pitch", "plane", "table_row")
_NUMBERS += ("significant_count", "announced_count", "point_count", "last_point", "knee", "passes", "symbols")
STATE = np.dtype(
    [
        *((name, np.int64) for name in _NUMBERS),
        ("gain", np.float64),  # by how much the squared error has fallen, in doubled indices
        ("weights", np.float64, 3),  # see `distortion_factors`
        ("states", np.int64, CONTEXTS),
        ("table", np.uint8, (TABLE_PLANES, CONTEXTS)),  # of this subband
        ("counts", np.int64, (TABLE_PLANES, CONTEXTS, 2)),
        ("flags", np.uint16, POSITIONS),
        ("coded_plane", np.int8, POSITIONS),  # the last one in which a coefficient was coded
        ("magnitude", np.int32, POSITIONS),  # the encoder's alone
        ("middle", np.int32, POSITIONS),  # twice the middle of the magnitude's interval; 0 until it is significant
        ("prior", np.int32, POSITIONS),  # the same, with its sign, of the slice before
        ("significant", np.int64, POSITIONS),  # positions, in the order in which they became so
        ("point_bits", np.int64, MAX_POINTS),  # at each truncation point
        ("point_gains", np.float64, MAX_POINTS),
        ("cells", np.int64, (3, (MAX_SIDE // 8) ** 2)),  # the hybrid scan's
        ("links", np.int64, (3, POSITIONS + CONTEXTS)),  # the optimal scan's
        *mq.FIELDS,
    ],
    align=True,
)
