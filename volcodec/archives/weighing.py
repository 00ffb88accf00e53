"""Whether samples are smaller as a stream than they would be among the other bytes."""

from volcodec.archives.gathering import Joined
from volcodec.archives.groups import DICTIONARY_BYTES, PIECE_BYTES, xz_encoder

PROBES, PROBE_BYTES = 4, 1 << 16
CLEAR_LEAD = 1.15  # xz does better on the whole than on probes, but seldom by this much
NEEDLES, NEEDLE_BYTES, MIN_NEEDLE_VALUES = 24, 128, 12


def _repeats(data: Joined) -> bool:
    """Whether detailed passages recur, which xz exploits and short probes miss."""
    start = max(0, (data.size - DICTIONARY_BYTES) // 2)
    window = data.read(start, start + DICTIONARY_BYTES)
    places = (int(len(window) * (number * 0.618034 % 1)) for number in range(1, NEEDLES + 1))
    needles = ((at, window[at : at + NEEDLE_BYTES]) for at in places)
    return sum(len(set(needle)) >= MIN_NEEDLE_VALUES and window.find(needle, 0, at) >= 0 for at, needle in needles) > 1


def _estimate(data: Joined) -> float:
    encoder, starts = (
        xz_encoder(PROBES * PROBE_BYTES),
        [data.size * (2 * at + 1) // (2 * PROBES) for at in range(PROBES)],
    )
    probes = b"".join(data.read(start - PROBE_BYTES // 2, start + PROBE_BYTES // 2) for start in starts)
    return len(encoder.compress(probes) + encoder.flush()) * data.size / len(probes)


def beats_xz(data: Joined, cost: int) -> bool:
    """Unless probes leave no doubt, xz runs until it has passed `cost` bytes."""
    if cost >= data.size:
        return False
    if data.size > 2 * PROBES * PROBE_BYTES:
        is_clear = data.size < 64 * cost and _estimate(data) > CLEAR_LEAD * cost  # probes misjudge sparse data
        if is_clear and not _repeats(data):
            return True
    encoder, size = xz_encoder(data.size), 0
    for start in range(0, data.size, PIECE_BYTES):
        size += len(encoder.compress(data.read(start, start + PIECE_BYTES)))
        if size > cost:
            return True
    return size + len(encoder.flush()) > cost
