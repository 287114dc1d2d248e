"""Fields and realizations in space and time, against their covariances and dense posteriors."""

import math

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from space_time_support import dense_kriging, families, flat, lags_between, scattered, stations

import xkrige as xk

PLANE = {"x": 100, "y": 100}
SPHERE = {"lon": 20, "lat": 20}
FAMILIES = families(60, 5)
GRID = xk.grid((0, 100), (0, 100), spacing=10).assign_coords(time=[1.0, 2.0, 3.5])


def drawn_at(target, model, count, axes):
    field = xk.random_field(target, model, count, time="time", coords=list(axes))
    return field.transpose("realization", "time", ...).values.reshape(count, -1)


def assert_has_covariance(values, expected):
    """To 4.5 standard errors, which for this many entries chance seldom passes."""
    variances = np.diag(expected)
    errors = np.sqrt((np.outer(variances, variances) + expected**2) / len(values))
    assert (abs(values.T @ values / len(values) - expected) <= 4.5 * errors).all()


@pytest.mark.parametrize(
    ("family", "axes", "length"),
    [
        *((family, PLANE, 150) for family in FAMILIES),
        ("separable", SPHERE, 3e6),
        ("metric", {"x": 100}, 150),
        ("metric", {"x": 100, "y": 100, "z": 100}, 400),
        ("metric", {"lon": 0.01, "lat": 0.01, "z": 1000}, 4000),
    ],
)
def test_fields_have_the_covariance_of_their_family(family, axes, length):
    model, covariance = families(length, 5)[family]
    target = stations(axes, 4, 3).coords.to_dataset()
    expected = covariance(*lags_between(target, target))
    assert_has_covariance(drawn_at(target, model, 800, axes), expected)


@pytest.mark.parametrize(
    "model",
    [
        xk.Spherical(sill=1, range=3e5, time_range=4),
        xk.Exponential(sill=1, range=(4e5, 2e5), azimuth=40)
        * xk.Gaussian(sill=2, range=math.inf, time_range=4),
    ],
)
def test_fields_on_the_map_of_the_sphere_vary_in_time(model):
    axes = {"lon": 2, "lat": 2}
    target = stations(axes, 4, 3).coords.to_dataset()
    east, north, days = (flat(target, name) for name in ("lon", "lat", "time"))
    sites = np.column_stack([east * 111_195, north * 111_195, 0 * days, days])
    expected = model.covariance_at(sites[:, None] - sites)
    assert_has_covariance(drawn_at(target, model, 400, axes), expected)


def test_one_field_of_a_product_has_its_variogram_along_each_axis():
    model, covariance = FAMILIES["separable"]
    grid = xk.grid((0, 1500), (0, 300), spacing=15).assign_coords(time=np.arange(60.0))
    field = xk.random_field(grid, model, time="time")[0].compute()
    for steps, days in [(1, 0), (0, 1), (2, 2), (0, 8)]:
        semivariance = ((field - field.shift(x=steps, time=days)) ** 2).mean() / 2
        assert_allclose(semivariance, covariance(0, 0) - covariance(15 * steps, days), rtol=0.06)


def test_a_product_in_space_alone_is_simulated():
    model = xk.HoleEffect(sill=2, range=30) * xk.Exponential(sill=1, range=(300, 100), azimuth=60)
    target = scattered(PLANE, 10, 1).coords.to_dataset()
    sites = np.column_stack([target.x, target.y, 0 * target.x])
    values = xk.random_field(target, model, 800).values
    assert_has_covariance(values, model.covariance_at(sites[:, None] - sites))


@pytest.mark.parametrize("family", ["separable", "sum-metric"])
def test_realizations_have_the_moments_of_the_kriging(family):
    model, covariance = FAMILIES[family]
    ds = stations(PLANE, 6, 4)
    target = ds.coords.to_dataset().assign_coords(time=[0.0, 1.0, 1.5, 6.0])
    values = ds.krige.simulate("v", target, model, realizations=600, time="time").simulation.values
    estimate, variance = dense_kriging(covariance, ds, target)
    values = values.reshape(600, -1)
    assert (abs(values.mean(axis=0) - estimate) <= 4 * np.sqrt(abs(variance) / 600) + 1e-9).all()
    assert_allclose(values.var(axis=0), variance, rtol=4 * math.sqrt(2 / 600), atol=1e-9)
    observed = ds.v.values[:2].ravel()
    is_observed = np.isfinite(observed)
    assert (values[:, :12][:, is_observed] == observed[is_observed]).all()


@pytest.mark.parametrize("family", ["separable", "sum-metric"])
def test_a_value_depends_on_no_other_cell_or_time(family):
    ds = stations(PLANE, 25, 8)
    method = xk.Ordinary(FAMILIES[family][0], xk.Seamless(64))

    def simulated(target, **options):
        return ds.krige.simulate("v", target, method, realizations=2, time="time", **options)

    whole = simulated(GRID).simulation.compute()
    assert_array_equal(simulated(GRID, chunks={"time": 1, "x": 4}).simulation, whole)
    window = {"time": [2], "y": slice(3, 6)}
    assert_array_equal(simulated(GRID.isel(window)).simulation, whole.isel(window))
    chosen = {dim: xr.DataArray([0, 2, 1], dims="point") for dim in ("time", "y", "x")}
    assert_allclose(simulated(GRID.isel(chosen)).simulation, whole.isel(chosen), atol=1e-4)


def test_a_shape_that_is_no_covariance_in_four_dimensions_is_refused():
    target = scattered({"x": 1, "y": 1, "z": 1}, 3, 1)
    with pytest.raises(xk.InputError, match="not positive definite in 4"):
        xk.random_field(target, xk.HoleEffect(sill=1, range=1, time_range=1), time="time")
