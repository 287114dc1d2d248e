"""Systems too large for the lanes are factorised alone, and solved for many cells at once."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import assert_same_bits, points

import xkrige as xk
from xkrige.kernels import launch, shared_buffers
from xkrige.kernels.status import REGULARIZED
from xkrige.system import solver

MODEL = xk.Nugget(0.1) + xk.Spherical(sill=0.5, range=300) + xk.Exponential(sill=0.4, range=600)
EVERYTHING = xk.Search(max_points=None)
# Four tiles and three bands, of which the last are partly filled, and some padding.
COUNT = 333
GENERATOR = np.random.default_rng(0)
KNOWN = GENERATOR.uniform(0, 1000, (COUNT, 2))
VALUES = GENERATOR.normal(5, 1, (11, COUNT))
STACK = points(KNOWN).assign(v=(("day", "i"), VALUES))
GRID = xk.grid((0, 1000), (0, 1000), shape=13)


def covariances(first, second):
    return MODEL.covariance(np.linalg.norm(first[:, None] - second, axis=2))


def linear_drift(places):
    return np.column_stack([np.ones(len(places)), places / 1000])


def test_every_slice_matches_a_dense_solve():
    wanted = GENERATOR.uniform(-100, 1100, (150, 2))
    result = STACK.krige("v", points(wanted), xk.Universal(MODEL, 1, search=EVERYTHING), chunks=-1)
    drift = linear_drift(KNOWN)
    matrix = np.block([[covariances(KNOWN, KNOWN), drift], [drift.T, np.zeros((3, 3))]])
    sides = np.vstack([covariances(KNOWN, wanted), linear_drift(wanted).T])
    solved = np.linalg.solve(matrix, sides)
    assert_allclose(result.estimate, VALUES @ solved[:COUNT], atol=1e-11)
    variance = result.variance.broadcast_like(result.estimate)[0]
    assert_allclose(variance, 1 - (solved * sides).sum(axis=0), atol=1e-11)


@pytest.mark.parametrize("quantity", [None, xk.Block(points=2)], ids=["points", "blocks"])
def test_no_bit_depends_on_what_comes_with_a_cell(quantity):
    def kriged(samples, **keywords):
        method = xk.Ordinary(MODEL, EVERYTHING)
        return samples.krige("v", GRID, method, quantity=quantity, **keywords).compute()

    expected = kriged(STACK, chunks=-1)
    # Tiles of one, two, three and five vectors of cells.
    assert_same_bits(kriged(STACK, chunks={"x": (1, 2, 3, 7), "y": (5, 8)}), expected)
    assert_same_bits(kriged(STACK.isel(day=9), chunks=-1), expected.isel(day=9))
    with_weights = kriged(STACK, chunks=-1, diagnostics=["slope"])
    assert_array_equal(with_weights.estimate, expected.estimate)
    assert_array_equal(with_weights.variance, expected.variance)


def test_a_cell_on_a_sample_gives_it_and_changes_no_other_cell():
    method = xk.Ordinary(MODEL, EVERYTHING)
    others = KNOWN[:40] + 1
    result = STACK.krige("v", points(np.vstack([others, KNOWN[::7]])), method, chunks=-1).compute()
    assert_array_equal(result.estimate[:, 40:], VALUES[:, ::7])
    assert_array_equal(result.variance[..., 40:], 0)
    assert_array_equal(result.estimate[:, :40], STACK.krige("v", points(others), method).estimate)


def test_constant_values_come_back_exactly():
    samples = points(KNOWN).assign(v=("i", np.full(COUNT, 0.1)))
    assert_array_equal(samples.krige("v", GRID, xk.Ordinary(MODEL, EVERYTHING)).estimate, 0.1)


def test_a_stack_is_solved_again_with_a_ridge():
    slopes = xr.DataArray([1.0, 2.0], dims="day")
    smooth = slopes * xr.DataArray(KNOWN[:, 0] / 1000, dims="i")
    method = xk.Ordinary(xk.Gaussian(sill=1, range=2000), EVERYTHING)
    result = points(KNOWN).assign(v=smooth).krige("v", GRID, method, chunks=-1).compute()
    assert_array_equal(result.status, REGULARIZED)
    assert_allclose(result.estimate - slopes * result.x / 1000, 0, atol=1e-3)


PAIRED = xk.Nugget(np.eye(2) / 10) + xk.Exponential(sill=[[1, 0.7], [0.7, 1]], range=(400, 200))


@pytest.mark.parametrize(
    "method",
    [
        xk.Universal(MODEL, 2, search=xk.Seamless(150)),
        xk.Cokriging(PAIRED, secondary="w", search=xk.Seamless(42)),
    ],
    ids=["universal", "cokriging"],
)
def test_a_patch_has_the_same_bits_alone_as_in_a_lane(method, monkeypatch):
    """A batch's widest patch decides which way they all go, so this keeps chunks from mattering."""
    samples = points(KNOWN).assign(v=("i", VALUES[0]), w=("i", VALUES[1]))
    expected = samples.krige("v", GRID, method, chunks=-1).compute()
    for module in (launch, shared_buffers, solver):
        monkeypatch.setattr(module, "MAX_SIZE_IN_LANES", 0)
    assert_same_bits(samples.krige("v", GRID, method, chunks=-1).compute(), expected)


@pytest.mark.parametrize("samples", [STACK, STACK.isel(day=0)], ids=["stack", "one slice"])
def test_a_fold_has_the_same_bits_alone_as_in_a_lane(samples, monkeypatch):
    def validated():
        method = xk.Ordinary(MODEL, EVERYTHING)
        return samples.krige.cross_validate("v", method, folds=3).compute()

    expected = validated()
    calls, solve_few = [], launch._solve_few
    monkeypatch.setattr(launch, "_MIN_SIZE_ALONE", 100)
    monkeypatch.setattr(launch, "_solve_few", lambda *a: calls.append(a) or solve_few(*a))
    assert_same_bits(validated(), expected)
    assert calls
