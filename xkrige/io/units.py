"""Reading ``units`` attributes, with the unit tables of PROJ and UDUNITS.

Both are slow to load, so neither is asked about metres or degrees in their usual spellings.
"""

from __future__ import annotations

import importlib
import locale
import math
import re
from contextlib import suppress
from functools import cache, lru_cache
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from cf_units import Unit

_NO_UNITS = ("", "-", "none", "unknown", "n/a", "nan")
_METRES = ("m", "metre", "metres", "meter", "meters")
_DEGREES = re.compile(r"(decimal[ _]?)?(°|deg(ree)?s?)[ _]?(e|n|east|north)?", re.IGNORECASE)
# What a height is measured from, as in "m a.s.l.", is no part of its unit.
_DATUM = re.compile(
    r"[ _]*\(?(a\.?(m\.?)?s\.?l|a\.?g\.?l|[ _(](msl|ahd|aod|nap|nhn|(navd|ngvd|egm) ?\d*)"
    r"|[ _(](above|below)[ _].*)\.?\)?$",
    re.IGNORECASE,
)
# Spellings that are common in files, and that UDUNITS lacks or takes for something else.
# The keys are in lower case, and have no spaces, dots or underscores.
_UDUNITS_SPELLINGS = {
    **dict.fromkeys(("c", "degc", "degreescelsius", "degreecelsius", "ºc"), "degC"),
    **dict.fromkeys(("f", "degf", "degreesfahrenheit", "degreefahrenheit", "ºf"), "degF"),
    **dict.fromkeys(("ftus", "usft", "footus", "usfeet", "ussurveyfeet"), "US_survey_foot"),
    **dict.fromkeys(("degreessouth", "degreesouth"), "-1 degree"),
    **dict.fromkeys(("gpm", "metros"), "m"),
    **dict.fromkeys(("(0-1)", "fraction", "unitless", "dimensionless"), "1"),
    **dict.fromkeys(("grads", "gradians"), "0.9 degree"),
    "db": "dbar",
    "mb": "mbar",
}
_WATER_EQUIVALENTS = (("mm", "kg m-2"), ("mm s-1", "kg m-2 s-1"))
# Files write "ft" for the US survey foot too, which is longer by two parts in a million.
_SAME_UNIT_TOLERANCE = 1e-5


class LinearMap(NamedTuple):
    """A change of units: multiply by the scale, then add the offset."""

    scale: float
    offset: float


def stated_units(variable: xr.Variable) -> str | None:
    """The ``units`` attribute, unless it is missing or says that there are none."""
    text = str(variable.attrs.get("units", "")).strip()
    return None if text.lower() in _NO_UNITS else text


def is_degrees(units: str) -> bool:
    """Whether this is any usual spelling of degrees of arc."""
    return _DEGREES.fullmatch(units) is not None


def metres_in(units: str | None) -> float | None:
    """The length of one unit; None if it is not a known length."""
    if units is None or is_degrees(units):
        return None
    return 1.0 if units.lower() in _METRES else _size_in(units, "m")


def degrees_in(units: str | None) -> float | None:
    """The angle of one unit; None if it is not a known angle."""
    if units is None or units.lower() in _METRES:
        return None
    return 1.0 if is_degrees(units) else _size_in(units, "degree")


def size_ratio(size: float, other_size: float) -> float:
    """How many of one unit make another. It is exactly 1 for two versions of the same unit."""
    ratio = size / other_size
    return 1.0 if math.isclose(ratio, 1, rel_tol=_SAME_UNIT_TOLERANCE) else ratio


def is_readable(units: str) -> bool:
    """Whether either table knows these units."""
    return _parsed(units) is not None


def udunits_spelling(units: str) -> str:
    """Units as CF can read them, such as "US_survey_foot" for "US survey foot".

    Those that it reads rightly already, and those that neither table knows, stay as they are.
    """
    if units in (*_METRES, "km"):
        return units
    cf_units = _cf_units()
    meant = _parsed(units)
    if meant is None:
        return units
    with suppress(ValueError), cf_units.suppress_errors():
        if cf_units.Unit(units) == meant:
            return units
    return "US_survey_foot" if _plain(units) == "ussurveyfoot" else str(meant)


@lru_cache(maxsize=256)
def unit_conversion(source: str, destination: str) -> LinearMap | None:
    """From one unit to another; None if either is unknown, or they measure different things."""
    if source == destination:
        return LinearMap(scale=1.0, offset=0.0)
    first = _parsed(source)
    second = _parsed(destination)
    if first is None or second is None:
        is_respelt = _plain(source) == _plain(destination)
        return LinearMap(scale=1.0, offset=0.0) if is_respelt else None
    # UDUNITS would also convert between angles and pure numbers.
    if not first.is_convertible(second) or _is_angle(first) != _is_angle(second):
        return None
    at_zero, at_one, at_two = first.convert(np.array([0.0, 1.0, 2.0]), second).tolist()
    scale = at_one - at_zero
    # It converts to reciprocals and logarithms too, which would change what a drift means.
    if not math.isfinite(scale) or not math.isclose(at_two - at_one, scale, rel_tol=1e-6):
        return None
    return LinearMap(scale=size_ratio(scale, 1), offset=at_zero)


def is_pure_number(units: str) -> bool:
    """Whether these are known units without a dimension, such as "1" or "percent"."""
    return unit_conversion(units, "1") is not None


def water_conversion(source: str, destination: str) -> LinearMap | None:
    """Between a depth of water and its mass over an area, or their rates: 1 mm is 1 kg m-2."""
    for depth, mass in _WATER_EQUIVALENTS:
        for first, second in ((depth, mass), (mass, depth)):
            before = unit_conversion(source, first)
            after = unit_conversion(second, destination)
            if before is not None and after is not None:
                return LinearMap(scale=size_ratio(before.scale * after.scale, 1), offset=0.0)
    return None


def _size_in(units: str, base: str) -> float | None:
    conversion = unit_conversion(units, base)
    return None if conversion is None else conversion.scale


def _plain(units: str) -> str:
    return re.sub(r"[ ._]", "", units).lower()


def _is_angle(unit: Unit) -> bool:
    return "rad" in unit.definition


@cache
def _cf_units() -> ModuleType:
    """Its import sets the locale and then restores it by a name that C.UTF-8 does not have."""
    before = locale.setlocale(locale.LC_NUMERIC)
    locale.setlocale(locale.LC_NUMERIC, "C")
    try:
        return importlib.import_module("cf_units")
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)


@lru_cache(maxsize=256)
def _parsed(units: str) -> Unit | None:
    cf_units = _cf_units()
    bare = _DATUM.sub("", units) or units
    known = _UDUNITS_SPELLINGS.get(_plain(bare)) or _units_of_proj().get(bare.lower())
    if known is None and is_degrees(bare):
        known = "degree"
    for spelling in (known or bare, bare.lower()):
        try:
            with cf_units.suppress_errors():
                return cf_units.Unit(spelling)
        except ValueError:
            continue
    return None


@cache
def _units_of_proj() -> dict[str, str]:
    """The names that come with a CRS, such as "US survey foot" and "grad", as UDUNITS has them."""
    import pyproj

    spellings = {}
    for category, base in (("linear", "m"), ("angular", "rad")):
        for unit in pyproj.database.get_units_map("EPSG", category).values():
            if unit.conv_factor:  # A sexagesimal notation has none.
                spellings[unit.name.lower()] = f"{unit.conv_factor!r} {base}"
    spellings["us-ft"] = spellings["us survey foot"]
    return spellings
