"""docs/format.md, "The first direct block"."""

import itertools
from collections import defaultdict

import numpy as np

from tests.plain.bilevel import AdaptiveDecoder, read_integers
from tests.plain.fields import clamp, float_bits

F = np.float32


def size_of(code):
    return F((1 + code % 8 / 8) * 2.0 ** (code // 8 - 20) if code else 0)


def read_parameters(data, depth, taps, bins):
    decoder, last, now, slices = AdaptiveDecoder(data), defaultdict(int), defaultdict(int), []

    def relative(*context):
        last[context] += decoder.integer(context)
        return last[context]

    for z in range(depth):
        now["start"] = relative("start")
        if decoder.integer("fresh"):
            now["typical"] = relative("typical")
            now["edges"] = [[decoder.integer("threshold") for _ in range(count - 1)] for count in bins[:2]]
            for chosen in range(bins[0] * bins[1] * bins[2]):
                for i in range(1 + sum(back <= z for back, _, _ in taps)):
                    exponent = relative("exponent", i)
                    now["v", chosen, i] = decoder.integer(("mantissa", i)) * 2.0 ** (8 - exponent)
                now["c", chosen] = [size_of(relative("scale", term)) for term in range(5)]
        slices.append(now.copy())
    return slices


def frequencies_of(row):
    weights = [(16 + code % 16) << code // 16 if code else int(token in (32, 64)) for token, code in enumerate(row)]
    spare, total = 4096 - sum(map(bool, weights)), sum(weights)
    frequencies = [weight and 1 + weight * spare // total for weight in weights]
    frequencies[frequencies.index(max(frequencies))] += 4096 - sum(frequencies)
    return frequencies


def covered_by(token, shift):
    rank = token - 32 if token >= 32 else 31 - token
    extra = max(rank // 8 - 1, 0)
    m = rank - 8 * extra
    return (m if token >= 32 else -m - 1) << extra + shift, extra + shift


class Model:
    def __init__(self, head, shape, low, high):
        self.taps = [(0, 0, -1)]
        for code in head.blob():
            self.taps.append((self.taps[-1][0] + code // 35, code % 35 // 7 - 3, code % 7 - 3))
        self.bins, self.decay, (self.uses_prior_errors, self.clips) = head.uints(3), F(head.uint() / 16), head.uints(2)
        self.slices = read_parameters(head.blob(), shape[0], self.taps, self.bins)
        self.cols, self.low, self.high = shape[2], low, high
        self.known = {"X": {}, "E": {}}

    def typical(self, z):
        return size_of(max(self.slices[max(z, 0)]["typical"], 1))

    def at(self, kind, z, y, x):
        if y < 0 or z < 0:
            return F(self.slices[z]["start"]) if kind == "X" else self.typical(z)
        if not 0 <= x < self.cols:
            return self.at(kind, z, y - 1, 0) if x < 0 else self.at(kind, z, y, self.cols - 1)
        if (z, y, x) not in self.known[kind]:
            blend = (self.at(kind, z, y, x - 1) + self.at(kind, z, y - 1, x + 1)) * F(0.5)
            self.known[kind][z, y, x] = np.floor(blend) if kind == "X" else blend
        return self.known[kind][z, y, x]

    def history(self, z, y, x):
        value = F(1)
        for earlier in range(z):
            value = value * self.decay + self.at("E", earlier, y, x) * ((1 - self.decay) / self.typical(earlier))
        return value

    def set_of(self, z, y, x):
        nww, nw, n, ne = (self.at("X", z, y - 1, x + step) for step in (-2, -1, 0, 1))
        nnw, nn, nne = (self.at("X", z, y - 2, x + step) for step in (-1, 0, 1))
        across, down = abs(n - nw) + abs(n - ne) + abs(nw - nww), abs(nw - nnw) + abs(ne - nne) + abs(n - nn)
        activity, level = self.slices[z]["edges"]
        a, b = sum(edge < across + down for edge in activity), sum(edge < (nw + ne) + (n + n) for edge in level)
        return int((a * self.bins[1] + b) * self.bins[2] + (self.bins[2] == 2 and across > down))

    def predict(self, z, y, x):
        chosen = self.set_of(z, y, x)
        v = [self.slices[z]["v", chosen, i] for i in range(len(self.taps) + 1)]
        sums = [F(v[0]), F(0), F(0), F(0)]
        for k, (back, down, right) in enumerate(self.taps):
            if k and back <= z:
                where = (y + down, x + right) if y + down >= 0 else (y, x - 1)
                sums[(k - 1) % 4] += self.at("X", z - back, *where) * F(v[k + 1])
        total = (sums[0] + sums[1]) + (sums[2] + sums[3]) + self.at("X", z, y, x - 1) * F(1 + v[1] - sum(v[2:]))

        def pair(index, first, second):
            return self.at("E", index, y + first[0], x + first[1]) + self.at("E", index, y + second[0], x + second[1])

        before = pair(z - 1, (-1, 0), (1, 0)) + pair(z - 1, (0, -1), (0, 1)) if self.uses_prior_errors else F(0)
        ring, near = pair(z, (-1, -1), (-1, 1)) + pair(z, (-2, 0), (0, -2)), pair(z, (-1, 0), (0, -1))
        c = self.slices[z]["c", chosen]
        return clamp(total, F(-(2**20)), F(2**20)), c[0] + self.history(z, y, x) * c[1] + before * c[2] + ring * c[
            3
        ] + near * c[4]

    def record(self, position, sample, prediction):
        self.known["X"][position] = F(clamp(sample, self.low, self.high))
        self.known["E"][position] = abs(self.known["X"][position] - F(clamp(prediction, self.low, self.high))) + F(
            1 / 64
        )


def find_token(model, table, escapes, prediction, scale, slot):
    """The token's start and frequency, its first sample, the direction of its residuals, and its raw bits."""
    nearest = np.floor(prediction + F(0.5))
    side, eighths = -1 if prediction < nearest else 1, min(int(abs(prediction - nearest) * 8), 3)
    nearest, level = int(nearest), clamp((float_bits(scale) >> 21) - 496, 0, 75)
    context = 4 * level + eighths if level < 12 else 2 * level + 24 + eighths // 2 if level < 16 else level + 40
    frequencies, shift = table[min(context, 76 + context % 4)], max((context - 60) >> 2, 0)
    starts = [0, *itertools.accumulate(frequencies)]
    token = next(token for token in range(65) if slot < starts[token + 1])

    def is_beyond(token):
        first, bits = covered_by(token, shift)
        ends = nearest + side * first, nearest + side * (first + 2**bits - 1)
        return min(ends) >= model.high if nearest > 0 else max(ends) <= model.low

    if model.clips and token < 64 and is_beyond(token):
        tail = list(filter(is_beyond, range(64)))
        return (
            starts[tail[0]],
            starts[tail[-1] + 1] - starts[tail[0]],
            model.high if nearest > 0 else model.low,
            side,
            0,
        )
    first, bits = (next(escapes) << shift, shift) if token == 64 else covered_by(token, shift)
    return starts[token], frequencies[token], nearest + side * first, side, bits


def decode(unit, shape, valid, low, high):
    head, (depth, rows, cols), centre = unit.head, shape, (low + high) // 2
    model = Model(head, shape, low - centre, high - centre)
    codes = unit.tables(["direct.tokens"])["direct.tokens"]
    table = [frequencies_of(codes[65 * row : 65 * row + 65]) for row in range(80)]
    escapes = iter(read_integers(head, head.uint()).tolist())
    width = max(4, -(-cols // 16))
    lanes, tracks = -(-cols // width), head.uint()
    states = head.array(tracks * lanes, "u4").reshape(tracks, lanes).tolist()
    words = iter(head.array(head.uint(), "u2").tolist())

    def refilled(state):
        return state << 16 | next(words) if state < 2**16 else state

    beats = range(rows + lanes + 4 * tracks)
    for first, beat, column, track in itertools.product(range(0, depth, tracks), beats, range(width), range(tracks)):
        state, pending = states[track], []
        for lane in range(lanes):
            z, y, x = position = first + track, beat - 4 * track - lane, lane * width + column
            if z < depth and 0 <= y < rows and x < cols and valid[position]:
                prediction, scale = model.predict(z, y, x)
                start, frequency, *rest = find_token(model, table, escapes, prediction, scale, state[lane] % 4096)
                state[lane] = refilled(frequency * (state[lane] >> 12) + state[lane] % 4096 - start)
                pending.append((lane, position, prediction, *rest))
        for lane, position, prediction, sample, side, bits in pending:
            model.record(position, sample + side * (state[lane] % 2**bits), prediction)
            state[lane] = refilled(state[lane] >> bits)
    assert next(words, None) is None and next(escapes, None) is None and np.all(np.equal(states, 2**16))
    return np.array([int(model.known["X"].get(at, 0)) for at in np.ndindex(shape)]).reshape(shape) + centre
