"""Variograms in space and time, against brute force."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from space_time_support import flat, lags_between, places, scattered, stations

import xkrige as xk
from xkrige.inference import experimental_variogram

PLANE = {"x": 100, "y": 100}
CLASSES = {"lag": 20, "max_lag": 80, "time_lag": 2, "max_time_lag": 6}


def brute_force(ds, terms, is_paired=True, lag=20):
    """By time lag and lag: the number of pairs, and their mean term, distance and lag in time."""
    distances, lags = lags_between(ds, ds)
    is_counted = np.triu(np.isfinite(terms) & is_paired, 1)
    means = np.full((4, 4, 5), np.nan)
    for row, column in np.ndindex(4, 5):
        is_at_lag = (abs(lags) >= 2 * row - 1) & (abs(lags) < 2 * row + 1)
        chosen = is_counted & is_at_lag & (np.ceil(distances / lag) == column)
        means[0, row, column] = chosen.sum()
        if chosen.any():
            means[1:, row, column] = [each[chosen].mean() for each in (terms, distances, abs(lags))]
    return means


def differences(ds, name="v"):
    return flat(ds, name)[:, None] - flat(ds, name)


def assert_matches(variogram, expected):
    assert variogram.semivariance.dims == ("time_lag", "lag")
    for name, values in zip(
        ("n_pairs", "semivariance", "distance", "time_difference"), expected, strict=True
    ):
        assert_allclose(variogram[name], values, rtol=1e-9)


@pytest.mark.parametrize("layout", [(stations, 15, 25), (scattered, 400, 25)])
@pytest.mark.parametrize(
    ("axes", "lag"),
    [({"x": 100}, 20), (PLANE, 20), (PLANE | {"z": 50}, 20), ({"lon": 40, "lat": 30}, 8e5)],
)
def test_each_layout_in_each_space(layout, axes, lag):
    make, *sizes = layout
    ds = make(axes, *sizes)
    classes = CLASSES | {"lag": lag, "max_lag": 4 * lag}
    variogram = ds.krige.variogram("v", time="time", coords=list(axes), **classes)
    assert_matches(variogram, brute_force(ds, differences(ds) ** 2 / 2, lag=lag))
    assert_array_equal(variogram.time_lag, [0, 2, 4, 6])
    assert_array_equal(variogram.lag, np.array([0, 0.5, 1.5, 2.5, 3.5]) * lag)


def test_directions_groups_domains_and_other_estimators():
    ds = stations(PLANE, 15, 12)
    ds["w"] = ds.v + stations(PLANE, 15, 12, seed=1).v.values
    ds["network"] = ("station", np.arange(15) % 2)
    squares = differences(ds) ** 2 / 2

    def variogram(**keywords):
        return xk.variogram(ds, "v", time="time", **CLASSES, **keywords)

    east, north = abs(places(ds)[:, None] - places(ds)).T
    by_direction = variogram(azimuth=[0, 90], tolerance=45)
    assert_matches(by_direction.sel(azimuth=0), brute_force(ds, squares, north >= east))
    assert_matches(by_direction.sel(azimuth=90), brute_force(ds, squares, east >= north))
    is_within = differences(ds, "network") == 0
    by_group = variogram(groups="network", pairs=["within", "between"])
    assert_matches(by_group.sel(pairs="between"), brute_force(ds, squares, ~is_within))
    assert_matches(variogram(domains="network"), brute_force(ds, squares, is_within))
    assert_matches(
        variogram(other="w"), brute_force(ds, differences(ds) * differences(ds, "w") / 2)
    )
    counts, roots, *_ = brute_force(ds, abs(differences(ds)) ** 0.5)
    robust = roots**4 / (2 * (0.457 + 0.494 / np.maximum(counts, 1)))
    assert_allclose(variogram(estimator="cressie").semivariance, robust)
    tilted = xk.variogram(ds.assign(v=ds.v + ds.x), "v", time="time", drift=1, **CLASSES)
    assert_allclose(tilted.semivariance, variogram(drift=1).semivariance)


def test_lag_zero_in_time_is_the_variogram_of_the_stack():
    ds = stations(PLANE, 20, 10).assign_coords(time=pd.date_range("2020", periods=10, freq="h"))
    variogram = ds.v.krige.variogram(time="time")
    assert list(variogram.indexes["time_lag"]) == list(pd.to_timedelta(range(4), "h"))
    pooled = ds.krige.variogram("v").semivariance
    assert_allclose(variogram.semivariance.sel(time_lag="0h")[1:], pooled)
    assert_allclose(
        variogram.semivariance.sel(time_lag="1h", lag=0), (ds.v.diff("time") ** 2).mean() / 2
    )
    for same in (ds.chunk(time=3), ds.to_dataframe().reset_index()[::-1]):
        xr.testing.assert_equal(xk.variogram(same, "v", time="time"), variogram)


def test_the_default_lags_suit_the_times():
    def time_lags(ds, **keywords):
        return ds.krige.variogram("v", time="time", **keywords).indexes["time_lag"]

    ds = stations(PLANE, 4, 120)
    assert list(time_lags(ds)) == list(range(16))
    assert list(time_lags(ds, max_time_lag=0)) == [0]
    assert list(time_lags(ds.isel(station=[0]).fillna(0), max_time_lag=2)) == [0, 1, 2]
    months = time_lags(ds.assign_coords(time=pd.date_range("2000", periods=120, freq="MS")))
    assert months[12].days == 365
    floats = scattered(PLANE, 2000, 100)
    variogram = floats.krige.variogram("v", time="time")
    assert variogram.time_lag[1] == 10 and (variogram.n_pairs[:, 1:] > 300).all()


def test_subsets_of_a_long_record_keep_the_pairs_at_one_place(monkeypatch):
    ds = stations(PLANE, 30, 200, gaps=0)
    ds["v"] = ds.v + 3 * ds.v.isel(time=0, drop=True)
    whole = ds.krige.variogram("v", time="time", **CLASSES)
    monkeypatch.setattr(experimental_variogram, "MOST_PAIRS", 1000)
    monkeypatch.setattr(experimental_variogram, "_PAIRS_PER_SUBSET", 60_000)
    thinned = ds.krige.variogram("v", time="time", **CLASSES)
    assert thinned.attrs["sampled"] and thinned.n_pairs.sum() < whole.n_pairs.sum() / 2
    assert_array_equal(thinned.n_pairs.sel(lag=0), whole.n_pairs.sel(lag=0))
    assert_allclose(thinned.semivariance, whole.semivariance, rtol=0.15)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"time_lag": 1}, "need time="),
        ({"time": "time", "time_lag": "1D"}, "plain numbers"),
        ({"time": "time", "time_lag": 0}, "above 0"),
        ({"time": "time", "max_time_lag": math.inf}, "finite"),
        ({"time": "time", "time_lag": 3, "max_time_lag": 2}, "longer than"),
        ({"time": "time", "time_lag": 1e-6, "max_time_lag": 2}, "past the limit"),
    ],
)
def test_bad_lags_are_refused(keywords, message):
    with pytest.raises(xk.InputError, match=message):
        stations(PLANE, 5, 5).krige.variogram("v", **keywords)


def predicted_variogram(model, ds, **keywords):
    """A variogram of these samples' classes, whose semivariance is just what the model gives."""
    variogram = ds.krige.variogram("v", **keywords)
    lags = variogram.get("time_difference", variogram.distance * 0)
    exact = model.variogram(variogram.distance.fillna(0), time_lag=lags.fillna(lags.max()).values)
    return variogram.assign(semivariance=variogram.semivariance * 0 + exact)


