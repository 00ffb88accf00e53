"""MATLAB's .mat files, with the array's axes as MATLAB shows them. A version 7.3 file is restored as version 5."""

import io
from pathlib import Path
from typing import Any

from volcodec.extras import need
from volcodec.formats.choosing import choose_variable
from volcodec.formats.excerpts import Excerpt
from volcodec.formats.scans import Request, Scan, Workspace, keep, kept
from volcodec.formats.skeletons import leave_out_variables, small_ones

scipy_io = need("scipy.io", "formats")

_UNDATED_TITLE = b"MATLAB 5.0 MAT-file".ljust(116)  # SciPy puts the time there, so equal files would differ


def _variables_of_hdf5(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The numeric variables, and the names of the others."""
    with need("h5py", "hdf5").File(path) as file:
        is_numeric = {
            name: hasattr(each, "dtype") and each.dtype.kind in "iuf" for name, each in file.items() if name[0] != "#"
        }
        return {name: file[name][...].T for name in is_numeric if is_numeric[name]}, [
            name for name in is_numeric if not is_numeric[name]
        ]


def read(path: Path, request: Request, workspace: Workspace) -> Scan:
    if scipy_io.matlab.matfile_version(path)[0] == 2:
        variables, lost = _variables_of_hdf5(path)
    else:
        variables, lost = {name: each for name, each in scipy_io.loadmat(path).items() if not name.startswith("__")}, []
    shapes = {
        name: each.shape for name, each in variables.items() if each.dtype.kind in "biufc" and hasattr(each, "flags")
    }
    array = variables.pop(chosen := choose_variable(shapes, request.variable, path))
    small = small_ones({name: getattr(each, "nbytes", 0) for name, each in variables.items()})
    leave_out_variables([*(name for name in variables if name not in small), *lost], shapes, workspace)
    scipy_io.savemat(others := io.BytesIO(), {name: variables[name] for name in sorted(small)})
    skeleton = _UNDATED_TITLE + others.getvalue()[len(_UNDATED_TITLE) :]
    return Scan(array, None, None, {"variable": chosen, "kept": keep([skeleton])}, other_variables=small)


def restore(excerpt: Excerpt, path: Path, workspace: Workspace) -> None:
    path.write_bytes(kept(excerpt.attrs)[0])
    with path.open("r+b") as file:
        file.seek(0, io.SEEK_END)
        scipy_io.savemat(file, {excerpt.attrs["variable"]: excerpt.spooled(workspace)[...]})
