"""Runs codecs in turn on one array."""

import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from volcodec.common.arrays import Array
from volcodec.comparison.differences import Difference
from volcodec.errors import VolcodecError
from volcodec.reading.volume import decompress
from volcodec.writing.encoding import compress

ROUNDS = 3
MIN_SECONDS_PER_ROUND = 0.15


class Codec(NamedTuple):
    encode: Callable[[Array], Any]  # to bytes, a list of them, or (bytes, what the decoder must be told)
    decode: Callable[[Any], Any]  # to an array, or to a list of slices
    prepare: Callable[[Array], Array] = np.asarray  # not timed: the form of the samples that the codec takes


class Result(NamedTuple):
    bits: float  # per sample
    encode: float  # Msample/s
    decode: float
    max_error: float
    psnr: float


def ours(**options: Any) -> Codec:
    threads = options.pop("threads", 1)
    return Codec(
        lambda array: compress(array, threads=threads, **options), lambda data: decompress(data, threads=threads)
    )


def _timed(function: Callable[[Any], Any], argument: Any, at_least: float) -> tuple[Any, float]:
    best, deadline = float("inf"), time.perf_counter() + at_least
    while True:
        start = time.perf_counter()
        result = function(argument)
        best = min(best, time.perf_counter() - start)
        if time.perf_counter() >= deadline:
            return result, best


def race(
    array: Array, codecs: Mapping[str, Codec], bound: float = 0.0, timed: bool = True, rounds: int = ROUNDS
) -> dict[str, Result]:
    """Run the codecs in turn, several times over, and keep each one's best times. Checks every round trip."""
    results: dict[str, Result] = {}
    for _ in range(rounds if timed else 1):
        for name, codec in codecs.items():
            samples, at_least = codec.prepare(array), MIN_SECONDS_PER_ROUND * timed
            data, encode_seconds = _timed(codec.encode, samples, at_least)
            decoded, decode_seconds = _timed(codec.decode, data, at_least)
            difference = Difference()
            difference.add(samples, np.asarray(decoded).reshape(samples.shape))
            max_error, psnr = difference.max_error, difference.psnr
            if not max_error <= bound:
                raise VolcodecError(f"{name} is off by {max_error}, more than {bound}")
            size = sum(map(len, data)) if isinstance(data, list) else len(data[0] if isinstance(data, tuple) else data)
            earlier = results.get(name, Result(0, 0, 0, 0, 0))
            encode = max(earlier.encode, array.size / encode_seconds / 1e6)
            decode = max(earlier.decode, array.size / decode_seconds / 1e6)
            results[name] = Result(8 * size / array.size, encode, decode, max_error, psnr)
    return results
