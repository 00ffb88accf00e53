"""The kernels' disk cache. A damaged, stale or unwritable one costs time, never a result.

This uses private parts of Numba, which is why pyproject.toml bounds its version.
"""

import contextlib
import functools
import hashlib
import logging
import pickle
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_log = logging.getLogger("volcodec.compiling")
_FOLDERS_WITH_STEPS = ("lanes", "entropy", "transform", "samples", "coders")
_SEAL_BYTES = hashlib.sha256().digest_size
MAX_WAIT_SECONDS = 120  # for another process's compiler, which may have been suspended
POLL_SECONDS = 0.05


@functools.cache
def _shared_digest() -> bytes:
    """Of all that machine code depends on, apart from its own file and its target."""
    digest = hashlib.sha256(repr((numba.__version__, llvmlite.__version__, sys.version)).encode())
    for folder in _FOLDERS_WITH_STEPS:
        for path in sorted((Path(__file__).parents[1] / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.digest()


class KernelCache(NullCache):
    """One file for each signature and CPU, which starts with a seal over its name, its content and our source.

    Numba's own cache trusts an index, watches only the kernel's file and not the steps that it inlines, and raises
    what the disk raises.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @functools.cached_property
    def _storage(self) -> Any:
        """None if no folder is writable. Then each process compiles anew."""
        try:
            return CompileResultCacheImpl(self._function)
        except RuntimeError:
            return None

    def _path(self, signature: Any, codegen: Any) -> Path:
        config: Any = numba.config
        target = repr((signature, codegen.magic_tuple(), config.BOUNDSCHECK, sys.version_info[:2]))
        name = f"{self._function.__module__.rpartition('.')[2]}.{self._function.__name__}"
        key = hashlib.sha256(target.encode()).hexdigest()[:16]
        return Path(self._storage.locator.get_cache_path(), f"{name}-{key}.nbc")

    def _seal(self, path: Path, content: bytes) -> bytes:
        source = Path(self._function.__code__.co_filename).read_bytes()
        return hashlib.sha256(_shared_digest() + source + path.name.encode() + content).digest()

    def _read(self, path: Path) -> bytes | None:
        with contextlib.suppress(OSError):
            stored = path.read_bytes()
            if stored[:_SEAL_BYTES] == self._seal(path, stored[_SEAL_BYTES:]):
                return stored[_SEAL_BYTES:]
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._storage and (content := self._read(self._path(signature, context.codegen()))):
            # Numba would refresh the context here, which imports all that a compiler needs and takes 0.3 s.
            rtsys.initialize(context)
            return self._storage.rebuild(context, pickle.loads(content))
        _log.info("compiling %s", self._function.__qualname__)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not self._storage or not self._storage.check_cachable(compiled):
            return
        path, content = self._path(signature, compiled.codegen), dumps(self._storage.reduce(compiled))
        partial = path.with_suffix(f".{uuid.uuid4().hex[:16]}")
        try:
            partial.write_bytes(self._seal(path, content) + content)
            partial.replace(path)
        except OSError as error:
            _log.debug("cannot cache %s: %s", path, error)
            with contextlib.suppress(OSError):
                partial.unlink()

    @contextlib.contextmanager
    def turn_to_compile(self, signature: Any, codegen: Any) -> Iterator[None]:
        """Waits while another process compiles this kernel, so that its result can be loaded instead."""
        with contextlib.ExitStack() as held:
            if self._storage and sys.platform != "win32":
                with contextlib.suppress(OSError):  # without a lock, both compile
                    lock = self._path(signature, codegen).with_suffix(".lock")
                    _wait_for_lock(held.enter_context(lock.open("ab")).fileno())
            yield


def _wait_for_lock(descriptor: int) -> None:
    import fcntl

    deadline = time.monotonic() + MAX_WAIT_SECONDS
    while time.monotonic() < deadline:
        try:
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            time.sleep(POLL_SECONDS)
