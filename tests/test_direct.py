import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import volcodec
from tests.plain import stream as plain
from tests.volumes import assert_identical, padded, scene
from volcodec.coders.direct import blocks, plans


def bits_per_sample(array, **options):
    data = volcodec.compress(array, **options)
    assert_identical(volcodec.decompress(data), array)
    return 8 * len(data) / array.size


@given(
    st.tuples(st.integers(1, 12), st.integers(1, 90), st.integers(1, 300)),
    st.sampled_from(["u1", "i1", "u2", "i2", "i4"]),
    st.sampled_from([0, 0.3, 3, 300, 50000]),
    st.integers(1, 3),
    st.booleans(),
)
def test_round_trip(shape, dtype, noise, effort, has_padding):
    array = scene(shape, dtype, noise)
    bits_per_sample(padded(array, np.iinfo(dtype).min) if has_padding else array, coder="direct", effort=effort, axis=0)


def spiky(array):
    return np.where(np.random.default_rng(3).random(array.shape) < 0.01, 30000, array).astype(array.dtype)


@pytest.mark.parametrize(
    "array",
    [
        padded(scene((5, 22, 70), "i2"), -2000),
        scene((5, 22, 37), noise=60).clip(700, 1100),
        spiky(scene((5, 9, 64))),
        scene((5, 30, 21), "u1", noise=0.2) // 32,
    ],
    ids=["padding", "clipping", "escapes", "low rate"],
)
@pytest.mark.parametrize("everything", [False, True])
def test_plain_decoder(array, everything, monkeypatch):
    if everything:  # the encoder uses all that the format has only on volumes too large for the plain decoder
        taps = plans.plan_for(5, 1 << 18, 3, False).taps
        monkeypatch.setattr(blocks, "plan_for", lambda *_: plans.Plan(taps, (2, 4, 2), 2, 64, 2, 11, True, 3))
    data = volcodec.compress(array, coder="direct", axis=0)
    assert len(data) < array.nbytes
    assert_identical(plain.decode(data), array)


def test_gaussian_noise_costs_its_entropy():
    for sigma in (1, 3, 1000):
        array = np.random.default_rng(0).normal(20000, sigma, (8, 256, 256)).round().astype("u2")
        shares = np.unique(array, return_counts=True)[1] / array.size
        assert bits_per_sample(array) < 0.07 - (shares * np.log2(shares)).sum()


def test_clipped_samples_cost_only_their_tail():
    array = np.random.default_rng(0).normal(0, 30, (8, 256, 256)).round().clip(0).astype("u2")
    assert bits_per_sample(array) < 4.75  # the entropy is 4.0, and without tails it takes over 6


def test_a_dead_band_costs_next_to_nothing():
    array = scene((16, 64, 64))
    with_dead = np.insert(array, [4, 4, 9], 7, axis=0)
    assert len(volcodec.compress(with_dead, axis=0)) < len(volcodec.compress(array, axis=0)) + 50


@pytest.mark.parametrize("order", [(1, 2, 0), (1, 0, 2)])
def test_the_depth_axis_is_found(order):
    cube = scene((50, 60, 70))
    assert bits_per_sample(cube.transpose(order).copy()) < 1.02 * bits_per_sample(cube, axis=0)


def test_real_volumes_beat_the_peers(corpus):
    for entry in json.loads((corpus / "catalogue.json").read_text()):
        if entry["file"].startswith("test/") and entry["kind"] != "labels":
            assert bits_per_sample(np.load(corpus / entry["file"]), effort=3) < min(
                entry["peer_bits_per_sample"].values()
            )


def test_a_table_in_the_block_against_the_plain_decoder(monkeypatch):
    monkeypatch.setattr(blocks, "MIN_SAMPLES_FOR_OWN_TABLE", 0)
    monkeypatch.setattr(blocks, "STRIDE_FOR_OWN_TABLE", 1)
    array = np.random.default_rng(0).choice(
        [90, 91, 92, 93, 94, 95, 96], (2, 200, 128), p=[0.45, 0.02, 0.02, 0.02, 0.02, 0.02, 0.45]
    )
    data = volcodec.compress(array, axis=0)
    assert 8 * len(data) / array.size < 2.4
    assert_identical(plain.decode(data), array)
