"""VolCodec in Zarr format 2, under zarr 2 and zarr 3."""

import json
import multiprocessing
import pickle
import subprocess
import sys

import numcodecs
import numpy as np
import pytest
import zarr
from volcodec.numcodecs_plugin import VolCodec

import volcodec
from tests.volumes import assert_identical, scene


def create(path, array, codec, chunks, **keywords):
    keywords |= {"shape": array.shape, "dtype": array.dtype, "chunks": chunks}
    if zarr.__version__.startswith("2."):
        return zarr.open_array(str(path), mode="w", compressor=codec, **keywords)
    return zarr.create_array(path, zarr_format=2, compressors=codec, **keywords)


def in_a_fresh_process(script, *arguments):
    subprocess.run([sys.executable, "-P", "-c", f"import sys, numpy, zarr; {script}", *map(str, arguments)], check=True)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["u2", ">i2", ">f4", "?", "M8[s]"])
@pytest.mark.parametrize("chunks", [(4, 32, 32), (1, 40, 50), (6, 1, 50)])
def test_orders_dtypes_and_chunks(tmp_path, order, dtype, chunks):
    array = scene().astype(dtype)
    create(tmp_path / "a", array, VolCodec(), chunks, order=order)[...] = array
    stored = zarr.open_array(str(tmp_path / "a"), mode="r")
    assert_identical(stored[...].astype(dtype), array)
    assert_identical(stored[1:5, ::3, 7].astype(dtype), array[1:5, ::3, 7])


def test_rank_0(tmp_path):
    stored = create(tmp_path / "a", np.array(0.0), VolCodec(), ())
    stored[...] = 2.5
    assert stored[...] == 2.5


@pytest.mark.parametrize(
    "front",
    [
        numcodecs.Delta("<f4"),
        numcodecs.Shuffle(4),
        numcodecs.FixedScaleOffset(0, 1, "<f4", "<i2"),
        numcodecs.BitRound(20),
    ],
    ids=str,
)
def test_filters_in_front(tmp_path, front):
    array = scene().astype("<f4")
    stored = create(tmp_path / "a", array, VolCodec(axis=0), (4, 32, 32), filters=[front])
    stored[...] = array
    assert_identical(stored[...], array)


@pytest.mark.parametrize("order", "CF")
def test_decode_into_any_buffer(order):
    array, codec = np.asarray(scene(dtype=">u2"), order=order), VolCodec()
    for out in (bytearray(array.nbytes), np.empty_like(array), np.empty(array.size, "<i2")):
        codec.decode(memoryview(codec.encode(array)), out)
        assert np.asarray(out).tobytes("A") == array.tobytes("A")
    for size in (array.nbytes - 2, array.nbytes + 2):
        with pytest.raises(volcodec.VolcodecError):
            codec.decode(codec.encode(array), bytearray(size))
    assert codec.decode(codec.encode(b"plain bytes")).tobytes() == b"plain bytes"


def test_the_config_is_strict_json_and_the_codec_pickles():
    codec = VolCodec(tile=(np.int64(8), 16), max_error=np.float32(0.5), nodata=-np.inf, profile="ct")
    assert numcodecs.get_codec(json.loads(json.dumps(codec.get_config(), allow_nan=False))) == codec
    assert pickle.loads(pickle.dumps(codec)) == codec != VolCodec()
    with pytest.raises(volcodec.OptionError, match="effort"):
        VolCodec(effort=9)


def test_a_fresh_process_appends_without_the_profile_file(tmp_path):
    array = scene()
    volcodec.train(array).save(tmp_path / "own.vlut")
    create(tmp_path / "a", array, VolCodec(profile=tmp_path / "own.vlut"), (4, 32, 32))[...] = array
    (tmp_path / "own.vlut").unlink()
    in_a_fresh_process("a = zarr.open_array(sys.argv[1], mode='r+'); a.append(a[...])", tmp_path / "a")
    assert_identical(zarr.open_array(str(tmp_path / "a"), mode="r")[...], np.concatenate([array, array]))
    assert (tmp_path / "a/.zarray").stat().st_size < 8000


def test_the_bound_holds_when_a_chunk_is_filled_slice_by_slice(tmp_path):
    array = scene((12, 32, 32), "f4")
    stored = create(tmp_path / "a", array, VolCodec(max_error=3), array.shape)
    for index, each in enumerate(array):
        stored[index] = each
    assert 2 < np.abs(stored[...] - array).max() <= 3


def round_trip(codec):
    return codec.decode(codec.encode(scene((8, 64, 64)))).sum()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_fork_after_threads():
    codec = VolCodec(cluster=2, threads=2)
    expected = round_trip(codec)
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(round_trip, [codec] * 4).get(120) == [expected] * 4
