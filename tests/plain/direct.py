"""docs/format.md, "The direct coder"."""

import bisect
import itertools
import math

import numpy as np

from tests.plain.bilevel import AdaptiveDecoder, read_integers
from tests.plain.fields import clamp, float_bits, float_of, wrapped
from tests.plain.network import Refiner

F = np.float32
WINDOW = sorted(
    itertools.product(range(-3, 3), range(-3, 4)), key=lambda at: (at[0] ** 2 + at[1] ** 2, at >= (0, 0), -at[0], at[1])
)
OWN_WINDOW = [at for at in WINDOW if at < (0, 0)]
FIRST_SCALE_CODES = 14, 18, 24, 14, 18, 6, 10, 6, 10
DEFAULT_CURVES = [(50, 4), (46, 7), (43, 10)] + [(36, 11)] * 13
ESCAPE = 32752


class Differences(AdaptiveDecoder):
    def __init__(self, data):
        super().__init__(data)
        self.last = {}

    def relative(self, context, first):
        self.last[context] = self.last.get(context, first) + self.integer(context)
        return self.last[context]


def read_rows(head, taps, bins):
    count, run, rows = head.uint(), Differences(head.blob()), {}
    for _ in range(count):
        index = run.relative("index", 0)
        row = rows[index] = {"start": run.relative("start", 0), "unit": run.relative("unit", 56), "c": [], "v": []}
        row["edges"] = [[run.integer("threshold") for _ in range(each - 1)] for each in bins[:2]]
        for _ in range(math.prod(bins)):
            row["c"].append([run.relative(("scale", j), first) ** 2 for j, first in enumerate(FIRST_SCALE_CODES)])
            row["v"].append(v := [0] * (len(taps) + 1))
            for i in range(1 + sum(back <= index for back, _, _ in taps)):
                exponent = run.relative(("exponent", i), 8)
                v[i] = run.integer(("mantissa", i)) << exponent
    return rows


def read_curves(head):
    if not head.uint():
        return DEFAULT_CURVES
    run = Differences(head.blob())
    return [(run.relative("gain", 50), run.relative("shape", 4)) for _ in range(16)]


def average(first, second):
    return tuple((a + b + 1) >> 1 for a, b in zip(first, second, strict=True))


class Model:
    def __init__(self, head, shape, low, high):
        bins, shares, *counts = head.blob()
        self.bins, self.shares = ((bins >> 4) + 1, (bins >> 2 & 3) + 1, (bins & 3) + 1), divmod(shares, 16)
        self.taps = [(back, *at) for back, n in enumerate(counts) for at in (WINDOW if back else OWN_WINDOW)[:n]]
        rows = read_rows(head, self.taps, self.bins)
        self.rows = [rows[max(index for index in rows if index <= z)] for z in range(shape[0])]
        self.cols, self.low, self.high, self.wide = shape[2], low, high, high - low >= 2**16
        self.top, self.samples, self.errors = -min(dy for _, dy, _ in self.taps), {}, {}

    def sample(self, z, y, x):
        if y < 0:
            return self.rows[z]["start"]
        if not 0 <= x < self.cols:
            return self.sample(z, y - 1, 0) if x < 0 else self.sample(z, y, self.cols - 1)
        if (z, y, x) not in self.samples:
            self.samples[z, y, x] = (self.sample(z, y, x - 1) + self.sample(z, y - 1, x + 1)) >> 1
        return self.samples[z, y, x]

    def error(self, z, y, x):
        if y < 0 or z < 0:
            return 256, 256
        if not 0 <= x < self.cols:
            return self.error(z, y - 1, 0) if x < 0 else self.error(z, y, self.cols - 1)
        if (z, y, x) not in self.errors:
            self.errors[z, y, x] = average(self.error(z, y, x - 1), self.error(z, y - 1, x + 1))
        return self.errors[z, y, x]

    def unit(self, z):
        return float_of(self.rows[z]["unit"] + 984 << 20)

    def set_of(self, z, y, x):
        def d(first, second):
            return wrapped(abs(wrapped(first - second, 16)), 16)

        if y < self.top:
            return math.prod(self.bins) // 2
        places = (-1, 0), (-1, -1), (-1, -2), (-2, 0), (-2, -1)
        n, nw, nww, nn, nnw = (self.sample(z, y + dy, x + dx) for dy, dx in places)
        if self.wide:
            across, down, level = d(n >> 4, nw >> 4), d(n >> 4, nn >> 4), n >> 4
        else:
            across, down, level = d(n, nw) + d(nw, nww), d(n, nn) + d(nw, nnw), n + nw
        activities, levels = self.rows[z]["edges"]
        a, b = sum(edge < across + down for edge in activities), sum(edge < level for edge in levels)
        return (a * self.bins[1] + b) * self.bins[2] + (self.bins[2] == 2 and across > down)

    def mean(self, z, y, x, v):
        total, weights = v[0], dict(zip(self.taps, [4096 + v[1] - sum(v[2:]), *v[2:]], strict=True))
        for back, dy, dx in self.taps:
            if y + dy < 0:
                weights[(back, 0, -1) if (back, 0, -1) in weights else (back, 0, 0)] += weights.pop((back, dy, dx))
        for (back, dy, dx), weight in weights.items():
            if back <= z:
                value, w = self.sample(z - back, y + dy, x + dx), wrapped(weight, 16)
                total += (value >> 4) * w + (value & 15) * (w + 8 >> 4) if self.wide else value * w
        return wrapped(total, 32) >> (4 if self.wide else 8)

    def predict(self, z, y, x):
        def at(back, dy, dx):
            return self.error(z - back, y + dy, x + dx)

        chosen = self.set_of(z, y, x)
        terms = 256, *average(at(0, 0, -1), at(0, -1, 0)), *average(at(0, -1, -1), at(0, -1, 1))
        terms += *at(1, 0, 0), *average(at(1, 0, 1), at(1, 1, 0))
        total = sum(term * c for term, c in zip(terms, self.rows[z]["c"][chosen], strict=True))
        scale = clamp(F(total) * (self.unit(z) * F(2**-19)), 2**-3, 2**17)
        return self.mean(z, y, x, self.rows[z]["v"][chosen]), float_bits(scale) & ~0xFFFF

    def record(self, z, y, x, sample, mean):
        """Returns the miss."""
        miss, (beside, prior) = 16 * sample - clamp(mean, 16 * self.low, 16 * self.high), self.shares
        size = int(min(F(abs(miss)) * (F(16) / self.unit(z)), 32767))
        running = size * (16 - beside - prior) + self.error(z - 1, y, x)[1] * prior
        running += average(self.error(z, y, x - 1), self.error(z, y - 1, x + 1))[1] * beside
        self.samples[z, y, x], self.errors[z, y, x] = sample, (size, running >> 4)
        return miss


