"""How kernels get at LLVM's vector instructions: the type `Lanes`, and `instruction`."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Generic, TypeAlias, TypeVar, overload

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.datamodel import DataModelManager
    from numba.core.typing import Context as TypingContext
    from numba.core.typing import Signature

LANE_BITS = 3
LANES = 1 << LANE_BITS
BIT = ir.IntType(1)
INT32 = ir.IntType(32)
INT64 = ir.IntType(64)
FLOAT_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
INTEGER_VECTOR = ir.VectorType(INT64, LANES)

Result = TypeVar("Result")
A = TypeVar("A")
B = TypeVar("B")
C = TypeVar("C")
D = TypeVar("D")

# Writes an instruction's LLVM code, given a builder and the arguments.
Emitter: TypeAlias = Callable[..., ir.Value | None]
# What numba asks of an intrinsic: its signature, and a function that writes its code.
Lowering: TypeAlias = Callable[
    ["BaseContext", ir.IRBuilder, "Signature", Sequence[ir.Value]], ir.Value
]
TypedIntrinsic: TypeAlias = tuple["Signature", Lowering]


class Lanes:
    """Eight float64 numbers as one value in a kernel. The class exists for type checkers only."""

    if TYPE_CHECKING:

        def __add__(self, other: Lanes | float) -> Lanes: ...
        def __radd__(self, other: float) -> Lanes: ...
        def __sub__(self, other: Lanes | float) -> Lanes: ...
        def __rsub__(self, other: float) -> Lanes: ...
        def __mul__(self, other: Lanes | float) -> Lanes: ...
        def __rmul__(self, other: float) -> Lanes: ...
        def __truediv__(self, other: Lanes | float) -> Lanes: ...
        def __rtruediv__(self, other: float) -> Lanes: ...


class LanesType(types.Type):
    """What `Lanes` is to numba. A quad is four times as wide; see `quads`."""

    def __init__(self, name: str, width: int) -> None:
        self.width = width
        super().__init__(name=name)


LANES_TYPE = LanesType("Lanes", LANES)
QUAD_TYPE = LanesType("Quad", 4 * LANES)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, numba_type: LanesType) -> None:
        super().__init__(manager, numba_type, ir.VectorType(ir.DoubleType(), numba_type.width))


def _widest(*numba_types: types.Type) -> LanesType:
    return QUAD_TYPE if QUAD_TYPE in numba_types else LANES_TYPE


def broadcast(builder: ir.IRBuilder, value: ir.Value, width: int = LANES) -> ir.Value:
    """A number or a vector, repeated until it has this width."""
    if not isinstance(value.type, ir.VectorType):
        first = builder.insert_element(ir.Constant(FLOAT_VECTOR, None), value, INT32(0))
        return shuffle(builder, first, first, [0] * width)
    if value.type.count == width:
        return value
    return shuffle(builder, value, value, [lane % LANES for lane in range(width)])


def shuffle(builder: ir.IRBuilder, left: ir.Value, right: ir.Value, order: list[int]) -> ir.Value:
    """Pick lanes from two vectors; those of the right one are numbered after the left one's."""
    order_type = ir.VectorType(INT32, len(order))
    return builder.shuffle_vector(left, right, ir.Constant(order_type, order))


def transposed(builder: ir.IRBuilder, rows: list[ir.Value]) -> list[ir.Value]:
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


class Kind(Generic[A]):
    """The type of an instruction's argument or result: `A` to mypy, and `numba_type` to numba."""

    def __init__(self, numba_type: types.Type) -> None:
        self.numba_type = numba_type

    def accepted_type(self, argument_type: types.Type) -> types.Type:
        """The type to which numba must convert an argument."""
        return self.numba_type

    def prepare(
        self, context: BaseContext, builder: ir.IRBuilder, numba_type: types.Type, value: ir.Value
    ) -> object:
        """An argument in the form that an emitter gets it."""
        return value


