"""Sums over pairs of samples, for variograms. No pair is ever stored.

Each class gets the number of its pairs, the sum of their distances, and the sum of
(zᵢ − zⱼ)(wᵢ − wⱼ), where w is z again or else a second variable. The robust estimator sums
√|zᵢ − zⱼ| instead. Last comes the sum of their lags in time.
"""

from math import floor, isnan, sqrt
from typing import TypeAlias

import numpy as np

from xkrige.kernels.arguments import (
    ALL_PAIRS,
    OMNIDIRECTIONAL,
    VARIOGRAM_MAP,
    WITHIN_GROUPS,
    LagClasses,
)
from xkrige.kernels.compiling import inline, kernel
from xkrige.kernels.instructions import LANES
from xkrige.kernels.lane_geometry import Point, squared_length
from xkrige.kernels.pointers import Floats, Integers, interleaved, raw, section
from xkrige.kernels.sum_buffers import PAIR_BLOCK, SUMS_PER_CLASS, PairSamples
from xkrige.kernels.vectors import absolute, add_product, bits_at_most, lowest_bit

# A distance that is a whole number of lags, but for round-off, closes its class.
_JUST_BELOW_ONE = 1 - 1e-12
_TINY = 1e-300
# A lag in time goes to the nearest class, and one that is halfway but for round-off to the later.
_JUST_OVER_HALF = 0.500001

# What a pair adds to a class: its count over the slices, its distance, differences and time lag.
_Pair: TypeAlias = tuple[float, float, float, float]


@kernel
def add_pairs(
    class_arrays: LagClasses,
    sample_arrays: PairSamples,
    first_block: int,
    block_stride: int,
    class_sums: np.ndarray,
    workspace: np.ndarray,
) -> None:
    """Add the pairs whose earlier sample is in `first_block`, or a whole number of strides on."""
    classes = raw(class_arrays)
    samples = raw(sample_arrays)
    squares = raw(workspace)
    block_count = len(sample_arrays.boxes)
    value_count = 2 * sample_arrays.values.shape[1]
    has_times = classes.time_lag_count > 0
    max_time_lag = (classes.time_lag_count - _JUST_OVER_HALF) * classes.time_lag
    for block in range(first_block, block_count, block_stride):
        for other_block in range(block, block_count):
            if has_times and _pause(samples.periods, block, other_block) > max_time_lag:
                break
            if _squared_gap(samples.boxes, block, other_block) > classes.squared_max_lag:
                continue
            for i in range(block * PAIR_BLOCK, (block + 1) * PAIR_BLOCK):
                point = (samples.x[i], samples.y[i], samples.z[i])
                bits, apart = _measure_block(
                    samples, other_block, i, classes.squared_max_lag, squares
                )
                if has_times:
                    bits &= _within_time(samples.times, other_block, i, max_time_lag, apart)
                else:
                    bits &= apart
                while bits:
                    position = lowest_bit(bits)
                    bits &= bits - 1
                    j = other_block * PAIR_BLOCK + position
                    if j <= i or not _is_paired(classes.pairing, samples.groups, i, j):
                        continue
                    count, total = _differences(
                        samples.values, value_count, i, j, classes.is_robust
                    )
                    lag = (
                        samples.x[j] - point[0],
                        samples.y[j] - point[1],
                        samples.z[j] - point[2],
                    )
                    if classes.is_sphere and classes.direction_count != OMNIDIRECTIONAL:
                        lag = _east_north_up(point, lag)
                        if samples.has_heights:
                            lag = (lag[0], lag[1], samples.heights[j] - samples.heights[i])
                    time_lag = abs(samples.times[j] - samples.times[i]) if has_times else 0.0
                    pair = (count, sqrt(squares[position]), total, time_lag)
                    _classify(classes, raw(class_sums), lag, squares[position], pair)


@inline
def _pause(periods: Floats, block: int, later_block: int) -> float:
    """The time from a block's last sample to the first in a later block or any beyond it."""
    return periods[2 * later_block] - periods[2 * block + 1]


@inline
def _squared_gap(boxes: Floats, block: int, other_block: int) -> float:
    """The squared distance between the boxes of two blocks."""
    box = section(boxes, 6 * block, 6)
    other = section(boxes, 6 * other_block, 6)
    total = 0.0
    for axis in range(3):
        total += max(other[axis] - box[3 + axis], box[axis] - other[3 + axis], 0.0) ** 2
    return total


