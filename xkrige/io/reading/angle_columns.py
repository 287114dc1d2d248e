"""Longitudes and latitudes whose minutes, seconds or hemispheres have columns of their own."""

import re
from collections.abc import Mapping
from string import digits

import numpy as np
import pandas as pd

from xkrige.errors import warn
from xkrige.io.names import simplified

Columns = Mapping[str, np.ndarray]

# These patterns are for what `_letters` leaves of a name.
_AXIS_WORDS = {"x": "lon|lng", "y": "lat"}
_MINUTES = "m|min|minute[sn]?|minutos?"
_SECONDS = "s|se[ckg]|seconde?s?|sekunden?|segundos?"
_HEMISPHERE = "hem|hemi|hemisphere|hemisferio"
_DIRECTION = "h|dir|direction|ref|sign|ind|indicator"
_LETTER_PAIRS = {"x": "ew|we|eorw|eastwest", "y": "ns|sn|nors|northsouth"}

_HEMISPHERES = {"x": ("E", "W", "EAST", "WEST"), "y": ("N", "S", "NORTH", "SOUTH")}
_NEGATIVE_HEMISPHERES = ("W", "WEST", "S", "SOUTH")
_NEGATIVE_DIRECTION_IN_NAME = {
    "x": re.compile(r"(?<![/a-z])(west|oeste|w)(?![/a-z])", re.IGNORECASE),
    "y": re.compile(r"(?<![/a-z])(south|sur|s)(?![/a-z])", re.IGNORECASE),
}


def signed_degrees(
    columns: Columns, axes: Mapping[str, str], source_name: str
) -> dict[str, np.ndarray]:
    """Longitude and latitude by name, with what other columns and their own names add."""
    degrees = {axis: columns[axes[axis]] for axis in "xy"}
    parts = _minutes_and_seconds(columns, axes, source_name)
    hemispheres = _hemisphere_columns(columns, parts)
    for axis in "xy":
        for name, divisor in zip(parts[axis][1:], (60, 3600), strict=False):
            is_negative = np.signbit(degrees[axis]) | (columns[name] < 0)
            size = abs(degrees[axis]) + abs(columns[name]) / divisor
            degrees[axis] = np.where(is_negative, -size, size)
        if axis in hemispheres:
            is_negative = _upper_case(columns[hemispheres[axis]]).isin(_NEGATIVE_HEMISPHERES)
            degrees[axis] = np.where(is_negative, -abs(degrees[axis]), degrees[axis])
        elif _counts_backwards(axes[axis], degrees[axis], axis):
            warn(
                f"{source_name}: {axes[axis]!r} counts degrees to the west or south, so its values "
                "were made negative. If that is wrong, rename the column."
            )
            degrees[axis] = -degrees[axis]
    return {axes[axis]: degrees[axis] for axis in "xy"}


def _minutes_and_seconds(
    columns: Columns, axes: Mapping[str, str], source_name: str
) -> dict[str, list[str]]:
    """Each axis's columns, from its degrees on. A part counts only if both axes have it."""
    parts = {axis: [axes[axis]] for axis in "xy"}
    if not all(_are_whole(columns[axes[axis]]) for axis in "xy"):
        return parts
    for part_words in (_MINUTES, _SECONDS):
        found = {axis: _part_columns(columns, parts[axis][-1], axis, part_words) for axis in "xy"}
        if not all(found.values()):
            break
        unfit = [names[0] for names in found.values() if not _are_sixtieths(columns[names[0]])]
        if unfit:
            warn(
                f"{source_name}: {unfit[0]!r} seems to hold minutes or seconds, but not only "
                "numbers up to 60, so they were not added to the degrees. Correct it, or list its "
                "no-data codes in missing=."
            )
            break
        for axis in "xy":
            parts[axis].append(found[axis][0])
    return parts


def _part_columns(columns: Columns, previous: str, axis: str, part_words: str) -> list[str]:
    """Those such as 'Min' directly after the previous part, or else 'LAT_MIN' anywhere."""
    # Beside 'lat_max', 'lat_min' is the edge of a cell.
    if _named(list(columns), _with_axis_word(axis, "max")):
        return []
    pattern = rf"([a-z]*({_AXIS_WORDS[axis]})[a-z]*?)?({part_words})"
    following = _named(_neighbours(columns, previous, step=1), pattern)
    elsewhere = _named(list(columns), _with_axis_word(axis, part_words))
    return following + elsewhere


def _are_sixtieths(values: np.ndarray) -> bool:
    return values.dtype.kind in "iuf" and not (abs(values) > 60).any()


def _hemisphere_columns(columns: Columns, parts: Mapping[str, list[str]]) -> dict[str, str]:
    """By axis, the column whose name or place says that its letters are the hemispheres."""
    after = {axis: _neighbours(columns, parts[axis][-1], step=1) for axis in "xy"}
    before = {axis: _neighbours(columns, parts[axis][0], step=-1) for axis in "xy"}
    for neighbours in (after, before):
        found = _with_hemispheres(columns, neighbours)
        # One such column alone may be a slope's aspect, or a wind's direction.
        if len(found) == len(parts):
            return found

    named = {}
    for axis in "xy":
        words = f"{_HEMISPHERE}|{_LETTER_PAIRS[axis]}"
        pattern = rf"({words})(ind|indicator)?|{_with_axis_word(axis, f'{words}|{_DIRECTION}')}"
        named[axis] = _named(list(columns), pattern)
    return _with_hemispheres(columns, named)


def _with_hemispheres(columns: Columns, candidates: Mapping[str, list[str]]) -> dict[str, str]:
    """By axis, the first of its candidates that holds only hemispheres of that axis."""
    found: dict[str, str] = {}
    for axis, names in candidates.items():
        for name in names:
            is_text = columns[name].dtype.kind == "O"
            if is_text and _upper_case(columns[name]).isin(["", *_HEMISPHERES[axis]]).all():
                found.setdefault(axis, name)
    return found


def _neighbours(columns: Columns, name: str, step: int) -> list[str]:
    """The column after this one, or before it; none at the table's edge."""
    names = list(columns)
    position = names.index(name) + step
    return [names[position]] if 0 <= position < len(names) else []


def _with_axis_word(axis: str, words: str) -> str:
    """A pattern for names such as 'LatitudeMin' and 'min_lat'."""
    axis_word = f"({_AXIS_WORDS[axis]})(g?itude?|g)?"
    return rf"(gps)?{axis_word}({words})|({words}){axis_word}"


def _named(names: list[str], pattern: str) -> list[str]:
    return [name for name in names if re.fullmatch(pattern, _letters(name))]


def _letters(name: str) -> str:
    """'Lat (min)' as 'latmin', and 'Min_2', which was a repeated name, as 'min'."""
    with_unit = re.sub(r"[(\[](?=(?i:min|se[ckg]))", " ", name)
    return simplified(with_unit).rstrip(digits)


def _upper_case(cells: np.ndarray) -> pd.Series:
    return pd.Series(cells).fillna("").astype(str).str.upper()


def _are_whole(values: np.ndarray) -> bool:
    return bool((np.floor(values) == values)[~np.isnan(values)].all())


def _counts_backwards(name: str, degrees: np.ndarray, axis: str) -> bool:
    """Whether a name such as 'Longitude (°W)' stands above values that are not yet negative."""
    if not _NEGATIVE_DIRECTION_IN_NAME[axis].search(name) or re.search("[-+]|neg", name):
        return False
    return bool((degrees > 0).any() and not (degrees < 0).any())
