"""Deadzone quantization (USDQ), and its two-step variant (2SDQ).

Equation numbers are those of Aulí-Llinàs, "2-Step Scalar Deadzone Quantization for Bitplane Image
Coding". A *block* here is one subband of one component, and values are in units of the step.
"""

import numpy as np

from volcodec.arrays import Array, work_array
from volcodec.lanes import kernel

ROUNDING = 0.25  # added before rounding down, which narrows the deadzone from 2 steps to 1.5
FIRST_INTERVAL_POINT = 0.4375  # sizes thin out across the interval in which they first become significant
MAX_INDEX = float(1 << 24)

ALPHA = 0.3
MIN_TWO_STEP_PLANES = 5  # the paper's setting for no loss in quality (section IV-A)
MIN_SHARE_BELOW_KNEE = 0.98  # section III-A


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


def choose_two_step(sizes: Array, max_bitplanes: int | None) -> tuple[Array, Array]:
    """For each block of `sizes`, (components, coefficients): its bitplanes M, and how many R of them to dismiss."""
    planes = np.frexp(sizes.max(axis=1) + ROUNDING)[1].clip(0, 24)
    if max_bitplanes is not None:  # the limited-depth mode, section IV-B
        dismissed = (planes - max_bitplanes).clip(0)
    else:
        is_peaked = (sizes < np.ldexp(ALPHA, planes)[:, None]).mean(axis=1) >= MIN_SHARE_BELOW_KNEE
        dismissed = (is_peaked & (planes >= MIN_TWO_STEP_PLANES)).astype(planes.dtype)
    return planes * (dismissed > 0), dismissed


def _two_steps(planes: Array, dismissed: Array) -> tuple[Array, Array, Array]:
    """The knee, and the steps below and above it: equations 6 and 7. Blocks that dismiss nothing keep steps of 1."""
    low, high = (np.where(dismissed > 0, np.ldexp(share, dismissed + 1), 1) for share in (ALPHA, 1 - ALPHA))
    knee, low, high = (each.astype(np.float32)[:, None, None] for each in (np.ldexp(ALPHA, planes), low, high))
    return knee, low, high


def compand(values: Array, planes: Array, dismissed: Array) -> Array:
    """Equation 8."""
    knee, low, high = _two_steps(planes, dismissed)
    sizes = np.abs(values)
    sizes = np.minimum(sizes, knee) / low + np.maximum(sizes - knee, 0) / high
    ceilings = np.where(dismissed > 0, np.ldexp(1.0, planes - dismissed) - 0.5, np.inf).astype(np.float32)
    companded: Array = np.copysign(np.minimum(sizes, ceilings[:, None, None]), values)
    return companded


def expand(values: Array, planes: Array, dismissed: Array) -> Array:
    """Equation 9."""
    knee, low, high = _two_steps(planes, dismissed)
    sizes, companded_knee = np.abs(values), knee / low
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
