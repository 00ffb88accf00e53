"""`relative_error`: finds an array's range, and makes an absolute bound of a share of it."""

import dataclasses
import itertools
import math
from fractions import Fraction
from typing import Any

import numpy as np

from volcodec.common.arrays import Array, Source
from volcodec.common.extras import need
from volcodec.common.threads import ordered_map
from volcodec.errors import OptionError
from volcodec.options import NUMBER_LIMIT, Options
from volcodec.samples.safeguards import Safeguards
from volcodec.writing.planning import check_array_suits, plan

FILL_DISTANCE = 10**6  # in ranges of the other samples: a value this far from them is an undeclared fill value
END_VALUES = 4  # kept at either end, so three fill values on each side are found
PROBE_SAMPLES = 4096


def _ends(values: Array) -> Array:
    """The few lowest and highest distinct values, in order."""
    distinct = np.unique(values)
    return np.delete(distinct, np.s_[END_VALUES:-END_VALUES])


def _ends_of_many(values: Array) -> Array:
    """Sorts only those values that a probe does not rule out."""
    known = _ends(values[:: len(values) // PROBE_SAMPLES + 1])
    if len(known) == 2 * END_VALUES:
        values = values[(values < known[END_VALUES - 1]) | (values > known[END_VALUES])]
    if len(known):  # padding is common, and usually lies at one end
        values = values[(values != known[0]) & (values != known[-1])]
    return _ends(np.concatenate([known, values]))


def _ends_of_parts(samples: Any, safeguards: Safeguards) -> list[Array]:
    """Of the real part, and of the imaginary one if there is one."""
    values = np.asarray(samples)
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    parts = (values.real, values.imag) if values.dtype.kind == "c" else (values,)
    return [_ends_of_many(safeguards.ordinary_values(part)) for part in parts]


def _ends_of_pieces(source: Any, options: Options) -> list[list[Array]]:
    safeguards = Safeguards.of(options)
    if hasattr(source, "to_delayed"):  # one graph, so that each dask block is computed once, and where it lives
        dask = need("dask", "dask")
        return list(dask.compute(*(dask.delayed(_ends_of_parts)(at, safeguards) for at in source.to_delayed().flat)))
    grid = plan(source, options).grid

    def ends_of_unit(number: int) -> list[Array]:
        return _ends_of_parts(np.asarray(source[(*grid.box(number), ...)], source.dtype), safeguards)

    return list(ordered_map(ends_of_unit, range(grid.unit_count), options.threads))


def _range_without_fills(ends: Array) -> Fraction:
    """Fractions are exact, where the difference of two extreme samples would overflow."""
    values = list(map(Fraction, ends.tolist()))
    ranges = []
    for below, above in itertools.product(range(END_VALUES), repeat=2):
        if (last := len(values) - 1 - above) >= below:
            low, high = values[below], values[last]
            far = FILL_DISTANCE * (high - low or max(low, -low, Fraction(1)))  # a constant has only its size to go by
            if (not below or low - values[below - 1] > far) and (not above or values[last + 1] - high > far):
                ranges.append(high - low)
    return min(ranges, default=Fraction(0))


def _share_of(span: Fraction, share: float, dtype: np.dtype[Any]) -> float:
    """The lowest of the results that a user's own check can come to, since each float type rounds in its own way."""
    products = [float(min(span * Fraction(share), Fraction(math.nextafter(NUMBER_LIMIT, 0))))]
    if span < NUMBER_LIMIT:
        types: list[Any] = [np.float64, np.float32, *([np.float16] if dtype.str[1:] == "f2" else [])]
        with np.errstate(all="ignore"):
            for of_span, of_product in itertools.product(types, repeat=2):
                products.append(float(of_product(share) * of_product(of_span(float(span)))))
    return min((each for each in products if each > 0), default=0.0)  # a narrow type may underflow


def absolute_bound(source: Source, options: Options) -> float:
    """`options.relative_error` of the range of the ordinary samples. Only a few units are in memory at a time."""
    if not options.relative_error:
        return 0.0
    if source.dtype.kind not in "iufc":
        raise OptionError(f"relative_error does not apply to dtype {source.dtype}; leave it out to compress losslessly")
    check_array_suits(source.shape, source.dtype, options)
    parts = zip(*_ends_of_pieces(source, options), strict=True)
    span = max((_range_without_fills(_ends(np.concatenate(part))) for part in parts), default=Fraction(0))
    return _share_of(span, options.relative_error, source.dtype)


def with_absolute_bound(source: Source, options: Options) -> Options:
    """Sets `max_error` from `relative_error`, unless that has been done. It is 0 where nothing may be lost."""
    if options.relative_error is None or options.max_error is not None:
        return options
    bound = absolute_bound(source, options)
    return dataclasses.replace(options, max_error=math.floor(bound) if source.dtype.kind in "iu" else bound)
