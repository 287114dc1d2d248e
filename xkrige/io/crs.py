"""Coordinate reference systems: reading them from xarray objects and writing them as CF."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import xarray as xr

from xkrige.errors import InputError

if TYPE_CHECKING:
    from pyproj import CRS

GRID_MAPPING = "spatial_ref"


def parse_crs(value: Any) -> CRS:
    """Read anything that pyproj takes for a CRS."""
    import pyproj

    try:
        return pyproj.CRS.from_user_input(value)
    except pyproj.exceptions.CRSError as error:
        raise InputError(
            f"crs={value!r} is not a known coordinate reference system. "
            "Give a code such as 'EPSG:4326', or WKT."
        ) from error


def with_crs(dataset: xr.Dataset, crs: Any) -> xr.Dataset:
    """Attach the CRS as a CF grid mapping. None leaves the dataset as it is."""
    if crs is None:
        return dataset
    attributes = parse_crs(crs).to_cf()
    attributes["spatial_ref"] = attributes["crs_wkt"]
    return dataset.assign_coords({GRID_MAPPING: xr.Variable((), 0, attributes)})


def find_crs(dataset: xr.Dataset) -> CRS | None:
    """The CRS in a grid mapping variable, or else in a ``crs`` attribute."""
    named = [
        variable.attrs.get("grid_mapping", variable.encoding.get("grid_mapping"))
        for variable in dataset.data_vars.values()
    ]
    for name in (*named, GRID_MAPPING, "crs", *dataset.coords):
        attributes = dataset.variables[name].attrs if name in dataset.variables else {}
        if text := attributes.get("crs_wkt") or attributes.get("spatial_ref"):
            return parse_crs(text)
        if "grid_mapping_name" in attributes:
            return _from_parameters(str(name), dict(attributes))
    return parse_crs(dataset.attrs["crs"]) if dataset.attrs.get("crs") else None


def _from_parameters(name: str, attributes: dict[str, Any]) -> CRS:
    import pyproj

    try:
        return pyproj.CRS.from_cf(attributes)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(
            f"The grid mapping {name!r} cannot be read ({error}). Mend it, or drop that variable."
        ) from error
