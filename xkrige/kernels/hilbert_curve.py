"""Positions along a Hilbert curve: points that are close on it are close in space.

Each level of the curve halves every axis, and adds one digit to a point's key: the rank, in Gray
code order, of the corner that the point is in. How the curve lies within that corner is a state:
the corner at which it enters, and the axis along which it crosses.
"""

from functools import cache

import numpy as np

from xkrige.kernels.arguments import kernel_array
from xkrige.kernels.compiling import kernel
from xkrige.kernels.pointers import raw

# Each look-up in the table descends four levels, and five look-ups make a key.
_LEVELS_PER_LOOK_UP = 4
BITS_PER_AXIS = 5 * _LEVELS_PER_LOOK_UP
# An odd scale and shift keep lattice points off the edges of the curve's cells, where a change of
# units could move them.
_ODD_SCALE = 0.9987654321
_ODD_SHIFT = 0.318
# Where each axis's bits lie in an index to the table, and how far apart they are before that.
_FIRST_AXIS_MASK = (1 << _LEVELS_PER_LOOK_UP) - 1
_SECOND_AXIS_MASK = _FIRST_AXIS_MASK << _LEVELS_PER_LOOK_UP
_THIRD_AXIS_MASK = _SECOND_AXIS_MASK << _LEVELS_PER_LOOK_UP
_AXIS_GAP = BITS_PER_AXIS - _LEVELS_PER_LOOK_UP
_INTEGER_BITS = 63  # without the sign


def curve_keys(points: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """The key of each point within bounds of shape (2, 3)."""
    extent = bounds[1] - bounds[0]
    axes = curve_axes(bounds)
    scale = 2**BITS_PER_AXIS * _ODD_SCALE / (extent.max() or 1.0)
    origin = kernel_array(bounds[0])
    table = _transition_table(len(axes))
    keys = np.empty(len(points), np.int64)
    _follow_curve(kernel_array(points), origin, scale, kernel_array(axes, np.int64), table, keys)
    return keys


def sorted_keys(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some keys in ascending order, and that order. Ties come in any."""
    index_bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + index_bits > _INTEGER_BITS:
        order = np.argsort(keys)
        return keys[order], order
    # Keys that carry their own indices take a third of the time of an indirect sort.
    both = keys << index_bits
    both |= np.arange(len(keys))
    both.sort()
    order = both & ((1 << index_bits) - 1)
    both >>= index_bits
    return both, order


def points_in_order(points: np.ndarray, order: np.ndarray) -> np.ndarray:
    """``points[order]`` for a permutation, at which NumPy waits for memory row by row."""
    ordered = np.empty((len(order), 3))
    _copy_in_order(kernel_array(points), kernel_array(order, np.int64), ordered)
    return ordered


def curve_axes(bounds: np.ndarray) -> np.ndarray:
    """The axes along which the curve runs. Each level adds a bit to the key for each."""
    extent = bounds[1] - bounds[0]
    return np.flatnonzero(extent > 0) if extent.any() else np.zeros(1, int)


def curve_side(bounds: np.ndarray) -> float:
    """The side of the cube that the curve fills."""
    return float((bounds[1] - bounds[0]).max() or 1.0) / _ODD_SCALE


def bounds_of(points: np.ndarray) -> np.ndarray:
    """The lower and the upper corner, as (2, 3), of the box around some points."""
    columns = [points[:, axis] for axis in range(3)]
    return np.array([[column.min() for column in columns], [column.max() for column in columns]])


def _rotate_right(corners: np.ndarray, places: np.ndarray, dimensions: int) -> np.ndarray:
    """Rotate the bits of corners, which have one bit for each axis."""
    places = places % dimensions
    return (corners >> places | corners << (dimensions - places)) % (1 << dimensions)


def _crossing_axes(dimensions: int) -> np.ndarray:
    """For each digit, the axis along which the curve crosses that corner."""
    axes = [0]
    for digit in range(1, 1 << dimensions):
        odd_digit = (digit - 1) | 1
        trailing_ones = (odd_digit ^ (odd_digit + 1)).bit_length() - 1
        axes.append(trailing_ones % dimensions)
    return np.array(axes)


@cache
def _transition_table(dimensions: int) -> np.ndarray:
    """From (state, four bits of each axis) to (next state, four digits of the key)."""
    corner_count = 1 << dimensions
    digits = np.arange(corner_count)
    gray_code = digits ^ (digits >> 1)
    digit_of_corner = np.argsort(gray_code)
    entry_corners = gray_code[np.maximum(digits - 1, 0) & ~1]
    crossing_axes = _crossing_axes(dimensions)

    inputs_per_state = corner_count**_LEVELS_PER_LOOK_UP
    indices = np.arange(corner_count * dimensions * inputs_per_state)
    state, bits = np.divmod(indices, inputs_per_state)
    axis, entry = np.divmod(state, corner_count)
    key = np.zeros_like(bits)
    for level in reversed(range(_LEVELS_PER_LOOK_UP)):
        corner = np.zeros_like(bits)
        for position in range(dimensions):
            corner |= (bits >> (_LEVELS_PER_LOOK_UP * position + level) & 1) << position
        digit = digit_of_corner[_rotate_right(corner ^ entry, axis + 1, dimensions)]
        entry = entry ^ _rotate_right(entry_corners[digit], -axis - 1, dimensions)
        axis = (axis + crossing_axes[digit] + 1) % dimensions
        key = key * corner_count + digit
    return kernel_array((axis * corner_count + entry) * inputs_per_state + key, np.int32)


@kernel
def _follow_curve(
    points: np.ndarray,
    origin: np.ndarray,
    scale: float,
    axes: np.ndarray,
    table: np.ndarray,
    keys: np.ndarray,
) -> None:
    """Write each point's key, from its coordinates along `axes`."""
    digit_bits = _LEVELS_PER_LOOK_UP * len(axes)
    for index in range(len(keys)):
        coordinates = 0  # as integers, side by side
        for position in range(len(axes)):
            axis = raw(axes)[position]
            offset = raw(points)[3 * index + axis] - raw(origin)[axis]
            coordinates |= int(offset * scale + _ODD_SHIFT) << (BITS_PER_AXIS * position)
        key = 0
        state = 0
        for level in range(_AXIS_GAP, -1, -_LEVELS_PER_LOOK_UP):
            shifted = coordinates >> level
            bits = shifted & _FIRST_AXIS_MASK
            bits |= shifted >> _AXIS_GAP & _SECOND_AXIS_MASK
            bits |= shifted >> (2 * _AXIS_GAP) & _THIRD_AXIS_MASK
            entry = raw(table)[state | bits]
            digits = entry & ((1 << digit_bits) - 1)
            key = key << digit_bits | digits
            state = entry - digits
        raw(keys)[index] = key


@kernel
def _copy_in_order(points: np.ndarray, order: np.ndarray, ordered: np.ndarray) -> None:
    for index in range(len(order)):
        row = raw(order)[index]
        for axis in range(3):
            raw(ordered)[3 * index + axis] = raw(points)[3 * row + axis]
