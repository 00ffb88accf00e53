"""The default path on two threads, compiled for AVX2, and on a tiny chunk."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import Case, by_main_kind, speed_ratios, table, times
from volcodec.comparison import peers
from volcodec.comparison.racing import ours, race

LARGE_SAMPLES = 30_000_000
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma,+bmi,+bmi2,+lzcnt,+popcnt"}


def _against_htj2k(path: Path, environment: dict[str, str]) -> list[float]:
    """A process compiles for one target only, so each target is timed in its own, against the same peer."""
    command = [sys.executable, "-m", "benchmarks.scaling", str(path)]
    return list(
        json.loads(subprocess.run(command, env=os.environ | environment, check=True, stdout=subprocess.PIPE).stdout)
    )


def run(cases: list[Case], figures: Path) -> dict[str, str]:
    arrays = [group[0].array for group in by_main_kind(cases).values()]
    larges = (np.concatenate([array] * (LARGE_SAMPLES // array.size + 1)) for array in arrays)
    races = [race(large, {"two": ours(threads=2), "one": ours()}) for large in larges]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "volumes.npz")
        np.savez(path, *arrays)
        narrow, native = _against_htj2k(path, AVX2), _against_htj2k(path, {})
    tiny = [race(array[:4, 60:68, 60:68].copy(), {"ours": ours()})["ours"] for array in arrays]
    microseconds = [
        f"{256 / statistics.mean(getattr(each, way) for each in tiny):.0f} us" for way in ("encode", "decode")
    ]
    rows = [
        ["Two threads against one, on over 30 million samples", *times(*speed_ratios(races, "two", "one"))],
        ["Compiled for AVX2 against this CPU's own target", *times(narrow[0] / native[0], narrow[1] / native[1])],
        ["One call on 4 x 8 x 8 samples", *microseconds],
    ]
    return {"scaling": table(["", "Encode", "Decode"], rows)}


if __name__ == "__main__":
    found = [race(array, {"ours": ours(), "peer": peers.HTJ2K}) for array in np.load(sys.argv[1]).values()]
    print(json.dumps(speed_ratios(found, "ours", "peer")))
