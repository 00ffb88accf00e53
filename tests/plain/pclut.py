"""docs/format.md, "The pclut coder"."""

import contextlib
import itertools
from collections import defaultdict

import numpy as np

from tests.plain import transforms
from tests.plain.bilevel import read_integers
from tests.plain.fields import clamp, float_bits

F = np.float32
MODELS = ["stationary", "prior", "joint"]


def probability(code):
    m = 127 - code if code < 128 else code - 128
    unlikely = (24 - m % 12) * 16384 // 24 >> m // 12
    return unlikely if code < 128 else 32768 - unlikely


class LaneDecoder:
    def __init__(self, data):
        self.words = iter(np.frombuffer(data, "<u2").tolist())
        self.range, self.value = [1] * 16, [0] * 16

    def bit(self, lane, code):
        if self.range[lane] < 2**15:
            self.range[lane] <<= 16
            self.value[lane] = self.value[lane] << 16 | next(self.words)
        ones = self.range[lane] * probability(code) >> 15
        if self.value[lane] < ones:
            self.range[lane] = ones
            return 1
        self.range[lane] -= ones
        self.value[lane] -= ones
        return 0


def half_octaves(value, unit_log2, levels):
    return min((float_bits(F(value) + F(2.0**unit_log2)) >> 22) - 2 * (127 + unit_log2), levels - 1)


def sign(value):
    return int(value > 0) - int(value < 0)


