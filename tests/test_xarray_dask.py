import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster
from volcodec.numcodecs_plugin import ZarrCodec, xarray_encoding

import volcodec
from tests.volumes import assert_identical, padded, scene

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
DIMS = ("time", "y", "x")


def weather():
    dataset = xr.Dataset(
        {
            "air": (DIMS, padded(scene(dtype="f4"), np.nan)),
            "packed": (DIMS, padded(scene(dtype="f8") / 100, np.nan)),
            "land": (DIMS[1:], scene()[0] > 900),
            "flags": (DIMS, scene(dtype="u1") % 3, {"flag_values": [0, 1, 2]}),
            "station": ("x", [f"s{number}" for number in range(50)]),
            "y_bounds": (("y", "side"), np.arange(80.0).reshape(40, 2) / 7),
            "seen": ("time", np.arange(6).astype("M8[D]").astype("M8[ns]")),
        },
        coords={"y": ("y", np.arange(40) / 7, {"bounds": "y_bounds"})},
    )
    dataset.packed.encoding = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": 900}
    dataset.packed.values[np.abs(dataset.packed.values - 9) < 0.006] = 8
    return dataset


def written(dataset, path, target, **options):
    if target == "h5netcdf":
        dataset.to_netcdf(path, engine=target, encoding=xarray_encoding(dataset, engine=target, **options))
        return xr.load_dataset(path, engine=target)
    dataset.to_zarr(path, zarr_format=target, encoding=xarray_encoding(dataset, zarr_format=target, **options))
    return xr.open_zarr(path).load()


@pytest.mark.parametrize("target", [2, 3, "h5netcdf"])
@pytest.mark.parametrize("max_error", [None, 0.05])
def test_encoding(tmp_path, target, max_error):
    dataset = weather()
    result = written(dataset, tmp_path / "a", target, max_error=max_error)
    xr.testing.assert_equal(result.drop_vars(["air", "packed"]), dataset.drop_vars(["air", "packed"]))
    for name, rounding in (("air", 0), ("packed", 0.0051)):
        assert (result[name].isnull() == dataset[name].isnull()).all()
        assert (max_error or 0) / 2 <= abs(result[name] - dataset[name]).max() <= (max_error or rounding)
    if target == 3:
        stored = zarr.open_array(tmp_path / "a/air")
        assert isinstance(stored.serializer, ZarrCodec) and not stored.compressors


@pytest.mark.parametrize("target", [2, 3])
def test_a_variable_keeps_its_codec_when_cut_to_2d(tmp_path, target):
    cube = xr.Dataset({"cube": (("w", *DIMS), scene((2, 6, 40, 50)))})
    written(cube, tmp_path / "a", target, axis=3).isel(w=0, time=2).to_zarr(tmp_path / "b", zarr_format=target)
    assert_identical(xr.open_zarr(tmp_path / "b").cube.values, cube.cube.values[0, 2])


def test_chunks_never_straddle_dask_blocks(tmp_path):
    large = xr.DataArray(da.zeros((700, 1000, 900), chunks=(300, 350, 900)), dims=DIMS, name="large")
    chunks = xarray_encoding(large)["large"]["chunks"]
    assert 300 % chunks[0] == 350 % chunks[1] == 0 and 1 << 18 < np.prod(chunks) < 1 << 23
    with pytest.raises(volcodec.OptionError, match="uneven"):
        xarray_encoding(large.chunk({"time": (301, 299, 100)}))
    dataset = weather()[["air"]].chunk({"time": 4, "x": 32})  # the edge chunks are padded with NaN
    xr.testing.assert_equal(written(dataset, tmp_path / "a", 3), dataset)


def test_a_distributed_cluster_writes_and_trains(tmp_path):
    array = scene((12, 64, 64))
    lazy, expected = da.from_array(array, chunks=(4, 32, 64)), volcodec.train(array, cluster=3, tile=(32, 32))
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster),
    ):
        stored = zarr.create_array(
            tmp_path, shape=array.shape, dtype="u2", chunks=(4, 32, 32), serializer=ZarrCodec(), compressors=None
        )
        da.store(lazy, stored, lock=False)
        assert volcodec.train(lazy, cluster=3, tile=(32, 32)) == expected
    assert_identical(stored[...], array)
