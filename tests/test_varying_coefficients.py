"""A structure times a `Covariate`, against dense solves; and the fit that adds such a term."""

import math

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from polygon_support import spread_over
from space_time_support import (
    exponential,
    flat,
    lags_between,
    scattered,
    solve,
    spherical,
    stations,
)

import xkrige as xk
from xkrige.cli.model_text import parse_model

PLANE = {"x": 100, "y": 100}
ALL = xk.Search(max_points=None)
EXTERNAL = ("radar", "height")
HEIGHT = xk.Covariate("height", centre=400, scale=200)
RADAR = xk.Covariate("radar", centre=0.3, scale=2)
DAILY = xk.Spherical(sill=0.7, range=math.inf, time_range=3)
MODEL = (
    xk.Nugget(0.05)
    + HEIGHT * DAILY
    + xk.Exponential(sill=1, range=60, time_range=5)
    + xk.Gaussian(sill=2, range=150, time_range=4) * RADAR
)


def with_covariates(points, x="x", y="y"):
    """One lasts, and the other changes with time."""
    height = 500 + 300 * np.sin(points[x] / 15) + 2 * points[y]
    return points.assign(height=height, radar=3 * np.cos(points[y] / 20 + points.time))


def smooth_covariance(first, second):
    d, t = lags_between(first, second)
    heights = np.outer(*((flat(each, "height") - 400) / 200 for each in (first, second)))
    radars = np.outer(*((flat(each, "radar") - 0.3) / 2 for each in (first, second)))
    return (
        0.7 * heights * spherical(abs(t) / 3)
        + exponential(np.hypot(d / 60, t / 5))
        + 2 * radars * exponential((d / 150) ** 2 + (t / 4) ** 2)
    )


def covariance(first, second):
    d, t = lags_between(first, second)
    return smooth_covariance(first, second) + 0.05 * ((d == 0) & (t == 0))


def design(points):
    columns = [flat(points, name) for name in EXTERNAL]
    return np.column_stack([np.ones(len(columns[0])), *columns])


def dense(samples, target):
    matrix, right = covariance(samples, samples), covariance(samples, target)
    own = np.diag(covariance(target, target))
    return solve(matrix, right, own, flat(samples, "v"), design(samples), design(target))


def dense_average(samples, points):
    """The estimate and the variance for the mean of some points, without the nugget."""
    right = smooth_covariance(samples, points).mean(axis=1, keepdims=True)
    own = smooth_covariance(points, points).mean()
    drifts = design(samples), design(points).mean(axis=0, keepdims=True)
    return np.ravel(solve(covariance(samples, samples), right, own, flat(samples, "v"), *drifts))


def points_at(x, y, time):
    columns = zip(("x", "y", "time"), np.broadcast_arrays(x, y, time), strict=True)
    return xr.Dataset(coords={name: ("point", values) for name, values in columns})


def universal(search=ALL, model=MODEL):
    return xk.Universal(model, drift=0, external=EXTERNAL, search=search)


SAMPLES = with_covariates(scattered(PLANE, 60, 6))
TARGET = with_covariates(scattered(PLANE, 11, 6, seed=1).drop_vars("v"))


@pytest.mark.parametrize(
    ("count", "search"),
    [(60, ALL), (300, ALL), (60, xk.Search(64, radius=500)), (60, xk.Seamless(512, speed=10))],
)
def test_each_solver_matches_a_dense_solve(count, search):
    samples = with_covariates(scattered(PLANE, count, 6))
    out = xk.krige(samples, "v", TARGET, universal(search), time="time", diagnostics="efficiency")
    estimate, variance = dense(samples, TARGET)
    assert_allclose(out.estimate, estimate, atol=1e-9)
    assert_allclose(out["variance"], variance, atol=1e-9)
    assert_allclose(out.efficiency, 1 - variance / np.diag(covariance(TARGET, TARGET)))


