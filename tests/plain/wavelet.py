"""docs/format.md, "Wavelets"."""

import numpy as np

F = np.float32


def unlift(low, high, weights, reversible):
    """One level along axis 0."""
    count = len(low) + len(high)
    line = np.empty((count, *low.shape[1:]), F)
    line[0::2], line[1::2] = low, high
    for number in reversed(range(len(weights) if count > 1 else 0)):
        for at in range(1 - number % 2, count, 2):
            update = (line[abs(at - 1)] + line[at + 1 if at + 1 < count else at - 1]) * F(weights[number])
            line[at] -= np.floor(update + F(0.5)) if reversible else update
    return line


def inverse(bands, weights=(-0.5, 0.25), reversible=True):
    """Of one slice: LL, then HL, LH and HH of each level from the coarsest."""
    image = bands[0]
    for first in range(1, len(bands), 3):
        hl, lh, hh = bands[first : first + 3]
        low, high = unlift(image.T, hl.T, weights, reversible).T, unlift(lh.T, hh.T, weights, reversible).T
        image = unlift(low, high, weights, reversible)
    return image


def subbands(rows, cols, levels):
    """(level, orientation, rows, cols) of each."""
    found = []
    for level in range(1, levels + 1):
        low_rows, low_cols = (rows + 1) // 2, (cols + 1) // 2
        found = [
            (level, 1, low_rows, cols // 2),
            (level, 2, rows // 2, low_cols),
            (level, 3, rows // 2, cols // 2),
            *found,
        ]
        rows, cols = low_rows, low_cols
    return [(levels, 0, rows, cols), *found]
