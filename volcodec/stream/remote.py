"""A stream behind a URL, read through fsspec with few requests."""

import bisect
import collections
import contextlib
import errno
import logging
import os
import threading
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from volcodec.common.extras import need
from volcodec.common.wire import Bytes
from volcodec.errors import MissingExtraError, OptionError, UnsupportedError, VolcodecError
from volcodec.stream.locations import shown_url
from volcodec.stream.ranges import REPLACED, ByteRanges

MIN_REQUEST_BYTES = 32 << 10  # fewer would arrive hardly sooner
MAX_JOINED_BYTES = 4 << 20  # longer runs of units are split, so that threads fetch and decode side by side
KEPT_ANSWERS = 64
_RANGE_REFUSALS = (416, 501)
_PRECONDITION_FAILED = 412


def _is_http(file_system: Any) -> bool:
    return "http" in type(file_system).protocol


def _status(error: BaseException | None) -> int | None:
    return getattr(error, "status", None)


class RemoteRanges:
    """If the server ignores or refuses ranges, or does not tell the size, the stream is fetched once and held."""

    def __init__(self, url: str, storage_options: Mapping[str, Any] | None = None) -> None:
        if not isinstance(storage_options, Mapping | None):
            raise OptionError(f"storage_options must be a dict, not a {type(storage_options).__name__}")
        self.url, self.storage_options = url, dict(storage_options or {})
        self._connections: dict[int, tuple[Any, str, Any]] = {}  # by process, since none survives a fork
        self._headers = {"Accept-Encoding": "identity"}  # a range of packed bytes would be of no use
        self._answers: collections.deque[tuple[int, bytes]] = collections.deque(maxlen=KEPT_ANSWERS)
        self._whole: bytes | None = None
        with self._explained():
            self.size = self._first_contact()
        self._end = b"" if self._whole is not None else self._fetch(max(0, self.size - MIN_REQUEST_BYTES), self.size)

    def _connection(self) -> tuple[Any, str, Any]:
        """The file system, the path in it, and a lock for those that serve one thread at a time, such as FTP."""
        if os.getpid() not in self._connections:
            try:
                file_system, path = need("fsspec.core", "remote").url_to_fs(self.url, **self.storage_options)
            except ValueError as error:
                raise UnsupportedError(f"cannot open {shown_url(self.url)}: {error}; check the URL") from None
            lock = contextlib.nullcontext() if type(file_system).async_impl else threading.Lock()
            self._connections.setdefault(os.getpid(), (file_system, path, lock))
        return self._connections[os.getpid()]

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        """Each file system fails in its own way. Callers get the errors that a local file would give."""
        url = shown_url(self.url)
        try:
            yield
        except (VolcodecError, MemoryError):
            raise
        except ImportError as error:  # fsspec names the package that the protocol needs
            raise MissingExtraError(f"cannot open {url}: {error}") from None
        except FileNotFoundError:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), url) from None
        except Exception as error:
            if (status := _status(error)) == _PRECONDITION_FAILED:
                raise VolcodecError(REPLACED) from None
            cause = f"the server answers with status {status}" if status else str(error) or repr(error)
            if status in (401, 403) or isinstance(error, PermissionError):
                raise PermissionError(f"cannot read {url}: {cause}; give credentials in storage_options") from error
            raise OSError(f"cannot read {url}: {cause}; check the URL and the connection, and try again") from error

    def _request(self, start: int | None = None, stop: int | None = None) -> bytes:
        file_system, path, lock = self._connection()
        extra = {"headers": {**file_system.kwargs.get("headers", {}), **self._headers}} if _is_http(file_system) else {}
        with lock:
            return bytes(file_system.cat_file(path, start=start, end=stop, **extra))

    def _first_contact(self) -> int:
        """Gives the size. The stream's start is asked for first, because a short stream then needs nothing else."""
        try:
            start = self._request(0, MIN_REQUEST_BYTES)
        except Exception as error:
            if _status(error) not in _RANGE_REFUSALS:
                raise
            return self._hold(self._request())
        if len(start) != MIN_REQUEST_BYTES:
            return self._hold(start)
        file_system, path, _ = self._connection()
        facts = file_system.info(path)
        if not facts.get("size"):
            return self._hold(self._request())
        if str(facts.get("ETag")).startswith('"'):  # a weak tag never matches
            self._headers["If-Match"] = facts["ETag"]
        self._answers.append((0, start))
        return int(facts["size"])

    def _hold(self, whole: bytes) -> int:
        if len(whole) > MAX_JOINED_BYTES:
            logging.getLogger(__name__).warning("%s cannot be read in parts, so all was fetched", shown_url(self.url))
        self._whole = whole
        return len(whole)

    def _fetch(self, start: int, stop: int) -> bytes:
        with self._explained():
            try:
                data = self._request(start, stop)
            except Exception as error:
                if _status(error) not in _RANGE_REFUSALS:
                    raise
                data = b""  # the file has shrunk
        if len(data) == self.size > stop - start:  # some servers honour ranges only at times
            self._hold(data)
            return data[start:stop]
        if len(data) != stop - start:
            raise VolcodecError(REPLACED)
        return data

    def _known(self, start: int) -> memoryview:
        """What is at hand from `start` on."""
        if self._whole is not None:
            return memoryview(self._whole)[start:]
        pieces = [(self.size - len(self._end), self._end), *self._answers.copy()]
        return max(
            (memoryview(data)[start - first :] for first, data in pieces if first <= start),
            key=len,
            default=memoryview(b""),
        )

    def read(self, start: int, stop: int) -> Bytes:
        stop = min(stop, self.size)
        known = self._known(start)[: max(0, stop - start)]
        if (first := start + len(known)) >= stop:
            return known
        data = self._fetch(first, min(max(stop, first + MIN_REQUEST_BYTES), self.size))
        if len(data) <= MIN_REQUEST_BYTES:
            self._answers.append((first, data))
        return b"".join([known, memoryview(data)[: stop - first]])

    def tail(self, count: int) -> Bytes:
        return self.read(max(0, self.size - count), self.size)

    def check_unchanged(self) -> None:
        """Tells a new file from a damaged one, by the index at its end."""
        if self._whole is None and self._fetch(self.size - len(self._end), self.size) != self._end:
            raise VolcodecError(REPLACED) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return RemoteRanges, (self.url, self.storage_options)


