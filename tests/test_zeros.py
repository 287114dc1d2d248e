"""Values with many zeros or other ties, and stacks whose slices differ widely."""

import json
import shutil
import warnings

import numpy as np
import pytest
import zarr
from scipy.special import ndtr, ndtri
from support import MODEL, assert_same_bits, covariance, places, points, scattered, simulate

import xkrige as xk
from xkrige.methods import censoring
from xkrige.tiling import row_limits

SCORES = xk.Exponential(sill=1, range=50)
GRID = xk.grid((0, 100), (0, 100), spacing=10)


def rain(count, seed=0):
    known = places(scattered(count))
    scores = simulate(SCORES, known, seed)
    return points(known, v=np.maximum(scores - np.quantile(scores, 0.7), 0) ** 1.5)


def kind_of(method):
    return type(method).__name__


def gibbs_draws(known, lower, upper, start):
    """Of shape (samples, chains): scores from the model, each within its own interval."""
    generator = np.random.default_rng(0)
    precision = np.linalg.inv(covariance(SCORES, known, known))
    draws = np.tile(start[:, None], (1, 1000))
    for _ in range(40):
        for row in np.flatnonzero(upper > lower):
            deviation = precision[row, row] ** -0.5
            mean = draws[row] - precision[row] @ draws / precision[row, row]
            least = ndtr((lower[row] - mean) / deviation)
            greatest = ndtr((upper[row] - mean) / deviation)
            draws[row] = mean + deviation * ndtri(generator.uniform(least, greatest))
    return draws


@pytest.mark.parametrize("sign", [1, -1], ids=["zeros", "a ceiling"])
def test_censored_ties_give_the_probabilities_of_a_gibbs_sampler(sign):
    samples = rain(50)
    known = places(samples)
    cells = places(scattered(60, seed=1))
    is_dry = samples.v.values == 0
    threshold = ndtri(is_dry.mean())
    scores = ndtri((samples.v.values.argsort().argsort() + 0.5) / 50)
    upper = np.where(is_dry, threshold, scores)
    draws = gibbs_draws(known, np.where(is_dry, -np.inf, scores), upper, np.minimum(scores, upper))
    cross = covariance(SCORES, known, cells)
    weights = np.linalg.solve(covariance(SCORES, known, known), cross)
    deviation = np.sqrt(1 - (weights * cross).sum(axis=0))
    expected = ndtr((threshold - draws.T @ weights) / deviation).mean(axis=0)

    method = xk.Multigaussian(SCORES, cutoffs=[0 if sign == 1 else -1e-9])
    chances = (samples * sign).krige("v", points(cells), method).probability.values[0]
    np.testing.assert_allclose(chances if sign == 1 else 1 - chances, expected, atol=0.03)


def test_a_fitted_multigaussian_keeps_the_mean_and_the_wet_area():
    known = places(scattered(600))
    factor = np.linalg.cholesky(covariance(xk.Exponential(sill=1, range=25), known, known))
    scores = np.random.default_rng(0).normal(size=(6, 600)) @ factor.T
    days = points(known).assign(v=(("day", "i"), np.maximum(scores - 1, 0)))
    samples = days.isel(i=slice(200))
    truth = days.isel(i=slice(200, None))
    method = xk.Multigaussian(xk.Nugget() + xk.Exponential(), cutoffs=[0])
    result = samples.krige("v", truth, method).compute()
    assert result.estimate.mean() == pytest.approx(samples.v.values.mean(), rel=0.1)
    assert 1 - result.probability.mean() == pytest.approx(np.mean(samples.v.values > 0), rel=0.1)
    squared_error = ((result.estimate - truth.v) ** 2).mean()
    assert result["variance"].mean() / squared_error == pytest.approx(1, abs=0.3)


def shower(wet_count):
    known = places(scattered(150))
    values = np.zeros(150)
    nearest = np.argsort(np.hypot(known[:, 0] - 40, known[:, 1] - 50))
    values[nearest[:wet_count]] = np.linspace(6, 2, wet_count)
    return points(known, v=values, c=known[:, 1] / 1000)


