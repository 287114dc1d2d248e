"""Drifts, generalized covariances, gradients, line errors, migration and siting."""

import dataclasses

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import RBFInterpolator
from support import MODEL, covariance, dense, places, points, polynomial, scattered, simulate, solve
from test_solver import MODELS

import xkrige as xk


def test_residual_kriging_is_a_trend_plus_ordinary_kriging():
    ds, target = scattered(), scattered(7, seed=1)
    design, at_cells = (np.column_stack([polynomial(places(d), 2), d.c]) for d in (ds, target))
    coefficients = np.linalg.lstsq(design, ds.v.values)[0]
    rest = ds.assign(v=ds.v - design @ coefficients).krige("v", target, MODEL)
    out = ds.krige("v", target, xk.Residual(MODEL, 2, "c"))
    np.testing.assert_allclose(out.estimate, rest.estimate.values + at_cells @ coefficients)
    np.testing.assert_array_equal(out["variance"], rest["variance"])


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_the_degree_of_a_residual_trend_is_chosen(degree):
    ds = scattered(150).assign(
        v=lambda d: np.random.default_rng(0).normal(size=150) + 9 * (d.x / 50 - 1) ** degree
    )
    assert ds.krige.fit("v", xk.Residual(MODEL, None)).drift == degree


def test_the_mean_is_generalized_least_squares():
    ds, target = scattered(), scattered(7, seed=1)
    design, at_cells = polynomial(places(ds), 1), polynomial(places(target), 1)
    weighted = np.linalg.solve(covariance(MODEL, places(ds), places(ds)), design)
    inverse = np.linalg.inv(design.T @ weighted)
    out = ds.krige("v", target, xk.Universal(MODEL), quantity=xk.Mean())
    np.testing.assert_allclose(out.estimate, at_cells @ inverse @ weighted.T @ ds.v.values)
    np.testing.assert_allclose(out["variance"], np.diag(at_cells @ inverse @ at_cells.T))


@pytest.mark.parametrize("count", [None, 20])
@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize(
    ("term", "kernel", "order"),
    [
        ("linear", "linear", 0),
        ("spline", "thin_plate_spline", 1),
        ("cubic", "cubic", 1),
        ("quintic", "quintic", 2),
    ],
)
def test_generalized_covariances_equal_scipy_splines(term, kernel, order, dimensions, count):
    ds, target = scattered(50, dimensions), scattered(20, dimensions, seed=1)
    out = ds.krige(
        "v", target, xk.Intrinsic(xk.Generalized(**{term: 0.3}), order, xk.Search(count))
    )
    expected = RBFInterpolator(places(ds), ds.v, count, kernel=kernel, degree=order)(places(target))
    np.testing.assert_allclose(out.estimate, expected, rtol=1e-7, atol=1e-7)


def test_an_intrinsic_model_with_blocks_and_filtering_matches_a_dense_solve():
    model = xk.Nugget(0.1, filtered=True) + xk.Generalized(
        linear=1, cubic=-0.5, quintic=0.1, range=(30, 20), azimuth=20
    )
    ds, parts = scattered(40), np.array([(-2.0, -2), (-2, 2), (2, -2), (2, 2)])
    for quantity, own in ((None, None), (xk.Block(8, 2), parts)):
        out = ds.krige("v", ds.isel(i=0), xk.Intrinsic(model, 2), quantity=quantity)
        expected = dense(model, places(ds), ds.v.values, places(ds)[0], 2, parts=own)
        assert (out.estimate, out["variance"]) == pytest.approx(expected)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_polynomials_are_reproduced_at_utm_coordinates(order):
    ds, target = (
        d.assign(v=("i", polynomial(places(d), order).sum(axis=1)))
        for d in (scattered(), scattered(9, seed=1))
    )
    ds, target = (d.assign_coords(x=d.x * 10 + 5e5, y=d.y * 10 + 7e6) for d in (ds, target))
    model = xk.Generalized(linear=8.228e-3, cubic=1.229e-4 * (order > 0))
    for method in (
        xk.Intrinsic(model, order, xk.Search(16)),
        xk.Intrinsic(),
        xk.Universal(drift=order),
        xk.TrendSurface(order),
    ):
        np.testing.assert_allclose(ds.krige("v", target, method).estimate, target.v, rtol=1e-9)


