"""Sums over pairs of samples, for variograms. No pair is ever stored."""

from math import floor, sqrt

import numpy as np

from xkrige.kernels.arguments import ALL_PAIRS, WITHIN_GROUPS, LagClasses
from xkrige.kernels.buffers import PAIR_BLOCK, PairSamples
from xkrige.kernels.compiling import inline, kernel
from xkrige.kernels.covariance import square_length
from xkrige.kernels.pointers import Pointer, ahead, interleaved, raw
from xkrige.kernels.vectors import LANES, bits_at_most, lowest_bit


@inline
def _east_north_up(
    x: float, y: float, z: float, u: float, v: float, w: float
) -> tuple[float, float, float]:
    """An offset (u, v, w) in the frame of the place (x, y, z) midway along it."""
    flat = sqrt(x * x + y * y)
    length = sqrt(flat * flat + z * z) + 1e-300
    cosine, sine = (x / flat, y / flat) if flat > 0 else (1.0, 0.0)
    outward = u * cosine + v * sine
    return (
        v * cosine - u * sine,
        (w * flat - outward * z) / length,
        (outward * flat + w * z) / length,
    )


@inline
def _add(sums: Pointer, place: int, count: float, distance: float, total: float) -> None:
    sums[3 * place] += count
    sums[3 * place + 1] += count * distance
    sums[3 * place + 2] += total


@inline
def _differences(
    mine: Pointer, theirs: Pointer, columns: int, is_robust: bool
) -> tuple[float, float]:
    """How many slices have both samples, and their sum. Each value is a pair: cross-variograms."""
    count = total = 0.0
    for column in range(columns):
        first = mine[2 * column] - theirs[2 * column]
        product = first * (mine[2 * column + 1] - theirs[2 * column + 1])
        if product == product:
            count += 1.0
            total += sqrt(abs(first)) if is_robust else product
    return count, total


@inline
def _classify(
    classes: LagClasses,
    sums: Pointer,
    u: float,
    v: float,
    w: float,
    square: float,
    count: float,
    total: float,
) -> None:
    distance = sqrt(square)
    if classes.direction_count < 0:
        column, row = floor(u / classes.lag + 0.5), floor(v / classes.lag + 0.5)
        if max(abs(column), abs(row)) <= classes.lag_count:
            side = 2 * classes.lag_count + 1
            _add(
                sums,
                (row + classes.lag_count) * side + column + classes.lag_count,
                count,
                distance,
                total,
            )
        return
    # A distance that is a whole number of lags, but for round-off, closes its class.
    index = min(int(distance / classes.lag * (1 - 1e-12)), classes.lag_count - 1)
    if classes.direction_count == 0:
        _add(sums, index, count, distance, total)
    for direction in range(classes.direction_count):
        axis = ahead(classes.directions, 3 * direction)
        along = abs(u * axis[0] + v * axis[1] + w * axis[2])
        if (
            along >= classes.min_cosine * distance
            and square - along * along <= classes.squared_bandwidth
        ):
            _add(sums, direction * classes.lag_count + index, count, distance, total)


@kernel
def add_pairs(
    classes: LagClasses,
    samples: PairSamples,
    first: int,
    stride: int,
    sums: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Add the pairs whose earlier sample lies in block `first`, `first + stride` and so on.

    `axes` is (3, samples), padded with NaN to whole blocks; `boxes` is (blocks, 2, 3).
    """
    axes, boxes, values, groups = samples
    law, out, data, columns, reach = (
        raw(classes),
        raw(sums),
        raw(values),
        values.shape[1],
        classes.squared_max_lag,
    )
    xs, ys, zs = raw(axes), ahead(raw(axes), axes.shape[1]), ahead(raw(axes), 2 * axes.shape[1])
    for block in range(first, len(boxes), stride):
        for other in range(block, len(boxes)):
            gap = 0.0
            for axis in range(3):
                low, high = (
                    boxes[other, 0, axis] - boxes[block, 1, axis],
                    boxes[block, 0, axis] - boxes[other, 1, axis],
                )
                gap += max(low, high, 0.0) ** 2
            if gap > reach:
                continue
            for i in range(block * PAIR_BLOCK, (block + 1) * PAIR_BLOCK):
                bits, x, y, z = 0, xs[i], ys[i], zs[i]
                for row in range(PAIR_BLOCK // LANES):
                    at = other * (PAIR_BLOCK // LANES) + row
                    square = square_length(
                        interleaved(xs)[at] - x, interleaved(ys)[at] - y, interleaved(zs)[at] - z
                    )
                    interleaved(raw(spare))[row] = square
                    bits |= (bits_at_most(square, reach) & ~bits_at_most(square, 0.0)) << (
                        row * LANES
                    )
                while bits:
                    place = lowest_bit(bits)
                    j, bits = other * PAIR_BLOCK + place, bits & (bits - 1)
                    if j <= i or (
                        law.pairing != ALL_PAIRS
                        and (groups[i] == groups[j]) != (law.pairing == WITHIN_GROUPS)
                    ):
                        continue
                    count, total = _differences(
                        ahead(data, 2 * columns * i),
                        ahead(data, 2 * columns * j),
                        columns,
                        law.is_robust,
                    )
                    u, v, w = xs[j] - x, ys[j] - y, zs[j] - z
                    if law.is_sphere and law.direction_count:
                        u, v, w = _east_north_up(x + u / 2, y + v / 2, z + w / 2, u, v, w)
                    _classify(law, out, u, v, w, raw(spare)[place], count, total)
