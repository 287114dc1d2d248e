"""Cross-validation against withholding samples by hand, and its scores."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import quad
from scipy.spatial import KDTree
from scipy.stats import norm
from support import MODEL, Status, covariance, dense, places, points, polynomial, scattered, solve

import xkrige as xk
from xkrige.calls import refitting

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
    xk.Residual(MODEL, 2, "c", xk.Search(9)),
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


SUMMARISING_METHODS = [
    xk.Residual(MODEL, 2, search=xk.Seamless(32)),
    xk.Multigaussian(MODEL, search=xk.Search(9)),
    xk.Disjunctive(MODEL, search=xk.Search(9)),
    xk.Indicator(MODEL, cutoffs=[-0.5, 0, 0.5], search=xk.Search(9)),
]


@pytest.mark.parametrize("method", SUMMARISING_METHODS, ids=lambda method: type(method).__name__)
@pytest.mark.parametrize("shares_refits", [False, True])
def test_no_trend_or_histogram_has_seen_the_withheld_sample(monkeypatch, method, shares_refits):
    if shares_refits:
        monkeypatch.setattr(refitting, "MAX_VALUES_FOR_SUMMARIES", 0)
    ds = scattered(40)
    before = ds.krige.cross_validate("v", method)
    after = ds.assign(v=ds.v + 20 * (ds.i == 7)).krige.cross_validate("v", method)
    assert np.isfinite(before.estimate).all()
    for name in ("estimate", "variance"):
        np.testing.assert_allclose(after[name][7], before[name][7], rtol=1e-9)


def survey_lines(spacing=10):
    x, y = np.meshgrid(np.arange(0.0, 201, spacing), np.arange(0, 200, 2.0))
    values = np.sin(x / 9) + np.cos(y / 11)
    return points(np.column_stack([x.ravel(), y.ravel()]), v=values.ravel(), line=x.ravel())


def withheld_distances(ds, folds):
    where = places(ds)
    distances = np.empty(len(where))
    for fold in np.unique(folds):
        distances[folds == fold] = KDTree(where[folds != fold]).query(where[folds == fold])[0]
    return distances


def test_matched_folds_score_the_map_and_not_the_lines():
    ds = survey_lines(20)
    grid = xk.grid((0, 200), (0, 200), spacing=3)
    method = xk.InverseDistance()
    error = ds.krige("v", grid, method).estimate - np.sin(grid.x / 9) - np.cos(grid.y / 11)
    of_map = float(np.sqrt((error**2).mean()))
    assert xk.scores(ds.krige.cross_validate("v", method)).rmse < of_map / 3
    cv = ds.krige.cross_validate("v", method, target=grid)
    assert len(np.unique(cv.fold)) == 10
    # Cells lie evenly between 0 and 10 from the nearest line.
    assert withheld_distances(ds, cv.fold.values).mean() == pytest.approx(5, rel=0.25)
    assert of_map / 1.5 < xk.scores(cv).rmse < 1.5 * of_map
    assert ds.krige.compare("v", [method], target=grid).rmse.item() == xk.scores(cv).rmse


def test_matched_folds_follow_the_mask_and_may_be_whole_groups():
    ds = survey_lines()
    grid = xk.grid((0, 400), (0, 200), spacing=4)
    near = ds.krige.cross_validate("v", xk.Nearest(), folds=4, target=grid, mask=grid.x < 200)
    assert withheld_distances(ds, near.fold.values).mean() < 4
    beside = points([[210, y] for y in range(0, 200, 2)])
    cv = ds.krige.cross_validate("v", xk.Nearest(), target=beside, groups="line")
    assert (cv.fold.groupby(ds.line).std() == 0).all()


def test_matched_folds_in_a_stack_with_domains_on_the_sphere():
    ds = survey_lines(20)
    ds = ds.assign(v=ds.v.expand_dims(time=2), rock=ds.y // 100)
    ds = ds.assign_coords(lon=ds.x / 100, lat=ds.y / 100).drop_vars(["x", "y"])
    grid = ds.krige.grid(shape=40)
    cv = ds.krige.cross_validate("v", xk.Nearest(), target=grid, domains="rock")
    folds = cv.fold.isel(time=0).values
    flat = survey_lines(20)
    assert withheld_distances(flat, folds).mean() == pytest.approx(5, rel=0.3)


def test_a_target_that_no_folds_can_match_gets_a_warning():
    with pytest.warns(xk.KrigingWarning, match="will flatter the map"):
        scattered().krige.cross_validate("v", MODEL, target=points([[400, 400]]))


@pytest.mark.parametrize(
    "options", [{"folds": "blocks"}, {"block_size": 9}, {"exclude_radius": 2}, {"target": None}]
)
def test_a_target_goes_with_no_other_rule_for_the_folds(options):
    grid = xk.grid((0, 100), (0, 100), spacing=10)
    with pytest.raises(xk.InputError, match="target"):
        scattered().krige.cross_validate(
            "v", MODEL, **{"target": grid, "mask": grid.x < 50, **options}
        )


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize("search", [xk.Search(9), xk.Seamless(32)], ids=repr)
def test_a_row_without_an_error_variance_in_one_slice_is_as_in_that_slice_alone(search, is_lazy):
    ds = scattered(120)
    errors = np.full((2, 120), 0.1)
    errors[0, 7] = np.nan
    stack = ds.assign(v=xr.concat([ds.v, -ds.v], "day"), e=(("day", "i"), errors))
    method = xk.Ordinary(MODEL, search)
    samples = stack.chunk(i=50) if is_lazy else stack
    validation = samples.krige.cross_validate("v", method, error_variance="e")
    for day in range(2):
        alone = stack.isel(day=day).krige.cross_validate("v", method, error_variance="e")
        np.testing.assert_allclose(validation.estimate[day], alone.estimate)
        np.testing.assert_array_equal(validation.status[day], alone.status)
