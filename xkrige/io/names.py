"""The usual names of coordinates, in English and Spanish."""

import re
import unicodedata

LONGITUDES = ("longitude", "lon", "long", "lng", "longitud", "navlon", "decimallongitude")
LATITUDES = ("latitude", "lat", "latitud", "navlat", "decimallatitude")
_EASTINGS = ("x", "easting", "east", "este", "xcoord", "coordx", "coordenadax", "utmx", "xutm")
_NORTHINGS = ("y", "northing", "north", "norte", "ycoord", "coordy", "coordenaday", "utmy", "yutm")

# In order of preference: projected coordinates win where a table has both kinds.
USUAL_NAMES = {
    "x": (*_EASTINGS, "utme", "utmeast", "pointx", "xlocation", *LONGITUDES),
    "y": (*_NORTHINGS, "utmn", "utmnorth", "pointy", "ylocation", *LATITUDES),
    "z": ("z", "zcoord", "coordz", "coordenadaz", "pointz", "zlocation"),
}

# As in 'x_km', 'Depth [m]', 'X, ft' and 'Elevation (m a.s.l.)'. Only these few count, since a
# table of all units would find one in many an abbreviation.
_UNIT = r"[kcm]?m|(?:us[ _-]?)?f(?:ee)?t|ftus|(?:kilo|centi)?met(?:re|er)s?|dbar|mbar|hpa"
_UNIT_IN_NAME = re.compile(
    rf"\s*[(\[]\s*({_UNIT})(?: ?(?:a\.?m?\.?s\.?l|b\.?s\.?l|b\.?g\.?[ls])\.?)?\s*[)\]]\s*$"
    rf"|[\s_,./]+({_UNIT})$",
    re.IGNORECASE,
)


def simplified(name: object) -> str:
    """Drop case, accents, separators and a bracketed unit: ' X_Coord (m)' gives 'xcoord'."""
    text = re.sub(r"[(\[].*[)\]]\s*$", "", str(name))
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", text).casefold())


def unit_in_name(name: object) -> str | None:
    """The unit of length or pressure with which a name ends: 'Depth (M)' gives 'm'."""
    match = _UNIT_IN_NAME.search(str(name))
    if match is None:
        return None
    unit = (match[1] or match[2]).lower()
    return "hPa" if unit == "hpa" else re.sub("^us[ _-]?", "us", unit)


def without_unit(name: object) -> str:
    """The simplified name without its unit: 'Depth_m' and 'DEPTH (ft)' give 'depth'."""
    return simplified(_UNIT_IN_NAME.sub("", str(name)))
