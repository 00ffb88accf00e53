"""volcodec as a codec of other libraries."""

from .zarr2 import VolCodec

__all__ = ["VolCodec"]