@pytest.mark.parametrize("family", ["metric", "separable", "product without time"])
def test_least_squares_recover_a_model(family):
    def in_time(sill=None, time_range=None):
        return xk.Exponential(sill=sill, range=math.inf, time_range=time_range)

    truth, template = {
        "metric": (
            xk.Nugget(0.2) + xk.Exponential(sill=2, range=50, time_range="4D"),
            xk.Nugget() + xk.Exponential(),
        ),
        "separable": (
            (xk.Nugget(0.3, persistent=True) + xk.Spherical(sill=2, range=50)) * in_time(1, "5D"),
            (xk.Nugget(persistent=True) + xk.Spherical()) * in_time(),
        ),
        "product without time": (
            xk.Exponential(sill=2, range=90) * xk.HoleEffect(sill=1, range=20),
            xk.Exponential() * xk.HoleEffect(),
        ),
    }[family]
    ds = stations(PLANE, 25, 12).assign_coords(time=pd.date_range("2020", periods=12))
    keywords = {} if family == "product without time" else {"time": "time", "max_time_lag": 5}
    fitted = xk.fit_variogram(predicted_variogram(truth, ds, max_lag=80, **keywords), template)
    lags = {"lag": np.array([0, 3, 20, 60])[:, None], "time_lag": [0, 1, 4] if keywords else 0}
    assert_allclose(fitted.variogram(**lags), truth.variogram(**lags), atol=1e-3)
    assert all(f"time_range={digit}" not in repr(fitted) for digit in range(10))  # They have units.


def test_one_lag_in_time_is_fitted_as_a_variogram_in_space():
    truth = xk.Nugget(0.2) + xk.Spherical(sill=2, range=30)
    variogram = predicted_variogram(truth, stations(PLANE, 25, 6), time="time")
    fitted = xk.fit_variogram(variogram.isel(time_lag=0))
    assert fitted[1].time_range is None and fitted[1].range == pytest.approx(30, rel=1e-3)


def test_the_default_fit_leaves_out_the_parts_that_vanish():
    variogram = stations({"x": 100, "y": 100}, 30, 20).krige.variogram("v", time="time")
    true = xk.Nugget(0.2) + xk.Spherical(sill=1, range=30, time_range=4)
    distances, lags = (variogram[name].fillna(1) for name in ("distance", "time_difference"))
    exact = variogram.semivariance.copy(data=true.variogram(distances.values, time_lag=lags.values))
    nugget, joint = xk.fit_variogram(variogram.assign(semivariance=exact))
    assert_allclose([nugget.sill, joint.sill, joint.range, joint.time_range], [0.2, 1, 30, 4], 1e-3)
