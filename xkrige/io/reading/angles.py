"""Longitudes and latitudes that are written as degrees, minutes and seconds, or by hemisphere."""

import math
import re
from typing import NamedTuple

import numpy as np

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
