"""The C decoder against Numba's, and WebAssembly against native OpenJPEG."""

import ctypes
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import volcodec
from benchmarks.measure import Case, by_main_kind, table, times
from volcodec.common.arrays import Array
from volcodec.comparison import peers
from volcodec.comparison.racing import Codec, ours, race

NATIVE = Path(__file__).parents[1] / "native"
WEBASSEMBLY_SECONDS = 2


def c_library(like: Array) -> Codec:
    library = ctypes.CDLL(str(NATIVE / "build/libvolcodec.so"))
    library.volcodec_open.restype = ctypes.c_void_p

    def decode(data: bytes) -> Array:
        out = np.empty(like.shape, like.dtype.newbyteorder("<"))
        stream = ctypes.c_void_p(library.volcodec_open(data, ctypes.c_size_t(len(data)), ctypes.c_uint64(0), None))
        if not stream or library.volcodec_decode(
            stream, ctypes.c_void_p(out.ctypes.data), ctypes.c_size_t(out.nbytes), None
        ):
            raise SystemExit("the C library refused a stream")
        library.volcodec_close(stream)
        return out

    return Codec(ours().encode, decode)


def webassembly_speed(array: Array) -> float:
    """In Msample/s, with the copies into and out of WebAssembly's memory."""
    with tempfile.TemporaryDirectory() as folder:
        stream, samples = Path(folder, "stream.vol"), Path(folder, "samples")
        stream.write_bytes(volcodec.compress(array))
        script = NATIVE / "js/drivers/time.js"
        seconds = float(subprocess.check_output(["node", script, stream, samples, str(WEBASSEMBLY_SECONDS)]))
        if samples.read_bytes() != array.astype(array.dtype.newbyteorder("<")).tobytes():
            raise SystemExit("WebAssembly decoded other samples")
    return array.size / seconds / 1e6


def run(cases: list[Case], figures: Path) -> dict[str, str]:
    subprocess.run(["make", "--silent", "-C", NATIVE, f"PYTHON={sys.executable}", "library", "javascript"], check=True)
    rows = []
    for title, (case, *_) in by_main_kind(cases).items():
        results = race(case.array, {"numba": ours(), "c": c_library(case.array)})
        numba, c = results["numba"].decode, results["c"].decode
        openjpeg = race(case.array, {"peer": peers.JPEG_2000}, rounds=1)["peer"].decode
        webassembly = webassembly_speed(case.array)
        speeds = [f"{speed:.0f}" for speed in (numba, c, webassembly, openjpeg)]
        rows.append([title, *speeds, *times(c / numba, webassembly / openjpeg)])
    header = ["Msample/s", "Numba", "C", "WebAssembly in Node", "OpenJPEG", "C / Numba", "WebAssembly / OpenJPEG"]
    return {"native": table(header, rows)}
