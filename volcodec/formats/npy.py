"""NumPy's .npy files."""

from pathlib import Path

import numpy as np

from volcodec.arrays import Array
from volcodec.errors import UnsupportedError


def read_npy(path: Path) -> Array:
    try:
        array: Array = np.lib.format.open_memmap(path, mode="r")
    except ValueError as error:
        raise UnsupportedError(f"cannot read {path} as a .npy file: {error}") from None
    return array
