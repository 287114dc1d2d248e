"""Comparing a result's coordinates with those in a store, by their values."""

from collections.abc import Hashable

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from xkrige.io import fingerprints
from xkrige.io.crs import GRID_MAPPING
from xkrige.io.metadata import Document, read_record
from xkrige.storing.location import Location
from xkrige.storing.portable import portable
from xkrige.storing.store_state import array_in, dims_of
from xkrige.storing.tile_tasks import computing_beside


def has_same_coordinates(
    result: xr.Dataset, root: zarr.Group, stored: Document, own_names: list[str]
) -> bool:
    """Whether a store, in which xkrige wrote these arrays, has a result's coordinates and CRS.

    Numbers are always read. Dates and text may change in being stored, so an equal hash settles it.
    """
    new_record = read_record(result.attrs)
    new_hash = new_record["fingerprint"][fingerprints.TARGET]
    is_hashed = new_hash == stored["fingerprint"].get(fingerprints.TARGET)
    is_hashed = is_hashed and not fingerprints.lacks_values(new_hash)
    coordinates = portable(result.coords.to_dataset())
    names = [name for name in coordinates.variables if name != GRID_MAPPING]
    if is_hashed:
        names = [name for name in names if _holds_numbers(coordinates.variables[name])]
    else:
        stored_names = set(own_names) - {*stored["variables"], *result.data_vars, GRID_MAPPING}
        if stored_names != set(names) or not _has_same_crs(result, root):
            return False
    return all(is_stored_as(coordinates, name, root) for name in names)


def is_stored_as(result: xr.Dataset, name: Hashable, root: zarr.Group) -> bool:
    """Whether a result and a store both have a variable of this name, with the same values."""
    if name not in result.variables or str(name) not in root:
        return False
    variable = result.variables[name]
    array = array_in(root, name)
    if (list(variable.dims), variable.shape) != (dims_of(array), array.shape):
        return False
    with computing_beside(root.store):
        if not _holds_numbers(variable):
            return variable.equals(Location(root.store).open().variables[name])
        if variable.chunks is None:
            return np.array_equal(variable.values, np.asarray(array[...]), equal_nan=True)
        return variable.equals(
            variable.copy(data=da.from_array(array, variable.chunks, name=False))
        )


def _holds_numbers(variable: xr.Variable) -> bool:
    return variable.dtype.kind in "fiu"


def _has_same_crs(result: xr.Dataset, root: zarr.Group) -> bool:
    stored = root[GRID_MAPPING].attrs.get("crs_wkt") if GRID_MAPPING in root else None
    here = fingerprints.crs_fingerprint(fingerprints.crs_text(result))
    return here == fingerprints.crs_fingerprint(stored)
