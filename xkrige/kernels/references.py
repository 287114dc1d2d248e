"""Named tuples that steps take by reference.

Numba passes a tuple field by field, and the solver's have a hundred between them. That costs time
in every call, and more still in compiling. A reference is one pointer with the same fields.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

from xkrige.kernels.instructions import TypedIntrinsic

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.datamodel import DataModelManager
    from numba.core.typing import Context as TypingContext
    from numba.core.typing import Signature

Fields = TypeVar("Fields")


class _ReferenceType(types.Type):
    """A pointer to a named tuple. A field that is one too is read as a reference."""

    def __init__(self, tuple_type: types.BaseNamedTuple) -> None:
        self.tuple_type = tuple_type
        super().__init__(
            name=f"Reference({tuple_type.instance_class.__name__}, {tuple_type.types})"
        )


@register_model(_ReferenceType)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, numba_type: _ReferenceType) -> None:
        fields = manager.lookup(numba_type.tuple_type).get_value_type()
        super().__init__(manager, numba_type, fields.as_pointer())


def _lower_referenced(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    return cgutils.alloca_once_value(builder, values[0])


if TYPE_CHECKING:

    def referenced(fields: Fields, /) -> Fields: ...

else:

    @intrinsic
    def referenced(context: TypingContext, fields: types.BaseNamedTuple) -> TypedIntrinsic:
        """A reference to a copy, which lasts until the caller returns or comes here again."""
        return _ReferenceType(fields)(fields), _lower_referenced


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _ReferenceType

    def generic_resolve(self, reference: _ReferenceType, name: str) -> types.Type | None:
        tuple_type = reference.tuple_type
        if name not in tuple_type.fields:
            return None
        field_type = tuple_type[tuple_type.fields.index(name)]
        is_nested = isinstance(field_type, types.BaseNamedTuple)
        return _ReferenceType(field_type) if is_nested else field_type


@lower_getattr_generic(_ReferenceType)
def _lower_field(
    context: BaseContext,
    builder: ir.IRBuilder,
    reference: _ReferenceType,
    pointer: ir.Value,
    name: str,
) -> ir.Value:
    index = reference.tuple_type.fields.index(name)
    field = cgutils.gep_inbounds(builder, pointer, 0, index)
    is_nested = isinstance(reference.tuple_type[index], types.BaseNamedTuple)
    return field if is_nested else builder.load(field)
