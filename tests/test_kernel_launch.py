"""The kernels' boundary, called with plain arrays, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from xkrige.kernels import launch
from xkrige.kernels.arguments import (
    EXPONENTIAL,
    NO_AXIS,
    NO_NUMBERS,
    CovarianceTerms,
    NeighbourhoodArrays,
    SampleArrays,
    TargetArrays,
)
from xkrige.kernels.buffers import new_solution, padded_size
from xkrige.kernels.status import OK
from xkrige.kernels.sum_buffers import lay_out_values

NUGGET = 0.2
SILL = 0.8
RANGE = 4.0
TERMS = CovarianceTerms(
    term_count=1,
    shapes=np.array([EXPONENTIAL]),
    inverse_ranges=np.array([1 / RANGE]),
    metrics=np.eye(3).ravel() / RANGE,
    tables=NO_NUMBERS,
    sills=np.array([SILL, NUGGET]),
    is_derivative=False,
    derivative_matrices=np.zeros(9),
    is_factor=np.zeros(1, np.int64),
)
# One size for the factor that is kept in every lane, and one for the shared factor.
SIZES = [13, launch.MAX_SIZE_IN_LANES + 1]


def covariance(first, second):
    distances = np.linalg.norm(first[:, None] - second, axis=2)
    return SILL * np.exp(-3 * distances / RANGE) + np.where(distances == 0, NUGGET, 0)


def drift(points):
    x, y, _ = points.T
    return np.column_stack([np.ones(len(points)), x, y, x * y])


def random_points(count, seed):
    return np.random.default_rng(seed).uniform(0, 10, (count, 3))


def all_samples(points, cell_count):
    """The samples, and one neighbourhood of them all for every cell."""
    width = padded_size(len(points))
    members = np.full((1, width), -1, np.int32)
    members[0, : len(points)] = np.arange(len(points))
    samples = SampleArrays(
        points=points.ravel(),
        terms=TERMS,
        variable_starts=np.array([0, width]),
        constant_count=1,
        monomial_count=3,
        monomial_axes=np.array([0, NO_AXIS, 1, NO_AXIS, 0, 1]),
    )
    of_cell = np.zeros(cell_count, np.int64)
    return samples, NeighbourhoodArrays(members=members, sizes=np.array([width]), of_cell=of_cell)


def solve(samples, targets, neighbourhoods, route):
    width = neighbourhoods.members.shape[1]
    solution = new_solution(
        samples,
        len(neighbourhoods.of_cell),
        width,
        weights_sum_to_one=True,
        keep_weights=True,
        keep_estimate_covariance=True,
        keep_lagrange_terms=True,
    )
    if route == "once":
        factor = launch.factorise_once(samples, neighbourhoods)
        launch.solve_with(factor, samples, targets, neighbourhoods, solution)
    else:
        share_factors = route == "shared"
        launch.solve_each(samples, targets, neighbourhoods, solution, share_factors=share_factors)
    return solution


@pytest.mark.parametrize("route", ["once", "shared", "each"])
@pytest.mark.parametrize("support_count", [1, 2])
@pytest.mark.parametrize("size", SIZES)
def test_a_weighted_average_over_points_matches_a_dense_solve(size, support_count, route):
    points = random_points(size, seed=0)
    centres = random_points(11, seed=1)
    offsets = random_points(6, seed=2).reshape(2, 3, 3)[:support_count] / 5
    weights = np.array([[0.5, 0.3, 0.2], [0.9, 0.1, 0.0]])[:support_count]
    # A sample on a point of a support brings in the nugget, with that point's weight.
    points[0] = centres[0] + offsets[0, 1]
    support_of_cell = np.arange(len(centres)) % support_count
    self_covariances = [w @ covariance(o, o) @ w for w, o in zip(weights, offsets, strict=True)]
    targets = TargetArrays(
        points=centres.ravel(),
        terms=TERMS,
        self_covariances=np.array(self_covariances),
        support_size=3,
        support_offsets=offsets.ravel(),
        support_weights=weights.ravel(),
        has_many_supports=support_count > 1,
        support_of_cell=support_of_cell,
    )
    samples, neighbourhoods = all_samples(points, len(centres))
    solution = solve(samples, targets, neighbourhoods, route)

    design = drift(points)
    matrix = np.block([[covariance(points, points), design], [design.T, np.zeros((4, 4))]])
    assert_array_equal(solution.status, OK)
    for cell, support in enumerate(support_of_cell):
        places = centres[cell] + offsets[support]
        right = np.vstack([covariance(points, places), drift(places).T]) @ weights[support]
        answer = np.linalg.solve(matrix, right)
        assert_allclose(solution.weights[cell, :size], answer[:size], atol=1e-10)
        assert_allclose(solution.variance[cell], self_covariances[support] - answer @ right)
        assert_allclose(solution.estimate_covariance[cell], answer[:size] @ right[:size])
        assert_allclose(solution.lagrange_terms[cell, :size], -design @ answer[size:], atol=1e-10)


@pytest.mark.parametrize("size", SIZES)
def test_an_unpacked_factor_is_that_of_the_projected_matrix(size):
    points = random_points(size, seed=0)
    factor = launch.unpack_factor(launch.factorise_once(*all_samples(points, 0)))
    basis = factor.drift_basis[:, :size].T
    lower = factor.lower_triangle[:size, :size]
    projector = np.eye(size) - basis @ basis.T
    expected = projector @ covariance(points, points) @ projector + basis @ basis.T
    assert not factor.is_deficient
    assert_allclose(projector @ drift(points), 0, atol=1e-10)
    assert_allclose(lower @ lower.T, expected, atol=1e-12)


@pytest.mark.parametrize("size", SIZES)
def test_an_unpacked_factor_tells_of_a_dependent_drift_term(size):
    points = random_points(size, seed=0)
    points[:, 1] = 2 * points[:, 0]
    factor = launch.unpack_factor(launch.factorise_once(*all_samples(points, 0)))
    assert factor.is_deficient
    assert_array_equal(factor.drift_basis[2], 0)


@pytest.mark.parametrize("route", ["once", "shared"])
def test_cells_in_their_own_frames_cannot_share_a_factor(route):
    samples, neighbourhoods = all_samples(random_points(9, seed=0), 1)
    targets = TargetArrays(
        points=np.zeros(3),
        terms=TERMS,
        self_covariances=np.ones(1),
        in_local_frames=True,
        frames=np.eye(3).ravel(),
    )
    with pytest.raises(ValueError, match="cannot share a factor"):
        solve(samples, targets, neighbourhoods, route)


@pytest.mark.parametrize("weights_sum_to_one", [False, True])
def test_many_columns_are_summed_to_the_bit_as_single_ones(weights_sum_to_one):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(7, 19))
    _, neighbourhoods = all_samples(random_points(7, seed=0), 150)
    neighbourhoods.of_cell[5] = -1
    weights = np.full((150, 8), np.nan)
    weights[:, :7] = rng.dirichlet(np.ones(7), 150)

    def sums(columns):
        return launch.weighted_sums(
            neighbourhoods, weights, lay_out_values(columns), weights_sum_to_one=weights_sum_to_one
        )

    expected = values.T @ weights[:, :7].T
    expected[:, 5] = np.nan
    assert_allclose(sums(values), expected, atol=1e-14)
    assert_array_equal(sums(values), np.vstack([sums(column[:, None]) for column in values.T]))


@pytest.mark.parametrize("power", [2, 3.5])
def test_inverse_distance_weights_follow_their_formula(power):
    points = random_points(10, seed=0)
    cells = random_points(4, seed=1)
    _, neighbourhoods = all_samples(points, len(cells))
    weights = launch.inverse_distance(points, cells, neighbourhoods, power=power, smoothing=1)
    expected = (((cells[:, None] - points) ** 2).sum(axis=2) + 1) ** (-power / 2)
    assert_allclose(weights[:, :10], expected / expected.sum(axis=1, keepdims=True), rtol=1e-12)


def test_order_relations_and_moments_of_a_worked_example():
    corrected = launch.with_order_relations(np.array([[-0.1], [0.6], [0.4], [1.2]]))
    assert_array_equal(corrected[:, 0], [0, 0.5, 0.5, 1])
    moments = launch.mixture_moments(corrected, np.arange(5.0), np.full(5, 0.25))
    assert_array_equal(moments[:, 0], [2, 1.25])
