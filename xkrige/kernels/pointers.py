"""Bare pointers for the kernels: they cost one register, where a numba array costs seven."""

import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from xkrige.kernels.vectors import INT32, INT64, LANES, VECTOR, instruction, lanes, spread

Pointer: TypeAlias = Any
Rows: TypeAlias = Any


class RowsType(types.Type):
    """Memory that is read and written a vector at a time.

    Interleaved rows hold a number for each lane. Shared rows hold one number that all lanes
    see, so the same code serves eight small systems or a single large one.
    """

    def __init__(self, shared: bool) -> None:
        self.shared = shared
        super().__init__(name="SharedRows" if shared else "InterleavedRows")


@register_model(RowsType)
class _RowsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.DoubleType().as_pointer())


@instruction(RowsType(shared=False), None)
def interleaved(builder: Any, pointer: Any) -> Any:
    return pointer


@instruction(RowsType(shared=True), None)
def shared(builder: Any, pointer: Any) -> Any:
    return pointer


@intrinsic
def raw(typing: Any, given: Any) -> Any:
    """The pointer to an array's data, or a named tuple with pointers in place of its arrays."""

    def bare(kind: Any) -> Any:
        if isinstance(kind, types.BaseNamedTuple):
            return types.NamedTuple([bare(field) for field in kind], kind.instance_class)
        return types.CPointer(kind.dtype) if isinstance(kind, types.Array) else kind

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def strip(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.BaseNamedTuple):
                fields = [strip(f, builder.extract_value(value, i)) for i, f in enumerate(kind)]
                return context.make_tuple(builder, bare(kind), fields)
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            return value

        return strip(given, values[0])

    return bare(given)(given), emit


@intrinsic
def ahead(typing: Any, pointer: Any, count: Any) -> Any:
    """A pointer, or rows, moved on by so many items."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _item(builder, pointer, *values)

    return pointer(pointer, types.int64), emit


def split(buffer: Any, count: int) -> tuple[Any, Any]:
    """The first so many items of a buffer, and the rest. Python may call this too."""
    return buffer[:count], buffer[count:]


@type_callable(split)
def _type_split(context: Any) -> Any:
    return lambda buffer, count: types.UniTuple(buffer, 2)


@lower_builtin(split, types.Any, types.Integer)
def _split(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    rest = _item(builder, signature.args[0], *values)
    return context.make_tuple(builder, signature.return_type, [values[0], rest])


def _item(builder: Any, kind: Any, pointer: Any, index: Any) -> Any:
    if isinstance(kind, RowsType) and not kind.shared:
        index = builder.mul(index, INT64(LANES))
    return builder.gep(pointer, [index], inbounds=True)


def as_vector(builder: Any, pointer: Any) -> Any:
    return builder.bitcast(pointer, VECTOR.as_pointer())


@type_callable(operator.getitem)
def _type_read(context: Any) -> Any:
    return lambda rows, index: lanes if isinstance(rows, RowsType) else None


@type_callable(operator.setitem)
def _type_write(context: Any) -> Any:
    return lambda rows, index, value: types.none if isinstance(rows, RowsType) else None


@lower_builtin(operator.getitem, RowsType, types.Integer)
def _read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    item = _item(builder, signature.args[0], *values)
    if signature.args[0].shared:
        return spread(builder, builder.load(item))
    return builder.load(as_vector(builder, item), align=8)


@lower_builtin(operator.setitem, RowsType, types.Integer, types.Any)
def _write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    item, value = _item(builder, signature.args[0], *values[:2]), spread(builder, values[2])
    if signature.args[0].shared:
        builder.store(builder.extract_element(value, INT32(0)), item)
    else:
        builder.store(value, as_vector(builder, item), align=8)
    return context.get_dummy_value()


def _lane_items(builder: Any, pointer: Any, indices: Any, stride: Any, offset: Any) -> list[Any]:
    chosen = [builder.load(builder.gep(indices, [INT64(i)])) for i in range(LANES)]
    return [builder.gep(pointer, [builder.add(builder.mul(i, stride), offset)]) for i in chosen]


@instruction(lanes, None, None, types.int64, types.int64)
def gather(builder: Any, pointer: Any, indices: Any, stride: Any, offset: Any) -> Any:
    """``pointer[indices[lane] * stride + offset]`` for each lane; the indices are int64."""
    vector = ir.Constant(VECTOR, None)
    for index, item in enumerate(_lane_items(builder, pointer, indices, stride, offset)):
        vector = builder.insert_element(vector, builder.load(item), INT32(index))
    return vector


@instruction(types.none, None, None, types.int64, lanes)
def scatter(builder: Any, pointer: Any, indices: Any, stride: Any, vector: Any) -> None:
    """Write each lane to ``pointer[indices[lane] * stride]``."""
    for index, item in enumerate(_lane_items(builder, pointer, indices, stride, INT64(0))):
        builder.store(builder.extract_element(vector, INT32(index)), item)
