"""Brings the HDF5 filter to other processes. Unlike Zarr, HDF5 cannot find a Python codec by its name."""

import importlib
import sys
from typing import Any

from volcodec.common.extras import need


def register_hdf5_filter(client: Any = None) -> None:
    """Register the HDF5 filter in this process, and on the present and future workers of a dask `client`.

    Without an argument, it also serves as the initializer of a pool of processes.
    """
    importlib.import_module(".hdf5", __package__)
    if client is None:
        return

    class FilterPlugin(need("distributed", "dask").WorkerPlugin):  # type: ignore[misc]
        name, idempotent = "volcodec-hdf5", True

        def setup(self, worker: Any) -> None:
            register_hdf5_filter()

    client.register_plugin(FilterPlugin())


def current_client() -> Any:
    """The dask client that would run a computation now, or None. An asynchronous one cannot be waited for here."""
    if "distributed" not in sys.modules:
        return None
    try:
        client = sys.modules["distributed"].get_client()
    except ValueError:
        return None
    return None if client.asynchronous else client
