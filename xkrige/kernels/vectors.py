"""Eight float64 lanes as one numba value. LLVM lowers them to whatever the CPU has.

Every operation here works on each lane alone, so a result never depends on which other
systems happen to share the vector.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_BIT, INT32, INT64 = ir.IntType(1), ir.IntType(32), ir.IntType(64)

# For readers of the kernels: numba infers the real types.
Lanes: TypeAlias = Any


class LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


lanes = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, VECTOR)


def instruction(result: Any, *arguments: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn ``emit(builder, *values)`` into a numba intrinsic.

    Numbers given for `lanes` are spread over them. An argument type of None takes anything.
    """

    def decorate(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(values, signature.args, arguments, strict=True)
            ready = [spread(builder, v) if want is lanes else v for v, _, want in pairs]
            return emit(builder, *ready) or context.get_dummy_value()

        def typed(*given: Any) -> Any:
            kinds = [_argument(g, want) for g, want in zip(given, arguments, strict=True)]
            return result(*kinds), generate

        # Numba reads the number of arguments from the Python signature.
        typer = [
            lambda context, a: typed(a),
            lambda context, a, b: typed(a, b),
            lambda context, a, b, c: typed(a, b, c),
            lambda context, a, b, c, d: typed(a, b, c, d),
        ][len(arguments) - 1]
        typer.__name__ = emit.__name__
        return intrinsic(typer)

    return decorate


def _argument(given: Any, wanted: Any) -> Any:
    if wanted is lanes and given != lanes:
        return types.float64
    return given if wanted is None else wanted


def spread(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.Constant(VECTOR, None), value, INT32(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(INT32, LANES), None))


def call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _arithmetic(name: str, *operators: Any) -> None:
    def typer(left: Any, right: Any) -> Any:
        known = all(kind in (lanes, types.float64) for kind in (left, right))
        return lanes if known and lanes in (left, right) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, name)(*(spread(builder, value) for value in values))

    for symbol in operators:
        type_callable(symbol)(lambda context: typer)
        for pair in ((LanesType, LanesType), (LanesType, types.Float), (types.Float, LanesType)):
            lower_builtin(symbol, *pair)(emit)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)


@instruction(lanes, lanes)
def splat(builder: Any, value: Any) -> Any:
    return value


@instruction(lanes, lanes, lanes, lanes)
def add_product(builder: Any, total: Any, left: Any, right: Any) -> Any:
    return call(builder, "llvm.fmuladd.v8f64", left, right, total)


@instruction(lanes, lanes, lanes, lanes)
def subtract_product(builder: Any, total: Any, left: Any, right: Any) -> Any:
    return call(builder, "llvm.fmuladd.v8f64", builder.fneg(left), right, total)


@instruction(types.float64, types.float64, types.float64, types.float64)
def add_scalar_product(builder: Any, total: Any, left: Any, right: Any) -> Any:
    """Rounds as one lane of `add_product` does."""
    return call(builder, "llvm.fmuladd.f64", left, right, total)


@instruction(lanes, lanes)
def sqrt(builder: Any, value: Any) -> Any:
    return call(builder, "llvm.sqrt.v8f64", value)


@instruction(lanes, lanes)
def absolute(builder: Any, value: Any) -> Any:
    return call(builder, "llvm.fabs.v8f64", value)


@instruction(lanes, lanes, lanes)
def maximum(builder: Any, value: Any, floor: Any) -> Any:
    """A NaN in `value` stays."""
    return builder.select(builder.fcmp_ordered("<", value, floor), floor, value)


@instruction(lanes, lanes, lanes)
def minimum(builder: Any, value: Any, ceiling: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", value, ceiling), ceiling, value)


@instruction(lanes, lanes, lanes, lanes, lanes)
def if_at_most(builder: Any, value: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<=", value, limit), then, otherwise)


@instruction(types.int64, lanes, lanes)
def bits_at_most(builder: Any, value: Any, limit: Any) -> Any:
    """One bit for each lane that is within the limit. NaN never is."""
    within = builder.fcmp_ordered("<=", value, limit)
    return builder.zext(builder.bitcast(within, ir.IntType(LANES)), INT64)


@instruction(lanes, types.int64)
def ones_at(builder: Any, bits: Any) -> Any:
    """1 in each lane whose bit is set, and 0 in the others."""
    flags = builder.bitcast(builder.trunc(bits, ir.IntType(LANES)), ir.VectorType(_BIT, LANES))
    return builder.select(flags, ir.Constant(VECTOR, [1.0] * LANES), ir.Constant(VECTOR, None))


@instruction(types.float64, lanes)
def largest(builder: Any, value: Any) -> Any:
    """Of the lanes, none of which may be NaN."""
    for span in (4, 2, 1):
        order = ir.Constant(ir.VectorType(INT32, LANES), [i ^ span for i in range(LANES)])
        other = builder.shuffle_vector(value, value, order)
        value = builder.select(builder.fcmp_ordered("<", value, other), other, value)
    return builder.extract_element(value, INT32(0))


@instruction(types.int64, types.int64)
def count_bits(builder: Any, bits: Any) -> Any:
    return builder.ctpop(bits)


@instruction(types.int64, types.int64)
def lowest_bit(builder: Any, bits: Any) -> Any:
    return builder.cttz(bits, _BIT(1))


@instruction(types.float64, lanes, types.int64)
def lane(builder: Any, value: Any, index: Any) -> Any:
    return builder.extract_element(value, index)


@instruction(lanes, lanes)
def as_exponent(builder: Any, value: Any) -> Any:
    """Move the lowest bits of each number into the exponent field."""
    bits = builder.shl(builder.bitcast(value, INTEGERS), ir.Constant(INTEGERS, [52] * LANES))
    return builder.bitcast(bits, VECTOR)
