"""Covariances between one point and a run of samples, in every lane at once."""

from math import pi

from xkrige.kernels.arguments import (
    EXPONENTIAL,
    GAUSSIAN,
    SPHERICAL,
    TABULATED,
    WAVE_SLOPE,
    CovarianceTerms,
)
from xkrige.kernels.buffers import Lags
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.pointers import Pointer, Rows, ahead
from xkrige.kernels.vector_functions import TABLE_SIZE, decay, look_up, sine_of_half_turns
from xkrige.kernels.vectors import Lanes, add_product, if_at_most, minimum, sqrt


@inline
def dot(row: Pointer, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    return add_product(add_product(x * row[0], y, row[1]), z, row[2])


@inline
def square_length(x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    return add_product(add_product(x * x, y, y), z, z)


@inline
def turn(matrix: Pointer, x: Lanes, y: Lanes, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    return dot(matrix, x, y, z), dot(ahead(matrix, 3), x, y, z), dot(ahead(matrix, 6), x, y, z)


@step
def _add_shape(
    shape: int, table: Pointer, sill: Lanes, scale: float, lags: Rows, count: int, out: Rows
) -> None:
    if shape == SPHERICAL:
        for j in range(count):
            h = minimum(lags[j] * scale, 1.0)
            out[j] = add_product(out[j], add_product(1.0, h, add_product(-1.5, h * 0.5, h)), sill)
    elif shape == EXPONENTIAL or shape == GAUSSIAN:  # noqa: SIM109
        for j in range(count):
            h = lags[j] * scale
            out[j] = add_product(out[j], decay(3.0 * (h * h if shape == GAUSSIAN else h)), sill)
    elif shape == TABULATED:
        for j in range(count):
            h = lags[j] * scale
            out[j] = add_product(out[j], look_up(table, h * h), sill)
    else:
        _add_wave(shape, sill, scale, lags, count, out)


@inline
def _add_wave(shape: int, sill: Lanes, scale: float, lags: Rows, count: int, out: Rows) -> None:
    for j in range(count):
        h = lags[j] * scale
        value = if_at_most(h, 0.0, 1.0, sine_of_half_turns(h) / (pi * h))
        if shape == WAVE_SLOPE:
            series = add_product(-(pi**2) / 6, h * h, pi**4 / 60)
            value = if_at_most(
                h, 1e-3, series, (sine_of_half_turns(h + 0.5) - value) / (2.0 * h * h)
            )
        out[j] = add_product(out[j], value, sill)


@step
def add_covariances(
    terms: CovarianceTerms,
    pair: int,
    near: Rows,
    count: int,
    point: Lanes,
    weight: Lanes,
    out: Rows,
    spare: Lags,
) -> None:
    """Add to `out` the covariances of a point (x, y, z) with the first samples of `near`.

    Short separate loops let the CPU overlap many slow square roots.
    """
    x, y, z = point
    sills, table = ahead(terms.sills, pair * (terms.term_count + 1)), terms.tables
    nugget = weight * sills[terms.term_count]
    distances, scaled, apart = spare
    for j in range(count):
        square = square_length(near[3 * j] - x, near[3 * j + 1] - y, near[3 * j + 2] - z)
        out[j] += if_at_most(square, 0.0, nugget, 0.0)
        distances[j] = sqrt(square)
    for term in range(terms.term_count):
        lags, scale, sums = distances, terms.inverse_ranges[term], out
        if scale == 0.0:
            lags, scale, metric = scaled, 1.0, ahead(terms.metrics, 9 * term)
            for j in range(count):
                u, v, w = turn(metric, near[3 * j] - x, near[3 * j + 1] - y, near[3 * j + 2] - z)
                scaled[j] = sqrt(square_length(u, v, w))
        if terms.is_derivative:
            sums = apart
            for j in range(count):
                apart[j] = 0.0
        _add_shape(terms.shapes[term], table, weight * sills[term], scale, lags, count, sums)
        if terms.is_derivative:
            tilt = ahead(terms.derivative_vectors, 3 * term)
            for j in range(count):
                along = dot(tilt, near[3 * j] - x, near[3 * j + 1] - y, near[3 * j + 2] - z)
                out[j] = add_product(out[j], apart[j], along)
        if terms.shapes[term] == TABULATED:
            table = ahead(table, TABLE_SIZE)
