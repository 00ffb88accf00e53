"""The encoder's first half: lays each slice out along the wavefront, fits parameters, and traces the samples."""

from volcodec.arrays import Array
from volcodec.coders.direct import distribution, model
from volcodec.coders.direct.fitting import fit_mean, fit_scale
from volcodec.coders.direct.model import ERROR_ONE, ERRORS, LINE_STEP, SET, SUM, VALUES, Memory, is_live, number
from volcodec.coders.direct.packing import Trace, put_trace
from volcodec.coders.direct.pairs import add_to_items, sample_in_items, sample_of, samples_per_lane
from volcodec.coders.direct.parameters import INDEX, MAX_UNIT_CODE, START, UNIT, UNIT_BIAS, UNIT_SHIFT, apply_parameters
from volcodec.coders.direct.raster import Raster, read_square
from volcodec.coders.direct.sampling import Fit, choose_thresholds, pick_samples
from volcodec.coders.direct.structure import TAP_BACK, Structure
from volcodec.coders.direct.wavefront import (
    Wavefront,
    fill_left_error,
    fill_left_halo,
    fill_right_error,
    fill_right_halo,
)
from volcodec.lanes import (
    LANES,
    Ints,
    count,
    float_bits,
    kernel,
    lane_max,
    lane_sum,
    load,
    routine,
    splat,
    step,
    to_float,
    where,
)

MAX_DRIFT = 1.3  # parameters are fitted again when a slice's errors differ from those of the last fit by this factor
MIN_UNIT = 0.25  # so that the rare errors in a nearly flat slice do not pass MAX_ERROR


@step
def _lay_out(structure: Structure, front: Wavefront, memory: Memory, raster: Raster, index: int, sweep: int) -> None:
    planes, first, per_lane = (
        memory.planes,
        number(memory, 0, VALUES) + sweep * front.pitch,
        samples_per_lane(structure.wide),
    )
    for back in range(1, front.left + 1):
        fill_left_halo(front, planes, first, back, structure.wide)
    pair = load(planes, first - LANES)
    for column in range(front.width):
        within = column & per_lane * LANES - 1
        if not within:
            read_square(front, raster, index * front.rows * front.cols, sweep, column, memory.scratch)
        items = add_to_items(load(memory.scratch, (within >> per_lane - 1) * LANES), -structure.centre, structure.wide)
        sample, live = sample_in_items(items, column, structure.wide), is_live(front, memory, 0, sweep, column)
        pair = model.put_sample(structure, front, planes, first + column * LANES, column, sample, live, pair)
        if column < front.right:
            fill_right_halo(front, planes, first + column * LANES, structure.wide)


@step
def _find_errors(structure: Structure, front: Wavefront, memory: Memory, sweep: int, line: int) -> tuple[Ints, int]:
    """Returns the sums of their sizes, and their number."""
    model.fill_line(structure, front, memory, 0, sweep, line, 0)
    first, sizes, coded = number(memory, 0, ERRORS) + sweep * front.pitch, splat(0), 0
    fill_left_error(front, memory.planes, first)
    for column in range(front.width):
        place, live = sweep * front.pitch + column * LANES, is_live(front, memory, 0, sweep, column)
        mean = model.mean_of(structure, load(memory.lines, line + column * LINE_STEP + SUM))
        sample = sample_of(load(memory.planes, number(memory, 0, VALUES) + place), structure.wide)
        size = model.error_size(structure, memory, 0, sample, mean)
        model.put_error(structure, front, memory, 0, place, column, size, live)
        if not column:
            fill_right_error(front, memory.planes, first)
        sizes, coded = where(live, sizes + size, sizes), coded + count(live)
    return sizes, coded


