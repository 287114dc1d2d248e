"""The usual spellings of dates, in English and Spanish."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from xkrige.errors import InputError

_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
)
_MAX_MONTH = 12
_MAX_DAY = 31
# Two-digit years run from 1969 to 2068, as in POSIX.
_FIRST_TWO_DIGIT_YEAR = 69
# Dates are parsed this many at a time, as their parts take far more memory than they do.
_BATCH_SIZE = 20_000


def _month_numbers() -> dict[str, int]:
    """Each month's number, by its names and their first three or four letters."""
    numbers = {}
    for names in _MONTH_NAMES:
        for number, name in enumerate(names.split(), start=1):
            for spelling in (name, name[:3], name[:4]):
                numbers[spelling] = number
    return numbers


_MONTH_NUMBERS = _month_numbers()
_YEAR = r"(?P<year>\d{4}|\d\d)"
_MONTH = rf"(?P<month>{'|'.join(_MONTH_NUMBERS)})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_OPTIONAL_TIME = (
    r"(?:(?:t|,? +)(?P<hour>\d\d?)(?P<minutes_and_seconds>:\d\d(?::\d\d(?:\.\d+)?)?)"
    r" ?(?:(?P<meridiem>[ap])\.? ?m\.?)? ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?"
)
_CLEAR_FORMS = [
    re.compile(form + _OPTIONAL_TIME, re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4})",
        r"(?P<first>\d\d?)/(?P<second>\d\d?)/(?P<year>\d\d)",
        rf"{_DAY}(?: de |[-/ ])?{_MONTH}(?: del? |[-/ ]|, )?{_YEAR}",
        rf"{_MONTH} {_DAY},? {_YEAR}",
    )
]
# Sample numbers look like these too, so they are dates only in a column of dates.
_COMPACT_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        r"(?P<year>[12]\d{3})(?P<month>[01]\d)(?P<day>[0-3]\d)" + _OPTIONAL_TIME,
        r"(?P<year>[12]\d{3})[-/](?P<month>\d\d?)",
        rf"{_MONTH}[-/ ](?P<year>\d{{4}})",
        r"(?P<first>\d\d?)(?P<mark>[-.])(?P<second>\d\d?)(?P=mark)(?P<year>\d\d)" + _OPTIONAL_TIME,
    )
]


class AmbiguousDateError(InputError):
    """Nothing shows whether the day or the month comes first."""


class _DateFields(NamedTuple):
    """The parts of a date as they are spelled, by the names of the patterns' groups.

    ``first`` and ``second`` are the day and the month in an order that is still to be found.
    """

    year: str
    month: str = ""
    day: str = "1"
    first: str = ""
    second: str = ""
    mark: str = ""
    hour: str = ""
    minutes_and_seconds: str = ""
    meridiem: str = ""
    zone: str = ""


def looks_like_date(cell: object, *, allow_compact: bool = False) -> bool:
    """Whether the cell is spelled like a date. Compact ones are such as 20240131 or 2024-01."""
    return _match_date(str(cell), allow_compact) is not None


def parse_dates(
    texts: Sequence[str],
    describe: Callable[[int], str],
    *,
    allow_compact: bool,
    dayfirst: bool | None = None,
) -> np.ndarray:
    """Dates in UTC, with NaT for what is none. ``describe`` says where one text stands."""
    if dayfirst is None:
        dayfirst = _infer_dayfirst((_match_date(text, allow_compact) for text in texts), describe)
    dates = np.empty(len(texts), "datetime64[us]")
    for start in range(0, len(texts), _BATCH_SIZE):
        batch = [_match_date(text, allow_compact) for text in texts[start : start + _BATCH_SIZE]]
        iso_texts = [_iso_text(date, dayfirst) if date else "" for date in batch]
        dates[start : start + _BATCH_SIZE] = parse_iso_dates(iso_texts)
    return dates


