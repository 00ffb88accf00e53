"""volcodec info"""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

import volcodec
from volcodec.arrays import Array
from volcodec.coders.direct.blocks import relative_slice_costs
from volcodec.formats.vol import source_bytes
from volcodec.samples.steps import Block, Extent
from volcodec.stream.container import Container
from volcodec.stream.units import Quality, coder_of_unit, decode_unit

from . import arguments as shared
from .console import report
from .figures import figure_in


def _slice_shares(stack: Array) -> Array:
    """How a unit's bytes divide among its slices, estimated by modelling them again."""
    values = np.nan_to_num(stack.real.astype(np.float64), posinf=0, neginf=0).clip(-1e30, 1e30)
    low, high = np.percentile(values, [1, 99])
    scale = 1 if stack.dtype.kind in "biu" and high - low < 1 << 16 else (1 << 14) / max(high - low, 1e-30)
    levels = ((values - low) * scale).clip(-(1 << 18), 1 << 18).astype(np.int32)
    costs = relative_slice_costs(
        Block(levels, Extent(stack.shape, None, int(levels.min()), int(levels.max()) + 1)), len(stack) > 32
    )
    return costs / float(costs.sum())


def _plot_bits(volume: volcodec.Volume, axes: Any) -> None:
    container, grid = volume._container, volume._container.header.grid
    if grid.depth_axis is None or not volume.size:
        raise volcodec.OptionError(f"a volume of shape {volume.shape} has no slices to plot; leave out --plot")
    bits, cluster = np.zeros(volume.shape[grid.depth_axis]), grid.unit_shape[grid.depth_axis]
    for number, size in enumerate(np.diff(container.unit_starts)):
        box = grid.box(number)
        shares, span = (
            _slice_shares(grid.to_stack(decode_unit(container, number, Quality()), box)),
            box[grid.depth_axis],
        )
        bits[span] += 8 * size * shares.reshape(-1, span.stop - span.start).sum(axis=0) * len(bits) / volume.size
    axes.plot(bits, drawstyle="steps-mid", label="slices")
    axes.plot(range(0, len(bits), cluster), bits[::cluster], "o", label="key slices")
    axes.set(xlabel="slice", ylabel="bits per sample", ylim=(0, None), title="Exact per cluster; estimated within it")
    axes.legend()


def _describe_profile(path: Path, as_json: bool) -> None:
    profile = volcodec.Profile.load(path)
    facts = {"name": profile.name, "id": profile.id, "samples": profile.samples}
    report(facts, [f"{name:8} {value}" for name, value in facts.items()], as_json)


def _coders(container: Container) -> str:
    """Where each unit chose its own, those of a few spread over the stream."""
    count = len(container.entries)
    if container.header.coder == "auto" and count:
        with contextlib.suppress(volcodec.CorruptStreamError):  # a damaged file is still worth describing
            return ", ".join(sorted({coder_of_unit(container, at) for at in range(0, count, count // 16 + 1)}))
    return container.header.coder


def info(file: Path, plot: shared.Plot = None, force: shared.Force = False, as_json: shared.Json = False) -> None:
    """Describe a .vol or .vlut file. --plot shows the bits per slice."""
    if file.suffix == ".vlut":
        return _describe_profile(file, as_json)
    with volcodec.open(file) as volume:
        header, size, coders = volume._container.header, volume._container.size, _coders(volume._container)
        if plot:
            with figure_in(plot, force, [file]) as figure:
                _plot_bits(volume, figure.subplots())
    grid, losses = (header.grid, [f"{name}={value}" for name, value in header.losses.items()])
    facts = {
        "shape": list(volume.shape),
        "dtype": str(volume.dtype),
        "bytes": size,
        "ratio": round(source_bytes(volume) / size, 3),
        "sample_ratio": round(volume.size * volume.dtype.itemsize / size, 3),
        "bits_per_sample": round(8 * size / max(volume.size, 1), 4),
        "coder": coders,
        "loss": ", ".join(losses) or "none",
        "nodata": header.settings.get("nodata"),
        "progressive": bool(header.settings.get("progressive")),
        "axis": grid.depth_axis,
        "cluster": None if grid.depth_axis is None else grid.unit_shape[grid.depth_axis],
        "tile": [grid.unit_shape[axis] for axis in grid.axes[-2:]],
    }
    attrs = {
        name: value for name, value in volume.attrs.items() if name not in ("kept", "files", "file_axes", "page_shape")
    }
    metadata = attrs["metadata"] if isinstance(attrs.get("metadata"), dict) else {}
    shown = {name: value for name, value in (facts | attrs).items() if value is not None and value is not metadata}
    lines = [f"{name:16} {value}" for name, value in shown.items()] + [
        f"  {name}: {value}" for name, value in metadata.items()
    ]
    report(facts | {"attrs": attrs}, [line if len(line) <= 110 else line[:107] + "..." for line in lines], as_json)
