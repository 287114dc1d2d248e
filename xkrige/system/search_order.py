"""An order of samples in space and time that gives a search's tree compact boxes.

Samples are arranged before the model is known, and so before it is known what a day is worth in
metres. A search therefore sorts them again. That order decides nothing but its speed.
"""

import numpy as np

from xkrige.kernels.hilbert_curve import bounds_of, curve_keys
from xkrige.kernels.instructions import LANES

# The width of a run is judged from about this many of its rows.
_PROBES = 16


def along_curve(coordinates: np.ndarray) -> np.ndarray:
    """For three coordinates, of which time is one. Samples that coincide keep their order."""
    return np.argsort(curve_keys(coordinates, bounds_of(coordinates)), kind="stable")


def by_halving(coordinates: np.ndarray) -> np.ndarray:
    """For any number of coordinates: the rows are halved along their widest, again and again.

    Each half starts at a multiple of a power of 2, as the tree's nodes and the blocks of cells do.
    """
    count = len(coordinates)
    length = 1 << max(count - 1, 1).bit_length()
    # Single precision is enough for an order. The padding is NaN, which always sorts last.
    columns = np.full((coordinates.shape[1], length), np.nan, np.float32)
    columns[:, :count] = (coordinates - coordinates[0]).T
    order = np.arange(length)
    while length > LANES:
        used = -(-count // length) * length
        runs = columns[:, :used].reshape(len(columns), -1, length)
        probes = runs[:, :, :: max(length // _PROBES, 1)]
        widest = (np.fmax.reduce(probes, axis=2) - np.fmin.reduce(probes, axis=2)).argmax(axis=0)
        within = np.argpartition(runs[widest, np.arange(len(widest))], length // 2, axis=1)
        rows = (within + np.arange(0, used, length)[:, None]).ravel()
        columns = columns.take(rows, axis=1)
        order = order.take(rows)
        length //= 2
    return order[order < count]


def with_places_in_order(order: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Samples at one place get their own order back, so that the earlier wins a tie among them."""
    if np.diff(np.sort(points[:, 0])).all():
        return order
    order = order.copy()
    order[np.lexsort(points[order].T)] = np.lexsort(points.T)
    return order


def in_sample_order(members: np.ndarray, order: np.ndarray) -> np.ndarray:
    """From rows of positions in `order`, padded with −1, to ascending rows of the samples."""
    numbers = np.append(order, -1).astype(np.int32)[members]
    numbers.view(np.uint32).sort(axis=1)  # Without its sign, the padding comes last.
    return numbers