@inline
def _measure_block(
    samples: PairSamples, block: int, sample: int, squared_max_lag: float, squares: Floats
) -> tuple[int, int]:
    """Write the squared distances to a block's samples.

    Returns a bit for each that is in reach, and a bit for each that is at another place.
    """
    point = (samples.x[sample], samples.y[sample], samples.z[sample])
    x = interleaved(section(samples.x, block * PAIR_BLOCK, PAIR_BLOCK))
    y = interleaved(section(samples.y, block * PAIR_BLOCK, PAIR_BLOCK))
    z = interleaved(section(samples.z, block * PAIR_BLOCK, PAIR_BLOCK))
    in_reach = 0
    coincident = 0
    for vector in range(PAIR_BLOCK // LANES):
        square = squared_length((x[vector] - point[0], y[vector] - point[1], z[vector] - point[2]))
        if samples.has_heights:
            heights = interleaved(section(samples.heights, block * PAIR_BLOCK, PAIR_BLOCK))
            rise = heights[vector] - samples.heights[sample]
            square = add_product(square, rise, rise)
        interleaved(squares)[vector] = square
        in_reach |= bits_at_most(square, squared_max_lag) << (vector * LANES)
        coincident |= bits_at_most(square, 0.0) << (vector * LANES)
    return in_reach, ~coincident


@inline
def _within_time(times: Floats, block: int, sample: int, max_time_lag: float, apart: int) -> int:
    """A bit for each of a block's samples that is near in time, and not at the same site."""
    of_block = interleaved(section(times, block * PAIR_BLOCK, PAIR_BLOCK))
    in_reach = 0
    simultaneous = 0
    for vector in range(PAIR_BLOCK // LANES):
        lag = absolute(of_block[vector] - times[sample])
        in_reach |= bits_at_most(lag, max_time_lag) << (vector * LANES)
        simultaneous |= bits_at_most(lag, 0.0) << (vector * LANES)
    return in_reach & (apart | ~simultaneous)


@inline
def _is_paired(pairing: int, groups: Integers, i: int, j: int) -> bool:
    if pairing == ALL_PAIRS:
        return True
    is_within = groups[i] == groups[j]
    return is_within if pairing == WITHIN_GROUPS else not is_within


@inline
def _differences(
    values: Floats, value_count: int, i: int, j: int, is_robust: bool
) -> tuple[float, float]:
    """How many slices have both samples, and the sum over them. Each slice has two values."""
    first = section(values, i * value_count, value_count)
    second = section(values, j * value_count, value_count)
    count = 0.0
    total = 0.0
    for index in range(0, value_count, 2):
        difference = first[index] - second[index]
        product = difference * (first[index + 1] - second[index + 1])
        if not isnan(product):
            count += 1.0
            total += sqrt(abs(difference)) if is_robust else product
    return count, total


@inline
def _east_north_up(start: Point, lag: Point) -> Point:
    """A lag on the sphere, in the local frame of the place midway along it."""
    x = start[0] + lag[0] / 2
    y = start[1] + lag[1] / 2
    z = start[2] + lag[2] / 2
    from_axis = sqrt(x * x + y * y)
    from_centre = sqrt(from_axis * from_axis + z * z) + _TINY
    cos_longitude = x / from_axis if from_axis > 0 else 1.0
    sin_longitude = y / from_axis if from_axis > 0 else 0.0
    outward = lag[0] * cos_longitude + lag[1] * sin_longitude
    east = lag[1] * cos_longitude - lag[0] * sin_longitude
    north = (lag[2] * from_axis - outward * z) / from_centre
    up = (outward * from_axis + lag[2] * z) / from_centre
    return east, north, up


@inline
def _classify(classes: LagClasses, sums: Floats, lag: Point, square: float, pair: _Pair) -> None:
    """Add a pair to every class that it falls in. `square` is its squared distance."""
    distance = pair[1]
    lag_count = classes.lag_count
    if classes.direction_count == VARIOGRAM_MAP:
        column = floor(lag[0] / classes.lag + 0.5)
        row = floor(lag[1] / classes.lag + 0.5)
        if max(abs(column), abs(row)) <= lag_count:
            index = (row + lag_count) * (2 * lag_count + 1) + column + lag_count
            _add_to_class(sums, index, pair)
        return
    index = min(int(distance / classes.lag * _JUST_BELOW_ONE), lag_count - 1)
    per_direction = lag_count
    if classes.time_lag_count:
        per_direction += 1
        index += int(square > 0)
        in_time = min(int(pair[3] / classes.time_lag + _JUST_OVER_HALF), classes.time_lag_count - 1)
        index += in_time * max(classes.direction_count, 1) * per_direction
    if classes.direction_count == OMNIDIRECTIONAL:
        _add_to_class(sums, index, pair)
    for direction in range(classes.direction_count):
        axis = section(classes.directions, 3 * direction, 3)
        along = abs(lag[0] * axis[0] + lag[1] * axis[1] + lag[2] * axis[2])
        is_within_angle = along >= classes.min_cosine * distance
        if is_within_angle and square - along * along <= classes.squared_bandwidth:
            _add_to_class(sums, direction * per_direction + index, pair)


@inline
def _add_to_class(sums: Floats, index: int, pair: _Pair) -> None:
    count, distance, total, time_lag = pair
    class_sums = section(sums, SUMS_PER_CLASS * index, SUMS_PER_CLASS)
    class_sums[0] += count
    class_sums[1] += count * distance
    class_sums[2] += total
    class_sums[3] += count * time_lag
