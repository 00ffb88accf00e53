"""The fields of a text header. Leniently: only those that place the samples matter here."""

import codecs
import re
from pathlib import Path

from volcodec.formats.locators.folders import MAX_HEADER_BYTES


def start_of(header: Path) -> bytes:
    with header.open("rb") as file:
        return file.read(MAX_HEADER_BYTES)


def fields_of(data: bytes, separator: str) -> dict[str, str]:
    """Keys and values are in lower case, and keys lose their spaces. What stands in braces is dropped."""
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = re.sub(r"\{[^{}]*\}", "", data.decode("utf-16" if is_wide else "utf-8-sig", "replace").lower())
    pairs = (re.split(separator, line.strip(), maxsplit=1) for line in text.splitlines())
    return {"".join(pair[0].split()): pair[1].strip(" \t\0\x1a") for pair in pairs if len(pair) == 2}
