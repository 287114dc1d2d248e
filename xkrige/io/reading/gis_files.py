"""Shapefiles, GeoPackages, GeoJSON and FlatGeobuf, which GDAL reads through pyogrio."""

from __future__ import annotations

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from xkrige.errors import InputError, optional_module, warn
from xkrige.io.crs import parse_crs
from xkrige.io.reading.decoding import to_utf8
from xkrige.io.reading.file_limits import (
    MAX_TYPED_COLUMNS,
    check_column_count,
    check_json_depth,
    check_json_names,
)
from xkrige.io.reading.library_warnings import library_warnings_filtered
from xkrige.io.reading.read_options import ReadOptions
from xkrige.io.reading.source_file import FileFormat, SourceFile
from xkrige.io.reading.table import listed_names, no_samples_error

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

GIS_FORMATS = ("json", "shapefile", "geopackage", "flatgeobuf", "geodatabase")
MAX_JSON_BYTES = 1_000_000_000

_SUFFIXES = {"geopackage": ".gpkg", "flatgeobuf": ".fgb"}
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_GEOJSON_TYPE = re.compile(rb'"type"\s*:\s*"(Feature|FeatureCollection|Point|MultiPoint)"')
_NEXT_JSON_RECORD = re.compile(rb"\}[ \t]*\n[\s\x1e]*\{")
_JSON_GEOMETRY = re.compile(rb'"geometry"\s*:\s*\{')
_JSON_CRS = re.compile(rb'"(crs|spatialReference)"\s*:\s*\{')
_LINKED_JSON_CRS = re.compile(rb'(?i)"crs"\s*:\s*\{(?:[^{}]|\{[^{}]*\})*?"type"\s*:\s*"(link|url)"')
_WARNINGS_ABOUT_THE_DATA = (
    "truncat|overflow|corrupt|parsed incompletely|recod|convert.*correctly|invalid"
)


def read_gis(source: SourceFile, file_format: FileFormat, options: ReadOptions) -> pd.DataFrame:
    """A layer's points and attributes. With x= or y=, or without geometry, a plain table."""
    json_text = _read_json(source, options) if file_format == "json" else b""
    pyogrio = optional_module("pyogrio", "gis", "Reading GIS files")
    optional_module("geopandas", "gis", "Reading GIS files")
    uses_geometry = options.x is None and options.y is None
    encoding = options.encoding if file_format == "shapefile" else None
    try:
        with (
            _path_for_gdal(source, file_format, json_text) as path,
            library_warnings_filtered(source.name, _WARNINGS_ABOUT_THE_DATA),
        ):
            layer = _choose_layer(dict(pyogrio.list_layers(path)), options.layer, source.name)
            frame = pyogrio.read_dataframe(
                path, layer=layer, encoding=encoding, read_geometry=uses_geometry
            )
    except InputError:
        raise
    except Exception as error:  # The errors of GDAL, GEOS and the codecs share no base class.
        raise InputError(
            f"{source.name} cannot be read as a GIS file ({error}). Check that it is complete, or "
            "export it again."
        ) from error
    check_column_count(len(frame.columns), MAX_TYPED_COLUMNS, source.name)
    if not len(frame):
        raise no_samples_error(source.name)
    if json_text:
        _warn_of_skipped_features(json_text, len(frame), source.name)
    if not getattr(frame, "active_geometry_name", None):
        return frame
    if frame.geometry.isna().all():
        return pd.DataFrame(frame.drop(columns=frame.geometry.name))

    points = _as_points(frame, source.name)
    if file_format == "json" and not _JSON_CRS.search(json_text):
        return _with_implied_crs(points, options, source.name)
    # A GeoPackage has placeholders for a CRS that is not known.
    if points.crs is not None and points.crs.name.lower().startswith("undefined"):
        return points.set_crs(None, allow_override=True)
    return points


def _read_json(source: SourceFile, options: ReadOptions) -> bytes:
    data = source.read_bytes(MAX_JSON_BYTES).replace(b"\x1e{", b"{")
    data = to_utf8(data, source.name, options.encoding).lstrip()
    check_json_depth(data, source.name)
    check_json_names(data, source.name)
    if not data.rstrip().endswith((b"}", b"]")):
        raise InputError(f"{source.name} is JSON that is cut short. Copy or export it again.")
    if _LINKED_JSON_CRS.search(data):
        raise InputError(
            f"{source.name} gives its CRS as a link, which is not followed. Delete its "
            '"crs" member, and pass crs=.'
        )
    return data


def _warn_of_skipped_features(data: bytes, row_count: int, source_name: str) -> None:
    """GDAL passes over a malformed feature in silence."""
    geometry_count = len(_JSON_GEOMETRY.findall(data))
    if geometry_count > row_count:
        warn(
            f"{source_name} has {geometry_count:,} geometries, but only {row_count:,} of them "
            'could be read. Check that each has "type": "Feature".'
        )


def _json_driver(data: bytes, source_name: str) -> str:
    """GDAL's name for this kind of JSON. Left to guess, it would follow references in others."""
    if data.startswith(b"{") and _GEOJSON_TYPE.search(data):
        is_sequence = b'"FeatureCollection"' not in data and _NEXT_JSON_RECORD.search(data)
        return "GeoJSONSeq" if is_sequence else "GeoJSON"
    if b'"esriGeometry' in data:
        return "ESRIJSON"
    raise InputError(f"{source_name} is JSON, but not GeoJSON. Save the samples as GeoJSON or CSV.")


