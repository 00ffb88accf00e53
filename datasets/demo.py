"""`make demo`: train on the top of a real AVIRIS cube, then compress the rest of it."""

import sys
import time
import zlib
from pathlib import Path

import numpy as np

import volcodec
from datasets import indian_pines

TRAINING_ROWS = 48


def main() -> None:
    cube = indian_pines.load(Path(".cache"))
    seen, unseen = cube[:, :TRAINING_ROWS], np.ascontiguousarray(cube[:, TRAINING_ROWS:])
    print(indian_pines.CREDIT)
    print(f"Training on {seen.shape}. The first run also compiles the kernels, which takes a while.", flush=True)
    profile = volcodec.train(seen, name="indian-pines")
    print(f"Compressing the other rows, {unseen.shape} {unseen.dtype}, on one thread:")
    print(f"  {'zlib':8} {8 * len(zlib.compress(unseen.tobytes())) / unseen.size:6.3f} bits per sample")
    for coder in ("direct", "pclut"):
        volcodec.decompress(volcodec.compress(unseen, coder=coder, profile=profile))  # compiles
        start = time.perf_counter()
        data = volcodec.compress(unseen, coder=coder, profile=profile, threads=1)
        middle = time.perf_counter()
        decoded = volcodec.decompress(data, threads=1)
        end = time.perf_counter()
        if not np.array_equal(decoded, unseen):
            sys.exit(f"the round trip through {coder} changed the samples")
        print(
            f"  {coder:8} {8 * len(data) / unseen.size:6.3f} bits per sample, round trip exact, "
            f"encode {unseen.size / (middle - start) / 1e6:.0f} and decode {unseen.size / (end - middle) / 1e6:.0f} "
            "Msample/s"
        )


if __name__ == "__main__":
    main()
