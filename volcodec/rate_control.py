"""Meets a rate or PSNR target with one quantizer step for the whole volume.

One step everywhere gives every coefficient the same slope of distortion against rate. The
estimators propose it, a trial measures how far off they are, and they propose again: usually once.
Only a few units are in memory at a time, so a large volume is read once for each trial.
"""

import math
import tempfile
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from volcodec.arrays import Array
from volcodec.coders.interface import Part
from volcodec.coders.subbands.estimators import Curves, at_log_step, log_step_for_bits, log_step_for_error
from volcodec.coders.subbands.lossy import SMALLEST_STEP
from volcodec.errors import OptionError
from volcodec.options import Options
from volcodec.profiles.choice import Chooser
from volcodec.samples.safeguards import Safeguards
from volcodec.stream.container import Container
from volcodec.stream.cutting import byte_budget, plan_cut, write_cut
from volcodec.stream.grid import Grid
from volcodec.stream.lossy_units import LossyUnit
from volcodec.stream.ranges import FileRanges
from volcodec.threads import ordered_map
from volcodec.wire import Bytes

Result = TypeVar("Result")
Write = Callable[[Bytes], object]
WriteUnits = Callable[
    [Write, Callable[[int, Chooser], list[Part]]], object
]  # writes a stream of what the function gives

KEPT_SAMPLES = 1 << 23  # a volume up to this size is analysed only once
SPOOLED_BYTES = 16 << 20
MAX_TRIALS = 24
RATE_AIM, RATE_FLOOR, RATE_CEILING = 1.003, 0.994, 1.012  # a stream above the target is cut down to it
UNCUT_RATE_AIM = 0.995
PSNR_AIM_DB, PSNR_CEILING_DB = 0.12, 0.29
FINEST_LOG_STEP = math.log2(SMALLEST_STEP)


class _Search:
    """Finds the step at which a measure meets its aim, by the estimators while they help and then by halving."""

    def __init__(self, estimate_at: Callable[[float], float], step_for: Callable[[float], float], aim: float) -> None:
        self.estimate_at, self.step_for, self.aim = estimate_at, step_for, aim
        self.too_fine, self.too_coarse, self.trials = FINEST_LOG_STEP - 1, 21.0, 0
        self.log_step = self._inside(step_for(aim))
        self.last: tuple[float, float] | None = None

    def _inside(self, log_step: float) -> float:
        """Rounding keeps the bytes from hanging on the last bits of a logarithm, which differ between CPUs."""
        if not self.too_fine < log_step < self.too_coarse or self.trials > 5:
            log_step = (self.too_fine + self.too_coarse) / 2
        return max(round(log_step * 2**14) / 2**14, FINEST_LOG_STEP)

    def advance(self, measured: float, is_too_fine: bool) -> bool:
        """Returns whether there is another step worth trying."""
        tried, estimate = self.log_step, self.estimate_at(self.log_step)
        self.too_fine, self.too_coarse = (tried, self.too_coarse) if is_too_fine else (self.too_fine, tried)
        wanted = estimate * self.aim / max(measured, 1e-300)
        if self.last is not None and self.last[1] != measured:
            wanted = estimate + (self.aim - measured) * (estimate - self.last[0]) / (measured - self.last[1])
        self.last, self.trials = (estimate, measured), self.trials + 1
        self.log_step = self._inside(self.step_for(wanted))
        return self.trials < MAX_TRIALS and self.log_step not in (self.too_fine, self.too_coarse)


