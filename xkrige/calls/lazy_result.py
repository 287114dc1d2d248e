"""The Dataset that `xkrige.krige` returns: lazy tiles, with their coordinates and their record."""

from __future__ import annotations

from collections.abc import Collection, Iterable

import numpy as np
import xarray as xr

from xkrige.calls.arranged_samples import ArrangedSamples
from xkrige.calls.call_identity import call_record
from xkrige.errors import InputError
from xkrige.io import metadata
from xkrige.io.crs import GRID_MAPPING
from xkrige.io.frame_targets import columns_of, free_name
from xkrige.io.output_attributes import variable_attributes
from xkrige.io.result_coordinates import result_coordinates
from xkrige.io.samples import SampleTable
from xkrige.io.targets import Target
from xkrige.methods.base import Coefficients, Method
from xkrige.methods.plan import Plan
from xkrige.models.quantities import Average, Quantity
from xkrige.storing.identity import remember_origins
from xkrige.system.job import Job
from xkrige.system.outputs import COEFFICIENTS, TERM_DIMENSION, Output
from xkrige.tiling.blocked_arrays import Chunks
from xkrige.tiling.graph import tiled_arrays


class _OverPolygons(Average):
    """It only names the variables: the job's own quantity is that of the polygons' points."""

    title = "average of "


def lazy_result(
    arranged: ArrangedSamples,
    method: Method,
    plans: list[Plan],
    job: Job,
    target: Target,
    chunks: Chunks,
    floats: np.dtype,
    request: metadata.MethodRequest,
    *,
    empty_statuses: Collection[int],
) -> xr.Dataset:
    """Label the graph of tiles. There is a plan for each of the arranged samples' partitions."""
    outputs = plans[0].outputs
    result = _coordinates(target, outputs)
    coefficients = _coefficients(arranged, plans)
    if coefficients is not None:
        result = result.assign({COEFFICIENTS: coefficients})
    record = call_record(arranged, method, job, plans, target, result, floats, request)
    result.attrs = {"Conventions": "CF-1.11", metadata.ATTRIBUTE: record}
    arrays = tiled_arrays(
        target,
        arranged.partitions,
        plans,
        chunks=chunks,
        floats=floats,
        identity=metadata.identity_of(result),
        empty_statuses=empty_statuses,
    )
    variables = {}
    for output in outputs:
        position = output.position(len(target.table.stack))
        dims = (*target.dims[:position], *output.dims, *target.dims[position:])
        attributes = _attributes(output, target, job.quantity)
        if GRID_MAPPING in result.coords:
            attributes["grid_mapping"] = GRID_MAPPING
        variables[output.name] = xr.Variable(dims, arrays[output.name], attributes)
    result = xr.Dataset({**variables, **result.data_vars.variables}, result.coords, result.attrs)
    remember_origins(result)
    return result


def output_coordinates(outputs: Iterable[Output], table: SampleTable) -> dict[str, xr.Variable]:
    """A coordinate for each dimension that the outputs add."""
    coordinates = {}
    for output in outputs:
        dimension = output.dimension
        if dimension is None:
            continue
        attributes = {}
        if dimension.has_data_units and "units" in table.attributes:
            attributes["units"] = table.attributes["units"]
        labels = list(dimension.labels)
        coordinates[dimension.name] = xr.Variable(dimension.name, labels, attributes)
    return coordinates


def _coordinates(target: Target, outputs: list[Output]) -> xr.Dataset:
    added = output_coordinates(outputs, target.table)
    for name in added:
        if name in target.dims:
            raise InputError(
                f"The result needs the dimension {name!r}, which the inputs have. Rename it."
            )
    taken_names = [*added, *(output.name for output in outputs)]
    inherited = result_coordinates(target)
    reserved = {*taken_names, COEFFICIENTS, TERM_DIMENSION}
    for column in reserved.intersection(columns_of(inherited)):
        inherited = inherited.rename_vars({column: free_name(column, inherited.coords)})
    return inherited.drop_vars(taken_names, errors="ignore").assign_coords(added)


def _attributes(output: Output, target: Target, quantity: Quantity) -> dict[str, object]:
    if target.polygons is not None:
        quantity = _OverPolygons()
    attributes = variable_attributes(output, target.table, quantity)
    if quantity.is_average and output.is_average:
        attributes["cell_methods"] = _block_mean(target)
    return attributes


def _block_mean(target: Target) -> str:
    """CF names a cell's extent by its dimensions, and otherwise only as its area."""
    names = list(target.axes.names)
    if len(names) >= 2 and not set(names[:2]) <= set(target.sizes):
        names[:2] = ["area"]
    return " ".join([*(f"{name}:" for name in reversed(names)), "mean"])


def _coefficients(arranged: ArrangedSamples, plans: list[Plan]) -> xr.DataArray | None:
    """A trend surface's coefficients, for each slice and domain; None for other methods."""
    found: dict[tuple[int, int], Coefficients] = {}
    for partition, plan in zip(arranged.partitions, plans, strict=True):
        for assignment in plan.assignments:
            coefficients = assignment.coefficients()
            if coefficients is not None:
                selection = assignment.selection
                slice_number = partition.columns[selection.slices.start]
                found[slice_number, selection.domain or 0] = coefficients
    if not found:
        return None
    table = arranged.request.table
    domain_count = len(arranged.request.domain_codes)
    terms = list(dict.fromkeys(term for each in found.values() for term in each.by_term))
    values = np.full((table.slices, domain_count, len(terms)), np.nan)
    for position, coefficients in found.items():
        values[position] = [coefficients.by_term.get(term, 0.0) for term in terms]
    sizes = {**table.stack, "domain_label": domain_count, TERM_DIMENSION: len(terms)}
    array = xr.DataArray(
        values.reshape(*sizes.values()),
        coords={TERM_DIMENSION: terms},
        dims=tuple(sizes),
        attrs=list(found.values())[-1].attributes,
    )
    labels = table.labels["domains"]
    if labels is None:
        return array.squeeze("domain_label")
    return array.assign_coords(domain_label=labels)
