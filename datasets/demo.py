"""`make demo`: train on the top half of a real AVIRIS cube, then compress the other half."""

import sys
import time
import zlib
from pathlib import Path
from typing import Any

import numpy as np

import volcodec
from datasets import indian_pines
from volcodec.common.arrays import Array


def _measured_bits(label: str, array: Array, **options: Any) -> float:
    volcodec.decompress(volcodec.compress(array, **options))  # compiles
    start = time.perf_counter()
    data = volcodec.compress(array, threads=1, **options)
    middle = time.perf_counter()
    decoded = volcodec.decompress(data, threads=1)
    end = time.perf_counter()
    if not np.array_equal(decoded, array):
        sys.exit(f"the round trip changed the samples ({label})")
    bits, millions = 8 * len(data) / array.size, array.size / 1e6
    print(
        f"  {label:18} {bits:6.3f} bits per sample, round trip exact, "
        f"encode {millions / (middle - start):.0f} and decode {millions / (end - middle):.0f} Msample/s",
        flush=True,
    )
    return bits


def main() -> None:
    seen, unseen = map(np.ascontiguousarray, np.array_split(indian_pines.load(Path(".cache")), 2, axis=1))
    print(indian_pines.CREDIT)
    print(f"Training on {seen.shape}. The first run also compiles the kernels, which takes a while.", flush=True)
    profile = volcodec.train(seen, name="indian-pines")
    print(f"Compressing the other rows, {unseen.shape} {unseen.dtype}, on one thread:")
    print(f"  {'zlib':18} {8 * len(zlib.compress(unseen.tobytes())) / unseen.size:6.3f} bits per sample")
    default = _measured_bits("no options", unseen)
    built_in = _measured_bits("built-in network", unseen, effort=3)
    trained = _measured_bits("trained profile", unseen, profile=profile)
    print(
        f"On rows that it never saw, the profile saves {1 - trained / default:.1%} against no options, "
        f"and {1 - trained / built_in:.1%} against the built-in network, its own bytes included."
    )


if __name__ == "__main__":
    main()
