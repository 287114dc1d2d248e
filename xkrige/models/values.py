"""Frozen values that print as they were written, and are written as strict JSON.

Every method, model, search and quantity is such a value. `serialization` reads them back.
"""

import dataclasses
import inspect
import json
import math
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeAlias, TypeVar, cast

from xkrige.errors import InputError, check_keywords
from xkrige.models.checks import is_sequence, plain_scalar
from xkrige.models.durations import Days
from xkrige.models.notebook_tables import MAX_ROWS, as_code, table

FORMAT_VERSION = 1
# The keys of the stored format, which no parameter may be called.
RESERVED_KEYS = ("type", "format_version")

Json: TypeAlias = "bool | int | float | str | list[Json] | dict[str, Json] | None"

# Classes that users have derived from ours, by the name under which they are stored.
USER_CLASSES: dict[str, type["Value"]] = {}

_LONGEST_TUPLE_SHOWN = 12

Accepted = TypeVar("Accepted")
Stored = TypeVar("Stored")


class Converted(Generic[Accepted, Stored]):
    """The type of a field that accepts several forms, and that `__post_init__` turns into one.

    ``Converted[Sequence[float], tuple[float, ...]]`` tells a type checker that the constructor
    takes any sequence, and that the attribute is a tuple. It does nothing at run time.
    """

    if TYPE_CHECKING:

        def __get__(self, instance: object, owner: object) -> Stored: ...

        def __set__(self, instance: object, value: Accepted) -> None: ...


def default(value: Accepted) -> Converted[Accepted, Stored]:
    """The default of a `Converted` field."""
    return cast("Converted[Accepted, Stored]", value)


@dataclasses.dataclass(frozen=True, repr=False)
class Value:
    """A frozen dataclass that knows its JSON form."""

    _stored_name: ClassVar[str] = "Value"
    _is_built_in: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._is_built_in = cls.__module__.partition(".")[0] == "xkrige"
        if cls._is_built_in:
            cls._stored_name = cls.__name__
        else:
            # With its module, a user's class cannot be taken for one that xkrige adds later.
            cls._stored_name = f"{cls.__module__}.{cls.__name__}"
            USER_CLASSES[cls._stored_name] = cls
            _keep_inherited_behaviour(cls)

    # Type checkers are to see each dataclass's own constructor, and not this.
    if not TYPE_CHECKING:

        def __new__(cls, *arguments, **keywords):
            if not cls._is_built_in:
                _check_is_dataclass(cls)
            check_keywords(
                cls.__name__, keywords, [field.name for field in dataclasses.fields(cls)]
            )
            return super().__new__(cls)

    def _set(self, **fields: object) -> None:
        """Store the checked form of some fields while the value is being built."""
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def replace(self, **fields: Any) -> Self:
        """Make a copy with some parameters changed.

        Parameters
        ----------
        **fields
            Any of the constructor's parameters. They are checked as the constructor checks them.

        Returns
        -------
        object
            A value of the same class.

        Examples
        --------
        >>> import xkrige as xk
        >>> xk.Spherical(sill=1, range=50).replace(range=80)
        Spherical(sill=1, range=80)
        """
        return dataclasses.replace(self, **fields)

    def _implied_fields(self) -> tuple[str, ...]:
        """Fields that the constructor would fill in just as they are, and that are not written.

        The JSON of a value that makes no use of a newer field then stays as it always was.
        """
        return ()

    def _shown_fields(self) -> dict[str, object]:
        """The fields that differ from their defaults."""
        shown = {}
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value != field.default and field.name not in self._implied_fields():
                shown[field.name] = value
        return shown

    def __repr__(self) -> str:
        fields = [f"{name}={_shown(value)}" for name, value in self._shown_fields().items()]
        return f"{type(self).__name__}({', '.join(fields)})"

    def _repr_html_(self) -> str:
        return table(self._table_rows(), title=type(self).__name__)

    def _table_rows(self) -> list[tuple[str, str]]:
        """The name of each parameter that is shown in a notebook, and its HTML."""
        return [(name, _as_html(value)) for name, value in self._shown_fields().items()]

    def _as_cell(self) -> str:
        """The HTML for it as a parameter of another value. Most need only a line."""
        return as_code(repr(self))

    def to_json(self) -> str:
        """Write the value as strict JSON, which `xkrige.from_json` reads back.

        Returns
        -------
        str
        """
        document = {"format_version": FORMAT_VERSION, **_encoded_fields(self)}
        return json.dumps(document, allow_nan=False)


