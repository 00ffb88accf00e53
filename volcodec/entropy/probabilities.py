"""Tables of binary probabilities: one byte per context, estimated from counts.

Only the four basic IEEE operations decide a table's bytes, so every machine builds the same ones.
"""

import numpy as np

from volcodec.common.arrays import Array

PROBABILITY_BITS = 15
ONE = 1 << PROBABILITY_BITS
CODES_PER_OCTAVE = 12
BACKOFF_WEIGHT = 24.0  # a context's own counts outweigh its fallback after this many symbols


def _probability_of_code() -> Array:
    octave, part = np.divmod(np.arange(128), CODES_PER_OCTAVE)
    unlikely = (2 * CODES_PER_OCTAVE - part) * (ONE // 2) // (2 * CODES_PER_OCTAVE) >> octave
    return np.concatenate([unlikely[::-1], ONE - unlikely]).astype(np.uint16)


# The probability of a one, rising with the code. Codes 127 and 128 are both a half.
PROBABILITY_OF_CODE = _probability_of_code()
_BOUNDARIES = (PROBABILITY_OF_CODE[1:] / ONE + PROBABILITY_OF_CODE[:-1] / ONE) / 2
_BITS_OF_CODE = -np.log2(np.stack([ONE - PROBABILITY_OF_CODE, PROBABILITY_OF_CODE], axis=1) / ONE)


def _blend(counts: Array, fallback: Array | float) -> Array:
    blended: Array = (counts[..., 1] + BACKOFF_WEIGHT * fallback) / (counts.sum(axis=-1) + BACKOFF_WEIGHT)
    return blended


def estimate_codes(counts: Array, fallback_codes: Array | None) -> Array:
    """Codes for `counts`, of shape (*context dimensions, 2), flattened.

    A rare context leans on `fallback_codes`. Without them it leans on the pool of the contexts that
    differ from it in the first dimension, which leans on the next pool, and so on: order the
    dimensions from the least telling to the most.
    """
    if fallback_codes is not None:
        probability = _blend(counts.reshape(-1, 2), PROBABILITY_OF_CODE[fallback_codes] / ONE)
    else:
        probability = np.array(0.5)
        for pooled in range(counts.ndim - 2, -1, -1):
            probability = _blend(counts.sum(axis=tuple(range(pooled))), probability)
    return np.searchsorted(_BOUNDARIES, probability.ravel()).astype(np.uint8)


def ideal_bits(counts: Array, codes: Array) -> float:
    """The length of the counted symbols when coded with `codes`."""
    seen = np.flatnonzero(counts != 0)
    return float((counts.ravel()[seen] * _BITS_OF_CODE[codes[seen >> 1], seen & 1]).sum())
