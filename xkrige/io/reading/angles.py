"""Longitudes and latitudes that are written as degrees, minutes and seconds, or by hemisphere."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from xkrige.errors import InputError, warn
from xkrige.io.names import simplified
from xkrige.io.reading.distinct_cells import DistinctCells

# A degree sign, or GMT's 3:45:10W.
_PLAINLY_AN_ANGLE = re.compile(r"\d ?[°º˚]|\d:[\d:.]+[NSEW]$")
_NUMBER = r"\d{1,3}(?:[.,]\d+)?"
_MARKS = str.maketrans("º˚′’‘´`″”“−–", "°°'''''\"\"\"--")
_FORMS = [
    re.compile(form)
    for form in (
        # 40°30'15.5", 40 30 15.5, 40:30.25, 40-30-15 and 40.5°
        rf"(?P<degrees>{_NUMBER})(?:(?: ?[°:] ?|[- ])(?P<minutes>{_NUMBER})"
        rf"(?:(?: ?[':] ?|[- ])(?P<seconds>{_NUMBER}) ?(?:\"|''?)?| ?')?| ?°)?",
        # Geosoft's 40.30.15.50
        r"(?P<degrees>\d{1,3})\.(?P<minutes>\d\d)\.(?P<seconds>\d\d(?:\.\d+)?)",
    )
]
# 403015.5N and 4030.25N, which only their hemisphere tells from plain numbers.
_PACKED_FORMS = [
    re.compile(r"(?P<degrees>\d{2,3})(?P<minutes>\d\d)(?P<seconds>\d\d(?:\.\d+)?)"),
    re.compile(r"(?P<degrees>\d{2,3})(?P<minutes>\d\d(?:\.\d+)?)"),
]
_LETTERS_AS_MARKS = re.compile(r"(?<=\d) ?(?:deg|d)(?: ?([\d.,]+) ?m(?: ?([\d.,]+) ?s)?)?")
_SIGNED = re.compile(r"(?P<before>[NSEWOL])? ?(?P<sign>[-+])? ?(?P<size>.*?) ?(?P<after>[NSEWOL])?")
# O is oeste or ouest, and L is leste.
_HEMISPHERES = {"x": "EWOL", "y": "NS"}
_NEGATIVE_HEMISPHERES = ("S", "W", "O")
_MAX_DEGREES = 360
_MAX_ANGLE_LENGTH = 60

_MINUTES_NAME = re.compile(r"((lat|lon)[a-z]*?)?(m|min|minutes?|minutos?)\d?")
_SECONDS_NAME = re.compile(r"((lat|lon)[a-z]*?)?(s|sec|seconds?|seg|segundos?)\d?")
_NEGATIVE_DIRECTION_IN_NAME = {
    "x": re.compile(r"(?<![/a-z])(west|oeste|w)(?![/a-z])", re.IGNORECASE),
    "y": re.compile(r"(?<![/a-z])(south|sur|s)(?![/a-z])", re.IGNORECASE),
}


class Angle(NamedTuple):
    """Signed degrees, and the letter of their hemisphere if the cell has one."""

    degrees: float
    hemisphere: str = ""


def is_plainly_an_angle(cell: object) -> bool:
    """Whether the cell says by itself that it is an angle."""
    return isinstance(cell, str) and _PLAINLY_AN_ANGLE.search(cell) is not None


def parse_angle(cell: object) -> Angle:
    """The angle that a cell spells. Its degrees are NaN if it spells none."""
    if len(str(cell)) > _MAX_ANGLE_LENGTH:
        return Angle(math.nan)
    text = " ".join(str(cell).translate(_MARKS).split())
    text = _LETTERS_AS_MARKS.sub(_with_usual_marks, text).upper()
    match = _SIGNED.fullmatch(text)
    if match is None or (match["before"] and match["after"]):
        return Angle(math.nan)
    hemisphere = match["before"] or match["after"] or ""
    has_minus = match["sign"] == "-"
    if has_minus and hemisphere and hemisphere not in _NEGATIVE_HEMISPHERES:
        return Angle(math.nan)
    degrees = _unsigned_degrees(match["size"], _FORMS + _PACKED_FORMS if hemisphere else _FORMS)
    is_negative = has_minus or hemisphere in _NEGATIVE_HEMISPHERES
    return Angle(-degrees if is_negative else degrees, hemisphere)


def fill_in_angles(numbers: np.ndarray, column: DistinctCells, axis: str) -> np.ndarray:
    """The numbers of a coordinate's cells, with degrees for those of the others that are angles."""
    degrees = numbers.copy()
    first_with_o = None
    for index in np.flatnonzero(np.isnan(numbers)).tolist():
        angle = parse_angle(column.cells[index])
        if angle.hemisphere not in _HEMISPHERES[axis] and not math.isnan(angle.degrees):
            raise InputError(
                f"{column.describe(index)}, which cannot be {axis}: x is the longitude, and y the "
                "latitude. Correct it, or name the columns with x= and y=."
            )
        if angle.hemisphere == "O" and first_with_o is None:
            first_with_o = index
        degrees[index] = angle.degrees
    if first_with_o is not None and simplified(column.column_name) != "longitud":
        warn(
            f"{column.describe(first_with_o)}, where O was taken for west, as in Spanish and "
            "French. If it is the German or Dutch for east, write E instead."
        )
    return degrees


