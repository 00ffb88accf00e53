"""The HDF5 filter's logic, free of any HDF5 library. h5py's callbacks and the C plugin both call it.

A filter sees only bytes and its `cd_values`, so those hold the options, and the chunk's shape and
type. More than 16 words break h5py 3.15. docs/format.md gives the layout.
"""

import functools
import math
import struct
from typing import Any, NamedTuple

import numpy as np

from volcodec.arrays import Shape
from volcodec.errors import OptionError, UnsupportedError
from volcodec.profiles.profile import ID_BYTES, Profile, builtins
from volcodec.stream.header import DTYPE_PATTERN
from volcodec.wire import Bytes, Reader, Writer, require

from .chunks import ChunkCoder

FILTER_ID = 53879  # from HDF5's private range
FILTER_NAME = b"volcodec"
MAX_WORDS = 16
LAYOUT_VERSION = 1

# Options and their string values are stored by position here, so only ever append to these.
_NAMES: tuple[str, ...] = (
    "profile",
    "coder",
    "axis",
    "cluster",
    "tile",
    "effort",
    "max_error",
    "nodata",
    "levels",
    "model",
)
_NAMES += (
    "rate",
    "psnr",
    "progressive",
    "wavelet",
    "depth",
    "quantizer",
    "max_bitplanes",
    "scan",
    "variation",
    "block",
)
_WORDS: tuple[str, ...] = ("auto", "direct", "pclut", "joint", "prior", "stationary")
_WORDS += ("5/3", "9/7", "none", "haar", "wavelet", "klt", "usdq", "2sdq")
_WORDS += ("simple", "values", "labels", "bits", "self", "context-free", "serial", "adaptive", "local-average")
_WORDS += ("three-pass", "two-pass", "single-pass", "hybrid", "optimal", "reset", "causal", "reset+causal", "modified")
_INTEGER, _FLOAT, _WORD, _PAIR, _TRUE, _PROFILE = range(6)
_KINDS = 8

# Tables do not fit in `cd_values`, only a profile's id. A process that lacks the profile writes with
# the built-in ones; reading never needs it.
_profiles_by_id: dict[str, Profile] = {}


class Dataset(NamedTuple):
    """What HDF5 tells of a new dataset, in the order in which the C plugin sends it."""

    type_class: int
    size: int
    is_signed: int
    is_big_endian: int
    exponent_bias: int  # of a float, or of a compound's members if they are two equal floats; else 0
    earlier_filters: int
    has_fill_value: int
    fill_value: bytes
    chunk: Shape


def pack_options(coder: ChunkCoder) -> bytes:
    fields = Writer()
    for name, value in sorted(coder.options.items()):
        if name == "threads":  # a matter of the machine, not of the file
            continue
        kind = {int: _INTEGER, float: _FLOAT, str: _WORD, tuple: _PAIR, bool: _TRUE}[type(value)]
        fields.uint(_NAMES.index(name) * _KINDS + kind)
        if kind == _INTEGER:
            fields.sint(value)
        elif kind == _FLOAT:
            fields.raw(struct.pack("<d", value))
        elif kind != _TRUE:
            fields.uint(*([_WORDS.index(value)] if kind == _WORD else value))
    if coder.profile is not None:
        _profiles_by_id[coder.profile.id] = coder.profile
        fields.uint(_PROFILE)
        fields.raw(bytes.fromhex(coder.profile.id))
    return bytes(fields.data)


def _unpack_options(data: Bytes) -> dict[str, Any]:
    fields, options = Reader(data), {}
    readers: dict[int, Any] = {
        _INTEGER: fields.sint,
        _FLOAT: lambda: struct.unpack("<d", fields.raw(8))[0],
        _WORD: lambda: _WORDS[fields.uint(len(_WORDS) - 1)],
        _PAIR: lambda: (fields.uint(), fields.uint()),
        _TRUE: lambda: True,
        _PROFILE: lambda: ({each.id: each for each in builtins()} | _profiles_by_id).get(fields.raw(ID_BYTES).hex()),
    }
    while fields.remaining:
        name, kind = divmod(fields.uint(), _KINDS)
        if name >= len(_NAMES) or kind not in readers:
            raise UnsupportedError("the dataset has an option that this volcodec lacks; upgrade it to write there")
        options[_NAMES[name]] = readers[kind]()
    return options


