"""Results in space and time in stores and files, with times of every kind."""

import dask
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from space_time_support import families, stations
from support import use_small_parts
from test_other_programs import cf_complaints
from test_space_time import TIMES
from test_store_safety import fail_after_one_tile

import xkrige as xk

METHOD = xk.Ordinary(families(60, 5)["sum-metric"][0], xk.Search(8))
DAYS = np.array([1.0, 2.5, 4.0])
KINDS = {**TIMES, "numbers": np.asarray}


def inputs(kind, days=DAYS):
    ds = stations({"x": 100, "y": 100}, 6, 6)
    ds = ds.assign_coords(time=KINDS[kind](ds.time.values))
    ds.v.attrs["units"] = "m"
    grid = xk.grid((0, 100), (0, 100), shape=3, crs=32631)
    return ds, grid.assign_coords(time=KINDS[kind](days))


def krige(ds, grid, **options):
    return ds.krige("v", grid, METHOD, time="time", chunks={"time": 1}, **options)


def interrupt(monkeypatch, *arguments, **options):
    """Returns the list of the tiles whose writing is begun, then and later."""
    written = fail_after_one_tile(monkeypatch)
    with pytest.raises(OSError, match="No space"), dask.config.set(scheduler="sync"):
        krige(*arguments, **options)
    return written


@pytest.mark.parametrize("kind", ["seconds", "zone", "text", "360_day", "timedelta"])
def test_a_store_resumes_and_notices_other_times(kind, tmp_path, monkeypatch):
    store = tmp_path / "map.zarr"
    ds, grid = inputs(kind)
    written = interrupt(monkeypatch, ds, grid, store=store)
    with pytest.raises(xk.InputError, match="target"):
        krige(*inputs(kind, np.array([1.0, 2.5, 4.25])), store=store)
    with pytest.raises(xk.InputError, match="samples"):
        krige(ds.assign_coords(time=KINDS[kind]([0, 1, 2, 3, 4, 5.5])), grid, store=store)
    stored = krige(ds, grid, store=store)
    assert len(written) == 1 + len(DAYS)
    assert_array_equal(stored.estimate, krige(*inputs("numbers")).estimate)
    # The store's own times serve as a target.
    assert_array_equal(krige(ds, xk.open_result(store)).estimate, stored.estimate)


@pytest.mark.parametrize("kind", ["nanoseconds", "noleap"])
def test_lazy_times_of_points_are_stored_and_compared(kind, tmp_path, monkeypatch):
    ds, _ = inputs(kind)

    def points(days):
        places = {"x": ("obs", [5.0, 50, 90]), "y": ("obs", [20.0, 70, 40])}
        return xr.Dataset(coords={**places, "time": ("obs", np.asarray(KINDS[kind](days)))})

    def call(target):
        return ds.krige("v", target, METHOD, time="time", chunks=1, store=tmp_path / "map.zarr")

    fail_after_one_tile(monkeypatch)
    with pytest.raises(OSError, match="No space"), dask.config.set(scheduler="sync"):
        call(points(DAYS).chunk(2))
    with pytest.raises(xk.InputError, match="target"):
        call(points(DAYS + 0.25).chunk(2))
    stored = call(points(DAYS).chunk(2))
    assert_array_equal(stored.estimate, ds.krige("v", points(DAYS), METHOD, time="time").estimate)
    assert_array_equal(stored.time, points(DAYS).time)


def test_a_long_lazy_record_resumes(tmp_path, monkeypatch):
    ds = stations({"x": 100, "y": 100}, 6, 400)
    grid = xk.grid((0, 100), (0, 100), shape=3).assign_coords(time=[3.0, 200, 398])
    expected = krige(ds, grid).compute()
    use_small_parts(monkeypatch)
    written = interrupt(monkeypatch, ds.chunk(time=90), grid, store=tmp_path / "map.zarr")
    stored = krige(ds.chunk(time=150), grid, store=tmp_path / "map.zarr")
    assert len(written) == 4
    xr.testing.assert_equal(stored, expected)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("kind", ["zone", "360_day"])
def test_netcdf_passes_a_cf_checker(kind, tmp_path, monkeypatch):
    result = krige(*inputs(kind)).compute()
    result.krige.to_file(tmp_path / "map.nc")
    assert cf_complaints(tmp_path / "map.nc", monkeypatch) == ([], {})
    stored = xr.load_dataset(tmp_path / "map.nc")
    assert_array_equal(krige(inputs(kind)[0], stored).estimate, result.estimate)


@pytest.mark.parametrize("kind", ["seconds", "360_day"])
def test_a_geotiff_has_a_band_and_a_csv_has_rows_for_each_time(kind, tmp_path):
    result = krige(*inputs(kind))
    for name in ("map.tif", "map.csv"):
        result.krige.to_file(tmp_path / name)
    with rasterio.open(tmp_path / "map.tif") as file:
        assert file.descriptions[1] == "estimate time=2004-02-29 12:00:00"
        assert_array_equal(file.read([1, 2, 3]), result.estimate.sortby("y", ascending=False))
        assert_array_equal(file.read([4, 5, 6]), result["variance"].sortby("y", ascending=False))
    rows = pd.read_csv(tmp_path / "map.csv")
    assert rows.time[9] == "2004-02-29 12:00:00"
    assert_allclose(rows.estimate, result.estimate.values.ravel(), rtol=1e-12)
