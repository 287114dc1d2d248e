"""Experimental variograms against all the pairs, and least-squares fits."""

import numpy as np
import pytest
import xarray as xr
from support import MODEL, places, points, polynomial, rotation, scattered, simulate

import xkrige as xk
from xkrige.calls.variogram_fitting import experiment_of
from xkrige.inference import experimental_variogram


def all_pairs(ds):
    i, j = np.triu_indices(ds.sizes["i"], 1)
    return i, j, places(ds)[i] - places(ds)[j]


def binned(offsets, terms, wanted=True):
    distances = np.linalg.norm(offsets, axis=1)
    classes = [(distances > 10 * k) & (distances <= 10 * k + 10) & wanted for k in range(5)]
    return np.array([(terms[own].mean(), distances[own].mean(), own.sum()) for own in classes]).T


def check(ds, expected, **options):
    found = ds.krige.variogram("v", lag=10, max_lag=50, **options)
    np.testing.assert_allclose([found.semivariance, found.distance, found.n_pairs], expected)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_estimators_match_all_the_pairs(dimensions):
    ds = scattered(300, dimensions).assign(line=("i", np.arange(300) % 3))
    (i, j, offsets), v, c = all_pairs(ds), ds.v.values, ds.c.values
    check(ds, binned(offsets, (v[i] - v[j]) ** 2 / 2))
    check(ds, binned(offsets, (v[i] - v[j]) * (c[i] - c[j]) / 2), other="c")
    for options, wanted in (({"pairs": "within"}, True), ({"pairs": "between"}, False)):
        check(
            ds,
            binned(offsets, (v[i] - v[j]) ** 2 / 2, (i % 3 == j % 3) == wanted),
            groups="line",
            **options,
        )
    check(ds, binned(offsets, (v[i] - v[j]) ** 2 / 2, i % 3 == j % 3), domains="line")
    roots, distances, counts = binned(offsets, np.abs(v[i] - v[j]) ** 0.5)
    check(ds, [roots**4 / (0.914 + 0.988 / counts), distances, counts], estimator="cressie")
    design = polynomial(places(ds), 2)
    rest = v - design @ np.linalg.lstsq(design, v)[0]
    check(ds.chunk(77), binned(offsets, (rest[i] - rest[j]) ** 2 / 2), drift=2)


def test_a_direction_is_a_cone_cut_by_the_bandwidth():
    ds = scattered(500, 3)
    (i, j, offsets), v = all_pairs(ds), ds.v.values
    along, *across = rotation(40, -25) @ offsets.T
    wanted = (np.hypot(*across) <= np.abs(along) * np.tan(np.radians(30))) & (
        np.hypot(*across) <= 12
    )
    check(
        ds,
        binned(offsets, (v[i] - v[j]) ** 2 / 2, wanted),
        azimuth=40,
        dip=-25,
        tolerance=30,
        bandwidth=12,
    )


def test_a_class_holds_its_upper_edge_and_a_stack_is_pooled():
    ds = points(np.arange(5)[:, None] * 0.1, v=np.arange(5.0))
    assert ds.krige.variogram("v", lag=0.1, max_lag=0.3).n_pairs.values.tolist() == [4, 3, 2]
    pooled = (ds * xr.DataArray([1, 3, np.nan], dims="time")).krige.variogram(
        "v", lag=0.1, max_lag=0.2
    )
    assert (pooled.n_pairs.values.tolist(), pooled.semivariance.values.tolist()) == (
        [8, 6],
        [2.5, 10],
    )


def test_a_variogram_map_matches_all_the_pairs():
    ds = scattered(150)
    (i, j, offsets), v = all_pairs(ds), ds.v.values
    found = ds.krige.variogram_map("v", lag=10, max_lag=30).sel(lag_x=30, lag_y=-10)
    inside = np.any(
        [(np.abs(sign * offsets - [30, -10]) < 5).all(axis=1) for sign in (1, -1)], axis=0
    )
    assert (found.n_pairs, found.semivariance) == pytest.approx(
        (inside.sum(), np.mean((v[i] - v[j])[inside] ** 2) / 2)
    )


