"""Elementary and tabulated functions that stay in vectors."""

from collections.abc import Callable
from math import factorial, log, pi

import numpy as np
from llvmlite import ir
from numba import types

from xkrige.kernels.addresses import Address
from xkrige.kernels.compiling import inline
from xkrige.kernels.instructions import (
    FLOAT_VECTOR,
    INT32,
    INTEGER_VECTOR,
    LANES,
    LANES_TYPE,
    VECTOR,
    Kind,
    Lanes,
    instruction,
    shuffle,
)
from xkrige.kernels.pointers import FLOATS, VECTOR_ALIGNMENT, Floats
from xkrige.kernels.vectors import (
    EXPONENT_BIAS,
    MANTISSA_BITS,
    absolute,
    add_product,
    as_exponent,
    if_at_most,
    minimum,
    splat,
    subtract_product,
)

# Adding this rounds a number to an integer, and leaves that in the lowest bits.
_ROUNDER = 1.5 * 2.0**MANTISSA_BITS
_BIASED_ROUNDER = _ROUNDER + EXPONENT_BIAS
# ln 2 in two parts, the first so short that its multiples are exact.
_LOG2_HIGH = 0.6931471803691238
_LOG2_LOW = 1.9082149292705877e-10
_INVERSE_LOG2 = 1 / log(2)
# Beyond this, exp(−x) counts as 0, before products of it could turn subnormal and slow.
_MAX_DECAY = 100.0
# Taylor's coefficients: of exp(r) from the lowest power, and of sin(πr)/r in r² from the highest.
_EXP = tuple(1 / factorial(n) for n in range(14))
_SINE = tuple((-1) ** n * pi ** (2 * n + 1) / factorial(2 * n + 1) for n in range(10, -1, -1))

# A table cuts each doubling of its argument into 16 pieces, each a polynomial of degree 7.
# Pieces that shrink towards zero follow a power-law cusp there to about 1e-15. The leading bits
# of a float64, which are its exponent and the start of its mantissa, number its piece.
_PIECE_BITS = 4
_DOUBLINGS = 96  # on each side of 1
_COEFFICIENTS = LANES  # so that a polynomial loads as one vector
_BITS_WITHIN_PIECE = MANTISSA_BITS - _PIECE_BITS
_FIRST_PIECE = (EXPONENT_BIAS - _DOUBLINGS) << _PIECE_BITS
_PIECE_COUNT = (2 * _DOUBLINGS << _PIECE_BITS) + 1
_SMALLEST = 2.0**-_DOUBLINGS
_LARGEST = 2.0**_DOUBLINGS
TABLE_SIZE = _PIECE_COUNT * _COEFFICIENTS


@inline
def decay(x: Lanes) -> Lanes:
    """exp(−x) for x ≥ 0, as 2⁻ⁿ exp(r), where n is the integer nearest to x / ln 2."""
    biased_exponent = subtract_product(_BIASED_ROUNDER, x, _INVERSE_LOG2)
    halvings = _BIASED_ROUNDER - biased_exponent
    r = add_product(halvings * _LOG2_HIGH - x, halvings, _LOG2_LOW)
    square = r * r
    # Two interleaved chains halve the latency of one.
    even = splat(_EXP[12])
    odd = splat(_EXP[13])
    for n in range(10, -1, -2):
        even = add_product(_EXP[n], even, square)
        odd = add_product(_EXP[n + 1], odd, square)
    value = add_product(even, odd, r) * as_exponent(biased_exponent)
    return if_at_most(x, _MAX_DECAY, value, 0.0)


@inline
def sin_pi(x: Lanes) -> Lanes:
    """sin(πx), with x first brought into [−1, 1] and then mirrored into [−½, ½]."""
    periods = (x * 0.5 + _ROUNDER) - _ROUNDER
    r = x - 2.0 * periods
    mirrored = if_at_most(r, 0.0, -1.0, 1.0) - r
    r = if_at_most(absolute(r), 0.5, r, mirrored)
    total = splat(0.0)
    for n in range(len(_SINE)):
        total = add_product(_SINE[n], total, r * r)
    return total * r