@step
def _trace_sweep(
    structure: Structure, front: Wavefront, memory: Memory, sweep: int, line: int, trace: Trace, first: int
) -> None:
    for column in range(front.width):
        place, at = sweep * front.pitch + column * LANES, line + column * LINE_STEP
        scale = distribution.scale_bits(model.scale_of(front, memory, 0, place, load(memory.lines, at + SET)))
        sample = sample_of(load(memory.planes, number(memory, 0, VALUES) + place), structure.wide)
        mean, live = model.mean_of(structure, load(memory.lines, at + SUM)), is_live(front, memory, 0, sweep, column)
        put_trace(structure, trace, first + (sweep * front.width + column) * LANES, sample, mean, scale, live)


@routine
def _fit_means(
    structure: Structure, front: Wavefront, memory: Memory, fit: Fit, taps: int, typical: float, row: Array
) -> float:
    """Returns the typical error, given a guess at it."""
    if structure.sets > 1:
        choose_thresholds(structure, front, memory, fit, row)
        apply_parameters(structure, memory, 0, row)
    pick_samples(structure, front, memory, fit)
    total, samples = 0.0, 1e-6
    for chosen in range(structure.sets):
        total += fit_mean(structure, front, memory, fit, chosen, taps, typical, row) * fit.gram[-1, chosen]
        samples += fit.gram[-1, chosen]
    code = lane_max(float_bits(splat(max(total / samples, MIN_UNIT)))) >> UNIT_SHIFT
    row[UNIT] = min(code - UNIT_BIAS, MAX_UNIT_CODE)
    return total / samples


@kernel
def trace_block(
    structure: Structure,
    front: Wavefront,
    memory: Memory,
    fit: Fit,
    raster: Raster,
    starts: Array,
    typical: float,
    parameters: Array,
    trace: Trace,
) -> int:
    """Fill `trace` and rows of `parameters`, the first of which holds where to start from. Returns how many rows.

    `starts` has a sample of each slice, and `typical` is a guess at the key slice's typical error.

    A slice that keeps the parameters goes through all stages a sweep at a time, while that is in the cache. Any other
    does one stage at a time, with a fit before the next.
    """
    rows, index, fitted_at, fitted_taps, fitted_error, has_drifted = 0, 0, 0, 0, 0.0, False
    while index < len(starts):
        taps = fitted_taps
        while taps < structure.tap_count and structure.taps[taps, TAP_BACK] <= index:
            taps += 1
        is_fresh = has_drifted or taps > fitted_taps or index - fitted_at >= fit.period
        rows += is_fresh
        row = parameters[rows - 1]
        if is_fresh:
            for at in range(len(row) if rows > 1 else 0):
                row[at] = parameters[rows - 2, at]
            row[INDEX], row[START] = index, starts[index]
        model.enter_slice(structure, front, memory, 0, index, row[START])
        sizes, coded = splat(0.0), 0
        for stage in range(3 if is_fresh else 1):
            if stage == 1:
                typical = _fit_means(structure, front, memory, fit, taps, typical, row)
            for chosen in range(structure.sets if stage == 2 else 0):
                fit_scale(structure, front, memory, fit, chosen, row)
            if stage:
                apply_parameters(structure, memory, 0, row)
            for sweep in range(front.sweeps):
                line = sweep * memory.line if is_fresh else 0
                if stage == 0:
                    _lay_out(structure, front, memory, raster, index, sweep)
                if stage == 1 or not is_fresh:
                    more, more_coded = _find_errors(structure, front, memory, sweep, line)
                    sizes, coded = sizes + to_float(more), coded + more_coded
                if stage == 2 or not is_fresh:
                    _trace_sweep(structure, front, memory, sweep, line, trace, index * trace.places.shape[1])
        error = lane_sum(sizes) / (coded + 1) + ERROR_ONE / 16
        if is_fresh:
            fitted_at, fitted_taps, fitted_error = index, taps, error
        has_drifted = not fitted_error / MAX_DRIFT < error < fitted_error * MAX_DRIFT
        index += not has_drifted
    return rows
