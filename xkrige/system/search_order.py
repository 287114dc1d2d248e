"""An order of samples in space and time that gives a search's tree compact boxes.

Samples are arranged before the model is known, and so before it is known what a day is worth in
metres. A search therefore sorts them again. That order decides nothing but its speed.
"""

import numpy as np

from xkrige.kernels.hilbert_curve import bounds_of, curve_keys
from xkrige.kernels.instructions import LANES


def along_curve(coordinates: np.ndarray) -> np.ndarray:
    """For three coordinates, of which time is one. Samples that coincide keep their order."""
    return np.argsort(curve_keys(coordinates, bounds_of(coordinates)), kind="stable")


def by_halving(coordinates: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For any number of coordinates: the samples are halved along their widest, again and again.

    Samples at one of `points` keep their order, so that the earlier wins a tie among them.
    """
    from scipy.spatial import KDTree

    order = np.array(KDTree(coordinates, leafsize=LANES).indices)
    order[np.lexsort(points[order].T)] = np.lexsort(points.T)
    return order


def in_sample_order(members: np.ndarray, order: np.ndarray) -> np.ndarray:
    """From rows of positions in `order`, padded with −1, to ascending rows of the samples."""
    numbers = np.append(order, -1).astype(np.int32)[members]
    numbers.view(np.uint32).sort(axis=1)  # Without its sign, the padding comes last.
    return numbers
