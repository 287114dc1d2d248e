"""An approximate inverse for a plate under tension that rests on springs.

The plate's operator is a sum of products of one-dimensional ones, so its Galerkin coarsening
needs only those. The springs are coarsened apart, as small matrices on patches of nodes.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels import relaxation_setup as setup
from xkrige.kernels import relaxation_stencils as cycle
from xkrige.kernels.compiling import plain

NODES = np.s_[2:-3, 2:-3]
"""The nodes of a field, without its margin."""

# A grid this narrow is solved directly, however long it is.
_DIRECT_COLUMNS = 16
# A coarse grid cannot dimple around a sample as the finer one does, so it must feel a softer
# spring. This is the dimple's compliance, in units of the inverse of the plate's diagonal.
_DIMPLE = 0.1
# Springs slow the smoothing down, so their nodes get more of it.
_SPRING_SWEEPS = 2
_REFINEMENT = np.array([1, 3, 3, 1]) / 4


class Springs(NamedTuple):
    """Stiffness matrices on squares of `side` × `side` nodes that start at (row, column)."""

    patches: np.ndarray
    corners: np.ndarray
    side: int


def new_field(shape: tuple[int, ...]) -> np.ndarray:
    """Zeros on the nodes and on the margin that the kernels read."""
    return np.zeros((shape[0] + 5, shape[1] + 5))


def node_widths(size: int) -> np.ndarray:
    """The length of the axis that each node stands for."""
    widths = np.ones(size)
    widths[[0, -1]] = 0.5
    return widths


class Level:
    """The operator on one grid, and through `coarser` on all the grids below it."""

    def __init__(self, down: np.ndarray, across: np.ndarray, tension: float, springs: Springs):
        self.shape = (len(down), len(across))
        self.stencils, self.kinds = _plate_stencils(down, across, tension)
        self.usual = self.kinds[:, len(across) // 2].copy()
        self._attach(springs)
        self.sums = np.empty(len(across) + 5)
        self.coarser: Level | None = None
        if len(across) <= _DIRECT_COLUMNS:
            self.band = self._factor()
            return
        down, across = _coarsen_axis(down), _coarsen_axis(across)
        middle = _plate_stencils(down[[len(down) // 2]], across[[len(across) // 2]], tension)[0]
        springs = _coarsen_springs(springs, len(across), _DIMPLE / middle[0, 2, 2])
        self.coarser = Level(down, across, tension, springs)
        self.force = new_field(self.shape)
        self.coarse_load = new_field(self.coarser.shape)
        self.coarse_field = new_field(self.coarser.shape)

    @classmethod
    def finest(cls, shape: tuple[int, int], tension: float, springs: Springs) -> "Level":
        """All the levels for a grid that has no more columns than rows."""
        return cls(_axis(shape[0]), _axis(shape[1]), tension, springs)

    def multiply(self, field: np.ndarray, out: np.ndarray) -> None:
        """The force that holds the plate and its springs in the shape of `field`."""
        cycle.multiply(self.stencils, self.kinds, self.usual, field, out)

    def solve(self, load: np.ndarray, field: np.ndarray) -> None:
        """One V-cycle from zero. It is symmetric, as conjugate gradients require."""
        if self.coarser is None:
            vector = load[NODES].flatten()
            setup.solve_band(self.band, vector)
            field[NODES] = vector.reshape(self.shape)
            return
        sums = self.sums[: self.shape[1]]
        field.fill(0)
        cycle.sweep(self.stencils, self.kinds, self.usual, field, load, 1, sums)
        for nodes in reversed(self.passes):
            cycle.sweep_nodes(self.stencils, self.kinds, nodes, field, load, 1)
        self.multiply(field, self.force)
        cycle.restrict(load, self.force, self.coarse_load, self.sums)
        self.coarser.solve(self.coarse_load, self.coarse_field)
        cycle.prolong(self.coarse_field, field, self.sums)
        for nodes in self.passes:
            cycle.sweep_nodes(self.stencils, self.kinds, nodes, field, load, -1)
        cycle.sweep(self.stencils, self.kinds, self.usual, field, load, -1, sums)

    def _attach(self, springs: Springs) -> None:
        """Give every node that a spring holds a stencil of its own."""
        patches, corners, side = springs
        held = np.zeros(self.shape, bool)
        for node in range(side * side):
            rows, columns = (corners[patches[:, node, node] != 0] + divmod(node, side)).T
            held[rows, columns] = True
        self.passes = [plain(np.argwhere(held), np.int32)] * _SPRING_SWEEPS
        if side == 2:
            # A coarse correction stretches the finest springs. The nodes that they hold hardest
            # must give way first, or the others are levered far out to do it for them.
            hardest = np.divmod(patches.diagonal(axis1=1, axis2=2).argmax(axis=1), side)
            self.passes.insert(0, plain(corners + np.column_stack(hardest), np.int32))
        shared = len(self.stencils)
        self.stencils = self.stencils[np.concatenate([np.arange(shared), self.kinds[held]])]
        self.kinds[held] = np.arange(shared, len(self.stencils))
        setup.add_patches(patches, corners, side, self.kinds, self.stencils)

    def _factor(self) -> np.ndarray:
        columns = self.shape[1]
        band = np.zeros((self.kinds.size, 2 * columns + 3))
        for down in range(3):
            for right in range(-2 if down else 0, 3):
                if abs(right) < columns:
                    entries = self.stencils[self.kinds.ravel(), 2 + down, 2 + right]
                    band[:, down * columns + right] += entries
        setup.factor_band(band)
        return band


def _axis(size: int) -> np.ndarray:
    """The five diagonals of DᵀD for differences D of order 0, 1 and 2, as (node, order, 5)."""
    bands = np.zeros((size, 3, 5))
    bands[:, 0, 2] = node_widths(size)
    for order, weights in ((1, (-1, 1)), (2, (1, -2, 1))):
        for i, j in np.ndindex(order + 1, order + 1):
            bands[i : i + max(size - order, 0), order, 2 + j - i] += weights[i] * weights[j]
    return bands


def _coarsen_axis(bands: np.ndarray) -> np.ndarray:
    """The Galerkin product PᵀAP, where coarse node J reaches the nodes 2J − 2 to 2J + 1."""
    size = (len(bands) + 1) // 2 + 1
    padded = np.zeros((len(bands) + 5, 3, 5))
    padded[2:-3] = bands
    coarse = np.zeros((size, 3, 5))
    for i, j, offset in np.ndindex(4, 4, 5):
        diagonal = 2 + j - i + 2 * (offset - 2)
        if 0 <= diagonal < 5:
            weight = _REFINEMENT[i] * _REFINEMENT[j]
            coarse[:, :, offset] += weight * padded[i::2][:size, :, diagonal]
    return coarse


def _plate_stencils(
    down: np.ndarray, across: np.ndarray, tension: float
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct stencils, which differ only near the edges, and each node's own."""
    (down, row_kinds), (across, column_kinds) = _runs(down), _runs(across)
    bending = 1 - tension
    energy = np.array([[0, tension, bending], [tension, 2 * bending, 0], [bending, 0, 0]])
    stencils = np.einsum("ab,rai,cbj->rcij", energy, down, across).reshape(-1, 5, 5)
    return np.ascontiguousarray(stencils), row_kinds[:, None] * len(across) + column_kinds


def _runs(bands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    starts = np.concatenate([[True], (bands[1:] != bands[:-1]).any(axis=(1, 2))])
    return bands[starts], np.cumsum(starts, dtype=np.int32) - 1


def _coarsen_springs(springs: Springs, columns: int, compliance: float) -> Springs:
    patches, corners, side = springs
    keys, parents = np.unique(
        corners[:, 0] // 2 * columns + corners[:, 1] // 2, return_inverse=True
    )
    refine = np.array([[3, 1, 0], [1, 3, 0], [0, 3, 1], [0, 1, 3]]) / 4
    by_parity = refine[:side], refine[1 : side + 1]
    transfers = np.array([np.kron(down, across) for down in by_parity for across in by_parity])
    parities = corners[:, 0] % 2 * 2 + corners[:, 1] % 2
    coarse = np.zeros((len(keys), 9, 9))
    setup.coarsen_patches(patches, transfers, parities, parents, coarse, np.empty(9))
    setup.soften_patches(coarse, compliance)
    return Springs(coarse, np.column_stack(np.divmod(keys, columns)), 3)
