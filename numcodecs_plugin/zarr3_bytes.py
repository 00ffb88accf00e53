"""HDF5 chunks in Zarr format 3, under the name that Zarr gives to a codec from numcodecs.

VirtualiZarr drops a serializer such as ZarrCodec when it writes kerchunk's references, but keeps a codec like this.
"""

import asyncio
import dataclasses
from typing import Any, Self

import numpy as np
from zarr.abc.codec import BytesBytesCodec
from zarr.registry import register_codec

from .chunks import ChunkCoder
from .hdf5_chunks import HDF5ChunkCodec
from .zarr2 import BYTE_ORDER_KEY

NAME = "numcodecs.volcodec"


@dataclasses.dataclass(frozen=True)
class ZarrBytesCodec(BytesBytesCodec):
    """Follows Zarr's `bytes` codec, whose byte order it must share."""

    is_fixed_size = False
    byte_order: str = "<"

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls((data.get("configuration") or {}).get(BYTE_ORDER_KEY, "<"))

    def to_dict(self) -> dict[str, Any]:
        return {"name": NAME, "configuration": {BYTE_ORDER_KEY: self.byte_order}}

    def get_config(self) -> dict[str, Any]:
        """The same codec in format 2."""
        return HDF5ChunkCodec(self.byte_order).get_config()

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        raise NotImplementedError("the size depends on the data")

    def _dtype(self, chunk_spec: Any) -> Any:
        return chunk_spec.dtype.to_native_dtype().newbyteorder(self.byte_order)

    def _encode_sync(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        chunk = chunk_bytes.as_numpy_array().view(self._dtype(chunk_spec)).reshape(chunk_spec.shape)
        return chunk_spec.prototype.buffer.from_bytes(ChunkCoder({}).encode(chunk))

    def _decode_sync(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        chunk = ChunkCoder({}).decode(chunk_bytes.as_numpy_array().data, chunk_spec.shape, self._dtype(chunk_spec))
        return chunk_spec.prototype.buffer.from_array_like(np.ascontiguousarray(chunk).reshape(-1).view(np.uint8))

    # Zarr runs every coroutine on one thread, so the work moves to others.
    async def _encode_single(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        return await asyncio.to_thread(self._encode_sync, chunk_bytes, chunk_spec)

    async def _decode_single(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        return await asyncio.to_thread(self._decode_sync, chunk_bytes, chunk_spec)


register_codec(NAME, ZarrBytesCodec)  # an editable install may be older than the entry point
