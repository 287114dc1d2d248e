"""What a multigrid cycle needs beforehand: the samples' springs on each grid, and a direct solver.

A patch is the stiffness matrix of the springs on a square of nodes, taken row by row from the
square's first (row, column), its corner. Where a square overhangs the grid the matrix is zero.
"""

import numpy as np

from xkrige.kernels.compiling import kernel


@kernel
def add_patches(
    patches: np.ndarray, corners: np.ndarray, side: int, kinds: np.ndarray, stencils: np.ndarray
) -> None:
    """Add the springs to the stencils of the nodes that they hold."""
    for index in range(len(patches)):
        for down in range(side):
            for right in range(side):
                patch = patches[index, down * side + right]
                if patch[down * side + right] == 0:
                    continue
                stencil = stencils[kinds[corners[index, 0] + down, corners[index, 1] + right]]
                for row in range(side):
                    for column in range(side):
                        stencil[2 + row - down, 2 + column - right] += patch[row * side + column]


@kernel
def coarsen_patches(
    patches: np.ndarray,
    transfers: np.ndarray,
    parities: np.ndarray,
    parents: np.ndarray,
    coarse: np.ndarray,
    work: np.ndarray,
) -> None:
    """Add Tᵀ·patch·T to each patch's parent, where T refines the parent's 3 × 3 nodes."""
    size = patches.shape[1]
    for index in range(len(patches)):
        transfer, parent = transfers[parities[index]], coarse[parents[index]]
        for i in range(size):
            for j in range(9):
                work[j] = 0.0
            for k in range(size):
                entry = patches[index, i, k]
                for j in range(9):
                    work[j] += entry * transfer[k, j]
            for k in range(9):
                entry = transfer[i, k]
                if entry != 0:
                    for j in range(9):
                        parent[k, j] += entry * work[j]


@kernel
def soften_patches(patches: np.ndarray, compliance: float) -> None:
    """Put a spring in series with each patch: S becomes (I − (I + c·S)⁻¹) / c."""
    for index in range(len(patches)):
        matrix = patches[index]
        for i in range(9):
            for j in range(9):
                matrix[i, j] = compliance * matrix[i, j] + (i == j)
        for k in range(9):  # Gauss-Jordan in place; a positive definite matrix needs no pivoting.
            scale = 1.0 / matrix[k, k]
            matrix[k, k] = 1.0
            for j in range(9):
                matrix[k, j] *= scale
            for i in range(9):
                if i != k:
                    entry = matrix[i, k]
                    matrix[i, k] = 0.0
                    for j in range(9):
                        matrix[i, j] -= entry * matrix[k, j]
        for i in range(9):
            for j in range(i + 1):
                matrix[i, j] = matrix[j, i] = ((i == j) - matrix[i, j]) / compliance


@kernel
def factor_band(band: np.ndarray) -> None:
    """Cholesky in place, where `band[i, k]` is the matrix's entry (i, i + k)."""
    size, width = band.shape
    for i in range(size):
        # On a very long strip round-off can eat a pivot; the iteration makes up for a wrong one.
        root = np.sqrt(max(abs(band[i, 0]), 1e-30))
        band[i, 0] = root
        for k in range(1, width):
            band[i, k] /= root
        for k in range(1, min(width, size - i)):
            for j in range(width - k):
                band[i + k, j] -= band[i, k] * band[i, k + j]


@kernel
def solve_band(band: np.ndarray, vector: np.ndarray) -> None:
    """Solve in place with the factor from `factor_band`."""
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
