"""volcodec preview"""

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

import volcodec
from volcodec.comparison.restoration import read_original, require_alike
from volcodec.formats.meanings import meaning_of
from volcodec.formats.scans import Workspace
from volcodec.samples.safeguards import Safeguards

from . import arguments as shared
from .figures import figure_in
from .locations import Stream
from .windows import display_of


def preview(
    stream: Stream,
    output: Path,
    original: Annotated[Path | None, Argument(help="With it, the error is shown too.")] = None,
    index: Annotated[int | None, Option("--slice", help="Default: the middle one.")] = None,
    reduce: Annotated[int, Option(help="Halve the resolution this many times.")] = 0,
    rate: Annotated[float | None, Option(help="Decode a progressive file at these bits per sample.")] = None,
    window: Annotated[
        str | None,
        Option(metavar="CENTRE,WIDTH", help="In scaled values; or brain, soft, bone, lung, auto. Default: the file's."),
    ] = None,
    series: shared.Series = None,
    force: shared.Force = False,
) -> None:
    """Draw one slice of a .vol file into a .png, and with the original, its error map."""
    file = stream.path
    with volcodec.open(stream.source) as volume, Workspace(lambda text: None) as workspace:
        header = volume._container.header
        if volume.ndim < 2 or not volume.size or (original and reduce):
            raise volcodec.OptionError(
                "a preview needs a 2D slice, and an error map its full resolution; check the file and --reduce"
            )
        middles = {
            axis: size // 2 if index is None or axis != header.grid.depth_axis else index
            for axis, size in enumerate(volume.shape)
        }
        place = tuple(slice(None) if axis in header.grid.axes[-2:] else middles[axis] for axis in range(volume.ndim))
        meaning, inputs, truth = meaning_of(header), stream.files, None
        safeguards = Safeguards(meaning.missing, meaning.valid_range, meaning.signed)
        stored = safeguards.viewed(volume.read(place, reduce=reduce, rate=rate).real)
        image = np.ma.masked_invalid(stored.astype(float))
        for mask in safeguards.special_masks(stored) if stored.dtype.kind in "iuf" else ():
            image[mask] = np.ma.masked
        display = display_of(header, meaning, middles[0], window)
        if original:
            scan = read_original(original, volume, file, series, workspace)
            require_alike(scan, original, volume, meaning.read_as)
            truth = safeguards.viewed(np.asarray(scan.array[place]).real)
            inputs += shared.files_of(scan, workspace)

    with figure_in(output, force, inputs, (12, 5.4) if original else (6.4, 5.4)) as figure:
        panels = figure.subplots(1, 2 if original else 1, squeeze=False)[0]
        shown = image * display.scale + display.offset
        if display.window:
            low, high = display.window[0] + np.array([-0.5, 0.5]) * display.window[1]
        else:
            low, high = np.percentile(shown.compressed() if shown.count() else [0], [0.5, 99.5])
        figure.colorbar(panels[0].imshow(shown, cmap=display.colours, vmin=low, vmax=high))
        panels[0].set_title(
            file.name if header.grid.depth_axis is None else f"{file.name}, slice {middles[header.grid.depth_axis]}"
        )
        if truth is not None:
            error = image - truth
            largest = float(np.abs(error).filled(0).max())
            figure.colorbar(panels[1].imshow(error, cmap="RdBu_r", vmin=-(largest or 1), vmax=largest or 1))
            panels[1].set_title(f"error, at most {largest:g}{' in stored values' * (display.scale != 1)}")
