"""Minimum-curvature and harmonic surfaces, against their equations, a direct solver and GMT."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage, sparse
from scipy.interpolate import RegularGridInterpolator
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

from xkrige.errors import InputError
from xkrige.surfaces import relaxation
from xkrige.surfaces.relaxation import MAX_NODES, interpolate, relax

GMT = Path(__file__).parent / "data" / "gmt"
TENSIONS = [0, 0.35, 1]


def scatter(count, shape, seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(0, np.subtract(shape[::-1], 1), (count, 2)), rng.normal(size=count)


def nodes_of(shape):
    return np.argwhere(np.ones(shape))[:, ::-1].astype(float)


def solve_directly(positions, values, shape, tension):
    """Least energy under exact bilinear ties, by Lagrange multipliers."""

    def squares(size, order):
        if order == 0:
            return np.diag([0.5, *np.ones(size - 2), 0.5])
        differences = np.diff(np.eye(size), order, axis=0)
        return differences.T @ differences

    bending = 1 - tension
    terms = {
        (2, 0): bending,
        (0, 2): bending,
        (1, 1): 2 * bending,
        (1, 0): tension,
        (0, 1): tension,
    }
    energy = sum(
        weight * sparse.kron(squares(shape[0], down), squares(shape[1], across), "csr")
        for (down, across), weight in terms.items()
    )
    hats = np.maximum(1 - np.abs(positions[:, None] - nodes_of(shape)), 0)
    ties = sparse.csr_array(hats.prod(axis=2))
    system = sparse.bmat([[energy, ties.T], [ties, None]], "csc")
    answer = spsolve(system, np.concatenate([np.zeros(energy.shape[0]), values]))
    return answer[: -len(values)].reshape(shape)


@pytest.mark.parametrize("tension", TENSIONS)
def test_the_difference_equation_holds_away_from_samples(tension):
    shape = (90, 131)
    positions, values = scatter(300, shape)
    result = relax(positions, values, shape, tension, tolerance=1e-11)
    laplacian = ndimage.laplace(result.surface)
    force = (1 - tension) * ndimage.laplace(laplacian) - tension * laplacian
    free = np.pad(np.ones(np.subtract(shape, 4), bool), 2)
    for column, row in positions.astype(int):
        free[row : row + 2, column : column + 2] = False
    assert result.converged
    assert free.mean() > 0.8
    assert np.abs(force[free]).max() < 1e-8


@pytest.mark.parametrize("tension", TENSIONS)
@pytest.mark.parametrize("shape", [(40, 53), (64, 33), (3, 90), (90, 2), (17, 120)])
def test_samples_between_nodes_and_on_edges_give_the_direct_solution(shape, tension):
    positions, values = scatter(12, shape)
    long = int(shape[0] > shape[1])
    positions[:, long] = np.linspace(0, max(shape) - 1, 12)
    positions[[0, 4], 1 - long] = 0, min(shape) - 1
    surface = relax(positions, values, shape, tension, tolerance=1e-11).surface
    assert_allclose(surface, solve_directly(positions, values, shape, tension), atol=1e-7)
    assert_allclose(interpolate(surface, positions), values, atol=1e-12)


def test_minimum_curvature_agrees_with_gmt():
    samples, expected = np.loadtxt(GMT / "samples.txt"), np.loadtxt(GMT / "surface.txt")
    positions, values = samples[:, :2], samples[:, 2]
    surface = relax(positions, values, expected.shape, 0).surface
    inside = Delaunay(positions).find_simplex(nodes_of(expected.shape)) >= 0
    assert np.sqrt(np.mean((surface - expected).ravel()[inside] ** 2)) < 0.05 * values.std()
    assert_array_equal(interpolate(surface, positions), values)


def test_crowded_samples_are_honoured_better_than_snapped_ones():
    def truth(places):
        return np.sin(places[:, 0] / 5) * np.cos(places[:, 1] / 6)

    shape = (40, 40)
    positions = scatter(2000, shape)[0]
    honoured, snapped = (
        np.std(relax(places, truth(positions), shape, 0).surface.ravel() - truth(nodes_of(shape)))
        for places in (positions, np.rint(positions))
    )
    assert honoured < snapped / 5


def test_a_plane_is_kept_without_tension_however_samples_share_cells():
    positions = scatter(900, (20, 25))[0]
    surface = relax(positions, 1e6 + positions @ [2, -3], (20, 25), 0).surface
    assert_allclose(surface.ravel() - 1e6, nodes_of((20, 25)) @ [2, -3], atol=1e-8)


@pytest.mark.parametrize("tension", TENSIONS)
def test_samples_a_hair_apart_do_not_throw_the_surface_off(tension):
    positions = np.array([[0, 0], [20, 0], [0, 20], [20, 20], [10.4999, 10], [10.5001, 10]])
    surface = relax(positions, np.array([0, 0, 0, 0, -1, 1]), (21, 21), tension).surface
    assert np.abs(surface).max() <= 1


def test_samples_at_one_node_are_averaged_unless_one_is_on_it():
    positions = np.array([[2.1, 2.1], [2.3, 2.3], [7, 3], [7.2, 3], [4, 8]])
    surface = relax(positions, np.array([1, 3, 5, 9, 0]), (10, 10), 0.5).surface
    assert_allclose(interpolate(surface, np.array([[2.2, 2.2], [7, 3]])), [2, 5])


def test_a_harmonic_surface_has_its_extremes_at_samples_on_nodes():
    positions, values = scatter(40, (70, 60))
    surface = relax(np.rint(positions), values, (70, 60), 1).surface
    assert (surface.min(), surface.max()) == (values.min(), values.max())


def test_a_single_row_under_full_tension_is_a_broken_line():
    positions, values = np.array([[3, 0], [20, 0], [41, 0]]), np.array([1, -2, 4])
    surface = relax(positions, values, (1, 50), 1, tolerance=1e-10).surface
    assert_allclose(surface[0], np.interp(np.arange(50), positions[:, 0], values), atol=1e-8)


@pytest.mark.parametrize("tension", TENSIONS)
@pytest.mark.parametrize("count", [1, 2, 30])
def test_constant_data_give_a_constant(count, tension):
    result = relax(scatter(count, (9, 30))[0], np.full(count, 0.1), (9, 30), tension)
    assert result.converged
    assert_array_equal(result.surface, np.full((9, 30), 0.1))


@pytest.mark.parametrize("aside", [0, 0.02])
def test_samples_on_a_line_need_tension(aside):
    positions, values = np.array([[3.2, 3.2], [11, 11 + aside], [25.6, 25.6]]), np.array([0, 2, 1])
    with pytest.raises(InputError, match=r"straight line.*tension above 0"):
        relax(positions, values, (30, 30), 0)
    surface = relax(positions, values, (30, 30), 0.2, tolerance=1e-10).surface
    assert_allclose(surface, solve_directly(positions, values, (30, 30), 0.2), atol=1e-7)


@pytest.mark.parametrize("tension", TENSIONS)
def test_the_iterations_hardly_grow_with_the_grid(tension):
    positions, values = scatter(40, (2, 2))
    small, large = (relax(positions * (n - 1), values, (n, n), tension) for n in (100, 800))
    assert large.converged
    assert large.iterations < 1.5 * small.iterations


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_the_residual_tells_the_size_of_the_error(tolerance):
    positions, values = scatter(20, (80, 80))
    result = relax(positions, values, (80, 80), 0, tolerance=tolerance)
    error = np.abs(result.surface - solve_directly(positions, values, (80, 80), 0)).max()
    assert result.residual <= tolerance
    assert 0.1 < error / np.ptp(values) / result.residual < 10


def test_a_second_solve_gives_the_same_bits():
    first, second = (relax(*scatter(500, (60, 70)), (60, 70), 0.1) for _ in range(2))
    assert_array_equal(first.surface, second.surface)


def test_running_out_of_iterations_is_reported(monkeypatch):
    monkeypatch.setattr(relaxation, "MAX_ITERATIONS", 2)
    result = relax(*scatter(100, (60, 70)), (60, 70), 0)
    assert (result.converged, result.iterations) == (False, 2)
    assert result.residual > 1e-6


@pytest.mark.parametrize("tension", TENSIONS)
def test_a_tolerance_below_round_off_is_reported_and_does_no_harm(tension):
    problem = (*scatter(100, (60, 70)), (60, 70), tension)
    result = relax(*problem, tolerance=1e-300)
    assert not result.converged
    assert_allclose(result.surface, relax(*problem, tolerance=1e-11).surface, atol=1e-8)


def test_interpolation_is_bilinear():
    rng = np.random.default_rng(0)
    surface, positions = rng.normal(size=(5, 7)), rng.uniform(-0.5, [6.5, 4.5], (200, 2))
    axes = np.arange(7), np.arange(5)
    expected = RegularGridInterpolator(axes, surface.T, bounds_error=False, fill_value=None)
    assert_allclose(interpolate(surface, positions), expected(positions), atol=1e-14)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tension": 1.5}, "from 0 to 1"),
        ({"tolerance": 0}, "positive"),
        ({"shape": (MAX_NODES, 2)}, "RegularizedSpline"),
        ({"shape": (4, 4)}, "outside the grid"),
        ({"values": np.full(5, np.nan)}, "not finite"),
        ({"values": np.zeros(4)}, "shape"),
    ],
)
def test_bad_input_is_refused(change, message):
    positions, values = scatter(5, (20, 20))
    arguments = {"positions": positions, "values": values, "shape": (20, 20), "tension": 0}
    with pytest.raises(InputError, match=message):
        relax(**arguments | change)
