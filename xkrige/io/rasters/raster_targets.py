"""A raster's file as a target."""

import os
from collections.abc import Sequence

import xarray as xr

from xkrige.errors import optional_module
from xkrige.io.rasters.pixels import gdal_file

_GDAL_SUFFIXES = (".tif", ".tiff", ".vrt", ".img", ".jp2", ".sdat", ".bil", ".hgt", ".rst")
_CF_SUFFIXES = (".nc", ".nc4", ".zarr")
_GRID_SUFFIXES = (".asc", ".grd")


def is_gdal_raster(path: str) -> bool:
    """Whether a path names a GeoTIFF, or a like kind of file."""
    return path.lower().endswith(_GDAL_SUFFIXES)


def opened_if_raster(target: object, band_name: str | None = None) -> xr.Dataset | None:
    """The grid of a raster's path, with any variables that the file names; else None.

    `band_name` is for the first band of a file that has no variables.
    """
    if not isinstance(target, str | os.PathLike):
        return None
    from xkrige.io.reading import read_grid, read_samples

    path = os.fspath(target)
    if is_gdal_raster(path):
        return open_bands(path, [band_name] if band_name else [])
    if path.lower().rstrip("/").endswith(_CF_SUFFIXES):
        return read_samples(path, chunks="auto")
    if path.lower().endswith(_GRID_SUFFIXES):
        if band_name:
            return read_grid(path, name=band_name)
        return read_grid(path, missing=[]).drop_vars("z")
    return None


def open_bands(path: str, variable_names: Sequence[str]) -> xr.Dataset:
    """A raster whose bands are the variables: by their descriptions, or else in their order."""
    rioxarray = optional_module("rioxarray", "gis", "Reading a GeoTIFF")
    with gdal_file(path):  # It names the cause if the file cannot be read.
        raster = rioxarray.open_rasterio(
            path, masked=True, chunks={"band": 1, "y": "auto", "x": "auto"}
        )
    descriptions = raster.attrs.get("long_name", ())
    if isinstance(descriptions, str):
        descriptions = (descriptions,)
    band_names = variable_names
    if descriptions and set(variable_names) <= set(descriptions):
        band_names = descriptions
    bands = {}
    for band, name in enumerate(band_names[: raster.sizes["band"]]):
        bands[name] = raster.isel(band=band, drop=True)
    return xr.Dataset(bands, raster.drop_vars("band").coords)
