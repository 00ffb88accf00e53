"""Transforms along depth, applied to each subband of the 2D wavelet. They turn slices into components."""

import functools
import math

import numpy as np

from volcodec.arrays import Array, work_array
from volcodec.transform.wavelet import MAX_LEVELS, Wavelet, line_gains

DEPTH_TRANSFORMS = ("none", "haar", "wavelet", "klt")


def _level_sizes(kind: str, depth: int) -> list[int]:
    """How many leading components each level splits: one level of Haar, or up to five of the wavelet."""
    sizes = [-(-depth >> level) for level in range({"haar": 1, "wavelet": MAX_LEVELS}.get(kind, 0))]
    return [size for size in sizes if size > 1]


def _lift(even: Array, odd: Array, kind: str, wavelet: Wavelet, number: int, sign: int) -> None:
    """Lifting step `number`. Haar takes one neighbour twice where the wavelet takes two."""
    source, target = (odd, even) if number % 2 else (even, odd)
    weight = np.float32((-0.5, 0.25)[number]) if kind == "haar" else wavelet.weights[number]
    for index in range(len(odd) if kind == "haar" else len(target)):
        other = index if kind == "haar" else index - 1 if number % 2 else index + 1
        update = source[min(index, len(source) - 1)] + source[min(max(other, 0), len(source) - 1)]
        update *= weight
        if wavelet.reversible:
            update = np.floor(update + np.float32(0.5))
        (np.add if sign > 0 else np.subtract)(target[index], update, out=target[index])


def _step_count(kind: str, wavelet: Wavelet) -> int:
    return 2 if kind == "haar" else len(wavelet.weights)


def forward(slices: Array, kind: str, wavelet: Wavelet) -> Array:
    """For "haar" and "wavelet": the low-pass components come first, then the others from the coarsest."""
    components = work_array(slices.shape, np.float32)
    source = slices
    for size in _level_sizes(kind, len(slices)):
        even, odd = components[: (size + 1) // 2], components[(size + 1) // 2 : size]
        even[...], odd[...] = source[0:size:2], source[1:size:2]
        for number in range(_step_count(kind, wavelet)):
            _lift(even, odd, kind, wavelet, number, 1)
        source = even.copy()
    return slices if source is slices else components


def inverse(components: Array, kind: str, wavelet: Wavelet) -> Array:
    """Overwrites `components`."""
    for size in reversed(_level_sizes(kind, len(components))):
        even, odd = components[: (size + 1) // 2], components[(size + 1) // 2 : size]
        for number in reversed(range(_step_count(kind, wavelet))):
            _lift(even, odd, kind, wavelet, number, -1)
        merged = work_array((size, *components.shape[1:]), np.float32)
        merged[0::2], merged[1::2] = even, odd
        if size == len(components):
            return merged
        components[:size] = merged
    return components


@functools.lru_cache(maxsize=64)
def gains(kind: str, depth: int, wavelet_name: str) -> Array:
    """Of each component, as `line_gains` defines them."""
    found = np.ones(depth)
    for level, size in enumerate(_level_sizes(kind, depth), 1):
        low, high = (math.sqrt(2), math.sqrt(0.5)) if kind == "haar" else line_gains(wavelet_name, level)
        found[: (size + 1) // 2], found[(size + 1) // 2 : size] = low, high
    return found
