"""Disjunctive kriging's powers, solved together, against dense solves and one power at a time."""

import numpy as np
import pytest
import xarray as xr
from numpy.polynomial.hermite_e import hermeval
from scipy.special import factorial
from scipy.stats import norm
from support import Status, covariance, nearest, places, points, scattered

import xkrige as xk
from xkrige.system.series_kriging import SeriesKriging

UNIT = xk.Nugget(0.1) + xk.Exponential(sill=0.9, range=50)
LOCAL = xk.Search(14, radius=35, min_points=2)
SKEWED = scattered(80).assign(v=lambda ds: np.exp(ds.v) - 1)


def hermite_terms(values, order):
    """Each normalised polynomial's mean over each sample's interval of scores, as columns."""
    ranks = values.argsort().argsort()
    edges = norm.ppf(np.arange(len(values) + 1) / len(values)).clip(-9, 9)
    integrals = [
        -hermeval(edges, np.eye(n)[-1]) * norm.pdf(edges) / np.sqrt(factorial(n))
        for n in range(1, order + 1)
    ]
    return np.diff(integrals).T[ranks] * len(values)


def test_the_series_matches_a_dense_solve_of_each_power():
    known, values, cells = places(SKEWED), SKEWED.v.values, places(scattered(30, seed=3))
    terms = hermite_terms(values, 5)
    coefficients = values @ terms / len(values)
    remainder = values - values.mean() - terms @ coefficients
    columns = np.column_stack([terms * coefficients, remainder])
    variances = np.r_[coefficients**2, values.var() - (coefficients**2).sum()]
    expected = np.tile([[values.mean()], [0.0]], len(cells))
    for cell, place in enumerate(cells):
        rows = nearest(known, place, 10)
        left = covariance(UNIT, known[rows], known[rows])
        right = covariance(UNIT, known[rows], place[None])[:, 0]
        for power in range(1, 7):
            weights = np.linalg.solve(left**power, right**power)
            expected[0, cell] += weights @ columns[rows, power - 1]
            expected[1, cell] += variances[power - 1] * (1 - weights @ right**power)
    search = xk.Search(10)
    out = SKEWED.krige("v", points(cells), xk.Disjunctive(UNIT, search=search, order=5)).compute()
    np.testing.assert_allclose([out.estimate, out["variance"]], expected, rtol=1e-11)


@pytest.mark.parametrize("quantity", [None, xk.Block()], ids=["points", "blocks"])
@pytest.mark.parametrize("model", [UNIT, xk.Gaussian(sill=1, range=900)], ids=["rough", "unstable"])
@pytest.mark.parametrize("search", [LOCAL, xk.Seamless(18)], ids=["local", "seamless"])
def test_powers_together_are_powers_one_by_one(monkeypatch, search, model, quantity):
    """The grid has cells on samples, cells with too few, and more cells than a run holds."""
    grid = xk.grid((-20, 120), (-20, 120), spacing=2)
    snapped = SKEWED.isel(i=slice(40)).assign_coords(x=lambda ds: ds.x // 2 * 2 + 1)
    snapped = snapped.assign_coords(y=lambda ds: ds.y // 2 * 2 + 1)
    method = xk.Disjunctive(model, [-0.5, 1], search, order=3)

    def kriged():
        return snapped.krige("v", grid, method, quantity=quantity, diagnostics=["n_samples"])

    together = kriged().compute()
    monkeypatch.setattr(SeriesKriging, "_can_solve_together", lambda *_: False)
    one_by_one = kriged().compute()
    assert together.estimate.isnull().any() == (search is LOCAL)
    assert (together.status == Status.REGULARIZED).any() == (model is not UNIT)
    for name, expected in one_by_one.items():
        tolerance = 1e-12 if model is UNIT else 1e-7
        np.testing.assert_allclose(together[name], expected, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("order", [1, 7, 8, 16])
def test_the_powers_of_a_patch_may_fill_any_number_of_lanes(monkeypatch, order):
    method = xk.Disjunctive(UNIT, [-0.5, 0, 1], xk.Seamless(18), order)
    cells = scattered(50, seed=4)
    together = SKEWED.krige("v", cells, method).compute()
    without_variance = SKEWED.krige("v", cells, method, variance=False).compute()
    np.testing.assert_array_equal(without_variance.estimate, together.estimate)
    monkeypatch.setattr(SeriesKriging, "_can_solve_together", lambda *_: False)
    xr.testing.assert_allclose(together, SKEWED.krige("v", cells, method), rtol=0, atol=1e-12)
