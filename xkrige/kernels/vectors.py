"""Operations on eight float64 lanes at once. LLVM lowers them to whatever the CPU has.

Arithmetic works on each lane alone, so a result never depends on which other systems happen to
share the vector. Kernels call these functions without the `builder`.
"""

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba.core import cgutils

from xkrige.kernels.instructions import (
    BIT,
    FLOAT,
    FLOAT_VECTOR,
    INT32,
    INT64,
    INTEGER,
    LANES,
    OPERAND,
    VECTOR,
    instruction,
    shuffle,
)

MANTISSA_BITS = 52
EXPONENT_BIAS = 1023
# Stands for infinity where it may be multiplied by zero, or subtracted from itself.
HUGE = 1e300


def call_llvm(builder: IRBuilder, llvm_name: str, *values: Value) -> Value:
    """Call one of LLVM's own functions, whose result has the type of its arguments."""
    llvm_type = values[0].type
    suffix = f"v{llvm_type.count}f64" if isinstance(llvm_type, ir.VectorType) else "f64"
    signature = ir.FunctionType(llvm_type, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, signature, f"{llvm_name}.{suffix}")
    return builder.call(function, values)


@instruction(OPERAND, returns=VECTOR)
def splat(builder: IRBuilder, value: Value) -> Value:
    """A number in every lane."""
    return value


@instruction(OPERAND, OPERAND, OPERAND, returns=VECTOR)
def add_product(builder: IRBuilder, total: Value, left: Value, right: Value) -> Value:
    """total + left × right, rounded once where the CPU has a fused multiply-add."""
    return call_llvm(builder, "llvm.fmuladd", left, right, total)


@instruction(OPERAND, OPERAND, OPERAND, returns=VECTOR)
def subtract_product(builder: IRBuilder, total: Value, left: Value, right: Value) -> Value:
    """total − left × right, rounded as in `add_product`.

    If one of the two is a shared number, it should be the right one: the left one is negated.
    """
    return call_llvm(builder, "llvm.fmuladd", builder.fneg(left), right, total)


@instruction(FLOAT, FLOAT, FLOAT, returns=FLOAT)
def add_scalar_product(builder: IRBuilder, total: Value, left: Value, right: Value) -> Value:
    """Rounds as one lane of `add_product` does."""
    return call_llvm(builder, "llvm.fmuladd", left, right, total)


@instruction(OPERAND, returns=VECTOR)
def sqrt(builder: IRBuilder, value: Value) -> Value:
    """The square root of each lane."""
    return call_llvm(builder, "llvm.sqrt", value)


@instruction(OPERAND, returns=VECTOR)
def absolute(builder: IRBuilder, value: Value) -> Value:
    """The absolute value of each lane."""
    return call_llvm(builder, "llvm.fabs", value)


@instruction(OPERAND, OPERAND, returns=VECTOR)
def maximum(builder: IRBuilder, value: Value, floor: Value) -> Value:
    """A NaN in `value` stays."""
    return builder.select(builder.fcmp_ordered("<", value, floor), floor, value)


@instruction(OPERAND, OPERAND, returns=VECTOR)
def minimum(builder: IRBuilder, value: Value, ceiling: Value) -> Value:
    """A NaN in `value` stays."""
    return builder.select(builder.fcmp_ordered(">", value, ceiling), ceiling, value)


@instruction(OPERAND, OPERAND, OPERAND, OPERAND, returns=VECTOR)
def if_at_most(
    builder: IRBuilder, value: Value, limit: Value, then: Value, otherwise: Value
) -> Value:
    """``then if value <= limit else otherwise``, in each lane."""
    return builder.select(builder.fcmp_ordered("<=", value, limit), then, otherwise)


@instruction(OPERAND, OPERAND, returns=INTEGER)
def bits_at_most(builder: IRBuilder, value: Value, limit: Value) -> Value:
    """One bit for each lane that is within the limit. NaN never is."""
    is_within = builder.fcmp_ordered("<=", value, limit)
    return builder.zext(builder.bitcast(is_within, ir.IntType(value.type.count)), INT64)


@instruction(INTEGER, returns=VECTOR)
def ones_at(builder: IRBuilder, bits: Value) -> Value:
    """1 in each lane whose bit is set, and 0 in the others."""
    flags = builder.bitcast(builder.trunc(bits, ir.IntType(LANES)), ir.VectorType(BIT, LANES))
    ones = ir.Constant(FLOAT_VECTOR, [1.0] * LANES)
    return builder.select(flags, ones, ir.Constant(FLOAT_VECTOR, None))


@instruction(VECTOR, returns=FLOAT)
def largest_lane(builder: IRBuilder, value: Value) -> Value:
    """No lane may be NaN."""
    for span in (4, 2, 1):
        other = shuffle(builder, value, value, [lane ^ span for lane in range(LANES)])
        value = builder.select(builder.fcmp_ordered("<", value, other), other, value)
    return builder.extract_element(value, INT32(0))


@instruction(VECTOR, returns=FLOAT)
def first_lane(builder: IRBuilder, value: Value) -> Value:
    """The number in lane 0."""
    return builder.extract_element(value, INT32(0))


@instruction(INTEGER, returns=INTEGER)
def count_bits(builder: IRBuilder, bits: Value) -> Value:
    """How many bits are set."""
    return builder.ctpop(bits)


@instruction(INTEGER, returns=INTEGER)
def lowest_bit(builder: IRBuilder, bits: Value) -> Value:
    """The position of the lowest bit that is set. There must be one."""
    return builder.cttz(bits, BIT(1))


@instruction(OPERAND, returns=VECTOR)
def as_exponent(builder: IRBuilder, value: Value) -> Value:
    """Move the lowest bits of each number into the exponent field."""
    integers = ir.VectorType(INT64, value.type.count)
    shift = ir.Constant(integers, [MANTISSA_BITS] * integers.count)
    return builder.bitcast(builder.shl(builder.bitcast(value, integers), shift), value.type)


@instruction(INTEGER, returns=INTEGER)
def not_literal(builder: IRBuilder, value: Value) -> Value:
    """A constant as an ordinary integer. Numba compiles a step again for each literal one."""
    return value
