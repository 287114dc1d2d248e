"""The fit in space and time, and that of products."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import minimize
from space_time_support import exponential, families, lags_between, scattered, stations

import xkrige as xk
from xkrige.inference.templates import ties_of
from xkrige.kernels.hilbert_curve import bounds_of
from xkrige.models.space import Space
from xkrige.system.points import Samples
from xkrige.system.sources import InMemorySource, subset_of

SQUARE = {"x": 100, "y": 100}
IN_TIME = xk.Exponential(range=math.inf)
SITE = xk.Nugget(persistent=True)
SEPARABLE = xk.Nugget() + (SITE + xk.Exponential()) * IN_TIME


def simulated(layout, family, seed=0):
    """The layout with the values of an exact simulation."""
    matrix = families(60, 6)[family][1](*lags_between(layout, layout))
    values = np.linalg.cholesky(matrix) @ np.random.default_rng(seed).normal(size=len(matrix))
    return layout.assign(v=layout.v.copy(data=values.reshape(layout.v.shape)))


def fit(samples, method=None, **options):
    return xk.fit(samples, "v", method, time="time", **options)


@pytest.fixture(scope="module")
def network():
    return simulated(stations(SQUARE, 70, 14, gaps=0), "sum-metric")


@pytest.fixture(scope="module")
def few(network):
    return network.isel(station=slice(12), time=slice(6))


def test_the_default_is_near_the_true_model_at_new_places_and_on_missing_days(network):
    is_missing = np.random.default_rng(1).random(network.v.shape) < 0.2
    is_missing[:, 45:] = True
    samples = network.assign(v=network.v.where(~is_missing))
    target = network.drop_vars("v")
    default = xk.krige(samples, "v", target, time="time").compute()
    best = xk.krige(samples, "v", target, families(60, 6)["sum-metric"][0], time="time").compute()
    for columns in (slice(45), slice(45, None)):
        chosen = is_missing[:, columns]
        errors, least, variances = (
            each.transpose("time", "station").values[:, columns][chosen]
            for each in (
                default.estimate - network.v,
                best.estimate - network.v,
                default["variance"],
            )
        )
        assert np.mean(errors**2) < 1.08**2 * np.mean(least**2)
        assert 0.6 < np.mean(errors**2 / variances) < 1.5


def test_few_samples_get_the_maximum_of_the_exact_likelihood():
    samples = simulated(stations(SQUARE, 14, 12, gaps=0), "separable")
    template = xk.Nugget(0.05) + (SITE + xk.Exponential(range=60)) * IN_TIME
    _, local, joint = fit(samples, xk.Ordinary(template, variance_scale="constant")).model
    distances, lags = lags_between(samples, samples)
    values = samples.v.values.ravel()

    def deviance(logarithms):
        of_site, of_space, time_range = np.exp(logarithms)
        in_space = of_site * (distances == 0) + of_space * exponential(distances / 60)
        matrix = in_space * exponential(abs(lags) / time_range) + 0.05 * np.eye(len(values))
        solved = np.linalg.solve(matrix, np.column_stack([values, np.ones(len(values))]))
        of_values, of_ones = solved.sum(axis=0)
        squares = values @ solved[:, 0] - of_values**2 / of_ones
        return np.linalg.slogdet(matrix)[1] + np.log(of_ones) + squares

    fitted = np.log([local.sill, joint.sill, joint.factors[1].time_range])
    assert deviance(fitted) < minimize(deviance, fitted, method="L-BFGS-B").fun + 0.05


@pytest.mark.parametrize("layout", [stations(SQUARE, 30, 8, gaps=0), scattered(SQUARE, 240, 8)])
def test_the_fit_is_blind_to_units_and_to_row_order(layout):
    samples = simulated(layout, "metric")
    template = xk.Nugget() + xk.Exponential()
    first = fit(samples, template).model[1]
    other = samples.assign_coords(x=samples.x / 1e3, y=samples.y / 1e3, time=samples.time * 86400)
    second = fit(other.isel(dict.fromkeys(other.dims, slice(None, None, -1))), template).model[1]
    np.testing.assert_allclose(np.multiply(second.range, 1e3), first.range, rtol=1e-4)
    assert second.time_range / 86400 == pytest.approx(first.time_range, rel=1e-4)


def test_a_separable_template_stays_separable(few):
    short = xk.Spherical(range=math.inf, time_range=2)
    model = fit(few, (SITE + xk.Exponential()) * (IN_TIME + short)).model
    table = model.covariance([[0], [10], [40]], time_lag=[0, 1, 3])
    np.testing.assert_allclose(table, np.outer(table[:, 0], table[0]) / table[0, 0], rtol=1e-10)


def test_only_the_sills_that_matter_are_free():
    assert ties_of((SITE + xk.Exponential()) * IN_TIME).sills == [[0], [2]]
    assert ties_of(xk.Exponential(sill=2) * IN_TIME).sills == [[1]]
    nested = ties_of((xk.Exponential() + xk.Exponential()) * IN_TIME)
    assert nested.shapes == [[0], [1, 3], [2]]


def test_what_is_stated_stays_and_the_rest_is_fitted_in_days(few):
    dated = few.assign_coords(time=pd.date_range("2020", periods=6, freq="6h"))
    template = xk.Nugget(0.1) + xk.Spherical(range=50) + IN_TIME + xk.Exponential()
    nugget, spatial, temporal, joint = fit(dated, template).model
    assert (nugget.sill, spatial.range, spatial.time_range) == (0.1, 50, None)
    assert temporal.range == math.inf
    in_steps = fit(few, template).model
    assert joint.time_range == pytest.approx(in_steps[3].time_range / 4, rel=1e-4)
    assert "D'" in repr(temporal)


def test_one_time_gets_the_fit_in_space_and_a_warning(network):
    sloping = network.assign(v=network.v + np.sin(network.x / 20))
    with pytest.warns(xk.KrigingWarning, match="all have one time"):
        model = fit(sloping.isel(time=[3])).model
    assert model == xk.fit(sloping.isel(time=3, drop=True), "v").model


def test_one_place_gets_a_temporal_model_and_a_warning():
    series = simulated(stations(SQUARE, 1, 120, gaps=0), "separable")
    with pytest.warns(xk.KrigingWarning, match="all have one place"):
        model = fit(series).model
    assert model(50) == pytest.approx(model(1e-9))
    assert model(0, time_lag=6) > 2 * model(0, time_lag=1)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (xk.Exponential(range=50), "cannot explain how the values differ"),
        (xk.Intrinsic(xk.Generalized()), "cannot be identified with time="),
        (xk.Intrinsic(xk.Generalized(cubic=1, time_range=1), order=1), "need a drift in time"),
    ],
)
def test_what_cannot_be_sound_is_refused(few, method, message):
    with pytest.raises(xk.InputError, match=message):
        fit(few, method)


def test_an_odd_station_or_day_is_no_outlier_but_one_wrong_value_is(network):
    values = network.v.values.copy()
    values[:, 0] += 30
    values[5] += 30
    method = xk.Ordinary(families(60, 6)["sum-metric"][0] + xk.Nugget(), variance_scale="constant")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit(network.assign(v=network.v.copy(data=values)), method)
    values[9, 20] = -999
    with pytest.warns(xk.KrigingWarning, match="left out 1 outlier.*time 9"):
        fit(network.assign(v=network.v.copy(data=values)), method)


def test_intrinsic_finds_the_order_of_a_drift(few):
    model = families(60, 6)["sum-metric"][0]
    assert fit(few.assign(v=few.v + few.x), xk.Intrinsic(model)).order == 1


def test_cokriging_fits_a_matrix_for_each_product(few):
    noise = np.random.default_rng(2).normal(0, 10, few.v.shape)
    method = xk.Cokriging(SEPARABLE, secondary="w", variance_scale="local")
    out = xk.krige(few.assign(w=noise - 100 * few.v), "v", few.drop_vars("v"), method, time="time")
    ((first, cross), (_, second)) = out.krige.method.model.covariance(0)
    assert cross / math.sqrt(first * second) < -0.9
    np.testing.assert_allclose(out.estimate.transpose(*few.v.dims), few.v, atol=1e-8)


def test_transformed_chooses_its_power_and_limits_the_sill(network):
    samples = network.isel(station=slice(20), time=slice(10))
    skewed = samples.assign(v=np.exp(samples.v + samples.time))
    fitted = fit(skewed, xk.Transformed(SEPARABLE))
    assert fitted.power < 0.1
    _, local, joint = fitted.method.model
    assert local.factors[1] == joint.factors[1]
    scores = (skewed.v**fitted.power - 1) / fitted.power if fitted.power else np.log(skewed.v)
    assert fitted.method.model.covariance(0) < 1.2501 * scores.var()


@pytest.mark.parametrize("kind", [xk.Ordinary, xk.Multigaussian])
def test_a_product_is_fitted_without_time(kind):
    x = np.sort(np.random.default_rng(3).uniform(0, 400, 150))
    true = xk.Nugget(0.02) + xk.HoleEffect(sill=1, range=10) * xk.Exponential(sill=1, range=150)
    matrix = true.covariance(abs(x[:, None] - x))
    values = np.linalg.cholesky(matrix) @ np.random.default_rng(4).normal(size=len(x))
    samples = xr.Dataset({"v": ("i", values)}, {"x": ("i", x)})
    model = xk.fit(samples, "v", kind(xk.Nugget() + xk.HoleEffect() * xk.Exponential())).model
    waves, damping = model[1].factors
    assert waves.range == pytest.approx(10, rel=0.2)
    assert damping.sill == 1


def test_the_local_factor_finds_a_stormy_week_and_a_rough_coast():
    samples = stations(SQUARE, 80, 42, gaps=0)
    template = xk.Nugget() + xk.Exponential(sill=0.01, range=30, time_range=2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xk.KrigingWarning)
        assert fit(samples, template).variance_scale == "constant"
        sizes = xr.where(abs(samples.time - 24) <= 3, 3, 1) * xr.where(samples.x < 35, 2, 1)
        target = xr.Dataset(coords={"time": [8.0, 24.0], "y": [50.0], "x": [10.0, 80.0]})
        out = xk.krige(samples.assign(v=samples.v * sizes), "v", target, template, time="time")
    assert out.krige.method.variance_scale == "local"
    np.testing.assert_allclose(np.sqrt(out["variance"].squeeze()), [[2, 1], [6, 3]], rtol=0.35)


def test_a_station_keeps_the_factor_of_its_own_record():
    samples = stations(SQUARE, 30, 30, gaps=0)
    offsets = xr.DataArray(np.random.default_rng(5).normal(0, 10, 30), dims="station")
    model = xk.Nugget(1) + xk.Nugget(4, persistent=True)
    place = samples.isel(station=[0, 0]).drop_vars("v").assign_coords(time=[14.5])
    target = place.assign_coords(x=place.x + np.array([0, 1]))
    method = xk.Ordinary(model, variance_scale="local")
    out = xk.krige(samples.assign(v=samples.v + offsets), "v", target, method, time="time")
    at_station, beside = np.sqrt(out["variance"].values.ravel())
    assert at_station < 2
    assert beside > 6


@pytest.mark.parametrize(("side", "days"), [(4, 20_000), (30, 400), (200, 8)])
def test_a_subset_has_short_and_long_lags_in_space_and_in_time(side, days):
    times, y, x = np.indices((days, side, side)).reshape(3, -1).astype(float)
    points = np.column_stack([x, y, 0 * x])
    samples = Samples(points=points, times=times, values=x[:, None])
    subset = subset_of(InMemorySource(samples, bounds_of(points)), 20_000, Space(2, False, "days"))
    assert 14_000 < len(subset) < 26_000
    numbers = (subset.times * side + subset.points[:, 1]) * side + subset.points[:, 0]
    for step in (1, side, side**2):
        assert np.isin(numbers + step, numbers).mean() > 0.15
    assert len(np.unique(subset.times * 8 // days)) == 8
    assert len(np.unique(subset.points * 4 // side, axis=0)) == 16


def test_the_subset_of_lazy_samples_is_that_in_memory(network, monkeypatch):
    monkeypatch.setattr("xkrige.system.sources._MAX_FITTED_SAMPLES", 500)
    method = xk.Ordinary(xk.Nugget() + xk.Exponential(range=40, time_range=5))
    assert fit(network.chunk(time=5, station=30), method) == fit(network, method)
