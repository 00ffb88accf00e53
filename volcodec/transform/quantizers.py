"""Deadzone quantization (USDQ), and its two-step variant (2SDQ).

Equation numbers are those of Aulí-Llinàs, "2-Step Scalar Deadzone Quantization for Bitplane Image
Coding". Values are in units of the step. `planes` is the paper's M and `dismissed` its R, for each value.
"""

import numpy as np

from volcodec.common.arrays import Array, work_array
from volcodec.lanes import kernel

ROUNDING = 0.25  # added before rounding down, which narrows the deadzone from 2 steps to 1.5
FIRST_INTERVAL_POINT = 0.4375  # sizes thin out across the interval in which they first become significant
MAX_INDEX = float(1 << 24)

ALPHA = 0.3  # the knee, as a share of 2 ** M
MAX_TWO_STEP_PLANES = 24


@kernel
def _quantize(values: Array, scales: Array, indices: Array) -> None:
    for index in range(len(values)):
        source, target, scale = values[index], indices[index], scales[index]
        for at in range(len(source)):
            size = np.int32(min(abs(source[at]) * scale + np.float32(ROUNDING), np.float32(MAX_INDEX)))
            target[at] = -size if source[at] < 0 else size


def quantize(band: Array, scales: Array) -> Array:
    """int32 indices of `band * scales[component]`: equation 1, with ROUNDING."""
    indices = work_array(band.shape, np.int32)
    _quantize(band.reshape(len(band), -1), scales.astype(np.float32), indices.reshape(len(band), -1))
    return indices


@kernel
def _dequantize(known: Array, scales: Array, values: Array, is_used: Array) -> None:
    for index in range(len(known)):
        source, target, scale, seen = known[index], values[index], scales[index], np.int32(0)
        for at in range(len(source)):
            size = np.int32(abs(source[at]))
            width = np.int32(size & -size)
            point = np.float32(FIRST_INTERVAL_POINT - 0.5) if size == np.int32(3 * width) else np.float32(0)
            value = (np.float32(size) * np.float32(0.5) + np.float32(width) * point - np.float32(ROUNDING)) * scale
            target[at] = np.float32(0) if size == 0 else -value if source[at] < 0 else value
            seen = np.int32(seen | size)
        is_used[index] = seen != 0


def dequantize(known: Array, scales: Array) -> tuple[Array, Array]:
    """Equation 2, times `scales[component]`; and which components are not all zero.

    `known` is twice the middle of each index's interval, so its lowest set bit is the interval's width.
    """
    values, is_used = work_array(known.shape, np.float32), np.empty(len(known), np.bool_)
    _dequantize(known.reshape(len(known), -1), scales.astype(np.float32), values.reshape(len(known), -1), is_used)
    return values, is_used


def bitplanes_of(sizes: Array) -> Array:
    """M of the blocks whose largest coefficients have these sizes."""
    planes: Array = np.frexp(sizes + ROUNDING)[1].clip(0, MAX_TWO_STEP_PLANES)
    return planes


def two_steps(dismissed: Array) -> tuple[Array, Array]:
    """The steps below and above the knee: equations 6 and 7. Blocks that dismiss nothing keep steps of 1."""
    low, high = (
        np.where(dismissed > 0, np.ldexp(np.float32(share), dismissed + 1), np.float32(1))
        for share in (ALPHA, 1 - ALPHA)
    )
    return low, high


def compand(values: Array, planes: Array, dismissed: Array) -> Array:
    """Equation 8. The largest index of a block that dismisses any bitplanes has exactly M - R of them."""
    knee, (low, high), sizes = np.ldexp(np.float32(ALPHA), planes), two_steps(dismissed), np.abs(values)
    sizes = np.minimum(sizes, knee) / low + np.maximum(sizes - knee, 0) / high
    ceilings = np.where(dismissed > 0, np.ldexp(np.float32(1), planes - dismissed) - 1, np.float32(np.inf))
    companded: Array = np.copysign(np.minimum(sizes, ceilings), values)
    return companded


def expand(values: Array, planes: Array, dismissed: Array) -> Array:
    """Equation 9."""
    low, high = two_steps(dismissed)
    sizes, companded_knee = np.abs(values), np.ldexp(np.float32(ALPHA), planes) / low
    expanded: Array = np.copysign(
        np.minimum(sizes, companded_knee) * low + np.maximum(sizes - companded_knee, 0) * high, values
    )
    return expanded


def distortion_factors(dismissed: Array) -> tuple[Array, Array, Array]:
    """How much more a bit of a 2SDQ index lowers the squared error than one of a USDQ index: equations 15 and 16.

    Below the knee; above it when the index becomes significant; and above it in refinement.
    """
    scale = np.ldexp(1.0, 2 * dismissed + 2)
    below, significance, refinement = (
        np.where(dismissed > 0, share * scale, 1) for share in (ALPHA**2, (1 + ALPHA) ** 2 / 9, (1 - ALPHA) ** 2)
    )
    return below, significance, refinement
