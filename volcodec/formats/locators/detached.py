"""A file of bare samples, through a header beside it."""

import contextlib
import importlib
import struct
from pathlib import Path

from volcodec.formats.locators.folders import headers_of
from volcodec.formats.locators.kinds import head_of
from volcodec.formats.locators.regions import Region

_BINARY_STARTS = tuple(struct.pack(form, size) for size in (348, 540) for form in ("<i", ">i"))  # Analyze and NIfTI
_KINDS = {".nhdr": "nrrd", ".mhd": "metaimage"}
_SIDECARS = (".xml", ".json", ".txt", ".prj", ".aux", ".ovr", ".enp", ".sta", ".stx", ".png", ".jpg", ".gz", ".zip")


def _described_by(header: Path, data: Path) -> list[Region]:
    if not (kind := _KINDS.get(header.suffix.lower())):
        if data.suffix.lower() in _SIDECARS:  # they share the stem, but hold no samples
            return []
        kind = "nifti" if head_of(header).startswith(_BINARY_STARTS) else "bands"
    return list(importlib.import_module(f"{__package__}.{kind}").described_by(header, data))


def locate(path: Path) -> list[Region]:
    for header in headers_of(path):
        with contextlib.suppress(Exception):  # the next header may be sound
            if regions := _described_by(header, path):
                return regions
    return []
