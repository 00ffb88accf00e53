"""Models a block: lays each slice out along the wavefront, fits parameters, and traces the residuals."""

from typing import NamedTuple

from volcodec.arrays import Array
from volcodec.coders.direct.fitting import fit_prediction, fit_scale
from volcodec.coders.direct.model import (
    Model,
    Place,
    Planes,
    Structure,
    choose_set,
    enter_slice,
    error_of,
    has_sets,
    is_live,
    model_of,
    predict,
    prefetch_ahead,
    remember,
    scale_of,
    start_errors,
)
from volcodec.coders.direct.parameters import (
    FRESH,
    START,
    TYPICAL,
    Parameters,
    apply_parameters,
    code_parameters,
    size_code,
)
from volcodec.coders.direct.residuals import trace_entry
from volcodec.coders.direct.sampling import Fit, choose_thresholds, pick_samples
from volcodec.coders.direct.tokens import expect
from volcodec.coders.direct.wavefront import Wavefront, fill_top, open_sweep, put, read_sweep, stand_in
from volcodec.entropy import adaptive
from volcodec.lanes import LANES, any_lane, count, kernel, lane_sum, load, splat, step, store, to_float, to_int, where

MAX_DRIFT = 1.3  # parameters are fitted again when a slice's errors differ from the typical by this factor


class Guesses(NamedTuple):
    """One plane each: what the model says of a slice."""

    predictions: Array  # float32
    sets: Array  # uint8


@step
def _first_valid(samples: Array, valid: Array, index: int, size: int) -> int:
    at = 0
    while len(valid) and at < size - 1 and not valid[index, at]:
        at += 1
    return int(samples[index * size + at])


@step
def _lay_out(structure: Structure, front: Wavefront, planes: Planes, place: Place, samples: Array, index: int) -> float:
    """Returns the mean step from one sample to the next."""
    fill_top(front, planes.values, place["values"], place["start"])
    steps, line, plane = splat(0.0), planes.lines[0], place["values"]
    for sweep in range(front.sweeps):
        first = front.origin + sweep * front.pitch
        read_sweep(front, samples, index * front.rows * front.cols, sweep, line)
        open_sweep(front, planes.values, plane + first)
        for column in range(front.width):
            at = first + column * LANES
            value, live = to_float(load(line, column * LANES) - structure.centre), is_live(planes, place, at)
            if any_lane(~live):
                value = where(
                    live, value, stand_in(front, planes.values, plane + at, sweep, column, place["start"], True)
                )
            put(front, planes.values, plane + at, column, value)
        steps += abs(load(planes.values, plane + first) - load(planes.values, plane + first + LANES))
    return float(lane_sum(steps) / (front.sweeps * LANES))


@step
def _predict_slice(
    structure: Structure, front: Wavefront, planes: Planes, model: Model, place: Place, guesses: Guesses, by_set: bool
) -> float:
    """Returns the mean error."""
    total, coded = splat(0.0), 0
    for sweep in range(front.sweeps):
        first = front.origin + sweep * front.pitch
        for at in range(first, first + front.width * LANES * by_set, LANES):
            store(guesses.sets, at, choose_set(structure, front, model, planes.values, place["values"] + at))
        for at in range(first, first + front.width * LANES, LANES):
            prefetch_ahead(front, planes, at)
            prediction = predict(structure, model, place, planes.values, at, load(guesses.sets, at), sweep, by_set)
            error, live = (
                error_of(structure, load(planes.values, place["values"] + at), prediction),
                is_live(planes, place, at),
            )
            store(guesses.predictions, at, prediction)
            store(planes.errors, place["errors"] + at, error)
            total += where(live, error, 0.0)
            coded += count(live)
    return float((lane_sum(total) + 0.25) / (coded + 1))


