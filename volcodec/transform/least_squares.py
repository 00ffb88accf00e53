"""Least squares by the normal equations, in a fixed order of operations so that every CPU agrees."""

import numpy as np

from volcodec.arrays import Array, round_up, work_zeros
from volcodec.lanes import LANES, Floats, kernel, lane_sum, load, routine, splat, step

BLOCK = 4  # a design matrix has spare rows up to a multiple of this
CHUNK = 64 * LANES  # samples summed in float32 before the sum moves to float64

Four = tuple[Floats, Floats, Floats, Floats]


@step
def _four_rows(design: Array, row: int, at: int) -> Four:
    first, stride = row * design.shape[1] + at, design.shape[1]
    return (
        load(design, first),
        load(design, first + stride),
        load(design, first + 2 * stride),
        load(design, first + 3 * stride),
    )


@step
def add_products(sums: Four, value: Floats, others: Four) -> Four:
    return (
        sums[0] + value * others[0],
        sums[1] + value * others[1],
        sums[2] + value * others[2],
        sums[3] + value * others[3],
    )


@step
def _add_sums(gram: Array, row: int, col: int, sums: Four) -> None:
    for offset in range(BLOCK):
        gram[row, col + offset] += lane_sum(sums[offset])


@routine
def fill_gram(design: Array, rows: int, samples: int, gram: Array) -> None:
    """The lower triangle of design @ design.T, over its first `rows` rows and `samples` columns."""
    for row in range(rows + BLOCK - 1):
        for col in range(rows + BLOCK - 1):
            gram[row, col] = 0.0
    zeros = (splat(0.0), splat(0.0), splat(0.0), splat(0.0))
    for first in range(0, samples, CHUNK):
        for row in range(0, rows, BLOCK):
            for col in range(0, row + 1, BLOCK):
                a = b = c = d = zeros
                for at in range(first, min(first + CHUNK, samples), LANES):
                    left, right = _four_rows(design, row, at), _four_rows(design, col, at)
                    a, b = add_products(a, left[0], right), add_products(b, left[1], right)
                    c, d = add_products(c, left[2], right), add_products(d, left[3], right)
                _add_sums(gram, row, col, a)
                _add_sums(gram, row + 1, col, b)
                _add_sums(gram, row + 2, col, c)
                _add_sums(gram, row + 3, col, d)


@routine
def factor(gram: Array, size: int) -> None:
    """Cholesky, in place, reading the lower triangle and leaving the factor in the upper one.

    A pivot never falls below the rounding noise of its diagonal, so dependent rows do no harm.
    """
    for row in range(size):
        line = gram[row][row:size]
        floor = line[0] * 1e-7 + 1e-20
        for col in range(1, len(line)):
            line[col] = gram[row + col, row]
        for earlier in range(row):
            above, share = gram[earlier][row:size], gram[earlier, row]
            for col in range(len(line)):
                line[col] -= share * above[col]
        is_sound = line[0] > floor
        pivot = np.sqrt(line[0] if is_sound else floor)
        inverse = 1.0 / pivot if is_sound else 0.0
        for col in range(len(line)):
            line[col] *= inverse
        line[0] = pivot


@step
def best_weight(factored: Array, target: int, row: int, weights: Array) -> float:
    """The best weight of `row`, given those of the rows after it: one step of back substitution."""
    rest = factored[row, target]
    for later in range(row + 1, target):
        rest -= factored[row, later] * weights[later]
    return float(rest / factored[row, row])


@kernel
def _solve(gram: Array, weights: Array) -> None:
    factor(gram, len(gram))
    for row in range(len(weights) - 1, -1, -1):
        weights[row] = best_weight(gram, len(weights), row, weights)


def solve_normal_equations(gram: Array) -> Array:
    """The weights of all rows but the last that best give the last."""
    weights = np.zeros(len(gram) - 1)
    _solve(gram + np.eye(len(gram)), weights)
    return weights


@kernel
def _fill_gram(design: Array, rows: int, samples: int, gram: Array) -> None:
    fill_gram(design, rows, samples, gram)


def gram_of(rows: Array) -> Array:
    """rows @ rows.T in float64; only the lower triangle is complete."""
    count, samples = rows.shape
    design = work_zeros((count + BLOCK, round_up(samples, LANES) | LANES), np.float32)
    design[:count, :samples] = rows
    gram = np.zeros((count + BLOCK, count + BLOCK))
    _fill_gram(design, count, samples, gram)
    return gram[:count, :count]
