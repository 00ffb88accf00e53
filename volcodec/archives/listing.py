"""The files, folders and links under a path. Links inside it are never followed."""

import hashlib
import os
import stat
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

from volcodec.archives.manifest import FILE, FOLDER, LINK, Entry


def stored_name(name: str) -> str:
    """A name's bytes as UTF-8, whatever the locale."""
    return os.fsencode(name).decode("utf-8", "surrogateescape")


def system_name(name: str) -> str:
    return os.fsdecode(name.encode("utf-8", "surrogateescape"))


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def walk(source: Path, skipped: Collection[Path], leave_out: Callable[[str], object]) -> Iterator[tuple[Entry, Path]]:
    """`skipped` are the archive and its scratch folder, which may lie in `source`."""
    own = {(status.st_dev, status.st_ino) for path in skipped if os.path.lexists(path) and (status := path.lstat())}
    is_folder = source.is_dir()
    pending = [(stored_name(path.name), path) for path in (source.iterdir() if is_folder else [source])]
    while pending:
        name, path = pending.pop()
        status = path.lstat() if is_folder else path.stat()
        if (status.st_dev, status.st_ino) in own:
            continue
        entry = Entry(name, FILE, 0, status.st_mtime_ns, status.st_mode & 0o777)
        if stat.S_ISREG(status.st_mode):
            entry.size = status.st_size
        elif stat.S_ISLNK(status.st_mode):
            entry.kind, entry.target = LINK, stored_name(os.readlink(path))
        elif stat.S_ISDIR(status.st_mode):
            entry.kind = FOLDER
            pending += [(f"{name}/{stored_name(each.name)}", each) for each in path.iterdir()]
        else:
            leave_out(name)
            continue
        yield entry, path
