"""The encoder's work with networks: examples of a block, a trial of each network on them, and the final trace.

The linear model goes first and leaves a *draft*: a trace whose places hold its means. All the block's planes are kept.
"""

import math
from typing import NamedTuple

import numpy as np

from volcodec.arrays import Array, ceil_div, work_array
from volcodec.coders.direct import curves, distribution, inputs, model
from volcodec.coders.direct.inputs import MAX_INPUTS, Inputs, new_inputs
from volcodec.coders.direct.model import Memory, moved
from volcodec.coders.direct.network import Engine, corrections, engine_of, network_of, run_network
from volcodec.coders.direct.packing import Trace, put_trace
from volcodec.coders.direct.pairs import HALF_BITS, sample_of
from volcodec.coders.direct.parameters import INDEX, START, UNIT
from volcodec.coders.direct.structure import Structure
from volcodec.coders.direct.wavefront import Wavefront
from volcodec.lanes import LANES, Ints, any_lane, formula, load, rolled_kernel, splat, store, where

# An *example* is the vectors of one step: its inputs, then the sample's rank and the first edge as in `put_trace`,
# and last the bits of its scale, negated if ranks count down from the high limit and 0 where no sample is coded.
RANK, EDGE, SCALE = range(MAX_INPUTS, MAX_INPUTS + 3)
EXAMPLE_VECTORS = SCALE + 1
_NO_EXAMPLES = np.zeros((0, EXAMPLE_VECTORS, LANES), np.int32)


class Draft(NamedTuple):
    structure: Structure
    front: Wavefront
    memory: Memory
    parameters: Array
    trace: Trace


@formula
def _put_targets(structure: Structure, examples: Array, first: int, sample: Ints, mean: Ints, scale: Ints) -> None:
    store(examples, first + RANK * LANES, distribution.distance_of(structure, mean, sample) - 1)
    store(examples, first + EDGE * LANES, distribution.first_edge(structure, mean))
    store(examples, first + SCALE * LANES, where(mean > 0, -scale, scale))


@rolled_kernel
def _go_over(draft: Draft, surroundings: Inputs, engine: Engine, stride: int, examples: Array) -> None:
    """Take every `stride`-th step as an example; or, if `stride` is 0, turn the draft into the trace."""
    structure, front, memory, parameters, trace = draft
    row = taken = 0
    for index in range(len(trace.places)):
        row += row + 1 < len(parameters) and parameters[row + 1, INDEX] == index
        model.enter_slice(structure, front, memory, 0, index, parameters[row, START])
        inputs.enter_slice(front, memory, surroundings, 0, index, parameters[row, UNIT])
        for sweep in range(front.sweeps):
            first, first_step = (
                moved(front, model.spot_of(memory, 0), sweep, 0),
                (index * front.sweeps + sweep) * front.width,
            )
            inputs.fill_left_scores(front, memory, surroundings, first)
            for column in range(front.width):
                spot, at = moved(front, first, 0, column), (first_step + column) * LANES
                sample, mean = sample_of(load(memory.planes, spot.values), None), load(trace.places, at)
                scale, live, shift = load(trace.scales, at) << HALF_BITS, model.is_live(memory, spot), splat(0)
                inputs.put_score(structure, memory, surroundings, spot, sample, mean, scale, live)
                if column < front.right:
                    inputs.fill_right_scores(front, memory, surroundings, spot)
                is_example = stride > 0 and first_step + column == taken * stride
                scale = where(live, scale, distribution.LEAST_SCALE_BITS)
                if is_example or (not stride and len(engine.widths) and any_lane(live)):
                    inputs.gather_inputs(
                        structure, front, memory, surroundings, spot, (sweep, column), mean, scale, engine.units
                    )
                    if not stride:
                        shift, scale = corrections(run_network(engine), scale)
                if is_example:
                    for vector in range(MAX_INPUTS):
                        store(
                            examples,
                            (taken * EXAMPLE_VECTORS + vector) * LANES,
                            where(live, load(engine.units, vector * LANES), 0),
                        )
                    _put_targets(
                        structure,
                        examples,
                        taken * EXAMPLE_VECTORS * LANES,
                        where(live, sample, 0),
                        where(live, mean, 0),
                        where(live, scale, 0),
                    )
                    taken += 1
                elif not stride:
                    edge = distribution.moved_edge(distribution.first_edge(structure, mean), mean > 0, shift)
                    put_trace(trace, at, distribution.distance_of(structure, mean, sample) - 1, edge, scale, live)


def take_examples(draft: Draft, layout: int, wanted: int) -> tuple[Array, Array]:
    """About so many, spread evenly; and the number of each one's step in the block."""
    steps = draft.trace.places.size // LANES
    stride = ceil_div(steps, wanted)
    while stride > 1 and math.gcd(stride, draft.front.width * draft.front.sweeps) > 1:
        stride += 1
    examples = np.empty((ceil_div(steps, stride), EXAMPLE_VECTORS, LANES), np.int32)
    _go_over(draft, new_inputs(layout, MAX_INPUTS, draft.front), engine_of(b""), stride, examples)
    kept = np.flatnonzero(examples[:, SCALE].any(axis=1))
    return examples[kept], kept * stride


def finish_trace(draft: Draft, table: bytes) -> None:
    """With the network in `table`, if it is not empty."""
    layout, vectors = (network_of(table).layout, network_of(table).input_vectors) if table else (inputs.SPATIAL, 1)
    _go_over(draft, new_inputs(layout, vectors, draft.front), engine_of(table), 0, _NO_EXAMPLES)


@rolled_kernel
def _trace_examples(examples: Array, engine: Engine, trace: Trace) -> None:
    for number in range(len(examples)):
        first = number * EXAMPLE_VECTORS * LANES
        signed, shift = load(examples, first + SCALE * LANES), splat(0)
        scale = where(signed != 0, abs(signed), distribution.LEAST_SCALE_BITS)
        if len(engine.widths):
            for vector in range(MAX_INPUTS):
                store(engine.units, vector * LANES, load(examples, first + vector * LANES))
            shift, scale = corrections(run_network(engine), scale)
        edge = distribution.moved_edge(load(examples, first + EDGE * LANES), signed < 0, shift)
        put_trace(trace, number * LANES, load(examples, first + RANK * LANES), edge, scale, signed != 0)


def bits_of_examples(examples: Array, table: bytes) -> float:
    """What they would take with the network in `table`, or with none if it is empty."""
    shape = 1, len(examples) * LANES
    trace = Trace(work_array(shape, np.uint16), work_array(shape, np.int32))
    _trace_examples(examples, engine_of(table), trace)
    return curves.fitted_bits(trace)


def sample_count(examples: Array) -> int:
    return int(np.count_nonzero(examples[:, SCALE]))
