"""What a result says of itself: coordinates, CF attributes, and the record of how it was made."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from xkrige._version import __version__
from xkrige.errors import InputError
from xkrige.io.crs import GRID_MAPPING, with_crs
from xkrige.kernels.status import MEANINGS
from xkrige.models.quantities import Point, Quantity
from xkrige.models.serialization import read_json
from xkrige.models.values import FORMAT_VERSION, encode
from xkrige.system.outputs import ESTIMATE, STATUS, Output, Units

ATTRIBUTE = "xkrige"


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:32]


def fingerprint(variables: Iterable[tuple[Any, xr.Variable]]) -> str:
    """Of their values or, for lazy ones, of the recipe that gives them."""
    parts = []
    for name, variable in variables:
        if variable.chunks is not None:
            content = variable.data.name
        elif (values := variable.values).dtype.kind in "fiubmM":
            content = [
                str(values.dtype),
                hashlib.sha1(np.ascontiguousarray(values).view(np.uint8).data).hexdigest(),
            ]
        else:
            content = values.tolist()
        parts.append([str(name), variable.dims, variable.shape, content])
    return digest(sorted(parts, key=str))


def coordinates_fingerprint(result: xr.Dataset) -> str:
    own = {k: v for k, v in result.coords.variables.items() if k != GRID_MAPPING}
    crs = result[GRID_MAPPING].attrs.get("crs_wkt") if GRID_MAPPING in result.coords else None
    return digest(fingerprint(own.items()), crs)


def record(table: Any, method: Any, quantity: Any, **more: Any) -> str:
    options = {**vars(table.options), "coords": list(table.axes.names)}
    document = {
        "format_version": FORMAT_VERSION,
        "library_version": __version__,
        "variable": str(table.name),
        "method": encode(method),
        "quantity": None if quantity == Point() else encode(quantity),
        "sample_options": options,
    }
    return json.dumps(document | more, allow_nan=False)


def axes_of_result(result: xr.Dataset) -> list[str]:
    """Its coordinates, x first: as recorded or, if they were renamed, by their CF axes."""
    names = read_record(result.attrs).get("target_coords", [])
    marked = {own.attrs.get("axis"): str(name) for name, own in result.coords.items()}
    found = [n if n in result.coords else marked.get(a) for n, a in zip(names, "XYZ", strict=False)]
    return [name for name in found if name is not None]


def output_dimensions(result: xr.Dataset) -> list[str]:
    """The dimensions that a result's outputs add to those of its cells, such as the cutoffs.

    They are those that an output has and `status` lacks. Where `status` has been dropped, only the
    dimensions of xkrige's own methods can be recognised.
    """
    if "status" not in result.data_vars:
        return [dim for dim in ("direction", "cutoff", "category", "q") if dim in result.dims]
    cell_dims = set(result["status"].dims)
    outputs = [array for array in result.data_vars.values() if cell_dims <= set(array.dims)]
    outputs = [array for array in outputs if array.name != "coefficients"]
    extra = [str(dim) for array in outputs for dim in array.dims if dim not in cell_dims]
    return list(dict.fromkeys(extra))


def read_record(attributes: Any, what: str = "This Dataset") -> dict[str, Any]:
    if ATTRIBUTE not in attributes:
        raise InputError(
            f"{what} is not a result of ds.krige: it has no {ATTRIBUTE!r} attribute. Use the whole "
            "Dataset that the call returned."
        )
    return read_json(attributes[ATTRIBUTE], what)


def squared(units: str) -> str:
    return units if units == "1" else f"{units}^2" if units.isalpha() else f"({units})^2"


def length_units(table: Any) -> str | None:
    if table.space.is_sphere:
        return "m"
    units = table.dataset[table.axes.names[0]].attrs.get("units")
    if units is None and table.axes.crs is not None:
        units = table.axes.crs.axis_info[0].unit_name
    return {"metre": "m", "meter": "m"}.get(units, units)


def variable_attributes(output: Output, table: Any, quantity: Quantity) -> dict[str, Any]:
    subject = quantity.title + str(table.attributes.get("long_name", table.name))
    length = length_units(table)
    stated = table.attributes.get("units")
    units = None if stated is None else str(stated)
    if quantity.is_derivative:
        units = f"({units})/{length}" if units and length else None
    long_name = output.long_name or output.name
    attributes: dict[str, Any] = {"long_name": long_name.replace("{}", subject)}
    derived = {
        Units.DATA: units,
        Units.DATA_SQUARED: units and squared(units),
        Units.LENGTH: length,
    }
    own_units = derived[output.units] if isinstance(output.units, Units) else output.units
    if own_units:
        attributes["units"] = own_units
    if output == STATUS:
        values = np.arange(len(MEANINGS.split()), dtype=np.uint8)
        attributes |= {"flag_values": values, "flag_meanings": MEANINGS}
    if output == ESTIMATE and "standard_name" in table.attributes:
        attributes["standard_name"] = table.attributes["standard_name"]
    return attributes


def without_grid_mappings(coordinates: xr.Dataset) -> xr.Dataset:
    marks = {"crs_wkt", "spatial_ref", "grid_mapping_name"}
    return coordinates.drop_vars(
        [k for k, v in coordinates.variables.items() if marks & set(v.attrs)]
    )


def result_coordinates(target: Any) -> xr.Dataset:
    """The target's coordinates, the stack's, the cells' bounds and the CRS."""
    names, stack = target.axes.names, target.table.coordinates(target.table.stack)
    own = without_grid_mappings(target.dataset.set_coords(names).coords.to_dataset())
    for name in names:
        if (stated := own[name].attrs.get("bounds")) in target.dataset.variables:
            own = own.assign_coords({stated: target.dataset.variables[stated]})
    linked = {own[name].attrs.get("bounds") for name in names if name not in target.bounds}
    foreign = [
        k for k, v in own.variables.items() if set(v.dims) - set(target.sizes) and k not in linked
    ]
    own = own.drop_vars([*foreign, *stack.variables, *target.table.stack], errors="ignore")
    result = own.assign_coords(stack.coords).assign_coords(_scalars(target)).copy()
    for name, bounds in target.bounds.items():
        result = result.assign_coords({f"{name}_bounds": xr.Variable(bounds.dims, bounds.data)})
        result[name].attrs["bounds"] = f"{name}_bounds"
    for variable in result.variables.values():
        variable.encoding = {k: v for k, v in variable.encoding.items() if k == "calendar"}
        variable.attrs = {key: _plain(value) for key, value in variable.attrs.items()}
        if variable.attrs.get("bounds") not in result.variables:
            variable.attrs.pop("bounds", None)
    _describe_axes(result, target)
    result.attrs = {}
    return with_crs(result, target.crs)


