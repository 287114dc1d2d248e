"""The classic gridders, through the accessor."""

import numpy as np
import pytest
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree
from scipy.special import erf, exp1
from support import nearest, places, points, polynomial, scattered, solve

import xkrige as xk
from xkrige.surfaces import relaxation


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize(("power", "smoothing"), [(2, 0), (0.7, 0), (3, 5), (40, 0)])
def test_inverse_distance_and_nearest(dimensions, power, smoothing):
    ds, target = scattered(50, dimensions), scattered(30, dimensions, seed=1)
    weights = (
        np.hypot(np.linalg.norm(places(target)[:, None] - places(ds), axis=2), smoothing) ** -power
    )
    out = ds.krige("v", target, xk.InverseDistance(power, smoothing))
    np.testing.assert_allclose(out.estimate, weights @ ds.v.values / weights.sum(axis=1), rtol=1e-8)
    assert "variance" not in out
    assert (ds.krige("v", ds, xk.InverseDistance(power, smoothing)).estimate == ds.v).all() == (
        smoothing == 0
    )
    np.testing.assert_array_equal(
        ds.krige("v", target, xk.Nearest()).estimate,
        ds.v[KDTree(places(ds)).query(places(target))[1]],
    )


def test_nearest_meets_the_minimums_of_its_search():
    ds, target = points([(0, 0), (1, 0), (9, 0)], v=[1.0, 2, 3]), points([(0.9, 0), (8, 0)])
    out = ds.krige("v", target, xk.Nearest(xk.Search(min_points=2, radius=3)))
    np.testing.assert_array_equal([out.estimate, out.status], [[2, np.nan], [1, 3]])


def test_a_high_degree_trend_surface_at_utm_coordinates():
    ds, target = (
        d.assign(v=np.polyval(np.cos(np.arange(13)), (d.x + d.y).values / 100 - 1) + 0 * d.x)
        for d in (scattered(600), scattered(50, seed=1))
    )
    ds, target = (d.assign_coords(x=d.x + 5e5, y=d.y + 7e6) for d in (ds, target))
    np.testing.assert_allclose(
        ds.krige("v", target, xk.TrendSurface(12)).estimate, target.v, atol=1e-8
    )


def test_trend_surfaces_keep_their_coefficients():
    ds = scattered()
    kept = ds.krige("v", ds, xk.TrendSurface(2)).coefficients
    expected = np.linalg.lstsq(polynomial(50 * (places(ds) - kept.origin), 2), ds.v)[0]
    np.testing.assert_allclose(kept.sel(term=["1", "y", "y^2", "x", "x y", "x^2"]), expected)
    x, y = (places(ds) - kept.origin).T * 2 * np.pi / 150
    waves = ds.assign(v=("i", 2 + 3 * np.sin(2 * x) * np.cos(y)))
    out = waves.krige("v", ds, xk.TrendSurface(2, "trigonometric", 150))
    np.testing.assert_allclose(out.estimate, waves.v)
    np.testing.assert_allclose(
        out.coefficients.sel(term=["1", "sin(2x) cos(1y)", "sin(1x)"]), [2, 3, 0], atol=1e-9
    )


def test_triangulation_is_flagged_outside_the_hull_and_keeps_a_ridge():
    ds, target = scattered(), scattered(200, seed=1)
    out, expected = (
        ds.krige("v", target, xk.Triangulation()),
        LinearNDInterpolator(places(ds), ds.v)(places(target)),
    )
    np.testing.assert_allclose(out.estimate, expected)
    np.testing.assert_array_equal(out.status, np.where(np.isnan(expected), 7, 1))
    ridge = ds.krige(
        "v", points([(50, 33), (50, 71)]), xk.Triangulation([[(50, 10, 8), (50, 90, 16)]])
    )
    np.testing.assert_allclose(ridge.estimate, [10.3, 14.1])


@pytest.mark.parametrize(
    "method",
    [
        xk.MinimumCurvature(tolerance=1e-9),
        xk.MinimumCurvature(0.3, tolerance=1e-9),
        xk.Harmonic(tolerance=1e-9),
    ],
    ids=repr,
)
def test_relaxed_surfaces_obey_their_equation_between_samples(method):
    ds, grid = scattered(12), xk.grid((0, 100), (0, 100), spacing=2).isel(y=slice(None, None, -1))
    out = ds.krige("v", grid, method, chunks=17).compute()

    def laplacian(z):
        return z[2:, 1:-1] + z[:-2, 1:-1] + z[1:-1, 2:] + z[1:-1, :-2] - 4 * z[1:-1, 1:-1]

    curvature, tension = laplacian(out.estimate.values), method.tension
    balance = (1 - tension) * laplacian(curvature) - tension * curvature[1:-1, 1:-1]
    assert abs(balance[~ds.krige.mask(grid, distance=3).values[2:-2, 2:-2]]).max() < 1e-7
    inner = ds.where((abs(ds.x - 50) < 49) & (abs(ds.y - 50) < 49), drop=True)
    np.testing.assert_allclose(out.estimate.interp(x=inner.x, y=inner.y), inner.v, atol=1e-6)
    assert out.krige.method == method
    assert ds.krige("v", ds, method).krige.method.spacing > 0


def test_failure_to_converge_is_reported(monkeypatch):
    monkeypatch.setattr(relaxation, "MAX_ITERATIONS", 1)
    with pytest.warns(xk.KrigingWarning, match="converge"):
        out = (
            scattered()
            .krige("v", xk.grid((0, 100), (0, 100), spacing=1), xk.MinimumCurvature())
            .compute()
        )
    np.testing.assert_array_equal(out.status, 8)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("smoothing", [0, 0.1])
def test_the_regularized_spline_matches_its_formula(dimensions, smoothing):
    ds, target = scattered(50, dimensions), scattered(4, dimensions, seed=1)

    def basis(offsets):
        h = np.maximum(0.1 * np.linalg.norm(offsets, axis=-1), 1e-9)
        return (
            -(np.log(h * h) + exp1(h * h) + np.euler_gamma)
            if dimensions == 2
            else erf(h) / (2 * h) - np.pi**-0.5
        )

    out = ds.krige("v", target, xk.RegularizedSpline(0.2, smoothing, xk.Search(15)))
    for cell, found in zip(places(target), out.estimate.values, strict=True):
        near = nearest(places(ds), cell, 15)
        own = places(ds)[near]
        weights, _ = solve(
            basis(own[:, None] - own) + smoothing * np.eye(15),
            basis(own - cell),
            0,
            np.ones((15, 1)),
            [1],
        )
        assert found == pytest.approx(weights @ ds.v.values[near])


def test_an_unset_tension_is_the_best_in_cross_validation():
    ds = scattered()
    tension = ds.krige.fit("v", xk.RegularizedSpline()).tension
    table = ds.krige.compare(
        "v", {f: xk.RegularizedSpline(tension * f) for f in (0.25, 0.5, 1, 2, 4)}
    )
    assert table.index[0] == 1
