"""The scanning orders that sweep the whole block. Each codes one bitplane, and tells whether the block ended in it."""

from volcodec.coders.serial.models import RUN, UNIFORM
from volcodec.coders.serial.state import NEIGHBOURS, SIGNIFICANT, STATIONARY, State
from volcodec.coders.serial.symbols import code_coefficient, code_sign, code_symbol, is_last_pass
from volcodec.lanes import routine, step

STRIPE = 4
NO_FLAGS = 0
# Constants are passed as int(...), because Numba compiles a function anew for each literal argument.
PROPAGATION, REFINEMENT, CLEANUP = range(3)


@step
def _code_run(state: State, top: int) -> int:
    """JPEG 2000's run mode, for a column with nothing significant in or around it. Returns the rows that it settled."""
    zeros = 0
    while zeros < STRIPE and not state.magnitude[top + zeros * state.pitch] >> state.plane:
        zeros += 1
    if not code_symbol(state, int(RUN), 1 if zeros < STRIPE else 0):
        return STRIPE
    zeros = 2 * code_symbol(state, int(UNIFORM), zeros >> 1 & 1) + code_symbol(state, int(UNIFORM), zeros & 1)
    code_sign(state, top + zeros * state.pitch)
    return zeros + 1


@step
def _stripe_pass(state: State, kind: int) -> None:
    flags, pitch, plane = state.flags, state.pitch, state.plane
    for first_row in range(0, state.rows, STRIPE):
        height = min(STRIPE, state.rows - first_row)
        for top in range((first_row + 1) * pitch + 1, (first_row + 2) * pitch - 1):
            settled = 0
            if height == STRIPE:
                column = flags[top] | flags[top + pitch] | flags[top + 2 * pitch] | flags[top + 3 * pitch]
                if not column & (SIGNIFICANT | NEIGHBOURS):
                    if kind != CLEANUP:
                        continue
                    settled = _code_run(state, top) if state.model <= STATIONARY else 0
            for row in range(settled, height):
                at = top + row * pitch
                if kind == PROPAGATION:
                    is_due = flags[at] & NEIGHBOURS != 0 and not flags[at] & SIGNIFICANT
                else:
                    is_due = state.coded_plane[at] != plane and (kind == CLEANUP or flags[at] & SIGNIFICANT != 0)
                if is_due:
                    code_coefficient(state, at)


@routine
def three_pass(state: State) -> bool:
    if state.significant_count:  # the top bitplane has a cleanup pass only
        _stripe_pass(state, int(PROPAGATION))
        if is_last_pass(state):
            return True
        _stripe_pass(state, int(REFINEMENT))
        if is_last_pass(state):
            return True
    _stripe_pass(state, int(CLEANUP))
    return is_last_pass(state)


@routine
def raster_pass(state: State, skipped_flags: int) -> bool:
    """Codes what this bitplane has left. One such pass is the single-pass scan."""
    for row in range(1, state.rows + 1):
        for at in range(row * state.pitch + 1, (row + 1) * state.pitch - 1):
            if state.coded_plane[at] != state.plane and not state.flags[at] & skipped_flags:
                code_coefficient(state, at)
    return is_last_pass(state)


@routine
def two_pass(state: State) -> bool:
    has_refinement = state.significant_count > 0
    return raster_pass(state, int(SIGNIFICANT)) or (has_refinement and raster_pass(state, int(NO_FLAGS)))
