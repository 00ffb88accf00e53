"""What format 1 has written must open for good."""

import hashlib
import shutil

import h5py
import numpy as np
import pytest
import volcodec.numcodecs_plugin
import zarr

import volcodec
from tests.golden import cases
from tests.plain import mapping
from tests.plain import stream as plain
from tests.volumes import assert_identical, psnr_of
from volcodec.profiles.profile import BUILTIN_NAMES, builtin

# Streams name these by their ids, so their tables may never change. Add a new profile instead.
BUILTIN_DIGESTS = {
    "generic": ("9dc01b63", "9d60e2af84ac8d7358feb8a5af04ccf3"),
    "aviris": ("f671b56f", "d1139b8fc2627b87f61fec2ae50a8de7"),
    "ct": ("b7e4abc8", "167184f7830401b76a87eb2ab3b6bebe"),
    "angiography": ("5b1b7372", "788f9ae204deda8daea0a1748c12f404"),
}


@pytest.mark.parametrize("name", cases.EXACT)
def test_exact_streams(name):
    assert_identical(volcodec.decompress(cases.stream(name)), cases.EXACT[name][0])


@pytest.mark.parametrize("name", cases.BOUNDED)
def test_bounded_streams(name):
    (array, options), decoded = cases.BOUNDED[name], volcodec.decompress(cases.stream(name))
    assert 0 < np.abs(decoded - array.astype(float)).max() <= options["max_error"]
    assert_identical(decoded, plain.decode(cases.stream(name)))


@pytest.mark.parametrize("name", cases.LOSSY)
def test_lossy_streams(name):
    (array, options), decoded = cases.LOSSY[name], volcodec.decompress(cases.stream(name))
    assert psnr_of(decoded, array) > options.get("psnr", 30) - 0.01
    assert psnr_of(decoded, plain.decode(cases.stream(name))) > 65


def test_the_streams_cover_every_step_and_the_plain_decoder_reads_them():
    steps = set()
    for name in (name for name, (array, _) in cases.CASES.items() if array.size < 10_000):
        decoded = plain.decode(cases.stream(name), steps)
        if name in cases.EXACT:
            assert_identical(decoded, cases.EXACT[name][0])
    assert steps == {step.__name__ for step in mapping.STEPS}
    assert {path.stem for path in cases.FOLDER.glob("*.vol")} == set(cases.CASES)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_stores_open_and_take_more(tmp_path):
    folder = shutil.copytree(cases.FOLDER, tmp_path / "files")
    with h5py.File(folder / "filtered.h5", "r+", rdcc_nbytes=0) as file:
        for stored in (file["scan"], *(zarr.open_array(folder / f"format-{each}.zarr", mode="r+") for each in (2, 3))):
            assert_identical(stored[...], cases.STORED)
            stored[...] = cases.STORED[::-1]
            assert_identical(stored[...], cases.STORED[::-1])


def test_the_profile_opens_and_trains_further():
    profile = volcodec.Profile.load(cases.FOLDER / "profile.vlut")
    assert (profile.name, (profile + profile).samples) == ("golden", 2 * cases.TRAINING.size)
    assert_identical(volcodec.decompress(volcodec.compress(cases.TRAINING, profile=profile)), cases.TRAINING)


def digest_of(profile):
    return hashlib.sha256(b"".join(profile._table(name).tobytes() for name in profile._entries)).hexdigest()[:32]


def test_builtin_profiles_never_change():
    assert {name: (builtin(name).id, digest_of(builtin(name))) for name in BUILTIN_NAMES} == BUILTIN_DIGESTS


def test_sizes():
    """If a change is meant to alter these, run `python -m tests.golden.write` and commit the table."""
    assert cases.formula_sizes() == [line for line in cases.SIZES.read_text().splitlines() if "/" not in line]


def test_sizes_of_the_corpus(corpus):
    listed, found = (
        {line.split()[0]: line for line in lines}
        for lines in (cases.SIZES.read_text().splitlines(), cases.corpus_sizes(corpus))
    )
    if not (names := sorted(listed.keys() & found.keys())):
        pytest.skip("this corpus has none of the listed volumes")
    assert [found[name] for name in names] == [listed[name] for name in names]
