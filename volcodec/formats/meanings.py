"""Carries the meaning of a source's numbers through a stream, and shows samples with the sign that is meant."""

import dataclasses
from typing import Any

import numpy as np

from volcodec.common.arrays import Array, Source
from volcodec.errors import OptionError
from volcodec.meaning import Meaning
from volcodec.options import check_option
from volcodec.stream.header import Header

# For a stream that records no meaning, and has only its source's metadata.
_CF_NAMES = {
    "scl_slope": "scale_factor",
    "scl_inter": "add_offset",
    "RescaleSlope": "scale_factor",
    "RescaleIntercept": "add_offset",
    "data ignore value": "missing_value",
}


def meaning_attrs(meaning: Meaning) -> dict[str, Any]:
    """Nothing, if the numbers are just what they seem."""
    bare = vars(Meaning(meaning.dtype))
    facts = {name: value for name, value in vars(meaning).items() if name != "dtype" and value != bare[name]}
    return {"meaning": facts} if facts else {}


def _recorded(dtype: np.dtype[Any], facts: Any) -> Meaning:
    meaning = Meaning(
        dtype,
        check_option("signed", facts.get("signed")) if dtype.kind in "iu" else None,
        float(facts.get("scale", 1)) or 1,
        float(facts.get("offset", 0)),
        valid_range=check_option("valid_range", facts.get("valid_range")),
        exact_as=facts.get("exact_as") and str(facts["exact_as"]),
    )
    return meaning.with_missing(facts.get("missing", ()))


def meaning_of(header: Header) -> Meaning:
    """What the source said, and what the stream's own options add. Anyone may have written the attrs."""
    attrs, safeguards = header.attrs if "kept" in header.attrs else {}, header.safeguards
    try:
        if "meaning" in attrs:
            meaning = _recorded(header.dtype, attrs["meaning"])
        else:
            facts = {_CF_NAMES.get(name, name): value for name, value in attrs.get("metadata", {}).items()}
            meaning = Meaning.from_cf(header.dtype, facts) if facts else Meaning(header.dtype)
    except (AttributeError, TypeError, ValueError, OverflowError, OptionError):
        meaning = Meaning(header.dtype)
    if safeguards.signed is not None and header.dtype.kind in "iu":
        meaning = dataclasses.replace(meaning, signed=safeguards.signed)
    meaning = dataclasses.replace(meaning, valid_range=safeguards.valid_range or meaning.valid_range)
    return meaning.with_missing(safeguards.nodata)


class Reinterpreted:
    """The bits of `source`, as another type of the same size."""

    def __init__(self, source: Source, dtype: np.dtype[Any]) -> None:
        self.source, self.shape, self.dtype = source, source.shape, dtype

    def __getitem__(self, box: Any) -> Array:
        return np.asarray(self.source[box], self.source.dtype).view(self.dtype)
