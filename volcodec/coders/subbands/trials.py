"""Chooses the transform along depth by coding a sample of the block with each.

A histogram of coefficients cannot tell which is best. The KLT packs the most energy, but it smears an edge in one
slice over all components, and the coder's contexts win back much of what the other transforms leave. So the estimators
only propose a step, and the coder itself counts the bits.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from volcodec.arrays import Array
from volcodec.coders.subbands.estimators import Curves, at_log_step
from volcodec.coders.subbands.indices import Geometry, Indices
from volcodec.coders.subbands.lossy import SLOPE_OF_UNIT_STEP, Analysis, usable_step
from volcodec.samples.steps import spread_positions
from volcodec.transform import depth, klt, quantizers
from volcodec.transform.wavelet import WAVELETS
from volcodec.wire import Writer

# Gives the bits of a block from a sample of it, and how many coefficients each of a subband's stands for.
BitCounter = Callable[[Indices, Sequence[float]], float]

PATCH_ROWS, PATCH_COLS = 8, 31  # with its padding, a row of a patch fills two groups of lanes
SAMPLED_SHARE = 96  # a subband's sample holds at most this many times fewer coefficients than the block
MIN_SAMPLED = 1 << 13
HAAR_MARGIN = 0.25  # Haar lies between none and the wavelet, and has only won where none was this close to the best
RETRIAL_OCTAVES = 0.6  # the ranking changes with the step, so a trial that was further off than this is repeated


class Trial(NamedTuple):
    """For the whole block."""

    depth: str
    bits: float
    squared_error: float  # in units of the step

    @property
    def cost(self) -> float:
        return float(np.float32(self.squared_error + SLOPE_OF_UNIT_STEP * self.bits))


def patches_of(band: Array, count: int) -> Array:
    """About `count` positions of all slices, in patches from all over the subband, one below the other."""
    _, rows, cols = band.shape
    height, width = min(rows, PATCH_ROWS), min(cols, PATCH_COLS)
    if rows * cols <= max(count, height * width):
        return band
    down, across = rows // height, cols // width
    places = np.sort(spread_positions(down * across, max(1, count // (height * width)) + 1)[-down * across :])
    if len(places) < down * across:
        places = places[1:]  # the first is always the corner
    corners = zip(places // across * rows // down, places % across * cols // across, strict=True)
    return np.concatenate([band[:, top : top + height, left : left + width] for top, left in corners], axis=1)


def sample_of(bands: list[Array]) -> tuple[list[Array], list[float]]:
    """Patches of each subband, and how many coefficients each of theirs stands for."""
    count = max(MIN_SAMPLED, sum(band.size for band in bands) // SAMPLED_SHARE) // len(bands[0])
    patches = [patches_of(band, count) for band in bands]
    return patches, [band.size / max(1, some.size) for band, some in zip(bands, patches, strict=True)]


def sampled_geometry(geometry: Geometry, patches: list[Array]) -> Geometry:
    subbands = zip(geometry.subbands, patches, strict=True)
    return geometry._replace(subbands=[each._replace(rows=some.shape[1], cols=some.shape[2]) for each, some in subbands])


class Trials:
    def __init__(self, analysis: Analysis, count_bits: BitCounter) -> None:
        self.analysis, self.count_bits = analysis, count_bits
        self.patches, self.shares = sample_of(analysis.bands)

    def run(self, kind: str, step: float) -> Trial:
        analysis, step = self.analysis, usable_step(step)
        basis = analysis.basis(step) if kind == "klt" else None
        recipe, head, squared_error = analysis.recipe(kind, step, basis), Writer(), 0.0
        if basis is None:
            bands = [depth.forward(some, kind, WAVELETS[analysis.wavelet]) for some in self.patches]
        else:
            matrix = basis.matrix()
            bands = [klt.mix(matrix, some) for some in self.patches]
            klt.write_basis(head, basis)
            squared_error = float(analysis.spectrum.energies[basis.kept :].sum()) / step**2
        scales = recipe.gains(analysis.shape) / step
        indices = [quantizers.quantize(band, scale) for band, scale in zip(bands, scales, strict=True)]
        for band, scale, share in zip(bands, scales, self.shares, strict=True):
            squared_error += share * quantizers.squared_error(band, scale)
        geometry = sampled_geometry(recipe.geometry(analysis.shape), bands)
        return Trial(kind, self.count_bits(Indices(geometry, indices), self.shares) + 8 * len(head.data), squared_error)

    def best(self, step: float) -> Trial:
        slices, chosen = self.analysis.shape[0], self.analysis.options.depth
        if chosen or slices == 1:
            return self.run(chosen if chosen and slices > 1 else "none", step)
        trials = [self.run(kind, step) for kind in ("none", "wavelet", "klt")[: 2 + (slices <= klt.MAX_DEPTH)]]
        if trials[0].cost - min(trial.cost for trial in trials) < HAAR_MARGIN * trials[0].squared_error:
            trials.append(self.run("haar", step))
        return min(trials, key=lambda trial: trial.cost)

    def best_for(self, log_step_for: Callable[[Curves], float]) -> tuple[str, Curves]:
        """The best transform at the step that meets a target, and its curves, made to pass through the trial."""
        analysis = self.analysis
        log_step = log_step_for(analysis.curves(analysis.options.depth or "wavelet"))
        for _ in range(2):
            tried = round(log_step * 16) / 16
            trial = self.best(2.0**tried)
            bits, squared_error = analysis.curves(trial.depth)
            curves = Curves(bits * ((trial.bits + 1) / (at_log_step(bits, tried) + 1)), squared_error)
            if abs((log_step := log_step_for(curves)) - tried) < RETRIAL_OCTAVES:
                break
        return trial.depth, curves
