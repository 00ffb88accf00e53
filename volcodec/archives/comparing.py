"""An archive against the file or folder that it was made from."""

import tempfile
from collections.abc import Mapping
from pathlib import Path

from volcodec.archives.listing import sha256_of, walk
from volcodec.archives.manifest import COPY, FILE, Entry
from volcodec.archives.reading import Archive
from volcodec.formats import recoding


def _has_same_content(entry: Entry, digest: str | None, path: Path) -> bool:
    if sha256_of(path) == (entry.source_sha256 or digest):
        return True
    if not entry.recoded:
        return False
    with tempfile.TemporaryDirectory() as scratch:  # it may be a restored file, which was packed anew
        unpacked = Path(scratch, recoding.unpacked_name(path))
        return sha256_of(unpacked if recoding.unpack(path, unpacked) else path) == digest


def compare(archive: Archive, digests: Mapping[str, str | None], original: Path) -> tuple[list[str], list[str]]:
    """What differs in content, and what only in times or permissions. `digests` are the archive's `checksums`."""
    stored, faults, remarks = {entry.path: entry for entry in archive.files}, list[str](), list[str]()
    for found, path in walk(
        original, [archive.path], lambda name: remarks.append(f"{name} is special, and not stored")
    ):
        entry = stored.pop(found.path, None)
        if entry is None:
            faults.append(f"{found.path} is not in the archive")
        elif (FILE if entry.kind == COPY else entry.kind, entry.target) != (found.kind, found.target) or (
            found.kind == FILE and not _has_same_content(entry, digests[entry.path], path)
        ):
            faults.append(f"{found.path} differs")
        elif found.kind == FILE and (entry.mtime_ns, entry.mode) != (found.mtime_ns, found.mode):
            remarks.append(f"{found.path} has another time or other permissions")
    return sorted([*faults, *(f"{path} is only in the archive" for path in stored)]), sorted(remarks)
