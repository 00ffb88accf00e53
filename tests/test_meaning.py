"""Missing values, valid ranges, signs and packing under loss."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import volcodec
from volcodec.meaning import Meaning

LOSSES = [{"max_error": 3}, {"rate": 4}, {"psnr": 25}]
INT16 = np.dtype("i2")


def noise(low, high, dtype):
    return np.random.default_rng(0).integers(low, high + 1, (4, 40, 40)).astype(dtype)


def after(array, **options):
    return volcodec.decompress(volcodec.compress(array, **options))


@pytest.mark.parametrize("loss", LOSSES, ids=str)
@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_special_samples_are_neither_changed_nor_made(loss, dtype):
    array = noise(0, 104, dtype)
    decoded = after(array, nodata=(49, 50, 51), valid_range=(1, 100), **loss)
    was_special, is_special = (np.isin(each, (49, 50, 51)) | (each < 1) | (each > 100) for each in (array, decoded))
    assert (was_special == is_special).all() and (decoded[was_special] == array[was_special]).all()
    assert 0 < np.abs(decoded - array).max() <= loss.get("max_error", 104)


@given(
    st.sampled_from(["i1", "u1", "f2", "f8"]),
    st.lists(st.integers(0, 30), min_size=1, max_size=8),
    st.tuples(st.floats(-5, 20), st.floats(0, 200)),
    st.integers(1, 9),
)
def test_a_rewrite_keeps_the_bound(dtype, nodata, start_and_span, bound):
    array, limits = noise(0, 40, dtype)[:1, :12, :12], np.cumsum(start_and_span)
    options = {"nodata": nodata, "valid_range": limits, "max_error": bound}
    decoded = after(after(array, **options), **options)
    assert np.abs(decoded.astype(float) - array).max() <= bound
    first, second = (np.isin(each, nodata) | (each < limits[0]) | (each > limits[1]) for each in (array, decoded))
    assert (first == second).all()


@pytest.mark.parametrize("loss", LOSSES, ids=str)
@pytest.mark.parametrize(("stored", "meant"), [("i1", "u1"), ("u1", "i1"), (">i2", ">u2")])
def test_loss_follows_the_sign_that_is_meant(loss, stored, meant):
    array = noise(np.iinfo(meant).min, np.iinfo(meant).max, meant)
    decoded = after(array.view(stored), signed="i" in meant, **loss)
    assert decoded.dtype == stored
    assert np.abs(decoded.view(meant).astype(int) - array).max() <= loss.get("max_error", np.ptp(array.astype(int)) / 3)


def test_the_header_tells_the_safeguards():
    data = volcodec.compress(noise(0, 9, "i1"), max_error=1, nodata=[-1, 7], valid_range=(0, np.inf), signed=False)
    assert volcodec.open(data)._container.header.safeguards == ((-1, 7), (0, np.inf), False)


@pytest.mark.parametrize("options", [{"nodata": range(9)}, {"nodata": [1, 1e9]}, {"valid_range": (2, 1)}])
def test_bad_safeguards_are_refused(options):
    with pytest.raises(volcodec.OptionError, match=next(iter(options))):
        volcodec.compress(noise(0, 9, "i2"), max_error=1, **options)


@pytest.mark.parametrize(
    ("dtype", "attrs", "expected"),
    [
        ("i1", {"_Unsigned": b"true", "_FillValue": np.int8(-1)}, {"nodata": 255, "signed": False}),
        ("i1", {"_Unsigned": "true", "valid_range": np.int8([1, -6])}, {"valid_range": (1, 250), "signed": False}),
        ("i2", {"_FillValue": -9, "missing_value": np.int16([98, 99])}, {"nodata": (-9, 98, 99)}),
        ("i2", {"missing_value": "1e20", "valid_min": np.int16(0)}, {"valid_range": (0, np.inf)}),
        ("i2", {"scale_factor": 10.0}, {"max_error": 2}),
        ("i2", {"scale_factor": 0.5, "valid_range": [0.0, 9.0]}, {"max_error": 39, "valid_range": (0, 18)}),
        ("f4", {"_FillValue": np.nan}, {}),
    ],
)
def test_cf_attributes_become_options(dtype, attrs, expected):
    assert Meaning.from_cf(np.dtype(dtype), attrs).stored_options({"max_error": 20}) == {"max_error": 20} | expected


@pytest.mark.parametrize("attrs", [{"units": "days since 2000-01-01"}, {"flag_masks": [1, 2]}])
def test_times_and_flags_stay_exact(attrs):
    assert Meaning.from_cf(INT16, attrs).stored_options({"rate": 1, "wavelet": "9/7", "cluster": 4}) == {"cluster": 4}


def test_a_bound_survives_unpacking_in_single_precision():
    scale, offset, stored = np.float32(0.01), np.float32(280), noise(-3000, 3000, "i2")
    options = Meaning.from_cf(INT16, {"scale_factor": scale, "add_offset": offset}).stored_options({"max_error": 0.03})
    assert 0 < np.abs((after(stored, **options) * scale + offset) - (stored * scale + offset)).max() <= 0.03


def test_dicom_mrc_and_nifti():
    images = [{"BitsStored": 12, "RescaleSlope": slope, "PixelPaddingValue": 63536} for slope in (1, 4)]
    assert Meaning.from_dicom(INT16, images) == Meaning(INT16, None, 4, 0, (-2000,), (-2048, 2047))
    stamped = bytes(152) + struct.pack("<2i", 1146047817, 0)
    assert [Meaning.from_mrc(np.dtype("i1"), each).read_as for each in (stamped, bytes(160))] == ["u1", "i1"]
    assert [Meaning.from_nifti(INT16, slope, 5).stored_bound(6) for slope in (0, 2)] == [6, 3]
