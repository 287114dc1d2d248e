"""Columns of numbers at the samples, turned into rows whose errors are independent and of size 1.

Least squares on such rows is generalised least squares on the samples. With K = LLᵀ they are L⁻¹
times the columns. A model without a sill gives a variance only to combinations that filter some
polynomials, so those are projected out first.

Where the samples are too many for one matrix, they are halved again and again, in the model's own
metric, into a tree. Each node has the field u at some of its samples, its knots. The one
approximation is that the children of a node are independent, given its u. All that a node's samples
say is then a few rows, [H | G | D], which stand for

    D (−β, 1)ᵀ = H u + G g + independent errors of size 1,

where D holds the drift's terms and last the values, and g the errors of the groups that go on
beyond the node. Each child's u is kriged from its parent's, and the error of that kriging joins the
others. So every scale of the model is kept at some level, and a nugget averages out as it should.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from xkrige.errors import InputError
from xkrige.models.checks import required
from xkrige.models.unbounded_structures import Generalized
from xkrige.system.points import Samples
from xkrige.system.sample_covariances import SampleCovariances
from xkrige.system.sources import evenly_spaced

_MAX_LEAF_SIZE = 400
_KNOTS = 256
# An ill-conditioned matrix gets the least of these, times its largest entry, that cures it.
_RIDGES = (0.0, 1e-10, 1e-8, 1e-6)
_RANK_TOLERANCE = 1e-10


def whitened_exactly(
    covariances: SampleCovariances, samples: Samples, columns: np.ndarray, of_field: np.ndarray
) -> np.ndarray:
    """From the matrix of the field's covariances among the samples, which is overwritten."""
    return _whitened(*_exact_system(covariances, samples, columns, of_field))


