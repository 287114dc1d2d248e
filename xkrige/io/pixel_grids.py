"""Rasters whose x and y count pixels, as odc-geo gives for a grid that is turned."""

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.axis_search import CELL_CENTRE_NAMES
from xkrige.io.crs import find_crs

_LARGEST_IN_MEMORY = 1 << 22
_CHUNK_SIDE = 2048


def with_world_coordinates(dataset: xr.Dataset) -> xr.Dataset:
    """Add the cells' centres in the CRS, from GDAL's ``GeoTransform``, if they are missing."""
    pixel_axes = _pixel_axes(dataset)
    if pixel_axes is None or CELL_CENTRE_NAMES["x"] in dataset.variables:
        return dataset
    columns, rows = pixel_axes
    if columns.size * rows.size > _LARGEST_IN_MEMORY:
        columns = columns.chunk(_CHUNK_SIDE)
        rows = rows.chunk(_CHUNK_SIDE)
    centres = {}
    for axis, (origin, per_column, per_row) in zip("xy", _geotransform(dataset), strict=True):
        centres[CELL_CENTRE_NAMES[axis]] = per_row * rows + per_column * columns + origin
    return dataset.assign_coords(centres)


def _pixel_axes(dataset: xr.Dataset) -> list[xr.Variable] | None:
    """The column's and the row's number. Without a CRS, pixels are coordinates like any others."""
    for names in (("x", "y"), ("longitude", "latitude")):
        axes = [dataset.variables[name] for name in names if name in dataset.variables]
        in_pixels = [axis for axis in axes if axis.attrs.get("units") == "pixel"]
        if len(in_pixels) == 2 and find_crs(dataset) is not None:
            return [xr.Variable(axis.dims, np.asarray(axis.values, float)) for axis in in_pixels]
    return None


def _geotransform(dataset: xr.Dataset) -> np.ndarray:
    """For x and for y: the corner, and the step for each column and for each row."""
    for variable in dataset.variables.values():
        words = str(variable.attrs.get("GeoTransform", "")).split()
        if len(words) == 6:
            return np.array(words, float).reshape(2, 3)
    raise InputError(
        "The raster's x and y count pixels, and it has no GeoTransform to place them in its CRS. "
        "Reproject it onto a grid with north up."
    )
