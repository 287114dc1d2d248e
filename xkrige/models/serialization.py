"""Reading methods, models, searches and quantities back from their JSON."""

import dataclasses
import importlib
import json
import math
from typing import Any, TypeAlias

from xkrige.errors import InputError, suggests_keywords
from xkrige.models.checks import listed
from xkrige.models.model import Nested
from xkrige.models.products import Product
from xkrige.models.regressor import Regressor
from xkrige.models.values import FORMAT_VERSION, RESERVED_KEYS, USER_CLASSES, Value

# One of our JSON documents, as parsed. Its reader checks whatever it takes from it.
Document: TypeAlias = dict[str, Any]

# Public so that they can be named in annotations and derived from, but never stored.
_BASE_CLASSES = ("Method", "Model")
_MADE_BY_OPERATORS: dict[str, type[Value]] = {"Nested": Nested, "Product": Product}


def _built_in_class(name: str) -> type[Value]:
    package = importlib.import_module("xkrige")
    if name in _MADE_BY_OPERATORS:
        return _MADE_BY_OPERATORS[name]
    if name == Regressor.__name__:
        return Regressor
    if name in package.__all__ and name not in _BASE_CLASSES:
        kind = getattr(package, name)
        if isinstance(kind, type) and issubclass(kind, Value):
            return kind
    raise InputError(f"The JSON names the type {name!r}, which xkrige does not have.")


def _user_class(name: str) -> type[Value]:
    """A class that is already defined. Nothing is imported, since the JSON may be anybody's."""
    if name in USER_CLASSES:
        return USER_CLASSES[name]
    # A class in a script belongs to `__main__` only while that script is the one being run.
    module, _, class_name = name.rpartition(".")
    namesakes = [
        kind
        for kind in USER_CLASSES.values()
        if kind.__name__ == class_name and "__main__" in (module, kind.__module__)
    ]
    if len(namesakes) == 1:
        return namesakes[0]
    raise InputError(
        f"The JSON names the type {name!r}, which is not xkrige's own. Import or define that "
        "class first."
    )


def _is_text_field(field: dataclasses.Field[object]) -> bool:
    return "str" in str(field.type)


def _restored_infinity(item: object) -> object:
    if isinstance(item, tuple):
        return tuple(_restored_infinity(part) for part in item)
    return math.inf if item == "inf" else item


def decode(item: object) -> object:
    """The value that `encode` turned into this parsed JSON."""
    if isinstance(item, list):
        return tuple(decode(part) for part in item)
    if isinstance(item, float) and not math.isfinite(item):
        raise InputError(
            f"The JSON holds the number {item}, which cannot be stored again. Give a finite "
            'number, or for an infinite length the text "inf".'
        )
    return _decoded_value(item) if isinstance(item, dict) else item


def _decoded_value(described: Document) -> Value:
    name = described.get("type")
    if not isinstance(name, str):
        raise InputError(
            f"The JSON has an object with the keys {listed(described)}, but with no class named "
            'under "type". Write a method or a model as its to_json() does.'
        )
    # The JSON of one value may have been pasted whole into that of another.
    if "format_version" in described:
        _check_format_version(described, f"The JSON of the {name}")
    fields = {key: decode(part) for key, part in described.items() if key not in RESERVED_KEYS}
    if "." in name:
        kind = _user_class(name)
        # Our own classes read "inf" where they allow it; a user's would be left with text.
        for field in dataclasses.fields(kind):
            if field.name in fields and not _is_text_field(field):
                fields[field.name] = _restored_infinity(fields[field.name])
    else:
        kind = _built_in_class(name)
    try:
        return kind(**fields)
    except InputError:
        raise
    except (TypeError, ValueError) as error:  # A user's class may raise either for a parameter.
        reason = str(error).rstrip(".")
        raise InputError(f"The JSON does not describe a valid {name}: {reason}.") from error


def _without_repeated_keys(pairs: list[tuple[str, object]]) -> Document:
    """A JSON object. Python's parser would keep the last of two equal keys without a word."""
    document: Document = {}
    for key, item in pairs:
        if key in document:
            raise InputError(f"The JSON gives {key!r} twice in one object. Remove one of the two.")
        document[key] = item
    return document


def _check_format_version(document: object, what: str) -> None:
    version = document.get("format_version") if isinstance(document, dict) else None
    if version is None:
        raise InputError(f"{what} has no format_version, so xkrige did not write it.")
    if type(version) is not int or version < 1:
        raise InputError(f"{what} has the format_version {version!r}, which xkrige never writes.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{what} has format version {version}, newer than the {FORMAT_VERSION} that this "
            "xkrige reads. Upgrade xkrige."
        )


def read_json(text: str | bytes, what: str) -> Document:
    """Parse one of our JSON documents, refusing those of a newer format."""
    try:
        document = json.loads(text, object_pairs_hook=_without_repeated_keys)
    except InputError:
        raise
    except RecursionError:
        raise InputError(
            f"{what} is JSON that is nested too deeply for xkrige to have written."
        ) from None
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} is not JSON text ({error}).") from error
    _check_format_version(document, what)
    return document


@suggests_keywords
def from_json(text: str | bytes) -> Any:
    """Read a method, model, search or quantity back from its JSON.

    Parameters
    ----------
    text : str
        What ``to_json()`` returned, or a result's ``attrs["xkrige"]``, which gives its method.
        A class of your own must have been imported or defined.

    Returns
    -------
    Method, Model, Search or quantity
        A value equal to the one that was written.

    See Also
    --------
    method_of : The method of a result.

    Examples
    --------
    >>> import xkrige as xk
    >>> xk.from_json(xk.Ordinary(xk.Spherical(sill=1, range=50)).to_json())
    Ordinary(model=Spherical(sill=1, range=50))
    """
    document = read_json(text, "The text")
    described = document if "type" in document else document.get("method")
    if not isinstance(described, dict):
        raise InputError("The JSON has neither a type nor a method, so xkrige did not write it.")
    try:
        return decode(described)
    except RecursionError:
        raise InputError("The JSON is nested too deeply to be one that xkrige wrote.") from None
