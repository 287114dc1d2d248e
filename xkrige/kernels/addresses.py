"""What the kernels' pointers are to numba and to LLVM: bare, or checked against their bounds.

Every access through a pointer gets its address here. With XKRIGE_CHECK_POINTERS=1 in the
environment when the kernels are imported, a pointer carries the bounds of its buffer, or of its
section of one, and an access beyond them raises IndexError. Otherwise no trace of that is compiled.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from enum import Enum
from functools import reduce
from typing import TYPE_CHECKING, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from xkrige.kernels.instructions import FLOAT_VECTOR, INT64, LANES, Kind

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.datamodel import DataModelManager

CHECKS_POINTERS = os.environ.get("XKRIGE_CHECK_POINTERS") == "1"

Buffer = TypeVar("Buffer")


class Access(Enum):
    """What one index of a pointer stands for."""

    NUMBER = "number"
    INTERLEAVED = "interleaved"  # a vector, with a number for each lane
    SHARED = "shared"  # a single number, which all the lanes see


class PointerType(types.Type):
    """What `Pointer` and `Rows` are to numba."""

    def __init__(self, dtype: types.Type, access: Access = Access.NUMBER) -> None:
        self.dtype = dtype
        self.access = access
        super().__init__(name=f"Pointer({dtype}, {access.value})")


class Address:
    """Writes the code that finds items from a bare pointer."""

    def __init__(
        self, context: BaseContext, builder: ir.IRBuilder, numba_type: PointerType, value: ir.Value
    ) -> None:
        self.context = context
        self.builder = builder
        self.value = value
        self.numbers_per_item = LANES if numba_type.access is Access.INTERLEAVED else 1

    @staticmethod
    def llvm_type(number_type: ir.Type) -> ir.Type:
        return number_type.as_pointer()

    @staticmethod
    def pointer_to(builder: ir.IRBuilder, data: ir.Value, number_count: ir.Value) -> ir.Value:
        """A pointer to the start of a buffer of so many numbers."""
        return data

    def moved(self, count: ir.Value) -> ir.Value:
        """The pointer so many items further on."""
        return self.builder.gep(self.value, [self._in_numbers(count)], inbounds=True)

    def section(self, start: ir.Value, count: ir.Value) -> ir.Value:
        """The pointer to item `start`, through which only `count` items will be used."""
        return self.moved(start)

    def remainder(self, start: ir.Value) -> ir.Value:
        """The pointer to item `start`, through which no earlier item will be used."""
        return self.moved(start)

    def numbers(self, offsets: Sequence[ir.Value], width: int = 1) -> list[ir.Value]:
        """LLVM's pointers at offsets counted in numbers, for accesses of `width` numbers each."""
        return [self.builder.gep(self.value, [offset], inbounds=True) for offset in offsets]

    def vectors(self, offsets: Sequence[ir.Value]) -> list[ir.Value]:
        """LLVM's pointers to the vectors that start at offsets counted in numbers."""
        vector_pointer = FLOAT_VECTOR.as_pointer()
        return [
            self.builder.bitcast(first, vector_pointer) for first in self.numbers(offsets, LANES)
        ]

    def item(self, index: ir.Value) -> ir.Value:
        """LLVM's pointer to one item, which is a number or a vector."""
        if self.numbers_per_item == LANES:
            return self.vectors([self._in_numbers(index)])[0]
        return self.numbers([index])[0]

    def _in_numbers(self, count: ir.Value) -> ir.Value:
        if self.numbers_per_item == 1:
            return count
        return self.builder.mul(count, INT64(self.numbers_per_item))


class CheckedAddress(Address):
    """The same, for a pointer that is a buffer's start, a position in it and its length."""

    @staticmethod
    def llvm_type(number_type: ir.Type) -> ir.Type:
        return ir.LiteralStructType([number_type.as_pointer(), INT64, INT64])

    @staticmethod
    def pointer_to(builder: ir.IRBuilder, data: ir.Value, number_count: ir.Value) -> ir.Value:
        return cgutils.pack_struct(builder, [data, INT64(0), number_count])

    def moved(self, count: ir.Value) -> ir.Value:
        # A pointer may stray, as long as nothing is read or written there.
        data, position, length = self._fields()
        position = self.builder.add(position, self._in_numbers(count))
        return cgutils.pack_struct(self.builder, [data, position, length])

    def section(self, start: ir.Value, count: ir.Value) -> ir.Value:
        return self._narrowed(self._in_numbers(start), self._in_numbers(count))

    def remainder(self, start: ir.Value) -> ir.Value:
        _, position, length = self._fields()
        offset = self._in_numbers(start)
        return self._narrowed(offset, self.builder.sub(length, self.builder.add(position, offset)))

    def numbers(self, offsets: Sequence[ir.Value], width: int = 1) -> list[ir.Value]:
        return self._checked(offsets, INT64(width))

    def _fields(self) -> list[ir.Value]:
        return cgutils.unpack_tuple(self.builder, self.value, 3)

    def _narrowed(self, offset: ir.Value, number_count: ir.Value) -> ir.Value:
        (data,) = self._checked([offset], number_count)
        return self.pointer_to(self.builder, data, number_count)

    def _checked(self, offsets: Sequence[ir.Value], width: ir.Value) -> list[ir.Value]:
        builder = self.builder
        data, position, length = self._fields()
        positions = [builder.add(position, offset) for offset in offsets]
        last_allowed = builder.sub(length, width)
        # Compared without a sign, a negative number counts as too large.
        faults = [builder.icmp_unsigned(">", width, length)]
        faults += [builder.icmp_unsigned(">", first, last_allowed) for first in positions]
        with builder.if_then(reduce(builder.or_, faults), likely=False):
            message = f"A pointer left its buffer in {self.context.fndesc.qualname}."
            self.context.call_conv.return_user_exc(builder, IndexError, (message,))
        return [builder.gep(data, [first]) for first in positions]


ADDRESS_CLASS = CheckedAddress if CHECKS_POINTERS else Address


@register_model(PointerType)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, numba_type: PointerType) -> None:
        number_type = manager.lookup(numba_type.dtype).get_value_type()
        super().__init__(manager, numba_type, ADDRESS_CLASS.llvm_type(number_type))


class PointerKind(Kind[Buffer]):
    """A pointer as the argument of an instruction, whose emitter gets it as an `Address`."""

    def prepare(
        self, context: BaseContext, builder: ir.IRBuilder, numba_type: types.Type, value: ir.Value
    ) -> Address:
        return ADDRESS_CLASS(context, builder, numba_type, value)
