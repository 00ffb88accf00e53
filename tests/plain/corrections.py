"""docs/format.md, "Corrections"."""

import numpy as np

from tests.plain.bilevel import AdaptiveDecoder

FLAGS = [(0, 0, -1), (0, -1, 0), (-1, 0, 0), (-1, 1, 0)]
NEAR = [(0, 0, -1), (0, -1, 0), (-1, 0, 0)]
FAR = [(0, -1, -1), (0, -1, 1), (-1, 0, 1), (-1, 1, 0)]


def sign(value):
    return (value > 0) - (value < 0)


def signs_around(stack, z, y, x, offsets):
    return tuple(sign(stack.get((z + dz, y + dy, x + dx), 0)) for dz, dy, dx in offsets)


def decode_segment(decoder, stack, z, y, columns):
    has_shown = False
    for x in columns:
        neighbourhood = (*signs_around(stack, z, y, x, NEAR), sign(sum(signs_around(stack, z, y, x, FAR))))
        phase = 5 if has_shown else (columns[-1] - x).bit_length()
        if decoder.bit((neighbourhood, phase), neighbourhood):
            negative, size, has_shown = decoder.bit(("negative", neighbourhood)), 1, True
            while size < 127 and decoder.bit(("size", min(size, 8))):
                size += 1
            stack[z, y, x] = -size if negative else size


def decode_corrections(data, shape):
    decoder, flags, stack = AdaptiveDecoder(data), {}, {}
    for z, y, segment in np.ndindex(*shape[:2], -(-shape[2] // 16)):
        flags[z, y, segment] = decoder.bit(("flag", signs_around(flags, z, y, segment, FLAGS)))
        if flags[z, y, segment]:
            decode_segment(decoder, stack, z, y, range(16 * segment, min(16 * segment + 16, shape[2])))
    return np.array([stack.get(at, 0) for at in np.ndindex(shape)], int).reshape(shape)
