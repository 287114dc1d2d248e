"""Cross-validation against withholding samples by hand, and its scores."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad
from scipy.stats import norm
from support import MODEL, Status, covariance, dense, places, polynomial, scattered, solve

import xkrige as xk

METHODS = [
    xk.Ordinary(MODEL, xk.Search(9)),
    xk.Universal(MODEL, 1, "c"),
    xk.Simple(MODEL, "c"),
    xk.Intrinsic(xk.Generalized(spline=1), 1),
    xk.InverseDistance(),
    xk.Nearest(),
    xk.RegularizedSpline(0.3),
    xk.TrendSurface(2),
    xk.Triangulation(),
    xk.Harmonic(spacing=5),
]


@pytest.mark.parametrize("method", METHODS, ids=lambda method: type(method).__name__)
@pytest.mark.parametrize(
    "options",
    [{}, {"folds": 3}, {"folds": "line"}, {"block_size": 40}, {"exclude_radius": 15}],
    ids=str,
)
def test_each_fold_is_estimated_as_if_it_were_missing(method, options):
    ds = scattered(40).assign(line=("i", list("abcde") * 8))
    cv, own = ds.krige.cross_validate("v", method, **options), places(ds)
    # A sample on the hull lies outside the triangles of the others.
    on_hull = 1
    for index in (3, 17, on_hull):
        is_near = np.linalg.norm(own - own[index], axis=1) <= options.get("exclude_radius", 0)
        kept = ds.assign(v=ds.v.where((cv.fold != cv.fold[index]) & ~is_near))
        expected = kept.krige("v", ds, method).compute()
        assert cv.status[index] == expected.status[index]
        if index == on_hull and isinstance(method, xk.Triangulation):
            assert cv.status[index] == Status.OUTSIDE_HULL
            continue
        assert cv.status[index] == Status.OK
        for name in {"estimate", "variance"} & set(expected):
            np.testing.assert_allclose(
                cv[name][index], expected[name][index], rtol=1e-9, equal_nan=False
            )
    np.testing.assert_array_equal(np.isfinite(cv.residual), cv.status == Status.OK)
    np.testing.assert_array_equal(cv.residual, ds.v - cv.estimate)
    assert len(np.unique(cv.fold)) == {"3": 3, "line": 5, "40": 9}.get(
        str(next(iter(options.values()), 0)), 40
    )


@pytest.mark.parametrize("count", [30, 300])
def test_the_observation_is_predicted_with_all_its_errors(count):
    ds = scattered(count).assign(line=("i", np.arange(count) % 4), noise=lambda d: d.c**2)
    model = xk.Nugget(0.1, filtered=True) + MODEL[1] + xk.GroupError(0.3)
    cv = ds.krige.cross_validate(
        "v", xk.Universal(model, search=xk.Search(None)), groups="line", error_variance="noise"
    )
    own, values = places(ds), ds.v.values
    matrix = (
        covariance(model, own, own)
        + 0.3 * (ds.line.values[:, None] == ds.line.values)
        + np.diag(ds.noise)
    )
    for index in (0, 11):
        rest, drift = np.arange(count) != index, polynomial(own, 1)
        weights, variance = solve(
            matrix[rest][:, rest],
            matrix[rest, index],
            matrix[index, index],
            drift[rest],
            drift[index],
        )
        assert (cv.estimate[index], cv["variance"][index]) == pytest.approx(
            (weights @ values[rest], variance)
        )


def test_rows_keep_their_places_in_a_stack_with_gaps():
    ds = scattered(30).assign(v=lambda d: d.v * xr.DataArray([1.0, 2], dims="time"))
    ds.v[4, 1] = np.nan
    cv = ds.krige.cross_validate("v", MODEL)
    assert cv.estimate.dims == ("time", "i")
    assert (cv.status[1, 4], xk.scores(cv).n) == (6, 59)
    rest = np.setdiff1d(range(30), [4, 9])
    assert cv.estimate[1, 9] == pytest.approx(
        dense(MODEL, places(ds)[rest], ds.v.values[rest, 1], places(ds)[9])[0]
    )


def test_scores_follow_their_definitions():
    observed, estimate, deviation = np.array([[1.0, 2, 7], [0, 2.5, 3], [1, 2, 1.5]])
    cv = xr.Dataset(
        {"observed": ("i", observed), "estimate": ("i", estimate), "variance": ("i", deviation**2)}
    )
    crps = [
        quad(lambda t, m=m, s=s: norm.cdf(t, m, s) ** 2, -50, y)[0]
        + quad(lambda t, m=m, s=s: norm.sf(t, m, s) ** 2, y, 50)[0]
        for y, m, s in zip(observed, estimate, deviation, strict=True)
    ]
    expected = [
        3,
        1.5,
        5.5 / 3,
        np.sqrt(17.25 / 3),
        (1 + 1 / 16 + 64 / 9) / 3,
        np.corrcoef(observed, estimate)[0, 1],
        2 / 3,
        np.mean(crps),
    ]
    np.testing.assert_allclose(xk.scores(cv), expected, equal_nan=False)


def test_compare_ranks_methods():
    ds = scattered(80)
    table = ds.krige.compare(
        "v", [xk.TrendSurface(0), xk.Ordinary(), xk.Nearest(), xk.TrendSurface(1)]
    )
    assert table.index[[0, -1]].tolist() == ["Ordinary", "TrendSurface 1"]
    assert table.rmse["Nearest"] == xk.scores(ds.krige.cross_validate("v", xk.Nearest())).rmse
    assert np.isnan(table.crps["Nearest"])
