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
from xkrige.kernels.relaxation_stencils import blend, dot
from xkrige.surfaces.multigrid import NODES, Level, Springs, new_field, node_widths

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


class Relaxed(NamedTuple):
    """A surface, and how far its solver got.

    `residual` estimates the largest error left at any node, as a share of the values' range.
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
) -> Relaxed:
    """The surface of `shape` (rows, columns) through samples at (column, row), in cells.

    Samples that are nearest to the same node count as one, at their mean position and value;
    if any is on the node, the others are left out. The solver stops when `residual` is within
    `tolerance`. A tension of 1 gives the harmonic surface.
    """
    positions, values = np.asarray(positions, np.float64), np.asarray(values, np.float64)
    _check_settings(shape, tension, tolerance)
    _check_samples(positions, values, shape)
    if shape[1] > shape[0]:
        turned = relax(positions[:, ::-1], values, shape[::-1], tension, tolerance=tolerance)
        return turned._replace(surface=np.ascontiguousarray(turned.surface.T))
    scale = float(np.ptp(values))
    if scale == 0:
        return Relaxed(np.full(shape, values[0]), True, 0.0, 0)
    positions, values = _one_to_a_node(positions, values, shape)
    trend = _trend(positions, values, shape, tilted=tension == 0)
    plate = _Plate(positions, (values - interpolate(trend, positions)) / scale, shape, tension)
    residual, iterations = plate.settle(tolerance)
    surface = trend + scale * plate.field[NODES]
    on_node = (positions == np.rint(positions)).all(axis=1)
    columns, rows = positions[on_node].astype(np.intp).T
    surface[rows, columns] = values[on_node]  # Undo the round-off of the trend and the scale.
    return Relaxed(surface, residual <= tolerance, residual, iterations)


def interpolate(surface: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Bilinear values at (column, row), extended linearly past the outer nodes."""
    corners, weights = _bilinear(np.asarray(positions, np.float64), surface.shape)
    total = np.zeros(len(corners))
    for node in range(4):
        rows, columns = np.minimum(corners + divmod(node, 2), np.subtract(surface.shape, 1)).T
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
    inside = ((positions >= -0.5) & (positions <= np.subtract(shape[::-1], 0.5))).all(axis=1)
    if not inside.all():
        raise InputError(
            f"{np.count_nonzero(~inside)} samples lie outside the grid. Drop them, or widen it."
        )


