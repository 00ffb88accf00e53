"""The hybrid scan: Algorithm 1 of the scanning-orders paper."""

from volcodec.coders.serial.models import RUN, UNIFORM
from volcodec.coders.serial.state import SIGNIFICANT, State
from volcodec.coders.serial.symbols import code_coefficient, code_symbol, end_pass, is_last_pass, is_last_point
from volcodec.lanes import routine, step

CELL = 8
ORDER, PLANES, SIGNIFICANT_COUNT = range(3)  # the rows of `cells`: the paper's list, m[c] + 1 and q[c]
PLANE_BITS = 5


@step
def _across(state: State) -> int:
    return int(state.cols + CELL - 1) // CELL


@step
def _cell_count(state: State) -> int:
    return _across(state) * (int(state.rows + CELL - 1) // CELL)


@routine
def start_hybrid(state: State) -> int:
    """Line 1. Returns the commonest number of bitplanes in a cell; in that many, no cell is skipped."""
    cells, count = state.cells, _cell_count(state)
    for cell in range(count):
        cells[ORDER, cell], cells[PLANES, cell], cells[SIGNIFICANT_COUNT, cell] = cell, 0, 0
    for row in range(state.rows):
        for col in range(state.cols):
            cell = row // CELL * _across(state) + col // CELL
            while state.magnitude[(row + 1) * state.pitch + col + 1] >> cells[PLANES, cell]:
                cells[PLANES, cell] += 1
    usual, most, coded = 0, 0, 0
    for planes in range(1 << PLANE_BITS):
        votes = 0
        for cell in range(count):
            votes += cells[PLANES, cell] == planes
        if votes > most:
            usual, most = planes, votes
    for bit in range(PLANE_BITS):
        coded |= code_symbol(state, int(UNIFORM), usual >> bit & 1) << bit
    return coded


@step
def _code_cell(state: State, cell: int) -> None:
    """Lines 13 to 21."""
    top, left = cell // _across(state) * CELL, cell % _across(state) * CELL
    before, width = state.significant_count, min(CELL, state.cols - left)
    for row in range(top + 1, min(top + CELL, state.rows) + 1):
        first = row * state.pitch + left + 1
        for at in range(first, first + width):
            if not state.flags[at] & SIGNIFICANT:
                code_coefficient(state, at)
    state.cells[SIGNIFICANT_COUNT, cell] += state.significant_count - before


@step
def _sort_cells(state: State) -> None:
    """Line 24, by insertion, because the order changes little from one bitplane to the next."""
    cells = state.cells
    for unsorted in range(1, _cell_count(state)):
        cell, place = cells[ORDER, unsorted], unsorted
        while place and cells[SIGNIFICANT_COUNT, cells[ORDER, place - 1]] < cells[SIGNIFICANT_COUNT, cell]:
            cells[ORDER, place] = cells[ORDER, place - 1]
            place -= 1
        cells[ORDER, place] = cell


@routine
def hybrid(state: State, usual_planes: int) -> bool:
    cells, refinable = state.cells, state.significant_count
    for place in range(_cell_count(state)):
        cell = cells[ORDER, place]
        may_skip = state.plane >= usual_planes and not cells[SIGNIFICANT_COUNT, cell]
        if may_skip and not code_symbol(
            state, int(RUN), 1 if cells[PLANES, cell] > state.plane else 0
        ):  # lines 7 to 12
            continue
        _code_cell(state, cell)
        if is_last_point(state):
            end_pass(state)
            return True
    end_pass(state)
    _sort_cells(state)
    for place in range(refinable - 1, -1, -1):  # lines 26 to 28
        code_coefficient(state, state.significant[place])
    return refinable > 0 and is_last_pass(state)
