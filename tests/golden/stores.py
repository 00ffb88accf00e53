"""Zarr stores and an HDF5 file with the options and codecs of version 0.2.0. Each holds `cases.STORED`."""

import math

import h5py
import zarr
from volcodec.numcodecs_plugin import HDF5Filter, VolCodec, ZarrCodec
from volcodec.numcodecs_plugin.hdf5_chunks import HDF5ChunkCodec
from volcodec.numcodecs_plugin.zarr3_bytes import ZarrBytesCodec

from tests.golden import cases

FOLDER = cases.FOLDER / "stores"
CHUNKS = (3, 16, 16)
# In HDF5, these numbers take all three forms: an integer, a float32 and a float64.
GUARDED = {"max_error": 3, "nodata": (850, 851), "valid_range": (760.1, math.inf), "signed": False}
OPTIONS = {"guarded": GUARDED, "write-once": {"max_error": 3, "write_once": True, "effort": 4}}
ZARR_ARRAYS = {
    **{f"{name}-2": {"zarr_format": 2, "compressors": VolCodec(**each)} for name, each in OPTIONS.items()},
    **{f"{name}-3": {"serializer": ZarrCodec(**each), "compressors": None} for name, each in OPTIONS.items()},
    "hdf5-chunks-2": {"zarr_format": 2, "compressors": HDF5ChunkCodec(">")},
    "hdf5-chunks-3": {"serializer": zarr.codecs.BytesCodec(endian="big"), "compressors": ZarrBytesCodec(">")},
}


def write_missing():
    FOLDER.mkdir(exist_ok=True)
    if not (path := FOLDER / "options.h5").exists():
        with h5py.File(path, "w") as file:
            for name, options in OPTIONS.items():
                file.create_dataset(name, data=cases.STORED, chunks=CHUNKS, **HDF5Filter(**options))
    for name, arguments in ZARR_ARRAYS.items():
        if not (path := FOLDER / f"{name}.zarr").exists():
            data = cases.STORED.astype(">u2" if name == "hdf5-chunks-2" else "<u2")
            zarr.create_array(path, data=data, chunks=CHUNKS, **arguments)
