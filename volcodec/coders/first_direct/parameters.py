"""The model's parameters as the stream holds them: small integers, under the adaptive coder."""

from typing import NamedTuple

import numpy as np

from volcodec.coders.first_direct.model import MAX_BINS, MAX_SETS, SCALE_TERMS, Model, Place, Structure
from volcodec.common.arrays import Array
from volcodec.entropy.adaptive import INTEGER_MODELS, Bits, code_integer
from volcodec.lanes import routine, step

MAX_EXPONENT = 31
UNIT_EXPONENT = 8  # a weight is mantissa * 2 ** (UNIT_EXPONENT - exponent)
MAX_MANTISSA = (1 << 22) - 1
CODES_PER_OCTAVE = 8
MAX_SIZE_CODE = 319
SMALLEST_SIZE_LOG2 = -20

# The integer coder's contexts. Each weight has two more from WEIGHT_CONTEXTS on: its exponent and its mantissa.
FRESH, START, TYPICAL, THRESHOLD, SCALE_CONTEXTS = range(5)
WEIGHT_CONTEXTS = SCALE_CONTEXTS + SCALE_TERMS

# A size code is a small float, and code 0 is zero.
SIZE_OF_CODE = np.array(
    [0.0]
    + [
        (1 + code % CODES_PER_OCTAVE / CODES_PER_OCTAVE) * 2.0 ** (code // CODES_PER_OCTAVE + SMALLEST_SIZE_LOG2)
        for code in range(1, MAX_SIZE_CODE + 1)
    ],
    np.float32,
)
_WEIGHT_STEPS = 2.0 ** (UNIT_EXPONENT - np.arange(MAX_EXPONENT + 1))


class Parameters(NamedTuple):
    """All int64. A weight's index is 0 for the bias, and one more than its tap's otherwise."""

    scalars: Array  # by FRESH (whether this slice has new parameters), START and TYPICAL (a size code)
    thresholds: Array  # (2, MAX_BINS - 1)
    exponents: Array  # (MAX_SETS, 1 + taps)
    mantissas: Array  # (MAX_SETS, 1 + taps)
    scale_codes: Array  # (MAX_SETS, SCALE_TERMS)
    last: Array  # the last value coded in each context, for those that are coded as differences
    models: Array  # int32, of the adaptive coder


def new_parameters(structure: Structure) -> Parameters:
    weights = 1 + len(structure.taps)
    contexts = WEIGHT_CONTEXTS + 2 * weights
    return Parameters(
        np.zeros(3, np.int64),
        np.zeros((2, MAX_BINS - 1), np.int64),
        np.zeros((MAX_SETS, weights), np.int64),
        np.zeros((MAX_SETS, weights), np.int64),
        np.zeros((MAX_SETS, SCALE_TERMS), np.int64),
        np.zeros(contexts, np.int64),
        np.zeros(contexts * INTEGER_MODELS, np.int32),
    )


@step
def weight_of(mantissa: int, exponent: int) -> float:
    return float(mantissa * _WEIGHT_STEPS[exponent])


@routine
def _code(
    data: Array, coder: Bits, parameters: Parameters, context: int, value: int, limits: tuple[int, int], relative: bool
) -> tuple[int, Bits]:
    """Clamping to `limits` keeps a damaged stream from leading anywhere unsafe."""
    base = parameters.last[context] if relative else 0
    difference, coder = code_integer(data, coder, parameters.models, context * INTEGER_MODELS, value - base)
    parameters.last[context] = min(max(base + difference, limits[0]), limits[1])
    return parameters.last[context], coder


@routine
def code_parameters(data: Array, coder: Bits, structure: Structure, parameters: Parameters, tap_count: int) -> Bits:
    """Encode or decode one slice's parameters, in place."""
    scalars, wide, sizes = parameters.scalars, (-MAX_MANTISSA, MAX_MANTISSA), (0, MAX_SIZE_CODE)
    scalars[START], coder = _code(data, coder, parameters, START, scalars[START], wide, True)
    scalars[FRESH], coder = _code(data, coder, parameters, FRESH, scalars[FRESH], (0, 1), False)
    if not scalars[FRESH]:
        return coder
    scalars[TYPICAL], coder = _code(data, coder, parameters, TYPICAL, scalars[TYPICAL], sizes, True)
    for feature, bins in enumerate((structure.activity_bins, structure.level_bins)):
        row = parameters.thresholds[feature]
        for edge in range(bins - 1):
            row[edge], coder = _code(data, coder, parameters, THRESHOLD, row[edge], wide, False)
    for chosen in range(structure.activity_bins * structure.level_bins * structure.direction_bins):
        exponents, mantissas, codes = (
            parameters.exponents[chosen],
            parameters.mantissas[chosen],
            parameters.scale_codes[chosen],
        )
        for at in range(1 + tap_count):
            context = WEIGHT_CONTEXTS + 2 * at
            exponents[at], coder = _code(data, coder, parameters, context, exponents[at], (0, MAX_EXPONENT), True)
            mantissas[at], coder = _code(data, coder, parameters, context + 1, mantissas[at], wide, False)
        for term in range(SCALE_TERMS):
            codes[term], coder = _code(data, coder, parameters, SCALE_CONTEXTS + term, codes[term], sizes, True)
    return coder


@routine
def apply_parameters(structure: Structure, parameters: Parameters, model: Model, place: Place) -> None:
    """The stream's weights are of each tap's difference from the west sample, and of that sample itself,
    because those are small and need few bits. The model's are of the taps.
    """
    place["start"], place["typical"] = parameters.scalars[START], SIZE_OF_CODE[max(parameters.scalars[TYPICAL], 1)]
    place["gain"] = np.float32(1.0 - structure.history_decay) / place["typical"]
    for feature, bins in enumerate((structure.activity_bins, structure.level_bins)):
        for edge in range(MAX_BINS - 1):
            threshold = parameters.thresholds[feature, edge] if edge < bins - 1 else np.inf
            model.floats[model.thresholds + feature * MAX_BINS + edge] = threshold
    for chosen in range(structure.activity_bins * structure.level_bins * structure.direction_bins):
        west = 1.0
        for at in range(parameters.mantissas.shape[1]):
            weight = weight_of(parameters.mantissas[chosen, at], parameters.exponents[chosen, at])
            model.floats[model.weights + at * MAX_SETS + chosen] = weight
            west += weight if at == 1 else -weight if at else 0.0
        model.floats[model.weights + MAX_SETS + chosen] = west
        for term in range(SCALE_TERMS):
            model.floats[model.scale_weights + term * MAX_SETS + chosen] = SIZE_OF_CODE[
                parameters.scale_codes[chosen, term]
            ]