def tabulate(function: Callable[[np.ndarray], np.ndarray], at_zero: float) -> np.ndarray:
    """The table from which `look_up` evaluates a function of a positive number."""
    starts = ((_FIRST_PIECE + np.arange(_PIECE_COUNT)) << _BITS_WITHIN_PIECE).view(np.float64)
    widths = np.ldexp(1.0, np.frexp(starts)[1] - 1 - _PIECE_BITS)
    chebyshev_nodes = np.cos(np.pi * (np.arange(_COEFFICIENTS) + 0.5) / _COEFFICIENTS) / 2
    values = function(starts[:, None] + widths[:, None] * (chebyshev_nodes + 0.5))
    # Fitting the departure from one node keeps the fit's round-off far below the values'.
    inverse = np.linalg.inv(np.vander(chebyshev_nodes, increasing=True))
    table = np.einsum("pn,cn->pc", values - values[:, :1], inverse)
    table[:, 0] += values[:, 0]
    table[0] = 0.0
    table[0, 0] = at_zero
    return table.ravel()


@inline
def look_up(table: Floats, x: Lanes) -> Lanes:
    """Evaluate a function from its table."""
    # Written so that not even a NaN can lead outside the table.
    x = if_at_most(_SMALLEST, x, minimum(x, _LARGEST), _SMALLEST)
    c0, c1, c2, c3, c4, c5, c6, c7 = _coefficients(table, x)
    t = _position_in_piece(x) - 1.5
    square = t * t
    from_fourth = add_product(add_product(c4, c5, t), add_product(c6, c7, t), square)
    from_second = add_product(add_product(c2, c3, t), from_fourth, square)
    return add_product(c0, t, add_product(c1, t, from_second))


def _integers(value: int) -> ir.Constant:
    return ir.Constant(INTEGER_VECTOR, [value] * LANES)


@instruction(VECTOR, returns=VECTOR)
def _position_in_piece(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """From 1 at the start of the piece to 2 at its end."""
    bits = builder.bitcast(x, INTEGER_VECTOR)
    bits = builder.and_(bits, _integers((1 << _BITS_WITHIN_PIECE) - 1))
    mantissa = builder.shl(bits, _integers(_PIECE_BITS))
    bits = builder.or_(mantissa, _integers(EXPONENT_BIAS << MANTISSA_BITS))
    return builder.bitcast(bits, FLOAT_VECTOR)


_POLYNOMIALS = Kind[tuple[Lanes, ...]](types.UniTuple(LANES_TYPE, _COEFFICIENTS))


@instruction(FLOATS, VECTOR, returns=_POLYNOMIALS)
def _coefficients(builder: ir.IRBuilder, table: Address, x: ir.Value) -> ir.Value:
    """Load each lane's polynomial as a vector, then transpose: far quicker than eight gathers."""
    leading_bits = builder.lshr(builder.bitcast(x, INTEGER_VECTOR), _integers(_BITS_WITHIN_PIECE))
    pieces = builder.sub(leading_bits, _integers(_FIRST_PIECE))
    starts = builder.mul(pieces, _integers(_COEFFICIENTS))
    offsets = [builder.extract_element(starts, INT32(lane)) for lane in range(LANES)]
    polynomials = [builder.load(item, align=VECTOR_ALIGNMENT) for item in table.vectors(offsets)]
    result = ir.Constant(ir.ArrayType(FLOAT_VECTOR, _COEFFICIENTS), None)
    for power, coefficient in enumerate(_transposed(builder, polynomials)):
        result = builder.insert_value(result, coefficient, power)
    return result


def _transposed(builder: ir.IRBuilder, rows: list[ir.Value]) -> list[ir.Value]:
    """Transpose 8 × 8 numbers by swapping off-diagonal blocks of side 1, 2 and 4."""
    rows = list(rows)
    for side in (1, 2, 4):
        upper_order = [i + LANES - side if i & side else i for i in range(LANES)]
        lower_order = [i + side for i in upper_order]
        for index in range(LANES):
            if not index & side:
                upper = rows[index]
                lower = rows[index + side]
                rows[index] = shuffle(builder, upper, lower, upper_order)
                rows[index + side] = shuffle(builder, upper, lower, lower_order)
    return rows
