"""Moves a restored tree into its folder. Unlike `atomic.staged`, it expects links, and follows none."""

import contextlib
import os
import stat
import tempfile
from collections.abc import Iterator
from pathlib import Path

from volcodec.archives.listing import system_name
from volcodec.archives.manifest import FOLDER, LINK, Entry
from volcodec.common.atomic import _SCRATCH_PREFIX, _move_all
from volcodec.errors import OptionError, UnsupportedError


def place_of(root: Path, entry: Entry) -> Path:
    if os.name == "nt" and any({"\\", ":"} & set(part) or not part.strip(". ") for part in entry.path.split("/")):
        raise UnsupportedError(f"Windows cannot hold the name {entry.path!r}; restore it on another system")
    return root / system_name(entry.path)


def stamp(path: Path, entry: Entry) -> None:
    if entry.kind != LINK:
        os.utime(path, ns=(entry.mtime_ns, entry.mtime_ns))
        path.chmod(entry.mode)
    elif os.utime in os.supports_follow_symlinks:
        os.utime(path, ns=(entry.mtime_ns, entry.mtime_ns), follow_symlinks=False)


def _is_folder(path: Path) -> bool:
    return stat.S_ISDIR(path.lstat().st_mode)


def _moves(new: Path, old: Path, archive: os.stat_result, merged: set[Path]) -> Iterator[tuple[Path, Path]]:
    for origin in sorted(new.iterdir()):
        destination = old / origin.name
        if not os.path.lexists(destination):
            yield origin, destination
        elif _is_folder(origin) != _is_folder(destination):
            raise FileExistsError(
                f"{destination} is in the way, being of another kind; move it, or choose another folder"
            )
        elif _is_folder(origin):
            merged.add(destination)
            yield from _moves(origin, destination, archive, merged)
        elif os.path.samestat(destination.lstat(), archive):
            raise OptionError(f"writing {destination} would replace the archive; choose another folder")
        else:
            if not origin.is_symlink() and os.access(origin, os.R_OK):
                with origin.open("rb") as file:  # on the disk before the old file goes
                    os.fsync(file.fileno())
            yield origin, destination


@contextlib.contextmanager
def staged_tree(target: Path, entries: list[Entry], overwrite: bool, archive: Path) -> Iterator[Path]:
    """A folder with the folders of `entries`, to write their files to. Links come last, so none is written through."""
    target = Path(os.path.abspath(target))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the folder {target.parent} does not exist; create it first")
    if (exists := os.path.lexists(target)) and not target.is_dir():
        raise NotADirectoryError(f"{target} is not a folder; name the folder to restore into")
    if exists and not overwrite and any(target.iterdir()):
        raise FileExistsError(f"{target} exists; choose another name, or pass --force to restore into it")
    folders = sorted((entry for entry in entries if entry.kind == FOLDER), key=lambda entry: entry.path)
    merged: set[Path] = set()
    with tempfile.TemporaryDirectory(prefix=_SCRATCH_PREFIX, dir=target if exists else target.parent) as scratch:
        new, attic = Path(scratch, "new"), Path(scratch, "old")
        for folder in (new, attic, *(place_of(new, entry) for entry in folders)):
            folder.mkdir()
        yield new
        for entry in entries:
            if entry.target is not None:
                os.symlink(system_name(entry.target), place_of(new, entry))
                stamp(place_of(new, entry), entry)
        _move_all(list(_moves(new, target, archive.stat(), merged)) if exists else [(new, target)], [], attic)
    for entry in reversed(folders):
        if (folder := place_of(target, entry)) not in merged:
            stamp(folder, entry)
