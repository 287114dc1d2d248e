"""What a multigrid cycle needs beforehand: the samples' springs on each grid, and a direct solver.

The springs on a square of nodes have one stiffness matrix, whose nodes run row by row from the
square's first (row, column), its corner. Where a square overhangs the grid the matrix is zero.
"""

import numpy as np

from xkrige.kernels.compiling import kernel
from xkrige.kernels.relaxation_stencils import CENTRE

# On every grid but the finest, a square of springs has 3 × 3 nodes.
COARSE_SIDE = 3
COARSE_NODES = COARSE_SIDE**2
_MIN_PIVOT = 1e-30


@kernel
def add_springs(
    stiffnesses: np.ndarray, corners: np.ndarray, side: int, kinds: np.ndarray, stencils: np.ndarray
) -> None:
    """Add the springs to the stencils of the nodes that they hold."""
    for square in range(len(stiffnesses)):
        for down in range(side):
            for right in range(side):
                node = down * side + right
                entries = stiffnesses[square, node]
                if entries[node] == 0:
                    continue
                stencil = stencils[kinds[corners[square, 0] + down, corners[square, 1] + right]]
                for row in range(side):
                    for column in range(side):
                        entry = entries[row * side + column]
                        stencil[CENTRE + row - down, CENTRE + column - right] += entry


@kernel
def coarsen_springs(
    stiffnesses: np.ndarray,
    transfers: np.ndarray,
    parities: np.ndarray,
    parents: np.ndarray,
    coarse_stiffnesses: np.ndarray,
    product_row: np.ndarray,
) -> None:
    """Add TᵀST to the parent of each stiffness matrix S, where T refines the parent's nodes."""
    node_count = stiffnesses.shape[1]
    for square in range(len(stiffnesses)):
        transfer = transfers[parities[square]]
        parent = coarse_stiffnesses[parents[square]]
        for i in range(node_count):
            for j in range(COARSE_NODES):
                product_row[j] = 0.0
            for k in range(node_count):  # Row i of ST.
                entry = stiffnesses[square, i, k]
                for j in range(COARSE_NODES):
                    product_row[j] += entry * transfer[k, j]
            for k in range(COARSE_NODES):
                entry = transfer[i, k]
                if entry != 0:
                    for j in range(COARSE_NODES):
                        parent[k, j] += entry * product_row[j]


@kernel
def soften_springs(stiffnesses: np.ndarray, compliance: float) -> None:
    """Put a spring of compliance c in series with each matrix: S becomes (I − (I + cS)⁻¹) / c."""
    for square in range(len(stiffnesses)):
        matrix = stiffnesses[square]
        for i in range(COARSE_NODES):
            for j in range(COARSE_NODES):
                identity = 1.0 if i == j else 0.0
                matrix[i, j] = compliance * matrix[i, j] + identity
        # Gauss-Jordan inversion in place; a positive definite matrix needs no pivoting.
        for k in range(COARSE_NODES):
            reciprocal = 1.0 / matrix[k, k]
            matrix[k, k] = 1.0
            for j in range(COARSE_NODES):
                matrix[k, j] *= reciprocal
            for i in range(COARSE_NODES):
                if i != k:
                    entry = matrix[i, k]
                    matrix[i, k] = 0.0
                    for j in range(COARSE_NODES):
                        matrix[i, j] -= entry * matrix[k, j]
        for i in range(COARSE_NODES):
            for j in range(i + 1):
                identity = 1.0 if i == j else 0.0
                matrix[i, j] = matrix[j, i] = (identity - matrix[i, j]) / compliance


@kernel
def factorise_band(band: np.ndarray) -> None:
    """Cholesky's A = UᵀU in place, where ``band[i, k]`` is the matrix's entry (i, i + k)."""
    size, width = band.shape
    for i in range(size):
        # On a very long strip round-off can eat a pivot; the iteration makes up for a wrong one.
        root = np.sqrt(max(abs(band[i, 0]), _MIN_PIVOT))
        band[i, 0] = root
        for k in range(1, width):
            band[i, k] /= root
        for k in range(1, min(width, size - i)):
            for j in range(width - k):
                band[i + k, j] -= band[i, k] * band[i, k + j]


@kernel
def solve_band(band: np.ndarray, vector: np.ndarray) -> None:
    """Replace the vector b by the x of UᵀUx = b, with U from `factorise_band`."""
    size, width = band.shape
    for i in range(size):
        vector[i] /= band[i, 0]
        for k in range(1, min(width, size - i)):
            vector[i + k] -= band[i, k] * vector[i]
    for i in range(size - 1, -1, -1):
        total = vector[i]
        for k in range(1, min(width, size - i)):
            total -= band[i, k] * vector[i + k]
        vector[i] = total / band[i, 0]
