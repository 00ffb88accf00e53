"""This coder's trained table: how often each token follows each context. Old profiles that are added up rebuild it.

Only integers and the basic IEEE operations decide a table's bytes, so every machine builds the same ones.
"""

import functools
from typing import NamedTuple

import numpy as np

from volcodec.coders.first_direct import tokens
from volcodec.coders.first_direct.rans import FREQUENCY_BITS, TOTAL_FREQUENCY
from volcodec.coders.first_direct.tokens import (
    BOTTOM_TAILS,
    ESCAPE,
    ROW_LENGTH,
    SIZE_TOKENS,
    TABLE_ROWS,
    TOKENS,
    TOP_TAILS,
)
from volcodec.common.arrays import Array

TOKEN_TABLE = "direct.tokens"  # its counts are TABLE_ROWS x TOKENS, then the number of raw bits
TOKEN_TABLE_SIZE = TABLE_ROWS * TOKENS

BACKOFF_WEIGHT = 400.0
MIN_PROBABILITY = 0.2 / TOTAL_FREQUENCY  # a rarer token is left to the escape
COARSE_CODES_BELOW = 160  # rare tokens need less precision, and the table deflates better without it
ESCAPE_PAYLOAD_BITS = 9  # about what an escaped residual costs beyond its token and raw bits

# A table's byte is a small float: 4 bits of exponent and 4 of mantissa. 0 is a token that the table lacks.
WEIGHT_OF_CODE = np.array([0] + [(16 + code % 16) << code // 16 for code in range(1, 256)])


class CodingTables(NamedTuple):
    spans: Array  # int32 (TABLE_ROWS, ROW_LENGTH): start << 16 | frequency, of each token and of each tail
    slots: Array  # uint8 (TABLE_ROWS, TOTAL_FREQUENCY): the token. Whole entries here would overflow the cache.
    entries: Array  # int32 (TABLE_ROWS, ROW_LENGTH): token << 24 | start << 12 | frequency


@functools.lru_cache(maxsize=16)
def _frequencies(table: bytes) -> Array:
    """Any bytes give valid frequencies: each row sums to TOTAL_FREQUENCY and can escape."""
    weights = WEIGHT_OF_CODE[np.frombuffer(table, np.uint8)].reshape(TABLE_ROWS, TOKENS)
    weights[:, [SIZE_TOKENS, ESCAPE]] = weights[:, [SIZE_TOKENS, ESCAPE]].clip(1)
    present = weights > 0
    spare = TOTAL_FREQUENCY - present.sum(axis=1, keepdims=True)
    frequencies: Array = present + weights * spare // weights.sum(axis=1, keepdims=True)
    frequencies[np.arange(TABLE_ROWS), frequencies.argmax(axis=1)] += TOTAL_FREQUENCY - frequencies.sum(axis=1)
    return frequencies


@functools.lru_cache(maxsize=8)
def coding_tables(table: bytes) -> CodingTables:
    frequencies = _frequencies(table)
    starts = frequencies.cumsum(axis=1) - frequencies
    spans = np.zeros((TABLE_ROWS, ROW_LENGTH), np.int32)
    spans[:, :TOKENS] = starts << 16 | frequencies
    spans[:, BOTTOM_TAILS : BOTTOM_TAILS + TOKENS] = starts
    spans[:, TOP_TAILS : TOP_TAILS + TOKENS] = starts << 16 | starts[:, [ESCAPE]] - starts
    entries = np.zeros((TABLE_ROWS, ROW_LENGTH), np.int32)
    entries[:, :TOKENS] = np.arange(TOKENS) << 2 * FREQUENCY_BITS | starts << FREQUENCY_BITS | frequencies
    slots = np.tile(np.arange(TOKENS, dtype=np.uint8), TABLE_ROWS).repeat(frequencies.ravel())
    return CodingTables(spans, slots, entries)


@functools.lru_cache(maxsize=16)
def _bits_per_count(table: bytes) -> Array:
    frequencies = _frequencies(table)
    bits = FREQUENCY_BITS - np.log2(frequencies.clip(1))
    escaped = bits[:, [ESCAPE]] + ESCAPE_PAYLOAD_BITS
    return np.append(np.where((frequencies == 0) | (np.arange(TOKENS) == ESCAPE), escaped, bits), 1.0)


def ideal_bits(name: str, counts: Array, table: Array) -> float:
    return float((counts * _bits_per_count(table.tobytes())).sum())


def _untrained_probabilities() -> Array:
    """Student's t with 4 degrees of freedom, whose mean size is its scale, around each context's fraction."""
    rows = np.arange(TABLE_ROWS)
    four, two = rows < 4 * tokens.FOUR_FRACTIONS_BELOW, rows < tokens.PLAIN_CONTEXTS
    level = np.where(four, rows // 4, np.where(two, rows // 2 - 12, rows - 40))
    mean = np.where(four, (rows % 4 + 0.5) / 8, np.where(two, (rows % 2 + 0.5) / 4, 0.25))[:, None]
    scale = np.ldexp(1 + (level % 4 + 0.5) / 4, level // 4 - 3)[:, None]
    shift = ((rows - tokens.RAW_BITS_FROM + 4) >> 2).clip(0)[:, None]
    sizes = np.r_[0:16, 16:32:2, 32:65:4]
    t = ((np.r_[-sizes[:0:-1], sizes] << shift) - 0.5 - mean) / scale
    u = t / np.sqrt(4 + t * t)
    below = 0.5 + 0.25 * u * (3 - u * u)
    return np.column_stack([np.diff(below), 1 - below[:, -1] + below[:, 0]])


def build_table(name: str, counts: Array, fallback: Array | None) -> Array:
    leaned_on = _untrained_probabilities() if fallback is None else _frequencies(fallback.tobytes()) / TOTAL_FREQUENCY
    seen = counts[:TOKEN_TABLE_SIZE].reshape(TABLE_ROWS, TOKENS)
    probabilities = (seen + BACKOFF_WEIGHT * leaned_on) / (seen.sum(axis=1, keepdims=True) + BACKOFF_WEIGHT)
    rare = probabilities < MIN_PROBABILITY
    probabilities[:, ESCAPE] += (probabilities * rare)[:, :ESCAPE].cumsum(axis=1)[:, -1]
    # Each token gets a frequency of one before the rest is shared out, and loses half of one to rounding.
    shares = (probabilities - 0.5 / TOTAL_FREQUENCY) * WEIGHT_OF_CODE[-1]
    codes = np.searchsorted((WEIGHT_OF_CODE[1:] + WEIGHT_OF_CODE[:-1]) / 2, shares).clip(1, 255)
    codes = np.where(codes < COARSE_CODES_BELOW, codes | 3, codes)
    return np.where(rare, 0, codes).astype(np.uint8).ravel()
