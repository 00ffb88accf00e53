"""Fits the user's lossy options to what a file's numbers mean, and says how."""

import enum
from typing import Any

from volcodec.formats.scans import Scan

from .console import note


class ErrorUnits(enum.StrEnum):
    BOTH = "both"
    SHOWN = "shown"
    STORED = "stored"


def may_lose(keywords: dict[str, Any]) -> bool:
    return any(keywords.get(name) for name in ("max_error", "rate", "psnr", "progressive", "background", "tiles"))


def stored_options(keywords: dict[str, Any], scan: Scan, units: ErrorUnits = ErrorUnits.BOTH) -> dict[str, Any]:
    """Unless the user says which `units` are meant, a bound holds in stored values and in those that readers show."""
    meaning, asked = scan.values, keywords.get("max_error")
    options = meaning.stored_options(keywords)
    if may_lose(keywords) and not may_lose(options) and "max_error" not in options:
        why = f"are {meaning.exact_as}" if meaning.exact_as else "have too many marks for missing data"
        note(f"the values {why}, which loss would spoil, so they are stored exactly")
        return options
    if not asked:
        return options
    if scan.shown_as:
        note(f"--max-error counts stored values; it can grow when a reader converts them to {scan.shown_as}")
    shown, scale = options["max_error"], abs(meaning.scale)
    bound = {ErrorUnits.BOTH: min(asked, shown), ErrorUnits.SHOWN: shown, ErrorUnits.STORED: asked}[units]
    if scale != 1 or bound != asked:
        steps = bound // 1 if meaning.dtype.kind in "iu" else bound
        cure = "; pass --error-units shown or stored to say which you mean" if units == ErrorUnits.BOTH else ""
        note(
            f"readers scale these values by {meaning.scale:g}: the error is at most {steps:g} in stored values, "
            f"and {steps * scale:g} as readers show them{cure}"
        )
    return options | {"max_error": bound}
