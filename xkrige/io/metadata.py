"""The record of how a result was made: JSON in one of its attributes."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import NamedTuple

import xarray as xr

from xkrige._version import __version__
from xkrige.errors import InputError
from xkrige.io.fingerprints import coordinates_fingerprint, digest
from xkrige.io.samples import SampleTable
from xkrige.io.variables import Attributes
from xkrige.methods.base import Method
from xkrige.models.quantities import Point, Quantity
from xkrige.models.serialization import Document, decode, read_json
from xkrige.models.space import Space
from xkrige.models.values import FORMAT_VERSION, encode
from xkrige.system.job import Job
from xkrige.system.limits import Limits
from xkrige.system.outputs import COEFFICIENTS, STATUS, Output
from xkrige.system.realizations import checked_realizations

ATTRIBUTE = "xkrige"
# An upgrade strands no run, and only the method that a request was filled in to gives numbers.
_DECIDING_NOTHING = ("format_version", "library_version", "request", "samples")


class MethodRequest(NamedTuple):
    """A method as it was asked for, before anything was filled in."""

    method: Method
    fit_each: bool


def record(
    table: SampleTable,
    method: Method,
    quantity: Quantity | None,
    *,
    exclude_radius: float | None = None,
    limits: Limits | None = None,
    simulation: Mapping[str, object] | None = None,
    diagnostics: Sequence[str] | None = None,
    dtype: str | None = None,
    target_coords: Sequence[str] | None = None,
    variables: Sequence[str] | None = None,
    samples: Mapping[str, object] | None = None,
    fingerprint: Mapping[str, str] | None = None,
    geometry_version: int | None = None,
    revision: int | None = None,
    request: MethodRequest | None = None,
) -> str:
    """The text of the record. Each keyword that is given is an entry of the same name."""
    document = {
        "format_version": FORMAT_VERSION,
        "library_version": __version__,
        "variable": str(table.name),
        "method": encode(method),
        "quantity": None if quantity == Point() else encode(quantity),
        "sample_options": recorded_options(table),
    }
    optional = {
        "exclude_radius": exclude_radius,
        "limits": limits,
        "simulation": simulation,
        "diagnostics": diagnostics,
        "dtype": dtype,
        "target_coords": target_coords,
        "variables": variables,
        "samples": samples,
        "fingerprint": fingerprint,
        "geometry_version": geometry_version,
        "revision": revision,
    }
    given = {key: value for key, value in optional.items() if value is not None}
    if request is not None:
        given["request"] = {"method": encode(request.method), "fit_each": request.fit_each}
    return json.dumps({**document, **given}, allow_nan=False)


def recorded_options(table: SampleTable) -> Document:
    """The keywords for samples, as a record holds them."""
    options = {field.name: getattr(table.options, field.name) for field in fields(table.options)}
    del options["covariates"]
    options["coords"] = list(table.axes.names)
    if options["time"] is None:  # The record of a call in space alone stays as it always was.
        del options["time"]
    return options


def recorded_request(document: Document) -> MethodRequest | None:
    """The request in a record. The first stores of format 1 have none."""
    request = document.get("request")
    if request is None:
        return None
    method = decode(request.get("method")) if isinstance(request, dict) else None
    if not isinstance(method, Method):
        raise InputError("The record's request names no method, so xkrige did not write it.")
    return MethodRequest(method=method, fit_each=bool(request.get("fit_each")))


def deciding_entries(document: Document) -> Document:
    """All in a record that decides the result's values, which is any entry but a few."""
    return {key: value for key, value in document.items() if key not in _DECIDING_NOTHING}


def identity_of(result: xr.Dataset) -> str:
    """A digest of a result's record and coordinates, after which its Dask arrays are named."""
    return digest(deciding_entries(read_record(result.attrs)), coordinates_fingerprint(result))


def read_record(attributes: Attributes, what: str = "This Dataset") -> Document:
    """The record among a Dataset's or a store's attributes. `what` opens any error."""
    if ATTRIBUTE not in attributes:
        raise InputError(
            f"{what} is not a result of ds.krige: it has no {ATTRIBUTE!r} attribute. Use the whole "
            "Dataset that the call returned."
        )
    return read_json(attributes[ATTRIBUTE], what)


def axes_of_result(result: xr.Dataset) -> list[str]:
    """Its coordinates, x first: as recorded or, if they were renamed, by their CF axes."""
    recorded = read_record(result.attrs).get("target_coords", [])
    by_cf_axis = {array.attrs.get("axis"): str(name) for name, array in result.coords.items()}
    names = []
    for name, cf_axis in zip(recorded, "XYZ", strict=False):
        if name in result.coords:
            names.append(name)
        elif cf_axis in by_cf_axis:
            names.append(by_cf_axis[cf_axis])
    return names


def output_dimensions(result: xr.Dataset) -> list[str]:
    """The dimensions that a result's outputs add to those of its cells, such as the cutoffs.

    They are those that an output has and `status` lacks. Where `status` has been dropped, the
    recorded method is asked for them.
    """
    if STATUS.name in result.data_vars:
        cell_dims = set(result[STATUS.name].dims)
        # A trend's coefficients are no output, though for a single cell they would pass for one.
        arrays = result.drop_vars(COEFFICIENTS, errors="ignore").data_vars.values()
        outputs = [array for array in arrays if cell_dims <= set(array.dims)]
        added = [str(dim) for array in outputs for dim in array.dims if dim not in cell_dims]
    else:
        stated = [dim for output in _recorded_outputs(result) for dim in output.dims]
        added = [dim for dim in stated if dim in result.dims]
    return list(dict.fromkeys(added))


def _recorded_outputs(result: xr.Dataset) -> list[Output]:
    """Empty if there is no record, or if it names a user's class that is not defined here."""
    try:
        document = read_record(result.attrs)
        method = decode(document.get("method"))
        quantity = decode(document.get("quantity"))
    except InputError:
        return []
    if not isinstance(method, Method):
        return []
    if "simulation" in document:
        return [checked_realizations(1, document["simulation"]["seed"]).output]
    space = Space(len(document["sample_options"]["coords"]))
    return method.outputs(Job(space, quantity if isinstance(quantity, Quantity) else Point()))
