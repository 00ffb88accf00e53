"""What the encoder tries at each effort. The stream lists the outcome, so all of this may change freely."""

import functools
from typing import NamedTuple

from volcodec.coders.direct.wavefront import REACH, REACH_BELOW

Tap = tuple[int, int, int]  # slices back, rows down, columns right


class Plan(NamedTuple):
    taps: tuple[Tap, ...]  # sorted by slices back, starting with the sample to the west
    bins: tuple[int, int, int]  # of activity, level and direction: their product is the number of sets
    period: int  # slices from one fit to the next
    fit_vectors: int  # per weight set, at most
    iterations: int
    history_decay: int  # in sixteenths
    uses_prior_errors: bool
    tracks: int


class _Recipe(NamedTuple):
    own_taps: int
    prior_taps: tuple[int, ...]  # in each earlier slice
    max_sets: int
    samples_per_set: int  # of those that one fit serves
    samples_per_fit: int
    fit_share: float  # of a slice's samples
    max_fit_samples: int  # per weight set
    iterations: int


# Spectral data wants many prior slices and a fit per slice; spatial data, many neighbours and weight sets.
_SPECTRAL = {
    1: _Recipe(2, (3, 1, 1, 1, 1), 1, 1, 1, 1 / 16, 1024, 1),
    2: _Recipe(2, (3, 3) + (1,) * 9, 1, 1, 1, 1 / 3, 4096, 1),
    3: _Recipe(6, (9, 5, 3) + (1,) * 22, 4, 4096, 1, 1 / 2, 4096, 1),
}
_SPATIAL = {
    1: _Recipe(4, (1,), 1, 1, 1 << 21, 1 / 4, 4096, 2),
    2: _Recipe(12, (5,), 16, 8192, 1 << 21, 1, 2048, 2),
    3: _Recipe(24, (16, 5), 16, 4096, 1 << 20, 1, 8192, 3),
}
_BINS = {1: (1, 1, 1), 2: (1, 2, 1), 4: (2, 2, 1), 8: (2, 2, 2), 16: (4, 2, 2)}
_SPECTRAL_BINS = {1: (1, 1, 1), 2: (1, 2, 1), 4: (1, 4, 1)}
TRACKS = 4
SAMPLES_PER_TRACK = 1 << 15  # a track costs about 48 bytes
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
    if tap == (0, 0, -1):
        return -1
    return (dy * dy + dx * dx) * (3 if spectral else 1) + back * (1 if dy == dx == 0 else 2 if spectral else 1)


@functools.lru_cache(maxsize=256)
def plan_for(depth: int, slice_samples: int, effort: int, spectral: bool) -> Plan:
    recipe = (_SPECTRAL if spectral and depth > 2 else _SPATIAL)[effort]
    period = min(depth, max(1, recipe.samples_per_fit // slice_samples))
    served = slice_samples * min(period, 4)  # only one slice is fitted to, so more would overfit
    taps = [tap for tap in _taps(recipe.own_taps, recipe.prior_taps) if tap[0] < depth]
    kept = sorted(taps, key=lambda tap: _usefulness(tap, spectral))[: max(3, slice_samples // SAMPLES_PER_TAP)]
    sets = min(recipe.max_sets, 1 << max(1, served // recipe.samples_per_set).bit_length() - 1)
    bins = (_SPECTRAL_BINS if recipe in _SPECTRAL.values() else _BINS)[sets]
    fit_samples = min(recipe.max_fit_samples, max(int(slice_samples * recipe.fit_share), 64 * len(kept)))
    tracks = min(depth, TRACKS, max(1, depth * slice_samples // SAMPLES_PER_TRACK))
    kept_in_order = tuple(tap for tap in taps if tap in kept)
    return Plan(
        kept_in_order, bins, period, fit_samples // 16, recipe.iterations, 12 if spectral else 8, effort == 3, tracks
    )
