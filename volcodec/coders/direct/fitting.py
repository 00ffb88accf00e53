"""Fits one set's weights, for the prediction and for the scale, by weighted least squares."""

import numpy as np

from volcodec.coders.direct.model import SCALE_TERMS, Model, Place, Planes, Structure
from volcodec.coders.direct.parameters import (
    MAX_EXPONENT,
    MAX_MANTISSA,
    WEIGHT_CONTEXTS,
    Parameters,
    size_code,
    weight_of,
)
from volcodec.coders.direct.sampling import Fit, is_picked, picked
from volcodec.coders.direct.wavefront import Wavefront
from volcodec.lanes import LANES, Floats, lane_sum, load, routine, splat, square_root, step, store, where
from volcodec.transform.least_squares import best_weight, factor, fill_gram

RIDGE = 24.0  # a weight is expected within about 1 / sqrt(RIDGE) of its starting weight
ROUNDING_BUDGET = 12.0  # a weight's step may add this many twelfths of one sample's noise, in all
# What stands in for a scale's weights when a set has too few samples: on the two nearest terms
FEW_SAMPLES = 48
DEFAULT_SCALE_WEIGHTS = (0.0, 0.0, 0.0, 0.11, 0.2)


@step
def _errors_before(fit: Fit, chosen: int, column: int, front: Wavefront, planes: Planes, place: Place) -> Floats:
    errors, prior = planes.errors, place["prior_errors"]
    vertical = picked(fit, chosen, column, errors, prior - front.pitch) + picked(
        fit, chosen, column, errors, prior + front.pitch
    )
    return vertical + (
        picked(fit, chosen, column, errors, prior - LANES) + picked(fit, chosen, column, errors, prior + LANES)
    )


@step
def _fill_design(
    fit: Fit, chosen: int, front: Wavefront, planes: Planes, place: Place, model: Model, typical: float
) -> None:
    """Rows: a constant, the west sample, each other tap less that sample, and last the sample less that one.

    Each row is centred, since float32 sums could not hold a small spread around a large mean. Each
    sample counts by the inverse of the errors seen there in earlier slices.
    """
    design, means, samples, target = fit.design, fit.solution[1], fit.pick_counts[chosen], place["tap_count"] + 1
    for column in range(0, samples, LANES):
        before = _errors_before(fit, chosen, column, front, planes, place) * (0.125 / typical)
        expected = 0.5 * picked(fit, chosen, column, planes.history, 0) + before + 0.25
        store(design[0], column, where(is_picked(fit, chosen, column), 1.25 / expected, 0.0))
        store(fit.emphasis, column, picked(fit, chosen, column, planes.values, model.offsets[0]))
    for row in range(1, target + 1):
        offset = place["values"] if row == target else model.offsets[2 * (row - 1)]
        west_share = 0.0 if row == 1 else 1.0
        total, weight = splat(0.0), splat(1e-6)
        for column in range(0, min(samples, 4 * LANES), LANES):
            value = picked(fit, chosen, column, planes.values, offset) - load(fit.emphasis, column) * west_share
            total, weight = total + value * load(design[0], column), weight + load(design[0], column)
        means[row] = np.rint(lane_sum(total) / lane_sum(weight))
        line, mean = design[row], splat(means[row])
        for column in range(0, samples, LANES):
            value = picked(fit, chosen, column, planes.values, offset) - load(fit.emphasis, column) * west_share
            store(line, column, (value - mean) * load(design[0], column))


@step
def _solve_with_ridge(fit: Fit, target: int, samples: int, noise: float) -> None:
    gram, weights = fit.gram, fit.solution[0]
    fill_gram(fit.design, target + 1, samples, gram)
    gram[0, 0] += 1e-6
    for row in range(1, target):
        ridge = RIDGE * noise + 2e-7 * gram[row, row]
        gram[row, row] += ridge
        gram[target, row] += ridge * fit.starting_weights[row]
        gram[target, target] += ridge * fit.starting_weights[row] * fit.starting_weights[row]
    factor(gram, target + 1)
    for row in range(target - 1, -1, -1):
        weights[row] = best_weight(gram, target, row, weights)


@step
def _play_down_outliers(fit: Fit, target: int, samples: int) -> float:
    """One round of reweighting for Student's t. Returns the mean size of the residuals."""
    design, total, picks = fit.design, splat(0.0), splat(1e-6)
    for column in range(0, samples, LANES):
        residual = load(design[target], column)
        for row in range(target):
            residual -= load(design[row], column) * fit.solution[0, row]
        store(fit.emphasis, column, residual)
        total, picks = total + abs(residual), picks + where(load(design[0], column) > 0.0, 1.0, 0.0)
    size = lane_sum(total) / lane_sum(picks)
    width = 2.5 * size * size + 0.3
    for column in range(0, samples, LANES):
        residual = load(fit.emphasis, column)
        store(fit.emphasis, column, square_root((1.4 * width) / (residual * residual + width)))
    for row in range(target + 1):
        for column in range(0, samples, LANES):
            store(design[row], column, load(design[row], column) * load(fit.emphasis, column))
    return float(size)