def _scalars(target: Any) -> dict[Any, xr.Variable]:
    """The samples' scalar coordinates, such as the date of one slice."""
    own = without_grid_mappings(target.table.dataset.coords.to_dataset())
    taken = {*target.axes.names, *target.table.axes.names, *target.dims}
    taken |= {name for name, variable in target.dataset.coords.items() if variable.ndim}
    return {k: v for k, v in own.variables.items() if not v.ndim and k not in taken}


def _plain(value: Any) -> Any:
    """An attribute that netCDF can hold."""
    return (
        value
        if np.asarray(value, object).ndim < 2 and np.asarray(value).dtype.kind in "fiuU"
        else str(value)
    )


def _describe_axes(result: xr.Dataset, target: Any) -> None:
    """What GDAL and other CF readers need to place the grid, unless the target said otherwise."""
    described: list[dict[str, Any]] = [{}, {}]
    if target.axes.space.is_sphere:
        pairs = (("longitude", "degrees_east"), ("latitude", "degrees_north"))
        described = [{"standard_name": name, "units": units} for name, units in pairs]
    elif target.crs is not None:
        by_axis = {own.get("axis"): own for own in target.crs.cs_to_cf()}
        described = [{k: v for k, v in by_axis.get(a, {}).items() if k != "axis"} for a in "XY"]
    for name, axis, extra in zip(target.axes.names, "XYZ", [*described, {}], strict=False):
        marks = {"axis": axis} if target.is_rectilinear else {}
        result[name].attrs = {**extra, **marks, **result[name].attrs}
