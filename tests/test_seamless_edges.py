"""Seamless maps of degenerate layouts, and of unusual combinations of options."""

import layouts
import numpy as np
import pytest
import xarray as xr
from layouts import survey
from support import Status, assert_same_bits, points

import xkrige as xk

MODEL = xk.Nugget(0.1) + xk.Matern(sill=0.9, range=400, smoothness=1.5)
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