@contextmanager
def _path_for_gdal(source: SourceFile, file_format: FileFormat, json_text: bytes) -> Iterator[str]:
    """The file's own path if GDAL can open it as it is, and otherwise that of a copy."""
    if file_format == "geodatabase":
        with _local_folder(source) as folder:
            yield folder
        return
    if file_format == "shapefile":
        parts = _shapefile_parts(source)
    else:
        parts = {_SUFFIXES.get(file_format, ".json"): source}
    suffix, main_part = next(iter(parts.items()))
    # GDAL goes by the extension, and pyogrio takes a '!' for the name of an archive.
    is_plain_path = main_part.path.lower().endswith(suffix) and "!" not in main_part.path
    if source.is_local and is_plain_path and not json_text:
        yield main_part.path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, Path(source.path).stem.replace("!", "_") + suffix)
        if json_text:
            copy.write_bytes(json_text)
            yield f"{_json_driver(json_text, source.name)}:{copy}"
            return
        for part_suffix, part in parts.items():
            _copy_file(part, copy.with_suffix(part_suffix))
        yield str(copy)


@contextmanager
def _local_folder(source: SourceFile) -> Iterator[str]:
    if source.is_local:
        yield source.path
        return
    with tempfile.TemporaryDirectory(suffix=".gdb") as folder:
        for path in source.filesystem.find(source.path):
            _copy_file(replace(source, path=path), Path(folder, Path(path).name))
        yield folder


def _copy_file(source: SourceFile, destination: Path) -> None:
    with (
        source.filesystem.open(source.path, "rb", compression=source.compression) as original,
        destination.open("wb") as duplicate,
    ):
        shutil.copyfileobj(original, duplicate)


def _shapefile_parts(source: SourceFile) -> dict[str, SourceFile]:
    """The files of a shapefile by their suffixes, the main one first. A table may stand alone."""
    parts = {}
    for suffix in _SHAPEFILE_PARTS:
        part = source.companion(suffix)
        if part is not None:
            parts[suffix] = part
    is_lone_table = ".dbf" in parts and ".shp" not in parts and ".shx" not in parts
    absent = [suffix for suffix in (".shp", ".shx", ".dbf") if suffix not in parts]
    if absent and not is_lone_table:
        raise InputError(
            f"{source.name} is a shapefile without its {' and '.join(absent)}. Put the .shp, .shx, "
            ".dbf and .prj files together, under one name."
        )
    return parts


def _choose_layer(
    geometry_types: dict[str, str | None], requested: str | int | None, source_name: str
) -> str:
    """The layer that is asked for, or else the only one of points, or else the only one."""
    names = list(geometry_types)
    if requested is not None:
        for name in names:
            if name.casefold() == str(requested).casefold():
                return name
        if str(requested).isdecimal() and int(requested) < len(names):
            return names[int(requested)]
        raise InputError(
            f"layer={requested!r} is not in {source_name}. Give one of {listed_names(names)}."
        )
    # A layer of the type 'Unknown' may hold points too.
    candidates = [name for name in names if re.search("Point|Unknown", geometry_types[name] or "")]
    candidates = candidates or names
    if not candidates:
        raise no_samples_error(source_name)
    if len(candidates) > 1:
        raise InputError(
            f"{source_name} could hold samples in any of the layers {listed_names(candidates)}. "
            "Choose one with layer=."
        )
    return candidates[0]


def _as_points(frame: GeoDataFrame, source_name: str) -> GeoDataFrame:
    """One row for each point, without a z that only pads two dimensions to three."""
    geometry_name = frame.geometry.name
    frame.loc[frame.geometry.is_empty, geometry_name] = None
    types = set(frame.geom_type.dropna())
    other_types = sorted(types - {"Point", "MultiPoint"})
    if other_types:
        raise InputError(
            f"{source_name} holds a {other_types[0]}, and samples must be points. Convert the "
            "layer to centroids or vertices, or name two columns of its table with x= and y=."
        )
    if "MultiPoint" in types:
        unlocated = frame[frame.geometry.isna()]
        frame = pd.concat([frame.explode(), unlocated]).sort_index(kind="stable")
    if (frame.geometry.z.fillna(0) == 0).all():
        frame = frame.set_geometry(frame.geometry.force_2d())
    return frame.reset_index(drop=True)


def _with_implied_crs(points: GeoDataFrame, options: ReadOptions, source_name: str) -> GeoDataFrame:
    """GeoJSON that names no CRS should be in WGS 84, but many programs write any coordinates."""
    fits_degrees = not ((points.geometry.x.abs() > 360) | (points.geometry.y.abs() > 90)).any()
    is_stated_as_degrees = options.crs is not None and parse_crs(options.crs).is_geographic
    if fits_degrees and not is_stated_as_degrees:
        return points.set_crs(4326, allow_override=True)
    if options.crs is None:
        warn(
            f"{source_name} names no CRS, and its coordinates cannot be the longitude and latitude "
            "that GeoJSON implies. They were read without a CRS: give it with crs=."
        )
    return points.set_crs(None, allow_override=True)
