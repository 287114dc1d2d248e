"""Results as single files for other programs, in the format of the path's extension."""

from __future__ import annotations

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, TypeAlias

import dask
import xarray as xr

from xkrige.errors import InputError, optional_module
from xkrige.io.frame_targets import FEATURE
from xkrige.io.metadata import ATTRIBUTE
from xkrige.models.checks import checked_flag, required
from xkrige.storing.csv_writing import write_csv
from xkrige.storing.feature_writing import (
    check_has_features,
    check_loses_no_layer,
    write_geojson,
    write_geopackage,
)
from xkrige.storing.geotiff_writing import check_is_raster, write_geotiff
from xkrige.storing.graph_sources import is_only_read
from xkrige.storing.location import Location, allowing_distant_dates
from xkrige.storing.netcdf_writing import write_netcdf
from xkrige.storing.ownership import own_mark, remove_store
from xkrige.storing.portable import check_names, portable
from xkrige.storing.replacing import discard_replacement
from xkrige.storing.tile_writing import check_still_owned

FileKind: TypeAlias = Literal["netcdf", "geotiff", "csv", "geopackage", "geojson"]

_KINDS: dict[str, FileKind] = {
    ".nc": "netcdf",
    ".nc4": "netcdf",
    ".tif": "geotiff",
    ".tiff": "geotiff",
    ".csv": "csv",
    ".gpkg": "geopackage",
    ".geojson": "geojson",
}
# What follows the dot in "zinc_0.5m" or "zinc.v2" is part of a name.
_EXTENSION = re.compile(r"\.([a-z][a-z0-9]*|3d[a-z]*|7z)")
_VERSION = re.compile(r"\.v[0-9]+")
# What GDAL adds to a raster's name, for the files that describe it.
_GDAL_METADATA = ".aux.xml"
_GDAL_SIDECARS = (
    *(_GDAL_METADATA, ".aux", ".ovr", ".ovr.aux.xml"),
    *(".msk", ".msk.aux.xml", ".msk.ovr"),
)


def file_kind(path: object) -> FileKind | None:
    """The format that a path's extension names; None for a Zarr store."""
    if not isinstance(path, str | os.PathLike):
        return None
    return _KINDS.get(Path(path).suffix.lower())


def unknown_extension(path: object) -> str | None:
    """An extension that names neither Zarr nor a file that can be written, in lower case."""
    if not isinstance(path, str | os.PathLike) or file_kind(path) is not None:
        return None
    # A bucket's name may hold dots, and so may a folder's, which can end in a slash.
    name = re.sub(r"^(?!file:)\w+://[^/]*", "", str(path))
    extension = os.path.splitext(name)[1].lower()
    is_format = _EXTENSION.fullmatch(extension) and not _VERSION.fullmatch(extension)
    return extension if is_format and extension != ".zarr" else None


def check_file(given: str | os.PathLike[str], overwrite: bool) -> Path:
    """The path of a file that may be written, once the package that writes it has been found."""
    if "://" in str(given):
        raise InputError(
            f"Only Zarr is written to a URL. Give {str(given)!r} a local path, or end it in .zarr."
        )
    path = Path(given).expanduser()
    if path.is_dir():
        raise InputError(f"{str(path)!r} already exists. Choose another path.")
    if path.exists() and not checked_flag("overwrite", overwrite):
        raise InputError(
            f"{str(path)!r} already exists. Choose another path, or use overwrite=True."
        )
    if file_kind(path) == "netcdf":
        optional_module("netCDF4", "files", f"Writing {path.suffix}")
    elif file_kind(path) == "geotiff":
        optional_module("rasterio", "gis", f"Writing {path.suffix}")
    elif file_kind(path) in ("geopackage", "geojson"):
        optional_module("geopandas", "gis", f"Writing {path.suffix}")
        optional_module("pyogrio", "gis", f"Writing {path.suffix}")
    if file_kind(path) == "geopackage" and path.exists():
        check_loses_no_layer(path)
    return path


def staging_folder(path: Path) -> Path:
    """The store beside a file, through which a lazy result goes."""
    return path.with_name(f"{path.name}.partial.zarr")


