"""Orders of cells, and of samples in space and time, that decide nothing but a search's speed.

Cells that follow one another search together, so they should be near. Samples are arranged before
the model is known, and so before it is known what a day is worth in metres. A search in time
therefore sorts them again, to give its tree compact boxes.
"""

import numpy as np

from xkrige.kernels.hilbert_curve import bounds_of, curve_keys
from xkrige.kernels.instructions import LANES

# The width of a run is judged from about this many of its rows.
_PROBES = 16
# Cells are told from others by so many of them.
_OUTLINE_POINTS = 12
_MAX_CACHED_ORDERS = 32
_CACHED_ORDERS: dict[bytes, np.ndarray] = {}


def cell_order(points: np.ndarray, frame: np.ndarray | None = None) -> np.ndarray:
    """Along a curve. The order is used again for cells that look alike, as tiles do.

    On the sphere, `frame` is that of a cell in their middle. Cells that all face its way are
    ordered as seen from above it, since a curve through space often leaves their surface.
    """
    probes = points[np.linspace(0, len(points) - 1, _OUTLINE_POINTS).astype(int)]
    view = np.eye(3)
    if frame is not None and (probes @ frame[2] > 0).all():
        view = frame.T * [1, 1, 0]
    probes = (probes - probes[0]) @ view
    # The odd factor keeps a lattice's probes away from the halves at which rounding flips.
    outline = np.rint(probes.ravel() * (999.7 / (abs(probes).max() or 1))).astype(int)
    key = np.r_[len(points), outline].tobytes()
    order = _CACHED_ORDERS.get(key)
    if order is None:
        if len(_CACHED_ORDERS) >= _MAX_CACHED_ORDERS:
            _CACHED_ORDERS.clear()
        seen = points if frame is None else np.einsum("ij,jk->ik", points, view)
        order = np.argsort(curve_keys(seen, bounds_of(seen)))
        _CACHED_ORDERS[key] = order
    return order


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
