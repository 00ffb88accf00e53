"""Output that appears whole or not at all, and replaces nothing but what it writes."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path

from volcodec.errors import OptionError

Superseded = Callable[[Path, Path], Iterable[Path]]  # from a new output and an old one, the old one's obsolete files
_SCRATCH_PREFIX = ".volcodec-"


def is_scratch(name: str) -> bool:
    """Whether this is the name of a folder in which an output is being written."""
    return name.startswith(_SCRATCH_PREFIX)


def _flush(folder: Path) -> None:
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("rb+") as file:
                os.fsync(file.fileno())


def _identities(paths: Iterable[Path]) -> dict[tuple[int, int], Path]:
    """One file can have many names, through links or a file system that ignores case."""
    return {(status.st_dev, status.st_ino): path for path in paths if path.exists() and (status := path.stat())}


def _refuse_to_replace(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    taken = _identities(outputs)
    for identity, path in _identities(inputs).items() if taken else ():
        if identity in taken and not path.is_dir():
            raise OptionError(f"writing {taken[identity]} would replace the input {path}; choose another name")


def _moves(new: Path, destination: Path, follows_link: bool = True) -> Iterator[tuple[Path, Path]]:
    """A folder that exists is filled file by file, so whatever else it holds stays."""
    if not os.path.lexists(destination) or not (new.is_dir() or destination.is_dir()):
        yield new, destination
    elif not new.is_dir():
        raise IsADirectoryError(f"{destination} is a folder; name the file to write in it")
    elif not destination.is_dir() or (destination.is_symlink() and not follows_link):
        raise NotADirectoryError(f"{destination} is in the place of a folder to write; move it, or choose another name")
    else:
        for each in sorted(new.iterdir()):
            yield from _moves(each, destination / each.name, follows_link=False)


def _move_all(moves: list[tuple[Path, Path]], obsolete: list[Path], attic: Path) -> None:
    """Old files wait in `attic`, so that a failure half way can be undone."""
    if len(moves) == 1 and not obsolete:
        moves[0][0].replace(moves[0][1])
        return
    old = [*obsolete, *(destination for _, destination in moves if os.path.lexists(destination))]
    begun: list[tuple[Path, Path]] = []
    try:
        for origin, destination in [*((path, attic / str(number)) for number, path in enumerate(old)), *moves]:
            begun.append((origin, destination))
            origin.replace(destination)
    except BaseException:
        for origin, destination in reversed(begun):
            if not os.path.lexists(origin):
                destination.replace(origin)
        raise


@contextlib.contextmanager
def staged(
    target: Path, overwrite: bool, inputs: Collection[Path] = (), superseded: Superseded | None = None
) -> Iterator[Path]:
    """A path, with the name of `target`, to write a file or a folder to.

    On success it becomes `target`, and anything written beside it (such as a header file) moves
    beside `target`. On any exception nothing changes. No file of `inputs`, which may grow until
    the block ends, is ever replaced.
    """
    target = Path(os.path.abspath(target))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the folder {target.parent} does not exist; create it first")

    def refuse_if_taken(path: Path) -> None:
        if os.path.lexists(path) and not overwrite:
            raise FileExistsError(f"{path} exists; choose another name, or pass --force to replace it")

    _refuse_to_replace(inputs, [target])
    refuse_if_taken(target)
    # A folder that exists may be on another disk than its parent, and files only move within one.
    with tempfile.TemporaryDirectory(
        prefix=_SCRATCH_PREFIX, dir=target if target.is_dir() else target.parent
    ) as scratch:
        new, attic = Path(scratch, "new"), Path(scratch, "old")
        new.mkdir()
        attic.mkdir()
        yield new / target.name
        _flush(new)
        written = sorted(new.iterdir(), key=lambda path: path.name == target.name)
        moves = [move for path in written for move in _moves(path, target.with_name(path.name))]
        obsolete = list(superseded(new / target.name, target)) if superseded and target.is_dir() else []
        _refuse_to_replace(inputs, [*obsolete, *(destination for _, destination in moves)])
        for path in written:
            refuse_if_taken(target.with_name(path.name))
        _move_all(moves, obsolete, attic)
