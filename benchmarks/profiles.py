"""What a profile gains over `generic`, on whole volumes and on small chunks."""

import itertools
import statistics
from pathlib import Path

import volcodec
from benchmarks.measure import MAIN_KINDS, Case, table
from volcodec.arrays import Array
from volcodec.comparison.racing import ours, race

CHUNK = (32, 64, 64)


def chunks_of(array: Array, chunk: tuple[int, ...]) -> list[Array]:
    corners = itertools.product(*(range(0, size, step) for size, step in zip(array.shape, chunk, strict=True)))
    return [
        array[tuple(slice(at, at + step) for at, step in zip(corner, chunk, strict=True))].copy() for corner in corners
    ]


def _size(pieces: list[Array], coder: str, profile: str | volcodec.Profile) -> float:
    codec = {"ours": ours(coder=coder, profile=profile, axis=0)}
    return sum(race(piece, codec, timed=False)["ours"].bits * piece.size for piece in pieces)


def run(cases: list[Case], figures: Path) -> dict[str, str]:
    rows = []
    for kind, title in MAIN_KINDS.items():
        ratios: dict[str, list[list[float]]] = {"direct": [], "pclut": []}
        for case in (case for case in cases if case.kind == kind):
            half = case.array.shape[1] // 2
            own, unseen = volcodec.train(case.array[:, :half], axis=0), case.array[:, half:].copy()
            for coder, found in ratios.items():
                found.append([])
                for pieces in ([unseen], chunks_of(unseen, CHUNK)):
                    generic = _size(pieces, coder, "generic")
                    found[-1] += [_size(pieces, coder, kind) / generic, _size(pieces, coder, own) / generic]
        rows += [
            [f"{title}, `{coder}`", *map(statistics.mean, zip(*found, strict=True))]
            for coder, found in ratios.items()
            if found
        ]
    header = ["", "Whole, built-in", "Whole, trained", "32 x 64 x 64 chunks, built-in", "Chunks, trained"]
    return {"profiles": table(header, rows)}
