"""Coordinate reference systems: reading them from xarray objects and writing them as CF.

pyproj is slow to import, so it is imported only where a CRS is met.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Protocol, TypeAlias

import xarray as xr

from xkrige.errors import InputError
from xkrige.io.variables import Attributes

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

# The name of the coordinate that holds a result's CRS.
GRID_MAPPING = "spatial_ref"


class _HasWkt(Protocol):
    """A CRS of pyproj, rasterio or another library."""

    def to_wkt(self) -> str: ...


# A code such as 4326, "EPSG:4326" or ("EPSG", "4326"), WKT, PROJ parameters, or a CRS object.
CrsLike: TypeAlias = int | str | tuple[str, str] | Mapping[str, object] | _HasWkt


def parse_crs(value: object) -> CRS:
    """Read anything that pyproj takes for a CRS, and refuse anything else."""
    import pyproj

    try:
        return pyproj.CRS.from_user_input(value)
    except pyproj.exceptions.CRSError as error:
        raise InputError(
            f"crs={value!r} is not a known coordinate reference system. "
            "Give a code such as 'EPSG:4326', or WKT."
        ) from error


@lru_cache(maxsize=8)
def transformer(source: str, destination: str) -> Transformer:
    """What converts x and y, in that order, between two CRSs that are given as WKT."""
    import pyproj

    return pyproj.Transformer.from_crs(source, destination, always_xy=True)


def with_crs(dataset: xr.Dataset, crs: object) -> xr.Dataset:
    """Attach the CRS as a CF grid mapping. None leaves the dataset as it is."""
    if crs is None:
        return dataset
    attributes = parse_crs(crs).to_cf()
    attributes["spatial_ref"] = attributes["crs_wkt"]
    return dataset.assign_coords({GRID_MAPPING: xr.Variable((), 0, attributes)})


def without_grid_mappings(dataset: xr.Dataset) -> xr.Dataset:
    """Drop every variable that describes a CRS."""
    marks = {"crs_wkt", "spatial_ref", "grid_mapping_name"}
    names = [name for name, variable in dataset.variables.items() if marks & set(variable.attrs)]
    return dataset.drop_vars(names)


def find_crs(dataset: xr.Dataset) -> CRS | None:
    """The CRS in a grid mapping variable, or else in a ``crs`` attribute."""
    stated_names = [
        variable.attrs.get("grid_mapping", variable.encoding.get("grid_mapping"))
        for variable in dataset.data_vars.values()
    ]
    for name in (*stated_names, GRID_MAPPING, "crs", *dataset.coords):
        if name not in dataset.variables:
            continue
        attributes = dataset.variables[name].attrs
        text = attributes.get("crs_wkt") or attributes.get("spatial_ref")
        if text:
            return parse_crs(text)
        if "grid_mapping_name" in attributes:
            return _from_parameters(name, dict(attributes))
    if dataset.attrs.get("crs"):
        return parse_crs(dataset.attrs["crs"])
    return None


def _from_parameters(name: Hashable, attributes: Attributes) -> CRS:
    import pyproj

    try:
        return pyproj.CRS.from_cf(attributes)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(
            f"The grid mapping {name!r} cannot be read ({error}). Correct it, or drop that "
            "variable."
        ) from error
