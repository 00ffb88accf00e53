"""The numcodecs codec, for Zarr format 2."""

from typing import Any

import numpy as np
from numcodecs.abc import Codec
from numcodecs.compat import ensure_contiguous_ndarray, ensure_ndarray

import volcodec
from volcodec.volume import DEFAULT_MAX_BYTES
from volcodec.wire import require

from .chunks import ChunkCoder


class VolCodec(Codec):
    """A Zarr format 2 compressor. Takes the options of `volcodec.compress`."""

    codec_id = "volcodec"

    def __init__(self, **options: Any) -> None:
        self._coder = ChunkCoder(options)

    def encode(self, buf: Any) -> bytes:
        return self._coder.encode(buf if isinstance(buf, np.ndarray) else ensure_ndarray(buf))

    def decode(self, buf: Any, out: Any = None) -> Any:
        """Zarr takes the result as raw memory, so it has the chunk's own memory order and byte order."""
        target = None if out is None else ensure_contiguous_ndarray(out).view(np.uint8)
        chunk = volcodec.decompress(
            ensure_contiguous_ndarray(buf).data,
            threads=self._coder.threads,
            max_bytes=DEFAULT_MAX_BYTES if target is None else len(target),
        )
        if target is None:
            return chunk
        require(chunk.nbytes == len(target), f"a chunk holds {chunk.nbytes} bytes, not {len(target)}")
        target[:] = chunk.reshape(-1, order="A").view(np.uint8)
        return out

    def get_config(self) -> dict[str, Any]:
        return {"id": self.codec_id, **self._coder.config}

    def __repr__(self) -> str:
        return self._coder.describe("VolCodec")
