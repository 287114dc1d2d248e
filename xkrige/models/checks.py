"""Checks of single arguments. Each returns its argument in one plain form, or refuses it."""

import math
import numbers
from collections.abc import Collection, Iterable
from typing import TypeGuard, TypeVar

import numpy as np

from xkrige.errors import InputError, did_you_mean

Item = TypeVar("Item")


def required(value: Item | None) -> Item:
    """A value that an earlier check or fit has filled in, though its type allows None."""
    if value is None:
        raise AssertionError("A value that should have been filled in is missing.")
    return value


def plain_scalar(value: object) -> object:
    """The Python object inside a NumPy scalar or an array of no dimensions; others as they are."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        return value.item()
    return value


def is_sequence(value: object) -> TypeGuard[Collection[object]]:
    """Whether this is a tuple, list, range or array. Text is not."""
    return isinstance(value, tuple | list | range) or getattr(value, "ndim", 0) > 0


def as_tuple(value: object) -> tuple[object, ...]:
    """None, one item or many, as a tuple of plain Python objects."""
    if value is None:
        return ()
    if is_sequence(value) or isinstance(value, set | frozenset):
        return tuple(plain_scalar(item) for item in value)
    return (plain_scalar(value),)


def listed(items: Iterable[object], limit: int = 20) -> str:
    """Items for a message, cut short after `limit`."""
    shown = [repr(item) for item in items]
    if len(shown) > limit:
        shown = [*shown[:limit], "…"]
    return ", ".join(shown) or "none"


def _as_float(value: object) -> float:
    """NaN for anything that is not a real number, so that it fails every comparison."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return math.nan
    try:
        return float(value)
    except OverflowError:
        return math.nan


def checked_number(
    name: str,
    value: object,
    *,
    at_least: float = -math.inf,
    above: float = -math.inf,
    at_most: float = math.inf,
    may_be_infinite: bool = False,
) -> float:
    """A real number within the limits. Infinity may be written "inf", as it is in JSON."""
    value = plain_scalar(value)
    if may_be_infinite and isinstance(value, str) and value == "inf":
        return math.inf
    number = _as_float(value)
    is_within = at_least <= number <= at_most and number > above
    if is_within and (may_be_infinite or math.isfinite(number)):
        return number
    limits = {"at least": at_least, "above": above, "at most": at_most}
    rules = [f" {words} {limit:g}" for words, limit in limits.items() if math.isfinite(limit)]
    kind = "number" if may_be_infinite else "finite number"
    raise InputError(f"{name} must be a {kind}{' and'.join(rules)}, not {value!r}.")


def optional_number(
    name: str,
    value: object,
    *,
    at_least: float = -math.inf,
    above: float = -math.inf,
    at_most: float = math.inf,
) -> float | None:
    """None, or a finite number within the limits."""
    if value is None:
        return None
    return checked_number(name, value, at_least=at_least, above=above, at_most=at_most)


def checked_integer(name: str, value: object, at_least: int, at_most: float = math.inf) -> int:
    """A whole number within the limits."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        integer = int(value)
        if at_least <= integer <= at_most:
            return integer
    rule = f"of at least {at_least}" if at_most == math.inf else f"from {at_least} to {at_most}"
    raise InputError(f"{name} must be a whole number {rule}, not {value!r}.")


def optional_integer(
    name: str, value: object, at_least: int, at_most: float = math.inf
) -> int | None:
    """None, or a whole number within the limits."""
    return None if value is None else checked_integer(name, value, at_least, at_most)


def checked_flag(name: str, value: object) -> bool:
    """True or False, and nothing that merely converts to one of them."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def checked_choice(name: str, value: object, options: Collection[str]) -> str:
    """One of some words."""
    if not isinstance(value, str) or value not in options:
        raise InputError(
            f"{name} must be one of {listed(options)}, not {value!r}.{did_you_mean(value, options)}"
        )
    return value


def checked_names(name: str, value: object) -> tuple[str, ...]:
    """None, one name or several different ones, as a tuple."""
    items = as_tuple(value)
    names = tuple(item for item in items if isinstance(item, str))
    if len(set(names)) < len(items):
        raise InputError(f"{name} must be the names of different variables, not {value!r}.")
    return names