def signed_degrees(
    columns: Mapping[str, np.ndarray], axes: Mapping[str, str], source_name: str
) -> dict[str, np.ndarray]:
    """Longitude and latitude by name, with what the columns after them and their names add.

    Minutes, seconds and hemispheres count only if both coordinates have them.
    """
    names = list(columns)
    following = {axis: names[names.index(axes[axis]) + 1 :] for axis in "xy"}
    degrees = {axis: columns[axes[axis]] for axis in "xy"}

    if all(_are_whole(values) for values in degrees.values()):
        for part_name, divisor in ((_MINUTES_NAME, 60), (_SECONDS_NAME, 3600)):
            if not all(_starts_with_part(following[axis], columns, part_name) for axis in "xy"):
                break
            for axis in "xy":
                part = columns[following[axis].pop(0)]
                is_negative = np.signbit(degrees[axis]) | (part < 0)
                size = abs(degrees[axis]) + abs(part) / divisor
                degrees[axis] = np.where(is_negative, -size, size)

    hemispheres = {axis: _hemispheres(following[axis], columns, axis) for axis in "xy"}
    for axis in "xy":
        if all(len(letters) for letters in hemispheres.values()):
            is_negative = np.isin(hemispheres[axis], _NEGATIVE_HEMISPHERES)
            degrees[axis] = np.where(is_negative, -abs(degrees[axis]), degrees[axis])
        elif _counts_backwards(axes[axis], degrees[axis], axis):
            warn(
                f"{source_name}: {axes[axis]!r} counts degrees to the west or south, so its values "
                "were made negative. If that is wrong, rename the column."
            )
            degrees[axis] = -degrees[axis]
    return {axes[axis]: degrees[axis] for axis in "xy"}


def _with_usual_marks(match: re.Match[str]) -> str:
    """40d30m15s as 40°30'15", before its s can be taken for south."""
    minutes = f"{match[1]}'" if match[1] else ""
    seconds = f'{match[2]}"' if match[2] else ""
    return f"°{minutes}{seconds}"


def _unsigned_degrees(text: str, forms: list[re.Pattern[str]]) -> float:
    match = next(filter(None, (form.fullmatch(text) for form in forms)), None)
    if match is None:
        return math.nan
    parts = [part.replace(",", ".") for part in match.groups() if part]
    if any("." in part for part in parts[:-1]):
        return math.nan
    degrees, minutes, seconds = [float(part) for part in (*parts, "0", "0")[:3]]
    # Rounding may have written 60 in the last place.
    if degrees > _MAX_DEGREES or seconds > 60 or minutes > 60 or (minutes == 60 and seconds):
        return math.nan
    return degrees + minutes / 60 + seconds / 3600


def _are_whole(values: np.ndarray) -> bool:
    return bool((np.floor(values) == values)[~np.isnan(values)].all())


def _starts_with_part(
    names: list[str], columns: Mapping[str, np.ndarray], part_name: re.Pattern[str]
) -> bool:
    """Whether the first of these columns holds minutes, or seconds."""
    if not names or not part_name.fullmatch(simplified(names[0])):
        return False
    values = columns[names[0]]
    return values.dtype.kind in "iuf" and not (abs(values) > 60).any()


def _hemispheres(names: list[str], columns: Mapping[str, np.ndarray], axis: str) -> list[str]:
    """The letters in the first of these columns, if it holds only hemispheres of this axis."""
    if not names or columns[names[0]].dtype.kind != "O":
        return []
    cells = pd.Series(columns[names[0]]).fillna("").astype(str).str.upper()
    words = ("E", "W", "EAST", "WEST") if axis == "x" else ("N", "S", "NORTH", "SOUTH")
    return cells.str[:1].tolist() if cells.isin(["", *words]).all() else []


def _counts_backwards(name: str, degrees: np.ndarray, axis: str) -> bool:
    """Whether a name such as 'Longitude (°W)' stands above values that are not yet negative."""
    if not _NEGATIVE_DIRECTION_IN_NAME[axis].search(name) or re.search("[-+]|neg", name):
        return False
    return bool((degrees > 0).any() and not (degrees < 0).any())
