"""The decorators that all compiled code uses, and its disk cache."""

import contextlib
import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import config, njit
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they need no reference counts. Never add fastmath: streams would
# then depend on the CPU.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
_log = logging.getLogger("volcodec.compiling")
_FOLDERS_WITH_KERNELS = ("lanes", "entropy", "transform", "samples", "coders")


@functools.cache
def _source_digest() -> str:
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(b"checked" if config.BOUNDSCHECK else b"")
    for folder in _FOLDERS_WITH_KERNELS:
        for path in sorted((package / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


class _KernelCache(FunctionCache):
    """Numba's cache watches a kernel's own file only; this one also watches the steps that it inlines."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _source_digest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := super().load_overload(signature, context)) is None:
            _log.info("compiling %s", self._name)
        return found


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: on first use, without the GIL, cached on disk."""
    dispatcher = njit(**_OPTIONS)(function)
    with contextlib.suppress(RuntimeError):  # no folder is writable, so each process compiles anew
        dispatcher._cache = _KernelCache(function)
    return cast(Function, dispatcher)


def routine(function: Function) -> Function:
    """Compile a large or seldom-run part of a kernel, which stays a call so that it is compiled only once."""
    return cast(Function, njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def step(function: Function) -> Function:
    """Compile a part of a kernel. LLVM inlines it, so its lanes stay in registers."""
    return cast(Function, njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