def test_too_many_pairs_are_sampled_with_enough_short_lags(monkeypatch):
    ds = scattered(4000)
    exact = ds.krige.variogram("v")
    monkeypatch.setattr(experimental_variogram, "MOST_PAIRS", 1e6)
    monkeypatch.setattr(experimental_variogram, "_PAIRS_PER_SUBSET", 3e5)
    sampled = ds.krige.variogram("v")
    assert (exact.sampled, sampled.sampled) == (0, 1)
    assert sampled.n_pairs[0] == exact.n_pairs[0]
    assert sampled.n_pairs[-1] < exact.n_pairs[-1] / 5
    np.testing.assert_allclose(sampled.semivariance, exact.semivariance, rtol=0.1)
    xr.testing.assert_identical(sampled, ds.isel(i=slice(None, None, -1)).krige.variogram("v"))


@pytest.mark.parametrize(
    "template",
    [
        xk.Nugget() + xk.Exponential() + xk.Spherical(),
        xk.Nugget(0.1) + xk.Exponential(range=8) + xk.Spherical(azimuth=30),
        xk.Nugget() + xk.Exponential(sill=0.4, range=8) + xk.Spherical(range=(40, None)),
    ],
)
def test_least_squares_recovers_a_nested_anisotropic_model(template):
    truth = (
        xk.Nugget(0.1)
        + xk.Exponential(sill=0.4, range=8)
        + xk.Spherical(sill=1, range=(40, 20), azimuth=30)
    )
    variogram = scattered(400).krige.variogram("v", azimuth=[0, 45, 90, 135], lag=2, max_lag=50)
    variogram.semivariance[:] = [truth(variogram.distance[k], 45 * k) for k in range(4)]
    found = xk.fit_variogram(variogram, template)
    assert [found[2].sill, *found[2].range, found[2].azimuth] == pytest.approx(
        [1, 40, 20, 30], rel=1e-3
    )
    for stated, own in zip(template, found, strict=True):
        assert stated.sill in (None, own.sill)


@pytest.mark.parametrize(
    "truth", [xk.Power(slope=3e-4, exponent=1.3), xk.Matern(sill=5e6, range=25, smoothness=1.7)]
)
def test_least_squares_recovers_shape_parameters(truth):
    variogram = scattered(400).krige.variogram("v")
    variogram.semivariance[:] = truth(variogram.distance)
    np.testing.assert_allclose(
        xk.fit_variogram(variogram, type(truth)())([1, 30]), truth([1, 30]), rtol=1e-3
    )


def test_the_predicted_variogram_of_residuals_is_their_mean_one():
    own, model = places(scattered(150)), xk.Exponential(sill=1, range=120)
    ds = points(own).assign(v=(("run", "i"), [simulate(model, own, seed) for seed in range(400)]))
    variogram = ds.krige.variogram("v", drift=1, lag=8, max_lag=80)
    assert variogram.semivariance[-1] < 0.7 * model(variogram.distance[-1])
    np.testing.assert_allclose(
        experiment_of(variogram).predicted(model), variogram.semivariance, rtol=0.05
    )
    np.testing.assert_allclose(
        xk.fit_variogram(variogram, xk.Exponential())([10, 60]), model([10, 60]), rtol=0.07
    )


def test_a_flat_variogram_warns_once():
    variogram = (
        scattered().krige.variogram("v").assign(semivariance=lambda d: d.semivariance * 0 + 2)
    )
    with pytest.warns(xk.KrigingWarning, match="pure nugget") as caught:
        xk.fit_variogram(variogram)
    assert len(caught) == 1
    assert xk.fit_variogram(variogram, MODEL) == MODEL


