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
from xkrige.models.quantities import Block, Gradient, Mean
from xkrige.models.values import FORMAT_VERSION, encode, read_json

ATTRIBUTE = "xkrige"
_LONG_NAMES = {
    "status": "why a cell has or lacks a value",
    "probability": "probability that {} is at most the cutoff",
    "category_probability": "probability of each category of {}",
    "quantiles": "quantiles of {}",
    "n_samples": "number of samples used",
    "n_groups": "number of groups among the samples used",
    "nearest_distance": "distance to the nearest sample used",
    "mean_distance": "mean distance to the samples used",
    "negative_weights": "sum of the negative weights",
    "slope": "slope of the regression of the true value on the estimate",
    "efficiency": "kriging efficiency",
    "lagrange": "Lagrange multipliers times the drift at the cell",
    "observed": "observed {}",
    "residual": "observed minus estimated {}",
    "zscore": "residual over its standard deviation",
    "fold": "the fold that the sample was withheld with",
}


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
        "quantity": encode(quantity),
        "sample_options": options,
    }
    return json.dumps(document | more, allow_nan=False)


def axes_of_result(result: xr.Dataset) -> list[str]:
    """Its coordinates, x first: as recorded or, if they were renamed, by their CF axes."""
    names = read_record(result.attrs).get("target_coords", [])
    marked = {own.attrs.get("axis"): str(name) for name, own in result.coords.items()}
    found = [n if n in result.coords else marked.get(a) for n, a in zip(names, "XYZ", strict=False)]
    return [name for name in found if name is not None]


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


def variable_attributes(name: str, table: Any, quantity: Any) -> dict[str, Any]:
    subject, units = table.attributes.get("long_name", table.name), table.attributes.get("units")
    units, length = None if units is None else str(units), length_units(table)
    prefix = {Gradient: "gradient of ", Mean: "drift of ", Block: "block average of "}
    subject = prefix.get(type(quantity), "") + str(subject)
    if isinstance(quantity, Gradient):
        units = f"({units})/{length}" if units and length else None
    titles = {**_LONG_NAMES, "estimate": "{}", "variance": "error variance of {}"}
    attributes: dict[str, Any] = {"long_name": titles[name].format(subject)}
    own_units = {
        **dict.fromkeys(("estimate", "quantiles", "observed", "residual"), units),
        **dict.fromkeys(("variance", "lagrange"), units and squared(units)),
        **dict.fromkeys(("nearest_distance", "mean_distance"), length),
    }.get(name, None if name == "status" else "1")
    if own_units:
        attributes["units"] = own_units
    if name == "status":
        values = np.arange(len(MEANINGS.split()), dtype=np.uint8)
        attributes |= {"flag_values": values, "flag_meanings": MEANINGS}
    if (
        name == "estimate"
        and "standard_name" in table.attributes
        and not isinstance(quantity, Gradient)
    ):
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
