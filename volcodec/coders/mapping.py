"""Chooses the steps of the sample mapping for a unit, and hands what is left to the coder."""

import math
from collections.abc import Iterator

import numpy as np

from volcodec.arrays import Array, work_copy
from volcodec.coders.interface import Block, Coder, Extent, UnitReader
from volcodec.samples import masks
from volcodec.samples.ranges import slice_ranges
from volcodec.samples.steps import Frame, Samples, Tag
from volcodec.wire import Bytes, Writer, require

MAX_PADDING_VALUES = 2
MAX_STEPS = 32


def raw_samples(stack: Array) -> Bytes:
    head = Writer()
    head.uint(Tag.RAW)
    head.array(stack)
    return head.data


def map_samples(stack: Array, sample_bits: int, head: Writer) -> Iterator[Block]:
    """Write the steps to `head`. Each block yielded must be coded, to the same head, before the next."""
    samples = Samples(stack)
    for _ in range(MAX_PADDING_VALUES):
        if (padding := masks.find_padding(samples)) is None:
            break
        samples = masks.write_masked(head, samples, padding, uniform=True)
    samples = Samples(work_copy(samples.values, np.int32), samples.valid)
    lows, highs = slice_ranges(samples)
    low, high = int(lows.min()), int(highs.max())
    if low == high:
        head.uint(Tag.CONSTANT)
        head.array(np.array([low], stack.dtype))
        return
    head.uint(Tag.CODED)
    head.sint(low)
    head.uint(high - low)
    yield Block(samples.values, Extent(stack.shape, samples.valid, low, high))


def decode_samples(frame: Frame, coder: Coder, unit: UnitReader, steps: int = 0) -> Array:
    require(steps < MAX_STEPS, "the sample mapping has too many steps")
    head = unit.head
    tag = head.uint(max(Tag))
    if tag == Tag.RAW:
        return head.array(math.prod(frame.shape), frame.dtype).reshape(frame.shape)
    if tag == Tag.CONSTANT:
        return np.full(frame.shape, head.array(1, frame.dtype)[0])
    if tag == Tag.MASKED:
        return masks.read_masked(head, frame, lambda inner: decode_samples(inner, coder, unit, steps + 1))
    low = head.sint(2**30)
    high = low + head.uint(2**coder.SAMPLE_BITS - 1)
    return work_copy(coder.decode(Extent(frame.shape, frame.valid, low, high), unit), frame.dtype)
