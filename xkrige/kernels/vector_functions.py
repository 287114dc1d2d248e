"""Elementary and tabulated functions that stay in vectors."""

from collections.abc import Callable
from math import factorial, log, pi
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from xkrige.kernels.compiling import inline
from xkrige.kernels.pointers import Pointer, as_vector
from xkrige.kernels.vectors import (
    INT32,
    INTEGERS,
    LANES,
    VECTOR,
    Lanes,
    absolute,
    add_product,
    as_exponent,
    if_at_most,
    instruction,
    lanes,
    minimum,
    splat,
    subtract_product,
)

# Adding this rounds a number to a whole one, and leaves that in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_LOG2_HIGH, _LOG2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_INVERSE_LOG2 = 1 / log(2)
_EXP = tuple(1 / factorial(n) for n in range(14))
_SINE = tuple((-1) ** n * pi ** (2 * n + 1) / factorial(2 * n + 1) for n in range(10, -1, -1))

# A table cuts each doubling of its argument into 16 pieces, each a polynomial of degree 7.
# Pieces that shrink towards zero follow a power-law cusp there to about 1e-15.
_PIECE_BITS, _DOUBLINGS = 4, 96
_SHIFT = 52 - _PIECE_BITS
_FIRST = (1023 - _DOUBLINGS) << _PIECE_BITS
_SMALLEST, _LARGEST = 2.0**-_DOUBLINGS, 2.0**_DOUBLINGS
TABLE_SIZE = ((2 * _DOUBLINGS << _PIECE_BITS) + 1) * LANES


@inline
def decay(x: Lanes) -> Lanes:
    """exp(−x) for x ≥ 0, cut to 0 before products of it could turn subnormal and slow."""
    rounded = subtract_product(_ROUNDER + 1023, x, _INVERSE_LOG2)
    whole = (_ROUNDER + 1023) - rounded
    r = add_product(whole * _LOG2_HIGH - x, whole, _LOG2_LOW)
    square = r * r
    # Two interleaved chains halve the latency of one.
    even, odd = splat(_EXP[12]), splat(_EXP[13])
    for n in range(10, -1, -2):
        even, odd = add_product(_EXP[n], even, square), add_product(_EXP[n + 1], odd, square)
    return if_at_most(x, 100.0, add_product(even, odd, r) * as_exponent(rounded), 0.0)


@inline
def sine_of_half_turns(x: Lanes) -> Lanes:
    """sin(πx)."""
    r = x - 2.0 * ((x * 0.5 + _ROUNDER) - _ROUNDER)
    r = if_at_most(absolute(r), 0.5, r, if_at_most(r, 0.0, -1.0, 1.0) - r)
    total = splat(0.0)
    for n in range(len(_SINE)):
        total = add_product(_SINE[n], total, r * r)
    return total * r


def tabulate(function: Callable[[np.ndarray], np.ndarray], at_zero: float) -> np.ndarray:
    """The table from which `look_up` evaluates a function of a positive number."""
    starts = ((_FIRST + np.arange(TABLE_SIZE // LANES)) << _SHIFT).view(np.float64)
    widths = np.ldexp(1.0, np.frexp(starts)[1] - 1 - _PIECE_BITS)
    nodes = np.cos(np.pi * (np.arange(LANES) + 0.5) / LANES) / 2
    values = function(starts[:, None] + widths[:, None] * (nodes + 0.5))
    # Fitting the departure from one node keeps the fit's round-off far below the values'.
    inverse = np.linalg.inv(np.vander(nodes, increasing=True))
    table = np.einsum("pn,cn->pc", values - values[:, :1], inverse)
    table[:, 0] += values[:, 0]
    table[0] = [at_zero] + [0.0] * (LANES - 1)
    return table.ravel()


def _each(value: int) -> Any:
    return ir.Constant(INTEGERS, [value] * LANES)


@instruction(lanes, lanes)
def _place_in_piece(builder: Any, x: Any) -> Any:
    """From 1 at the start of the piece to 2 at its end."""
    bits = builder.and_(builder.bitcast(x, INTEGERS), _each((1 << _SHIFT) - 1))
    bits = builder.or_(builder.shl(bits, _each(_PIECE_BITS)), _each(1023 << 52))
    return builder.bitcast(bits, VECTOR)


@instruction(types.UniTuple(lanes, LANES), None, lanes)
def _coefficients(builder: Any, table: Any, x: Any) -> Any:
    """Load each lane's polynomial whole, then transpose: far quicker than eight gathers."""
    pieces = builder.sub(builder.lshr(builder.bitcast(x, INTEGERS), _each(_SHIFT)), _each(_FIRST))
    starts = builder.mul(pieces, _each(LANES))
    items = [builder.gep(table, [builder.extract_element(starts, INT32(i))]) for i in range(LANES)]
    rows = [builder.load(as_vector(builder, item), align=8) for item in items]
    for span in (1, 2, 4):
        low = [i + LANES - span if i & span else i for i in range(LANES)]
        orders = [ir.Constant(ir.VectorType(INT32, LANES), [i + s for i in low]) for s in (0, span)]
        rows = [
            builder.shuffle_vector(rows[i & ~span], rows[i | span], orders[bool(i & span)])
            for i in range(LANES)
        ]
    result = ir.Constant(ir.ArrayType(VECTOR, LANES), None)
    for index, row in enumerate(rows):
        result = builder.insert_value(result, row, index)
    return result


@inline
def look_up(table: Pointer, x: Lanes) -> Lanes:
    # Written so that not even a NaN can lead outside the table.
    x = if_at_most(_SMALLEST, x, minimum(x, _LARGEST), _SMALLEST)
    c0, c1, c2, c3, c4, c5, c6, c7 = _coefficients(table, x)
    t = _place_in_piece(x) - 1.5
    square = t * t
    high = add_product(add_product(c4, c5, t), add_product(c6, c7, t), square)
    return add_product(c0, t, add_product(c1, t, add_product(add_product(c2, c3, t), high, square)))