def test_small_neighbourhoods_match_dense_solves():
    out = xk.krige(SAMPLES, "v", TARGET, universal(xk.Search(None, time_radius=1)), time="time")
    for number in range(TARGET.sizes["obs"]):
        cell = TARGET.isel(obs=[number])
        near = SAMPLES.isel(obs=abs(SAMPLES.time.values - cell.time.values) <= 1)
        found = out.isel(obs=[number])
        assert_allclose([found.estimate, found["variance"]], dense(near, cell), atol=1e-9)


def test_on_the_sphere():
    def scaled(points):
        return with_covariates(points, "lon", "lat").assign_coords(
            lon=points.lon / 1e5, lat=points.lat / 1e5
        )

    samples = scaled(scattered({"lon": 100, "lat": 100}, 50, 6))
    target = scaled(scattered({"lon": 100, "lat": 100}, 9, 6, seed=1))
    out = xk.krige(samples, "v", target.drop_vars("v"), universal(), time="time")
    assert_allclose([out.estimate, out["variance"]], dense(samples, target), atol=1e-6)


def test_a_coefficient_may_vary_in_space_alone():
    model = xk.Nugget(0.1) + xk.Exponential(sill=1, range=60) * HEIGHT
    samples, target = SAMPLES.drop_vars("time"), TARGET.drop_vars("time")
    out = xk.krige(samples, "v", target, universal(model=model))

    def between(first, second):
        d, _ = lags_between(first, second)
        heights = np.outer(first.height - 400, second.height - 400) / 200**2
        return 0.1 * (d == 0) + heights * exponential(d / 60)

    matrices = between(SAMPLES, SAMPLES), between(SAMPLES, TARGET), np.diag(between(TARGET, TARGET))
    expected = solve(*matrices, SAMPLES.v.values, design(SAMPLES), design(TARGET))
    assert_allclose([out.estimate, out["variance"]], expected, atol=1e-9)


@pytest.mark.parametrize("search", [ALL, xk.Seamless(512, speed=10)])
def test_cross_validation_matches_dense_solves(search):
    cv = xk.cross_validate(SAMPLES, "v", universal(search), time="time")
    for number in (0, 17, 59):
        expected = dense(SAMPLES.drop_isel(obs=number), SAMPLES.isel(obs=[number]))
        found = cv.isel(obs=[number])
        assert_allclose([found.estimate, found["variance"]], expected, atol=1e-8)


def test_a_block_has_one_value_of_each_covariate():
    out = xk.krige(SAMPLES, "v", TARGET, universal(), time="time", quantity=xk.Block(20, 2))
    for number in (0, 5):
        cell = TARGET.isel(obs=number)
        x, y = float(cell.x) + np.r_[-5, -5, 5, 5], float(cell.y) + np.r_[-5, 5, -5, 5]
        points = points_at(x, y, float(cell.time))
        points = points.assign(height=float(cell.height), radar=float(cell.radar))
        found = out.isel(obs=number)
        assert_allclose([found.estimate, found["variance"]], dense_average(SAMPLES, points))


def test_a_gradient_is_that_of_the_map():
    """The covariates are planes, so their slopes on the grid are exact."""

    def with_planes(points):
        return points.assign(height=300 + 4 * points.x - points.y, radar=points.y / 30 - 1)

    smooth = xk.Gaussian(sill=1, range=90, time_range=5)
    model = xk.Nugget(0.05) + smooth + DAILY * HEIGHT + smooth * RADAR
    samples = with_planes(SAMPLES)
    step = 0.01
    grid = xr.Dataset(coords={"x": 40 + step * np.r_[-1, 0, 1], "y": 70 + step * np.r_[-1, 0, 1]})
    grid = with_planes(grid).assign_coords(time=2.0)
    grid["radar"] = grid.radar.broadcast_like(grid.height)
    method = universal(model=model)
    out = xk.krige(samples, "v", grid, method, time="time", quantity=xk.Gradient()).isel(x=1, y=1)

    def between(first, second):
        d, t = lags_between(first, second)
        heights = np.outer(first.height - 400, second.height - 400) / 200**2
        radars = np.outer(first.radar - 0.3, second.radar - 0.3) / 4
        gaussian = exponential((d / 90) ** 2 + (t / 5) ** 2)
        return (1 + radars) * gaussian + 0.7 * heights * spherical(abs(t) / 3)

    matrix = between(samples, samples) + 0.05 * np.eye(60)
    difference = np.array([[-1.0], [1.0]]) / (2 * step)
    for axis, (dx, dy) in enumerate(step * np.eye(2)):
        ends = with_planes(points_at([40 - dx, 40 + dx], [70 - dy, 70 + dy], 2.0))
        right = between(samples, ends) @ difference
        own = (difference.T @ between(ends, ends) @ difference).item()
        drifts = design(samples), difference.T @ design(ends)
        expected = np.ravel(solve(matrix, right, own, samples.v.values, *drifts))
        found = out.isel(direction=axis)
        assert_allclose([found.estimate, found["variance"]], expected, rtol=1e-4)


