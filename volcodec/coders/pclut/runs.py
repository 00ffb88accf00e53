"""Drives the bitplane kernel over one run of words."""

from typing import NamedTuple

import numpy as np

from volcodec.coders.pclut.bitplanes import Model, code_passes, new_scratch
from volcodec.coders.pclut.contexts import JOINT
from volcodec.coders.pclut.layout import Run, band_view, new_run
from volcodec.coders.pclut.passes import Depths
from volcodec.coders.pclut.priors import Priors, fit_priors, model_of
from volcodec.coders.subbands.indices import Geometry
from volcodec.common.arrays import Array, work_array
from volcodec.entropy.lane_coder import COUNT, DECODE, ENCODE, open_channel, resolve_carries
from volcodec.lanes import LANES, bit_length, kernel, lane_max, load


class FilledRun(NamedTuple):
    """A run with its indices in place, ready to be encoded or counted, once."""

    run: Run
    depths: Depths
    priors: Priors | None
    model: Model


@kernel
def _find_tops(run: Run, depth: int, plane_counts: Array) -> None:
    for number in range(len(run.bands)):
        band = run.bands[number]
        for index in range(depth):
            for group in range(band["groups"]):
                sizes = abs(load(run.indices, band["start"] + index * band["stride"] + group * LANES))
                top = lane_max(bit_length(sizes))
                run.tops[band["group_start"] + index * band["group_stride"] + group] = top
                plane_counts[number, index] = max(plane_counts[number, index], top)


def fill_run(geometry: Geometry, members: list[int], indices: list[Array], kind: int) -> FilledRun:
    depth, subbands = geometry.components, [geometry.subbands[at] for at in members]
    run = new_run(subbands, depth, decoding=False)
    for band, subband, values in zip(run.bands, subbands, indices, strict=True):
        band_view(run.indices, band, subband, depth)[...] = values
    plane_counts = np.zeros((len(subbands), depth), np.int64)
    _find_tops(run, depth, plane_counts)
    priors = fit_priors(run, depth) if kind == JOINT and depth > 1 else None
    return FilledRun(
        run,
        Depths(plane_counts.max(axis=1).tolist(), plane_counts.max(axis=0)),
        priors,
        model_of(kind, geometry, priors),
    )


def count_run(filled: FilledRun, passes: Array, context_count: int) -> Array:
    """How often each context codes a zero and a one, as (contexts, 2)."""
    channel = open_channel(COUNT, np.empty(context_count, np.uint16))
    code_passes(filled.run, filled.model, new_scratch(filled.run), passes, np.empty(len(passes), np.int64), channel, 0)
    return channel.counts.reshape(-1, 2)


def encode_run(filled: FilledRun, passes: Array, probabilities: Array) -> tuple[Array, Array]:
    """The run's words, and how many of them the decoder has taken after each pass."""
    channel, scratch = open_channel(ENCODE, probabilities), new_scratch(filled.run)
    ends = np.zeros(len(passes), np.int64)
    done = position = 0
    while done < len(passes):
        digits = work_array(2 * len(channel.digits) + len(filled.run.indices) + 4 * LANES, np.int32)
        digits[:position] = channel.digits[:position]
        channel = channel._replace(digits=digits)
        done += code_passes(filled.run, filled.model, scratch, passes[done:], ends[done:], channel, position)
        position = int(ends[done - 1]) if done else 0
    return resolve_carries(channel, position), ends


def decode_run(run: Run, model: Model, passes: Array, probabilities: Array, words: Array) -> bool:
    """Fill `run.known` as far as the words reach. Returns whether they were exactly enough."""
    ends = np.zeros(len(passes), np.int64)
    done = code_passes(run, model, new_scratch(run), passes, ends, open_channel(DECODE, probabilities, words), 0)
    return done == len(passes) and len(words) == (ends[-1] if done else 0)
