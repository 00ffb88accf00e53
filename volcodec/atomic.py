"""Output that appears whole or not at all."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path


def _flush(folder: Path) -> None:
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("rb+") as file:
                os.fsync(file.fileno())


@contextlib.contextmanager
def staged(target: Path, overwrite: bool) -> Iterator[Path]:
    """A path, with the name of `target`, to write a file or a folder to.

    On success it becomes `target`, and anything written beside it (such as a header file) moves
    beside `target`. On any exception nothing changes.
    """
    target = Path(os.path.abspath(target))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the folder {target.parent} does not exist; create it first")

    def refuse_if_taken(path: Path) -> None:
        if os.path.lexists(path) and not overwrite:
            raise FileExistsError(f"{path} exists; choose another name, or pass --force to replace it")

    refuse_if_taken(target)
    with tempfile.TemporaryDirectory(prefix=".volcodec-", dir=target.parent) as scratch:
        new, old = Path(scratch, "new"), Path(scratch, "old")
        new.mkdir()
        old.mkdir()
        yield new / target.name
        _flush(new)
        written = sorted(new.iterdir(), key=lambda path: path.name == target.name)
        for path in written:
            refuse_if_taken(destination := target.with_name(path.name))
            if destination.is_dir() and not path.is_dir():
                raise IsADirectoryError(f"{destination} is a folder; name the file to write in it")
        for path in written:
            destination = target.with_name(path.name)
            if os.path.lexists(destination) and (path.is_dir() or destination.is_dir()):
                shutil.move(destination, old)  # only a file can replace a file in one step
            path.replace(destination)
