"""Lets the blocking stream reader work on a store that is read by coroutines.

The reader asks for bytes; if they are not here yet it is stopped, they are fetched, and it starts again.
Blocking a worker thread on the event loop instead could use up the threads that the store itself needs.
"""

from collections.abc import Awaitable, Callable

from volcodec.wire import Bytes, require

FIRST_FETCH_BYTES = 2048  # at either end: nearly always the whole header, or the whole index


class NotFetched(Exception):
    def __init__(self, start: int, stop: int | None) -> None:
        self.start, self.stop = start, stop


class FetchedRanges:
    """`get(start, stop)` reads the store; a `stop` of None asks for the last `-start` bytes."""

    size = None

    def __init__(self, get: Callable[[int, int | None], Awaitable[bytes | None]]) -> None:
        self.get = get
        self.pieces: list[tuple[int, int, bytes]] = []  # as asked for: one may end early, at the stream's end
        self.last_bytes, self.last_asked = b"", 0

    async def fetch_start(self) -> bool:
        """Returns whether the stream exists."""
        if (data := await self.get(0, FIRST_FETCH_BYTES)) is not None:
            self.pieces.append((0, FIRST_FETCH_BYTES, data))
        return data is not None

    async def fetch(self, start: int, stop: int | None) -> None:
        data = await self.get(start, stop)
        require(data is not None, "a chunk vanished while it was being read")
        if stop is None:
            self.last_bytes, self.last_asked = data or b"", -start
        else:
            self.pieces.append((start, stop, data or b""))

    def read(self, start: int, stop: int) -> Bytes:
        for first, end, data in self.pieces:
            if first <= start and stop <= end:
                return memoryview(data)[start - first : stop - first]
        raise NotFetched(start, stop)

    def tail(self, count: int) -> Bytes:
        if count > self.last_asked:
            raise NotFetched(-max(count, FIRST_FETCH_BYTES), None)
        return self.last_bytes[-count:]
