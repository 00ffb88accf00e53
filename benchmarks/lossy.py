"""Rate targets against SPERR and per-slice JPEG 2000, and what each lossy option costs."""

import io
import math
import statistics
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import volcodec
from benchmarks.measure import Case, by_main_kind, speed_ratios, table, times
from volcodec.common.arrays import Array
from volcodec.comparison import peers
from volcodec.comparison.racing import Codec, Result, ours, race

RATES = (0.25, 1.0, 2.0)
CURVE_RATES = (0.1, 0.25, 0.5, 1.0, 1.5, 2.0)


def measured(array: Array, codec: Codec) -> Result:
    return race(array, {"codec": codec}, math.inf, timed=False)["codec"]


def jpeg2000_psnr(array: Array, rates: tuple[float, ...]) -> list[float]:
    """OpenJPEG's quality setting is a PSNR against the dtype's range. It is raised until the last rate is passed."""
    quality = 14 + round(20 * math.log10((256**array.itemsize - 1) / float(np.ptp(array.astype(float)))))
    points = [measured(array, peers.jpeg2000(level=quality, reversible=False))]
    while points[-1].bits < rates[-1] and quality < 130:
        quality += 6 if points[-1].bits < rates[0] / 3 else 3
        points.append(measured(array, peers.jpeg2000(level=quality, reversible=False)))
    bits, psnrs = zip(*sorted((point.bits, point.psnr) for point in points if point.psnr < math.inf), strict=True)
    return list(np.interp(rates, bits, psnrs))


def _cut_from(rate: float, /, **options: Any) -> Codec:
    return Codec(
        lambda array: volcodec.truncate(volcodec.compress(array, progressive=True, **options), rate=rate),
        volcodec.decompress,
    )


def _mean(differences: list[float]) -> str:
    return f"{statistics.mean(filter(math.isfinite, differences)):+.2f}"


def _draw(groups: dict[str, list[Case]], path: Path) -> None:
    figure = Figure(figsize=(4 * len(groups), 3.6), layout="constrained")
    for axes, group in zip(figure.subplots(1, len(groups), squeeze=False)[0], groups.values(), strict=True):
        array = group[-1].array
        curves = {
            "volcodec": [measured(array, ours(rate=rate)).psnr for rate in CURVE_RATES],
            'volcodec, depth="none"': [measured(array, ours(rate=rate, depth="none")).psnr for rate in CURVE_RATES],
            "SPERR": [measured(array, peers.sperr("bpp", rate)).psnr for rate in CURVE_RATES],
            "JPEG 2000, per slice": jpeg2000_psnr(array, CURVE_RATES),
        }
        for label, psnrs in curves.items():
            axes.plot(CURVE_RATES, psnrs, "o-", label=label, markersize=3)
        axes.set(title=group[-1].name, xlabel="bits per sample", ylabel="PSNR, dB")
    figure.axes[0].legend(fontsize=8)
    figure.savefig(path, dpi=80)


def _share_read_for_one_slice(array: Array) -> float:
    class CountingFile(io.BytesIO):
        counted = 0

        def read(self, size: int | None = -1) -> bytes:
            self.counted += len(data := super().read(size))
            return data

    data = volcodec.compress(np.concatenate([array] * (107 // len(array) + 1))[:108], rate=1, cluster=8, axis=0)
    shares = []
    for index in range(0, 108, 8):
        volcodec.open(file := CountingFile(data))[index]
        shares.append(file.counted / len(data))
    return statistics.mean(shares)


def run(cases: list[Case], figures: Path) -> dict[str, str]:
    groups, rows, everything = by_main_kind(cases), [], []
    costs: dict[str, dict[float, list[float]]] = {}
    for title, group in groups.items():
        leads: dict[str, dict[float, list[float]]] = {}
        races = []
        for case in group:
            for rate, per_slice in zip(RATES, jpeg2000_psnr(case.array, RATES), strict=True):
                races.append(
                    race(case.array, {"ours": ours(rate=rate), "sperr": peers.sperr("bpp", rate)}, math.inf, rounds=2)
                )
                default, rival = races[-1]["ours"].psnr, max(races[-1]["sperr"].psnr, per_slice)
                variants = {
                    f'`depth="{kind}"`': ours(rate=rate, depth=kind) for kind in ("none", "haar", "wavelet", "klt")
                }
                variants['`quantizer="2sdq"`'] = ours(rate=rate, quantizer="2sdq")
                variants["Cut from `rate=4, progressive=True`"] = _cut_from(rate, rate=4)
                found = {name: measured(case.array, codec).psnr for name, codec in variants.items()}
                for name, psnr in found.items():
                    costs.setdefault(name, {}).setdefault(rate, []).append(psnr - default)
                leads.setdefault("default, over the better peer", {}).setdefault(rate, []).append(default - rival)
                leads.setdefault('`depth="none"`, over JPEG 2000', {}).setdefault(rate, []).append(
                    found['`depth="none"`'] - per_slice
                )
        speeds = times(*speed_ratios(races, "ours", "sperr"))
        rows += [
            [f"{title}, {name}", *map(_mean, lead.values()), *(speeds if "default" in name else ["", ""])]
            for name, lead in leads.items()
        ]
        everything += races
    rows.append(["All", *[""] * len(RATES), *times(*speed_ratios(everything, "ours", "sperr"))])
    _draw(groups, figures / "rate-distortion.png")

    arrays = [case.array for group in groups.values() for case in group]
    columns = [f"{rate:g} bits per sample" for rate in RATES]
    options = table(["", *columns], [[name, *map(_mean, cost.values())] for name, cost in costs.items()])
    options += "\n\nReading one slice of 108, at"
    options += f" `rate=1, cluster=8`, reads {_share_read_for_one_slice(arrays[0]):.1%} of the stream on average."
    return {"lossy": table(["", *columns, "Encode", "Decode"], rows), "lossy-options": options}