@pytest.mark.parametrize(
    "method",
    [xk.Multigaussian(), xk.Residual(xk.Exponential()), xk.Simple(xk.Exponential(), mean="c")],
    ids=kind_of,
)
def test_the_only_wet_gauges_are_no_outliers(method):
    samples = shower(3)
    target = scattered(600, seed=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = samples.krige("v", target.assign(c=target.y / 1000), method).compute()
    assert not [each for each in caught if "outlier" in str(each.message)]
    assert 0.5 < result.estimate.mean() / samples.v.mean() < 2
    assert 0.1 < result["variance"].mean() / samples.v.var() < 2


def test_a_slip_on_a_wet_day_is_named_beside_a_mostly_dry_day():
    samples = shower(3)
    wet_day = 10 + simulate(SCORES, places(samples), 0)
    wet_day[7] *= 10
    samples["v"] = (("time", "i"), [0 * wet_day, samples.v.values, wet_day])
    with pytest.warns(xk.KrigingWarning, match=f"left out 1 outlier.*{float(samples.x[7]):.9g}"):
        samples.krige.fit("v", xk.Residual(xk.Exponential()))


@pytest.mark.filterwarnings("ignore::xkrige.KrigingWarning")
@pytest.mark.parametrize("seed", [0, 1])
def test_a_few_showers_are_not_fitted_away(seed):
    known = places(scattered(300))
    scores = simulate(xk.Exponential(sill=1, range=30), known, seed)
    samples = points(known, v=np.maximum(scores - np.quantile(scores, 0.94), 0))
    result = samples.krige("v", scattered(600, seed=1), xk.Multigaussian(cutoffs=[0]))
    assert 1 - result.probability.mean() == pytest.approx(0.06, rel=0.3)


def test_censored_samples_change_no_bit_with_the_tiles_that_hold_them(monkeypatch):
    samples = rain(300)
    method = xk.Multigaussian(SCORES, [0], search=xk.Search(12))
    of_all = samples.krige("v", GRID, method).compute()
    monkeypatch.setattr(censoring, "_MAX_PROPAGATED_SAMPLES", 200)
    of_subset = samples.krige("v", GRID, method).compute()
    assert 0 < abs(of_subset.probability - of_all.probability).mean() < 0.02
    monkeypatch.setattr(row_limits, "SINGLE_PART_ROWS", 64)
    monkeypatch.setattr(row_limits, "PART_ROWS", 32)
    monkeypatch.setattr(row_limits, "TASK_ROWS", 128)
    assert_same_bits(samples.chunk(70).krige("v", GRID, method, chunks=3), of_subset)


METHODS_FOR_RAIN = [
    xk.Multigaussian(SCORES, [0], search=xk.Search(12)),
    xk.Transformed(xk.Ordinary(SCORES, xk.Search(12), variance_scale="local"), 0.4, cutoffs=[0]),
    xk.Indicator(SCORES, [0], search=xk.Search(12), classes=4),
]


@pytest.mark.parametrize("method", METHODS_FOR_RAIN, ids=kind_of)
def test_nothing_of_a_withheld_fold_reaches_its_predictions(method):
    samples = rain(90).assign(fold=("i", np.arange(90) % 3))
    is_withheld = samples.fold == 0
    flooded = samples.assign(v=samples.v.where(~is_withheld, 50))
    expected, result = (
        each.krige.cross_validate("v", method, folds="fold") for each in (samples, flooded)
    )
    for name in ("estimate", "variance"):
        np.testing.assert_array_equal(result[name][is_withheld], expected[name][is_withheld])
    assert (result.estimate != expected.estimate).any()


@pytest.mark.parametrize("method", METHODS_FOR_RAIN, ids=kind_of)
def test_each_domain_has_zeros_of_its_own(method):
    samples = rain(160).assign(zone=("i", np.arange(160) % 2))
    samples = samples.assign(v=samples.v + 10 * samples.zone)
    target = GRID.assign(zone=(GRID.x > 50).astype(int).broadcast_like(GRID.y))
    result = samples.krige("v", target, method, domains="zone").compute()
    alone = samples.isel(i=samples.zone == 0).krige("v", GRID, method).compute()
    for name in ("estimate", "variance", "probability"):
        np.testing.assert_allclose(result[name].where(GRID.x < 50), alone[name].where(GRID.x < 50))
    assert result.estimate.where(GRID.x > 50).min() > 9.9


def test_a_seamless_map_of_rain_is_near_that_from_all_the_samples():
    samples = rain(300)
    seamless, of_all = (
        samples.krige("v", GRID, xk.Multigaussian(SCORES, [0], search=search), quantity=xk.Block())
        for search in (xk.Seamless(64), xk.Search(None))
    )
    np.testing.assert_allclose(seamless.probability, of_all.probability, atol=0.03)
    np.testing.assert_allclose(seamless.estimate, of_all.estimate, atol=0.03)


@pytest.mark.filterwarnings("ignore::xkrige.KrigingWarning")
@pytest.mark.parametrize("kind", [xk.Multigaussian, xk.Transformed, xk.Indicator, xk.Disjunctive])
def test_a_dry_day_is_dry_for_certain(kind):
    samples = rain(60)
    days = samples.assign(v=(("day", "i"), [samples.v.values, np.zeros(60)]))
    result = days.krige("v", GRID, kind(xk.Exponential()), limits=(0, None)).compute()
    assert result.estimate[0].max() > 0.1
    assert result.estimate[1].max() < 1e-4
    assert result["variance"][1].max() < 1e-6


@pytest.fixture(scope="module")
def months():
    """The last is dry, and all its values lie below the first decile of the stack."""
    known = places(scattered(100))
    scores = np.array([simulate(MODEL, known, seed) for seed in range(3)])
    values = (10 + scores) * np.array([[1], [2], [0.01]])
    return points(known).assign(v=(("month", "i"), values))


@pytest.mark.parametrize(
    "method",
    [
        xk.Indicator(MODEL),
        xk.Indicator(MODEL, simple=True),
        xk.Probability(xk.Exponential(sill=[[0.25, -0.11], [-0.11, 0.083]], range=40)),
    ],
)
def test_each_slice_of_a_stack_has_classes_of_its_own(months, method):
    stacked = months.krige("v", GRID, method).compute()
    alone = months.isel(month=-1).krige("v", GRID, method)
    np.testing.assert_allclose(stacked.estimate[-1], alone.estimate)
    np.testing.assert_allclose(stacked["variance"][-1], alone["variance"])
    np.testing.assert_allclose(stacked.cutoff, np.quantile(months.v, np.arange(1, 10) / 10))
    np.testing.assert_allclose(stacked.probability[-1, 3:], 1)
    assert_same_bits(months.krige("v", GRID, xk.from_json(stacked.krige.method.to_json())), stacked)


def test_classes_leave_the_probabilities_of_the_cutoffs_as_they_were(months):
    plain = xk.Indicator(MODEL, cutoffs=[0.1, 10, 20])
    assert "classes" not in plain.to_json()
    divided = months.krige("v", GRID, plain.replace(classes=5))
    np.testing.assert_allclose(divided.probability, months.krige("v", GRID, plain).probability)


@pytest.mark.parametrize("options", [{}, {"fit_each": True}])
@pytest.mark.parametrize("shared", [True, False])
def test_slices_that_never_overlap_still_get_a_model_and_common_cutoffs(months, shared, options):
    two = months.isel(month=[0, -1])
    method = xk.Indicator(xk.Exponential(range=40), shared=shared, classes=4)
    result = two.krige("v", GRID, method, **options)
    ordinary = two.krige("v", GRID, xk.Exponential(sill=1, range=40))
    for month in range(2):
        pair = [each.estimate.values[month].ravel() for each in (result, ordinary)]
        assert np.corrcoef(pair)[0, 1] > 0.9


def test_tied_values_leave_the_classes_to_the_rest():
    samples = rain(100).assign(v=lambda ds: (ds.v - ds.v.quantile(0.92).item()).clip(0))
    at_samples = samples.krige("v", samples, xk.Indicator(MODEL))
    np.testing.assert_allclose(at_samples.estimate, samples.v, atol=1e-12)


def as_if_from_before_the_correction(store):
    shutil.rmtree(store / "xkrige_run" / "checksums")
    group = zarr.open_group(store, mode="r+")
    record = json.loads(group.attrs["xkrige"])
    assert record.pop("revision") == 1
    group.attrs["xkrige"] = json.dumps(record)
    group["variance"][:] = 99


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(
    ("method", "quantity"), [(xk.Multigaussian(SCORES), None), (xk.Indicator(SCORES), xk.Block())]
)
def test_a_store_never_mixes_old_numbers_with_corrected_ones(tmp_path, method, quantity):
    store = tmp_path / "rain.zarr"

    def run():
        return rain(50).krige("v", GRID, method, quantity=quantity, chunks=5, store=store).load()

    corrected = run()
    as_if_from_before_the_correction(store)
    with pytest.warns(xk.KrigingWarning, match="finished, and stays as it is"):
        assert (run()["variance"] == 99).all()
    shutil.rmtree(store / "status" / "c" / "1")
    with pytest.warns(xk.KrigingWarning, match="computed again"):
        assert_same_bits(run(), corrected)
    assert_same_bits(run(), corrected)


@pytest.mark.parametrize("method", [xk.Multigaussian(), xk.Disjunctive()], ids=kind_of)
def test_one_sample_cannot_tell_the_variance(method):
    with pytest.warns(xk.KrigingWarning, match="cannot tell the variance"):
        scattered().isel(i=[0]).krige.fit("v", method)


def test_a_few_chance_ties_are_not_censored():
    rounded = scattered(200).assign(v=lambda samples: samples.v.round(2))
    assert len(np.unique(rounded.v)) < 180
    result = rounded.krige("v", GRID, xk.Multigaussian(MODEL))
    assert "revision" not in json.loads(result.attrs["xkrige"])
