"""What all adapters share: options as a store keeps them, and coding one chunk."""

import base64
import binascii
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import volcodec
from volcodec.arrays import Array, Shape
from volcodec.options import parse_options
from volcodec.planning import as_source, check_array_suits
from volcodec.profiles.profile import BUILTIN_NAMES, Profile, as_profile, builtin
from volcodec.stream.container import MemoryRanges
from volcodec.wire import Bytes, require

INLINE_PROFILE = "vlut:"  # then base64


class ChunkCoder:
    """Checked options of `volcodec.compress`.

    `config` is plain JSON, and holds a user's profile itself rather than its path, so that any machine
    can append to the store. Chunks run on one thread each unless `threads` says otherwise, because
    Zarr and dask already run several at once.
    """

    def __init__(self, keywords: Mapping[str, Any]) -> None:
        keywords = dict(keywords)
        profile = keywords.pop("profile", None)
        if isinstance(keywords.get("nodata"), str):  # JSON has no NaN or infinity
            keywords["nodata"] = {"nan": math.nan, "inf": math.inf, "-inf": -math.inf}.get(
                keywords["nodata"], keywords["nodata"]
            )
        self.checked = parse_options(keywords)
        if self.checked.tiles is not None or self.checked.tile_offset:
            raise volcodec.OptionError("tiles and tile_offset do not apply to a chunked store; use volcodec.compress")
        self.options = {name: value for name, value in self.checked.given().items() if name in keywords}
        self.threads = keywords.get("threads", 1)
        self.config = {name: _as_json(value) for name, value in self.options.items()}
        self.profile = _decoded(profile) if str(profile).startswith(INLINE_PROFILE) else as_profile(profile)
        if self.profile is not None:
            named = [name for name in BUILTIN_NAMES if builtin(name).id == self.profile.id]
            if not named:
                self.profile = self.profile._tables_for(self.checked)
            self.config["profile"] = (
                named[0] if named else INLINE_PROFILE + base64.b64encode(self.profile.to_bytes()).decode()
            )

    def _options_for(self, shape: Shape) -> dict[str, Any]:
        """A variable keeps its codec when it is cut down to one slice, and then has no depth axis."""
        return {name: value for name, value in self.options.items() if name != "axis" or len(shape) >= 3}

    def check(self, shape: Shape, dtype: np.dtype[Any]) -> None:
        """Raise now what the first write would raise."""
        check_array_suits(shape, as_source(np.empty(0, dtype)).dtype, parse_options(self._options_for(shape)))

    def encode(self, chunk: Array, fill_value: Any = None) -> bytes:
        """Unless `nodata` is given, a lossy chunk keeps the array's fill value exactly."""
        options: dict[str, Any] = {"threads": self.threads} | self._options_for(chunk.shape)
        if self.checked.is_lossy and fill_value and chunk.dtype.kind in "iuf":
            options.setdefault("nodata", np.asarray(fill_value).item())
        return volcodec.compress(chunk, profile=self.profile, **options)

    def open(self, source: Any, shape: Shape, dtype: np.dtype[Any]) -> volcodec.Volume:
        """Refuses a stream that is not of this chunk's shape and type, before anything is allocated."""
        volume = volcodec.Volume(source, self.threads, None)
        matches = volume.shape == shape and volume.dtype.newbyteorder("=") == dtype.newbyteorder("=")
        require(matches, f"a chunk holds {volume.shape} {volume.dtype}, not {shape} {dtype}")
        return volume

    def decode(self, data: Bytes, shape: Shape, dtype: np.dtype[Any]) -> Array:
        return np.asarray(self.open(MemoryRanges(data), shape, dtype).read(), dtype)

    def describe(self, class_name: str) -> str:
        shown = self.config | ({"profile": self.profile.name} if self.profile else {})
        return f"{class_name}({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


def _as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        raise volcodec.OptionError("an array such as roi cannot be an option of a chunked store; use volcodec.compress")
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return list(value) if isinstance(value, tuple) else value


def _decoded(text: Any) -> Profile:
    try:
        return Profile.from_bytes(base64.b64decode(text.removeprefix(INLINE_PROFILE), validate=True))
    except binascii.Error:
        raise volcodec.CorruptStreamError("the profile in the store's metadata is damaged; restore that file") from None