class Band:
    """One subband of all slices. Its state is keyed by (slice, position) or (slice, group)."""

    def __init__(self, subband, model, tables, priors, decoder, exact):
        level, self.orientation, self.rows, self.cols = subband
        self.level = clamp(level, 1, 3) - 1
        self.pitch = self.cols + 1
        self.groups = -(-self.rows * self.pitch // 16)
        self.group_pitch = max(1, (self.pitch + 8) // 16)
        self.model, self.tables, self.priors, self.decoder, self.exact = model, tables, priors, decoder, exact
        self.known, self.top, self.deviation = defaultdict(int), defaultdict(int), defaultdict(F)

    def model_of(self, z):
        return self.model if z else "stationary"

    def bit(self, lane, z, context):
        return self.decoder.bit(lane, self.tables[self.model_of(z)][context])

    def prediction(self, z, i):
        if self.model_of(z) != "joint":
            return F(self.known[z - 1, i]) * F(0.5 if self.model_of(z) == "prior" else 0)
        first, second, _ = self.priors
        return F(self.known[z - 1, i]) * first[z] + F(self.known[max(z - 2, 0), i]) * second[z]

    def expected(self, z, i):
        size, spread = (lambda at: abs(self.deviation[z - 1, at])), self.priors[2]
        above, below, level = ((size(at - 1) + size(at + 1)) + size(at) for at in (i - self.pitch, i + self.pitch, i))
        return ((above + below) + level) * (spread[z] / spread[z - 1]) * F(1.125) + spread[z] * F(1.5)

    def flag_context(self, z, j, g):
        near = sum(clamp(self.top[z, g + step] - j, 0, 2) for step in (-1, 1, -self.group_pitch, self.group_pitch))
        prior_top = 0 if self.model_of(z) == "stationary" else self.top[z - 1, g]
        prior = clamp(prior_top - j + 2, 0, 4) if prior_top else 0
        strength = half_octaves(self.priors[2][z] * F(64), j, 16) // 2 if self.model_of(z) == "joint" else min(j, 7)
        return ((self.level * 8 + strength) * 5 + prior) * 9 + near

    def contexts(self, z, j, i):
        """The floor of the magnitude, and the contexts of its next bit and of its sign."""
        model, known, p = self.model_of(z), self.known[z, i], self.prediction(z, i)
        up, down, left, right = (self.deviation[z, i + step] for step in (-self.pitch, self.pitch, -1, 1))
        local = ((abs(up) + abs(down)) + (abs(left) + abs(right))) * F(3)
        floor = abs(known) // 2 >> (j + 1) << (j + 1)
        stage = (0 if self.top[z, i // 16] == j + 1 else 1) if floor == 0 else 2 if floor == 2 << j else 3
        subband = 4 * self.level + self.orientation
        pattern, strength = 3 * sign(up + down) + sign(left + right), min(j, 7)
        towards = (-p if known < 0 else p) if model == "joint" and floor else abs(p)
        threshold = F(floor) + F(2**j - self.exact / 2)
        distance = half_octaves(abs(towards - threshold), j - 2, 10)
        offset = 9 - distance if towards < threshold else 10 + distance
        if model == "stationary":
            row = (subband * 10 + min(j, 9)) * 16 + half_octaves(local, j, 16)
        elif model == "prior":
            row = (subband * 10 + min(j, 9)) * 20 + offset
            pattern, strength = 0, min(j + 1, 7) if p else 0
        else:
            expected = self.expected(z, i)
            row = (
                (min(j, 1) * 12 + half_octaves(local, j, 16) * 3 // 4) * 12 + half_octaves(expected, j, 12)
            ) * 20 + offset
            width = (expected + F(2 << j)) + local
            pattern = -pattern if p < 0 else pattern
            strength = clamp(((float_bits(abs(p)) >> 1) - float_bits(width) >> 22) + j + 139, 0, 7)
        return floor, 1944 + 4 * row + stage, 1080 + (subband * 9 + pattern + 4) * 8 + strength

    def wake(self, z, j, groups):
        for first in groups[::16]:
            asleep = [g for g in range(first, min(first + 16, groups.stop)) if not self.top[z, g]]
            for g, context in [(g, self.flag_context(z, j, g)) for g in asleep]:
                self.top[z, g] = (j + 1) * self.bit(g % 16, z, context)

    def batch(self, z, j, groups):
        positions = [i for g in groups for i in range(16 * g, 16 * g + 16)]
        positions = [i for i in positions if i % self.pitch < self.cols and i < self.rows * self.pitch]
        found = {i: self.contexts(z, j, i) for i in positions}
        floors = {i: found[i][0] + (self.bit(i % 16, z, found[i][1]) << j) for i in positions}
        negative = {i: self.known[z, i] < 0 for i in positions}
        for count, i in enumerate(i for i in positions if floors[i] == 1 << j):
            negative[i] = self.bit(count % 16, z, found[i][2]) != (self.prediction(z, i) < 0)
        for i, floor in floors.items():
            side, width = -1 if negative[i] else 1, 2**j - self.exact
            self.known[z, i] = side * (2 * floor + width) if floor else 0
            towards, ceiling = self.prediction(z, i) * F(side), F(floor + width)
            self.deviation[z, i] = (clamp(towards, F(floor) if floor else -ceiling, ceiling) - towards) * F(side)

    def code_pass(self, z, j, groups):
        self.wake(z, j, groups)
        awake = [g for g in groups if self.top[z, g]]
        while awake:
            batch = [g for g in awake[:16] if g < awake[0] + max(self.group_pitch, 8)]
            self.batch(z, j, batch)
            awake = awake[len(batch) :]

    def doubled(self, depth):
        shape = (depth, self.rows, self.cols)
        return np.array([self.known[z, y * self.pitch + x] for z, y, x in np.ndindex(shape)]).reshape(shape)


def runs_of(subbands):
    runs = [[0]]
    for first in range(1, len(subbands), 3):
        sizes = {at: subbands[at][2] * subbands[at][3] for at in range(first, first + 3)}
        runs += [[]] if sum(sizes.values()) >= 2048 else []
        runs[-1] += [at for at in sizes if sizes[at]]
    return runs


def read_priors(head, depth):
    first, second, codes = read_integers(head, 3 * depth).reshape(3, depth)
    return (
        (first / 2048).astype(F),
        (second / 2048).astype(F),
        ((codes.cumsum() % 256 + 460) << 21).astype(np.int32).view(F),
    )


def decode_indices(unit, subbands, depth, exact, octaves):
    """`octaves` is None unless the block is layered."""
    head, mode = unit.head, "" if octaves is None else ".progressive" if exact else ".lossy"
    model = MODELS[head.uint()]
    found = unit.tables(dict.fromkeys(f"pclut.{name}{mode}" for name in ("stationary", model)))
    tables = {name: found[f"pclut.{name}{mode}"] for name in ("stationary", model)}
    known = [np.zeros((depth, *subband[2:]), int) for subband in subbands]
    for members in runs_of(subbands):
        planes = dict(zip(members, head.uints(len(members)), strict=True))
        priors = read_priors(head, depth) if model == "joint" else None
        limits = [28] * depth if octaves is None else read_integers(head, depth).cumsum().tolist()
        decoder = LaneDecoder(b"".join(next(unit.parts) for _ in range(1 if octaves is None else head.uint())))
        bands = {at: Band(subbands[at], model, tables, priors, decoder, int(exact)) for at in members}
        passes = []
        for at, band in bands.items():
            strip = 256 if octaves is None else band.groups
            for z, first in itertools.product(range(depth), range(0, band.groups, strip)):
                groups = range(first, min(first + strip, band.groups))
                passes += [(at, z, j, groups) for j in reversed(range(min(planes[at], limits[z])))]
        if octaves is not None:
            passes.sort(key=lambda each: -each[2] - octaves[each[0]][each[1]])
        with contextlib.suppress(StopIteration):  # a layered run may be cut short
            for at, z, j, groups in passes:
                bands[at].code_pass(z, j, groups)
        assert next(decoder.words, None) is None
        for at, band in bands.items():
            known[at] = band.doubled(depth)
    return known


def decode(unit, shape, valid, low, high):
    return transforms.exact_block(unit, shape, low, high, decode_indices)


def approximate(unit, shape):
    return transforms.lossy_block(unit, shape, decode_indices)
