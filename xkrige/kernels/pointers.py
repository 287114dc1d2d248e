"""Pointers for the kernels: a bare one costs one register, where a numba array costs seven.

`raw` makes a pointer of an array, and `interleaved` or `shared` makes `Rows` of a pointer.
`ahead` moves either. `section` and `split` also say where the result ends, which costs nothing,
and is enforced when pointers are checked (see `addresses`).
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, type_callable

from xkrige.kernels.addresses import ADDRESS_CLASS, Access, Address, PointerKind, PointerType
from xkrige.kernels.instructions import (
    FLOAT_VECTOR,
    INT32,
    INT64,
    INTEGER,
    LANES,
    LANES_TYPE,
    NOTHING,
    VECTOR,
    Kind,
    Lanes,
    TypedIntrinsic,
    broadcast,
    instruction,
    transposed,
)

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.typing import Context as TypingContext
    from numba.core.typing import Signature

Number = TypeVar("Number")
Buffer = TypeVar("Buffer")
Typer: TypeAlias = Callable[..., types.Type | None]

# Vectors are only known to be aligned as their numbers are.
VECTOR_ALIGNMENT = 8


class Pointer(Protocol[Number]):
    """Numbers in a row, as a kernel sees an array after `raw`. Negative indices do not wrap."""

    def __getitem__(self, index: int, /) -> Number: ...
    def __setitem__(self, index: int, value: Number, /) -> None: ...


Floats: TypeAlias = Pointer[float]
Integers: TypeAlias = Pointer[int]


class Rows:
    """Memory that is read and written a vector at a time. The class exists for type checkers only.

    Interleaved rows hold a number for each lane. Shared rows hold one number that all lanes
    see, so the same code serves eight small systems or a single large one.
    """

    if TYPE_CHECKING:

        def __getitem__(self, index: int, /) -> Lanes: ...
        def __setitem__(self, index: int, value: Lanes | float, /) -> None: ...


class _RowsKind(PointerKind[Rows]):
    """Interleaved and shared rows alike."""

    def accepted_type(self, argument_type: types.Type) -> types.Type:
        return argument_type


FLOATS = PointerKind[Floats](PointerType(types.float64))
_INTERLEAVED = PointerKind[Rows](PointerType(types.float64, Access.INTERLEAVED))
_INDICES = PointerKind[Integers](PointerType(types.int64))


@instruction(FLOATS, returns=Kind[Rows](PointerType(types.float64, Access.INTERLEAVED)))
def interleaved(builder: ir.IRBuilder, pointer: Address) -> ir.Value:
    """Rows with a number for each lane."""
    return pointer.value


@instruction(FLOATS, returns=Kind[Rows](PointerType(types.float64, Access.SHARED)))
def shared(builder: ir.IRBuilder, pointer: Address) -> ir.Value:
    """Rows of one number each. A write stores the first lane."""
    return pointer.value


@instruction(_RowsKind(PointerType(types.float64)), returns=FLOATS)
def numbers_of(builder: ir.IRBuilder, rows: Address) -> ir.Value:
    """The numbers of interleaved or shared rows, one by one."""
    return rows.value


@instruction(FLOATS, _INDICES, INTEGER, INTEGER, returns=VECTOR)
def gather(
    builder: ir.IRBuilder, pointer: Address, indices: Address, stride: ir.Value, offset: ir.Value
) -> ir.Value:
    """``pointer[indices[lane] * stride + offset]`` for each lane."""
    vector = ir.Constant(FLOAT_VECTOR, None)
    for lane, item in enumerate(_lane_items(builder, pointer, indices, stride, offset)):
        vector = builder.insert_element(vector, builder.load(item), INT32(lane))
    return vector


@instruction(FLOATS, _INDICES, INTEGER, VECTOR, returns=NOTHING)
def scatter(
    builder: ir.IRBuilder, pointer: Address, indices: Address, stride: ir.Value, vector: ir.Value
) -> None:
    """Write each lane to ``pointer[indices[lane] * stride]``."""
    for lane, item in enumerate(_lane_items(builder, pointer, indices, stride, INT64(0))):
        builder.store(builder.extract_element(vector, INT32(lane)), item)


@instruction(FLOATS, _INDICES, _INTERLEAVED, returns=NOTHING)
def gather_square(builder: ir.IRBuilder, pointer: Address, starts: Address, rows: Address) -> None:
    """Fill eight rows, each lane with the eight numbers from ``pointer[starts[lane]]`` on."""
    _copy_transposed(builder, _lane_vectors(builder, pointer, starts), _row_vectors(rows))


@instruction(FLOATS, _INDICES, _INTERLEAVED, returns=NOTHING)
def scatter_square(builder: ir.IRBuilder, pointer: Address, starts: Address, rows: Address) -> None:
    """The reverse of `gather_square`."""
    _copy_transposed(builder, _row_vectors(rows), _lane_vectors(builder, pointer, starts))


def _row_vectors(rows: Address) -> list[ir.Value]:
    return [rows.item(INT64(row)) for row in range(LANES)]


def _lane_vectors(builder: ir.IRBuilder, pointer: Address, starts: Address) -> list[ir.Value]:
    items = starts.numbers([INT64(lane) for lane in range(LANES)])
    return pointer.vectors([builder.load(item) for item in items])


def _copy_transposed(
    builder: ir.IRBuilder, sources: list[ir.Value], targets: list[ir.Value]
) -> None:
    vectors = [builder.load(source, align=VECTOR_ALIGNMENT) for source in sources]
    for vector, target in zip(transposed(builder, vectors), targets, strict=True):
        builder.store(vector, target, align=VECTOR_ALIGNMENT)


def _lower_prefetch(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    address, index = _address_and_index(context, builder, signature, values)
    byte = builder.bitcast(address.item(index), cgutils.voidptr_t)
    function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, INT32, INT32, INT32])
    function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
    for_reading, into_every_cache, as_data = INT32(0), INT32(3), INT32(1)
    builder.call(function, [byte, for_reading, into_every_cache, as_data])
    return context.get_dummy_value()


def _lane_items(
    builder: ir.IRBuilder, pointer: Address, indices: Address, stride: ir.Value, offset: ir.Value
) -> list[ir.Value]:
    offsets = []
    for index_item in indices.numbers([INT64(lane) for lane in range(LANES)]):
        offsets.append(builder.add(builder.mul(builder.load(index_item), stride), offset))
    return pointer.numbers(offsets)


def _raw_type(numba_type: types.Type) -> types.Type:
    if isinstance(numba_type, types.BaseNamedTuple):
        field_types = [_raw_type(field_type) for field_type in numba_type]
        return types.NamedTuple(field_types, numba_type.instance_class)
    if isinstance(numba_type, types.Array):
        if numba_type.layout != "C":
            raise TypeError("A kernel was given an array that is not contiguous.")
        return PointerType(numba_type.dtype)
    return numba_type


def _raw_value(
    context: BaseContext, builder: ir.IRBuilder, numba_type: types.Type, value: ir.Value
) -> ir.Value:
    if isinstance(numba_type, types.BaseNamedTuple):
        fields = []
        for index, field_type in enumerate(numba_type):
            field = builder.extract_value(value, index)
            fields.append(_raw_value(context, builder, field_type, field))
        return context.make_tuple(builder, _raw_type(numba_type), fields)
    if isinstance(numba_type, types.Array):
        array = context.make_array(numba_type)(context, builder, value)
        return ADDRESS_CLASS.pointer_to(builder, array.data, array.nitems)
    return value


def _lower_raw(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    return _raw_value(context, builder, signature.args[0], values[0])


def _lower_ahead(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    pointer, count = values
    return ADDRESS_CLASS(context, builder, signature.args[0], pointer).moved(count)


def _lower_section(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    pointer, start, count = values
    return ADDRESS_CLASS(context, builder, signature.args[0], pointer).section(start, count)


# These return what they are given, which `instruction` cannot say. So mypy gets its own versions.
if TYPE_CHECKING:

    def raw(arrays: Buffer, /) -> Buffer: ...
    def ahead(pointer: Buffer, count: int, /) -> Buffer: ...
    def section(pointer: Buffer, start: int, count: int, /) -> Buffer: ...
    def prefetch(pointer: Pointer[Number], index: int, /) -> None: ...
    def split(buffer: Buffer, count: int, /) -> tuple[Buffer, Buffer]: ...

else:

    def split(buffer: Sequence, count: int) -> tuple[Sequence, Sequence]:
        """The first so many items of a buffer, and the rest. Python may split arrays and ranges."""
        return buffer[:count], buffer[count:]

    @intrinsic
    def raw(context: TypingContext, arrays: types.Type) -> TypedIntrinsic:
        """The pointer to an array's data, or a named tuple with pointers in place of its arrays."""
        return _raw_type(arrays)(arrays), _lower_raw

    @intrinsic
    def ahead(context: TypingContext, pointer: PointerType, count: types.Type) -> TypedIntrinsic:
        """A pointer, or rows, moved on by so many items."""
        return pointer(pointer, types.int64), _lower_ahead

    @intrinsic
    def section(
        context: TypingContext, pointer: PointerType, start: types.Type, count: types.Type
    ) -> TypedIntrinsic:
        """The `count` items from `start` on, of a pointer or of rows."""
        return pointer(pointer, types.int64, types.int64), _lower_section

    @intrinsic
    def prefetch(context: TypingContext, pointer: PointerType, index: types.Type) -> TypedIntrinsic:
        """Have an item brought into the cache, without waiting for it."""
        return types.none(pointer, types.int64), _lower_prefetch


