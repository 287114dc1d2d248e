"""Functions of a positive number as tables of polynomials, which kernels read in vectors."""

from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types

from xkrige.kernels.addresses import Address
from xkrige.kernels.compiling import inline, kernel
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
    transposed,
)
from xkrige.kernels.pointers import FLOATS, VECTOR_ALIGNMENT, Floats, raw
from xkrige.kernels.vectors import (
    EXPONENT_BIAS,
    MANTISSA_BITS,
    add_product,
    first_lane,
    if_at_most,
    minimum,
    splat,
)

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
# A piece is checked at this many even steps. Those at its ends, where a polynomial strays most,
# stay this fraction of its width inside, so that round-off cannot carry them into the next piece.
_CHECKS_PER_PIECE = 17
_CHECK_MARGIN = 1e-9


def _within_pieces(fractions: np.ndarray) -> np.ndarray:
    """The arguments at these fractions of each piece's width, as (pieces, fractions)."""
    starts = ((_FIRST_PIECE + np.arange(_PIECE_COUNT)) << _BITS_WITHIN_PIECE).view(np.float64)
    widths = np.ldexp(1.0, np.frexp(starts)[1] - 1 - _PIECE_BITS)
    return starts[:, None] + widths[:, None] * fractions


def tabulate(function: Callable[[np.ndarray], np.ndarray], at_zero: float) -> np.ndarray:
    """The table from which `look_up` evaluates a function of a positive number."""
    chebyshev_nodes = np.cos(np.pi * (np.arange(_COEFFICIENTS) + 0.5) / _COEFFICIENTS) / 2
    values = function(_within_pieces(chebyshev_nodes + 0.5))
    # Fitting the departure from one node keeps the fit's round-off far below the values'.
    inverse = np.linalg.inv(np.vander(chebyshev_nodes, increasing=True))
    table = np.einsum("pn,cn->pc", values - values[:, :1], inverse)
    table[:, 0] += values[:, 0]
    table[0] = 0.0
    table[0, 0] = at_zero
    return table.ravel()


def arguments_between_nodes() -> np.ndarray:
    """Ascending arguments all over a table, at which to compare it with its function."""
    fractions = np.linspace(_CHECK_MARGIN, 1 - _CHECK_MARGIN, _CHECKS_PER_PIECE)
    return _within_pieces(fractions).ravel()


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


@kernel
def look_up_each(table: np.ndarray, arguments: np.ndarray, out: np.ndarray) -> None:
    """Write what `look_up` gives for each argument."""
    for index in range(len(arguments)):
        out[index] = first_lane(look_up(raw(table), splat(arguments[index])))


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


EIGHT_VECTORS = Kind[tuple[Lanes, ...]](types.UniTuple(LANES_TYPE, LANES))


@instruction(FLOATS, VECTOR, returns=EIGHT_VECTORS)
def _coefficients(builder: ir.IRBuilder, table: Address, x: ir.Value) -> ir.Value:
    """Those of each lane's polynomial, from the lowest power."""
    leading_bits = builder.lshr(builder.bitcast(x, INTEGER_VECTOR), _integers(_BITS_WITHIN_PIECE))
    pieces = builder.sub(leading_bits, _integers(_FIRST_PIECE))
    starts = builder.mul(pieces, _integers(_COEFFICIENTS))
    offsets = [builder.extract_element(starts, INT32(lane)) for lane in range(LANES)]
    return transposed_vectors(builder, table, offsets)


def transposed_vectors(builder: ir.IRBuilder, table: Address, offsets: list[ir.Value]) -> ir.Value:
    """Load eight numbers for each lane, then transpose: far quicker than eight gathers."""
    loaded = [builder.load(item, align=VECTOR_ALIGNMENT) for item in table.vectors(offsets)]
    result = ir.Constant(ir.ArrayType(FLOAT_VECTOR, LANES), None)
    for index, vector in enumerate(transposed(builder, loaded)):
        result = builder.insert_value(result, vector, index)
    return result
