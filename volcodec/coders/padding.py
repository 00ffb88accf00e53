"""Fills the samples that are not valid, for coders whose transform must run across them."""

import numpy as np

from volcodec.arrays import Array
from volcodec.lanes import kernel


@kernel
def fill_from_rim(slices: Array, valid: Array) -> None:
    """Give each slice's invalid samples the mean of the valid ones that touch them within a row.

    A constant costs no bits inside the padding, and this one leaves the smallest step at its rim.
    """
    depth, rows, cols = slices.shape
    for index in range(depth):
        total, touching = 0.0, 0
        for row in range(rows):
            line, is_valid = slices[index, row], valid[index, row]
            for col in range(1, cols):
                if is_valid[col] != is_valid[col - 1]:
                    total += line[col] if is_valid[col] else line[col - 1]
                    touching += 1
        fill = np.float32(np.rint(total / max(touching, 1)))
        for row in range(rows):
            line, is_valid = slices[index, row], valid[index, row]
            for col in range(cols):
                line[col] = line[col] if is_valid[col] else fill
