"""A user's shape is kriged accurately from its table, or else refused with the reason."""

import re
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import j0
from support import places, points, scattered

import xkrige as xk
from xkrige.extending import BoundedStructure
from xkrige.system.covariance_terms import check_shape

NUGGET = 0.1
RANGE = 40
SAMPLES = scattered(30)
CELLS = np.random.default_rng(1).uniform(0, 100, (50, 2))


def triangle(h):
    return np.maximum(1 - h, 0)


def circular(h):
    h = np.minimum(h, 1)
    return 2 / np.pi * (np.arccos(h) - h * np.sqrt(1 - h * h))


def structure_with(function):
    @dataclass(frozen=True, repr=False, kw_only=True)
    class Custom(BoundedStructure):
        def shape(self, h):
            return function(h)

    return Custom(sill=1, range=RANGE)


def krige(structure):
    method = xk.Simple(xk.Nugget(NUGGET) + structure, mean=0)
    return SAMPLES.krige("v", points(CELLS), method, dtype="float64").compute()


ACCURATE = {
    "Cauchy": lambda h: 1 / (1 + 19 * h * h),
    "stable, with a cusp at 0": lambda h: np.exp(-3 * h**0.1),
    "damped cosine": lambda h: np.exp(-3 * h) * np.cos(3 * h),
    "Wendland": lambda h: triangle(h) ** 4 * (4 * h + 1),
    "Askey": lambda h: triangle(h) ** 1.5,
    "circular": circular,
}


@pytest.mark.parametrize("name", ACCURATE)
def test_an_ordinary_shape_matches_a_dense_solve(name):
    function = ACCURATE[name]
    sample_places = places(SAMPLES)
    matrix = function(cdist(sample_places, sample_places) / RANGE)
    matrix += NUGGET * np.eye(len(matrix))
    weights = np.linalg.solve(matrix, function(cdist(sample_places, CELLS) / RANGE))
    tolerance = 1e-5 if name in ("Askey", "circular") else 1e-12
    result = krige(structure_with(function))
    assert_allclose(result.estimate, SAMPLES.v.values @ weights, rtol=0, atol=tolerance)


@pytest.mark.parametrize("power", [1, 1.05, 1.1, 1.11, 1.12, 1.13, 1.15, 1.2, 2, 2.5])
def test_a_shape_may_end_at_the_range_in_any_valid_power(power):
    check_shape(structure_with(lambda h: triangle(h) ** power))


@pytest.mark.parametrize(
    ("function", "place"),
    [
        pytest.param(lambda h: triangle(h / 0.7), 0.7, id="kink"),
        pytest.param(lambda h: (triangle(h) + triangle(h / 0.3)) / 2, 0.3, id="second kink"),
        pytest.param(lambda h: np.where(h < 1.3, np.exp(-3 * h), 0), 1.3, id="jump"),
        # No node lies between this jump and the end of its piece of the table.
        pytest.param(lambda h: np.where(h < 0.99999, np.exp(-h), 0), 1, id="jump past the nodes"),
    ],
)
def test_a_kink_or_a_jump_is_refused_and_located(function, place):
    with pytest.raises(xk.InputError, match=r"Custom\.shape has a kink.*lies at h = 1") as caught:
        krige(structure_with(function))
    reported = re.search(r"near h = (\d+(\.\d+)?)", str(caught.value))[1]
    assert float(reported) == pytest.approx(place, rel=0.03)


@pytest.mark.parametrize(
    "function", [lambda h: np.exp(-3 * h) * np.cos(300 * h), j0], ids=["fast", "undamped"]
)
def test_an_oscillation_that_outruns_the_table_is_refused(function):
    with pytest.raises(xk.InputError, match=r"fast oscillation.*HoleEffect"):
        krige(structure_with(function))


def test_a_narrow_gap_in_a_shape_is_refused():
    def with_gap(h):
        return np.where((h > 1.005) & (h < 1.02), np.nan, np.exp(-3 * h))

    with pytest.raises(xk.InputError, match=r"not finite near h = 1\b"):
        krige(structure_with(with_gap))


def test_a_shape_is_checked_for_each_value_of_its_parameter():
    @dataclass(frozen=True, repr=False, kw_only=True)
    class Triangle(BoundedStructure):
        end: float = 1.0

        def shape(self, h):
            return triangle(h / self.end)

    check_shape(Triangle(sill=1, range=RANGE))
    with pytest.raises(xk.InputError, match="kink"):
        check_shape(Triangle(sill=1, range=RANGE, end=0.7))


def test_an_inherited_formula_needs_no_table():
    class Wave(xk.HoleEffect):
        pass

    check_shape(Wave(sill=1, range=RANGE))


def test_a_shape_without_a_sill_is_compared_in_proportion():
    class Fractal(xk.Power):
        pass

    check_shape(Fractal(slope=1, exponent=1.5))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda h: 0.5 * np.exp(-h), "gives 0.5 at h = 0"),
        (lambda h: 1 - h, "between −1 and 1"),
        (lambda h: 1.0, "a number for each distance"),
    ],
)
def test_a_shape_that_is_no_correlation_is_refused(function, message):
    with pytest.raises(xk.InputError, match=message):
        krige(structure_with(function))
