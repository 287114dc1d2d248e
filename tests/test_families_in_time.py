"""The model that the fit in time chooses, for tracks, for few stations and for stacks."""

import math

import numpy as np
import pytest
import xarray as xr
from space_time_support import stations

import xkrige as xk

SQUARE = {"x": 100, "y": 100}
NOISE = xk.Nugget(0.05)
JOINT = xk.Exponential(sill=1, range=60, time_range=8)
# Only the model is left to choose.
ANY_MODEL = xk.Ordinary(search=xk.Search(), variance_scale="constant")


def simulated(layout, model, count=1):
    target = layout.coords.to_dataset()
    fields = xk.random_field(target, model, count, time="time").compute()
    return target.assign(v=fields.squeeze(drop=True))


def fit(samples, method=ANY_MODEL, **options):
    return xk.fit(samples, "v", method, time="time", **options)


def lasting_and_joint(model):
    structures = [each for each in model if getattr(each, "range", math.inf) != math.inf]
    (lasting,) = [each for each in structures if each.time_range is None]
    return lasting, max(set(structures) - {lasting}, key=lambda each: each.sill)


def test_tracks_show_lasting_belts_under_travelling_weather():
    rng = np.random.default_rng(0)
    track, along = (index.ravel() for index in np.indices((80, 55)))
    start, end = rng.uniform(0, 100, (2, 80))[:, track]
    coords = {"x": start + (end - start) * along / 54, "y": 100 * along / 54}
    coords["time"] = track / 4 + along / 5000
    belts = xk.Exponential(sill=1, range=(150, 25), azimuth=90)
    weather = xk.Exponential(sill=1, range=25, time_range=4, velocity=(6, 0))
    layout = xr.Dataset(coords={name: ("obs", values) for name, values in coords.items()})
    lasting, joint = lasting_and_joint(fit(simulated(layout, NOISE + belts + weather)).model)
    assert lasting.range[0] > 2 * lasting.range[1]
    assert lasting.azimuth == pytest.approx(90, abs=15)
    assert np.max(joint.range) < 1.4 * np.min(joint.range)
    np.testing.assert_allclose(joint.velocity, (6, 0), atol=1.5)


def test_few_stations_give_an_ellipse_to_the_weather_but_not_to_their_own_offsets():
    weather = JOINT.replace(range=(120, 25), azimuth=45, time_range=2)
    model = NOISE + xk.Exponential(sill=3, range=80) + weather
    lasting, joint = lasting_and_joint(fit(simulated(stations(SQUARE, 40, 20), model)).model)
    assert not lasting.is_anisotropic
    assert joint.azimuth == pytest.approx(45, abs=15)


def test_an_ensemble_shares_one_model_whatever_the_means_of_its_members():
    members = simulated(stations(SQUARE, 15, 10), NOISE + JOINT, 8)
    means = xr.DataArray(100 * np.arange(8), dims="realization")
    model = fit(members.assign(v=members.v + means)).model
    fitted, true = (each([[15], [30]], time_lag=[0, 2]) for each in (model, NOISE + JOINT))
    np.testing.assert_allclose(fitted, true, rtol=0.2)


def test_each_slice_of_a_stack_gets_the_fit_and_the_map_that_it_would_alone():
    layout = stations(SQUARE, 12, 8)
    quick = xk.Exponential(sill=1e4, range=math.inf, time_range=2)
    slices = [simulated(layout, model) for model in (NOISE + JOINT, xk.Nugget(500) + quick)]
    slices[1] = slices[1].where(layout.v.notnull())
    target = stations(SQUARE, 3, 8, seed=1).coords.to_dataset().rename(station="cell")
    out = xk.krige(xr.concat(slices, "pollutant"), "v", target, time="time", fit_each=True)
    for number, samples in enumerate(slices):
        alone = xk.krige(samples, "v", target, time="time")
        assert out.krige.method[number] == alone.krige.method
        np.testing.assert_array_equal(out.estimate.isel(pollutant=number), alone.estimate)


def test_one_long_series_in_a_stack_does_not_hide_what_the_others_show_of_space():
    fields = simulated(stations(SQUARE, 25, 320), NOISE + JOINT, 2)
    is_measured = xr.concat(xr.broadcast(fields.station == 0, fields.time < 12), "realization")
    fitted = fit(fields.where(is_measured), xk.Ordinary(variance_scale="constant"))
    assert fitted.model(20) == pytest.approx((NOISE + JOINT)(20), rel=0.35)