@pytest.mark.parametrize("search", [ALL, xk.Seamless(512, speed=10)])
def test_a_polygon_matches_the_mean_of_many_points(search):
    shape = shapely.box(40, 20, 65, 45)
    zones = gpd.GeoDataFrame({"time": [2.0]}, geometry=[shape])
    grid = xk.grid((-5, 105), (-5, 105), spacing=0.5)
    grid = with_covariates(grid.assign_coords(time=2.0)).drop_vars("time")
    rasters = {name: grid[name].broadcast_like(grid.height) for name in EXTERNAL}
    lasting = with_covariates(SAMPLES.assign_coords(time=2.0)).radar  # as its raster is
    samples = SAMPLES.assign(radar=lasting.variable)
    out = xk.krige(samples, "v", zones, universal(search), time="time", covariates=rasters)
    points = with_covariates(points_at(*spread_over(shape, 900, 0).T, 2.0))
    estimate, variance = dense_average(samples, points)
    assert_allclose(out.estimate, estimate, atol=0.03)
    assert_allclose(out["variance"], variance, rtol=0.05)


def test_realizations_have_the_kriging_errors():
    sims = xk.simulate(SAMPLES, "v", TARGET, universal(), time="time", realizations=600)
    estimate, variance = dense(SAMPLES, TARGET)
    scores = (sims.simulation.values - estimate) / np.sqrt(variance)
    assert abs(scores.mean(axis=0)).max() < 0.15
    assert_allclose(scores.std(axis=0), 1, atol=0.12)


def test_the_drift_is_that_of_generalised_least_squares():
    found = xk.drift(SAMPLES, "v", universal(), time="time")
    solved = np.linalg.solve(covariance(SAMPLES, SAMPLES), design(SAMPLES))
    covariances = np.linalg.inv(design(SAMPLES).T @ solved)
    assert_allclose(found.coefficient, covariances @ solved.T @ SAMPLES.v.values)
    assert_allclose(found.standard_error, np.sqrt(np.diag(covariances)))


def test_lazy_samples_and_chunks_change_no_bit():
    samples = with_covariates(stations(PLANE, 25, 12))
    grid = with_covariates(xk.grid((0, 100), (0, 100), spacing=20).assign_coords(time=[1.0, 7.5]))
    method = universal(xk.Seamless(64, speed=10))
    whole = xk.krige(samples, "v", grid, method, time="time").compute()
    in_parts = xk.krige(samples.chunk(time=4), "v", grid, method, time="time", chunks={"x": 2})
    assert np.isfinite(whole.estimate).all()
    assert_array_equal(in_parts.estimate, whole.estimate)
    assert_array_equal(in_parts["variance"], whole["variance"])


def test_a_variogram_is_drawn_with_a_warning():
    variogram = xk.variogram(SAMPLES, "v", time="time", external=EXTERNAL, drift=0)
    with pytest.warns(xk.KrigingWarning, match="no one variogram"):
        xk.plot(variogram, model=universal())
    plt.close("all")