SMOOTH = {"gaussian", "cubic", "smooth matern", "hole effect"}


def differences(ds, target, method, step=1e-4):
    moved = [
        [target.assign_coords({a: target[a] + s}) for s in (step, -step)]
        for a in "xyz"
        if a in target.coords
    ]
    return [
        (ds.krige("v", up, method).estimate.values - ds.krige("v", down, method).estimate.values)
        / (2 * step)
        for up, down in moved
    ]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("dimensions", [2, 3])
def test_gradients_match_finite_differences(name, dimensions):
    angles = {"azimuth": 30} | ({"dip": 20, "roll": -10} if dimensions == 3 else {})
    nugget, *others = (xk.Nugget(0.01), *(s for s in MODELS[name] if not isinstance(s, xk.Nugget)))
    model = sum(
        (dataclasses.replace(s, range=(60, 35, 25)[:dimensions], **angles) for s in others), nugget
    )
    ds, target = scattered(40, dimensions), scattered(5, dimensions, seed=1)
    method = xk.Universal(model, len(name) % 3)
    with (
        pytest.warns(xk.KrigingWarning, match="differentiable")
        if name not in SMOOTH
        else np.errstate()
    ):
        out = ds.krige("v", target, method, quantity=xk.Gradient()).compute()
    assert out.estimate.dims == ("direction", "i")
    np.testing.assert_allclose(out.estimate, differences(ds, target, method), atol=1e-7)
    if name not in SMOOTH:
        np.testing.assert_array_equal(out["variance"], np.inf)
        return
    cell, ends = places(target)[0], np.outer([5e-3, -5e-3], np.eye(dimensions)[1])
    own, contrast = places(ds) - cell, np.array([100, -100])
    sides = (
        covariance(others := model[1:], own, ends) @ contrast,
        contrast @ covariance(others, ends, ends) @ contrast,
    )
    variance = solve(
        covariance(model, own, own),
        *sides,
        polynomial(own, method.drift),
        contrast @ polynomial(ends, method.drift),
    )[1]
    assert out["variance"][1, 0] == pytest.approx(variance, rel=2e-3)


@pytest.mark.parametrize(
    "method",
    [
        xk.Intrinsic(xk.Generalized(cubic=1, quintic=1e-4)),
        xk.Residual(MODELS["cubic"], 2),
        xk.RegularizedSpline(0.2),
        xk.TrendSurface(2, "trigonometric"),
        xk.TrendSurface(5),
        xk.Triangulation(),
        xk.Simple(MODELS["cubic"], 3),
        xk.Cokriging(xk.Nugget(np.eye(2) / 9) + xk.Cubic(sill=[[2, 1], [1, 2]], range=50), "c"),
    ],
    ids=lambda method: type(method).__name__,
)
def test_other_methods_have_gradients(method):
    ds, target = scattered(), scattered(5, seed=1)
    out = ds.krige("v", target, method, quantity=xk.Gradient())
    np.testing.assert_allclose(out.estimate, differences(ds, target, method), atol=1e-6)


@pytest.mark.parametrize("kind", [xk.Universal, xk.Residual, xk.Simple])
def test_the_gradient_of_a_covariate_comes_from_its_raster(kind):
    ds, grid = (
        d.assign(c=d.x * d.y / 100)
        for d in (scattered(), xk.grid((50, 50.05), (20, 20.05), shape=5))
    )
    method = kind(MODELS["cubic"], **({"mean": "c"} if kind is xk.Simple else {"external": "c"}))
    surface = ds.krige("v", grid, method).estimate.compute()
    out = ds.krige("v", grid.chunk(2), method, quantity=xk.Gradient()).estimate
    np.testing.assert_allclose(
        out[:, 2, 2], [surface.differentiate(axis)[2, 2] for axis in "xy"], atol=1e-6
    )


