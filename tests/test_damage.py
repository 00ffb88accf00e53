"""A stream that is cut or altered never decodes."""

import pytest

import volcodec
from tests.volumes import padded, scene

STREAMS = {
    "direct": {"coder": "direct"},
    "pclut": {"coder": "pclut"},
    "serial": {"coder": "serial"},
    "simple": {"coder": "simple"},
    "lossy": {"psnr": 30, "progressive": True},
}


@pytest.fixture(params=STREAMS)
def stream(request):
    return volcodec.compress(padded(scene((3, 16, 16), "u1"), 0), cluster=2, **STREAMS[request.param])


def test_every_cut(stream):
    for size in range(len(stream)):
        with pytest.raises(volcodec.CorruptStreamError):
            volcodec.decompress(stream[:size])


def test_every_bit_flip(stream):
    for bit in range(8 * len(stream)):
        damaged = bytearray(stream)
        damaged[bit // 8] ^= 1 << bit % 8
        with pytest.raises(volcodec.CorruptStreamError):
            volcodec.decompress(damaged, threads=1)


def test_trailing_bytes(stream):
    for extra in (b"\0", bytes(8), stream):
        with pytest.raises(volcodec.CorruptStreamError):
            volcodec.decompress(stream + extra)


def test_a_newer_format_advises_upgrading(stream):
    with pytest.raises(volcodec.CorruptStreamError, match="upgrade"):
        volcodec.decompress(stream[:4] + b"\2" + stream[5:])
