"""What every command shows: progress, results and errors."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any

import typer

from volcodec.errors import VolcodecError

Force = Annotated[bool, typer.Option("--force", help="Replace the output if it exists.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only errors and warnings.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Threads = Annotated[int | None, typer.Option(help="Default: all cores.")]


def printable(text: object) -> str:
    """Text that may come from a file, with control characters spelled out so that a terminal ignores them."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in str(text))


def note(text: object) -> None:
    print(printable(text), file=sys.stderr)


def report(facts: Mapping[str, Any], lines: list[str], as_json: bool, quiet: bool = False) -> None:
    if as_json:
        print(json.dumps(facts))
    elif not quiet:
        print("\n".join(map(printable, lines)))


@contextlib.contextmanager
def progress_bar(label: str, total: int, quiet: bool) -> Iterator[Callable[[int], object]]:
    """Gives a function that advances the bar. Only a terminal gets one."""
    if quiet or not sys.stderr.isatty():
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bars:
        task = bars.add_task(label, total=total)
        yield lambda done: bars.advance(task, done)


@contextlib.contextmanager
def reporting_errors() -> Iterator[None]:
    try:
        yield
    except (VolcodecError, OSError) as error:
        note(f"error: {error}")
        sys.exit(1)
