"""Finding the layer of polygons in a GIS file or an archive, for a mask or a target."""

import os
import re
import warnings
import zipfile
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from xkrige.errors import InputError, optional_module, warn_once
from xkrige.io.reading.coordinate_names import name_pairs

# A polygon may be drawn or buffered well past a pole, to be sure of holding it.
LARGEST_LATITUDE = 180

_PURPOSE = "Reading a polygon file"
_GIS_FILE = re.compile(r"(?!__MACOSX/).*?\.(shp$|gpkg$|geojson$|fgb$|kml$|gdb(?=/))", re.IGNORECASE)
# A layer of mixed geometries is of the type 'Unknown'.
_MAY_HAVE_AREA = re.compile("Polygon|Surface|Collection|Unknown")


class _Layer(NamedTuple):
    path: str
    name: str
    geometry_type: str


def read_polygons(given: str | os.PathLike[str]) -> pd.DataFrame:
    """The file's first layer of polygons, whatever points and lines it has, or a table's rows."""
    frame = _read_layer(os.fspath(given), "mask")
    return frame if _has_geometry(frame) else _vertices(frame, os.fspath(given))


def read_features(given: str | os.PathLike[str]) -> pd.DataFrame:
    """A target: the file's first layer of polygons or, if it has none, of points."""
    path = os.fspath(given)
    frame = _read_layer(path, "target") if is_feature_file(path) else None
    if frame is None or not _has_geometry(frame):
        raise InputError(
            f"The target {path!r} is no GIS file of polygons or points. Read a table with pandas, "
            "and a grid with xarray or xk.read_grid. A method comes third, or as method=."
        )
    _, south, _, north = frame.total_bounds
    # A GeoJSON file that names no CRS is read as degrees, whatever its numbers.
    if frame.crs is not None and frame.crs.is_geographic and max(-south, north) > LARGEST_LATITUDE:
        warn_once(
            f"{path!r} is said to be in degrees, but its y reaches {max(-south, north):,.0f}, so "
            "it is taken to be in the samples' coordinates. Give it its own CRS."
        )
        return frame.set_crs(None, allow_override=True)
    return frame


def is_feature_file(path: str) -> bool:
    """Whether a path names a kind of file that may hold polygons."""
    is_archive = Path(path).suffix.lower() == ".zip" and _sources(path) != [path]
    is_json = Path(path).suffix.lower() == ".json"
    is_gis = _GIS_FILE.match(path) or _GIS_FILE.match(f"{path}/")
    return bool(is_gis) or is_archive or is_json or _is_geoparquet(path)


def _has_geometry(frame: pd.DataFrame) -> bool:
    return bool(getattr(frame, "active_geometry_name", None))


def _is_geoparquet(path: str) -> bool:
    if not _is_parquet(path):
        return False
    parquet = optional_module("pyarrow.parquet", "files", _PURPOSE)
    return b"geo" in (parquet.read_schema(path).metadata or {})


def _read_layer(path: str, role: str) -> pd.DataFrame:
    if not os.path.exists(path):
        raise InputError(f"The polygon file {path!r} does not exist.")
    geopandas = optional_module("geopandas", "gis", _PURPOSE)
    if _is_parquet(path):
        optional_module("pyarrow", "files", _PURPOSE)
    try:
        # GDAL's remarks are about columns, or about faults that are repaired.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            if _is_parquet(path):
                return geopandas.read_parquet(path)
            layers = _polygon_layers(path)
            if layers:
                frame = geopandas.read_file(layers[0].path, layer=layers[0].name)
            else:
                frame = geopandas.read_file(path)
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(f"{path!r} cannot be read as polygons: {error}") from error
    if len(layers) > 1:
        warn_once(
            f"{path!r} has several layers, and only {layers[0].name!r} is the {role}. For another, "
            "save it in a file of its own, or read it with GeoPandas."
        )
    return frame


def _vertices(table: pd.DataFrame, path: str) -> pd.DataFrame:
    """A table of two or three columns is an outline. Their names, if usual, say which is x."""
    if len(table.columns) not in (2, 3):
        raise InputError(
            f"{path!r} has no geometry. Give a GIS file of polygons, or a table with just the x "
            "and y of an outline."
        )
    pairs = sorted(name_pairs(list(table.columns)), key=lambda pair: pair.familiarity)
    return table[[pairs[0].x, pairs[0].y]] if pairs else table


def _is_parquet(path: str) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(4) == b"PAR1"


def _polygon_layers(path: str) -> list[_Layer]:
    """Those that may hold polygons or, failing that, any with geometry."""
    pyogrio = optional_module("pyogrio", "gis", _PURPOSE)
    layers = [
        _Layer(source, name, geometry_type)
        for source in _sources(path)
        for name, geometry_type in pyogrio.list_layers(source)
        if geometry_type is not None
    ]
    return [layer for layer in layers if _MAY_HAVE_AREA.search(layer.geometry_type)] or layers[:1]


def _sources(path: str) -> list[str]:
    """The GIS files of a ZIP archive, in whose folders GDAL does not look, or else the path."""
    if Path(path).suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return [path]
    with zipfile.ZipFile(path) as archive:
        matches = [_GIS_FILE.match(name) for name in archive.namelist()]
    members = dict.fromkeys(match[0] for match in matches if match)
    return [f"/vsizip/{os.path.abspath(path)}/{member}" for member in members] or [path]
