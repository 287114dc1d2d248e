"""The HTML of models and methods."""

import math
from xml.etree import ElementTree

import numpy as np
import pytest

import xkrige as xk

MODEL = xk.Nugget(0.2) + xk.Spherical(sill=0.8, range=(800, 400), azimuth=30)


def parsed(value):
    return ElementTree.fromstring(value._repr_html_())


def test_the_curves_are_the_variograms_along_the_ellipse_and_across_it():
    curves = parsed(MODEL).iter("polyline")
    for curve, azimuth in zip(curves, (30, 120), strict=True):
        x, y = np.array([point.split(",") for point in curve.get("points").split()], float).T
        lags = 1000 * (x - x[0]) / np.ptp(x) + 1e-6
        heights = 0.2 + 0.8 * (y[0] - y) / np.ptp(y)
        np.testing.assert_allclose(heights, MODEL(lags, azimuth), atol=2e-3)


@pytest.mark.parametrize(
    ("value", "curves", "words"),
    [
        (xk.Ordinary(MODEL, xk.Search(24)), 2, "Search(max_points=24)"),
        (xk.Transformed(xk.Universal(MODEL, external="dem"), power=0), 2, "Universal"),
        (xk.Ordinary(xk.Nugget() + xk.Matern()), 0, "to be fitted"),
        (xk.Nugget(1), 0, "sill=1"),
        (xk.Spherical(sill=0, range=5), 0, "range=5"),
        (xk.Power(slope=1, exponent=1), 0, "slope=1"),
        (xk.Exponential(sill=1, range=math.inf, time_range="2D") * MODEL, 2, "× Spherical"),
        (xk.Cokriging(xk.Cubic(sill=[[2, 1], [1, 3]], range=9), "b"), 1, "secondary"),
        (xk.Indicator([MODEL, MODEL], cutoffs=[1, 2]), 4, "(1, 2)"),
        (xk.BySlice([xk.Simple(xk.Nugget(1), mean=0)] * 400), 0, "400 in all"),
        (xk.ByDomain({"<b>&": MODEL}), 2, "<b>&"),
        (xk.Universal(external=xk.Classes("<i>")), 0, "<i>"),
        (xk.Gradient(), 0, "Gradient"),
    ],
)
def test_a_value_shows_its_parameters_as_text(value, curves, words):
    page = parsed(value)
    assert len(list(page.iter("polyline"))) == curves
    assert words in "".join(page.itertext())
