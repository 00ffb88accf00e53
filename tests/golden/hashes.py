"""The table of the SHA-256 of every golden file and built-in profile, in the form that `sha256sum -c` reads."""

import hashlib
from pathlib import Path

ROOT = Path(__file__).parents[2]
TABLE = Path(__file__).parent / "hashes.txt"


def found():
    paths = [*ROOT.glob("tests/golden/files/**/*"), *ROOT.glob("volcodec/profiles/builtin/*.vlut")]
    files = (path for path in paths if path.is_file())
    return sorted((path.relative_to(ROOT).as_posix(), hashlib.sha256(path.read_bytes()).hexdigest()) for path in files)


def listed():
    return sorted((name, digest) for digest, name in map(str.split, TABLE.read_text().splitlines()))


def append_new():
    """A file that is listed keeps its line, even if it has changed or is gone."""
    with TABLE.open("a") as table:
        known = dict(listed())
        table.writelines(f"{digest}  {name}\n" for name, digest in found() if name not in known)