def check_can_write(result: xr.Dataset, path: Path, overwrite: bool) -> None:
    """Refuse what cannot be written, before anything is computed."""
    check_file(path, overwrite)
    if file_kind(path) == "geotiff":
        check_is_raster(result)
    if file_kind(path) == "netcdf":
        check_names(result)
    if file_kind(path) in ("geopackage", "geojson"):
        check_has_features(result, is_geopackage=file_kind(path) == "geopackage")


def needs_computing(result: xr.Dataset) -> bool:
    """Such a result goes through a store beside the file, so workers write it and it resumes."""
    arrays = [variable.data for variable in result.data_vars.values() if variable.chunks]
    return not all(is_only_read(array) for array in arrays)


def write_file(result: xr.Dataset, path: Path, overwrite: bool) -> None:
    """Write a result a block at a time. The file gets its name only once it is complete."""
    with _named_when_complete(path, overwrite) as partial:
        _write_format(result, required(file_kind(path)), partial)


def write_file_from_store(
    result: xr.Dataset, path: Path, overwrite: bool, *, is_resumed: bool
) -> None:
    """As `write_file`, for a result that is now in the file's temporary store, which then goes."""
    staging = Location(staging_folder(path))
    mark = required(own_mark(staging))
    stored = staging.open()
    attributes = dict(result.attrs)
    if is_resumed:
        attributes[ATTRIBUTE] = stored.attrs[ATTRIBUTE]
    stored = stored.drop_attrs(deep=False).assign_attrs(attributes)
    if FEATURE in result.coords:
        stored = _in_order_of(result, stored)
    with _named_when_complete(path, overwrite) as partial:
        _write_format(stored, required(file_kind(path)), partial)
        if mark.token is not None:
            check_still_owned(staging, mark)
    discard_replacement(staging)
    remove_store(staging.store, mark)


def _in_order_of(result: xr.Dataset, stored: xr.Dataset) -> xr.Dataset:
    """A store sorts its variables by name, and a frame's columns have an order of their own."""
    names = dict.fromkeys([*result.variables, *stored.variables])
    coordinates = {name: stored.variables[name] for name in names if name in stored.coords}
    outputs = {name: stored.variables[name] for name in names if name in stored.data_vars}
    return xr.Dataset(outputs, coordinates, stored.attrs)


def _write_format(result: xr.Dataset, kind: FileKind, path: Path) -> None:
    writers = {"netcdf": write_netcdf, "geotiff": write_geotiff, "csv": write_csv}
    writers |= {"geopackage": write_geopackage, "geojson": write_geojson}
    # Only this process can write to the file, so no cluster may take the work.
    with dask.config.set(scheduler="synchronous"), allowing_distant_dates():
        writers[kind](portable(result), path)


@contextmanager
def _named_when_complete(path: Path, overwrite: bool) -> Iterator[Path]:
    """A path of this run's own to write to, which then takes the place of `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    _remove_partial_files(path)
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex}.partial")
    try:
        yield partial
        if not partial.exists():
            raise InputError(f"Another run is writing {str(path)!r}, so this one has stopped.")
        check_file(path, overwrite)
        partial.replace(path)
        if file_kind(path) in ("netcdf", "geotiff"):
            _replace_sidecars(path, partial)
    finally:
        for each in (partial, _with_ending(partial, _GDAL_METADATA)):
            each.unlink(missing_ok=True)


def _remove_partial_files(path: Path) -> None:
    """Those that killed runs have left."""
    pattern = re.compile(re.escape(path.name) + r"\.[0-9a-f]{32}\.partial(\.aux\.xml)?")
    for name in os.listdir(path.parent):
        if pattern.fullmatch(name):
            path.with_name(name).unlink(missing_ok=True)


def _replace_sidecars(path: Path, partial: Path) -> None:
    """GDAL would show the old file's overviews, mask and statistics, and prefer its CRS."""
    for ending in _GDAL_SIDECARS:
        _with_ending(path, ending).unlink(missing_ok=True)
    # This holds a CRS that a GeoTIFF cannot, such as a rotated pole.
    metadata = _with_ending(partial, _GDAL_METADATA)
    if metadata.exists():
        metadata.replace(_with_ending(path, _GDAL_METADATA))


def _with_ending(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending)