@pytest.mark.parametrize("drift", [0, 1])
def test_external_gives_the_variogram_of_least_squares_residuals(drift):
    ds = scattered(80)
    ds = ds.assign(c=xr.concat([ds.c, ds.c**2], "time"))
    ds = ds.assign(v=40 * ds.c + ds.v)
    residuals = ds.v.copy()
    for number in range(2):
        design = np.column_stack([polynomial(places(ds), drift), ds.c[number]])
        residuals[number] -= design @ np.linalg.lstsq(design, ds.v[number].values)[0]
    found = ds.krige.variogram("v", drift=drift, external="c")
    expected = ds.assign(v=residuals).krige.variogram("v")
    np.testing.assert_allclose(found.semivariance, expected.semivariance)
    found = ds.krige.variogram_map("v", drift=drift, external="c")
    expected = ds.assign(v=residuals).krige.variogram_map("v")
    np.testing.assert_allclose(found.semivariance, expected.semivariance)


def test_a_fit_allows_for_what_the_covariates_take_from_the_residuals():
    model = xk.Exponential(sill=1, range=90)
    where = places(scattered(120))
    values = np.array([simulate(model, where, seed) for seed in range(150)])
    ds = points(where, a=np.sin(where[:, 0] / 30), b=1e6 * np.cos(where[:, 1] / 30))
    ds["v"] = (("time", "i"), values + 9 * ds.a.values)
    variogram = ds.krige.variogram("v", external=["a", "b"], max_lag=80)
    assert variogram.semivariance[-1] < 0.8 * model(80)
    fitted = xk.fit_variogram(variogram, xk.Exponential(range=90))
    assert fitted.sill == pytest.approx(1, rel=0.05)


def drawn_sill(variogram, method):
    (axes,) = variogram.krige.plot(model=method).axes
    return axes.lines[0].get_ydata()[-1]


@pytest.mark.parametrize("kind", [xk.Lognormal, xk.Transformed, xk.Multigaussian])
def test_a_model_of_transformed_values_is_drawn_against_those_values(kind):
    ds = scattered()
    ds["v"] = ds.v / ds.v.std()
    ds["skewed"] = 100 * np.exp(ds.v - ds.v.mean())
    method = kind(xk.Spherical(sill=1, range=10))
    assert drawn_sill(ds.krige.variogram("v"), method) == pytest.approx(1)
    with pytest.warns(xk.KrigingWarning, match="describes transformed values"):
        ds.krige.variogram("skewed").krige.plot(model=method)


def test_cokriging_is_drawn_with_the_sill_of_the_variograms_variables():
    ds = scattered()
    model = xk.Spherical(sill=[[4, 1], [1, 2]], range=10) + xk.GroupError(sill=0.5)
    method = xk.Cokriging(model, secondary="c")
    assert drawn_sill(ds.krige.variogram("v"), method) == pytest.approx(4.5)
    assert drawn_sill(ds.krige.variogram("c"), method) == pytest.approx(2)
    assert drawn_sill(ds.krige.variogram("v", other="c"), method) == pytest.approx(1)
    opposed = method.replace(model=xk.Spherical(sill=[[4, -1], [-1, 2]], range=10))
    with pytest.raises(xk.InputError, match="negative cross sill"):
        drawn_sill(ds.krige.variogram("v", other="c"), opposed)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (xk.InverseDistance(), "no single model"),
        (xk.Indicator([MODEL, MODEL], cutoffs=[0, 1]), "no single model"),
        (xk.Ordinary(), "Fit it first"),
        (xk.Transformed(xk.Spherical()), "Fit it first"),
    ],
)
def test_a_method_without_one_complete_model_is_not_drawn(method, message):
    with pytest.raises(xk.InputError, match=message):
        drawn_sill(scattered().krige.variogram("v"), method)


def test_a_model_with_an_external_drift_is_drawn_against_its_residuals():
    ds = scattered()
    method = xk.Universal(xk.Exponential(sill=1, range=40), drift=0, external="c")
    (axes,) = ds.krige.variogram("v", external="c").krige.plot(model=method).axes
    assert "residuals" in axes.get_legend_handles_labels()[1]
    with pytest.warns(xk.KrigingWarning, match=r"external=\['c'\] and drift=0"):
        ds.krige.variogram("v").krige.plot(model=method)
