"""How each slice of a run follows from the two before it: the side information of `model="joint"`."""

from typing import NamedTuple

import numpy as np

from volcodec.coders.pclut.bitplanes import FIRST_WEIGHT, SECOND_WEIGHT, SPREAD, SPREAD_RATIO, Model
from volcodec.coders.pclut.contexts import FLOAT_EXPONENT_BIAS, FLOAT_MANTISSA_BITS, JOINT
from volcodec.coders.pclut.layout import Run
from volcodec.coders.subbands.indices import Geometry
from volcodec.common.arrays import Array
from volcodec.common.wire import Reader, Writer
from volcodec.entropy.integers import read_integers, write_integers
from volcodec.lanes import LANES, Floats, kernel, lane_sum, load, splat, step, to_float

WEIGHT_ONE = 1024
MAX_WEIGHT = 31.0
SPREAD_SHIFT = FLOAT_MANTISSA_BITS - 2  # a spread's code is the top of its float32: 4 codes per octave
SMALLEST_SPREAD = (FLOAT_EXPONENT_BIAS - 12) << 2
WORTHWHILE_BITS = 24.0  # about what two weights cost in the stream


class Priors(NamedTuple):
    weights: Array  # int16 (2, depth): of the prior slice and of the one before it
    spreads: Array  # uint8 (depth): codes for the mean size of what the weights leave


@step
def _three_slices(run: Run, band: np.void, index: int, offset: int) -> tuple[Floats, Floats, Floats]:
    at = band["start"] + index * band["stride"] + offset
    first, second = at - min(index, 1) * band["stride"], at - min(index, 2) * band["stride"]
    return (to_float(load(run.indices, at)), to_float(load(run.indices, first)), to_float(load(run.indices, second)))


@step
def _rounded(weight: float, noise: float, energy: float) -> float:
    """`weight` at the coarsest precision that adds less than one sample's noise in all."""
    precision = 1.0 / WEIGHT_ONE
    while precision < 0.25 and precision * precision * energy < 4.0 * noise:
        precision *= 2.0
    return float(np.rint(min(max(weight, -MAX_WEIGHT), MAX_WEIGHT) / precision) * precision)


@step
def _least_squares(run: Run, index: int, count: int) -> tuple[float, float]:
    """Fits x - a on a and on b - a, where a and b are the priors: better conditioned than x on a and b."""
    aa = ad = dd = ya = yd = yy = splat(0.0)
    for band in run.bands:
        for offset in range(0, band["groups"] * LANES, LANES):
            x, a, b = _three_slices(run, band, index, offset)
            y, d = x - a, b - a
            aa, ad, dd, ya, yd, yy = aa + a * a, ad + a * d, dd + d * d, ya + y * a, yd + y * d, yy + y * y
    saa, sad, sdd = np.float64(lane_sum(aa)) + 1.0, np.float64(lane_sum(ad)), np.float64(lane_sum(dd)) + 1.0
    sya, syd, syy = np.float64(lane_sum(ya)), np.float64(lane_sum(yd)), np.float64(lane_sum(yy))
    novel = max(sdd - sad * sad / saa, 1.0)  # the energy of d that a does not explain
    second = (syd - sad * sya / saa) / novel
    left = max(syy - sya * sya / saa - second * second * novel, 0.0)
    noise = left / count + 0.25
    if 0.72 * (syy + 2.0 * sya + saa - left) / noise < WORTHWHILE_BITS:
        return 0.0, 0.0
    rounded = _rounded(second, noise, novel)
    return _rounded((sya - rounded * sad) / saa + 1.0 - rounded, noise, saa), rounded


@kernel
def _fit(run: Run, count: int, weights: Array, spreads: Array) -> None:
    for index in range(len(spreads)):
        first, second = _least_squares(run, index, count) if index else (0.0, 0.0)
        weights[0, index], weights[1, index] = first * WEIGHT_ONE, second * WEIGHT_ONE
        total = splat(0.0)
        for band in run.bands:
            for offset in range(0, band["groups"] * LANES, LANES):
                x, a, b = _three_slices(run, band, index, offset)
                total += abs(x - a * first - b * second)
        spreads[index] = lane_sum(total) / count


def fit_priors(run: Run, depth: int) -> Priors:
    weights, spreads = np.empty((2, depth), np.int16), np.empty(depth, np.float32)
    _fit(run, int(np.count_nonzero(run.inside)), weights, spreads)
    codes = (spreads.view(np.int32) + (1 << SPREAD_SHIFT - 1) >> SPREAD_SHIFT) - SMALLEST_SPREAD
    return Priors(weights, codes.clip(0, 255).astype(np.uint8))


def write_priors(head: Writer, priors: Priors) -> None:
    write_integers(head, np.concatenate([priors.weights.ravel(), np.diff(priors.spreads.astype(np.int32), prepend=0)]))


def read_priors(head: Reader, depth: int) -> Priors:
    values = read_integers(head, 3 * depth).reshape(3, depth)
    return Priors(values[:2].astype(np.int16), values[2].cumsum().astype(np.uint8))


def model_of(kind: int, geometry: Geometry, priors: Priors | None) -> Model:
    """`priors` is for the joint model alone. Weights are halved here because `Run.known` is doubled."""
    slices = np.zeros((geometry.components, 4), np.float32)
    slices[:, FIRST_WEIGHT] = 0.5
    if kind == JOINT and priors is not None:
        slices[:, [FIRST_WEIGHT, SECOND_WEIGHT]] = priors.weights.T / (2 * WEIGHT_ONE)
        spreads = (priors.spreads.astype(np.int32) + SMALLEST_SPREAD << SPREAD_SHIFT).view(np.float32)
        slices[:, SPREAD] = spreads
        slices[1:, SPREAD_RATIO] = spreads[1:] / spreads[:-1]
    return Model(kind, slices, int(geometry.exact), geometry.layered)
