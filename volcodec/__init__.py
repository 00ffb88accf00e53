"""Compression of 3D scientific arrays: hyperspectral cubes, CT and angiography stacks."""

from volcodec.encoding import compress
from volcodec.errors import (
    CorruptStreamError,
    MissingExtraError,
    OptionError,
    SelectionError,
    UnsupportedError,
    VolcodecError,
)
from volcodec.profiles.profile import Profile
from volcodec.training import train
from volcodec.truncation import truncate
from volcodec.volume import Volume, decompress, open

__version__ = "0.1.0"

__all__ = [
    "CorruptStreamError",
    "MissingExtraError",
    "OptionError",
    "Profile",
    "SelectionError",
    "UnsupportedError",
    "VolcodecError",
    "Volume",
    "compress",
    "decompress",
    "open",
    "train",
    "truncate",
]
