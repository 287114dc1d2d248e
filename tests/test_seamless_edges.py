"""Seamless maps of degenerate layouts, and of unusual combinations of options."""

import layouts
import numpy as np
import pytest
import xarray as xr
from layouts import survey
from support import Status, assert_same_bits, points

import xkrige as xk
from xkrige.system import patch_rules
from xkrige.tiling import row_limits

MODEL = xk.Nugget(0.1) + xk.Matern(sill=0.9, range=400, smoothness=1.5)
PAIRED = xk.Nugget(np.eye(2) / 20) + xk.Exponential(sill=[[1, 0.8], [0.8, 1]], range=400)
ALL = xk.Search(max_points=None)
SMALL = xk.Seamless(48)
GRID = xk.grid((0, 1000), (0, 1000), spacing=100)


@pytest.mark.parametrize("search", [SMALL, xk.Search(8)], ids=["seamless", "search"])
def test_a_gradient_can_leave_out_its_variance(search):
    samples = survey(layouts.uniform(300))
    method = xk.Ordinary(MODEL, search)
    result = samples.krige("v", GRID, method, quantity=xk.Gradient(), variance=False)
    with_variance = samples.krige("v", GRID, method, quantity=xk.Gradient())
    assert_same_bits(result, with_variance.drop_vars("variance"))


def test_more_samples_at_one_place_than_a_patch_holds_can_be_left_out():
    known = np.vstack([layouts.uniform(200), np.full((100, 2), 480.0)])
    samples = points(known, v=layouts.field(known))
    method = xk.Ordinary(MODEL, SMALL)
    validation = samples.krige.cross_validate("v", method, error_variance=0.01)
    assert (validation.status == Status.OK).all()
    # The others at that place predict each one but for the errors of measurement.
    assert 0.5 < (validation.zscore[200:] ** 2).mean() < 2
    assert (validation["variance"][200:] < 0.021).all()


def test_probability_kriging_has_the_same_bits_from_samples_in_many_parts(monkeypatch):
    monkeypatch.setattr(patch_rules, "_REACH", 8.0)
    monkeypatch.setattr(patch_rules, "_FEW_SAMPLES", 0)
    samples = survey(layouts.uniform(3000))
    method = xk.Probability(PAIRED, cutoffs=[0, 0.5], search=SMALL)
    expected = samples.krige("v", GRID, method).compute()
    monkeypatch.setattr(row_limits, "SINGLE_PART_ROWS", 300)
    monkeypatch.setattr(row_limits, "PART_ROWS", 100)
    assert_same_bits(samples.chunk(i=700).krige("v", GRID, method, chunks=3).compute(), expected)


@pytest.mark.parametrize("radius", [0, 150])
@pytest.mark.parametrize("search", [SMALL, xk.Search(24)], ids=["seamless", "search"])
def test_probability_kriging_withholds_the_ranks_with_their_samples(search, radius):
    """Swapping a withheld value with a distant one keeps the histogram, and so every other rank."""
    samples = survey(np.vstack([[[0, 0], [50, 50], [1e5, 0]], layouts.uniform(100)]))
    method = xk.Probability(PAIRED, cutoffs=[0, 0.5], search=search)
    samples["v"][:3] = [-3, -3, 3]
    withheld = 1 if radius else 0
    swapped = samples.copy(deep=True)
    swapped["v"][[withheld, 2]] = [3, -3]
    before, after = (
        each.krige.cross_validate("v", method, exclude_radius=radius).estimate[0].item()
        for each in (samples, swapped)
    )
    assert after == pytest.approx(before, abs=0.1)


@pytest.mark.parametrize("search", [xk.Seamless(200), ALL], ids=["seamless", "all"])
def test_leave_one_out_of_a_slice_that_lacks_a_whole_side(search):
    samples = survey(layouts.uniform(300))
    halves = [samples.v.where(samples.x < 500), samples.v.where(samples.x > 500)]
    stack = samples.assign(v=xr.concat([samples.v, *halves], "time"))
    validation = stack.krige.cross_validate("v", xk.Ordinary(MODEL, search))
    for time, half in enumerate(halves, start=1):
        alone = samples.assign(v=half).krige.cross_validate("v", xk.Ordinary(MODEL, ALL))
        np.testing.assert_array_equal(validation.status[time], alone.status)
        np.testing.assert_allclose(validation.estimate[time], alone.estimate, atol=1e-9)
