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
    predict,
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
from volcodec.coders.direct.wavefront import Wavefront, fill_top, is_live, open_sweep, put, source_index, stand_in
from volcodec.entropy import adaptive
from volcodec.lanes import (
    LANES,
    any_lane,
    count,
    gather,
    kernel,
    lane_sum,
    load,
    minimum,
    routine,
    splat,
    step,
    store,
    to_float,
    to_int,
    where,
)

MAX_DRIFT = 1.3  # parameters are fitted again when a slice's errors differ from the typical by this factor


class Guesses(NamedTuple):
    """One plane each: what the model says of a slice."""

    predictions: Array  # float32
    sets: Array  # uint8


@step
def _first_valid(samples: Array, valid: Array, index: int) -> int:
    at = 0
    while len(valid) and at < samples.shape[1] - 1 and not valid[index, at]:
        at += 1
    return int(samples[index, at])


@step
def _lay_out(
    structure: Structure, front: Wavefront, planes: Planes, place: Place, samples: Array, start: float
) -> float:
    """Returns the mean step from one sample to the next."""
    fill_top(front, planes.values, place.values, start)
    steps = splat(0.0)
    for sweep in range(front.sweeps):
        first, source = front.origin + sweep * front.pitch, source_index(front, sweep)
        open_sweep(front, planes.values, place.values + first)
        for column in range(front.width):
            at = first + column * LANES
            value = to_float(gather(samples, 0, minimum(source + column, len(samples) - 1)) - structure.centre)
            live = is_live(planes.live, at)
            if any_lane(~live):
                value = where(
                    live, value, stand_in(front, planes.values, place.values + at, sweep, column, start, True)
                )
            put(front, planes.values, place.values + at, column, value)
        steps += abs(load(planes.values, place.values + first) - load(planes.values, place.values + first + LANES))
    return float(lane_sum(steps) / (front.sweeps * LANES))


@routine
def _predict_slice(
    structure: Structure, front: Wavefront, planes: Planes, model: Model, place: Place, guesses: Guesses
) -> float:
    """Returns the mean error."""
    total, coded = splat(0.0), 0
    for sweep in range(front.sweeps):
        first = front.origin + sweep * front.pitch
        for at in range(first, first + front.width * LANES, LANES):
            chosen = choose_set(structure, front, model, planes.values, place.values + at)
            prediction = predict(structure, model, place, planes.values, at, chosen, sweep)
            error, live = (
                error_of(structure, load(planes.values, place.values + at), prediction),
                is_live(planes.live, at),
            )
            store(guesses.predictions, at, prediction)
            store(guesses.sets, at, chosen)
            store(planes.errors, place.errors + at, error)
            total += where(live, error, 0.0)
            coded += count(live)
    return float((lane_sum(total) + 0.25) / (coded + 1))


@step
def _complete_errors(front: Wavefront, planes: Planes, place: Place, index: int, typical: float) -> None:
    """Add the stand-ins and halos that the decoder will have."""
    start_errors(front, planes, place, index, typical)
    for sweep in range(front.sweeps):
        first = front.origin + sweep * front.pitch
        open_sweep(front, planes.errors, place.errors + first)
        for column in range(front.width):
            at = first + column * LANES
            error, live = load(planes.errors, place.errors + at), is_live(planes.live, at)
            if any_lane(~live):
                error = where(
                    live, error, stand_in(front, planes.errors, place.errors + at, sweep, column, typical, False)
                )
            put(front, planes.errors, place.errors + at, column, error)


@step
def _trace_slice(
    structure: Structure,
    front: Wavefront,
    planes: Planes,
    model: Model,
    place: Place,
    guesses: Guesses,
    typical: float,
    trace: Array,
) -> None:
    gain = (1.0 - structure.history_decay) / typical
    for sweep in range(front.sweeps):
        for column in range(front.width):
            at = front.origin + sweep * front.pitch + column * LANES
            scale = scale_of(front, model, planes, place, at, load(guesses.sets, at))
            expected = expect(load(guesses.predictions, at), scale)
            value = to_int(load(planes.values, place.values + at))
            store(
                trace,
                (sweep * front.width + column) * LANES,
                trace_entry(structure, expected, value, is_live(planes.live, at)),
            )
            remember(structure, planes, at, load(planes.errors, place.errors + at), gain)


@step
def _fit_predictions(
    structure: Structure,
    front: Wavefront,
    planes: Planes,
    model: Model,
    place: Place,
    fit: Fit,
    typical: float,
    parameters: Parameters,
) -> None:
    if has_sets(structure):
        choose_thresholds(structure, front, planes, place, fit, parameters)
        apply_parameters(structure, parameters, model)
    pick_samples(structure, front, planes, place, model, fit)
    for chosen in range(len(fit.picks)):
        fit_prediction(fit, chosen, front, planes, place, model, typical, parameters)
    apply_parameters(structure, parameters, model)


@kernel
def trace_block(
    structure: Structure,
    front: Wavefront,
    planes: Planes,
    model: Model,
    parameters: Parameters,
    fit: Fit,
    guesses: Guesses,
    valid: Array,
    samples: Array,
    side: Array,
    trace: Array,
) -> int:
    """Trace `samples`, which is (slices, samples), and code the parameters into `side`. Returns their length."""
    coder = adaptive.start(side, False)
    typical, fitted_at, fitted_taps = 1.0, 0, 0
    for index in range(len(samples)):
        place = enter_slice(structure, front, planes, model, valid, index)
        start = min(max(_first_valid(samples, valid, index) - structure.centre, structure.low), structure.high)
        roughness = _lay_out(structure, front, planes, place, samples[index], float(start))
        if index == 0:
            typical = 0.5 * roughness + 0.1
            start_errors(front, planes, place, index, typical)

        fresh = place.tap_count > fitted_taps or index - fitted_at >= fit.period
        while True:
            if fresh:
                _fit_predictions(structure, front, planes, model, place, fit, typical, parameters)
            error = _predict_slice(structure, front, planes, model, place, guesses)
            if fresh or (typical / MAX_DRIFT < error + 0.02 and error < typical * MAX_DRIFT + 0.02):
                break
            fresh = True
        if fresh:
            parameters.scalars[TYPICAL] = size_code(error)
            typical = apply_parameters(structure, parameters, model)
            fitted_at, fitted_taps = index, place.tap_count
        _complete_errors(front, planes, place, index, typical)
        if fresh:
            for chosen in range(len(fit.picks)):
                fit_scale(fit, chosen, front, planes, place, typical, parameters)
            apply_parameters(structure, parameters, model)

        parameters.scalars[FRESH], parameters.scalars[START] = fresh, start
        coder = code_parameters(side, coder, structure, parameters, place.tap_count)
        _trace_slice(structure, front, planes, model, place, guesses, typical, trace[index])
    return adaptive.finish(side, coder)