def _keep_inherited_behaviour(kind: type[Value]) -> None:
    """Keep the short repr and the parameters' checks in a user's class, however it is written."""
    # The dataclass decorator leaves alone a repr that the class itself holds.
    setattr(kind, "__repr__", kind.__repr__)  # noqa: B010
    stated_check = vars(kind).get("__post_init__")
    inherited_check = getattr(super(kind, kind), "__post_init__", None)
    if stated_check is None or inherited_check is None:
        return

    def check_both(value: Value) -> None:
        inherited_check(value)  # It does no harm if the user's own check calls it again.
        stated_check(value)

    setattr(kind, "__post_init__", check_both)  # noqa: B010


def _check_is_dataclass(kind: type[Value]) -> None:
    """Refuse a user's class with parameters that would be neither stored nor compared."""
    for base in kind.__mro__:
        if not issubclass(base, Value) or base._is_built_in or "__dataclass_fields__" in vars(base):
            continue
        annotations = inspect.get_annotations(base).values()
        has_parameters = any("ClassVar" not in str(annotation) for annotation in annotations)
        if has_parameters or "__init__" in vars(base):
            raise InputError(
                f"{base.__name__} has parameters of its own. Declare them as annotated fields, "
                "and put @dataclasses.dataclass(frozen=True, kw_only=True) above the class."
            )


def is_built_in(value: Value) -> bool:
    """Whether a value's class is xkrige's, and not a user's."""
    return value._is_built_in


def _shown(value: object) -> str:
    """As `repr`, but with five significant digits, and with long tuples cut short."""
    if isinstance(value, Days):
        count, unit = value.in_handy_unit()
        return repr(f"{_shown(count)}{unit}")
    if isinstance(value, float):
        rounded = float(f"{value:.5g}")
        return f"{rounded:.12g}"
    if not isinstance(value, tuple):
        return repr(value)
    if len(value) > _LONGEST_TUPLE_SHOWN:
        return f"({_shown(value[0])}, … {len(value)} in all)"
    if len(value) == 1:
        return f"({_shown(value[0])},)"
    return f"({', '.join(map(_shown, value))})"


def _as_html(value: object) -> str:
    """Several values, such as the methods of domains, get a row each."""
    if isinstance(value, Value):
        return value._as_cell()
    if not isinstance(value, tuple) or not value:
        return as_code(_shown(value))
    pairs = [item if isinstance(item, tuple) else (at, item) for at, item in enumerate(value)]
    if not all(len(pair) == 2 and isinstance(pair[1], Value) for pair in pairs):
        return as_code(_shown(value))
    rows = [(str(label), item._as_cell()) for label, item in pairs[:MAX_ROWS]]
    if len(pairs) > MAX_ROWS:
        rows.append(("…", f"{len(pairs)} in all"))
    return table(rows)


def _encoded_fields(value: Value) -> dict[str, Json]:
    encoded: dict[str, Json] = {"type": value._stored_name}
    for field in dataclasses.fields(value):
        if not field.init:  # The class works it out again, and would refuse to be given it.
            continue
        if field.name in value._implied_fields():
            continue
        if field.name in RESERVED_KEYS:
            raise InputError(
                f"{type(value).__name__} has a parameter called {field.name!r}, which is a key "
                "of the stored format. Rename it."
            )
        encoded[field.name] = encode(getattr(value, field.name))
    return encoded


def encode(value: object) -> Json:
    """A value, or one of its parameters, as what `json.dumps` takes."""
    value = plain_scalar(value)
    if isinstance(value, Value):
        return _encoded_fields(value)
    if isinstance(value, Days):
        return value.as_text()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if is_sequence(value):
        return [encode(item) for item in value]
    if value == math.inf:
        return "inf"
    raise InputError(
        f"{value!r} cannot be stored with a result. A parameter must be a number, text, True, "
        "False, None, a model, a search or a method, or a tuple of those."
    )
