"""Inverse-distance weights."""

import numpy as np

from xkrige.kernels.compiling import kernel
from xkrige.kernels.pointers import ahead, interleaved, raw
from xkrige.kernels.vector_functions import look_up


@kernel
def inverse_distance_weights(
    samples: np.ndarray,
    cells: np.ndarray,
    set_of: np.ndarray,
    members: np.ndarray,
    sizes: np.ndarray,
    smoothing: float,
    table: np.ndarray,
    weights: np.ndarray,
    spare: np.ndarray,
) -> None:
    """`table` raises a ratio of squared distances to its power; it is empty for the square.

    Ratios to the nearest sample can neither overflow nor all vanish, whatever the power.
    """
    width, points, work = members.shape[1], raw(samples), raw(spare)
    rows = interleaved(work)
    for cell in range(len(set_of)):
        if set_of[cell] < 0:
            continue
        own, size = ahead(raw(members), set_of[cell] * width), sizes[set_of[cell]]
        while own[size - 1] < 0:
            size -= 1
        centre, nearest, total = ahead(raw(cells), 3 * cell), np.inf, 0.0
        for j in range(size):
            point = ahead(points, 3 * own[j])
            x, y, z = point[0] - centre[0], point[1] - centre[1], point[2] - centre[2]
            work[j] = square = x * x + y * y + z * z + smoothing * smoothing
            nearest = min(nearest, square)
        if nearest == 0.0:
            for j in range(size):
                work[j] = 1.0 if work[j] == 0.0 else 0.0
        else:
            for block in range((size + 7) >> 3):
                ratio = nearest / rows[block]
                rows[block] = look_up(raw(table), ratio) if len(table) else ratio
        for j in range(size):
            total += work[j]
        out, share = ahead(raw(weights), cell * width), 1.0 / total
        for j in range(size):
            out[j] = work[j] * share