def find_bin(curves, edge, scale, slot, escapes):
    """The bin, its start and frequency, and its raw bits."""
    raw = max((scale >> 23) - 128, 0)
    first, (gain_code, shape_code) = edge >> raw, curves[min((scale >> 22) - 248, 15)]
    slope, shape = float_of((gain_code + 1872 << 19) - scale + (127 + raw << 23)), float_of(shape_code + 248 << 22)

    def below(number):
        u = F(abs(first + 16 * number)) * slope
        p = u * (u * shape + F(1)) + F(1)
        for _ in range(3):
            p = p * p
        tail = int(F(16376) / p)
        return 0 if number < 0 else tail if first + 16 * number < 0 else ESCAPE - tail

    if slot >= ESCAPE:
        found, start, frequency = max(next(escapes) - (first >> 4), -1), ESCAPE, 16
    else:
        with np.errstate(over="ignore"):
            found = bisect.bisect_right(range(2**20 >> raw), slot, key=below) - 1
            start, frequency = below(found), below(found + 1) - below(found)
    return found, start, frequency, raw if found >= 0 else 0


def decode(unit, shape, valid, low, high):
    head, (depth, rows, cols), centre = unit.head, shape, (low + high + 1) // 2
    low, high, width = low - centre, high - centre, max(4, -(-cols // 16))
    model, refiner, lanes = Model(head, shape, low, high), None, -(-cols // width)
    if number := head.uint():
        refiner = Refiner(unit.tables([name := f"direct.network{number}"])[name], model, width)
    curves, tracks, word_count, escape_count = read_curves(head), 2 ** head.uint(), head.uint(), head.uint()
    words = iter(head.array(word_count, "u2").tolist())
    states = head.array(tracks * lanes, "u4").reshape(tracks, lanes).tolist()
    escapes = iter(read_integers(head, escape_count).tolist())
    sweeps = rows + lanes + max(1, *(dy for _, dy, _ in model.taps))
    first_beats = [z // tracks * sweeps + z % tracks * 4 for z in range(depth)]
    unit.features |= {"wide"} if model.wide else set()
    unit.features |= {"escapes"} if escape_count else set()
    unit.features |= {"tracks"} if tracks > 1 else set()
    unit.features |= {"sets"} if max(model.bins) > 1 else set()
    unit.features |= {"curves"} if curves is not DEFAULT_CURVES else set()
    unit.features |= {refiner.kind, "header network" if unit.embedded else "built-in network"} if refiner else set()

    def refilled(state):
        return state << 16 | next(words) if state < 2**16 else state

    for beat, column in itertools.product(range(first_beats[-1] + sweeps), range(width)):
        pending = []
        for z, lane in itertools.product(range(depth), range(lanes)):
            y, x, state = beat - first_beats[z] - lane, lane * width + column, states[z % tracks]
            if 0 <= y < rows and x < cols and valid[z, y, x]:
                mean, scale = model.predict(z, y, x)
                shift, scale = refiner.correct(z, y, x, mean, scale) if refiner else (0, scale)
                edge = mean + shift + 8 - 16 * high if mean > 0 else 16 * low + 8 - mean - shift
                found, start, frequency, raw = find_bin(curves, edge, scale, state[lane] % 2**15, escapes)
                state[lane] = refilled(frequency * (state[lane] >> 15) + state[lane] % 2**15 - start)
                pending.append((state, lane, (z, y, x), mean, found, raw))
        for state, lane, position, mean, found, raw in pending:
            distance = min((found << raw) + state[lane] % 2**raw + 1, high - low)
            state[lane] = refilled(state[lane] >> raw)
            miss = model.record(*position, high - distance if mean > 0 else low + distance, mean)
            if refiner:
                refiner.record(position, miss)
    assert next(words, None) is None and next(escapes, None) is None and np.all(np.equal(states, 2**16))
    return np.array([model.samples.get(at, 0) for at in np.ndindex(shape)]).reshape(shape) + centre
