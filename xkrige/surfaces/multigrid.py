"""An approximate inverse for a plate under tension that rests on springs.

The plate's operator is a sum of products of one-dimensional ones, so its Galerkin coarsening
needs only those. The springs are coarsened apart, as small matrices on squares of nodes.

An axis is described by its `bands`, of shape (nodes, 3, 5): the five diagonals of DᵀD, for the
differences D of order 0, 1 and 2.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels import relaxation_setup as setup
from xkrige.kernels import relaxation_stencils as cycle
from xkrige.kernels.arguments import kernel_array
from xkrige.kernels.relaxation_setup import COARSE_NODES, COARSE_SIDE
from xkrige.kernels.relaxation_stencils import (
    BACKWARDS,
    CENTRE,
    FORWARDS,
    MARGIN,
    NODES,
    PADDING,
    STENCIL_SIDE,
    new_field,
)

# On the finest grid, a spring holds the 2 × 2 nodes around its sample.
FINEST_SIDE = 2
# A grid this narrow is solved directly, however long it is.
_DIRECT_COLUMNS = 16
# A coarse grid cannot dimple around a sample as the finer one does, so it must feel a softer
# spring. This is the dimple's compliance, in units of the inverse of the plate's diagonal.
_DIMPLE = 0.1
# Springs slow the smoothing down, so their nodes get more of it.
_SPRING_SWEEPS = 2
# What a coarse node gives to the four fine nodes that it reaches along an axis.
_REFINEMENT = np.array([1, 3, 3, 1]) / 4
# The same, as what four fine nodes in a row take from three coarse ones.
_REFINEMENT_MATRIX = np.array([[3, 1, 0], [1, 3, 0], [0, 3, 1], [0, 1, 3]]) / 4
_DIFFERENCES = {1: (-1, 1), 2: (1, -2, 1)}
_ORDER_COUNT = 3


class Springs(NamedTuple):
    """Stiffness matrices on squares of `side` × `side` nodes that start at (row, column)."""

    stiffnesses: np.ndarray
    corners: np.ndarray
    side: int


def node_widths(size: int) -> np.ndarray:
    """The length of the axis that each node stands for."""
    widths = np.ones(size)
    widths[[0, -1]] = 0.5
    return widths


class Level:
    """The operator on one grid, and through `coarser` on all the grids below it."""

    def __init__(
        self, down: np.ndarray, across: np.ndarray, tension: float, springs: Springs
    ) -> None:
        """`down` and `across` are the bands of the two axes."""
        self.shape = (len(down), len(across))
        self.stencils, self.kinds = _plate_stencils(down, across, tension)
        self.usual_kinds = self.kinds[:, len(across) // 2].copy()
        self.spring_passes = self._attach(springs)
        self.workspace = cycle.new_row_workspace(len(across))
        self.coarser: Level | None = None
        if len(across) <= _DIRECT_COLUMNS:
            self.band = self._factorised_band()
            return
        down = _coarsen_axis(down)
        across = _coarsen_axis(across)
        compliance = _DIMPLE / _interior_diagonal(down, across, tension)
        springs = _coarsen_springs(springs, len(across), compliance)
        self.coarser = Level(down, across, tension, springs)
        self.force = new_field(self.shape)
        self.coarse_load = new_field(self.coarser.shape)
        self.coarse_field = new_field(self.coarser.shape)

    @classmethod
    def finest(cls, shape: tuple[int, int], tension: float, springs: Springs) -> "Level":
        """All the levels for a grid that has no more columns than rows."""
        return cls(_axis_bands(shape[0]), _axis_bands(shape[1]), tension, springs)

    def multiply(self, field: np.ndarray, out: np.ndarray) -> None:
        """The force that holds the plate and its springs in the shape of `field`."""
        cycle.multiply(self.stencils, self.kinds, self.usual_kinds, field, out)

    def solve(self, load: np.ndarray, field: np.ndarray) -> None:
        """One V-cycle from zero. It is symmetric, as conjugate gradients require."""
        if self.coarser is None:
            vector = load[NODES].flatten()
            setup.solve_band(self.band, vector)
            field[NODES] = vector.reshape(self.shape)
            return
        field.fill(0)
        self._sweep(field, load, FORWARDS)
        for nodes in reversed(self.spring_passes):
            cycle.sweep_nodes(self.stencils, self.kinds, nodes, field, load, FORWARDS)
        self.multiply(field, self.force)
        cycle.restrict(load, self.force, self.coarse_load, self.workspace)
        self.coarser.solve(self.coarse_load, self.coarse_field)
        cycle.prolong(self.coarse_field, field, self.workspace)
        for nodes in self.spring_passes:
            cycle.sweep_nodes(self.stencils, self.kinds, nodes, field, load, BACKWARDS)
        self._sweep(field, load, BACKWARDS)

    def _sweep(self, field: np.ndarray, load: np.ndarray, direction: int) -> None:
        cycle.sweep(
            self.stencils, self.kinds, self.usual_kinds, field, load, direction, self.workspace
        )

    def _attach(self, springs: Springs) -> list[np.ndarray]:
        """Give every node that a spring holds a stencil of its own. Returns the extra passes."""
        stiffnesses, corners, side = springs
        has_spring = np.zeros(self.shape, bool)
        for node in range(side * side):
            is_stiff = stiffnesses[:, node, node] != 0
            rows, columns = (corners[is_stiff] + divmod(node, side)).T
            has_spring[rows, columns] = True
        plate_count = len(self.stencils)
        copies = np.concatenate([np.arange(plate_count), self.kinds[has_spring]])
        self.stencils = self.stencils[copies]
        self.kinds[has_spring] = np.arange(plate_count, len(self.stencils))
        setup.add_springs(stiffnesses, corners, side, self.kinds, self.stencils)

        passes = [kernel_array(np.argwhere(has_spring), np.int32)] * _SPRING_SWEEPS
        if side == FINEST_SIDE:
            # A coarse correction stretches the finest springs. The nodes that they hold hardest
            # must give way first, or the others are levered far out to do it for them.
            stiffest = stiffnesses.diagonal(axis1=1, axis2=2).argmax(axis=1)
            offsets = np.column_stack(np.divmod(stiffest, side))
            passes.insert(0, kernel_array(corners + offsets, np.int32))
        return passes

    def _factorised_band(self) -> np.ndarray:
        """The Cholesky factor of the operator, with the nodes numbered row by row."""
        column_count = self.shape[1]
        band = np.zeros((self.kinds.size, CENTRE * column_count + CENTRE + 1))
        for down in range(CENTRE + 1):
            leftmost = -CENTRE if down else 0
            for right in range(leftmost, CENTRE + 1):
                if abs(right) < column_count:
                    entries = self.stencils[self.kinds.ravel(), CENTRE + down, CENTRE + right]
                    band[:, down * column_count + right] += entries
        setup.factorise_band(band)
        return band


def _axis_bands(size: int) -> np.ndarray:
    """The bands of an axis of the finest grid."""
    bands = np.zeros((size, _ORDER_COUNT, STENCIL_SIDE))
    bands[:, 0, CENTRE] = node_widths(size)
    for order, weights in _DIFFERENCES.items():
        difference_count = max(size - order, 0)
        for i, j in np.ndindex(order + 1, order + 1):
            bands[i : i + difference_count, order, CENTRE + j - i] += weights[i] * weights[j]
    return bands


def _coarsen_axis(bands: np.ndarray) -> np.ndarray:
    """The Galerkin product PᵀAP, where coarse node J reaches the nodes 2J − 2 to 2J + 1."""
    size = (len(bands) + 1) // 2 + 1
    padded = np.pad(bands, ((MARGIN, PADDING - MARGIN), (0, 0), (0, 0)))
    coarse = np.zeros((size, _ORDER_COUNT, STENCIL_SIDE))
    for i, j, coarse_diagonal in np.ndindex(len(_REFINEMENT), len(_REFINEMENT), STENCIL_SIDE):
        diagonal = CENTRE + j - i + 2 * (coarse_diagonal - CENTRE)
        if 0 <= diagonal < STENCIL_SIDE:
            weight = _REFINEMENT[i] * _REFINEMENT[j]
            coarse[:, :, coarse_diagonal] += weight * padded[i::2][:size, :, diagonal]
    return coarse


def _plate_stencils(
    down: np.ndarray, across: np.ndarray, tension: float
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct stencils, which differ only near the edges, and the kind of each node."""
    down, row_kinds = _distinct_bands(down)
    across, column_kinds = _distinct_bands(across)
    bending = 1 - tension
    # The weight of each squared difference, by its order down and its order across.
    energy = np.array([[0, tension, bending], [tension, 2 * bending, 0], [bending, 0, 0]])
    stencils = np.einsum("ab,rai,cbj->rcij", energy, down, across)
    stencils = stencils.reshape(-1, STENCIL_SIDE, STENCIL_SIDE)
    return np.ascontiguousarray(stencils), row_kinds[:, None] * len(across) + column_kinds


