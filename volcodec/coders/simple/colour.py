"""The reversible E, M, N colour transform: equation 8 of the simple-bitplane paper."""

import numpy as np

from volcodec.common.arrays import Array


def forward(rgb: Array, depth: int) -> Array:
    """M and N are offset by 2 ** depth, so that their top bitplane is their sign."""
    red, green, blue = rgb
    m, n = red - green, blue - green
    return np.stack([green + (m + n) // 3, m + (1 << depth), n + (1 << depth)])


def inverse(emn: Array, depth: int) -> Array:
    m, n = emn[1:] - (1 << depth)
    green = emn[0] - (m + n) // 3
    return np.stack([m + green, green, n + green])


def is_worthwhile(slices: Array, depth: int) -> bool:
    """Whether three slices are smoother after the transform, as the colours of a photograph are."""
    if len(slices) != 3:
        return False
    sampled = slices[:, :: slices.shape[1] // 32 + 1]
    before, after = (np.frexp(np.diff(each))[1].sum() for each in (sampled, forward(sampled, depth)))
    return bool(after < before)