class RateControl:
    def __init__(
        self, read_stack: Callable[[int], Array], grid: Grid, dtype: np.dtype[np.generic], options: Options
    ) -> None:
        self.read_stack, self.grid, self.dtype, self.options = read_stack, grid, dtype, options
        self.kept: dict[int, LossyUnit] = {}
        ranges = [found for found in self._map(self._range_of) if found[0]]
        self.valid_count = sum(count for count, _, _ in ranges)
        half_peak = (
            max((high for _, _, high in ranges), default=0) / 2 - min((low for _, low, _ in ranges), default=0) / 2
        )
        mantissa, self.octave = math.frexp(half_peak)
        self.allowed_error = self.valid_count * 4 * mantissa**2 * 10 ** -((options.psnr or 0) / 10)
        self.kinds: list[str] = []
        self.curves = Curves(np.zeros(1), np.zeros(1))
        for kind, curves in self._map(self._choose_depth) if half_peak else ():
            self.kinds.append(kind)
            self.curves = Curves(self.curves.bits + curves.bits, self.curves.squared_error + curves.squared_error)

    def _map(self, function: Callable[[int], Result]) -> Iterator[Result]:
        return ordered_map(function, range(self.grid.unit_count), self.options.threads)

    def _range_of(self, number: int) -> tuple[int, float, float]:
        values = Safeguards.of(self.options).ordinary_values(self.read_stack(number))
        return (len(values), float(values.min()), float(values.max())) if len(values) else (0, 0, 0)

    def _unit(self, number: int) -> LossyUnit:
        unit = self.kept.get(number) or LossyUnit(self.read_stack(number), self.options, self.octave)
        if math.prod(self.grid.shape) <= KEPT_SAMPLES:
            self.kept[number] = unit
        return unit

    def _choose_depth(self, number: int) -> tuple[str, Curves]:
        samples, rate = math.prod(self.grid.stack_shape(self.grid.box(number))), self.options.rate
        return self._unit(number).choose_depth(rate and rate * samples, self.allowed_error * samples / self.valid_count, Chooser(None, 1))

    def _encoder(self, log_step: float) -> Callable[[int, Chooser], list[Part]]:
        return lambda number, tables: self._unit(number).encode(self.kinds[number], log_step, tables)

    def _squared_error(self, log_step: float) -> float:
        return sum(self._map(lambda number: self._unit(number).squared_error(self.kinds[number], log_step)))

    def meet_psnr(self, write: Write, write_units: WriteUnits) -> bool:
        """Returns False, having written nothing, if only a lossless stream is good enough."""
        if not self.kinds:
            return False
        search = _Search(
            lambda log_step: at_log_step(self.curves.squared_error, log_step),
            lambda error: log_step_for_error(self.curves, error),
            self.allowed_error * 10 ** (-PSNR_AIM_DB / 10),
        )
        while True:
            error = self._squared_error(search.log_step)
            if self.allowed_error * 10 ** (-PSNR_CEILING_DB / 10) <= error <= self.allowed_error:
                write_units(write, self._encoder(search.log_step))
                return True
            if not search.advance(error, error <= self.allowed_error):
                break
        # Errors come in jumps on a tiny or nearly exact array, and even the coarsest step may be too good.
        if search.too_fine < FINEST_LOG_STEP or not 0 < self._squared_error(search.too_fine) <= self.allowed_error:
            return False
        write_units(write, self._encoder(search.too_fine))
        return True

    def meet_rate(self, write: Write, write_units: WriteUnits, write_lossless: Callable[[Write], object]) -> None:
        """A rate that is more than lossless coding needs gives the lossless stream."""
        rate = self.options.rate or 0
        bits = rate * math.prod(self.grid.shape)
        aim, ceiling = (UNCUT_RATE_AIM, 1) if self.options.truncates_blocks else (RATE_AIM, RATE_CEILING)
        with tempfile.SpooledTemporaryFile(SPOOLED_BYTES) as spool:

            def trial(writer: Callable[[Write], object]) -> Container:
                spool.seek(0)
                spool.truncate()
                writer(spool.write)
                return Container(FileRanges(spool))

            def finish(stream: Container) -> None:
                write_cut(write, stream, *plan_cut(stream, rate))

            if not self.kinds:
                return finish(trial(write_lossless))
            search = _Search(
                lambda log_step: at_log_step(self.curves.bits, log_step),
                lambda wanted: log_step_for_bits(self.curves, wanted),
                bits * aim,
            )
            tried_lossless = False
            while True:
                is_fine = search.log_step + self.octave < 2 if self.dtype.kind != "f" else rate >= 8
                if (is_fine or search.log_step == FINEST_LOG_STEP) and not tried_lossless:
                    stream, tried_lossless = trial(write_lossless), True
                    if stream.size <= byte_budget(stream.header, rate):
                        return finish(stream)
                stream = trial(lambda spooled: write_units(spooled, self._encoder(search.log_step)))
                if RATE_FLOOR <= 8 * stream.size / bits <= ceiling:
                    return finish(stream)
                if not search.advance(8 * stream.size, 8 * stream.size > bits):
                    break
            if search.too_fine < FINEST_LOG_STEP and self.options.max_bitplanes:  # which caps the rate by design
                return finish(stream)
            if search.too_fine < FINEST_LOG_STEP:
                raise OptionError(
                    f"rate={rate} cannot be met: lossy coding ends at {8 * stream.size * rate / bits:.3g}, "
                    "and lossless coding needs more; lower it, or leave it out"
                )
            last_step = search.too_coarse if self.options.truncates_blocks else search.too_fine
            return finish(trial(lambda spooled: write_units(spooled, self._encoder(last_step))))
