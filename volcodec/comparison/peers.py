"""The peer codecs, through imagecodecs, each on one thread."""

from collections.abc import Callable
from typing import Any

import numpy as np

from volcodec.common.arrays import Array
from volcodec.common.extras import need
from volcodec.comparison.racing import Codec

imagecodecs = need("imagecodecs", "plot")


def _unsigned_slices(array: Array) -> Array:
    """2D codecs get each slice alone, after the volume's minimum is subtracted."""
    shifted = array.astype(np.int64) - array.min()
    slices: Array = shifted.astype(np.uint8 if array.itemsize == 1 else np.uint16).reshape(-1, *array.shape[-2:])
    return slices


def per_slice(encode: Callable[..., Any], decode: Callable[..., Any], **options: Any) -> Codec:
    return Codec(
        lambda slices: [encode(each, **options) for each in slices],
        lambda pieces: [decode(each) for each in pieces],
        _unsigned_slices,
    )


def jpeg2000(**options: Any) -> Codec:
    return per_slice(imagecodecs.jpeg2k_encode, imagecodecs.jpeg2k_decode, codecformat="j2k", numthreads=1, **options)


JPEG_2000 = jpeg2000(reversible=True)
HTJ2K = per_slice(imagecodecs.htj2k_encode, imagecodecs.htj2k_decode, reversible=True)
JPEG_LS = per_slice(imagecodecs.jpegls_encode, imagecodecs.jpegls_decode)
JPEG_XL = per_slice(
    imagecodecs.jpegxl_encode,
    lambda data: imagecodecs.jpegxl_decode(data, numthreads=1),
    lossless=True,
    effort=7,
    numthreads=1,
)


def sz3(bound: float) -> Codec:
    """SZ3 and SPERR take floats, and their output is not rounded back to integers."""
    return Codec(
        lambda array: (imagecodecs.sz3_encode(array, mode="abs", abs=bound), array.shape),
        lambda data: imagecodecs.sz3_decode(data[0], data[1], np.float32),
        _as_float32,
    )


def sperr(mode: str, level: float) -> Codec:
    return Codec(
        lambda array: imagecodecs.sperr_encode(array, level, mode, numthreads=1), imagecodecs.sperr_decode, _as_float32
    )


def _as_float32(array: Array) -> Array:
    return array.astype(np.float32)
