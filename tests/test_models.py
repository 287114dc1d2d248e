"""Models and methods as values."""

import dataclasses
import json
import math

import numpy as np
import pytest
from support import DATA, MODEL, covariance
from test_solver import MODELS

import xkrige as xk

LINES = [[(0, 0, 1), (1, 1, 2)]]
VALUES = [
    xk.Ordinary(
        xk.Nugget()
        + xk.Spherical(range=(9, None))
        + xk.Cubic(sill=1, range=(math.inf, 2), azimuth=5)
    ),
    xk.Simple(
        MODEL + xk.GroupError(), "inf", xk.Search(radius=(3, math.inf), sectors=4, max_per_sector=2)
    ),
    xk.Universal(xk.Power(slope=1) + xk.Matern(smoothness=2, filtered=True), 2, ["a", "b"]),
    xk.Residual(xk.HoleEffect() + xk.Gaussian(), None),
    xk.Intrinsic(xk.Generalized(linear=8.228e-3, cubic=1.229e-4), 1, exclude_radius=3),
    xk.Cokriging(xk.Nugget(np.eye(2)), "b", means=[1, 2]),
    xk.Indicator([MODEL, xk.Exponential()], [2, 1], correct=False),
    xk.Indicator(categories=["a", "<b>"], simple=True),
    xk.Probability(cutoffs=np.arange(3)),
    xk.Lognormal(log_mean=1),
    xk.Multigaussian(cutoffs=1, quantiles=[0.5], tails=(0, 9), declustering=3),
    xk.Disjunctive(order=3),
    xk.InverseDistance(3, 1),
    xk.Nearest(),
    xk.TrendSurface(2, "trigonometric", 9),
    xk.Triangulation(LINES),
    xk.MinimumCurvature(0.3),
    xk.Harmonic(2),
    xk.RegularizedSpline(0.1, 0.2),
    xk.BySlice([{"a": MODEL, 2: None}]),
    xk.Block((1, 2), 3),
    xk.Gradient(),
    xk.Mean(),
    MODEL,
]


@pytest.mark.parametrize("value", VALUES, ids=lambda value: type(value).__name__)
def test_values_are_frozen_and_survive_strict_json(value):
    json.loads(value.to_json(), parse_constant=pytest.fail)
    again = xk.from_json(value.to_json())
    assert (again, hash(again)) == (value, hash(value))
    for field in dataclasses.fields(value):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(value, field.name, None)


def test_json_of_format_1_is_still_read():
    lines = (DATA / "format_1" / "values.jsonl").read_text().splitlines()
    assert [xk.from_json(line) for line in lines] == VALUES


@pytest.mark.parametrize("name", MODELS)
def test_a_model_is_evaluated_at_a_lag(name):
    lags = np.array([0, 1e-3, 5, 30, 200])
    expected = covariance(MODELS[name], np.zeros((1, 1)), lags[:, None])[0]
    np.testing.assert_allclose(MODELS[name].covariance(lags), expected, atol=1e-12)
    np.testing.assert_allclose(MODELS[name](lags), expected[0] - expected, atol=1e-12)


@pytest.mark.parametrize("smoothness", [0.05, 0.5, 1, 7, 50])
def test_a_matern_falls_to_the_common_level_at_its_range(smoothness):
    model = xk.Matern(sill=1, range=(10, 4), azimuth=90, smoothness=smoothness)
    assert [model.covariance(10), model.covariance(4, azimuth=0)] == pytest.approx(
        [math.exp(-3)] * 2
    )


def test_models_print_as_they_are_written():
    model = xk.Nugget(0.05) + xk.Spherical(sill=0.59, range=(1200, 600), azimuth=35)
    assert repr(model) == "Nugget(sill=0.05) + Spherical(sill=0.59, range=(1200, 600), azimuth=35)"
    assert "<th>Spherical</th>" in model._repr_html_()
    assert "<b>" not in xk.Universal(external="<b>")._repr_html_()
