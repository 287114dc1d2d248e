"""Four vectors side by side, which one statement works on at once.

A step of arithmetic takes several cycles, and the CPU waits unless it has other steps to begin. A
quad gives it four that are independent. It has the arithmetic of `Lanes`, with the same rounding,
and a plain vector or a number stands for a quad whose four parts are alike.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from xkrige.kernels.compiling import inline
from xkrige.kernels.instructions import (
    LANES,
    LANES_TYPE,
    OPERAND,
    QUAD_TYPE,
    Kind,
    Lanes,
    TypedIntrinsic,
    broadcast,
    instruction,
    shuffle,
)
from xkrige.kernels.pointers import Rows, Typer, ahead

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.datamodel import DataModelManager
    from numba.core.typing import Context as TypingContext
    from numba.core.typing import Signature

QUAD = 4

# Code that is written for vectors also serves quads, so mypy does not tell them apart.
Quad: TypeAlias = Lanes
QuadRows: TypeAlias = Rows


class _QuadRowsType(types.Type):
    """Four `Rows`, whose item at an index is the quad of theirs."""

    def __init__(self, rows_type: types.Type) -> None:
        self.rows_type = rows_type
        super().__init__(name=f"QuadRows({rows_type})")


@register_model(_QuadRowsType)
class _QuadRowsModel(models.StructModel):
    def __init__(self, manager: DataModelManager, numba_type: _QuadRowsType) -> None:
        members = [(f"rows{part}", numba_type.rows_type) for part in range(QUAD)]
        super().__init__(manager, numba_type, members)


@instruction(OPERAND, returns=Kind[Quad](QUAD_TYPE))
def four_times(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    """A number or a vector in all four parts."""
    return broadcast(builder, value, QUAD_TYPE.width)


@instruction(Kind[Quad](QUAD_TYPE), returns=Kind[Lanes](LANES_TYPE))
def largest_part(builder: ir.IRBuilder, quad: ir.Value) -> ir.Value:
    """The largest of the four parts, in each lane."""
    largest, *others = _parts_of(builder, quad)
    for other in others:
        largest = builder.select(builder.fcmp_ordered("<", largest, other), other, largest)
    return largest


def _parts_of(builder: ir.IRBuilder, quad: ir.Value) -> list[ir.Value]:
    starts = range(0, QUAD * LANES, LANES)
    return [shuffle(builder, quad, quad, list(range(start, start + LANES))) for start in starts]


def _lower_side_by_side(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    return cgutils.pack_struct(builder, values)


if TYPE_CHECKING:

    def side_by_side(first: Rows, second: Rows, third: Rows, fourth: Rows, /) -> QuadRows: ...

else:

    @intrinsic
    def side_by_side(
        context: TypingContext,
        first: types.Type,
        second: types.Type,
        third: types.Type,
        fourth: types.Type,
    ) -> TypedIntrinsic:
        """Four `Rows` of one kind, to be read and written together."""
        return _QuadRowsType(first)(first, first, first, first), _lower_side_by_side


@inline
def spaced(rows: Rows, stride: int) -> QuadRows:
    """Some rows, side by side with those that lie one, two and three strides further on."""
    return side_by_side(rows, ahead(rows, stride), ahead(rows, 2 * stride), ahead(rows, 3 * stride))


@inline
def consecutive(rows: Rows) -> QuadRows:
    """Rows whose item at an index is the four from there on."""
    return side_by_side(rows, ahead(rows, 1), ahead(rows, 2), ahead(rows, 3))


@type_callable(operator.getitem)
def _type_read(context: TypingContext) -> Typer:
    return lambda rows, index: QUAD_TYPE if isinstance(rows, _QuadRowsType) else None


@type_callable(operator.setitem)
def _type_write(context: TypingContext) -> Typer:
    def result_type(rows: types.Type, index: types.Type, value: types.Type) -> types.Type | None:
        return types.none if isinstance(rows, _QuadRowsType) and value == QUAD_TYPE else None

    return result_type


@lower_builtin(operator.getitem, _QuadRowsType, types.Integer)
def _lower_read(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    quad_type, index_type = signature.args
    read = context.get_function(operator.getitem, LANES_TYPE(quad_type.rows_type, index_type))
    parts = [read(builder, (rows, values[1])) for rows in _four_of(builder, values[0])]
    left = shuffle(builder, parts[0], parts[1], list(range(2 * LANES)))
    right = shuffle(builder, parts[2], parts[3], list(range(2 * LANES)))
    return shuffle(builder, left, right, list(range(QUAD * LANES)))


@lower_builtin(operator.setitem, _QuadRowsType, types.Integer, types.Type)
def _lower_write(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    quad_type, index_type, _ = signature.args
    quad_rows, index, quad = values
    of_part = types.none(quad_type.rows_type, index_type, LANES_TYPE)
    write = context.get_function(operator.setitem, of_part)
    for rows, part in zip(_four_of(builder, quad_rows), _parts_of(builder, quad), strict=True):
        write(builder, (rows, index, part))
    return context.get_dummy_value()


def _four_of(builder: ir.IRBuilder, quad_rows: ir.Value) -> list[ir.Value]:
    return cgutils.unpack_tuple(builder, quad_rows, QUAD)
