"""Indicator, lognormal, multigaussian, disjunctive and probability kriging, and cokriging."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import norm
from support import MODEL, covariance, nearest, places, points, scattered, simulate, solve, table

import xkrige as xk

LOGS = xk.Nugget(0.05) + xk.Spherical(sill=0.45, range=15)
JOINT = xk.Nugget([[0.1, 0], [0, 0.05]]) + xk.Spherical(sill=[[1, 0.9], [0.9, 1]], range=30)


@pytest.fixture(scope="module")
def four_fields():
    known = places(scattered(3000))
    factor = np.linalg.cholesky(covariance(LOGS, known, known))
    logs = np.array([factor @ np.random.default_rng(s).normal(size=3000) for s in (1, 2, 3, 4)])
    return points(known).assign(log=(("run", "i"), logs), v=(("run", "i"), np.exp(logs)))


@pytest.fixture(scope="module")
def lognormal(four_fields):
    ds = four_fields.isel(run=0)
    return ds.isel(i=slice(1000)), ds.isel(i=slice(1000, None))


def test_indicators_are_kriged_then_put_in_order():
    ds, target, cutoffs = scattered(), scattered(80, seed=1), [-1.0, -0.2, 0, 0.1, 1]
    models = [xk.Nugget(0.001) + xk.Cubic(sill=0.2, range=r) for r in (20, 60, 30, 50, 40)]
    raw, out = (
        ds.krige("v", target, xk.Indicator(models, cutoffs, correct)).compute()
        for correct in (False, True)
    )
    expected = np.array(
        [(ds <= c).krige("v", target, m).estimate for c, m in zip(cutoffs, models, strict=True)]
    )
    np.testing.assert_allclose(raw.probability, expected)
    assert (np.diff(expected, axis=0) < 0).any()
    clipped = expected.clip(0, 1)
    ordered = (np.maximum.accumulate(clipped) + np.minimum.accumulate(clipped[::-1])[::-1]) / 2
    np.testing.assert_allclose(out.probability, ordered, atol=1e-12)
    shares, classes = np.diff(ordered, axis=0, prepend=0, append=1), np.searchsorted(cutoffs, ds.v)
    first, second = (
        [np.mean(ds.v.values[classes == k] ** p) for k in range(6)] @ shares for p in (1, 2)
    )
    np.testing.assert_allclose(
        [out.estimate, out["variance"]], [first, second - first**2], atol=1e-12
    )


def test_simple_indicators_and_block_proportions():
    ds, grid = scattered(), xk.grid((0, 100), (0, 100), spacing=25)
    out = ds.krige("v", grid, xk.Indicator(MODEL, [0, 1], False, simple=True), quantity=xk.Block())
    expected = (ds <= 1).krige("v", grid, xk.Simple(MODEL, (ds.v <= 1).mean()), quantity=xk.Block())
    np.testing.assert_allclose(out.probability[1], expected.estimate)


@pytest.mark.parametrize("labels", [["sand", "clay", "peat"], [30, 10, 20]])
def test_categories(labels):
    ds = scattered(150)
    ds["soil"] = "i", np.array(labels)[np.searchsorted([-0.5, 0.7], ds.v)]
    method = xk.Indicator(categories=labels)
    out = ds.krige("soil", scattered(40, seed=1), method).compute()
    assert out.category.values.tolist() == labels
    np.testing.assert_allclose(out.category_probability.sum("category"), 1)
    assert (out.category_probability >= 0).all()
    best = out.category_probability.argmax("category")
    np.testing.assert_array_equal(
        out.estimate, best if labels[0] == "sand" else np.array(labels)[best]
    )
    assert xk.scores(ds.krige.cross_validate("soil", method)).accuracy > 0.65


@pytest.mark.parametrize("log_mean", [None, 0])
def test_lognormal_kriging_is_unbiased_with_an_honest_variance(log_mean):
    own = np.array([(0, 0), (6, 1), (-2, 7), (9, 9), (3, 3.0)])
    factor = np.linalg.cholesky(covariance(LOGS, own, own))
    values = np.exp(factor @ np.random.default_rng(0).normal(size=(5, 60_000)))
    ds = points(own[:4]).assign(v=(("i", "run"), values[:4]))
    out = ds.krige("v", points(own[4:]), xk.Lognormal(LOGS, log_mean)).isel(i=0).compute()
    assert out.estimate.mean() == pytest.approx(np.exp(0.25), rel=0.01)
    # The ordinary variance has exp(2 × the kriged mean) in it, whose own expectation is known.
    inflation = (
        1 if log_mean == 0 else np.exp(2 / np.linalg.inv(covariance(LOGS, own[:4], own[:4])).sum())
    )
    assert out["variance"].mean() / inflation == pytest.approx(
        np.mean((out.estimate.values - values[4]) ** 2), rel=0.05
    )


@pytest.mark.parametrize("kind", [xk.Indicator, xk.Probability, xk.Multigaussian, xk.Disjunctive])
def test_fitted_means_are_unbiased_and_probabilities_calibrated(four_fields, kind):
    """Over four fields, since the events of a single one are too few and too alike."""
    samples = four_fields.isel(i=slice(1000))
    truth = four_fields.isel(i=slice(1000, None))
    # From all the samples, as by default, Probability is over 0.05 too high between 0.2 and 0.4.
    search = xk.Search() if kind is xk.Probability else None
    out = samples.krige("v", truth, kind(cutoffs=[0.4, 0.7, 1, 1.5, 2.5], search=search)).compute()
    assert out.estimate.mean() == pytest.approx(truth.v.values.mean(), rel=0.03)
    assert (out.probability.diff("cutoff") >= 0).all()
    chances, happened = out.probability.values, (out.cutoff >= truth.v).transpose("run", ...).values
    assert 0 <= chances.min() <= chances.max() <= 1
    for low in (0, 0.2, 0.4, 0.6, 0.8):
        inside = (chances >= low) & (chances <= low + 0.2)
        assert happened[inside].mean() == pytest.approx(chances[inside].mean(), abs=0.05)
    summary = xk.scores(samples.krige.cross_validate("v", out.krige.method))
    assert summary.brier == pytest.approx(np.mean((chances - happened) ** 2), rel=0.15)


def test_multigaussian_agrees_with_simple_lognormal_kriging(lognormal):
    samples, truth = lognormal
    unit, logs = xk.Nugget(0.1) + xk.Spherical(sill=0.9, range=15), samples.log
    model = xk.Nugget(0.1 * logs.var()) + xk.Spherical(sill=0.9 * logs.var(), range=15)
    expected = samples.krige("v", truth, xk.Lognormal(model, logs.mean())).compute()
    out = samples.krige("v", truth, xk.Multigaussian(unit, quantiles=[0.1, 0.9])).compute()
    assert np.sqrt(((out.estimate / expected.estimate - 1) ** 2).mean()) < 0.04
    assert (out["variance"] / expected["variance"]).median() == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose((truth.v <= out.quantiles).mean("i"), [0.1, 0.9], atol=0.025)


def test_disjunctive_agrees_with_simple_kriging_on_gaussian_data(lognormal):
    samples, truth = lognormal
    samples = samples.assign(
        v=("i", norm.ppf((samples.log.values.argsort().argsort() + 0.5) / 1000))
    )
    unit = xk.Nugget(0.1) + xk.Spherical(sill=0.9, range=15)
    out, expected = (
        samples.krige("v", truth, m).compute() for m in (xk.Disjunctive(unit), xk.Simple(unit, 0))
    )
    np.testing.assert_allclose(out.estimate, expected.estimate, atol=0.02)
    np.testing.assert_allclose(out["variance"], expected["variance"], atol=0.01)


@pytest.mark.parametrize("kind", [xk.Multigaussian, xk.Disjunctive])
def test_many_zeros_are_honoured(kind):
    ds = scattered(100).assign(v=lambda d: d.v.clip(0))
    method = kind(MODEL, cutoffs=[-1, 0, 0.5, 99])
    own = ds.krige("v", ds, method).compute()
    np.testing.assert_allclose(own.estimate, ds.v, atol=1e-12)
    np.testing.assert_allclose(own.probability, own.cutoff >= ds.v, atol=1e-12)
    far = ds.krige("v", points([(300, 300)]), method).compute()
    assert far.probability[1] == pytest.approx(np.mean(ds.v.values == 0))
    assert far.estimate == pytest.approx(ds.v.values.mean(), rel=0.01)


def test_declustering_and_tails_shape_the_histogram():
    own = np.vstack([places(scattered(100)), 50 + places(scattered(100, seed=1)) / 100])
    ds, far = (
        points(own, v=np.r_[np.linspace(1, 2, 100), np.linspace(9, 10, 100)]),
        points([(300, 300)]),
    )
    plain, even = (
        ds.krige("v", far, xk.Multigaussian(MODEL, quantiles=[0, 1], **o))
        for o in ({}, {"declustering": 10, "tails": (0, 20)})
    )
    assert (plain.estimate, even.estimate) == pytest.approx((5.5, 1.7), abs=0.2)
    np.testing.assert_allclose(
        [plain.quantiles[:, 0], even.quantiles[:, 0]], [[1, 10], [0, 20]], atol=1e-9
    )


@pytest.mark.parametrize("count", [7, None])
@pytest.mark.parametrize("means", [None, (0.2, 1e6, -1)])
@pytest.mark.parametrize("is_block", [False, True])
def test_cokriging_matches_a_dense_solve(count, means, is_block):
    ds, cell, units = scattered(40), np.array([41.0, 52]), np.array([1, 1e6, 1])
    ds = ds.assign(
        v=ds.v.where(ds.i % 3 > 0), c=1e6 * ds.c.where(ds.i % 2 > 0), d=(ds.v * ds.c).variable
    )
    sills = np.array([[1, 0.6, -0.3], [0.6, 1, 0], [-0.3, 0, 0.5]]) * np.outer(units, units)
    model = xk.Nugget(np.diag(units**2) / 10) + xk.Exponential(sill=sills, range=50)
    sets = [ds.dropna("i", subset=[name]) for name in "vcd"]
    sets = [own.isel(i=nearest(places(own), cell, count)) for own in sets]
    parts, kept = (
        (cell + np.array([(-2, 0), (2, 0)]), model[1:]) if is_block else (cell[None], model)
    )
    left = np.block(
        [
            [
                covariance(model, places(a), places(b), (i, j)) / units[i] / units[j]
                for j, b in enumerate(sets)
            ]
            for i, a in enumerate(sets)
        ]
    )
    right = np.concatenate(
        [
            covariance(kept, places(own), parts, (i, 0)).mean(axis=1) / units[i]
            for i, own in enumerate(sets)
        ]
    )
    drift = block_diag(*(np.ones((own.sizes["i"], 1)) for own in sets))[:, : 0 if means else 3]
    weights, variance = solve(
        left,
        right,
        covariance(kept, parts, parts, (0, 0)).mean(),
        drift,
        np.eye(3)[0, : drift.shape[1]],
    )
    centres = means or (0, 0, 0)
    values = np.concatenate(
        [(own[n].values - m) / u for own, n, m, u in zip(sets, "vcd", centres, units, strict=True)]
    )
    method, quantity = (
        xk.Cokriging(model, ["c", "d"], xk.Search(count), means),
        xk.Block(8, (2, 1)) if is_block else None,
    )
    out = ds.krige("v", points([cell]), method, quantity=quantity)
    assert np.r_[out.estimate, out["variance"]] == pytest.approx(
        [weights @ values + centres[0], variance]
    )
    audit = ds.krige.explain("v", points([cell]), method, quantity=quantity)
    np.testing.assert_allclose(
        np.sort(audit.weight.values[audit["of"] == "c"] * 1e6),
        np.sort(weights[len(sets[0].i) :][: len(sets[1].i)]),
    )


def test_cokriging_without_cross_correlation_is_kriging():
    ds, target = scattered(), scattered(9, seed=1)
    model = xk.Nugget(np.diag([0.1, 3])) + xk.Spherical(sill=np.diag([0.9, 2]), range=40)
    out, expected = ds.krige("v", target, xk.Cokriging(model, "c")), ds.krige("v", target, MODEL)
    np.testing.assert_allclose(
        [out.estimate, out["variance"]], [expected.estimate, expected["variance"]]
    )


def test_a_fitted_cokriging_beats_kriging_of_an_undersampled_primary():
    own = places(scattered(700))
    common, rest = (simulate(MODEL, own, seed) for seed in (1, 2))
    ds = points(own, truth=common, c=-50 * (0.95 * common + 0.3 * rest))
    samples, truth = (
        ds.assign(v=ds.truth.where(ds.i < 50)).isel(i=slice(400)),
        ds.isel(i=slice(400, None)),
    )
    joint, alone = (
        samples.krige("v", truth, method) for method in (xk.Cokriging(secondary="c"), MODEL)
    )
    errors = [float(np.sqrt(((out.estimate - truth.truth) ** 2).mean())) for out in (joint, alone)]
    assert errors[0] < 0.85 * errors[1]
    assert joint.krige.method.model[1].sill[0][1] < 0


def test_probability_kriging_is_cokriging_with_the_ranks():
    ds, target = scattered(), scattered(9, seed=1)
    coded = ds.assign(v=ds.v <= 0.5, rank=("i", ds.v.values.argsort().argsort() / 60))
    out = ds.krige("v", target, xk.Probability(JOINT, [0, 0.5], False, xk.Search(9)))
    np.testing.assert_allclose(
        out.probability[1],
        coded.krige("v", target, xk.Cokriging(JOINT, "rank", xk.Search(9))).estimate,
        atol=1e-12,
    )


@pytest.mark.parametrize("is_masked", [False, True])
def test_an_overflow_of_float32_gets_only_a_kriging_warning(is_masked):
    samples = points([(0, 0), (9, 0), (0, 9)], v=[1e25, 2e25, 3e25])
    target = points([(3, 3), (4, 4)], wanted=[True, False])
    mask = "wanted" if is_masked else None
    lazy = samples.krige("v", target, xk.Lognormal(LOGS), mask=mask, dtype="float32")
    with pytest.warns(xk.KrigingWarning, match="variance are too large for float32") as caught:
        result = lazy.compute()
    assert {warning.category for warning in caught} == {xk.KrigingWarning}
    assert np.isfinite(result.estimate[0])
    assert np.isposinf(result["variance"][0])


def test_an_overflow_of_the_back_transform_gets_only_a_kriging_warning():
    samples = points([(0, 0), (9, 0), (0, 9)], v=[1.0, 2, 3])
    target = points([(0, 0), (40, 40)])
    for method in (xk.Lognormal(LOGS.scaled(2000)), xk.Transformed(LOGS.scaled(2000), power=0)):
        with pytest.warns(xk.KrigingWarning, match="too large for any float") as caught:
            result = samples.krige("v", target, method).compute()
        assert {warning.category for warning in caught} == {xk.KrigingWarning}
        np.testing.assert_array_equal(result["variance"], [0, np.inf])


def deviation_over_error(result, truth):
    return float(np.sqrt(result["variance"].mean() / ((result.estimate - truth) ** 2).mean()))


@pytest.mark.filterwarnings("ignore:.*reached a bound")
@pytest.mark.parametrize("kind", [xk.Lognormal, xk.Disjunctive, xk.Multigaussian, xk.Transformed])
def test_a_trend_does_not_spoil_the_deviation_of_a_fitted_model(kind):
    known = places(scattered(600))
    logs = 0.3 * simulate(xk.Exponential(sill=1, range=30), known, seed=0) + known[:, 0] / 25
    samples = points(known[:150], v=np.exp(logs[:150]))
    target = points(np.vstack([known[150:], [(900, 900)]]))
    result = samples.krige("v", target, kind(xk.Nugget() + xk.Exponential())).compute()
    assert 1 / 1.5 < deviation_over_error(result.isel(i=slice(-1)), np.exp(logs[150:])) < 1.5
    assert np.sqrt(result["variance"][-1]) < 5 * samples.v.max()


@pytest.mark.filterwarnings("ignore:.*reached a bound")
def test_lognormal_kriging_states_its_error_on_meuse_cadmium():
    validation = table("meuse.csv").krige.cross_validate("cadmium", xk.Lognormal())
    assert 1 / 1.3 < deviation_over_error(validation, validation.observed) < 1.3


def test_the_local_lognormal_variance_follows_the_estimate_and_changes_none(lognormal):
    samples, truth = lognormal
    constant = samples.krige("v", truth, xk.Lognormal(LOGS)).compute()
    local = samples.krige("v", truth, xk.Lognormal(LOGS, variance_scale="local")).compute()
    np.testing.assert_array_equal(local.estimate, constant.estimate)
    for is_chosen in (local.estimate < 0.9, local.estimate > 1.6):
        ratio = deviation_over_error(local.where(is_chosen), truth.v)
        assert ratio == pytest.approx(1, abs=0.2)