def _distinct_bands(bands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bands without those that repeat their predecessor's, and which each node has."""
    is_new = np.concatenate([[True], (bands[1:] != bands[:-1]).any(axis=(1, 2))])
    return bands[is_new], np.cumsum(is_new, dtype=np.int32) - 1


def _interior_diagonal(down: np.ndarray, across: np.ndarray, tension: float) -> float:
    """The plate's diagonal entry at the node in the middle of the grid."""
    stencils, _ = _plate_stencils(down[[len(down) // 2]], across[[len(across) // 2]], tension)
    return stencils[0, CENTRE, CENTRE]


def _coarsen_springs(springs: Springs, column_count: int, compliance: float) -> Springs:
    """The springs on the next coarser grid, which has so many columns."""
    stiffnesses, corners, side = springs
    parent_keys = corners[:, 0] // 2 * column_count + corners[:, 1] // 2
    keys, parents = np.unique(parent_keys, return_inverse=True)
    # A square is refined from its parent in one of four ways, by the parities of its corner.
    by_parity = (_REFINEMENT_MATRIX[:side], _REFINEMENT_MATRIX[1 : side + 1])
    transfers = np.array([np.kron(down, across) for down in by_parity for across in by_parity])
    parities = corners[:, 0] % 2 * 2 + corners[:, 1] % 2
    coarse = np.zeros((len(keys), COARSE_NODES, COARSE_NODES))
    setup.coarsen_springs(stiffnesses, transfers, parities, parents, coarse, np.empty(COARSE_NODES))
    setup.soften_springs(coarse, compliance)
    coarse_corners = np.column_stack(np.divmod(keys, column_count))
    return Springs(stiffnesses=coarse, corners=coarse_corners, side=COARSE_SIDE)
