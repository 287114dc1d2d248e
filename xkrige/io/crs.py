"""Coordinate reference systems: reading them from xarray objects and writing them as CF.

pyproj is slow to import, so it is imported only where a CRS is met.
"""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Hashable, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Protocol, TypeAlias

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.units import metres_in, stated_units
from xkrige.io.variables import Attributes

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

# The name of the coordinate that holds a result's CRS.
GRID_MAPPING = "spatial_ref"

_GRID_MAPPING_MARKS = {"crs_wkt", "spatial_ref", "grid_mapping_name"}
# Where programs that write no WKT put a code or PROJ's parameters.
_OTHER_CRS_ATTRIBUTES = ("epsg_code", "proj4", "proj4_params", "proj4string", "proj4text")
# No false origin is farther, in metres, even with the number of its zone in front.
_FARTHEST_FALSE_ORIGIN = 7e7


class _HasWkt(Protocol):
    """A CRS of pyproj, rasterio or another library."""

    def to_wkt(self) -> str: ...


# A code such as 4326, "EPSG:4326" or ("EPSG", "4326"), WKT, PROJ parameters, or a CRS object.
CrsLike: TypeAlias = int | str | tuple[str, str] | Mapping[str, object] | _HasWkt


def parse_crs(value: object) -> CRS:
    """Read anything that pyproj takes for a CRS, and refuse anything else."""
    import pyproj

    try:
        with warnings.catch_warnings():  # Older files spell a code "+init=epsg:4326".
            warnings.simplefilter("ignore", FutureWarning)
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

    try:
        return pyproj.Transformer.from_crs(source, destination, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(
            f"Coordinates in {parse_crs(source).name!r} cannot be converted to "
            f"{parse_crs(destination).name!r}, since one is not tied to the Earth. Give both the "
            "same CRS, or one of them none."
        ) from error


def has_rotated_pole(crs: CRS) -> bool:
    """Whether its longitude and latitude are about another pole than the Earth's."""
    return crs.is_geographic and crs.is_derived


def has_other_meridian(crs: CRS) -> bool:
    """Whether its longitudes are counted from somewhere other than Greenwich."""
    return bool(crs.prime_meridian) and getattr(crs.prime_meridian, "longitude", 0) != 0


def base_crs(crs: CRS) -> CRS | None:
    """The CRS of the true longitudes and latitudes that come with projected or rotated axes.

    They are degrees from Greenwich, even where the projection is built on grads from Paris.
    """
    base = crs.source_crs or crs.geodetic_crs
    if base is not None and base.is_projected:  # The CRS was bound to a datum shift.
        base = crs.geodetic_crs
    if base is None or not base.is_geographic or has_other_meridian(base):
        return None
    return base if base.axis_info[0].unit_name.lower().startswith("degree") else None


def cf_axis_attributes(crs: CRS, cf_axis: str) -> Attributes:
    """The CF attributes of a CRS's "X" or "Y"; none where pyproj cannot tell the two apart."""
    if has_rotated_pole(crs):
        angle = "longitude" if cf_axis == "X" else "latitude"
        return {
            "standard_name": f"grid_{angle}",
            "long_name": f"{angle} in rotated pole grid",
            "units": "degrees",
            "axis": cf_axis,
        }
    matches = [attributes for attributes in crs.cs_to_cf() if attributes.get("axis") == cf_axis]
    if len(matches) != 1:
        return {}
    unit_name = crs.axis_info[0].unit_name.lower()
    if crs.is_geographic and not unit_name.startswith("degree"):
        return {**matches[0], "units": unit_name}
    return matches[0]


def with_crs(dataset: xr.Dataset, crs: object) -> xr.Dataset:
    """Attach the CRS as a CF grid mapping. None leaves the dataset as it is."""
    if crs is None:
        return dataset
    attributes = _as_cf(parse_crs(crs))
    attributes["spatial_ref"] = attributes["crs_wkt"]
    return dataset.assign_coords({GRID_MAPPING: xr.Variable((), 0, attributes)})


def _as_cf(crs: CRS) -> Attributes:
    """The WKT holds all of a CRS, so it is no loss where CF's parameters cannot."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            return crs.to_cf()
        except KeyError:
            return {"crs_wkt": crs.to_wkt()}


def without_grid_mappings(dataset: xr.Dataset) -> xr.Dataset:
    """Drop every variable that describes a CRS."""
    return dataset.drop_vars(_grid_mapping_names(dataset))


def _grid_mapping_names(dataset: xr.Dataset) -> list[Hashable]:
    variables = dataset.variables
    return [name for name in variables if _GRID_MAPPING_MARKS & set(variables[name].attrs)]


def find_crs(
    dataset: xr.Dataset, name: Hashable | None = None, x_name: Hashable | None = None
) -> CRS | None:
    """The CRS in a grid mapping variable, or else in a ``crs`` attribute.

    Of several, it is that of the variable `name`, and of its coordinate `x_name`.
    """
    variables = [dataset.variables[each] for each in (name, *dataset.data_vars) if each in dataset]
    stated_names = [_stated_grid_mapping(variable, x_name) for variable in variables]
    usual_names = (GRID_MAPPING, "crs", *dataset.coords, *_grid_mapping_names(dataset))
    for candidate in (*stated_names, *usual_names):
        if candidate in dataset.variables:
            crs = _from_grid_mapping(dataset, candidate, x_name)
            if crs is not None:
                return crs
    if dataset.attrs.get("crs"):
        return parse_crs(dataset.attrs["crs"])
    return _from_attributes([*variables, *dataset.coords.variables.values()])


def _stated_grid_mapping(variable: xr.Variable, x_name: Hashable | None) -> str:
    """CF allows one name, or a list such as "crs_a: x y crs_b: lat lon"."""
    text = str(variable.attrs.get("grid_mapping", variable.encoding.get("grid_mapping", "")))
    words = re.split(r"(\S+):", text)
    for name, coordinates in zip(words[1::2], words[2::2], strict=True):
        if x_name is None or x_name in coordinates.split():
            return name
    return text.strip()


def _from_grid_mapping(dataset: xr.Dataset, name: Hashable, x_name: Hashable | None) -> CRS | None:
    attributes = dataset.variables[name].attrs
    text = attributes.get("crs_wkt") or attributes.get("spatial_ref")
    if text:
        return parse_crs(text)
    others = [attributes[key] for key in _OTHER_CRS_ATTRIBUTES if key in attributes]
    if "grid_mapping_name" in attributes:
        try:
            parameters = _in_metres(attributes, _metres_along_x(dataset, x_name))
            return _from_parameters(json.dumps(parameters, default=_as_json))
        except (RuntimeError, KeyError, ValueError, TypeError) as error:
            if not others:
                raise InputError(
                    f"The grid mapping {name!r} cannot be read ({error}). Correct it, or drop that "
                    "variable."
                ) from error
    return parse_crs(others[0]) if others else None


@lru_cache(maxsize=8)
def _from_parameters(parameters: str) -> CRS:
    """It takes pyproj a third of a second, and a call asks several times, so this takes JSON."""
    import pyproj

    return pyproj.CRS.from_cf(json.loads(parameters))


def _as_json(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _metres_along_x(dataset: xr.Dataset, x_name: Hashable | None) -> float:
    """The length of the unit of the projected x."""
    variables = dataset.variables
    marked = [
        name
        for name in variables
        if variables[name].attrs.get("standard_name") == "projection_x_coordinate"
    ]
    candidates = [name for name in (x_name, *marked, "x") if name in variables]
    lengths = (metres_in(stated_units(variables[name])) for name in candidates)
    return next((length for length in lengths if length is not None), 1.0)


def _in_metres(attributes: Attributes, metres_per_unit: float) -> Attributes:
    """CF gives a false origin in the unit of the coordinates, and pyproj takes it in metres."""
    parameters = dict(attributes)
    origin: Attributes = {
        key: parameters[key] for key in ("false_easting", "false_northing") if key in parameters
    }
    converted = {key: float(length) * metres_per_unit for key, length in origin.items()}
    # Some files give it in metres beside axes in km.
    if metres_per_unit != 1 and all(
        abs(each) < _FARTHEST_FALSE_ORIGIN for each in converted.values()
    ):
        parameters |= converted
    # Files that netCDF-Java has written may give the radius in km.
    if 6300 < float(parameters.get("earth_radius", 0)) < 6400:
        parameters["earth_radius"] = 1000 * float(parameters["earth_radius"])
    return parameters


def _from_attributes(variables: list[xr.Variable]) -> CRS | None:
    """odc-geo and xarray's old reader of rasters leave a ``crs`` on arrays, but so may anyone."""
    for variable in variables:
        if variable.attrs.get("crs"):
            try:
                return parse_crs(variable.attrs["crs"])
            except InputError:
                continue
    return None