def whitened_and_solved(
    covariances: SampleCovariances, samples: Samples, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """L⁻¹ and K⁻¹ times the columns."""
    from scipy.linalg import solve_triangular

    of_field = covariances.between(samples, samples)
    matrix, columns = _exact_system(covariances, samples, columns, of_field)
    factor = _factor(matrix)
    rows = solve_triangular(factor, columns, lower=True, check_finite=False)
    return rows, solve_triangular(factor, rows, lower=True, trans="T", check_finite=False)


def _exact_system(
    covariances: SampleCovariances, samples: Samples, columns: np.ndarray, of_field: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    _add_sample_errors(of_field, samples)
    if covariances.group_sill:
        groups = required(samples.groups)
        of_field[groups[:, None] == groups] += covariances.group_sill
    filtered = filtered_polynomials(covariances, samples)
    return _projected(of_field, columns, filtered)


def whitened_by_tree(
    covariances: SampleCovariances, samples: Samples, columns: np.ndarray
) -> np.ndarray:
    """In a time proportional to the number of samples. The rows are few, however many those are."""
    from scipy.spatial import KDTree

    order = KDTree(covariances.stretched_places(samples), leafsize=2).indices
    root = _Tree(covariances, samples.take(order), columns[order]).node(0, len(samples))
    of_field = covariances.without_nugget().between(root.knots, root.knots)
    matrix = root.on_knots @ of_field @ root.on_knots.T + np.eye(len(root.columns))
    matrix += covariances.group_sill * root.on_groups @ root.on_groups.T
    filtered = root.on_knots @ filtered_polynomials(covariances, root.knots)
    return _whitened(*_projected(matrix, root.columns, np.linalg.qr(filtered).Q))


def filtered_polynomials(covariances: SampleCovariances, samples: Samples) -> np.ndarray:
    """An orthonormal basis, at the samples, of the polynomials that the model must filter."""
    if covariances.filtered_degree < 0:
        return np.zeros((len(samples), 0))
    left, sizes, _ = np.linalg.svd(_monomials(covariances, samples, samples), full_matrices=False)
    return left[:, sizes > _RANK_TOLERANCE * sizes[0]]


def _monomials(covariances: SampleCovariances, samples: Samples, around: Samples) -> np.ndarray:
    """Those that the model must filter, in coordinates that suit the extent of other samples."""
    bounds = covariances.space.lag_bounds(around.points)
    offsets = covariances.space.lag_coordinates(samples.points) - bounds.mean(axis=0)
    factors = [np.ones(len(samples)), *(offsets / (np.ptp(bounds, axis=0).max() or 1.0)).T]
    varies_in_time = [
        part.time_scale > 0 for part in covariances.structures if isinstance(part, Generalized)
    ]
    if samples.times is not None and any(varies_in_time):
        times = required(around.times)
        factors.append((samples.times - times.mean()) / (np.ptp(times) or 1.0))
    products = itertools.combinations_with_replacement(factors, covariances.filtered_degree)
    return np.column_stack([math.prod(each, start=factors[0]) for each in products])


def _add_sample_errors(matrix: np.ndarray, samples: Samples) -> None:
    if samples.errors is not None:
        matrix[np.diag_indices_from(matrix)] += samples.errors[:, 0]


def _projected(
    matrix: np.ndarray, columns: np.ndarray, basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """PKP + cQQᵀ, in the place of K, and P times the columns; where P projects the basis Q out."""
    if basis.shape[1] == 0:
        return matrix, columns
    products = matrix @ basis
    inner = basis.T @ products
    size = abs(np.trace(matrix) - np.trace(inner)) / len(matrix) or 1.0
    half = products - basis @ (inner + size * np.eye(len(inner))) / 2
    matrix -= np.hstack([basis, half]) @ np.hstack([half, basis]).T
    return matrix, columns - basis @ (basis.T @ columns)


def _whitened(matrix: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """L⁻¹ times the columns. The matrix is overwritten."""
    from scipy.linalg import solve_triangular

    return solve_triangular(_factor(matrix), columns, lower=True, check_finite=False)


def _factor(matrix: np.ndarray) -> np.ndarray:
    from scipy.linalg import cholesky

    diagonal = matrix.diagonal().copy()
    for ridge in _RIDGES:
        np.fill_diagonal(matrix, diagonal + ridge * diagonal.max())
        try:
            factor = cholesky(matrix, lower=True, check_finite=False)
        except np.linalg.LinAlgError:
            continue
        if ridge or factor.diagonal().min() ** 2 > 1e-13 * diagonal.max():
            return factor
    raise InputError(
        "The model's covariances between these samples are not positive definite. Add a Nugget, "
        "or use a structure that is valid in their dimensions."
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Node:
    """What a run of samples says."""

    knots: Samples
    groups: np.ndarray  # the codes of those that have samples both here and elsewhere
    on_knots: np.ndarray  # H
    on_groups: np.ndarray  # G
    columns: np.ndarray  # D


class _KnotKriging:
    """Kriging of the field from its values at some knots."""

    def __init__(self, covariances: SampleCovariances, knots: Samples) -> None:
        self.knots = knots
        self._covariances = covariances.without_nugget()
        self._matrix = self._covariances.between(knots, knots)
        filtered = filtered_polynomials(covariances, knots)
        contrasts = np.linalg.qr(filtered, mode="complete").Q[:, filtered.shape[1] :]
        sizes, vectors = np.linalg.eigh(contrasts.T @ self._matrix @ contrasts)
        is_kept = sizes > _RANK_TOLERANCE * max(sizes.max(initial=0), 0)
        # Combinations of the knots that are independent, and have a variance of 1.
        self._scores = contrasts @ vectors[:, is_kept] / np.sqrt(sizes[is_kept])

    def __call__(self, samples: Samples, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The samples' weights, and their errors' covariances, from their own covariances."""
        to_knots = self._covariances.between(samples, self.knots)
        weights = np.zeros_like(to_knots)
        if self._covariances.filtered_degree >= 0:  # First any weights that meet the constraints.
            at_knots = _monomials(self._covariances, self.knots, self.knots)
            at_samples = _monomials(self._covariances, samples, self.knots)
            weights = at_samples @ np.linalg.pinv(at_knots, rcond=_RANK_TOLERANCE)
            half = to_knots - weights @ self._matrix / 2
            among = among - weights @ half.T - half @ weights.T
            to_knots = to_knots - weights @ self._matrix
        loadings = to_knots @ self._scores
        return weights + loadings @ self._scores.T, among - loadings @ loadings.T


class _Tree:
    """Builds the nodes, depth first, so that only a few are in memory."""

    def __init__(
        self, covariances: SampleCovariances, samples: Samples, columns: np.ndarray
    ) -> None:
        self._covariances = covariances
        self._samples = samples
        self._columns = columns
        self._groups = np.zeros(len(samples), int)
        if covariances.group_sill:
            self._groups = np.unique(required(samples.groups), return_inverse=True)[1]
        self._group_sizes = np.bincount(self._groups)

    def node(self, start: int, stop: int) -> _Node:
        """That of the samples between these ranks."""
        knots = self._samples.take(start + evenly_spaced(stop - start, _KNOTS))
        kriging = _KnotKriging(self._covariances, knots)
        halvings = max(math.ceil(math.log2((stop - start) / _MAX_LEAF_SIZE)), 1)
        # A node has four children. Only the root may have two.
        edges = np.linspace(start, stop, 3 if halvings % 2 else 5).astype(int)
        child = self._leaf if halvings <= 2 else self._branch
        children = [child(first, last, kriging) for first, last in itertools.pairwise(edges)]
        return _joined(children)

    def _leaf(self, start: int, stop: int, kriging: _KnotKriging) -> _Node:
        samples = self._samples.take(slice(start, stop))
        among = self._covariances.between(samples, samples)
        weights, matrix = kriging(samples, among)
        # Without a nugget, a sample that is a knot would have no error at all.
        matrix[np.diag_indices_from(matrix)] += _RIDGES[1] * np.abs(among).max()
        _add_sample_errors(matrix, samples)
        groups = np.unique(self._groups[start:stop])
        node = _Node(
            knots=kriging.knots,
            groups=groups,
            on_knots=weights,
            on_groups=1.0 * (self._groups[start:stop, None] == groups),
            columns=self._columns[start:stop],
        )
        return self._with_independent_errors(node, matrix, start, stop)

    def _branch(self, start: int, stop: int, kriging: _KnotKriging) -> _Node:
        own = self.node(start, stop)
        among = self._covariances.without_nugget().between(own.knots, own.knots)
        weights, errors = kriging(own.knots, among)
        errors[np.diag_indices_from(errors)] += _RIDGES[1] * np.abs(among).max()
        matrix = own.on_knots @ errors @ own.on_knots.T + np.eye(len(own.columns))
        node = replace(own, knots=kriging.knots, on_knots=own.on_knots @ weights)
        return self._with_independent_errors(node, matrix, start, stop)

    def _with_independent_errors(
        self, node: _Node, matrix: np.ndarray, start: int, stop: int
    ) -> _Node:
        """Whiten a node's rows. The errors of groups that lie wholly within it join the matrix."""
        sill = self._covariances.group_sill
        counts = np.bincount(self._groups[start:stop])[node.groups]
        goes_on = (counts < self._group_sizes[node.groups]) & (sill > 0)
        ended = node.on_groups[:, ~goes_on]
        rows = np.hstack([node.on_knots, node.on_groups[:, goes_on], node.columns])
        rows = _whitened(matrix + sill * ended @ ended.T, rows)
        return _node_of(rows, node.knots, node.groups[goes_on])


def _node_of(rows: np.ndarray, knots: Samples, groups: np.ndarray) -> _Node:
    on_knots, on_groups, columns = np.hsplit(rows, [len(knots), len(knots) + len(groups)])
    return _Node(
        knots=knots, groups=groups, on_knots=on_knots, on_groups=on_groups, columns=columns
    )


def _joined(children: list[_Node]) -> _Node:
    """For children on the same knots. A rotation leaves no more rows than there are columns."""
    groups = np.unique(np.concatenate([child.groups for child in children]))
    blocks = []
    for child in children:
        on_groups = np.zeros((len(child.columns), len(groups)))
        on_groups[:, np.searchsorted(groups, child.groups)] = child.on_groups
        blocks.append([child.on_knots, on_groups, child.columns])
    triangle = np.asarray(np.linalg.qr(np.block(blocks), mode="r"))
    return _node_of(triangle, children[0].knots, groups)
