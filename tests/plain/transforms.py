"""docs/format.md, "Along depth" and "Blocks of the wavelet coders"."""

import functools
import math
import operator

import numpy as np

from tests.plain import wavelet
from tests.plain.bilevel import read_integers
from tests.plain.fields import wrapped

F = np.float32
LOSSY_WEIGHTS = [(-1.586134342, -0.052980118, 0.882911075, 0.443506852), (-0.5, 0.25)]
DEPTH_TRANSFORMS = ["none", "haar", "wavelet", "klt"]


def octave(gain):
    return math.frexp(1.2 * gain)[1]


def line_gain(weights, levels, is_high):
    line = np.eye(16, dtype=F)[8]
    for level in range(levels):
        line = wavelet.unlift(*((0 * line, line) if is_high and level == 0 else (line, 0 * line)), weights, False)
    return round(float(np.linalg.norm(line.astype(float))), 4)


def subband_gains(weights, subbands, rows, cols):
    def along(size, level, is_high):
        return line_gain(weights, min(level, (size - 1).bit_length()), is_high)

    return [along(rows, level, side >= 2) * along(cols, level, side % 2) for level, side, _, _ in subbands]


def split_sizes(kind, depth):
    return [size for size in (-(-depth // 2**level) for level in range([0, 1, 5, 0][kind])) if size > 1]


def component_gains(kind, depth, weights):
    gains = [1.0] * depth
    for level, size in enumerate(split_sizes(kind, depth), 1):
        for at in range(size):
            is_high = at >= (size + 1) // 2
            gains[at] = math.sqrt(0.5 if is_high else 2) if kind == 1 else line_gain(weights, level, is_high)
    return gains


def undo_depth(band, kind, weights, reversible):
    rounded = (lambda update: np.floor(update + F(0.5))) if reversible else (lambda update: update)
    for size in reversed(split_sizes(kind, len(band))):
        low, high = band[: (size + 1) // 2].copy(), band[(size + 1) // 2 : size].copy()
        if kind == 2:
            band[:size] = wavelet.unlift(low, high, weights, reversible)
        else:
            low[: len(high)] -= rounded(high * F(0.5))
            band[0:size:2], band[1:size:2] = low, high - rounded(-low[: len(high)])
    return band


def undo_wavelet(bands, weights, reversible):
    return np.stack([wavelet.inverse([band[z] for band in bands], weights, reversible) for z in range(len(bands[0]))])


def preview_of(unit, shape, low, high, engine):
    unit.features.add("preview")
    centre, values = (low + high) // 2, lossy_block(unit, shape, engine) * F(2 ** (high - low).bit_length())
    return np.floor(values.clip(low - centre, high - centre) + F(0.5))


def leaning_inwards(unit, known):
    edge = abs(known) + 1
    width = edge & -edge
    leaning = (edge == 3 * width) * (width // 8)
    if leaning.any():
        unit.features.add("leaning")
    return np.sign(known) * (abs(known) // 2 - leaning)


def exact_block(unit, shape, low, high, engine):
    (levels, kind, layered), weights = unit.head.uints(3), (-0.5, 0.25)
    subbands = wavelet.subbands(*shape[1:], levels)
    gains = np.outer(subband_gains(weights, subbands, *shape[1:]), component_gains(kind, shape[0], weights))
    preview = preview_of(unit, shape, low, high, engine) if layered == 2 else F(0)
    known = engine(unit, subbands, shape[0], True, np.vectorize(octave)(gains) if layered else None)
    bands = [(leaning_inwards(unit, band) if layered == 2 else band / 2).astype(F) for band in known]
    slices = undo_wavelet([undo_depth(band, kind, weights, True) for band in bands], weights, True) + preview
    return (np.floor(slices + F(0.5)).astype(int) + (low + high) // 2).clip(low, high)


def sum_in_order(terms):
    """NumPy's sum adds in pairs, and Python's makes up for rounding."""
    return functools.reduce(operator.add, terms, terms.dtype.type(0))


def read_basis(head, depth):
    kept, count = head.uints(2)
    modes, entries = read_integers(head, count).cumsum(), read_integers(head, sum(depth - 1 - k for k in range(count)))
    basis, vectors = np.eye(depth, max(kept, 1)), []
    for k, mode in enumerate(modes.clip(0, 41)):
        own, entries = np.split(entries, [depth - 1 - k])
        vectors.append(np.r_[1, (wrapped(own.cumsum(), 32) if mode % 2 else own) / 2 ** (mode // 2)])
    for k, v in reversed(list(enumerate(vectors))):
        basis[k:] -= np.outer(v * (2 / sum_in_order(v * v)), sum_in_order(v[:, None] * basis[k:]))
    return basis.astype(F)


def lossy_block(unit, shape, engine, code_block_engine=None):
    """`code_block_engine` also gives M and R for each coefficient."""
    head = unit.head
    weights, levels, kind, step = LOSSY_WEIGHTS[head.uint()], head.uint(), head.uint(), float(head.array(1, "f4")[0])
    unit.features.add(f"lossy depth {DEPTH_TRANSFORMS[kind]}")
    means = np.cumsum([head.sint() for _ in range(shape[0])])
    basis = read_basis(head, shape[0]) if kind == 3 else np.eye(shape[0])
    subbands = wavelet.subbands(*shape[1:], levels)
    own_gains = subband_gains(weights, subbands, *shape[1:])
    gains = np.outer(own_gains, component_gains(kind, basis.shape[1], weights))
    dismissed, planes = np.zeros((2, *gains.shape), int)
    if (two_step := head.uint()) == 1:
        dismissed = read_integers(head, gains.size).reshape(gains.shape)
        planes[dismissed > 0] = read_integers(head, np.count_nonzero(dismissed)).cumsum()
    octaves = np.where(dismissed > 0, np.vectorize(octave)(0.3 * 2.0 ** (dismissed + 1)) - 1, 0)

    if two_step == 2:
        knowns, planes, dismissed = code_block_engine(unit, subbands, basis.shape[1], False, True)
    else:
        knowns = engine(unit, subbands, basis.shape[1], False, octaves)
        planes, dismissed = planes[..., None, None], dismissed[..., None, None]

    bands = []
    for at, known in enumerate(knowns):
        width = abs(known) & -abs(known)
        point = np.where(abs(known) == 3 * width, F(-0.0625), F(0))
        size = np.where(known == 0, F(0), (abs(known).astype(F) * F(0.5) + width.astype(F) * point) - F(0.25))
        m, r, gain = planes[at], dismissed[at], gains[at][:, None, None]
        knee = 2.0 ** (m - r - 1)
        size = np.where(r > 0, (np.minimum(size, knee) * 0.3 + (size - knee).clip(0) * 0.7) * 2.0 ** (r + 1), size)
        band = (size * np.sign(known)).astype(F) * (step / gain).astype(F)
        if kind == 3:
            band = np.stack([sum_in_order(row[:, None, None] * band) for row in basis])
        bands.append(undo_depth(band, kind, weights, False))
    bands[0] += (means * (step / (4 * own_gains[0]))).astype(F)[:, None, None]
    return undo_wavelet(bands, weights, False)