def pack_words(options: Bytes, chunk_fields: Bytes = b"") -> tuple[int, ...]:
    fields = Writer()
    fields.uint(LAYOUT_VERSION)
    fields.blob(options)
    fields.blob(chunk_fields)
    if len(fields.data) > 4 * MAX_WORDS:
        raise OptionError("these options and this chunk shape overflow HDF5's filter values; give fewer options")
    return tuple(np.frombuffer(fields.data + bytes(-len(fields.data) % 4), "<u4").tolist())


def _unpack_words(words: tuple[int, ...]) -> tuple[Bytes, Bytes]:
    if not any(words):  # as from `h5repack -f UD=53879,0,1,0`
        return b"", b""
    fields = Reader(np.array(words, "<u4").tobytes())
    if fields.uint() != LAYOUT_VERSION:
        raise UnsupportedError("the filter's values are not this volcodec's; take them from HDF5Filter, or upgrade")
    return fields.blob(), fields.blob()


def _dtype_of(dataset: Dataset, is_lossy: bool) -> np.dtype[Any]:
    integer, floating, compound, enumeration, complex_number = 0, 1, 6, 8, 11
    part = dataset.size if dataset.type_class == floating else dataset.size // 2
    is_ieee = dataset.exponent_bias == {2: 15, 4: 127, 8: 1023}.get(part)
    if dataset.type_class == integer or (dataset.type_class == enumeration and not is_lossy):
        kind = "i" if dataset.is_signed else "u"
    else:
        kinds = {floating: "f", compound: "c", complex_number: "c"} if is_ieee else {}
        kind = kinds.get(dataset.type_class, "V")
    name = f"{'|' if dataset.size == 1 else '<>'[dataset.is_big_endian]}{kind}{dataset.size}"
    if not DTYPE_PATTERN.fullmatch(name):
        raise UnsupportedError(
            "volcodec takes integers, IEEE floats and complex numbers, and enums if lossless; use gzip for this dataset"
        )
    return np.dtype(name)


def describe_dataset(words: tuple[int, ...], dataset: Dataset) -> tuple[int, ...]:
    """The `cd_values` for a new dataset. HDF5 may pass the result back in, when the dataset is copied."""
    if dataset.earlier_filters:
        raise OptionError("volcodec must be a dataset's first filter; turn off shuffle, scale-offset and the like")
    options = _unpack_words(words)[0]
    coder = ChunkCoder(_unpack_options(options))
    dtype = _dtype_of(dataset, coder.checked.is_lossy)
    coder.check(dataset.chunk, dtype)
    fields = Writer()
    fields.text(dtype.str)
    fields.uint(len(dataset.chunk), *dataset.chunk)
    if dataset.has_fill_value and coder.checked.is_lossy and coder.checked.nodata is None and dtype.kind != "c":
        fields.raw(dataset.fill_value[: dtype.itemsize])
    return pack_words(options, fields.data)


@functools.lru_cache(maxsize=64)
def _chunk_of(words: tuple[int, ...]) -> tuple[Shape, np.dtype[Any], Any]:
    fields = Reader(_unpack_words(words)[1])
    name = fields.text()
    require(DTYPE_PATTERN.fullmatch(name) and name[1] not in "mM", "the filter's values name no dtype")
    shape, dtype = tuple(fields.uint(2**32) for _ in range(fields.uint(32))), np.dtype(name)
    return shape, dtype, np.frombuffer(fields.raw(dtype.itemsize), dtype)[0] if fields.remaining else None


def encode_chunk(words: tuple[int, ...], data: Bytes) -> Bytes:
    shape, dtype, fill_value = _chunk_of(words)
    require(len(data) == math.prod(shape) * dtype.itemsize, "a chunk's size differs from the filter's values")
    coder = ChunkCoder({"threads": None} | _unpack_options(_unpack_words(words)[0]))
    return coder.encode(np.frombuffer(data, dtype).reshape(shape), fill_value)


def decode_chunk(words: tuple[int, ...], data: Bytes) -> Bytes:
    shape, dtype, _ = _chunk_of(words)
    return (
        np.ascontiguousarray(ChunkCoder({"threads": None}).decode(data, shape, dtype)).reshape(-1).view(np.uint8).data
    )
