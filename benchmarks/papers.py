"""The papers' tables and figures, measured with the serial coder.

Every method is run as published, on slices alone (`depth="none"`) unless the table is about depth.
To keep the run short, large volumes give only a few slices where slices do not interact.
"""

import statistics
import tracemalloc
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import volcodec
from benchmarks.lossy import jpeg2000_psnr, measured
from benchmarks.measure import Case, by_main_kind, size_ratio, speed_ratios, table, times
from volcodec.common.arrays import Array
from volcodec.comparison import peers
from volcodec.comparison.racing import Codec, Result, ours, race

Groups = Mapping[str, list[Array]]
WHOLE = 1 << 20  # as `cluster`
SCANS = ("three-pass", "two-pass", "single-pass", "hybrid", "optimal")
RATES = (0.1, 0.25, 0.5, 1.0, 2.0)

DEPTH_METHODS: dict[str, dict[str, Any]] = {
    "2D": {"cluster": WHOLE},
    "Haar+2D": {"depth": "haar", "cluster": WHOLE},
    "1D+2D": {"depth": "wavelet", "cluster": WHOLE},
    "PCLUT": {"model": "prior", "cluster": WHOLE},
    **{f"C = {size}": {"model": "prior", "cluster": size} for size in (32, 8, 2)},
}
# The PCLUT paper's means in bits per sample, in the order of DEPTH_METHODS
TABLE_IV = {
    "AVIRIS": (7.60, 6.60, 5.65, 6.02, 6.06, 6.20, 6.79),
    "Hyperion": (6.81, 6.17, 6.16, 5.92, 5.92, 5.98, 6.26),
    "CT": (6.16, 5.95, 5.77, 5.89, 5.89, 5.92, 6.03),
    "Angiography": (6.41, 6.33, 6.27, 6.14, 6.14, 6.17, 6.27),
    "Video": (4.37, 3.67, 3.00, 3.88, 3.89, 3.94, 4.12),
}
TABLE_VI = {
    1: TABLE_IV["AVIRIS"],
    2: (7.58, 6.77, 6.13, 6.42),
    3: (7.59, 6.93, 6.47, 6.66),
    5: (7.64, 7.09, 6.98, 7.11),
}


def _serial(**options: Any) -> Codec:
    return ours(coder="serial", axis=0, **options)


