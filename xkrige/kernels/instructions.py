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
    """What `Lanes` is to numba."""

    def __init__(self) -> None:
        super().__init__(name="Lanes")


LANES_TYPE = LanesType()


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, numba_type: LanesType) -> None:
        super().__init__(manager, numba_type, FLOAT_VECTOR)


def broadcast(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """A vector as it is, or a number repeated in every lane."""
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(ir.Constant(FLOAT_VECTOR, None), value, INT32(0))
    return shuffle(builder, first, first, [0] * LANES)


def shuffle(builder: ir.IRBuilder, left: ir.Value, right: ir.Value, order: list[int]) -> ir.Value:
    """Pick lanes from two vectors; those of the right one are numbered from LANES."""
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(INT32, LANES), order))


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
    """A vector, or a number that stands for one with all its lanes alike."""

    def accepted_type(self, argument_type: types.Type) -> types.Type:
        return LANES_TYPE if argument_type == LANES_TYPE else types.float64

    def prepare(
        self, context: BaseContext, builder: ir.IRBuilder, numba_type: types.Type, value: ir.Value
    ) -> object:
        return broadcast(builder, value)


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
    """Turn ``emit(builder, *values)`` into a function that kernels call with those values."""

    def decorate(emit: Emitter) -> Callable[..., object]:
        def lower(
            context: BaseContext,
            builder: ir.IRBuilder,
            signature: Signature,
            values: Sequence[ir.Value],
        ) -> ir.Value:
            prepared = []
            for kind, numba_type, value in zip(kinds, signature.args, values, strict=True):
                prepared.append(kind.prepare(context, builder, numba_type, value))
            result = emit(builder, *prepared)
            return context.get_dummy_value() if result is None else result

        def typed(*argument_types: types.Type) -> TypedIntrinsic:
            pairs = zip(kinds, argument_types, strict=True)
            accepted = [kind.accepted_type(argument_type) for kind, argument_type in pairs]
            return returns.numba_type(*accepted), lower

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
        are_operands = {left, right} <= {LANES_TYPE, types.float64}
        return LANES_TYPE if are_operands and LANES_TYPE in (left, right) else None

    return result_type


def _define_arithmetic(llvm_name: str, *operators: Callable[..., object]) -> None:
    """Let Python's operators combine two vectors, or a vector and a number."""

    def lower(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        values: Sequence[ir.Value],
    ) -> ir.Value:
        left, right = values
        return getattr(builder, llvm_name)(broadcast(builder, left), broadcast(builder, right))

    for symbol in operators:
        type_callable(symbol)(_type_arithmetic)
        lower_builtin(symbol, LanesType, LanesType)(lower)
        lower_builtin(symbol, LanesType, types.Float)(lower)
        lower_builtin(symbol, types.Float, LanesType)(lower)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv)
