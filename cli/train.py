"""volcodec train"""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from volcodec.atomic import staged
from volcodec.formats import read_scan
from volcodec.formats.scans import Workspace
from volcodec.options import parse_options
from volcodec.planning import as_source
from volcodec.profiles.profile import Profile
from volcodec.training import count_sources, profile_of

from . import arguments as shared
from .console import note_about_reading, progress_bar, report


def train(
    inputs: Annotated[list[Path], Argument(help="Volumes from one sensor. A .vlut file adds its counts.")],
    output: Annotated[Path, Option("--output", "-o", help="The .vlut file to write.")],
    axis: shared.Axis = None,
    cluster: shared.Cluster = None,
    tile: shared.Tile = None,
    variable: shared.Variable = None,
    series: shared.Series = None,
    shape: shared.RawShape = None,
    dtype: shared.RawDtype = None,
    threads: shared.Threads = None,
    force: shared.Force = False,
    quiet: shared.Quiet = False,
    as_json: shared.Json = False,
) -> None:
    """Train a profile on volumes from one sensor, and report their bits per sample before and after."""
    keywords = {"axis": axis, "cluster": cluster, "tile": shared.numbers(tile, "--tile"), "threads": threads}

    sources = [path for path in inputs if path.suffix != ".vlut"]  # a profile may be replaced by one that includes it

    def trained_on(path: Path) -> Profile:
        if path.suffix == ".vlut":
            return Profile.load(path)
        with Workspace(note_about_reading) as workspace:
            scan = read_scan(path, shared.request_of(variable, series, shape, dtype), workspace)
            sources.extend(shared.files_of(scan, workspace))
            advance = workspace.enter_context(progress_bar("Training", math.prod(scan.array.shape), quiet))
            options = parse_options(shared.with_scan_defaults(keywords, scan))
            return profile_of(output.stem, count_sources([(as_source(scan.array), options)], advance))

    with staged(output, force, sources) as new:
        profile = sum(map(trained_on, inputs[1:]), trained_on(inputs[0]))
        profile.name = output.stem
        new.write_bytes(profile.to_bytes())
    gains = profile.gains()
    lines = [f"{output}: {profile.samples} samples. Bits per sample with the best built-in profile, and with this one:"]
    lines += [f"  {name:30} {gain.before:6.3f} -> {gain.after:6.3f}" for name, gain in gains.items()]
    facts = {
        "output": str(output),
        "samples": profile.samples,
        "gains": {name: gain._asdict() for name, gain in gains.items()},
    }
    report(facts, lines, as_json, quiet)
