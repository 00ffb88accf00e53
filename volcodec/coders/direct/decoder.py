"""Decodes a block: predict, look up the token, add the residual, step by step along the wavefront."""

import numpy as np

from volcodec.arrays import Array
from volcodec.coders.direct.model import (
    Model,
    Place,
    Planes,
    Structure,
    choose_set,
    enter_slice,
    error_of,
    predict,
    remember,
    scale_of,
    start_errors,
)
from volcodec.coders.direct.parameters import FRESH, START, Parameters, apply_parameters, code_parameters
from volcodec.coders.direct.residuals import Cursor, Words, pop_residuals
from volcodec.coders.direct.tables import CodingTables
from volcodec.coders.direct.tokens import expect
from volcodec.coders.direct.wavefront import Wavefront, fill_top, is_live, open_sweep, put, stand_in
from volcodec.entropy import adaptive
from volcodec.lanes import LANES, any_lane, kernel, load, maximum, minimum, step, store, to_float, where


@step
def _emit_sweep(front: Wavefront, values: Array, first: int, sweep: int, centre: int, samples: Array) -> None:
    for lane in range(max(0, sweep - front.rows + 1), min(LANES, sweep + 1)):
        row, source = samples[sweep - lane][lane * front.width :], values[first + lane :]
        for column in range(min(front.width, len(row))):
            row[column] = np.int32(source[np.uint64(column * LANES)]) + centre


@step
def _decode_slice(
    structure: Structure,
    front: Wavefront,
    planes: Planes,
    model: Model,
    place: Place,
    start: float,
    typical: float,
    tables: CodingTables,
    words: Words,
    cursor: Cursor,
    samples: Array,
) -> Cursor:
    gain = (1.0 - structure.history_decay) / typical
    for sweep in range(front.sweeps):
        first = front.origin + sweep * front.pitch
        open_sweep(front, planes.values, place.values + first)
        open_sweep(front, planes.errors, place.errors + first)
        for column in range(front.width):
            at = first + column * LANES
            live = is_live(planes.live, at)
            chosen = choose_set(structure, front, model, planes.values, place.values + at)
            prediction = predict(structure, model, place, planes.values, at, chosen, sweep)
            expected = expect(prediction, scale_of(front, model, planes, place, at, chosen))
            residual, cursor = pop_residuals(structure, expected, live, tables, words, cursor)
            sample = where(expected.flipped, expected.nearest - residual, expected.nearest + residual)
            value = to_float(minimum(maximum(sample, structure.low), structure.high))
            error = error_of(structure, value, prediction)
            if any_lane(~live):
                value = where(
                    live, value, stand_in(front, planes.values, place.values + at, sweep, column, start, True)
                )
                error = where(
                    live, error, stand_in(front, planes.errors, place.errors + at, sweep, column, typical, False)
                )
            put(front, planes.values, place.values + at, column, value)
            put(front, planes.errors, place.errors + at, column, error)
            remember(structure, planes, at, error, gain)
        _emit_sweep(front, planes.values, place.values + first, sweep, structure.centre, samples)
    return cursor


@kernel
def decode_block(
    structure: Structure,
    front: Wavefront,
    planes: Planes,
    model: Model,
    parameters: Parameters,
    side: Array,
    tables: CodingTables,
    words: Words,
    valid: Array,
    samples: Array,
) -> tuple[int, int]:
    """Fill `samples`. Leaves the last states in `words`, and returns how many words and escapes were taken."""
    coder = adaptive.start(side, True)
    cursor = Cursor(load(words.states, 0), 0, 0)
    typical = 1.0
    for index in range(len(samples)):
        place = enter_slice(structure, front, planes, model, valid, index)
        coder = code_parameters(side, coder, structure, parameters, place.tap_count)
        if parameters.scalars[FRESH] or index == 0:
            typical = apply_parameters(structure, parameters, model)
        start = float(parameters.scalars[START])
        fill_top(front, planes.values, place.values, start)
        start_errors(front, planes, place, index, typical)
        cursor = _decode_slice(
            structure, front, planes, model, place, start, typical, tables, words, cursor, samples[index]
        )
    store(words.states, 0, cursor.state)
    return cursor.word, cursor.escape