def _few_slices(array: Array) -> Array:
    count = min(len(array), max(1, (1 << 19) // array[0].size))
    return array[(len(array) - count) // 2 :][:count]


def _centre(picture: Array) -> Array:
    top, left = (max(0, side // 2 - 160) for side in picture.shape)
    centre = picture[top : top + 320, left : left + 320].astype(np.int32)
    return np.asarray(centre - centre.min())


def _sizes(arrays: Iterable[Array], methods: Mapping[str, Mapping[str, Any]]) -> list[dict[str, Result]]:
    codecs = {name: _serial(threads=None, **options) for name, options in methods.items()}
    return [race(array, codecs, timed=False) for array in arrays]


def _against_2d(arrays: Iterable[Array], names: list[str], paper: tuple[float, ...] | None) -> list[str]:
    races = _sizes(arrays, {name: DEPTH_METHODS[name] for name in names})
    cells = [f"{size_ratio(races, name, '2D'):.3f}" for name in names[1:]]
    return [f"{cell} ({paper[at] / paper[0]:.3f})" for at, cell in enumerate(cells, 1)] if paper else cells


def _outside_checks(arrays: Mapping[str, Array]) -> str:
    rows = []
    for name, array in arrays.items():
        races = [race(array, {"ours": _serial(), "peer": peers.JPEG_2000})]
        lead = measured(array, _serial(rate=1, depth="none")).psnr - jpeg2000_psnr(array, (1,))[0]
        rows.append(
            [name, size_ratio(races, "ours", "peer"), f"{lead:+.2f} dB", *times(*speed_ratios(races, "ours", "peer"))]
        )
    return table(["", "Lossless size", "PSNR at 1 bit per sample", "Encode", "Decode"], rows)


def _time_and_memory(groups: Groups) -> str:
    rows, methods = [], list(DEPTH_METHODS)[:4]
    for title, (array, *_) in groups.items():
        array = np.ascontiguousarray(array[:32, :256, :256])
        results = race(array, {name: _serial(**DEPTH_METHODS[name]) for name in methods}, rounds=2)
        cells = []
        for name in methods:
            data = _serial(**DEPTH_METHODS[name]).encode(array)
            tracemalloc.start()
            volcodec.decompress(data, threads=1)
            peak = tracemalloc.get_traced_memory()[1] / array.size
            tracemalloc.stop()
            cells.append(f"{results['2D'].decode / results[name].decode:.2f}, {peak:.0f} B")
        rows.append([title, *cells])
    return table(["", *methods], rows)


def _block_sizes(groups: Groups) -> str:
    variants: dict[str, dict[str, Any]] = {"adaptive": {}, "`reset`": {"variation": "reset"}}
    variants |= {"`causal`": {"variation": "causal"}, "`stationary`": {"model": "stationary"}}
    variants |= {"`modified`": {"model": "stationary", "variation": "modified"}}
    rows = []
    for title, arrays in groups.items():
        for side in (64, 32, 16):
            races = _sizes(arrays, {name: each | {"block": (side, side)} for name, each in variants.items()})
            first, *others = (statistics.mean(each[name].bits for each in races) for name in variants)
            rows.append([title, f"{side} x {side}", first, *(f"{bits - first:+.3f}" for bits in others)])
    return table(["", "Block", *variants], rows)


def _curve(arrays: list[Array], **options: Any) -> Array:
    """Mean PSNR at RATES. A stream lands up to 2% under its rate, so the points are interpolated to it."""
    curves = []
    for array in arrays:
        points = [measured(array, _serial(rate=1.01 * rate, depth="none", **options)) for rate in RATES]
        bits, psnrs = np.log([each.bits for each in points]), np.array([each.psnr for each in points])
        curves.append(psnrs + np.gradient(psnrs, np.log(RATES)) * np.minimum(np.log(RATES) - bits, 0.03))
    return np.asarray(np.mean(curves, axis=0))


def _draw(panels: Mapping[str, Mapping[str, Array]], label: str, path: Path) -> None:
    figure = Figure(figsize=(4 * len(panels) + 2, 3.4), layout="constrained")
    for axes, title in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
        for name, differences in panels[title].items():
            axes.plot(RATES, differences, "o-", label=name, markersize=3)
        axes.axhline(0, color="grey", linewidth=0.7)
        axes.set(title=title, xlabel="bits per sample", ylabel=label)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", fontsize=8)
    figure.savefig(path, dpi=80)


def _scans(arrays: list[Array], figures: Path) -> str:
    panels, variants = {}, {scan: {"scan": scan} for scan in SCANS[1:]}
    variants["hybrid, local-average"] = {"scan": "hybrid", "model": "local-average"}
    variants["stationary"] = {"model": "stationary"}
    variants["stationary, modified"] = {"model": "stationary", "variation": "modified"}
    for side in (16, 64):
        reference = _curve(arrays, block=(side, side))
        panels[f"{side} x {side}"] = {
            name: _curve(arrays, block=(side, side), **options) - reference for name, options in variants.items()
        }
    _draw(panels, "dB over three-pass, adaptive", figures / "scans.png")
    codecs = {name: _serial(**options) for name, options in variants.items()} | {"three-pass": _serial()}
    races = [race(array, codecs, rounds=2) for array in arrays]
    rows = [
        [
            name,
            *(f"{panel[name].mean():+.2f}" for panel in panels.values()),
            *times(*speed_ratios(races, name, "three-pass")),
        ]
        for name in variants
    ]
    return table(["", *(f"dB at {title}" for title in panels), "Encode", "Decode"], rows)


def _two_step(arrays: list[Array], figures: Path) -> str:
    def work(**options: Any) -> Array:
        streams = [_serial(rate=rate, depth="none", **options).encode(array) for array in arrays for rate in RATES]
        counts = np.array([list(volcodec.open(each).count_work().values()) for each in streams])
        return np.asarray(counts.reshape(len(arrays), len(RATES), 2).sum(axis=0))

    variants: dict[str, dict[str, Any]] = {"2sdq": {"quantizer": "2sdq"}}
    variants |= {f"max_bitplanes={most}": {"quantizer": "2sdq", "max_bitplanes": most} for most in (8, 6, 5, 4)}
    reference, usual_work = _curve(arrays), work()
    losses = {name: _curve(arrays, **options) - reference for name, options in variants.items()}
    _draw({"2SDQ": losses}, "dB over USDQ", figures / "two-step.png")
    rows = []
    for name, options in variants.items():
        saved = 1 - work(**options) / usual_work
        cells = [
            f"{loss:+.2f} dB, {passes:.0%}, {symbols:.0%}"
            for loss, (passes, symbols) in zip(losses[name], saved, strict=True)
        ]
        rows.append([f"`{name}`", *cells])
    return table(["Bits per sample", *map(str, RATES)], rows)


def run(cases: list[Case], figures: Path) -> dict[str, str]:
    groups = {title: [case.array for case in group] for title, group in by_main_kind(cases).items()}
    few = {title: list(map(_few_slices, arrays)) for title, arrays in groups.items()}
    others = [(title, case) for title in ("Hyperion", "Video") for case in cases if case.name.startswith(title.lower())]
    groups |= {title: [case.array] for title, case in others}
    names, cubes = list(DEPTH_METHODS), next(iter(groups.values()))
    stacks = few.get("CT", next(iter(few.values())))
    pictures = [np.stack([_centre(array[0]) for array in stacks if array[0].shape == stacks[0][0].shape])]
    return {
        "serial-checks": _outside_checks({case.name: _few_slices(case.array) for case in cases if case.kind == "ct"}),
        "pclut-iv": table(
            ["", *names[1:]],
            [[title, *_against_2d(each, names, TABLE_IV.get(title))] for title, each in groups.items()],
        ),
        "pclut-vi": table(
            ["Bands", *names[1:4]],
            [
                [f"1 in {step}", *_against_2d((cube[::step] for cube in cubes), names[:4], paper)]
                for step, paper in TABLE_VI.items()
            ],
        ),
        "pclut-vii": _time_and_memory(groups),
        "stationary-ii": _block_sizes(few),
        "scans": _scans(pictures, figures),
        "two-step": _two_step(pictures, figures),
    }
