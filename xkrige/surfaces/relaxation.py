"""Minimum-curvature and harmonic surfaces on an even grid.

The surface minimises Σ (1 − T)(z_xx² + 2 z_xy² + z_yy²) + T (z_x² + z_y²), so it obeys
(1 − T)∇⁴z − T∇²z = 0 away from the samples and needs no condition on its edges. A sample ties
down the bilinear interpolant of the four nodes around it. The tie is exact, unless another sample
is nearest to one of those nodes: two exact ties a hair apart would throw the surface far off, so
there it is a stiff spring.
"""

from typing import NamedTuple

import numpy as np

from xkrige.errors import InputError
from xkrige.kernels.relaxation_stencils import (
    MARGIN,
    NODES,
    combine_fields,
    field_product,
    new_field,
)
from xkrige.surfaces.multigrid import FINEST_SIDE, Level, Springs, node_widths

MAX_NODES = 25_000_000
MAX_ITERATIONS = 300

# In cells. Coordinates that were meant to be on a node miss it by their round-off.
_ON_NODE = 1e-7
# In cells, RMS. A transect with rounded coordinates says nothing about the slope across it.
_ON_LINE = 0.1
# A spring's stiffness, in units of the plate's diagonal, is this over the squared distance to the
# nearest node: the tie tightens as a sample nears a node, but never pulls hard on the next ones.
_STIFFNESS = 4.0
_MAX_STIFFNESS = 1e4
# The central entries of the stencils of ∇⁴ and of −∇².
_BIHARMONIC_DIAGONAL = 20
_LAPLACIAN_DIAGONAL = 4


class RelaxedSurface(NamedTuple):
    """A surface, and how far its solver got.

    `residual` estimates the largest error left at any node, as a fraction of the values' range.
    """

    surface: np.ndarray
    converged: bool
    residual: float
    iterations: int


def relax(
    positions: np.ndarray,
    values: np.ndarray,
    shape: tuple[int, int],
    tension: float,
    *,
    tolerance: float = 1e-6,
) -> RelaxedSurface:
    """The surface of `shape` (rows, columns) through samples at (column, row), in cells.

    Samples that are nearest to the same node count as one, at their mean position and value;
    if any is on the node, the others are left out. The solver stops when `residual` is within
    `tolerance`. A tension of 1 gives the harmonic surface.
    """
    positions = np.asarray(positions, np.float64)
    values = np.asarray(values, np.float64)
    _check_settings(shape, tension, tolerance)
    _check_samples(positions, values, shape)
    if shape[1] > shape[0]:
        transposed = relax(positions[:, ::-1], values, shape[::-1], tension, tolerance=tolerance)
        return transposed._replace(surface=np.ascontiguousarray(transposed.surface.T))
    scale = float(np.ptp(values))
    if scale == 0:
        level_surface = np.full(shape, values[0])
        return RelaxedSurface(surface=level_surface, converged=True, residual=0.0, iterations=0)
    positions, values = _merge_by_node(positions, values, shape)
    trend = _trend(positions, values, shape, is_tilted=tension == 0)
    departures = (values - interpolate(trend, positions)) / scale
    plate = _Plate(positions, departures, shape, tension)
    residual, iterations = plate.solve(tolerance)
    surface = trend + scale * plate.field[NODES]
    is_on_node = (positions == np.rint(positions)).all(axis=1)
    columns, rows = positions[is_on_node].astype(np.intp).T
    surface[rows, columns] = values[is_on_node]  # Undo the round-off of the trend and the scale.
    converged = residual <= tolerance
    return RelaxedSurface(
        surface=surface, converged=converged, residual=residual, iterations=iterations
    )


