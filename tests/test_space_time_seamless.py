"""The default neighbourhood in space and time."""

import math

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from space_time_support import dense_kriging, exponential, families, scattered, stations

import xkrige as xk

PLANE = {"x": 100, "y": 100}
MODEL, COVARIANCE = families(60, 5)["sum-metric"]


def with_field(ds, model, axes):
    field = xk.random_field(ds.drop_vars("v"), model, time="time", coords=list(axes))[0]
    return ds.assign(v=field.drop_vars("realization").where(ds.v.notnull()).compute())


def assert_is_close(out, expected, miss):
    estimate, variance = expected
    squares = (out.estimate.values.ravel() - estimate) ** 2
    assert math.sqrt(squares.mean() / variance.mean()) < miss
    assert_allclose(out["variance"].mean(), variance.mean(), rtol=miss**2 * 2)


@pytest.mark.parametrize(
    ("axes", "length"),
    [
        ({"x": 100}, 60),
        (PLANE, 60),
        ({"x": 100, "y": 100, "z": 30}, 60),
        ({"lon": 359, "lat": 80}, 8e6),
        ({"lon": 0.02, "lat": 0.02, "z": 900}, 1500),
    ],
    ids=["line", "plane", "volume", "globe", "sphere with heights"],
)
def test_the_default_is_close_to_the_kriging_of_all_the_samples(axes, length):
    model, covariance = families(length, 5)["separable"]
    ds = with_field(scattered(axes, 1000, 25), model, axes)
    target = scattered(axes, 60, 25, seed=1)
    out = xk.krige(ds, "v", target, model, time="time", coords=list(axes), chunks=-1).compute()
    assert out.krige.method.search.max_points < 500
    assert_is_close(out, dense_kriging(covariance, ds, target), miss=0.15)


def test_a_long_gap_sees_its_own_station_and_its_own_day():
    """The nearest samples are all of the same day, and know nothing of the station's offset."""
    weather = xk.Exponential(sill=1, range=3000) * xk.Exponential(
        sill=1, range=math.inf, time_range=2
    )
    model = xk.Nugget(0.001) + xk.Nugget(0.2, persistent=True) + weather

    def covariance(d, t):
        return (d == 0) * (0.2 + 0.001 * (t == 0)) + exponential(d / 3000 + abs(t) / 2)

    whole = with_field(stations(PLANE, 36, 36, gaps=0), model, PLANE)
    is_gap = (abs(whole.time - 18) < 7) & (xr.DataArray(np.arange(36), dims="station") < 6)
    ds = whole.assign(v=whole.v.where(~is_gap))
    target = whole.isel(time=[14, 18, 22], station=slice(6))
    expected = dense_kriging(covariance, ds, target)
    assert_is_close(ds.krige("v", target, model, time="time").compute(), expected, miss=0.3)
    nearest = ds.krige("v", target, xk.Ordinary(model, xk.Search()), time="time")
    assert nearest["variance"].mean() > 5 * expected[1].mean()


@pytest.mark.parametrize("axis", ["x", "time"])
def test_the_map_has_no_jump_along_any_axis(axis):
    """Where the steps are a tenth as long, a jump would be as large as before."""
    ds = with_field(stations(PLANE, 40, 30), MODEL, PLANE)

    def largest_steps(search, count):
        line = {"x": 41.3, "y": 57.7, "time": 12.4, axis: np.linspace(5, 25, count)}
        out = ds.krige("v", xr.Dataset(coords=line), xk.Ordinary(MODEL, search), time="time")
        out = out.compute()
        return np.array([abs(out[name].diff(axis)).max() for name in ("estimate", "variance")])

    seamless = xk.Seamless(96, speed=8)
    assert (largest_steps(seamless, 4000) < 0.15 * largest_steps(seamless, 400)).all()
    assert largest_steps(xk.Search(), 4000)[0] > 0.5 * largest_steps(xk.Search(), 400)[0]


def test_the_map_is_exact_at_samples_and_the_same_in_any_units():
    ds = with_field(stations(PLANE, 30, 30), MODEL, PLANE)
    out = ds.krige("v", ds, MODEL, time="time").compute()
    assert_array_equal(out.estimate.where(ds.v.notnull()), ds.v)
    rescaled = ds.assign_coords(x=ds.x * 1000, y=ds.y * 1000, time=ds.time * 86_400 + 1e9)
    other = rescaled.krige("v", rescaled, families(60e3, 5 * 86_400)["sum-metric"][0], time="time")
    assert_allclose(other.estimate, out.estimate, atol=1e-6)


@pytest.mark.parametrize("window", [{"time": [3]}, {"station": [3]}], ids=str)
def test_one_date_or_one_station_is_enough(window):
    shape = (800, 4) if "time" in window else (4, 800)
    ds = with_field(stations(PLANE, *shape, gaps=0).isel(window), MODEL, PLANE)
    target = scattered(PLANE, 30, 6, seed=1)
    out = ds.krige("v", target, MODEL, time="time", chunks=-1).compute()
    assert_is_close(out, dense_kriging(COVARIANCE, ds, target), miss=0.3)


def test_cokriging_takes_products_with_a_matrix_of_sills():
    sills = np.array([[1, 0.6], [0.6, 1]])
    model = xk.Nugget(0.1 * np.eye(2)) + xk.Exponential(sill=sills, range=60) * xk.Spherical(
        sill=1, range=math.inf, time_range=5
    )
    ds = with_field(stations(PLANE, 30, 15), MODEL, PLANE)
    ds["w"] = ds.v.roll(station=1)
    target = scattered(PLANE, 30, 15, seed=1)
    outs = [
        ds.krige("v", target, xk.Cokriging(model, ["w"], search=search), time="time").compute()
        for search in (xk.Seamless(400), xk.Search(None))
    ]
    assert_is_close(outs[0], (outs[1].estimate.values, outs[1]["variance"].values), miss=0.15)
