"""From an array to a stream."""

import dataclasses
import functools
import itertools
import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from volcodec.arrays import Array, Source
from volcodec.coders.interface import Part
from volcodec.options import Options, parse_options
from volcodec.planning import as_source, plan
from volcodec.profiles.choice import Chooser
from volcodec.profiles.profile import Profile, as_profile
from volcodec.rate_control import RateControl, Write
from volcodec.relative_bounds import with_absolute_bound
from volcodec.stream.container import write_stream
from volcodec.stream.grid import Grid
from volcodec.stream.header import Header, json_bytes
from volcodec.stream.units import blank_unit, encode_unit
from volcodec.threads import ordered_map
from volcodec.wire import Bytes

Progress = Callable[[int], object]  # told the number of samples of each finished unit

# The header comes first, but holds only those tables of a user's profile that some unit chose. So
# this many units are encoded before it is written, and later ones choose among what it then holds.
UNITS_BEFORE_HEADER = 8
RECORDED_OPTIONS = (
    "max_error",
    "relative_error",
    "nodata",
    "valid_range",
    "signed",
    "rate",
    "psnr",
    "progressive",
    "background",
    "tiles",
)


def read_stack(source: Source, grid: Grid, number: int) -> Array:
    box = grid.box(number)
    return grid.to_stack(np.asarray(source[(*box, ...)], source.dtype), box)


def _write_units(
    write: Write,
    header: Header,
    encode: Callable[[int, Chooser], list[Part]],
    profile: Profile | None,
    threads: int | None,
    progress: Progress | None,
) -> None:
    grid = header.grid
    chooser = Chooser(profile, grid.unit_count)

    def encode_units(numbers: range) -> Iterator[list[Part]]:
        for number, parts in zip(numbers, ordered_map(lambda at: encode(at, chooser), numbers, threads), strict=True):
            if progress:
                progress(math.prod(grid.stack_shape(grid.box(number))))
            yield parts

    early_count = min(UNITS_BEFORE_HEADER, grid.unit_count) if chooser.own else 0
    early = list(encode_units(range(early_count)))
    if tables := chooser.close_header():
        header = dataclasses.replace(header, tables=tables)
    write_stream(write, header, itertools.chain(early, encode_units(range(early_count, grid.unit_count))))


def encode_source(
    source: Source,
    write: Write,
    options: Options,
    profile: Profile | None,
    attrs: Mapping[str, Any],
    progress: Progress | None = None,
) -> None:
    """Write the stream of `source`, holding only a few units at a time. A target may take several passes."""
    if attrs != {}:
        json_bytes(attrs)  # refuse bad attrs before the work, not after it
    options = with_absolute_bound(source, options)
    grid, spectral, roi = plan(source, options)
    read = functools.partial(read_stack, source, grid)

    def write_units(options: Options, write: Write, encode: Callable[[int, Chooser], list[Part]]) -> None:
        settings = {name: value for name, value in options.given().items() if name in RECORDED_OPTIONS}
        if isinstance(options.nodata, tuple):
            settings |= {"nodata": options.nodata[0], "other_nodata": options.nodata[1:]}
        settings |= {} if roi is None else {"roi": True}
        is_fortran = isinstance(source, np.ndarray) and np.isfortran(source)
        header = Header(source.dtype, is_fortran, grid, options.coder, settings, attrs)
        _write_units(write, header, encode, profile, options.threads, progress)

    def write_without_target(write: Write) -> None:
        exact, depth = options, None if options.depth == "klt" else options.depth
        if options.has_target:
            exact = dataclasses.replace(options, rate=None, psnr=None, depth=depth)

        def encode(number: int, tables: Chooser) -> list[Part]:
            if options.tiles is not None and grid.tile_of(number) not in options.tiles:
                return blank_unit(source.dtype, exact)
            return encode_unit(
                read(number), None if roi is None else read_stack(roi, grid, number), exact, spectral, tables
            )

        write_units(exact, write, encode)

    if not options.has_target:
        return write_without_target(write)
    control = RateControl(read, grid, source.dtype, options)
    if options.rate:
        control.meet_rate(write, functools.partial(write_units, options), write_without_target)
    elif not control.meet_psnr(write, functools.partial(write_units, options)):
        write_without_target(write)


def compress(
    array: Any,
    *,
    coder: str = "auto",
    profile: Profile | str | os.PathLike[str] | None = None,
    axis: int | None = None,
    cluster: int | None = None,
    tile: tuple[int, int] | None = None,
    effort: int | None = None,
    max_error: float | None = None,
    relative_error: float | None = None,
    nodata: float | Sequence[float] | None = None,
    rate: float | None = None,
    psnr: float | None = None,
    progressive: bool = False,
    threads: int | None = None,
    attrs: Mapping[str, Any] | None = None,
    **coder_options: Any,
) -> bytes:
    """Compress an array to a self-describing stream, losslessly unless an error bound, `rate` or `psnr` is given.

    coder: "auto" chooses from the other options and a sample of the data.
    profile: a built-in name, the path of a `.vlut` file, or a Profile. None: the best built-in one.
    axis: the depth axis. None: found from the data.
    cluster: slices from one key slice to the next. Fewer make reading one slice cheaper.
    tile: (rows, cols) of the rectangles that decode alone.
    effort: 1 is fastest, 4 smallest. None: 2, or 3 with a profile of your own that has a network.
    max_error: a bound on every sample's absolute error. NaN and infinities are kept exactly.
    relative_error: the same bound as a share of max - min, leaving out NaN, infinities, `nodata` and fill values.
    nodata: a value, or several, that lossy coding keeps exactly and never gives to another sample.
    rate: bits per sample for the whole stream, which lands between 98% and 100% of that.
    psnr: in dB, against the array's max - min; the result is at most 0.3 dB better.
    progressive: the stream can later be cut, or read, at any lower rate.
    threads: None uses all cores. The bytes do not depend on it.
    attrs: a dict that JSON can hold; `open(...).attrs` gives it back.

    docs/options.md lists the other options.
    """
    named = {"coder": coder, "axis": axis, "cluster": cluster, "tile": tile, "effort": effort, "threads": threads}
    options = parse_options(
        named
        | {"max_error": max_error, "nodata": nodata, "rate": rate, "psnr": psnr, "progressive": progressive}
        | {"relative_error": relative_error}
        | coder_options
    )
    pieces: list[Bytes] = []
    encode_source(as_source(array), pieces.append, options, as_profile(profile), {} if attrs is None else attrs)
    return b"".join(pieces)