def parse_uniform_dates(
    cells: np.ndarray, probes: list[str], dayfirst: bool | None
) -> np.ndarray | None:
    """Quickly parse a long column of dates such as 31/01/2024 10:30, which may have NaN for gaps.

    It gives None unless the order of day and month is clear, and all cells are spelled alike.
    """
    first = _match_date(probes[0], allow_compact=False)
    if first is None or not first.mark or not first.first or first.meridiem or first.zone:
        return None
    if dayfirst is None:
        dayfirst = _order_shown_by(probes)
    if dayfirst is None:
        return None
    spelling = first.mark.join(["%d", "%m", "%Y"] if dayfirst else ["%m", "%d", "%Y"])
    if first.hour:
        spelling += " %H:%M"
    if first.minutes_and_seconds.count(":") == 2:
        spelling += ":%S.%f" if "." in first.minutes_and_seconds else ":%S"

    dates = np.empty(len(cells), "datetime64[us]")
    for start in range(0, len(cells), _BATCH_SIZE):
        batch = cells[start : start + _BATCH_SIZE]
        parsed = pd.to_datetime(batch, format=spelling, errors="coerce")
        if (parsed.isna() != pd.isna(batch)).any():
            return None
        dates[start : start + _BATCH_SIZE] = parsed
    return dates


def parse_iso_dates(texts: list[str] | np.ndarray) -> np.ndarray:
    """ISO 8601 text to dates in UTC, with NaT for what is none."""
    dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    return dates.tz_localize(None).to_numpy().astype("datetime64[us]")


def _match_date(text: str, allow_compact: bool) -> _DateFields | None:
    forms = _CLEAR_FORMS + _COMPACT_FORMS if allow_compact else _CLEAR_FORMS
    for form in forms:
        match = form.fullmatch(text)
        if match:
            return _DateFields(**match.groupdict(default=""))
    return None


def _order_shown_by(texts: list[str]) -> bool | None:
    """Whether the day comes first, by the first of these dates that has a day above 12."""
    for text in texts:
        date = _match_date(text, allow_compact=False)
        if date is not None and date.first and max(int(date.first), int(date.second)) > _MAX_MONTH:
            return int(date.first) > _MAX_MONTH
    return None


def _infer_dayfirst(dates: Iterable[_DateFields | None], describe: Callable[[int], str]) -> bool:
    """A number above 12 must be the day, and so shows the order of all dates in its column."""
    has_day_first = False
    has_month_first = False
    first_ambiguous = None
    for index, date in enumerate(dates):
        if date is None or not date.first:
            continue
        first = int(date.first)
        second = int(date.second)
        if second <= _MAX_MONTH < first <= _MAX_DAY:
            has_day_first = True
        elif first <= _MAX_MONTH < second <= _MAX_DAY:
            has_month_first = True
        elif first != second and max(first, second) <= _MAX_MONTH and first_ambiguous is None:
            first_ambiguous = index
    if has_day_first == has_month_first and first_ambiguous is not None:
        raise AmbiguousDateError(
            f"{describe(first_ambiguous)}, which could be day first or month first. "
            "Pass dayfirst=True or dayfirst=False."
        )
    return has_day_first


def _iso_text(date: _DateFields, dayfirst: bool) -> str:
    if not date.first:
        day = date.day
        month = str(_MONTH_NUMBERS.get(date.month.casefold(), date.month))
    elif dayfirst:
        day = date.first
        month = date.second
    else:
        day = date.second
        month = date.first
    year = int(date.year)
    if len(date.year) == 2:
        year += 2000 if year < _FIRST_TWO_DIGIT_YEAR else 1900
    return f"{year:04}-{month:0>2}-{day:0>2}T{_iso_time(date)}"


def _iso_time(date: _DateFields) -> str:
    if not date.hour:
        return "00:00Z"
    hour = int(date.hour)
    if date.meridiem:
        hour %= 12
    if date.meridiem.lower() == "p":
        hour += 12
    zone = date.zone if date.zone.startswith(("+", "-")) else "Z"
    return f"{hour:02}{date.minutes_and_seconds}{zone}"
