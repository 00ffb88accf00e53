"""Lossless `pclut` against per-slice JPEG 2000, and the cost of key slices."""

from pathlib import Path

from benchmarks.measure import Case, by_main_kind, size_ratio, speed_ratios, table, times
from volcodec.comparison import peers
from volcodec.comparison.racing import ours, race

# Table IV of the PCLUT paper: mean bits per sample of JPEG 2000, then of PCLUT at C = 2, 8, 32 and one cluster
PAPER = {
    "AVIRIS": (7.60, 6.79, 6.20, 6.06, 6.02),
    "CT": (6.16, 6.03, 5.92, 5.89, 5.89),
    "Angiography": (6.41, 6.27, 6.17, 6.14, 6.14),
}
CLUSTERS = {"C = 2": 2, "C = 8": 8, "C = 32": 32, "One cluster": 1 << 20}


def run(cases: list[Case], figures: Path) -> dict[str, str]:
    main_rows, cluster_rows, everything = [], [], []
    for title, group in by_main_kind(cases).items():
        races = [race(case.array, {"joint": ours(coder="pclut"), "peer": peers.JPEG_2000}) for case in group]
        variants = {name: ours(model="prior", cluster=size) for name, size in CLUSTERS.items()}
        for case, results in zip(group, races, strict=True):
            results |= race(case.array, variants | {"stationary": ours(model="stationary")}, timed=False)
        sizes = [size_ratio(races, name, "peer") for name in ("joint", "One cluster", "stationary")]
        main_rows.append([title, *sizes, *times(*speed_ratios(races, "joint", "peer"))])
        everything += races
        cells = [f"{size_ratio(races, name, 'peer'):.3f}" for name in CLUSTERS]
        if title in PAPER:
            cells = [
                f"{cell} ({bits / PAPER[title][0]:.3f})" for cell, bits in zip(cells, PAPER[title][1:], strict=True)
            ]
        cluster_rows.append([title, *cells])
    main_rows.append(["All", None, None, None, *times(*speed_ratios(everything, "joint", "peer"))])
    header = ["", "Size, `joint`", "`prior`", "`stationary`", "Encode, `joint`", "Decode"]
    return {"pclut": table(header, main_rows), "pclut-clusters": table(["", *CLUSTERS], cluster_rows)}