@step
def _round_weights(fit: Fit, chosen: int, target: int, served: float, parameters: Parameters) -> None:
    """Round from the last weight to the first, letting those that remain make up for each rounding."""
    gram, weights, means = fit.gram, fit.solution[0], fit.solution[1]
    noise = gram[target, target] * gram[target, target] / max(fit.pick_counts[chosen] - target, 1) + 0.02
    allowed = ROUNDING_BUDGET * noise * max(fit.pick_counts[chosen], 1) / served
    offset = means[target]  # from the constant of the centred rows to the bias
    for row in range(target - 1, -1, -1):
        best = best_weight(gram, target, row, weights) + (0.0 if row else offset)
        # Start from the exponent that the stream has just coded, and leave it only if it is clearly wrong.
        exponent = parameters.exponents[chosen - 1, row] if chosen else parameters.last[WEIGHT_CONTEXTS + 2 * row]
        energy = gram[row, row] * gram[row, row]
        while exponent < MAX_EXPONENT and weight_of(1, exponent) ** 2 * energy > 3.0 * allowed:
            exponent += 1
        while exponent and (
            weight_of(6, exponent) ** 2 * energy < 3.0 * allowed or abs(best) > weight_of(MAX_MANTISSA, exponent)
        ):
            exponent -= 1
        mantissa = int(np.rint(min(max(best / weight_of(1, exponent), -MAX_MANTISSA), MAX_MANTISSA)))
        parameters.exponents[chosen, row], parameters.mantissas[chosen, row] = exponent, mantissa
        weights[row] = weight_of(mantissa, exponent)
        offset -= weights[row] * means[row]


@routine
def fit_prediction(
    fit: Fit,
    chosen: int,
    front: Wavefront,
    planes: Planes,
    place: Place,
    model: Model,
    typical: float,
    parameters: Parameters,
) -> None:
    """`typical` is the typical error of the slice before, or a guess at this one's."""
    samples, target = fit.pick_counts[chosen], place["tap_count"] + 1
    _fill_design(fit, chosen, front, planes, place, model, typical)
    size = typical
    for iteration in range(fit.iterations):
        if iteration:
            size = _play_down_outliers(fit, target, samples)
        _solve_with_ridge(fit, target, samples, size * size + 0.01)
    served = max(front.rows * front.cols / len(fit.picks), samples) * fit.period
    _round_weights(fit, chosen, target, served, parameters)


@step
def _solve_non_negative(fit: Fit, samples: int) -> None:
    """Drop each term whose weight comes out negative, and solve again."""
    gram, weights = fit.gram, fit.solution[0]
    dropped, size = 0, SCALE_TERMS + 1
    fill_gram(fit.design, size, samples, gram)
    diagonal = fit.solution[1]  # `factor` keeps the rest of the lower triangle
    for row in range(size):
        diagonal[row] = gram[row, row]
    for _ in range(SCALE_TERMS):
        for row in range(size):
            gram[row, row] = diagonal[row] * (1e12 if dropped >> row & 1 else 1.001)
        factor(gram, size)
        worst = 0
        for row in range(SCALE_TERMS - 1, -1, -1):
            weights[row] = 0.0 if dropped >> row & 1 else best_weight(gram, SCALE_TERMS, row, weights)
        for row in range(SCALE_TERMS):
            worst = row if weights[row] < weights[worst] else worst
        if weights[worst] >= 0.0:
            return
        dropped |= 1 << worst


@routine
def fit_scale(
    structure: Structure,
    fit: Fit,
    chosen: int,
    front: Wavefront,
    planes: Planes,
    place: Place,
    typical: float,
    parameters: Parameters,
) -> None:
    """Regress each error on the terms of `scale_of`. Errors spread in proportion to their mean, hence the emphasis."""
    design, weights, samples = fit.design, fit.solution[0], fit.pick_counts[chosen]
    errors, here, pitch = planes.errors, place["errors"], front.pitch
    for column in range(0, samples, LANES):
        near = picked(fit, chosen, column, errors, here - pitch) + picked(fit, chosen, column, errors, here - LANES)
        ring = splat(0.0)
        for offset in (-pitch - LANES, -pitch + LANES, -2 * pitch, -2 * LANES):
            ring += picked(fit, chosen, column, errors, here + offset)
        history = picked(fit, chosen, column, planes.history, 0)
        guess = (near + ring) * 0.1 + (history + 0.5) * (0.25 * typical)
        emphasis = where(is_picked(fit, chosen, column), 1.0 / guess, 0.0)
        before, error = (
            _errors_before(fit, chosen, column, front, planes, place),
            picked(fit, chosen, column, errors, here),
        )
        for row, term in enumerate((splat(1.0), history, before * structure.uses_prior_errors, ring, near, error)):
            store(design[row], column, term * emphasis)
    _solve_non_negative(fit, samples)
    for term in range(SCALE_TERMS):
        default = DEFAULT_SCALE_WEIGHTS[term] + (0.0 if term else 0.2 * typical)
        parameters.scale_codes[chosen, term] = size_code(default if samples < FEW_SAMPLES else weights[term])