@step
def _complete_errors(front: Wavefront, planes: Planes, place: Place, index: int) -> None:
    """Add the stand-ins and halos that the decoder will have."""
    start_errors(front, planes, place, index)
    plane = place["errors"]
    for sweep in range(front.sweeps):
        first = front.origin + sweep * front.pitch
        open_sweep(front, planes.errors, plane + first)
        for column in range(front.width):
            at = first + column * LANES
            error, live = load(planes.errors, plane + at), is_live(planes, place, at)
            if any_lane(~live):
                error = where(
                    live, error, stand_in(front, planes.errors, plane + at, sweep, column, place["typical"], False)
                )
            put(front, planes.errors, plane + at, column, error)


@step
def _trace_slice(
    structure: Structure, front: Wavefront, planes: Planes, model: Model, place: Place, guesses: Guesses, trace: Array
) -> None:
    for sweep in range(front.sweeps):
        for column in range(front.width):
            at = front.origin + sweep * front.pitch + column * LANES
            scale = scale_of(structure, front, model, planes, place, at, load(guesses.sets, at), True)
            expected = expect(load(guesses.predictions, at), scale)
            value = to_int(load(planes.values, place["values"] + at))
            entry = trace_entry(structure, expected, value, is_live(planes, place, at))
            store(trace, (sweep * front.width + column) * LANES, entry)
            remember(structure, planes, place, at, load(planes.errors, place["errors"] + at))


@step
def _fit_predictions(
    structure: Structure, front: Wavefront, planes: Planes, model: Model, place: Place, fit: Fit, parameters: Parameters
) -> None:
    if has_sets(structure):
        choose_thresholds(structure, front, planes, place, fit, parameters)
        apply_parameters(structure, parameters, model, place)
    pick_samples(structure, front, planes, place, model, fit)
    for chosen in range(len(fit.picks)):
        fit_prediction(fit, chosen, front, planes, place, model, place["typical"], parameters)
    apply_parameters(structure, parameters, model, place)


@kernel
def trace_block(
    structure: Structure,
    front: Wavefront,
    planes: Planes,
    parameters: Parameters,
    fit: Fit,
    guesses: Guesses,
    valid: Array,
    samples: Array,
    side: Array,
    trace: Array,
) -> int:
    """Trace the flat `samples` on one track, and code the parameters into `side`. Returns their length."""
    coder = adaptive.start(side, False)
    place, model = planes.places[0], model_of(planes, 0)
    fitted_at = fitted_taps = 0
    for index in range(len(trace)):
        enter_slice(structure, front, planes, valid, index)
        start = _first_valid(samples, valid, index, front.rows * front.cols) - structure.centre
        parameters.scalars[START] = place["start"] = min(max(start, structure.low), structure.high)
        roughness = _lay_out(structure, front, planes, place, samples, index)
        if index == 0:  # a first guess, for the fit
            parameters.scalars[TYPICAL] = size_code(0.5 * roughness + 0.1)
            apply_parameters(structure, parameters, model, place)
            start_errors(front, planes, place, index)

        fresh = place["tap_count"] > fitted_taps or index - fitted_at >= fit.period
        while True:
            if fresh:
                _fit_predictions(structure, front, planes, model, place, fit, parameters)
            if has_sets(structure):
                error = _predict_slice(structure, front, planes, model, place, guesses, True)
            else:
                error = _predict_slice(structure, front, planes, model, place, guesses, False)
            if fresh or (place["typical"] / MAX_DRIFT < error + 0.02 and error < place["typical"] * MAX_DRIFT + 0.02):
                break
            fresh = True
        if fresh:
            parameters.scalars[TYPICAL] = size_code(error)
            apply_parameters(structure, parameters, model, place)
            fitted_at, fitted_taps = index, place["tap_count"]
        _complete_errors(front, planes, place, index)
        if fresh:
            for chosen in range(len(fit.picks)):
                fit_scale(structure, fit, chosen, front, planes, place, place["typical"], parameters)
            apply_parameters(structure, parameters, model, place)

        parameters.scalars[FRESH] = fresh
        coder = code_parameters(side, coder, structure, parameters, place["tap_count"])
        _trace_slice(structure, front, planes, model, place, guesses, trace[index])
    return adaptive.finish(side, coder)
