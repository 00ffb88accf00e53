"""What the encoder tries at each effort. The stream lists the outcome, so all of this may change freely."""

import functools
from typing import NamedTuple

from volcodec.coders.direct.structure import WEST, Outline, Tap
from volcodec.coders.direct.wavefront import REACH, REACH_BELOW
from volcodec.lanes import LANES


class Plan(NamedTuple):
    outline: Outline
    period: int  # slices from one fit to the next
    fit_steps: int  # for each set, at most
    iterations: int


class _Recipe(NamedTuple):
    own_taps: int
    prior_taps: tuple[int, ...]  # in each earlier slice
    max_sets: int
    samples_per_set: int  # of those that one fit serves
    samples_per_fit: int
    fit_share: float  # of a slice's samples
    max_fit_samples: int  # for each set
    iterations: int
    shares: tuple[int, int]


# Spectral data wants many prior slices and a fit per slice; spatial data, many neighbours and sets.
_SPECTRAL = {
    1: _Recipe(2, (3, 1, 1, 1, 1), 1, 1, 1, 1 / 16, 1024, 1, (0, 12)),
    2: _Recipe(2, (3, 3) + (1,) * 9, 1, 1, 1, 1 / 3, 4096, 1, (0, 12)),
    3: _Recipe(6, (9, 5, 3) + (1,) * 22, 4, 4096, 1, 1 / 2, 4096, 1, (0, 12)),
}
_SPATIAL = {
    1: _Recipe(8, (4,), 1, 1, 1 << 21, 1 / 4, 4096, 2, (10, 3)),
    2: _Recipe(16, (9,), 12, 8192, 1 << 21, 1, 2048, 2, (10, 3)),
    3: _Recipe(24, (21, 5), 12, 4096, 1 << 20, 1, 8192, 3, (10, 3)),
}
_SPATIAL_BINS = {1: (1, 1, 1), 2: (1, 2, 1), 4: (2, 2, 1), 8: (2, 2, 2), 12: (3, 2, 2)}
_SPECTRAL_BINS = {1: (1, 1, 1), 2: (1, 2, 1), 3: (1, 3, 1)}
SAMPLES_PER_TAP = 24  # fewer would make a weight cost more than it saves


def _nearest(back: int, count: int) -> list[Tap]:
    window = [(dy, dx) for dy in range(-REACH, REACH_BELOW + 1) for dx in range(-REACH, REACH + 1)]
    decoded = [(dy, dx) for dy, dx in window if back or (dy, dx) < (0, 0)]
    decoded.sort(key=lambda at: (at[0] ** 2 + at[1] ** 2, at >= (0, 0), -at[0], at[1]))
    return [(back, dy, dx) for dy, dx in decoded[:count]]


def _taps(own: int, prior: tuple[int, ...]) -> list[Tap]:
    return [tap for back, count in enumerate((own, *prior)) for tap in _nearest(back, count)]


STARTING_TAPS = tuple(_taps(6, (3,)))  # the taps that a profile has starting weights for


def _usefulness(tap: Tap, spectral: bool) -> float:
    """Lower is better; decides which taps a small slice keeps."""
    back, dy, dx = tap
    if tap == WEST:
        return -1
    return (dy * dy + dx * dx) * (3 if spectral else 1) + back * (1 if dy == dx == 0 else 2 if spectral else 1)


@functools.lru_cache(maxsize=256)
def plan_for(depth: int, rows: int, cols: int, effort: int, spectral: bool) -> Plan:
    slice_samples, spectral = rows * cols, spectral and depth > 2
    recipe, bins = (_SPECTRAL[effort], _SPECTRAL_BINS) if spectral else (_SPATIAL[effort], _SPATIAL_BINS)
    period = min(depth, max(1, recipe.samples_per_fit // slice_samples))
    served = slice_samples * min(period, 4)  # only one slice is fitted to, so more would overfit
    taps = [tap for tap in _taps(recipe.own_taps, recipe.prior_taps) if tap[0] < depth and 2 * abs(tap[1]) < rows]
    kept = sorted(taps, key=lambda tap: _usefulness(tap, spectral))[: max(3, slice_samples // SAMPLES_PER_TAP)]
    sets = max(each for each in bins if each == 1 or each <= min(recipe.max_sets, served // recipe.samples_per_set))
    fit_samples = min(recipe.max_fit_samples, max(int(slice_samples * recipe.fit_share), 64 * len(kept)))
    # Each slice's west tap comes first, to stand in for those above the top as it does in the sample's own slice.
    in_order = sorted((tap for tap in taps if tap in kept), key=lambda tap: (tap[0], tap[1:] != WEST[1:]))
    return Plan(Outline(tuple(in_order), bins[sets], recipe.shares), period, fit_samples // LANES, recipe.iterations)
