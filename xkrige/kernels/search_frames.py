"""A search's axes on the sphere, where they turn with each cell's east, north and up."""

import numpy as np

from xkrige.kernels.compiling import kernel
from xkrige.kernels.pointers import raw, section


@kernel
def multiply_frames(matrix: np.ndarray, frames: np.ndarray, products: np.ndarray) -> None:
    """A 3 × 3 matrix times each frame. All three arrays are flat."""
    for start in range(0, len(frames), 9):
        frame = section(raw(frames), start, 9)
        product = section(raw(products), start, 9)
        for row in range(0, 9, 3):
            east, north, up = raw(matrix)[row], raw(matrix)[row + 1], raw(matrix)[row + 2]
            for axis in range(3):
                level = east * frame[axis] + north * frame[3 + axis]
                product[row + axis] = level + up * frame[6 + axis]
