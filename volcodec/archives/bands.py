"""An archive's arrays as bytes in C order. A band is all the units that share their place on the first axis."""

import io
import itertools
import math
import os
import tempfile
from collections.abc import Callable, Iterator
from typing import IO

import numpy as np

from volcodec.archives.groups import PIECE_BYTES
from volcodec.common.threads import ordered_map
from volcodec.errors import CorruptStreamError
from volcodec.reading.volume import Volume

MAX_BAND_BYTES = 48 << 20  # a larger band waits in a temporary file
KEPT_BYTES, KEPT_BANDS = 128 << 20, 128  # the variables of a file may take turns, record by record
_MIN_BAND_BYTES = 16 << 20


def _spill(volume: Volume, rows: slice, file: IO[bytes]) -> None:
    shape = (rows.stop - rows.start, *volume.shape[1:])
    if hasattr(os, "posix_fallocate"):  # on a full disk, writing to a map would end the process
        os.posix_fallocate(file.fileno(), 0, math.prod(shape) * volume.dtype.itemsize)
    steps = zip(volume.shape[1:], volume.chunks[1:], strict=True)
    boxes = list(itertools.product(*([slice(at, at + step) for at in range(0, size, step)] for size, step in steps)))
    units = ordered_map(lambda number: volume.read((rows, *boxes[number])), range(len(boxes)), volume._threads)
    for box, samples in zip(boxes, units, strict=True):
        np.memmap(file, volume.dtype, "r+", shape=shape)[:, *box] = samples  # a map that is dropped holds no memory


class BandReader:
    def __init__(self, open_array: Callable[[int], Volume]) -> None:
        self._open_array = open_array
        self._kept: dict[int, tuple[range, IO[bytes]]] = {}  # by array: which bytes, and where. The last is newest.

    def _decode(self, array: int, start: int, stop: int) -> tuple[range, IO[bytes]]:
        """The band that holds the byte `start`, and some more if the read goes on, so that threads have work."""
        with self._open_array(array) as volume:
            row_bytes, height = math.prod(volume.shape[1:]) * volume.dtype.itemsize, volume.chunks[0]
            first = start // row_bytes // height * height
            height *= max(1, min(stop - start, _MIN_BAND_BYTES) // (height * row_bytes))
            rows = slice(first, min(first + height, len(volume)))
            span = range(rows.start * row_bytes, rows.stop * row_bytes)
            if len(span) <= MAX_BAND_BYTES:
                return span, io.BytesIO(volume[rows].tobytes())
            file = tempfile.TemporaryFile()  # noqa: SIM115
            try:
                _spill(volume, rows, file)
            except BaseException:
                file.close()
                raise
            return span, file

    def _make_room(self) -> None:
        while (
            len(self._kept) >= KEPT_BANDS
            or sum(len(span) for span, file in self._kept.values() if isinstance(file, io.BytesIO)) > KEPT_BYTES
        ):
            self._kept.pop(next(iter(self._kept)))[1].close()

    def read(self, array: int, start: int, stop: int) -> Iterator[bytes]:
        while start < stop:
            span, file = self._kept.pop(array, (range(0), io.BytesIO()))
            if start not in span:
                file.close()
                self._make_room()
                span, file = self._decode(array, start, stop)
            self._kept[array] = span, file
            file.seek(start - span.start)
            if not (piece := file.read(min(PIECE_BYTES, stop - start, span.stop - start))):
                raise CorruptStreamError("an array is shorter than the manifest says")
            start += len(piece)
            yield piece

    def release(self, array: int, stop: int) -> None:
        """Drop the band if it ends by `stop`, where a layer that has been restored ends."""
        if array in self._kept and self._kept[array][0].stop <= stop:
            self._kept.pop(array)[1].close()

    def close(self) -> None:
        while self._kept:
            self._kept.popitem()[1][1].close()
