"""Cross-validation and `explain` in space and time, against dense solves."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from space_time_support import (
    dense_kriging,
    families,
    flat,
    lags_between,
    scattered,
    solve,
    stations,
)

import xkrige as xk
from xkrige.tiling import row_limits

PLANE = {"x": 100, "y": 100}
MODEL, COVARIANCE = families(60, 5)["sum-metric"]
ALL = xk.Search(max_points=None)
STATIONS = stations(PLANE, 9, 6)
TABLE = STATIONS.stack(obs=["time", "station"]).reset_index("obs").dropna("obs")
RASTER = xk.grid((0, 90), (0, 90), spacing=30).assign_coords(time=np.arange(5.0))
RASTER["v"] = ("time", "y", "x"), stations(PLANE, 9, 5).v.values.reshape(5, 3, 3)


def assert_matches_dense_solves(cv, ds, is_withheld, atol=1e-8):
    """`is_withheld` has a row for each sample, of those that go with it."""
    values = flat(ds, "v")
    covariances = COVARIANCE(*lags_between(ds, ds))
    for row in np.flatnonzero(np.isfinite(values)):
        kept = np.isfinite(values) & ~is_withheld[row]
        right = covariances[kept, row, None]
        expected = solve(covariances[kept][:, kept], right, covariances[0, 0], values[kept])
        found = [flat(cv, name)[row] for name in ("estimate", "variance")]
        assert_allclose(found, np.ravel(expected), atol=atol)


@pytest.mark.parametrize("search", [ALL, xk.Seamless(256)])
@pytest.mark.parametrize("ds", [STATIONS, TABLE, RASTER], ids=["stations", "table", "raster"])
@pytest.mark.parametrize("kind", ["samples", "places", "time", "random", "blocks", "radius"])
def test_each_kind_of_fold(kind, ds, search):
    keywords = {
        "samples": {},
        "random": {"folds": 4},
        "blocks": {"block_size": 45},
        "radius": {"exclude_radius": 35},
    }.get(kind, {"folds": kind})
    cv = ds.krige.cross_validate("v", xk.Ordinary(MODEL, search), time="time", **keywords)
    distances, lags = lags_between(ds, ds)
    folds = flat(cv, "fold")
    is_withheld = {
        "samples": (distances == 0) & (lags == 0),
        "places": distances == 0,
        "time": lags == 0,
        "radius": distances <= 35,
    }.get(kind, folds[:, None] == folds)
    assert_matches_dense_solves(cv, ds, is_withheld)
    if kind == "blocks":  # A place is withheld at all its times.
        assert (folds[:, None] == folds)[
            (distances == 0) & np.isfinite(folds[:, None] + folds)
        ].all()


@pytest.mark.parametrize("dim", ["station", "time"])
def test_a_search_predicts_a_fold_as_if_it_were_absent(dim):
    ds = stations(PLANE, 20, 30)
    method = xk.Ordinary(MODEL, xk.Search(12))
    cv = ds.v.krige.cross_validate(method, time="time", folds=dim).isel({dim: [7]})
    without = ds.assign(v=ds.v.where(ds[dim] != 7))
    expected = without.krige("v", ds.drop_vars("v").isel({dim: [7]}), method, time="time")
    assert_allclose(cv.estimate, expected.estimate.where(cv.observed.notnull()), atol=1e-9)


@pytest.mark.parametrize("dim", ["station", "time"])
def test_small_patches_never_see_a_fold_and_come_near_a_dense_solve(dim):
    ds = stations(PLANE, 20, 20, gaps=0)
    field = np.linalg.cholesky(COVARIANCE(*lags_between(ds, ds))) @ flat(ds, "v")
    ds["v"] = ds.v.copy(data=field.reshape(20, 20))
    method = xk.Ordinary(MODEL, xk.Seamless(96))
    cv, shifted = (
        xk.cross_validate(each, "v", method, time="time", folds=dim).isel({dim: [7]})
        for each in (ds, ds.assign(v=ds.v + 100 * (ds[dim] == 7)))
    )
    assert_allclose(cv.estimate, shifted.estimate, atol=1e-9)
    without = ds.assign(v=ds.v.where(ds[dim] != 7))
    estimate, variance = dense_kriging(COVARIANCE, without, ds.isel({dim: [7]}))
    assert np.mean((flat(cv, "estimate") - estimate) ** 2 / variance) < 0.05
    assert_allclose(flat(cv, "variance"), variance, rtol=0.05)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("period", ["day", "month", "year"])
def test_whole_periods_of_scattered_times(period, calendar):
    times = xr.date_range(
        "2019-11-28", periods=40, freq="31h" if period != "day" else "7h", calendar=calendar
    )
    ds = scattered(PLANE, 40, 1).drop_vars("time").assign(time=("obs", times.values))
    cv = ds.krige.cross_validate("v", MODEL, time="time", folds=period)
    labels = ds.time.dt.strftime({"day": "%Y%m%d", "month": "%Y%m", "year": "%Y"}[period])
    assert_array_equal(cv.fold, np.unique(labels, return_inverse=True)[1])
    assert_array_equal(cv.time, ds.time)


def test_scattered_times_as_folds_advise_whole_days():
    ds = scattered(PLANE, 30, 1)
    ds["time"] = ("obs", pd.date_range("2020", periods=30, freq="3h"))
    with pytest.warns(xk.KrigingWarning, match="folds='day'"):
        ds.krige.cross_validate("v", MODEL, time="time", folds="time")


@pytest.mark.parametrize("folds", ["station", "time", "places"])
def test_lazy_samples_in_parts_give_the_same(folds, monkeypatch):
    ds = stations(PLANE, 20, 30)
    method = xk.Ordinary(MODEL, xk.Search(8))
    expected = ds.krige.cross_validate("v", method, time="time", folds=folds)
    monkeypatch.setattr(row_limits, "TASK_ROWS", 300)
    monkeypatch.setattr(row_limits, "BUCKET_ROWS", 150)
    cv = ds.chunk(time=10).krige.cross_validate("v", method, time="time", folds=folds)
    xr.testing.assert_equal(cv, expected)


def test_compare_and_folds_that_match_a_map():
    grid = STATIONS.krige.grid(25)
    cv = STATIONS.krige.cross_validate("v", MODEL, time="time", target=grid, folds=3)
    assert (cv.fold.max("time") == cv.fold.min("time")).all()
    table = xk.compare(STATIONS, "v", {"one": MODEL}, time="time", target=grid, folds=3)
    assert table.rmse["one"] == xk.scores(cv).rmse


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"folds": "time"}, "kriged alone"),
        ({"folds": "day"}, "needs time="),
        ({"folds": "month", "time": "time"}, "have no months"),
    ],
)
def test_folds_that_have_no_meaning_are_refused(keywords, message):
    with pytest.raises(xk.InputError, match=message):
        STATIONS.krige.cross_validate("v", xk.Nugget(1), **keywords)


@pytest.mark.parametrize("is_lazy", [False, True])
def test_explain_shows_each_samples_time_and_lag(is_lazy):
    ds = STATIONS.assign_coords(time=pd.date_range("2020", periods=6))
    at = {"x": 40, "y": 50, "time": "2020-01-03T12:00"}
    samples = ds.chunk(time=2) if is_lazy else ds
    cell = samples.krige.explain("v", at, xk.Ordinary(MODEL, xk.Search(20)), time="time")
    assert_array_equal(cell.time, flat(ds, "time")[cell.row])
    assert_array_equal(cell.time_lag, cell.time - np.datetime64(at["time"]))
    assert_allclose(cell.distance, np.hypot(cell.x - 40, cell.y - 50))
    assert_allclose(cell.weight @ cell.value, cell.estimate)


@pytest.mark.parametrize(
    "call", ["covering_grid", "crossovers", "identify", "mask", "suggest_samples", "variogram_map"]
)
def test_a_call_without_time_says_why(call):
    with pytest.raises(TypeError, match=r"'time'\. (A|It|Lines) (?!takes)"):
        getattr(xk, call)(STATIONS, time="time")
