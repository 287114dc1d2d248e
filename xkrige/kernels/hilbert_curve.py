"""Positions along a Hilbert curve: points that are close on it are close in space."""

from functools import cache

import numpy as np

from xkrige.kernels.compiling import kernel, plain
from xkrige.kernels.pointers import raw

_LEVELS, _STEPS = 4, 5  # Each table look-up descends four levels, so an axis gets 20 bits.


def curve_keys(points: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The key of each point within bounds of shape (2, 3)."""
    extent = bounds[1] - bounds[0]
    axes = np.flatnonzero(extent > 0) if extent.any() else np.zeros(1, int)
    # The odd margin keeps lattice points off cell edges, where a change of units could move them.
    scale = 2 ** (_LEVELS * _STEPS) * 0.9987654321 / (extent.max() or 1.0)
    keys = np.empty(len(points), np.int64)
    _follow(plain(points), plain(bounds[0]), scale, plain(axes, np.int64), _table(len(axes)), keys)
    return keys


def bounds_of(points: np.ndarray) -> np.ndarray:
    columns = [points[:, axis] for axis in range(3)]
    return np.array([[column.min() for column in columns], [column.max() for column in columns]])


@cache
def _table(dimensions: int) -> np.ndarray:
    """From (state, four bits of each axis) to (next state, digits of the key)."""
    corners = 1 << dimensions

    def rotate(bits: np.ndarray, by: np.ndarray) -> np.ndarray:
        by = by % dimensions
        return (bits >> by | bits << (dimensions - by)) % corners

    gray = np.arange(corners) ^ np.arange(corners) >> 1
    entries = gray[np.maximum(np.arange(corners) - 1, 0) & ~1]
    odd = [max(digit - 1, 0) | (digit > 0) for digit in range(corners)]
    turns = np.array([((digit ^ digit + 1).bit_length() - 1) % dimensions for digit in odd])
    state, bits = np.divmod(
        np.arange(corners * dimensions << _LEVELS * dimensions), corners**_LEVELS
    )
    (axis, entry), key = np.divmod(state, corners), np.zeros_like(bits)
    for level in reversed(range(_LEVELS)):
        corner = sum((bits >> (_LEVELS * a + level) & 1) << a for a in range(dimensions))
        digit = np.argsort(gray)[rotate(corner ^ entry, axis + 1)]
        entry, axis = (
            entry ^ rotate(entries[digit], -axis - 1),
            (axis + turns[digit] + 1) % dimensions,
        )
        key = key * corners + digit
    return plain((axis * corners + entry) * corners**_LEVELS + key, np.int32)


@kernel
def _follow(
    points: np.ndarray,
    low: np.ndarray,
    scale: float,
    axes: np.ndarray,
    table: np.ndarray,
    keys: np.ndarray,
) -> None:
    width, place = _LEVELS * len(axes), raw(points)
    for index in range(len(keys)):
        packed = 0
        for position in range(len(axes)):
            axis = raw(axes)[position]
            whole = int((place[3 * index + axis] - raw(low)[axis]) * scale + 0.318)
            packed |= whole << (_LEVELS * _STEPS * position)
        key = state = 0
        for level in range(_LEVELS * (_STEPS - 1), -1, -_LEVELS):
            bits = packed >> level
            bits = (bits & 0xF) | (bits >> 16 & 0xF0) | (bits >> 32 & 0xF00)
            entry = raw(table)[state | bits]
            digits = entry & ((1 << width) - 1)
            key, state = key << width | digits, entry - digits
        raw(keys)[index] = key
