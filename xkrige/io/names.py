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


def simplified(name: object) -> str:
    """Drop case, accents, separators and a bracketed unit: ' X_Coord (m)' gives 'xcoord'."""
    text = re.sub(r"[(\[].*[)\]]\s*$", "", str(name))
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", text).casefold())