def _nearest_nodes(positions: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    return np.clip(np.floor(positions + 0.5), 0, np.subtract(shape[::-1], 1))


def _one_to_a_node(
    positions: np.ndarray, values: np.ndarray, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    nodes = _nearest_nodes(positions, shape)
    offsets = positions - nodes
    offsets[(np.abs(offsets) <= _ON_NODE) | (np.array(shape[::-1]) == 1)] = 0
    keys = nodes[:, 1] * shape[1] + nodes[:, 0]
    _, first, groups = np.unique(keys, return_index=True, return_inverse=True)
    on_node = ~offsets.any(axis=1)
    used = on_node | (np.bincount(groups, on_node) == 0)[groups]
    counts = np.bincount(groups, used)
    *mean_offsets, means = (np.bincount(groups, used * x) / counts for x in (*offsets.T, values))
    return nodes[first] + np.column_stack(mean_offsets), means


def _trend(
    positions: np.ndarray, values: np.ndarray, shape: tuple[int, int], tilted: bool
) -> np.ndarray:
    """The part that costs no energy: the mean, or without tension the least-squares plane."""
    if not tilted or len(values) == 1:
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
    return values.mean() + slopes[1] * (np.arange(shape[0]) - centre[1])[:, None] + across


def _bilinear(positions: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The first (row, column) of the four nodes around each position, and their weights."""
    places, sizes = positions[:, ::-1], np.array(shape)
    corners = np.clip(np.floor(np.nan_to_num(places)), 0, np.maximum(sizes - 2, 0))
    down, right = ((places - corners) * (sizes > 1)).T
    weights = [(1 - down) * (1 - right), (1 - down) * right, down * (1 - right), down * right]
    return np.ascontiguousarray(corners, np.intp), np.column_stack(weights)


class _Plate:
    """Conjugate gradients among the surfaces that keep the exact ties.

    An exact tie fixes its nearest node from the other three. The multigrid cycle sees every tie
    as a spring, which changes nothing for those surfaces.
    """

    def __init__(
        self, positions: np.ndarray, values: np.ndarray, shape: tuple[int, int], tension: float
    ):
        self.field, self.values, self.tension = new_field(shape), values, tension
        corners, self.weights = _bilinear(positions, shape)
        nearest, stride = _nearest_nodes(positions, shape), self.field.shape[1]
        first = (corners[:, 0] + 2) * stride + corners[:, 1] + 2
        self.nodes = first[:, None] + np.array([0, 1, stride, stride + 1])
        pivots = ((nearest[:, 1] + 2) * stride + nearest[:, 0] + 2).astype(np.intp)
        self._choose_exact_ties(pivots)
        squares = np.maximum(((positions - nearest) ** 2).sum(axis=1), _STIFFNESS / _MAX_STIFFNESS)
        self.stiffness = (20 * (1 - tension) + 4 * tension) * _STIFFNESS / squares
        patches = self.weights[:, :, None] * self.weights[:, None, :]
        patches *= self.stiffness[:, None, None]
        self.level = Level.finest(shape, tension, Springs(patches, corners, 2))

    def _choose_exact_ties(self, pivots: np.ndarray) -> None:
        taken = np.zeros(self.field.size, bool)
        taken[pivots] = True
        own = self.nodes == pivots[:, None]
        exact = ~(taken[self.nodes] & ~own & (self.weights != 0)).any(axis=1)
        own_weights = self.weights[own][exact]
        self.pivots = pivots[exact]
        self.field.flat[self.pivots] = self.values[exact] / own_weights
        shares = np.where(own, 0, self.weights)[exact] / -own_weights[:, None]
        self.ties, others = np.nonzero(shares)
        self.shares, self.others = shares[self.ties, others], self.nodes[exact][self.ties, others]

    def settle(self, tolerance: float) -> tuple[float, int]:
        """Move `field` to rest, and return the estimated error and the number of iterations."""
        change, direction, force = (new_field(self.level.shape) for _ in range(3))
        iterations = 0
        while True:
            # The running load drifts by round-off, so only a fresh one may end the work.
            load = self._load()
            error = self._precondition(load, change)
            if not error > tolerance or iterations >= MAX_ITERATIONS:
                return error, iterations
            previous = np.inf
            while error > tolerance and iterations < MAX_ITERATIONS:
                energy = dot(load, change)
                blend(direction, energy / previous, change, 1.0)
                self.level.multiply(direction, force)
                curvature = dot(direction, force)
                if not (energy > 0 and curvature > 0):
                    return max(error, self._precondition(self._load(), change)), iterations
                blend(self.field, 1.0, direction, energy / curvature)
                blend(load, 1.0, force, -energy / curvature)
                error = self._precondition(load, change)
                previous, iterations = energy, iterations + 1

    def _precondition(self, load: np.ndarray, change: np.ndarray) -> float:
        """Find a `change` that nearly cancels the load and keeps the ties; return its size."""
        loads, changes = load.reshape(-1), change.reshape(-1)
        np.add.at(loads, self.others, self.shares * loads[self.pivots][self.ties])
        loads[self.pivots] = 0
        self.level.solve(load, change)
        followed = self.shares * changes[self.others]
        changes[self.pivots] = np.bincount(self.ties, followed, len(self.pivots))
        return float(max(change.max(), -change.min()))

    def _load(self) -> np.ndarray:
        """The unbalanced force, from differences: a stencil loses digits on a wide grid."""
        load = new_field(self.level.shape)
        rows, columns = self.level.shape
        down, across, bending = node_widths(rows)[:, None], node_widths(columns), 1 - self.tension
        for axes, weight in (
            ((0,), self.tension * across),
            ((1,), self.tension * down),
            ((0, 0), bending * across),
            ((1, 1), bending * down),
            ((0, 1), 2 * bending),
        ):
            if np.any(weight) and all(self.level.shape[axis] > axes.count(axis) for axis in axes):
                load[NODES] -= weight * _squared_difference(self.field[NODES], axes)
        misfits = self.values - (self.weights * self.field.reshape(-1)[self.nodes]).sum(axis=1)
        np.add.at(load.reshape(-1), self.nodes, (self.stiffness * misfits)[:, None] * self.weights)
        return load


def _squared_difference(field: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """DᵀD·field, where D takes one difference along each of the axes."""
    for axis in axes:
        field = np.diff(field, axis=axis)
    for axis in axes:
        field = np.diff(field, axis=axis, prepend=0, append=0)
    return -field if len(axes) % 2 else field
