"""Runs one code-block through its scan."""

from volcodec.coders.serial import state as named
from volcodec.coders.serial.hybrid import hybrid, start_hybrid
from volcodec.coders.serial.models import reset_states, start_plane
from volcodec.coders.serial.optimal import optimal
from volcodec.coders.serial.scans import NO_FLAGS, STRIPE, raster_pass, three_pass, two_pass
from volcodec.coders.serial.state import DECODING, NEGATIVE, OPENS_STRIPE, State
from volcodec.common.arrays import Array
from volcodec.entropy import mq
from volcodec.lanes import kernel, step

Box = tuple[int, int, int, int, int]  # slice, top, left, rows, cols


@step
def _load(state: State, indices: Array, known: Array, box: Box) -> int:
    """Returns the bitwise or of the magnitudes."""
    index, top, left, rows, cols = box
    state.rows, state.cols, state.pitch, seen = rows, cols, cols + 2, 0
    for at in range((rows + 2) * (cols + 2)):
        state.flags[at], state.coded_plane[at], state.middle[at], state.magnitude[at] = 0, -1, 0, 0
    for row in range(rows):
        for col in range(cols):
            at = (row + 1) * state.pitch + col + 1
            value = 0 if state.task == DECODING else indices[index, top + row, left + col]
            state.magnitude[at], seen = abs(value), seen | abs(value)
            state.flags[at] = NEGATIVE * (value < 0) | OPENS_STRIPE * (row % STRIPE == 0)
            if state.model == named.PRIOR:
                state.prior[at] = known[index - 1, top + row, left + col]
    return seen


@step
def _store(state: State, known: Array, box: Box, exact: bool) -> None:
    index, top, left, rows, cols = box
    for row in range(rows):
        for col in range(cols):
            at = (row + 1) * state.pitch + col + 1
            middle = max(state.middle[at] - exact, 0)
            known[index, top + row, left + col] = -middle if state.flags[at] & NEGATIVE else middle


@step
def _code_planes(state: State, planes: int) -> None:
    usual_planes = start_hybrid(state) if state.scan == named.HYBRID else 0
    for plane in range(planes - 1, -1, -1):
        start_plane(state, plane)
        if state.scan == named.THREE_PASS:
            has_ended = three_pass(state)
        elif state.scan == named.TWO_PASS:
            has_ended = two_pass(state)
        elif state.scan == named.SINGLE_PASS:
            has_ended = raster_pass(state, int(NO_FLAGS))
        elif state.scan == named.HYBRID:
            has_ended = hybrid(state, usual_planes)
        else:
            has_ended = optimal(state)
        if has_ended:
            break


@kernel
def code_block(states: Array, indices: Array, known: Array, box: Box, exact: bool, planes: int, last_point: int) -> int:
    """Fills the box of `known`, up to `last_point` unless that is 0. The encoder finds `planes`, and returns it."""
    state = states[0]
    seen = _load(state, indices, known, box)
    while seen >> planes:
        planes += 1
    state.significant_count = state.announced_count = state.point_count = 0
    state.last_point, state.gain = last_point, 0.0
    if planes:
        reset_states(state)
        if state.task == DECODING:
            mq.start_decoder(state)
        else:
            mq.start_encoder(state)
        _code_planes(state, planes)
        if state.task != DECODING:
            mq.flush(state)
    _store(state, known, box, exact)
    return planes
