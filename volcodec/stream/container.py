"""Writes a stream in one pass, and reads it by byte ranges. Every byte is under a CRC."""

import io
import itertools
import struct
import threading
import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import IO, Protocol

from volcodec.coders.interface import Part
from volcodec.stream.header import Header, PartEntry, header_size, pack_header, pack_index, unpack_header, unpack_index
from volcodec.wire import CRC_BYTES, Bytes, checked, crc, require

INDEX_SIZE = struct.Struct("<I")
TRAILER_BYTES = INDEX_SIZE.size + CRC_BYTES
FIRST_READ_BYTES = 128  # holds the whole header unless it has attrs or tables


class ByteRanges(Protocol):
    @property
    def size(self) -> int | None:
        """None if finding it out would take another request."""

    def tail(self, count: int) -> Bytes: ...
    def read(self, start: int, stop: int) -> Bytes: ...


class MemoryRanges:
    def __init__(self, data: Bytes) -> None:
        view = memoryview(data)
        self.data = view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())
        self.size = len(self.data)

    def read(self, start: int, stop: int) -> Bytes:
        return self.data[start:stop]

    def tail(self, count: int) -> Bytes:
        return self.data[-count:]


class FileRanges:
    """A whole seekable binary file, which several threads may read."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        file.seek(0, io.SEEK_END)
        self.size = file.tell()
        self.lock = threading.Lock()

    def read(self, start: int, stop: int) -> Bytes:
        with self.lock:
            self.file.seek(start)
            data = self.file.read(stop - start)
            while len(data) < stop - start and (more := self.file.read(stop - start - len(data))):
                data += more
        return data

    def tail(self, count: int) -> Bytes:
        return self.read(max(0, self.size - count), self.size)


def stored_size(entry: PartEntry) -> int:
    return entry.size + CRC_BYTES if entry.size else 0


def _part_seed(unit: int, part: int) -> int:
    """Ties a part's CRC to its place, so that parts which change places are noticed."""
    return (unit << 12) + part & 0xFFFFFFFF


def write_stream(write: Callable[[Bytes], object], header: Header, units: Iterable[Sequence[Part]]) -> None:
    start = pack_header(header)
    write(start + crc(start))
    entries = []
    for unit, parts in enumerate(units):
        entries.append([PartEntry(len(part.data), part.layer) for part in parts])
        for number, part in enumerate(parts):
            if part.data:
                write(part.data)
                write(crc(part.data, _part_seed(unit, number)))
    index = pack_index(entries)
    index += INDEX_SIZE.pack(len(index))
    write(index + crc(index, zlib.crc32(start)))


class Container:
    """An open stream, of which only the header and the index have been read."""

    def __init__(self, ranges: ByteRanges) -> None:
        self.ranges = ranges
        start = ranges.read(0, FIRST_READ_BYTES)
        fields_start, fields_end = header_size(start)
        first_unit = fields_end + CRC_BYTES
        if first_unit > len(start):
            start = self._read(0, first_unit)
        start = checked(start[:first_unit], "the header")
        self.header = unpack_header(start[fields_start:])

        (index_size,) = INDEX_SIZE.unpack_from(ranges.tail(TRAILER_BYTES))
        index_bytes = index_size + TRAILER_BYTES
        fits = ranges.size is None or first_unit + index_bytes <= ranges.size
        require(fits, "the stream is cut short, or has bytes after its end")
        index = checked(ranges.tail(index_bytes), "the index (is the stream cut short?)", zlib.crc32(start))
        self.entries = unpack_index(index[:index_size], self.header.grid.unit_count)
        sizes = (sum(map(stored_size, parts)) for parts in self.entries)
        self.unit_starts = list(itertools.accumulate(sizes, initial=first_unit))
        self.size = self.unit_starts[-1] + index_bytes
        require(ranges.size in (None, self.size), "the index does not match the stream's length")

    def _read(self, start: int, stop: int) -> Bytes:
        require(self.ranges.size is None or stop <= self.ranges.size, "the stream is cut short")
        data = self.ranges.read(start, stop)
        require(len(data) == stop - start, "the stream is cut short")
        return data

    def fetch(self, unit: int, first: int, count: int) -> list[Bytes]:
        """Consecutive parts of a unit, verified, in one read."""
        entries = self.entries[unit]
        require(first + count <= len(entries), "a unit lacks a part")
        start = self.unit_starts[unit] + sum(map(stored_size, entries[:first]))
        bounds = list(itertools.accumulate(map(stored_size, entries[first : first + count]), initial=0))
        data = memoryview(self._read(start, start + bounds[-1]) if bounds[-1] else b"")
        return [
            checked(data[begin:end], "a part", _part_seed(unit, number)) if end > begin else b""
            for number, (begin, end) in enumerate(itertools.pairwise(bounds), first)
        ]
