"""An `encoding` for xarray's writers."""

import importlib
import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from volcodec.arrays import Shape, ceil_div
from volcodec.errors import OptionError
from volcodec.extras import need

from .chunks import ChunkCoder
from .zarr2 import VolCodec

CHUNK_SAMPLES = 1 << 21
MIN_SHARE_OF_BLOCK = 8  # a chunk that must divide a dask block may be this much shorter than wanted

# An `encoding` argument replaces a variable's own, and these entries decide the values that are stored.
_VALUE_KEYS = ("dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned", "units", "calendar")


def _chunk_shape(name: Hashable, variable: Any) -> Shape:
    """Halve the longest side until a chunk is small enough; then make it divide the dask blocks, if any."""
    chunk = [max(blocks) for blocks in variable.chunks] if variable.chunks else list(variable.shape)
    while math.prod(chunk) > CHUNK_SAMPLES:
        longest = int(np.argmax(chunk))
        chunk[longest] = ceil_div(chunk[longest], 2)
    for axis, blocks in enumerate(variable.chunks or ()):
        if len(blocks) > 1:
            common = math.gcd(*blocks[:-1])
            if common * MIN_SHARE_OF_BLOCK < chunk[axis]:
                raise OptionError(
                    f"the dask blocks of {name!r} are uneven along {variable.dims[axis]!r}; call .chunk() first"
                )
            divisors = [size for size in range(1, common + 1) if common % size == 0]
            chunk[axis] = min(divisors, key=lambda size: max(size, chunk[axis]) / min(size, chunk[axis]))
    return tuple(chunk)


def _stored_options(variable: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The codec sees values after xarray has packed them and put the fill value in."""
    described, options = variable.attrs | variable.encoding, dict(options)
    if variable.dtype.kind not in "iufc" or "flag_values" in described or "flag_masks" in described:
        return {name: options[name] for name in ("effort", "cluster", "tile", "threads") if name in options}
    stored = np.dtype(variable.encoding.get("dtype", variable.dtype))
    if options.get("max_error") and stored.kind in "iu" and variable.dtype.kind == "f":  # packing rounds too
        options["max_error"] = max(0.0, options["max_error"] / abs(float(described.get("scale_factor", 1))) - 0.5)
    elif options.get("max_error"):
        options["max_error"] /= abs(float(variable.encoding.get("scale_factor", 1)))
    fill = described.get("_FillValue", described.get("missing_value"))
    if ChunkCoder(options).checked.is_lossy and fill is not None and not np.isnan(fill).any():
        options.setdefault("nodata", np.ravel(fill)[0].astype(stored).item())
    return options


def xarray_encoding(
    dataset: Any, *, engine: str = "zarr", zarr_format: int | None = None, **options: Any
) -> dict[Hashable, Any]:
    """The `encoding` that stores a Dataset's numeric data variables with volcodec.

    engine: "zarr" for `to_zarr`, or "h5netcdf" for `to_netcdf(engine="h5netcdf")`.
    zarr_format: the one given to `to_zarr`. None: the installed zarr's default.
    options: those of `volcodec.compress`. `max_error` is in the variable's own units, even if it is packed.

    Coordinates, their bounds and strings are left to xarray. Times, booleans and flags stay exact.
    """
    if engine not in ("zarr", "h5netcdf") or zarr_format not in (None, 2, 3):
        raise OptionError(
            f"engine must be 'zarr' or 'h5netcdf' and zarr_format 2 or 3, not {engine!r} and {zarr_format!r}"
        )
    ChunkCoder(options)  # checks them even if no variable is numeric
    if not hasattr(dataset, "data_vars"):
        dataset = dataset.to_dataset(name="__xarray_dataarray_variable__" if dataset.name is None else dataset.name)
    bounds = {
        (each.attrs | each.encoding).get(key) for each in dataset.coords.values() for key in ("bounds", "climatology")
    }
    encoding = {}
    for name, variable in dataset.data_vars.items():
        if variable.dtype.kind not in "biufcmM" or not variable.ndim or not variable.size or name in bounds:
            continue
        entry = {key: variable.encoding[key] for key in _VALUE_KEYS if key in variable.encoding}
        chunk, stored = _chunk_shape(name, variable), _stored_options(variable, options)
        if engine == "h5netcdf":
            entry |= {"chunksizes": chunk, **importlib.import_module(".hdf5", __package__).HDF5Filter(**stored)}
        elif need("zarr", "zarr").__version__.startswith("2."):
            entry |= {"chunks": chunk, "compressor": VolCodec(**stored)}
        elif (zarr_format or need("zarr", "zarr").config.get("default_zarr_format")) == 2:
            entry |= {"chunks": chunk, "compressors": [VolCodec(**stored)]}
        else:
            codec = importlib.import_module(".zarr3", __package__).ZarrCodec(**stored)
            entry |= {"chunks": chunk, "serializer": codec, "compressors": None}
        encoding[name] = entry
    return encoding
