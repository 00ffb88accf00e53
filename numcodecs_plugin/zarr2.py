"""The numcodecs codec, for Zarr format 2."""

from typing import Any

import numpy as np
from numcodecs.abc import Codec
from numcodecs.compat import ensure_contiguous_ndarray, ensure_ndarray, ndarray_copy

import volcodec
from volcodec.options import parse_options


class VolCodec(Codec):
    """Takes the options of `volcodec.compress`."""

    codec_id = "volcodec"

    def __init__(self, profile: str | None = None, **options: Any) -> None:
        self.options = parse_options(options).given()
        if profile is not None:
            volcodec.Profile.load(profile)
            self.options["profile"] = str(profile)

    def encode(self, buf: Any) -> bytes:
        return volcodec.compress(ensure_ndarray(buf), **self.options)

    def decode(self, buf: Any, out: Any = None) -> Any:
        # Zarr takes the result as raw memory, so it must keep the chunk's memory order and byte order.
        memory = volcodec.decompress(ensure_contiguous_ndarray(buf).data).reshape(-1, order="A")
        return ndarray_copy(memory.view(np.uint8), out)

    def get_config(self) -> dict[str, Any]:
        return {"id": self.codec_id, **self.options}
