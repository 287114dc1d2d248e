"""The moments of x = (1 + py)^(1/p) for a normal score y, by Gauss–Legendre quadrature."""

from math import log, pi, sqrt

import numpy as np
from llvmlite import ir

from xkrige.kernels.compiling import inline, kernel
from xkrige.kernels.instructions import (
    FLOAT_VECTOR,
    INTEGER_VECTOR,
    LANES,
    VECTOR,
    Lanes,
    instruction,
)
from xkrige.kernels.pointers import interleaved, raw
from xkrige.kernels.vector_functions import decay
from xkrige.kernels.vectors import MANTISSA_BITS, add_product, if_at_most, maximum, splat

_LOG2 = log(2)
_DENSITY_AT_ZERO = 1 / sqrt(2 * pi)
_LEAST_MANTISSA_BITS = int(np.float64(sqrt(0.5)).view(np.int64))
# Of 2 artanh(s) / s in s², from the highest power. They suffice up to s = 0.172.
_ARTANH = tuple(2 / (2 * n + 1) for n in range(9, -1, -1))
# Beyond exp(this), every float has overflowed.
_MAX_GROWTH = 720.0


def _doublings_above_least(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    least = ir.Constant(INTEGER_VECTOR, [_LEAST_MANTISSA_BITS] * LANES)
    excess = builder.sub(builder.bitcast(x, INTEGER_VECTOR), least)
    return builder.ashr(excess, ir.Constant(INTEGER_VECTOR, [MANTISSA_BITS] * LANES))


@instruction(VECTOR, returns=VECTOR)
def _exponent(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """The n of a positive x = 2ⁿm, where m lies between √½ and √2."""
    return builder.sitofp(_doublings_above_least(builder, x), FLOAT_VECTOR)


@instruction(VECTOR, returns=VECTOR)
def _mantissa(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """The m of the same."""
    shift = ir.Constant(INTEGER_VECTOR, [MANTISSA_BITS] * LANES)
    scaling = builder.shl(_doublings_above_least(builder, x), shift)
    return builder.bitcast(builder.sub(builder.bitcast(x, INTEGER_VECTOR), scaling), FLOAT_VECTOR)


@inline
def _log_one_plus(t: Lanes) -> Lanes:
    """ln(1 + t) for t > −1, from ln m = 2 artanh((m − 1) / (m + 1))."""
    exponent = _exponent(1.0 + t)
    # Near 1, t has the digits of m − 1 that the sum has lost.
    excess = if_at_most(exponent * exponent, 0.0, t, _mantissa(1.0 + t) - 1.0)
    s = excess / (excess + 2.0)
    total = splat(0.0)
    for n in range(len(_ARTANH)):
        total = add_product(_ARTANH[n], total, s * s)
    return add_product(total * s, exponent, _LOG2)


@inline
def _exponential(y: Lanes) -> Lanes:
    """The eighth power of exp(y/8), which keeps `decay` within its range."""
    root = decay(maximum(0.0 - y, -_MAX_GROWTH) * 0.125)
    square = root * root
    fourth = square * square
    return fourth * fourth


@inline
def _value(power: float, score: Lanes) -> Lanes:
    """x, which is 0 for every score up to −1/p."""
    t = score * power
    return if_at_most(t, -1.0, 0.0, _exponential(_log_one_plus(t) * (1.0 / power)))


@kernel
def integrate_power(
    power: float, nodes: np.ndarray, weights: np.ndarray, cells: np.ndarray
) -> None:
    """The first two rows of `cells` give way to x's mean less its median, and its variance.

    The rows fill whole vectors, and are the fields of `PowerCells`.
    """
    row_count = cells.shape[1] // LANES
    rows = interleaved(raw(cells))
    for row in range(row_count):
        mean = rows[row]
        deviation = rows[row_count + row]
        lower = rows[2 * row_count + row]
        half_width = (rows[3 * row_count + row] - lower) * 0.5
        median = _value(power, mean)
        # All that lies below the range has the value at its lower end.
        departure = _value(power, mean + lower * deviation) - median
        first_moment = rows[4 * row_count + row] * departure
        second_moment = first_moment * departure
        for index in range(len(nodes)):
            standard_score = lower + (raw(nodes)[index] + 1.0) * half_width
            density = _exponential(standard_score * standard_score * -0.5) * _DENSITY_AT_ZERO
            departure = _value(power, mean + standard_score * deviation) - median
            term = raw(weights)[index] * half_width * density * departure
            first_moment += term
            second_moment += term * departure
        rows[row] = first_moment
        rows[row_count + row] = maximum(second_moment - first_moment * first_moment, 0.0)
