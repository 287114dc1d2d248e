"""Which cells lie exactly on samples."""

import numpy as np


def rows_at(known_points: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each point, the row of a known point at exactly that place; −1 where there is none."""
    from scipy.spatial import KDTree

    rows = np.full(len(points), -1)
    # Few cells share even one coordinate with a sample, and that is much quicker to test.
    candidates = np.flatnonzero(np.isin(points[:, 0], known_points[:, 0]))
    if len(candidates):
        distances, nearest = KDTree(known_points).query(points[candidates])
        rows[candidates] = np.where(distances == 0, nearest, -1)
    return rows
