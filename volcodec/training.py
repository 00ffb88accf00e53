"""Trains a profile by counting what the coders would code."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, cast

import numpy as np

from volcodec.arrays import Array, Source
from volcodec.coders import TRAINED_CODER_NAMES, coder_named
from volcodec.coders.interface import Counts, TrainedCoder
from volcodec.encoding import Progress, read_stack
from volcodec.errors import OptionError
from volcodec.extras import need
from volcodec.options import Options, parse_options
from volcodec.planning import as_source, plan
from volcodec.profiles.profile import Profile, builtin
from volcodec.samples.mapping import Mapper
from volcodec.stream.grid import Box, Grid
from volcodec.threads import ordered_map
from volcodec.wire import Writer


class Tally(NamedTuple):
    """Integer counts, so that the order in which units are added cannot change a profile."""

    samples: int
    counts: Counts

    def merged(self, other: "Tally") -> "Tally":
        counts = dict(self.counts)
        for name, more in other.counts.items():
            counts[name] = counts[name] + more if name in counts else more
        return Tally(self.samples + other.samples, counts)


def _count_stack(stack: Array, spectral: bool) -> Tally:
    tally = Tally(stack.size, {})
    for name in TRAINED_CODER_NAMES:
        coder = cast(TrainedCoder, coder_named(name))
        for block in Mapper(Writer(), coder.TASTE).blocks(stack):
            tally = tally.merged(Tally(0, coder.count(block, spectral)))
    return tally


def _count_box(samples: Array, grid: Grid, box: Box, spectral: bool) -> Tally:
    return _count_stack(grid.to_stack(np.asarray(samples), box), spectral)


def _count_with_dask(array: Any, grid: Grid, spectral: bool) -> Tally:
    """One task per unit, on whatever scheduler is current. Only the counts travel back."""
    delayed = need("dask", "dask").delayed
    boxes = map(grid.box, range(grid.unit_count))
    tallies = [
        delayed(functools.partial(_count_box, grid=grid, box=box, spectral=spectral))(array[box]) for box in boxes
    ]
    while len(tallies) > 1:
        tallies = [delayed(_merged)(*tallies[first : first + 8]) for first in range(0, len(tallies), 8)]
    return tallies[0].compute() if tallies else _merged()


def _merged(*tallies: Tally) -> Tally:
    return functools.reduce(Tally.merged, tallies, Tally(0, {}))


def _count_source(source: Source, options: Options) -> Iterator[Tally]:
    grid, spectral, _ = plan(source, options)
    if hasattr(source, "__dask_graph__"):
        return iter([_count_with_dask(source, grid, spectral)])
    return ordered_map(
        lambda at: _count_stack(read_stack(source, grid, at), spectral), range(grid.unit_count), options.threads
    )


def count_sources(sources: Iterable[tuple[Source, Options]], progress: Progress | None = None) -> Tally:
    total = Tally(0, {})
    for source, options in sources:
        for tally in _count_source(source, options):
            total = total.merged(tally)
            if progress:
                progress(tally.samples)
    if not total.counts:
        raise OptionError("there is nothing to train on; pass at least one array that is not empty or constant")
    return total


def profile_of(name: str, tally: Tally) -> Profile:
    return Profile._from_counts(name, tally.samples, tally.counts, builtin("generic"))


def train(
    arrays: Any,
    *,
    name: str = "custom",
    axis: int | None = None,
    cluster: int | None = None,
    tile: tuple[int, int] | None = None,
    threads: int | None = None,
) -> Profile:
    """Train a profile on one array, or on an iterable of them, a cluster at a time.

    A dask array is counted on the current dask scheduler or cluster, and gives the same profile.
    The other arguments are those of `compress`: give the ones that you will compress with.
    `profile.gains()` tells the bits per sample before and after.
    """
    if not isinstance(name, str):
        raise OptionError(f"name must be a string, not {name!r}")
    options = parse_options({"axis": axis, "cluster": cluster, "tile": tile, "threads": threads})
    several = [arrays] if hasattr(arrays, "shape") or not isinstance(arrays, Iterable) else arrays
    return profile_of(name, count_sources((as_source(array), options) for array in several))
