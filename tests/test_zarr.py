import subprocess
import sys

import numpy as np
import pytest
import zarr
from volcodec.numcodecs_plugin import VolCodec

from tests.volumes import assert_identical, scene


@pytest.mark.parametrize(("order", "dtype"), [("C", "u2"), ("F", ">i2")])
def test_a_fresh_process_reads_format_2(tmp_path, order, dtype):
    array = scene(dtype=dtype)
    codec = VolCodec(profile="ct")
    zarr.create_array(tmp_path / "a", data=array, chunks=(4, 32, 32), order=order, zarr_format=2, compressors=codec)
    script = "import sys, numpy, zarr; numpy.save(sys.argv[2], zarr.open(sys.argv[1])[:])"
    subprocess.run([sys.executable, "-c", script, tmp_path / "a", tmp_path / "a.npy"], check=True)
    assert_identical(np.load(tmp_path / "a.npy").astype(dtype), array)
