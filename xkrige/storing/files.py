"""Results as single files for other programs, in the format of the path's extension."""

from __future__ import annotations

import os
import re
import shutil
from collections.abc import Hashable
from pathlib import Path
from typing import Literal, TypeAlias

import dask
import xarray as xr

from xkrige.errors import InputError, optional_module
from xkrige.io.metadata import ATTRIBUTE
from xkrige.models.checks import checked_flag, required
from xkrige.storing.csv_writing import write_csv
from xkrige.storing.geotiff_writing import check_is_raster, write_geotiff
from xkrige.storing.graph_sources import is_only_read
from xkrige.storing.location import Location, allowing_distant_dates
from xkrige.storing.portable import portable
from xkrige.storing.stores import write
from xkrige.storing.zarr_layout import Layout

FileKind: TypeAlias = Literal["netcdf", "geotiff", "csv"]

_KINDS: dict[str, FileKind] = {
    ".nc": "netcdf",
    ".nc4": "netcdf",
    ".tif": "geotiff",
    ".tiff": "geotiff",
    ".csv": "csv",
}
# What follows the dot in "zinc_0.5m" or "zinc.v2" is part of a name.
_EXTENSION = re.compile(r"\.([a-z][a-z0-9]*|3d[a-z]*|7z)")
_VERSION = re.compile(r"\.v[0-9]+")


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
    return path


def staging_folder(path: Path) -> Path:
    """The store beside a file, through which a lazy result goes."""
    return path.with_name(f"{path.name}.partial.zarr")


def write_file(
    result: xr.Dataset, path: Path, *, overwrite: bool, is_resumed: bool, progress: bool | None
) -> None:
    """Write a result a block at a time. The file gets its name only once it is complete.

    A lazy result goes through a store beside the file, so that workers write it and it resumes.
    """
    check_file(path, overwrite)
    if file_kind(path) == "geotiff":
        check_is_raster(result)
    path.parent.mkdir(parents=True, exist_ok=True)
    if not _needs_computing(result):
        _write_and_rename(result, path)
        return
    staging = staging_folder(path)
    stored = write(result, Location(staging), Layout(), is_resumed=is_resumed, progress=progress)
    attributes = dict(result.attrs)
    if is_resumed:
        attributes[ATTRIBUTE] = stored.attrs[ATTRIBUTE]
    _write_and_rename(stored.drop_attrs(deep=False).assign_attrs(attributes), path)
    shutil.rmtree(staging)


def _needs_computing(result: xr.Dataset) -> bool:
    arrays = [variable.data for variable in result.data_vars.values() if variable.chunks]
    return not all(is_only_read(array) for array in arrays)


def _write_and_rename(result: xr.Dataset, path: Path) -> None:
    writers = {"netcdf": _write_netcdf, "geotiff": write_geotiff, "csv": write_csv}
    write_format = writers[required(file_kind(path))]
    partial = path.with_name(f"{path.name}.partial")
    try:
        # Only this process can write to the file, so no cluster may take the work.
        with dask.config.set(scheduler="synchronous"), allowing_distant_dates():
            write_format(portable(result), partial)
        partial.replace(path)
        if file_kind(path) == "geotiff":
            _sidecar(path).unlink(missing_ok=True)
            if _sidecar(partial).exists():
                _sidecar(partial).replace(_sidecar(path))
    finally:
        partial.unlink(missing_ok=True)
        _sidecar(partial).unlink(missing_ok=True)


def _sidecar(path: Path) -> Path:
    """Where GDAL keeps a CRS that a GeoTIFF cannot hold, such as a rotated pole."""
    return path.with_name(f"{path.name}.aux.xml")


def _write_netcdf(result: xr.Dataset, path: Path) -> None:
    encoding: dict[Hashable, dict[str, object]] = {
        name: {"_FillValue": None} for name in result.indexes
    }
    for name, variable in result.data_vars.variables.items():
        variable.attrs.pop("_FillValue", None)
        if variable.chunks:
            first_chunk = tuple(sizes[0] for sizes in variable.chunks)
            encoding[name] = {"zlib": True, "complevel": 1, "chunksizes": first_chunk}
    result.to_netcdf(path, engine="netcdf4", encoding=encoding)
