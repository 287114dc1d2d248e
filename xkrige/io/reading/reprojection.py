"""Converting the samples' coordinates to another CRS, for ``to_crs=``."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.conversions import scale_to_crs
from xkrige.io.coordinates import Axes, sample_axes
from xkrige.io.crs import parse_crs, transformer, without_grid_mappings
from xkrige.io.names import simplified, unit_in_name
from xkrige.io.reading.coordinate_columns import label_coordinates, names_with_attribute
from xkrige.io.reading.coordinate_names import is_geographic_name
from xkrige.io.reading.read_options import ReadOptions

if TYPE_CHECKING:
    from pyproj import CRS

_WGS84 = 4326


def reproject(dataset: xr.Dataset, to_crs: object, source_name: str) -> xr.Dataset:
    """The samples with x and y in another CRS. Any z stays as it is."""
    x, y = _horizontal_coordinates(dataset, source_name)
    stated = sample_axes(dataset, None, [str(x.name), str(y.name)])
    source = _source_crs(stated, source_name)
    destination = _destination_crs(to_crs)
    new_x, new_y = xr.apply_ufunc(
        _convert,
        x.variable * scale_to_crs(stated, 0, source),
        y.variable * scale_to_crs(stated, 1, source),
        kwargs={"source": source.to_wkt(), "destination": destination.to_wkt()},
        output_core_dims=[[], []],
        dask="parallelized",
        output_dtypes=[float, float],
        keep_attrs=False,
    )
    dataset = without_grid_mappings(dataset.drop_vars([x.name, y.name]))
    dataset.attrs = {key: value for key, value in dataset.attrs.items() if key != "crs"}
    for variable in dataset.variables.values():
        variable.attrs.pop("grid_mapping", None)
        variable.encoding.pop("grid_mapping", None)

    x_name, y_name = _new_names(str(x.name), str(y.name), destination, dataset)
    dataset = dataset.assign_coords({x_name: new_x, y_name: new_y})
    z_names = names_with_attribute(dataset, "axis", "Z")
    if z_names and len(source.axis_info) == 3 and unit_in_name(z_names[0]) is None:
        # The old CRS gave the unit of z, and the new one may give another.
        dataset.variables[z_names[0]].attrs.setdefault("units", source.axis_info[2].unit_name)
    axes = ReadOptions(x=x_name, y=y_name, z=z_names[0] if z_names else False, crs=destination)
    return label_coordinates(dataset, axes, source_name)


def _horizontal_coordinates(
    dataset: xr.Dataset, source_name: str
) -> tuple[xr.DataArray, xr.DataArray]:
    x_names = names_with_attribute(dataset, "axis", "X")
    y_names = names_with_attribute(dataset, "axis", "Y")
    if not y_names or dataset[x_names[0]].dims != dataset[y_names[0]].dims:
        raise InputError(
            f"to_crs= converts points that have x and y, and {source_name} holds a line or a grid. "
            "Leave it out: a target in another CRS is converted when it is kriged."
        )
    return dataset[x_names[0]], dataset[y_names[0]]


def _source_crs(axes: Axes, source_name: str) -> CRS:
    if axes.crs is not None:
        return axes.crs
    if axes.space.is_sphere:
        return parse_crs(_WGS84)
    raise InputError(
        f"to_crs= needs to know which CRS {source_name} is in, and it does not say. Pass crs= too."
    )


def _destination_crs(to_crs: object) -> CRS:
    try:
        crs = parse_crs(to_crs)
    except InputError as error:
        raise InputError(f"to_{error}") from error
    if not (crs.is_projected or crs.is_geographic):
        raise InputError(
            f"to_crs={to_crs!r} is not a CRS of maps. Give a projected or geographic one."
        )
    return crs


def _convert(
    x: np.ndarray, y: np.ndarray, source: str, destination: str
) -> tuple[np.ndarray, np.ndarray]:
    from pyproj.exceptions import ProjError

    try:
        # pyproj would take an array of one element for a scalar.
        converted = transformer(source, destination).transform(np.append(x, 0), np.append(y, 0))
    except ProjError as error:
        raise InputError(f"to_crs= cannot be reached from the samples' CRS ({error}).") from error
    new_x, new_y = (values[:-1].reshape(np.shape(x)) for values in converted)
    is_missing = np.isnan(x) | np.isnan(y)
    has_failed = ~is_missing & ~(np.isfinite(new_x) & np.isfinite(new_y))
    if has_failed.any():
        raise InputError(
            f"The position ({x[has_failed][0]:g}, {y[has_failed][0]:g}) cannot be converted by "
            "to_crs=. Check it, and that crs= is what the coordinates are in."
        )
    return np.where(is_missing, np.nan, new_x), np.where(is_missing, np.nan, new_y)


def _new_names(x: str, y: str, crs: CRS, dataset: xr.Dataset) -> tuple[str, str]:
    """The old names if they are still true, and otherwise x and y, or lon and lat."""
    plain_names = ["x"]
    if is_geographic_name(x, "x") == crs.is_geographic:
        plain_names += ["easting", "east", "este", "lon", "long", "longitude", "longitud"]
    # Any other name may state the old unit or CRS.
    if x.lower() in plain_names and simplified(y) == y.lower():
        return x, y
    new_x, new_y = ("lon", "lat") if crs.is_geographic else ("x", "y")
    while new_x in dataset.variables or new_y in dataset.variables:
        new_x = f"converted_{new_x}"
        new_y = f"converted_{new_y}"
    return new_x, new_y