@type_callable(split)
def _type_split(context: TypingContext) -> Typer:
    return lambda buffer, count: types.UniTuple(buffer, 2)


@lower_builtin(split, PointerType, types.Integer)
def _lower_split(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    address, count = _address_and_index(context, builder, signature, values)
    parts = [address.section(INT64(0), count), address.remainder(count)]
    return context.make_tuple(builder, signature.return_type, parts)


@type_callable(operator.getitem)
def _type_read(context: TypingContext) -> Typer:
    def result_type(pointer: types.Type, index: types.Type) -> types.Type | None:
        if not isinstance(pointer, PointerType):
            return None
        return pointer.dtype if pointer.access is Access.NUMBER else LANES_TYPE

    return result_type


@type_callable(operator.setitem)
def _type_write(context: TypingContext) -> Typer:
    return lambda pointer, index, value: types.none if isinstance(pointer, PointerType) else None


@lower_builtin(operator.getitem, PointerType, types.Integer)
def _lower_read(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    address, index = _address_and_index(context, builder, signature, values)
    access = signature.args[0].access
    if access is Access.INTERLEAVED:
        return builder.load(address.item(index), align=VECTOR_ALIGNMENT)
    number = builder.load(address.item(index))
    return broadcast(builder, number) if access is Access.SHARED else number


@lower_builtin(operator.setitem, PointerType, types.Integer, types.Type)
def _lower_write(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    pointer_type, _, value_type = signature.args
    address, index = _address_and_index(context, builder, signature, values)
    value = values[2]
    if value_type != LANES_TYPE:
        value = context.cast(builder, value, value_type, pointer_type.dtype)
    elif pointer_type.access is Access.SHARED:
        value = builder.extract_element(value, INT32(0))
    if pointer_type.access is Access.INTERLEAVED:
        builder.store(broadcast(builder, value), address.item(index), align=VECTOR_ALIGNMENT)
    else:
        builder.store(value, address.item(index))
    return context.get_dummy_value()


def _address_and_index(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> tuple[Address, ir.Value]:
    """The first two arguments of a call: a pointer, and an integer of any width."""
    address = ADDRESS_CLASS(context, builder, signature.args[0], values[0])
    return address, context.cast(builder, values[1], signature.args[1], types.int64)