def test_line_errors_are_measured_and_filtered():
    """Aburto's model and search, on a smaller survey with samples 100 m apart."""
    along, lines = np.arange(0, 12_001, 100.0), np.arange(1000, 12_000, 2000.0)
    own = np.array([p for a in lines for t in along for p in ((a + 3, t), (t, a + 4))])
    line = np.tile([0, 6], len(own) // 2) + np.repeat(np.arange(6), 2 * len(along))
    signal = xk.Cubic(sill=7, range=3000) + xk.Spherical(sill=24, range=4000)
    errors = np.random.default_rng(1).normal(0, np.sqrt(3.8), 12)
    ds = points(own, v=simulate(signal, own, 0) + errors[line], line=line)
    before = ds.krige.crossovers("v", groups="line", max_distance=7)
    assert before.sizes["crossover"] == 36
    np.testing.assert_allclose(
        before.difference, errors[before.first_group] - errors[before.second_group], atol=1.2
    )
    search = xk.Search(radius=4000, sectors=8, max_per_sector=40, min_points=50, min_per_group=30)
    method = ds.krige.fit("v", xk.Ordinary(signal + xk.GroupError(), search), groups="line")
    assert method.model[2].sill == pytest.approx(np.var(errors, ddof=1), rel=0.2)
    after = ds.assign(v=ds.krige("v", ds, method, groups="line").estimate).krige.crossovers(
        "v", groups="line", max_distance=7
    )
    assert np.sqrt((after.difference**2).mean()) < np.sqrt((before.difference**2).mean()) / 5
    both = ds.krige.variogram("v", groups="line", pairs=["within", "between"], lag=150, max_lag=900)
    assert xk.fit_variogram(both, xk.Spherical(range=4000) + xk.GroupError())[
        1
    ].sill == pytest.approx(np.var(errors, ddof=1), rel=0.5)


@pytest.mark.parametrize("two_way", [True, False])
def test_migration_of_a_dipping_plane_is_exact(two_way):
    slope, speed = np.array([0.3, -0.4]), 2000.0
    own = places(scattered()) * 20
    normal = (1500 + own @ slope) / np.sqrt(1.25)
    ds = points(
        own, t=normal / speed * (1 + two_way), speed=np.where(np.arange(60) % 9, np.nan, speed)
    )
    out = xk.migrate(ds, time="t", velocity="speed", two_way=two_way)
    np.testing.assert_allclose(out.depth, 1500 + places(out) @ slope)
    np.testing.assert_allclose(
        np.hypot(out.depth, np.linalg.norm(places(out) - own, axis=1)), normal
    )
    np.testing.assert_allclose(out.dip, np.degrees(np.arctan(0.5)))
    np.testing.assert_allclose(out.vertical_time, out.depth / speed * (1 + two_way))
    np.testing.assert_allclose(out.krige("depth", points([(0, 0)]), xk.Universal()).estimate, 1500)
    steep = xk.migrate(ds, time="t", velocity=3 * speed, two_way=two_way)
    assert steep.status.flag_meanings.split()[int(steep.status[0])] == "too_steep"
    assert steep.depth.isnull().all()


@pytest.mark.parametrize("criterion", ["mean", "maximum"])
def test_suggested_sites_beat_random_ones(criterion):
    ds, grid = scattered(25)[["v"]], xk.grid((0, 100), (0, 100), spacing=4)
    mask = grid.x + grid.y > 60

    def left(new):
        both = xr.concat([ds, points(new, v=np.zeros(len(new)))], "i")
        return float(both.krige("v", grid, MODEL, mask=mask)["variance"].mean())

    sites = ds.krige.suggest_samples("v", grid, MODEL, n=6, mask=mask, criterion=criterion)
    cells = places(mask.stack(i=("x", "y")).where(lambda m: m, drop=True))
    chances = [
        left(np.random.default_rng(seed).choice(cells, 6, replace=False)) for seed in range(12)
    ]
    assert (sites.x + sites.y > 60).all()
    assert left(places(sites)) < (min(chances) if criterion == "mean" else np.median(chances))
    assert sites.mean_variance[-1] == pytest.approx(left(places(sites)), rel=0.01)
