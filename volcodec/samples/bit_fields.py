"""Packs fields of varying width side by side, lowest bits first."""

import numpy as np

from volcodec.common.arrays import Array, ceil_div
from volcodec.common.wire import Reader, Writer
from volcodec.lanes import kernel


@kernel
def _move_fields(fields: Array, widths: Array, words: Array, packing: bool) -> None:
    position = np.uint64(0)
    for at in range(len(fields)):
        width, word, used = np.uint64(widths[at]), position >> np.uint64(6), position & np.uint64(63)
        spill = np.uint64(63) - used  # one less than the room in the word, so that no shift is by 64
        if packing:
            words[word] |= fields[at] << used
            words[word + np.uint64(1)] |= fields[at] >> np.uint64(1) >> spill
        else:
            bits = words[word] >> used | words[word + np.uint64(1)] << np.uint64(1) << spill
            fields[at] = bits & ((np.uint64(1) << width) - np.uint64(1))
        position += width


def write_fields(head: Writer, fields: Array, widths: Array) -> None:
    """Each of `fields` must fit its width, which is at most 63."""
    size = ceil_div(int(widths.sum(dtype=np.int64)), 8)
    words = np.zeros(size // 8 + 2, "<u8")
    _move_fields(fields.astype(np.uint64), widths.astype(np.uint8), words, True)
    head.raw(words.data.cast("B")[:size])


def read_fields(head: Reader, widths: Array) -> Array:
    data = head.raw(ceil_div(int(widths.sum(dtype=np.int64)), 8))
    words, fields = np.zeros(len(data) // 8 + 2, "<u8"), np.empty(len(widths), np.uint64)
    words.data.cast("B")[: len(data)] = data
    _move_fields(fields, widths.astype(np.uint8), words, False)
    return fields
