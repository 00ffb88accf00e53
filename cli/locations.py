"""A stream that the command line names by a path or by a URL."""

import re
from pathlib import Path
from typing import Annotated
from urllib.parse import unquote

from typer import Argument

from volcodec.errors import UnsupportedError
from volcodec.stream.locations import local_path, shown_url


class Location:
    """`source` is what `volcodec.open` takes, and `file` is None for a URL."""

    def __init__(self, text: str) -> None:
        self.file = None if (path := local_path(text)) is None else Path(path)
        self.source = self.file or text
        if not self.file and self.path.suffix.lower() in (".volz", ".vlut"):
            raise UnsupportedError(f"only a .vol file can be read from a URL; download {self} first")

    @property
    def path(self) -> Path:
        """What outputs are named after. For a URL, its last name in the current folder."""
        return self.file or Path(re.split(r"[/\\:]", unquote(str(self).partition("::")[0]))[-1].strip(".") or "stream")

    @property
    def files(self) -> list[Path]:
        """Those that no output may replace."""
        return [self.file] if self.file else []

    def __str__(self) -> str:
        return str(self.file or shown_url(str(self.source)))


Stream = Annotated[Location, Argument(parser=Location, metavar="INPUT", help="A path, or a URL.", show_default=False)]
