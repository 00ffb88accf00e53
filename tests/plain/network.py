"""docs/format.md, "Networks"."""

import itertools

import numpy as np

from tests.plain.fields import Fields, clamp, float_bits, float_of, wrapped

F = np.float32
OWN_PLACES = [(0, 0, -1), (0, -1, 0), (0, -1, 2), (0, -2, 1), (0, -2, -1), (0, -1, -2), (0, 0, -3), (0, -2, 3)]
PLACES = (
    [*OWN_PLACES, (0, -3, 0), (0, -3, 2)],
    [*OWN_PLACES[:3], (1, 0, 0), (1, 0, 2), (1, 1, 0), (2, 0, 0), (3, 0, 0)],
)
# For each quad, in the spatial and in the spectral layout. One place names scores, and two name samples.
QUADS = [
    ("levels", "levels"),
    ([(0, 0, -1), (0, -1, 0)], [(1, 0, 0)]),
    ([(0, -1, 2), (0, -2, 1)], [(5, 0, 0)]),
    ([(1, 0, 0), (1, 0, 2)], [(0, 0, -1)]),
    ([(1, -1, 1), (1, 1, 1)], [(0, -1, 0)]),
    ([(0, 0, -1)], [(0, -1, 1)]),
    ([(0, -1, 2)], [(0, -1, -1)]),
    ([(0, -2, 2)], [(1, 0, 1)]),
    ([(1, 0, 2)], [(1, 1, 0)]),
    ([(1, 1, 1)], [(0, 0, -1), (0, -1, 1)]),
    ("details", "details"),
    ([(0, 0, -3), (0, -1, -2)], [(9, 0, 0)]),
    ([(0, -2, -1), (0, -2, 3)], [(4, 0, -1)]),
    ([(1, -1, 2)], [(4, -1, 0)]),
    ([(0, -3, 0), (0, -3, 2)], [(0, -2, 0)]),
    ([(0, -3, 2)], [(1, 0, 0), (1, 1, 1)]),
]


def bound(value, most):
    return clamp(value, -most, most)


def compand(value):
    return bound(value >> 7, 31) + (value >> 10) + 64


class Refiner:
    def __init__(self, table, model, width):
        fields = Fields(table)
        self.spectral, self.quads = fields.uints(2)
        widths = [4 * self.quads, *(16 * each for each in fields.uints(fields.uint())), 2]
        self.layers = [
            (fields.array(ins * outs, "i1").reshape(outs, ins).astype(int), [fields.sint() for _ in range(outs)])
            for ins, outs in itertools.pairwise(widths)
        ]
        size = "large" if sum(weights.size for weights, _ in self.layers) > 2048 else "small"
        self.kind = f"{size} {'spectral' if self.spectral else 'spatial'} network"
        self.model, self.end = model, 16 * width
        self.taps, self.halves, self.scores, self.pending = {}, {}, {}, {}

    def tap(self, z, y, x):
        return self.taps.get((z, y - 1, 0) if x < 0 else (z, y, min(x, self.end - 1)), 0)

    def half(self, z, y, x):
        if y < 0:
            return np.zeros(2 * len(PLACES[self.spectral]), int)
        if not 0 <= x < self.end:
            return self.half(z, y - 1, 0) if x < 0 else self.half(z, y, self.end - 1)
        if (z, y, x) not in self.halves:
            self.halves[z, y, x] = self.weights(z, y, x) >> 1
        return self.halves[z, y, x]

    def weights(self, z, y, x):
        return wrapped(self.half(z, y, x - 1) + self.half(z, y - 1, x + 1), 16)

    def inputs(self, z, y, x, m, scale, guess):
        low, gain = self.model.low, int(max(float_of((264 << 23) - scale), 1))
        nearest = clamp(m + 8 >> 4, low, self.model.high)
        for quad in (each[self.spectral] for each in QUADS[: self.quads]):
            if quad == "levels":
                level = (float_bits(max(m - 16 * (low - 1), 1)) >> 20) - 1048
                yield from ((scale >> 20) - 976, level, self.model.rows[z]["unit"], (guess >> 5) + 64)
            elif quad == "details":
                yield from ((m + 8) % 16 * 8, (m >> 4) - low >> 4, (z >> 1) * self.spectral, 64 if z else 96)
            elif len(quad) == 1:
                for (back, dy, dx), k in itertools.product(quad, (3, 2, 1, 0)):
                    at = (z - back - k, y + dy, x + dx) if self.spectral else (z - back, y + dy, x + dx - k)
                    yield self.scores.get(at, 64)
            else:
                for k, (back, dy, dx) in itertools.product((1, 0), quad):
                    value = self.model.sample(z - back, y + dy, x + dx - k) if back <= z else nearest
                    yield compand(bound(value - nearest, 32767 // gain) * gain)

    def correct(self, z, y, x, mean, scale):
        """The shift of the mean, and the final scale."""
        taps = [self.tap(z - back, y + dy, x + dx - k) for back, dy, dx in PLACES[self.spectral] for k in (1, 0)]
        weights = self.weights(z, y, x)
        guess = bound(wrapped(int(weights @ taps), 32) >> 17, 4096)
        self.pending[z, y, x] = np.array(taps), weights, guess, scale
        shift = int(F(guess) * float_of(scale - (6 << 23)))
        values = np.clip(list(self.inputs(z, y, x, mean + shift, scale, guess)), 0, 127)
        for matrix, biases in self.layers:
            sums = matrix @ values + biases
            values = (sums >> 6).clip(0, 127)
        shift += int(F(bound(sums[0], 32768)) * float_of(scale - (8 << 23)))
        return shift, clamp(scale + (bound(int(sums[1]), 16384) << 11), 124 << 23, 144 << 23) & ~0xFFFF

    def record(self, position, miss):
        taps, weights, guess, scale = self.pending.pop(position)
        error = int(bound(F(miss) * float_of((260 << 23) - scale), 32767))
        left = bound(error - guess, 32767)
        push = bound(8 * left, 32767) >> (4 if self.spectral else 2)
        self.halves[position] = wrapped(weights + (push * taps >> 16), 16) >> 1
        self.taps[position], self.scores[position] = bound(8 * error, 32767), compand(left)
