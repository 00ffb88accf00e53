"""Compression around a file's samples. Packing again gives the same content, but seldom the same bytes."""

import bz2
import gzip
import shutil
import zlib
from pathlib import Path
from typing import Any

from volcodec.formats.scans import Workspace

BLOCK_BYTES = 1 << 20
_SIGNATURES = {b"\x1f\x8b\x08": "gzip", b"BZh": "bzip2"}


def packing_of(path: Path, start: int = 0) -> str | None:
    with path.open("rb") as file:
        file.seek(start)
        return _SIGNATURES.get(file.read(3))


def unpacked(path: Path, packing: str, workspace: Workspace, start: int = 0, name: str = "data") -> Path:
    """A temporary copy of `path` with everything from `start` on decompressed."""
    with path.open("rb") as source, (copy := workspace.temporary(name)).open("wb") as target:
        target.write(source.read(start))
        if packing != "zlib":
            shutil.copyfileobj(gzip.GzipFile(fileobj=source) if packing == "gzip" else bz2.BZ2File(source), target)
            return copy
        inflater = zlib.decompressobj()
        while not inflater.eof:
            data = inflater.unconsumed_tail or source.read(BLOCK_BYTES)
            if not (target.write(inflater.decompress(data, BLOCK_BYTES)) or data):
                raise EOFError("the compressed samples are cut short")
    return copy


def pack(plain: Path, path: Path, packing: str, start: int = 0) -> None:
    """Undoes `unpacked`."""
    window = {"gzip": 16 + zlib.MAX_WBITS, "zlib": zlib.MAX_WBITS}
    packer: Any = bz2.BZ2Compressor() if packing == "bzip2" else zlib.compressobj(wbits=window[packing])
    with plain.open("rb") as source, path.open("wb") as target:
        target.write(source.read(start))
        while data := source.read(BLOCK_BYTES):
            target.write(packer.compress(data))
        target.write(packer.flush())