def interpolate(surface: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Bilinear values at (column, row), extended linearly past the outer nodes."""
    corners, weights = _bilinear(np.asarray(positions, np.float64), surface.shape)
    last_node = np.subtract(surface.shape, 1)
    total = np.zeros(len(corners))
    for node, offset in enumerate(np.ndindex(FINEST_SIDE, FINEST_SIDE)):
        rows, columns = np.minimum(corners + offset, last_node).T
        total += weights[:, node] * surface[rows, columns]
    return total


def _check_settings(shape: tuple[int, int], tension: float, tolerance: float) -> None:
    if not 0 <= tension <= 1:
        raise InputError(f"The tension is {tension}, but must be from 0 to 1.")
    if not tolerance > 0:
        raise InputError(f"The tolerance is {tolerance}, but must be positive.")
    if min(shape) < 1 or int(shape[0]) * int(shape[1]) > MAX_NODES:
        raise InputError(
            f"The grid has {shape[0]} × {shape[1]} nodes, but a relaxed surface is solved in one "
            f"piece, of 1 to {MAX_NODES:,} nodes. Use a coarser grid, or RegularizedSpline, "
            "which is local."
        )


def _check_samples(positions: np.ndarray, values: np.ndarray, shape: tuple[int, int]) -> None:
    if values.ndim != 1 or positions.shape != (len(values), 2) or not len(values):
        raise InputError(
            f"The positions have shape {positions.shape} and the values {values.shape}, "
            "but a surface needs (n, 2) and (n,), with at least one sample."
        )
    if not np.isfinite(values).all():
        raise InputError("Some values are not finite. Drop those samples.")
    far_edges = np.subtract(shape[::-1], 0.5)
    inside = ((positions >= -0.5) & (positions <= far_edges)).all(axis=1)
    if not inside.all():
        raise InputError(
            f"{np.count_nonzero(~inside)} samples lie outside the grid. Drop them, or widen it."
        )


def _nearest_nodes(positions: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """The (column, row) of the node nearest to each position."""
    return np.clip(np.floor(positions + 0.5), 0, np.subtract(shape[::-1], 1))


def _merge_by_node(
    positions: np.ndarray, values: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """One sample for each node that is nearest to any: their mean, or that of those on the node."""
    nodes = _nearest_nodes(positions, shape)
    offsets = positions - nodes
    has_one_node = np.array(shape[::-1]) == 1
    offsets[(np.abs(offsets) <= _ON_NODE) | has_one_node] = 0
    keys = nodes[:, 1] * shape[1] + nodes[:, 0]
    _, first, groups = np.unique(keys, return_index=True, return_inverse=True)
    is_on_node = ~offsets.any(axis=1)
    has_none_on_node = np.bincount(groups, is_on_node) == 0
    is_used = is_on_node | has_none_on_node[groups]
    counts = np.bincount(groups, is_used)

    def means(column: np.ndarray) -> np.ndarray:
        return np.bincount(groups, np.where(is_used, column, 0.0)) / counts

    mean_offsets = np.column_stack([means(offsets[:, 0]), means(offsets[:, 1])])
    return nodes[first] + mean_offsets, means(values)


def _trend(
    positions: np.ndarray, values: np.ndarray, shape: tuple[int, int], is_tilted: bool
) -> np.ndarray:
    """The part that costs no energy: the mean, or without tension the least-squares plane."""
    if not is_tilted or len(values) == 1:
        return np.broadcast_to(values.mean(), shape)
    centre = positions.mean(axis=0)
    offsets = (positions - centre).T
    moments = np.array([[np.mean(first * second) for first in offsets] for second in offsets])
    moments += np.diag(np.array(shape[::-1]) == 1)  # An axis of one node has no slope to find.
    if np.linalg.eigvalsh(moments)[0] < _ON_LINE**2:
        raise InputError(
            "The samples, taken one to a grid node, lie within a tenth of a cell of a straight "
            "line, so the slope across it is unknown. Add a sample off the line, or use a "
            "tension above 0."
        )
    slopes = np.linalg.solve(moments, (offsets * (values - values.mean())).mean(axis=1))
    across = slopes[0] * (np.arange(shape[1]) - centre[0])
    down = slopes[1] * (np.arange(shape[0]) - centre[1])
    return values.mean() + down[:, None] + across


def _bilinear(positions: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The first (row, column) of the four nodes around each position, and their weights."""
    places = positions[:, ::-1]
    sizes = np.array(shape)
    corners = np.clip(np.floor(np.nan_to_num(places)), 0, np.maximum(sizes - 2, 0))
    # Along an axis of one node there is nothing to interpolate. A NaN stays one.
    down, right = ((places - corners) * np.where(sizes > 1, 1.0, 0.0)).T
    weights = [(1 - down) * (1 - right), (1 - down) * right, down * (1 - right), down * right]
    return np.ascontiguousarray(corners, np.intp), np.column_stack(weights)


class _ExactTies(NamedTuple):
    """Each exact tie fixes its nearest node, the pivot, as a constant plus multiples of others.

    Nodes are indices into the flattened field. The last three arrays list those multiples.
    """

    pivots: np.ndarray
    constants: np.ndarray
    ties: np.ndarray
    nodes: np.ndarray
    multiples: np.ndarray


def _exact_ties(
    nodes: np.ndarray, weights: np.ndarray, pivots: np.ndarray, values: np.ndarray, field_size: int
) -> _ExactTies:
    """The ties, each on four nodes, that give no weight to another tie's pivot."""
    is_any_pivot = np.zeros(field_size, bool)
    is_any_pivot[pivots] = True
    is_pivot = nodes == pivots[:, None]
    is_exact = ~(is_any_pivot[nodes] & ~is_pivot & (weights != 0)).any(axis=1)
    pivot_weights = weights[is_pivot][is_exact]
    multiples = np.where(is_pivot, 0, weights)[is_exact] / -pivot_weights[:, None]
    ties, corners = np.nonzero(multiples)
    return _ExactTies(
        pivots=pivots[is_exact],
        constants=values[is_exact] / pivot_weights,
        ties=ties,
        nodes=nodes[is_exact][ties, corners],
        multiples=multiples[ties, corners],
    )


class _Plate:
    """Preconditioned conjugate gradients among the surfaces that keep the exact ties.

    The multigrid cycle sees every tie as a spring, which changes nothing for those surfaces.
    """

    def __init__(
        self, positions: np.ndarray, values: np.ndarray, shape: tuple[int, int], tension: float
    ) -> None:
        self.field = new_field(shape)
        self.values = values
        self.tension = tension
        corners, self.weights = _bilinear(positions, shape)
        stride = self.field.shape[1]
        self.nodes = self._flat_indices(corners)[:, None] + np.array([0, 1, stride, stride + 1])
        nearest = _nearest_nodes(positions, shape)
        pivots = self._flat_indices(nearest[:, ::-1].astype(np.intp))
        self.exact = _exact_ties(self.nodes, self.weights, pivots, values, self.field.size)
        self.field.flat[self.exact.pivots] = self.exact.constants

        squared_offsets = ((positions - nearest) ** 2).sum(axis=1)
        squared_offsets = np.maximum(squared_offsets, _STIFFNESS / _MAX_STIFFNESS)
        diagonal = _BIHARMONIC_DIAGONAL * (1 - tension) + _LAPLACIAN_DIAGONAL * tension
        self.stiffness = diagonal * _STIFFNESS / squared_offsets
        stiffnesses = self.weights[:, :, None] * self.weights[:, None, :]
        stiffnesses *= self.stiffness[:, None, None]
        springs = Springs(stiffnesses=stiffnesses, corners=corners, side=FINEST_SIDE)
        self.level = Level.finest(shape, tension, springs)

    def _flat_indices(self, nodes: np.ndarray) -> np.ndarray:
        """From (row, column) to indices into the flattened field."""
        return (nodes[:, 0] + MARGIN) * self.field.shape[1] + nodes[:, 1] + MARGIN

    def solve(self, tolerance: float) -> tuple[float, int]:
        """Move `field` to rest, and return the estimated error and the number of iterations."""
        change = new_field(self.level.shape)
        direction = new_field(self.level.shape)
        force = new_field(self.level.shape)
        iterations = 0
        while True:
            # The running load drifts by round-off, so only a fresh one may end the work.
            load = self._load()
            error = self._precondition(load, change)
            if not error > tolerance or iterations >= MAX_ITERATIONS:
                return error, iterations
            previous_energy = np.inf
            while error > tolerance and iterations < MAX_ITERATIONS:
                energy = field_product(load, change)
                combine_fields(direction, energy / previous_energy, change, 1.0)
                self.level.multiply(direction, force)
                curvature = field_product(direction, force)
                if not (energy > 0 and curvature > 0):  # Only round-off is left.
                    return max(error, self._precondition(self._load(), change)), iterations
                step = energy / curvature
                combine_fields(self.field, 1.0, direction, step)
                combine_fields(load, 1.0, force, -step)
                error = self._precondition(load, change)
                previous_energy = energy
                iterations += 1

    def _precondition(self, load: np.ndarray, change: np.ndarray) -> float:
        """Find a `change` that nearly cancels the load and keeps the ties; return its size."""
        exact = self.exact
        # A pivot cannot move by itself, so its load passes to the nodes that it follows.
        loads = load.reshape(-1)
        np.add.at(loads, exact.nodes, exact.multiples * loads[exact.pivots][exact.ties])
        loads[exact.pivots] = 0
        self.level.solve(load, change)
        changes = change.reshape(-1)
        contributions = exact.multiples * changes[exact.nodes]
        changes[exact.pivots] = np.bincount(exact.ties, contributions, len(exact.pivots))
        return float(max(change.max(), -change.min()))

    def _load(self) -> np.ndarray:
        """The unbalanced force, from differences: a stencil loses digits on a wide grid."""
        shape = self.level.shape
        heights = node_widths(shape[0])[:, None]
        widths = node_widths(shape[1])
        bending = 1 - self.tension
        # Each term of the energy, by the axes along which it takes differences.
        terms: dict[tuple[int, ...], np.ndarray | float] = {
            (0,): self.tension * widths,
            (1,): self.tension * heights,
            (0, 0): bending * widths,
            (1, 1): bending * heights,
            (0, 1): 2 * bending,
        }
        load = new_field(shape)
        for axes, weight in terms.items():
            has_enough_nodes = all(shape[axis] > axes.count(axis) for axis in axes)
            if has_enough_nodes and np.any(weight):
                load[NODES] -= weight * _squared_difference(self.field[NODES], axes)
        misfits = self.values - (self.weights * self.field.reshape(-1)[self.nodes]).sum(axis=1)
        spring_forces = (self.stiffness * misfits)[:, None] * self.weights
        np.add.at(load.reshape(-1), self.nodes, spring_forces)
        return load


def _squared_difference(field: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """DᵀD·field, where D takes one difference along each of the axes."""
    for axis in axes:
        field = np.diff(field, axis=axis)
    for axis in axes:
        field = np.diff(field, axis=axis, prepend=0, append=0)
    return -field if len(axes) % 2 else field
