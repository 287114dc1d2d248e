"""Structures that travel, against the same structure at rest in coordinates that travel too."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from space_time_support import flat, scattered, stations

import xkrige as xk

PLANE = {"x": 100, "y": 100}
AT_REST = xk.Matern(sill=1, range=(60, 40), azimuth=30, time_range=12, smoothness=1.5)
MOVING = AT_REST.replace(velocity=(9, -4))
NOISE = xk.Nugget(0.02)
ALL = xk.Search(max_points=None)


def carried_along(ds):
    return ds.assign_coords(x=ds.x - 9 * ds.time, y=ds.y + 4 * ds.time)


@pytest.mark.parametrize("quantity", [None, xk.Block(8), xk.Gradient()], ids=repr)
def test_kriging_is_that_of_a_structure_at_rest_in_moving_coordinates(quantity):
    ds, target = scattered(PLANE, 60, 6), scattered(PLANE, 12, 6, seed=1)
    out = xk.krige(ds, "v", target, NOISE + MOVING, time="time", quantity=quantity)
    carried = (carried_along(ds), "v", carried_along(target), NOISE + AT_REST)
    expected = xk.krige(*carried, time="time", quantity=quantity)
    assert_allclose(out.estimate, expected.estimate, atol=1e-9)
    assert_allclose(out["variance"], expected["variance"], atol=1e-9)


def test_on_the_sphere_it_runs_east_and_north():
    ds, target = scattered(PLANE, 60, 6), scattered(PLANE, 12, 6, seed=1)
    model = NOISE + MOVING.replace(range=50)
    degrees = 360 / (2 * math.pi * 6_371_008.8)

    def at_60_north(flat):
        angles = flat.assign_coords(x=20 + 2 * degrees * flat.x, y=60 + degrees * flat.y)
        return angles.rename(x="lon", y="lat")

    out = xk.krige(at_60_north(ds), "v", at_60_north(target), model, time="time")
    assert_allclose(out.estimate, xk.krige(ds, "v", target, model, time="time").estimate, atol=2e-3)


def test_the_covariance_is_greatest_downstream():
    moving = xk.Exponential(sill=1, range=50, time_range=10, velocity=(20, 0))
    assert_allclose(moving.covariance(40, azimuth=90, time_lag=2), math.exp(-0.6))
    assert_allclose(moving.covariance(40, azimuth=270, time_lag=2), math.exp(-3 * 2.6**0.5))
    assert xk.from_json(moving.to_json()) == moving


@pytest.mark.parametrize("metres", [None, 111_195], ids=["plane", "sphere"])
def test_a_random_field_travels(metres):
    target = stations(PLANE, 4, 3).coords.to_dataset()
    x, y, time = (flat(target, name) for name in ("x", "y", "time"))
    sites = np.column_stack([x, y, 0 * x, time])
    model = MOVING.replace(range=120, velocity=(40, -20))
    if metres:
        target = target.assign_coords(x=target.x / metres, y=target.y / metres)
        target = target.rename(x="lon", y="lat")
    field = xk.random_field(target, model, 500, time="time")
    values = field.transpose("realization", "time", ...).values.reshape(500, -1)
    expected = model.covariance_at(sites[:, None] - sites)
    assert (abs(values.T @ values / 500 - expected) < 4.5 * np.sqrt((1 + expected**2) / 500)).all()


def test_the_fit_finds_a_velocity():
    ds = scattered(PLANE, 700, 10)
    field = xk.random_field(ds, NOISE + MOVING.replace(range=50), time="time")[0]
    fitted = xk.fit(ds.assign(v=field.compute()), "v", xk.Ordinary(search=ALL), time="time")
    strongest = max(fitted.model, key=lambda structure: structure.sill)
    assert_allclose(strongest.velocity, (9, -4), atol=1.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: xk.Spherical(range=10, velocity=(1, 0)), "needs a finite range and time_range"),
        (lambda: xk.Spherical(velocity=(1, 0, 0)), r"\(east, north\)"),
        (
            lambda: xk.fit(scattered(PLANE, 9, 3), "v", MOVING.replace(velocity=2), time="time"),
            "does not suit 2-D",
        ),
    ],
)
def test_a_velocity_without_a_meaning_is_refused(make, message):
    with pytest.raises(xk.InputError, match=message):
        make()