class _OperandKind(Kind[Lanes | float]):
    """A vector or a quad, or a number that stands for one with all its lanes alike."""

    def accepted_type(self, argument_type: types.Type) -> types.Type:
        return argument_type if isinstance(argument_type, LanesType) else types.float64


OPERAND: Kind[Lanes | float] = _OperandKind(LANES_TYPE)
VECTOR = Kind[Lanes](LANES_TYPE)
FLOAT = Kind[float](types.float64)
INTEGER = Kind[int](types.int64)
NOTHING = Kind[None](types.none)


@overload
def instruction(
    a: Kind[A], /, *, returns: Kind[Result]
) -> Callable[[Emitter], Callable[[A], Result]]: ...
@overload
def instruction(
    a: Kind[A], b: Kind[B], /, *, returns: Kind[Result]
) -> Callable[[Emitter], Callable[[A, B], Result]]: ...
@overload
def instruction(
    a: Kind[A], b: Kind[B], c: Kind[C], /, *, returns: Kind[Result]
) -> Callable[[Emitter], Callable[[A, B, C], Result]]: ...
@overload
def instruction(
    a: Kind[A], b: Kind[B], c: Kind[C], d: Kind[D], /, *, returns: Kind[Result]
) -> Callable[[Emitter], Callable[[A, B, C, D], Result]]: ...
def instruction(*kinds: Kind, returns: Kind) -> Callable[[Emitter], Callable[..., object]]:
    """Turn ``emit(builder, *values)`` into a function that kernels call with those values.

    If one operand is a quad, so are the others, and so is a result that would be a vector.
    """

    def decorate(emit: Emitter) -> Callable[..., object]:
        def lower(
            context: BaseContext,
            builder: ir.IRBuilder,
            signature: Signature,
            values: Sequence[ir.Value],
        ) -> ir.Value:
            width = _widest(*signature.args).width
            prepared = []
            for kind, numba_type, given in zip(kinds, signature.args, values, strict=True):
                value = broadcast(builder, given, width) if kind is OPERAND else given
                prepared.append(kind.prepare(context, builder, numba_type, value))
            result = emit(builder, *prepared)
            return context.get_dummy_value() if result is None else result

        def typed(*argument_types: types.Type) -> TypedIntrinsic:
            pairs = zip(kinds, argument_types, strict=True)
            accepted = [kind.accepted_type(argument_type) for kind, argument_type in pairs]
            result_type = _widest(*accepted) if returns is VECTOR else returns.numba_type
            return result_type(*accepted), lower

        # Numba reads the number of arguments from the Python signature.
        typers: dict[int, Callable[..., TypedIntrinsic]] = {
            1: lambda context, a: typed(a),
            2: lambda context, a, b: typed(a, b),
            3: lambda context, a, b, c: typed(a, b, c),
            4: lambda context, a, b, c, d: typed(a, b, c, d),
        }
        typer = typers[len(kinds)]
        typer.__name__ = emit.__name__
        typer.__doc__ = emit.__doc__
        return intrinsic(typer)

    return decorate


def _type_arithmetic(context: TypingContext) -> Callable[..., types.Type | None]:
    def result_type(left: types.Type, right: types.Type) -> types.Type | None:
        are_operands = {left, right} <= {LANES_TYPE, QUAD_TYPE, types.float64}
        return _widest(left, right) if are_operands and {left, right} != {types.float64} else None

    return result_type


def _define_arithmetic(llvm_name: str, *operators: Callable[..., object]) -> None:
    """Let Python's operators combine two vectors, or a vector and a number."""

    def lower(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        left, right = (broadcast(builder, each, signature.return_type.width) for each in values)
        return getattr(builder, llvm_name)(left, right)

    for symbol in operators:
        type_callable(symbol)(_type_arithmetic)
        lower_builtin(symbol, LanesType, LanesType)(lower)
        lower_builtin(symbol, LanesType, types.Float)(lower)
        lower_builtin(symbol, types.Float, LanesType)(lower)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv)
