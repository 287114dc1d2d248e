"""The usual spellings of dates, in English and Spanish."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from xkrige.errors import InputError

_MONTHS = {
    spelling: number
    for names in (
        "january february march april may june july august september october november december",
        "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    )
    for number, name in enumerate(names.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_YEAR = r"(?P<year>\d{4}|\d\d)"
_NAME = rf"(?P<month>{'|'.join(_MONTHS)})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_CLOCK = (
    r"(?:(?:t|,? +)(?P<hour>\d\d?)(?P<rest>:\d\d(?::\d\d(?:\.\d+)?)?)"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)? ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?"
)
_FORMS = [
    re.compile(form + _CLOCK, re.I)
    for form in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)",
        r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4})",
        r"(?P<first>\d\d?)/(?P<second>\d\d?)/(?P<year>\d\d)",
        rf"{_DAY}(?: de |[-/ ])?{_NAME}(?: del? |[-/ ]|, )?{_YEAR}",
        rf"{_NAME} {_DAY},? {_YEAR}",
    )
]
# Sample numbers look like these too, so they are dates only in a column of dates.
_TERSE_FORMS = [
    re.compile(form, re.I)
    for form in (
        r"(?P<year>[12]\d{3})(?P<month>[01]\d)(?P<day>[0-3]\d)" + _CLOCK,
        r"(?P<year>[12]\d{3})[-/](?P<month>\d\d?)",
        rf"{_NAME}[-/ ](?P<year>\d{{4}})",
        r"(?P<first>\d\d?)(?P<mark>[-.])(?P<second>\d\d?)(?P=mark)(?P<year>\d\d)" + _CLOCK,
    )
]

Parts = dict[str, str]


def date_parts(text: str, terse: bool) -> Parts | None:
    """The fields of a date, or None if the text is not spelled like one."""
    for form in _FORMS + _TERSE_FORMS if terse else _FORMS:
        if match := form.fullmatch(text):
            return match.groupdict("")
    return None


def parse_dates(
    texts: Sequence[str], terse: bool, dayfirst: bool | None, describe: Callable[[int], str]
) -> np.ndarray:
    """Dates in UTC, with NaT for what is none. ``describe`` says where one text stands."""
    parts = [date_parts(text, terse) or {} for text in texts]
    if dayfirst is None:
        dayfirst = _day_is_first(parts, describe)
    return from_iso([_iso(one, dayfirst) if one else "" for one in parts])


def from_iso(texts: list[str] | np.ndarray) -> np.ndarray:
    """ISO 8601 text to dates in UTC, with NaT for what is none."""
    dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
    return dates.tz_localize(None).to_numpy().astype("datetime64[us]")


def _day_is_first(parts: list[Parts], describe: Callable[[int], str]) -> bool:
    pairs = {i: (int(p["first"]), int(p["second"])) for i, p in enumerate(parts) if "first" in p}
    day_first = any(12 < first <= 31 and second <= 12 for first, second in pairs.values())
    month_first = any(first <= 12 < second <= 31 for first, second in pairs.values())
    doubtful = [i for i, pair in pairs.items() if pair[0] != pair[1] and max(pair) <= 12]
    if day_first == month_first and doubtful:
        raise InputError(
            f"{describe(doubtful[0])}, which could be day first or month first. "
            "Pass dayfirst=True or dayfirst=False."
        )
    return day_first


def _iso(parts: Parts, dayfirst: bool) -> str:
    day, month = parts.get("day", "1"), parts.get("month", "")
    if "first" in parts:
        day, month = (parts["first"], parts["second"])[:: 1 if dayfirst else -1]
    year = int(parts["year"])
    if len(parts["year"]) == 2:
        year += 2000 if year < 69 else 1900
    date = f"{year:04}-{_MONTHS.get(month.casefold(), month):0>2}-{day:0>2}"
    if not parts.get("hour"):
        return f"{date}T00:00Z"
    hour = int(parts["hour"])
    if parts["half"]:
        hour = hour % 12 + 12 * (parts["half"].lower() == "p")
    zone = parts["zone"] if parts["zone"].startswith(("+", "-")) else "Z"
    return f"{date}T{hour:02}{parts['rest']}{zone}"
