"""Inverse-distance weights."""

import numpy as np

from xkrige.kernels.compiling import kernel
from xkrige.kernels.function_tables import look_up
from xkrige.kernels.instructions import LANE_BITS, LANES
from xkrige.kernels.pointers import interleaved, raw, section


@kernel
def inverse_distance_weights(
    sample_points: np.ndarray,
    cell_points: np.ndarray,
    neighbourhood_of_cell: np.ndarray,
    all_members: np.ndarray,
    sizes: np.ndarray,
    smoothing: float,
    power_table: np.ndarray,
    weights: np.ndarray,
    workspace: np.ndarray,
) -> None:
    """Write λⱼ ∝ (d₀²/dⱼ²)^(power/2), where dⱼ² = distance² + smoothing², and d₀ is the least.

    Ratios to the nearest sample can neither overflow nor all vanish, whatever the power. The
    table raises them to it, and is empty for a power of 2.
    """
    width = all_members.shape[1]
    axis_count = sample_points.shape[1]
    terms = raw(workspace)
    for cell in range(len(neighbourhood_of_cell)):
        neighbourhood = neighbourhood_of_cell[cell]
        if neighbourhood < 0:
            continue
        members = section(raw(all_members), neighbourhood * width, width)
        size = sizes[neighbourhood]
        while members[size - 1] < 0:
            size -= 1
        centre = section(raw(cell_points), axis_count * cell, axis_count)
        nearest = np.inf
        for j in range(size):
            point = section(raw(sample_points), axis_count * members[j], axis_count)
            x = point[0] - centre[0]
            y = point[1] - centre[1]
            z = point[2] - centre[2]
            square = x * x + y * y + z * z + smoothing * smoothing
            if axis_count > 3:
                square += (point[3] - centre[3]) ** 2
            terms[j] = square
            nearest = min(nearest, square)
        if nearest == 0.0:  # The samples at the cell have all the weight.
            for j in range(size):
                terms[j] = 1.0 if terms[j] == 0.0 else 0.0
        else:
            vectors = interleaved(terms)
            for vector in range((size + LANES - 1) >> LANE_BITS):
                ratio = nearest / vectors[vector]
                vectors[vector] = look_up(raw(power_table), ratio) if len(power_table) else ratio
        total = 0.0
        for j in range(size):
            total += terms[j]
        reciprocal = 1.0 / total
        cell_weights = section(raw(weights), cell * width, width)
        for j in range(size):
            cell_weights[j] = terms[j] * reciprocal
