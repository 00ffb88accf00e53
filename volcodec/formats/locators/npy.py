"""NumPy's .npy. An array in Fortran order is taken as its transpose."""

from pathlib import Path

from numpy.lib import format as npy

from volcodec.formats.locators.regions import Region, contiguous


def locate(path: Path) -> list[Region]:
    with path.open("rb") as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
        shape, is_fortran, dtype = read_header(file)
        return [contiguous(file.tell(), shape[::-1] if is_fortran else shape, dtype)]
