"""docs/format.md, "The adaptive coder" and "Bilevel stacks"."""

import functools

import numpy as np

from tests.plain.fields import clamp


class AdaptiveDecoder:
    def __init__(self, data):
        self.bytes = iter(data)
        self.low, self.high = 0, 2**32 - 1
        self.value = int.from_bytes(bytes(next(self.bytes, 0) for _ in range(4)), "big")
        self.models, self.bytes_read = {}, 4

    def with_probability(self, probability):
        middle = self.low + ((self.high - self.low) * probability >> 16)
        bit = int(self.value <= middle)
        self.low, self.high = (self.low, middle) if bit else (middle + 1, self.high)
        while self.low >> 24 == self.high >> 24:
            self.value = self.value % 2**24 * 256 + next(self.bytes, 0)
            self.bytes_read += 1
            self.low, self.high = self.low % 2**24 * 256, self.high % 2**24 * 256 + 255
        return bit

    def bit(self, context, parent=None):
        fresh = (2**21, 0)
        if parent is not None:
            self.models.setdefault(context, (self.models.setdefault(parent, fresh)[0], 2))
        bit = self.with_probability(clamp(self.models.setdefault(context, fresh)[0] >> 6, 1, 65535))
        for name in (context,) if parent is None else (context, parent):
            p, seen = self.models[name]
            self.models[name] = (p + (((2**22 - 1) * bit - p) * (2**17 // (2 * seen + 3)) >> 16), min(seen + 1, 255))
        return bit

    def integer(self, context):
        length = 0
        while length < 24 and self.bit((context, length)):
            length += 1
        if length == 0:
            return 0
        negative, size = self.bit((context, "sign")), 1
        for _ in range(length - 1):
            size = 2 * size + self.with_probability(32768)
        return -size if negative else size


def read_integers(head, count):
    decoder, values = AdaptiveDecoder(head.blob() if count else b""), [0, 0]
    for _ in range(count):
        values.append(decoder.integer(min((abs(values[-1]) + abs(values[-2])).bit_length(), 11)))
    return np.array(values[2:], int)


COARSE = [(0, 0, -1), (0, -1, 0), (0, -1, 1), (0, -1, -1), (-1, 0, 0), (-1, 1, 0)]
FINE = [(0, 0, -2), (0, -1, -2), (0, -1, 2), (0, -2, -1), (0, -2, 0), (0, -2, 1)]
FINE += [(-1, 0, -1), (-1, 0, 1), (-1, -1, 0), (-1, 1, -1), (-1, 1, 1)]


KEY = [*FINE[:6], (0, 0, -3), (0, -1, 3), (0, -2, -2), (0, -2, 2), (0, -3, 0)]


def decode_bilevel(data, shape):
    decoder = AdaptiveDecoder(data)
    screened = decoder.bit("screened")

    def decode_pixel(around, z, y, x):
        if screened and not z:
            parent = (*around(COARSE[:4]), x % 2, y % 2)
            return decoder.bit((parent, y % 8, x % 8, *around(KEY[:7])), parent)
        return decoder.bit((z > 0, *around(COARSE + (FINE if z else KEY))), around(COARSE))

    return decode_flat_stack(decoder, shape, decode_pixel).astype(bool)


def decode_flat_stack(decoder, shape, decode_pixel):
    pixels, changed = {}, 0

    def around(z, y, x, offsets):
        return tuple(pixels.get((z + dz, y + dy, x + dx), 0) for dz, dy, dx in offsets)

    for z, y in np.ndindex(shape[:2]):
        changed = decoder.bit(("row", changed))
        for first in range(0, shape[2], 16):
            columns = range(first, min(first + 16, shape[2]))
            west = pixels.get((z, y, first - 1), 0)
            if not changed:
                pixels.update({(z, y, x): pixels.get((z - 1, y, x), 0) for x in columns})
                continue
            if all(around(z, y, x, COARSE[1:4]) == (west,) * 3 for x in columns):
                agrees = all(around(z, y, x, COARSE[4:]) == (west,) * 2 for x in columns)
                if not decoder.bit(("segment", agrees)):
                    pixels.update({(z, y, x): west for x in columns})
                    continue
            for x in columns:
                pixels[z, y, x] = decode_pixel(functools.partial(around, z, y, x), z, y, x)
    return np.array([pixels[at] for at in np.ndindex(shape)], int).reshape(shape)
