"""How a residual becomes a context, a token and raw bits.

The scale, an estimate of the residual's size, picks one of LEVELS contexts, four per octave. Small
scales are split further by the prediction's fraction. Large ones pass their low bits raw, so that a
residual always spans about as many tokens.
"""

from typing import NamedTuple

from volcodec.lanes import Floats, Ints, Mask, float_bits, floor, maximum, minimum, step, to_float, to_int, where

SAMPLE_BITS = 20
PREDICTION_LIMIT = float(1 << SAMPLE_BITS)  # samples are centred, so this is well beyond them

QUARTER_OCTAVE_SHIFT = 21  # float_bits >> this counts quarter octaves
SMALLEST_SCALE = (127 - 3) << 2  # 1/8, in those quarter octaves
LEVELS = 76
FOUR_FRACTIONS_BELOW, TWO_FRACTIONS_BELOW = 12, 16  # levels: scales below 1 and below 2
PLAIN_CONTEXTS = 56  # the first context that ignores the fraction; its level is TWO_FRACTIONS_BELOW
RAW_BITS_FROM = 64  # from this context (a scale of 8), each octave passes one more bit raw
TABLE_ROWS = 80  # larger contexts share the last four rows

# Sizes below EXACT_SIZES have a token each; two more octaves have eight each. Tokens rise with the residual.
EXACT_SIZES = 16
SIZE_TOKENS = 32
MAX_SIZE = 64
ESCAPE = 2 * SIZE_TOKENS  # for a residual that is beyond the tokens, or whose token the table lacks
TOKENS = ESCAPE + 1

# A row of spans holds each token; then all tokens below each; then each with all above it but the escape.
BOTTOM_TAILS, TOP_TAILS, ROW_LENGTH = TOKENS, 2 * TOKENS, 256


class Expectation(NamedTuple):
    """What the model says of 16 samples."""

    nearest: Ints  # the integer nearest to the prediction
    flipped: Mask  # the prediction lies below it, so residuals are negated: their mean is then 0 .. 1/2
    context: Ints


@step
def expect(prediction: Floats, scale: Floats) -> Expectation:
    nearest = floor(prediction + 0.5)
    fraction = prediction - nearest
    eighths = minimum(to_int(abs(fraction) * 8.0), 3)
    level = minimum(maximum((float_bits(scale) >> QUARTER_OCTAVE_SHIFT) - SMALLEST_SCALE, 0), LEVELS - 1)
    coarse = where(
        level < TWO_FRACTIONS_BELOW,
        2 * level + 2 * FOUR_FRACTIONS_BELOW + (eighths >> 1),
        level + (PLAIN_CONTEXTS - TWO_FRACTIONS_BELOW),
    )
    return Expectation(
        to_int(nearest), fraction < 0.0, where(level < FOUR_FRACTIONS_BELOW, 4 * level + eighths, coarse)
    )


@step
def residual_of(expected: Expectation, value: Ints) -> Ints:
    return where(expected.flipped, expected.nearest - value, value - expected.nearest)


@step
def shift_of(context: Ints) -> Ints:
    """The low bits of the residual that are always raw."""
    return maximum(context - (RAW_BITS_FROM - 4) >> 2, 0)


@step
def row_of(context: Ints) -> Ints:
    return minimum(context, TABLE_ROWS - 4 + (context & 3))


@step
def token_of(residual: Ints, shift: Ints) -> Ints:
    """-1 for a residual below every token, and ESCAPE for one above."""
    coarse = residual >> shift
    size = minimum(coarse ^ (coarse >> 31), MAX_SIZE)
    rank = where(size < EXACT_SIZES, size, (float_bits(to_float(size)) >> 20) - ((127 + 4) * 8 - EXACT_SIZES))
    return (rank ^ (coarse >> 31)) + SIZE_TOKENS


@step
def span_of(token: Ints, shift: Ints) -> tuple[Ints, Ints]:
    """A token's smallest residual, and the number of raw bits that are added to it."""
    signed = token - SIZE_TOKENS
    rank = signed ^ (signed >> 31)
    extra = maximum((rank >> 3) - 1, 0)
    return (((rank - 8 * extra) ^ (signed >> 31)) << (extra + shift)), extra + shift
