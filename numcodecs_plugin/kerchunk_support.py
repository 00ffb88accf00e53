"""kerchunk's references to HDF5 and netCDF-4 files that use the filter."""

import contextlib
import os
from typing import Any

from volcodec.common.extras import need
from volcodec.stream.locations import local_path

from .hdf5_chunks import WithoutFilter, codec_of, uses_filter


def kerchunk_references(source: Any, url: str | None = None, **options: Any) -> Any:
    """What `kerchunk.hdf.SingleHdf5ToZarr(source, url, **options).translate()` gives, with volcodec's datasets too.

    source: a path or a URL; or an open file, and then `url` tells where readers find it.
    """
    need("h5py", "references")

    class Translator(need("kerchunk.hdf", "references").SingleHdf5ToZarr):  # type: ignore[misc]
        def _decode_filters(self, dataset: Any) -> Any:
            if not uses_filter(dataset):
                return super()._decode_filters(dataset)
            # kerchunk cuts Fletcher-32 off each chunk by itself.
            return [codec_of(dataset), *super()._decode_filters(WithoutFilter(dataset, "fletcher32"))]

    with contextlib.ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            path = local_path(source)
            source = os.fspath(source) if path is None else os.path.abspath(path)  # readers may run in other folders
            if url is not None:  # kerchunk heeds it only beside an open file
                fsspec = need("fsspec", "references")
                source = stack.enter_context(fsspec.open(source, **(options.get("storage_options") or {})))
        return stack.enter_context(contextlib.closing(Translator(source, url, **options))).translate()
