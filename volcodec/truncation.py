"""From a progressive stream to a smaller one."""

from volcodec.options import check_option
from volcodec.stream.container import Container
from volcodec.stream.cutting import check_progressive, write_cut
from volcodec.volume import memory_ranges
from volcodec.wire import Bytes


def truncate(data: Bytes, *, rate: float) -> bytes:
    """Cut a stream written with `progressive=True` to at most `rate` bits per sample, without decoding it."""
    container = Container(memory_ranges(data, "pass the stream's bytes"))
    check_progressive(container.header)
    pieces: list[Bytes] = []
    write_cut(pieces.append, container, check_option("rate", rate or 0))
    return b"".join(pieces)
