"""volcodec hdf5-plugin"""

import hashlib
import importlib
import os
import shlex
import shutil
import subprocess
import sys
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from volcodec.atomic import staged
from volcodec.errors import VolcodecError


def _c_string(text: str) -> str:
    return '"' + "".join(f"\\{byte:03o}" for byte in os.fsencode(text)) + '"'


def hdf5_plugin(
    folder: Annotated[Path | None, typer.Option(help="Where to put it. Default: the user's cache folder.")] = None,
) -> None:
    """Build the HDF5 filter plugin for programs that are not Python, and print its folder for HDF5_PLUGIN_PATH."""
    filter_id = importlib.import_module("volcodec.numcodecs_plugin.hdf5_filter").FILTER_ID

    source = resources.files("volcodec.numcodecs_plugin").joinpath("hdf5_plugin.c").read_bytes()
    if folder is None:  # the plugin names this Python, so each environment gets its own
        name = hashlib.sha256(source + os.fsencode(sys.executable)).hexdigest()[:12]
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "volcodec", f"hdf5-{name}")
    compiler = shlex.split(os.environ.get("CC") or "cc")
    if shutil.which(compiler[0]) is None:
        raise VolcodecError(f"the C compiler {compiler[0]!r} was not found; install gcc or clang, or set CC")
    folder.mkdir(parents=True, exist_ok=True)
    defines = [f"-DVOLCODEC_PYTHON={_c_string(sys.executable)}", f"-DVOLCODEC_FILTER_ID={filter_id}"]
    with staged(folder / "libh5volcodec.so", overwrite=True) as plugin:
        command = [
            *compiler,
            "-O2",
            "-shared",
            "-fPIC",
            "-pthread",
            *defines,
            "-x",
            "c",
            "-",
            "-o",
            str(plugin),
            "-ldl",
        ]
        built = subprocess.run(command, input=source, capture_output=True)
        if built.returncode:
            cause = built.stderr.decode(errors="replace").strip()[-300:]
            raise VolcodecError(f"{compiler[0]} could not build the plugin ({cause}); set CC to gcc or clang")
    print(folder.resolve())
