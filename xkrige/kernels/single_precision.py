"""Sixteen float32 numbers in one vector, two to a lane, for twice the arithmetic in the same time.

Such a vector is loaded, stored and broadcast as any other, but only these functions compute it.
"""

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba.core import cgutils

from xkrige.kernels.instructions import FLOAT_VECTOR, INT32, LANES, OPERAND, VECTOR, instruction

_SINGLES = ir.VectorType(ir.FloatType(), LANES)
_PAIRS = ir.VectorType(ir.FloatType(), 2 * LANES)


def _picked(builder: IRBuilder, left: Value, right: Value, order: list[int]) -> Value:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(INT32, len(order)), order))


@instruction(VECTOR, VECTOR, returns=VECTOR)
def as_pairs(builder: IRBuilder, first: Value, second: Value) -> Value:
    """Each lane of two vectors, rounded to float32 and put side by side."""
    order = [lane + half * LANES for lane in range(LANES) for half in range(2)]
    singles = [builder.fptrunc(vector, _SINGLES) for vector in (first, second)]
    return builder.bitcast(_picked(builder, singles[0], singles[1], order), FLOAT_VECTOR)


def _half_of_pairs(builder: IRBuilder, pairs: Value, half: int) -> Value:
    numbers = builder.bitcast(pairs, _PAIRS)
    singles = _picked(builder, numbers, numbers, list(range(half, 2 * LANES, 2)))
    return builder.fpext(singles, FLOAT_VECTOR)


@instruction(VECTOR, returns=VECTOR)
def first_of_pairs(builder: IRBuilder, pairs: Value) -> Value:
    """The first number of each lane, as a float64."""
    return _half_of_pairs(builder, pairs, 0)


@instruction(VECTOR, returns=VECTOR)
def second_of_pairs(builder: IRBuilder, pairs: Value) -> Value:
    """The second number of each lane, as a float64."""
    return _half_of_pairs(builder, pairs, 1)


@instruction(OPERAND, OPERAND, OPERAND, returns=VECTOR)
def add_pair_products(builder: IRBuilder, total: Value, left: Value, right: Value) -> Value:
    """total + left × right, for all sixteen numbers."""
    signature = ir.FunctionType(_PAIRS, [_PAIRS] * 3)
    function = cgutils.get_or_insert_function(builder.module, signature, "llvm.fmuladd.v16f32")
    operands = [builder.bitcast(value, _PAIRS) for value in (left, right, total)]
    return builder.bitcast(builder.call(function, operands), FLOAT_VECTOR)
