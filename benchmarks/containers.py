"""volcodec and general-purpose codecs inside Zarr and HDF5."""

import io
import warnings
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin
import zarr
from volcodec.numcodecs_plugin import HDF5Filter, ZarrCodec

from benchmarks.measure import Case, by_main_kind, in_chunks, size_ratio, speed_ratios, table, times
from volcodec.common.arrays import Array
from volcodec.comparison.racing import Codec, Result, ours, race

CHUNK = (32, 128, 128)


def _chunk_for(array: Array) -> tuple[int, ...]:
    return tuple(map(min, CHUNK, array.shape))


def _in_zarr(**codecs: Any) -> Codec:
    def encode(array: Array) -> tuple[bytes, dict[str, Any]]:
        store: dict[str, Any] = {}
        zarr.create_array(store, shape=array.shape, dtype=array.dtype, chunks=_chunk_for(array), **codecs)[...] = array
        return bytes(sum(map(len, store.values()))), store

    return Codec(encode, lambda data: zarr.open_array(data[1])[...])


def _in_hdf5(**filters: Any) -> Codec:
    def encode(array: Array) -> bytes:
        with h5py.File(buffer := io.BytesIO(), "w") as file:
            file.create_dataset("a", data=array, chunks=_chunk_for(array), **filters)
        return buffer.getvalue()

    def decode(data: bytes) -> Any:
        with h5py.File(io.BytesIO(data)) as file:
            return file["a"][...]

    return Codec(encode, decode)


def run(cases: list[Case], figures: Path) -> dict[str, str]:
    warnings.filterwarnings("ignore", "Numcodecs codecs are not in the Zarr version 3")
    zarr.config.set({"async.concurrency": 1})
    zarr.codecs.blosc.numcodecs.blosc.set_nthreads(1)
    others = zarr.codecs.numcodecs
    codecs = {
        "Zarr, volcodec": _in_zarr(serializer=ZarrCodec(), compressors=None),
        "Zarr, Blosc-zstd 5": _in_zarr(compressors=zarr.codecs.BloscCodec(cname="zstd", clevel=5, shuffle="shuffle")),
        "Zarr, gzip 4 with shuffle": _in_zarr(
            compressors=[others.Shuffle(elementsize=2), zarr.codecs.GzipCodec(level=4)]
        ),
        "Zarr, pcodec": _in_zarr(serializer=others.PCodec(), compressors=None),
        "HDF5, volcodec": _in_hdf5(**HDF5Filter()),
        "HDF5, Blosc-zstd 5": _in_hdf5(**hdf5plugin.Blosc("zstd", 5)),
        "HDF5, gzip 4 with shuffle": _in_hdf5(compression="gzip", shuffle=True),
    }
    groups: dict[str, list[dict[str, Result]]] = {}
    for title, group in by_main_kind(cases).items():
        groups[title] = []
        for case in group:
            usable = {name: codec for name, codec in codecs.items() if case.array.itemsize > 1 or "pcodec" not in name}
            whole = race(case.array, {"whole": ours()}, timed=False)
            groups[title].append(whole | race(case.array, usable | {"direct": in_chunks(_chunk_for(case.array))}))
    rows = []
    for name in codecs:
        sizes = [size_ratio(races, name, "whole") if name in races[0] else None for races in groups.values()]
        everything = [each for races in groups.values() for each in races if name in each]
        rows.append([name, *sizes, *times(*speed_ratios(everything, name, "direct"))])
    return {"containers": table(["", *(f"Size, {title}" for title in groups), "Write", "Read"], rows)}
