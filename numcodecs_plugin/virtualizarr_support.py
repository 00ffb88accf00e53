"""VirtualiZarr's parser for HDF5 and netCDF-4 files that use the filter."""

import dataclasses
import importlib
from collections.abc import Collection, Iterable
from typing import Any

from volcodec.common.extras import need
from volcodec.errors import OptionError

from .hdf5_chunks import WithoutFilter, codec_of, uses_filter


def _stock_parser() -> Any:
    """VirtualiZarr has no way to add a filter, so its parser is used in parts."""
    return need("virtualizarr.parsers.hdf.hdf", "references")


def _array(url: str, dataset: Any, group_name: str) -> Any:
    plain = _stock_parser()._construct_manifest_array(url, WithoutFilter(dataset), group_name)
    codec = importlib.import_module(".zarr3_bytes", __package__).ZarrBytesCodec(codec_of(dataset).byte_order)
    serializer, *later = plain.metadata.codecs
    return type(plain)(dataclasses.replace(plain.metadata, codecs=(serializer, codec, *later)), plain.manifest)


def _group(url: str, reader: Any, group: Any, dropped: Collection[str]) -> Any:
    members = {name: group[name] for name in group if name not in dropped}
    ours = {name: _array(url, each, group.name) for name, each in members.items() if uses_filter(each)}
    h5py = need("h5py", "references")
    groups = {name: _group(url, reader, each, ()) for name, each in members.items() if isinstance(each, h5py.Group)}
    rest = _stock_parser()._construct_manifest_group(
        url, reader, group=group.name, drop_variables=[*dropped, *ours, *groups]
    )
    arrays = rest.arrays | ours
    return type(rest)({name: arrays[name] for name in members if name in arrays}, groups, rest.metadata.attributes)


class HDFParser:
    """Takes the place of `virtualizarr.parsers.HDFParser`, and also knows volcodec's datasets."""

    def __init__(
        self, group: str | None = None, drop_variables: Iterable[str] | None = None, reader_factory: Any = None
    ) -> None:
        self.group, self.drop_variables = group, tuple(drop_variables or ())
        self.reader_factory = reader_factory or _stock_parser().HDFParser().reader_factory

    def __call__(self, url: str, registry: Any) -> Any:
        """The file's `ManifestStore`."""
        h5py, reader = need("h5py", "references"), self.reader_factory(*registry.resolve(url))
        with h5py.File(reader, "r") as file:
            if not isinstance(group := file.get(self.group or "/"), h5py.Group):
                raise OptionError(f"{url} has no group {self.group!r}; check its name")
            manifests = _group(url, reader, group, self.drop_variables)
        return need("virtualizarr.manifests", "references").ManifestStore(manifests, registry=registry)
