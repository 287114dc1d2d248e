"""An order of cells in which a batch meets few patches, since each batch factorises its own."""

import numpy as np

from xkrige.kernels.hilbert_curve import bounds_of, curve_keys
from xkrige.models.space import Space
from xkrige.system.points import Cells
from xkrige.system.sources import evenly_spaced

_MIN_CELLS_TO_SORT = 2000
_PROBES = 31
# Keys of so few bits are sorted by counting, and a batch still holds many whole boxes.
_HALVINGS = 14


def compact_order(cells: Cells, space: Space, speed: float | None) -> np.ndarray | None:
    """None where the cells' own order will do. `speed` is the length of a unit of time."""
    if len(cells) < _MIN_CELLS_TO_SORT:
        return None
    if cells.times is not None and speed is not None and np.ptp(cells.times) > 0:
        # Date by date, every date would meet the same patches again.
        return _by_halving([*space.lag_coordinates(cells.points).T, cells.times * speed])
    if _are_scattered(cells.points):
        return np.argsort(curve_keys(cells.points, bounds_of(cells.points)))
    return None


def _are_scattered(points: np.ndarray) -> bool:
    """Whether points that follow one another are mostly far apart, as a few of them show."""
    probes = evenly_spaced(len(points) - 1, _PROBES)
    steps = np.abs(points[probes + 1] - points[probes]).max(axis=1)
    return bool(np.median(steps) > np.ptp(points[probes], axis=0).max() / _PROBES)


def _by_halving(columns: list[np.ndarray]) -> np.ndarray:
    """Box by box, where the box around the points is halved along its longest side in turn."""
    sides = np.array([np.ptp(column) for column in columns])
    halved_axes: list[int] = []
    for _ in range(_HALVINGS):
        counts = np.bincount(np.array(halved_axes, int), minlength=len(sides))
        halved_axes.append(int(np.argmax(sides / 2.0**counts)))
    keys = np.zeros(len(columns[0]), np.uint16)
    for axis in set(halved_axes):
        key_bits = np.flatnonzero(np.array(halved_axes[::-1]) == axis)
        boxes = np.arange(2 ** len(key_bits))
        spread = sum((boxes >> bit & 1) << key_bit for bit, key_bit in enumerate(key_bits))
        fractions = (columns[axis] - columns[axis].min()) / sides[axis]
        keys |= np.asarray(spread, np.uint16).take(
            (fractions * len(boxes)).astype(int), mode="clip"
        )
    return np.argsort(keys, kind="stable")