def test_text_and_json_give_the_model_back():
    assert xk.from_json(MODEL.to_json()) == MODEL
    assert parse_model(repr(MODEL)) == MODEL
    assert parse_model("covariate('height') * exponential") == xk.Exponential() * xk.Covariate(
        "height"
    )
    assert (HEIGHT * DAILY).scaled(2) == DAILY.scaled(2) * HEIGHT


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda: xk.Ordinary(MODEL), "Universal"),
        (lambda: xk.Residual(MODEL, external=EXTERNAL), "Universal"),
        (lambda: xk.Universal(MODEL, external="height"), "'radar'"),
        (lambda: universal(model=DAILY + HEIGHT), "must multiply a structure"),
        (lambda: universal(model=DAILY * HEIGHT * RADAR), "more than one"),
        (lambda: universal(model=xk.Nugget(1) * HEIGHT), "error_variance"),
        (lambda: xk.Covariate("height", scale=0), "scale"),
        (lambda: xk.Covariate(), "name"),
    ],
)
def test_refusals(method, message):
    with pytest.raises(xk.InputError, match=message):
        xk.krige(SAMPLES, "v", TARGET, method(), time="time")


def test_what_a_covariate_leaves_out_comes_from_the_samples():
    model = xk.Nugget(0.05) + DAILY * xk.Covariate("height")
    covariate = xk.fit(SAMPLES, "v", universal(model=model), time="time").model[1].factors[-1]
    assert covariate.centre == pytest.approx(float(SAMPLES.height.mean()))
    assert covariate.scale == pytest.approx(float(SAMPLES.height.std()))


def network(daily_sill, seed=0):
    """Stations × days, where the coefficient of the height varies with this sill."""
    layout = stations(PLANE, 30, 24, seed=seed, gaps=0)
    generator = np.random.default_rng(seed)
    layout["height"] = ("station", generator.gamma(2, 200, 30))
    d, t = lags_between(layout, layout)
    heights = (flat(layout, "height") - 400) / 280
    matrix = 0.1 * np.eye(len(d)) + exponential(np.hypot(d / 150, t / 5))
    matrix += daily_sill * np.outer(heights, heights) * exponential(abs(t) / 3)
    values = np.linalg.cholesky(matrix) @ generator.normal(size=len(d)) - 2 * heights
    return layout.assign(v=layout.v.copy(data=values.reshape(layout.v.shape)))


def fitted_model(samples):
    method = xk.Universal(drift=0, external="height", search=ALL, variance_scale="constant")
    return xk.fit(samples, "v", method, time="time").model


def coefficients(model):
    return [term.factors for term in model if isinstance(term.factors[-1], xk.Covariate)]


@pytest.fixture(scope="module")
def inversions():
    samples = network(daily_sill=1)
    return samples, fitted_model(samples)


def test_the_fit_finds_a_coefficient_that_varies(inversions):
    ((daily, height),) = coefficients(inversions[1])
    assert daily.range == math.inf
    assert 1 < daily.time_range < 9  # The true one is 3, and there are only 24 days.
    assert 0.5 < daily.sill * (280 / height.scale) ** 2 < 2


def test_the_fit_does_not_depend_on_the_units_of_a_covariate(inversions):
    samples, model = inversions
    ((daily, height),) = coefficients(model)
    ((again, other),) = coefficients(fitted_model(samples.assign(height=7 + samples.height / 1e6)))
    assert_allclose([again.sill, again.time_range], [daily.sill, daily.time_range], rtol=1e-3)
    assert_allclose(
        [(other.centre - 7) * 1e6, other.scale * 1e6], [height.centre, height.scale], rtol=1e-3
    )


def test_a_steady_coefficient_gets_no_term():
    assert not coefficients(fitted_model(network(daily_sill=0)))


def test_the_fit_finds_a_coefficient_that_varies_by_region_among_scattered_samples():
    samples = scattered(PLANE, 900, 10)
    generator = np.random.default_rng(0)
    heights = generator.gamma(2, size=900)
    d, t = lags_between(samples, samples)
    matrix = 0.05 * np.eye(900) + exponential(np.hypot(d / 80, t / 5))
    matrix += 0.5 * np.outer(heights, heights) * exponential(np.hypot(d / 100, t / 4))
    values = np.linalg.cholesky(matrix) @ generator.normal(size=900)
    model = fitted_model(samples.assign(v=("obs", values), height=("obs", heights)))
    ((regional, height),) = coefficients(model)
    assert 40 < regional.range < 250
    assert abs(height.centre) < 1  # The true one is 0, and the mean is 2.
