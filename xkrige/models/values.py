"""Frozen values that print as they were written and round-trip through strict JSON."""

import dataclasses
import html
import importlib
import json
import math
import numbers
from collections.abc import Iterable
from typing import Any, ClassVar

import numpy as np

from xkrige.errors import InputError

FORMAT_VERSION = 1


@dataclasses.dataclass(frozen=True, repr=False)
class Value:
    """A frozen dataclass that knows its JSON form."""

    _kinds: ClassVar[dict[str, type]] = {}

    def __init_subclass__(cls) -> None:
        Value._kinds.setdefault(cls.__name__, cls)

    def _set(self, **fields: Any) -> None:
        """Normalise fields while the value is being built."""
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def replace(self, **fields: Any) -> Any:
        return dataclasses.replace(self, **fields)

    def _stated(self) -> dict[str, Any]:
        """The fields that differ from their defaults."""
        pairs = ((field, getattr(self, field.name)) for field in dataclasses.fields(self))
        return {field.name: value for field, value in pairs if value != field.default}

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={_shown(value)}" for name, value in self._stated().items())
        return f"{type(self).__name__}({fields})"

    def _repr_html_(self) -> str:
        return f"<code>{html.escape(repr(self))}</code>"

    def to_json(self) -> str:
        """Write the value as strict JSON, which `xkrige.from_json` reads back.

        Returns
        -------
        str
        """
        return json.dumps({"format_version": FORMAT_VERSION, **encode(self)}, allow_nan=False)


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        if len(value) > 12:
            return f"({_shown(value[0])}, … {len(value)} in all)"
        return "(" + ", ".join(map(_shown, value)) + ",)"[len(value) != 1 :]
    return f"{float(f'{value:.5g}'):.12g}" if isinstance(value, float) else repr(value)


def encode(value: Any) -> Any:
    if isinstance(value, Value):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"type": type(value).__name__, **{k: encode(v) for k, v in fields.items()}}
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    return "inf" if isinstance(value, float) and value == math.inf else value


def decode(item: Any) -> Any:
    if isinstance(item, list):
        return tuple(decode(part) for part in item)
    if not isinstance(item, dict):
        return item
    fields = {k: decode(v) for k, v in item.items() if k not in ("type", "format_version")}
    name = str(item.get("type"))
    package = importlib.import_module("xkrige")
    kind = Value._kinds.get(name) if name == "Nested" else getattr(package, name, None)
    if not (isinstance(kind, type) and issubclass(kind, Value)):
        raise InputError(f"The JSON names the type {name!r}, which xkrige does not have.")
    try:
        return kind(**fields)
    except TypeError as error:
        raise InputError(f"The JSON does not describe a valid {name}: {error}.") from error


def read_json(text: str | bytes, what: str) -> dict[str, Any]:
    """Parse one of our JSON documents, refusing those of a newer format."""
    try:
        document = json.loads(text)
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} is not JSON text ({error}).") from error
    version = document.get("format_version") if isinstance(document, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{what} has no format_version, so xkrige did not write it.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{what} has format version {version}, newer than the {FORMAT_VERSION} that this "
            "xkrige reads. Upgrade xkrige."
        )
    return document


def from_json(text: str | bytes) -> Any:
    """Read a method, model, search or quantity back from its JSON.

    Parameters
    ----------
    text : str
        What ``to_json()`` returned, or a result's ``attrs["xkrige"]``, which gives its method.

    Returns
    -------
    object
        A value equal to the one that was written.

    Examples
    --------
    >>> import xkrige as xk
    >>> xk.from_json(xk.Ordinary(xk.Spherical(sill=1, range=50)).to_json())
    Ordinary(model=Spherical(sill=1, range=50))
    """
    document = read_json(text, "The text")
    return decode(document if "type" in document else document.get("method", {}))


def number(
    name: str, value: Any, *, least: float = -math.inf, above: float = -math.inf,
    most: float = math.inf, infinite: bool = False,
) -> float:  # fmt: skip
    """A checked real number."""
    if infinite and isinstance(value, str) and value == "inf":
        return math.inf
    if getattr(value, "shape", None) == ():
        value = value.item()
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_real and least <= value <= most and value > above and (infinite or value < math.inf):
        return float(value)
    limits = ((least, "at least"), (above, "above"), (most, "at most"))
    rule = " and".join(f" {words} {limit:g}" for limit, words in limits if math.isfinite(limit))
    raise InputError(
        f"{name} must be a {'' if infinite else 'finite '}number{rule}, not {value!r}."
    )


def optional_number(name: str, value: Any, **limits: Any) -> float | None:
    return None if value is None else number(name, value, **limits)


def integer(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """A checked whole number."""
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if is_whole and least <= int(value) <= most:
        return int(value)
    rule = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
    raise InputError(f"{name} must be a whole number {rule}, not {value!r}.")


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name} must be one of {listed(options)}, not {value!r}.")
    return value


def is_sequence(value: Any) -> bool:
    return isinstance(value, tuple | list | range) or getattr(value, "ndim", 0) > 0


def several(value: Any) -> tuple[Any, ...]:
    """One item or many, as a tuple of plain Python objects."""
    if value is None:
        return ()
    items = value if is_sequence(value) or isinstance(value, set | frozenset) else [value]
    return tuple(item.item() if getattr(item, "shape", None) == () else item for item in items)


def names(name: str, value: Any) -> tuple[str, ...]:
    result = several(value)
    if not all(isinstance(item, str) for item in result) or len(set(result)) < len(result):
        raise InputError(f"{name} must be the names of different variables, not {value!r}.")
    return result


def listed(items: Iterable[Any], limit: int = 20) -> str:
    shown = [repr(item) for item in items]
    return ", ".join(shown[:limit] + ["…"] * (len(shown) > limit)) or "none"
