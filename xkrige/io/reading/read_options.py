"""What the user says about a file, checked once."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Literal

from xkrige.errors import InputError

Chunks = int | str | Mapping[str, int]

_OPTIONS_OF_EVERY_FORMAT = ("x", "y", "z", "crs", "to_crs", "missing")
_FRACTIONS_OF_THE_LIMIT = {"half": 0.5, "limit": 1.0, "zero": 0.0, "missing": math.nan}


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of ``read_samples``. None means that one was left out."""

    x: str | None = None
    y: str | None = None
    z: str | Literal[False] | None = None
    crs: object = None
    station: str | None = None
    time: str | None = None
    missing: tuple[object, ...] | None = None
    names: tuple[object, ...] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    sheet: str | int | None = None
    chunks: Chunks | None = None
    layer: str | int | None = None
    below_detection: float | str | None = None
    to_crs: object = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal={self.decimal!r} is not a decimal mark. Give '.' or ','.")
        if self.dayfirst not in (None, True, False):
            raise InputError(f"dayfirst={self.dayfirst!r} must be True or False.")
        if self.z is True:
            raise InputError("z=True names no column. Give the column's name, or False for none.")
        if self.delimiter is not None and not _is_delimiter(self.delimiter):
            raise InputError(
                f"delimiter={self.delimiter!r} must be one ASCII character other than a quote or "
                "a line end, such as ';' or '\\t'. Give ' ' for any run of spaces and tabs."
            )
        if self.station is not None and self.time is None:
            raise InputError("station= and time= make a station × time table together. Give both.")
        if self.below_detection is not None and not _is_substitute(self.below_detection):
            raise InputError(
                f"below_detection={self.below_detection!r} must be 'half', 'limit', 'zero' or "
                "'missing', or the fraction of the limit to use, from 0 to 1."
            )

    def allow_only(self, input_description: str, *allowed: str) -> None:
        """Refuse the options that this kind of input would ignore."""
        for field in fields(self):
            if field.name in _OPTIONS_OF_EVERY_FORMAT or field.name in allowed:
                continue
            value = getattr(self, field.name)
            if value is not None:
                raise InputError(
                    f"{field.name}={value!r} does not apply to {input_description}. Leave it out."
                )

    @property
    def fraction_of_limit(self) -> float | None:
        """What share of its detection limit a value below it counts as. NaN leaves it out."""
        if isinstance(self.below_detection, str):
            named = _FRACTIONS_OF_THE_LIMIT.get(self.below_detection)
            return _float_or_nan(self.below_detection) if named is None else named
        return self.below_detection

    @property
    def missing_words(self) -> set[str]:
        """The no-data codes as text, without case or padding."""
        return {str(code).strip().casefold() for code in self.missing or ()}

    @property
    def missing_numbers(self) -> list[float]:
        """The no-data codes that are numbers, so that the text '-999' also matches -999.00."""
        numbers = [_float_or_nan(word) for word in self.missing_words]
        return sorted(number for number in numbers if not math.isnan(number))


def as_tuple(value: object) -> tuple[object, ...] | None:
    """One value or several as a tuple. None stays None."""
    if value is None:
        return None
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(value)
    return (value,)


def _is_delimiter(value: object) -> bool:
    return isinstance(value, str) and len(value) == 1 and value.isascii() and value not in '"\r\n'


def _is_substitute(value: object) -> bool:
    if isinstance(value, str):
        return value in _FRACTIONS_OF_THE_LIMIT or 0 <= _float_or_nan(value) <= 1
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value <= 1


def _float_or_nan(word: str) -> float:
    try:
        return float(word.replace(",", "."))
    except ValueError:
        return math.nan
