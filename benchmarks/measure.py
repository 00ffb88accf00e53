"""Volumes, codecs, and how they are timed."""

import json
import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import volcodec
from volcodec.arrays import Array

ROUNDS = 3
MIN_SECONDS_PER_ROUND = 0.15
MAIN_KINDS = {"aviris": "AVIRIS", "ct": "CT", "angiography": "Angiography"}


class Case(NamedTuple):
    name: str
    kind: str
    array: Array  # slices first
    catalogued: Mapping[str, float]  # lossless bits per sample of peers, from the corpus's catalogue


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


def load_cases(folder: Path) -> list[Case]:
    """Every .npy file of `folder`. A catalogue.json one level up gives their kinds."""
    catalogue = folder.parent / "catalogue.json"
    entries = (
        {Path(entry["file"]).name: entry for entry in json.loads(catalogue.read_text())} if catalogue.exists() else {}
    )
    cases = []
    for path in sorted(folder.glob("*.npy")):
        entry = entries.get(path.name, {})
        cases.append(Case(path.stem, entry.get("kind", "other"), np.load(path), entry.get("peer_bits_per_sample", {})))
    return cases


def by_main_kind(cases: Sequence[Case]) -> dict[str, list[Case]]:
    groups = {title: [case for case in cases if case.kind == kind] for kind, title in MAIN_KINDS.items()}
    return {title: group for title, group in groups.items() if group} or {"All": list(cases)}


def ours(**options: Any) -> Codec:
    threads = options.pop("threads", 1)
    return Codec(
        lambda array: volcodec.compress(array, threads=threads, **options),
        lambda data: volcodec.decompress(data, threads=threads),
    )


def _timed(function: Callable[[Any], Any], argument: Any, at_least: float) -> tuple[Any, float]:
    best, deadline = float("inf"), time.perf_counter() + at_least
    while True:
        start = time.perf_counter()
        result = function(argument)
        best = min(best, time.perf_counter() - start)
        if time.perf_counter() >= deadline:
            return result, best


def _errors(original: Array, decoded: Any) -> tuple[float, float]:
    decoded = np.asarray(decoded).reshape(original.shape)
    if decoded.tobytes() == original.tobytes():
        return 0.0, float("inf")
    difference = decoded.astype(np.float64) - original
    peak = float(original.max()) - float(original.min())
    return float(np.abs(difference).max()), float(10 * np.log10(peak**2 / np.mean(difference**2)))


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
            max_error, psnr = _errors(samples, decoded)
            if not max_error <= bound:
                raise SystemExit(f"{name} is off by {max_error}, more than {bound}")
            size = sum(map(len, data)) if isinstance(data, list) else len(data[0] if isinstance(data, tuple) else data)
            earlier = results.get(name, Result(0, 0, 0, 0, 0))
            encode = max(earlier.encode, array.size / encode_seconds / 1e6)
            decode = max(earlier.decode, array.size / decode_seconds / 1e6)
            results[name] = Result(8 * size / array.size, encode, decode, max_error, psnr)
    return results


def size_ratio(races: Iterable[Mapping[str, Result]], name: str, peer: str) -> float:
    return statistics.mean(each[name].bits / each[peer].bits for each in races)


def speed_ratios(races: Sequence[Mapping[str, Result]], name: str, peer: str) -> tuple[float, float]:
    """Geometric means, for encoding and for decoding."""
    return (
        statistics.geometric_mean(each[name].encode / each[peer].encode for each in races),
        statistics.geometric_mean(each[name].decode / each[peer].decode for each in races),
    )


def times(*ratios: float) -> list[str]:
    return [f"{ratio:.2f}x" if ratio < 10 else f"{ratio:.0f}x" for ratio in ratios]


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def cell(value: object) -> str:
        return f"{value:.3f}" if isinstance(value, float) else "" if value is None else str(value)

    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines)