class _Run:
    """Neighbouring spans that one request fetches. Its bytes are let go once all have been handed out."""

    def __init__(self, start: int, stop: int) -> None:
        self.start, self.stop = start, stop
        self._lock, self._data, self._unread = threading.Lock(), memoryview(b""), 0

    def read(self, ranges: ByteRanges, start: int, stop: int) -> Bytes:
        with self._lock:
            if self._unread <= 0:
                self._data, self._unread = memoryview(ranges.read(self.start, self.stop)), self.stop - self.start
            wanted = self._data[start - self.start : stop - self.start]
            self._unread -= stop - start
            if self._unread <= 0:
                self._data = memoryview(b"")
        return wanted


class JoinedRanges:
    """Serves one pass over `spans`, which rise. Every read must lie within one of them."""

    def __init__(self, ranges: ByteRanges, spans: Iterable[tuple[int, int]]) -> None:
        self._ranges, self.size, self._runs = ranges, ranges.size, list[_Run]()
        for start, stop in spans:
            if self._runs and self._runs[-1].stop == start and stop - self._runs[-1].start <= MAX_JOINED_BYTES:
                self._runs[-1].stop = stop
            else:
                self._runs.append(_Run(start, stop))

    def read(self, start: int, stop: int) -> Bytes:
        run = self._runs[bisect.bisect_right(self._runs, start, key=lambda run: run.start) - 1]
        return run.read(self._ranges, start, stop)

    def tail(self, count: int) -> Bytes:
        return self._ranges.tail(count)
