"""Cross-validation, diagnostics, explanations and siting under the seamless default."""

import layouts
import numpy as np
import pytest
from layouts import survey
from support import Status, covariance, places, points

import xkrige as xk

MODEL = xk.Nugget(0.05) + xk.Matern(sill=1, range=300, smoothness=1.5)
ALL = xk.Search(max_points=None)
METHOD = xk.Ordinary(MODEL, xk.Seamless(160))
WITHHOLDINGS = [{}, {"folds": 5}, {"folds": "line"}, {"block_size": 200}, {"exclude_radius": 60}]


def flight_lines():
    return survey(layouts.lines(8, 80, azimuth=10), line=np.repeat(np.arange(8), 80))


def withheld_rows(samples, validation, withholding, row):
    distances = np.hypot(samples.x - samples.x[row], samples.y - samples.y[row])
    is_near = distances <= withholding.get("exclude_radius", 0)
    return (is_near | (validation.fold == validation.fold[row])).values


@pytest.mark.parametrize("withholding", WITHHOLDINGS, ids=str)
def test_cross_validation_is_close_to_withholding_from_all_the_samples(withholding):
    samples = flight_lines()
    validation = samples.krige.cross_validate("v", METHOD, error_variance=0.01, **withholding)
    for row in range(5, 640, 71):
        kept = samples.isel(i=~withheld_rows(samples, validation, withholding, row))
        exact = kept.krige("v", samples.isel(i=[row]), xk.Ordinary(MODEL, ALL), error_variance=0.01)
        variance = exact["variance"].values[0] + 0.01
        assert abs(validation.estimate[row] - exact.estimate.values[0]) < 0.15 * np.sqrt(variance)
        assert validation["variance"].values[row] == pytest.approx(variance, rel=0.05)


@pytest.mark.parametrize("withholding", WITHHOLDINGS, ids=str)
@pytest.mark.parametrize(
    "method",
    [METHOD, xk.InverseDistance(search=xk.Seamless(40))],
    ids=lambda method: type(method).__name__,
)
def test_no_withheld_value_reaches_its_own_estimate(method, withholding):
    samples = flight_lines()
    validation = samples.krige.cross_validate("v", method, **withholding)
    is_withheld = withheld_rows(samples, validation, withholding, 333)
    changed = samples.assign(v=samples.v + 100 * is_withheld)
    estimate = changed.krige.cross_validate("v", method, **withholding).estimate
    assert estimate[333].item() == pytest.approx(validation.estimate[333].item(), abs=1e-9)
    assert abs(estimate - validation.estimate).max() > 1


def test_leave_one_out_of_cokriging_and_of_a_stack_with_gaps():
    samples = flight_lines()
    samples["w"] = samples.v + layouts.field(places(samples), 1)
    samples["stack"] = (("time", "i"), np.array([samples.v, samples.w.where(samples.x > 300)]))
    paired = xk.Nugget(np.eye(2) / 20) + xk.Exponential(sill=[[1, 1], [1, 2]], range=400)
    for name, method in (("v", xk.Cokriging(paired, "w", xk.Seamless(300))), ("stack", METHOD)):
        validation = samples.isel(i=slice(None, None, 2)).krige.cross_validate(name, method)
        exact = samples.isel(i=slice(None, None, 2)).krige.cross_validate(
            name, method.replace(search=ALL)
        )
        np.testing.assert_array_equal(validation.status, exact.status)
        assert 1e-9 < abs(validation.zscore - exact.zscore).max() < 0.2


def test_a_sample_that_alone_supports_a_covariate_cannot_be_left_out():
    samples = flight_lines().assign(c=("i", np.arange(640) == 7))
    validation = samples.krige.cross_validate("v", xk.Universal(MODEL, 0, "c", xk.Seamless(64)))
    assert np.flatnonzero(validation.status != Status.OK).tolist() == [7]


def test_diagnostics_are_those_of_the_blended_weights():
    samples = flight_lines()
    cells = points(layouts.uniform(6))
    names = ["n_samples", "n_groups", "nearest_distance", "mean_distance", "negative_weights"]
    names += ["slope", "efficiency", "lagrange"]
    result = samples.krige("v", cells, METHOD, groups="line", diagnostics=names).compute()
    for number in range(6):
        explained = samples.krige.explain("v", cells.isel(i=number), METHOD)
        weights = explained.weight.values
        used = samples.isel(i=explained.row.values)
        with_cell = weights @ covariance(MODEL, places(used), places(cells)[[number]])[:, 0]
        of_estimate = weights @ covariance(MODEL, places(used), places(used)) @ weights
        cell = result.isel(i=number)
        assert cell.n_samples == len(weights)
        assert cell.n_groups == len(np.unique(used.line))
        assert cell.nearest_distance.item() == pytest.approx(explained.distance.min().item())
        assert cell.mean_distance.item() == pytest.approx(explained.distance.mean().item())
        assert cell.negative_weights.item() == pytest.approx(weights[weights < 0].sum())
        assert cell.efficiency.item() == pytest.approx(1 - cell["variance"].item() / 1.05)
        assert cell.lagrange.item() == pytest.approx(explained.multiplier.item())
        # These two rest on the bound of the variance.
        assert cell.slope.item() == pytest.approx(with_cell / of_estimate, abs=0.01)
        assert cell.lagrange.item() == pytest.approx(of_estimate - with_cell, abs=0.01)


def test_the_next_site_is_in_the_widest_gap():
    samples = survey(layouts.holed())
    sites = samples.krige.suggest_samples(
        "v", xk.grid((0, 1000), (0, 1000), spacing=40), MODEL, n=2
    )
    assert isinstance(sites.krige.method.search, xk.Seamless)
    assert (np.hypot(sites.x - 400, sites.y - 550) < 220).all()
    assert sites.mean_variance[1] < sites.mean_variance[0]
