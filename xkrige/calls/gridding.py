"""``ds.krige(...)`` and ``ds.krige.fit(...)``."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr

from xkrige.calls.inputs import Inputs
from xkrige.calls.masks import as_mask
from xkrige.errors import InputError, warn
from xkrige.io import metadata
from xkrige.io.crs import GRID_MAPPING
from xkrige.io.grids import covering_grid
from xkrige.io.targets import Target
from xkrige.methods.base import Method
from xkrige.methods.composite import leaves_of
from xkrige.methods.kriging_method import warn_if_not_differentiable
from xkrige.methods.plan import Plan
from xkrige.models.checks import checked_names
from xkrige.models.quantities import as_quantity
from xkrige.system.job import Job
from xkrige.system.outputs import Output
from xkrige.tiling.chunking import stated_chunks, target_chunks
from xkrige.tiling.graph import TileGraph


def fit(
    dataset: xr.Dataset, name: Any, method: Any, fit_each: bool, keywords: dict[str, Any]
) -> Method:
    inputs = Inputs(dataset, name, method, keywords)
    job = Job(inputs.table.space)
    inputs.check(inputs.method, job)
    inputs.read()
    return inputs.fit(job, fit_each)


def _checked_dtype(dtype: Any) -> np.dtype:
    try:
        if np.dtype(dtype) in (np.float32, np.float64):
            return np.dtype(dtype)
    except TypeError:
        pass
    raise InputError(f"dtype must be 'float64' or 'float32', not {dtype!r}.")


def krige(
    dataset: xr.Dataset, name: Any, target: Any, method: Any, *, quantity: Any, mask: Any,
    diagnostics: Any, chunks: Any, dtype: Any, fit_each: bool, keywords: dict[str, Any],
    stored_tiles: dict[Any, int] | None = None,
) -> xr.Dataset:  # fmt: skip
    quantity, dtype = as_quantity(quantity), _checked_dtype(dtype)
    inputs = Inputs(dataset, name, method, keywords)
    table = inputs.table
    if target is None:
        target = covering_grid(dataset, name, None, None, 0, table.axes.names)
    mask = as_mask(mask, dataset, name, target, keywords)
    target = Target(target, table, inputs.method.covariate_names, quantity, mask)
    job = Job(
        table.space,
        quantity,
        checked_names("diagnostics", diagnostics),
        target_axes=target.lattice(),
        target_bounds=target.extent(),
    )
    inputs.check(inputs.method, job)
    stated = stated_chunks(chunks, table.stack, target.sizes)
    if stored_tiles and set(stored_tiles) == set(target.dims):
        stated = stated_chunks(stored_tiles, table.stack, target.sizes)
    chunks = inputs.read(stated)
    _warn_if_far(inputs.rule.bounds, job.target_bounds)
    method = inputs.fit(job, fit_each)
    if quantity.is_derivative:
        warn_if_not_differentiable(leaves_of(method))
    outputs = method.outputs(job)
    values = math.prod(map(max, chunks.values())) * max(math.prod(o.shape) for o in outputs)
    chunks |= target_chunks(target.sizes, stated, values, inputs.slabs[0].count)
    plans = [inputs.plan(method, job, slab.source(), slab.columns, target) for slab in inputs.slabs]
    result = _with_constants(_labelled(target, outputs), inputs, plans)
    result.attrs = {
        "Conventions": "CF-1.11",
        metadata.ATTRIBUTE: _record(inputs, method, job, target, result, dtype),
    }
    identity = metadata.digest(result.attrs[metadata.ATTRIBUTE])
    arrays = TileGraph(target, tuple(chunks.values()), outputs, dtype, identity).arrays(
        inputs.slabs, plans
    )
    variables = {o.name: _variable(o, arrays[o.name], target, job, result) for o in outputs}
    return result.assign(variables)[[*variables, *result.data_vars]].assign_coords(result.coords)


def _warn_if_far(samples: np.ndarray, target: np.ndarray | None) -> None:
    if target is not None and (size := np.linalg.norm(samples[1] - samples[0])):
        gap = np.linalg.norm(
            np.maximum(np.maximum(target[0] - samples[1], samples[0] - target[1]), 0)
        )
        if gap > 5 * max(size, np.linalg.norm(target[1] - target[0])):
            warn(
                f"The target is nowhere near the samples: it lies {gap:,.6g} from them, and they "
                f"span only {size:,.6g}. Check that both have the same CRS and units, and that x "
                "and y are not swapped."
            )


def output_coordinates(outputs: list[Output], table: Any) -> dict[str, Any]:
    units = {"units": table.attributes["units"]} if "units" in table.attributes else {}
    return {
        dim.name: xr.Variable(dim.name, list(dim.labels), units if dim.has_data_units else {})
        for dim in (output.dimension for output in outputs)
        if dim
    }


def _labelled(target: Target, outputs: list[Output]) -> xr.Dataset:
    result, own = metadata.result_coordinates(target), output_coordinates(outputs, target.table)
    if clashes := [name for name in own if name in target.dims]:
        raise InputError(
            f"The result needs the dimension {clashes[0]!r}, which the inputs have. Rename it."
        )
    taken = [*own, *(output.name for output in outputs)]
    return result.drop_vars(taken, errors="ignore").assign_coords(own)


def _record(
    inputs: Inputs, method: Method, job: Job, target: Target, result: xr.Dataset, dtype: np.dtype
) -> str:
    fingerprint = {
        "samples": inputs.fingerprint,
        "target": metadata.coordinates_fingerprint(result),
        "mask_and_covariates": metadata.fingerprint(
            (key, variable) for key, variable in target.fields.items() if key[0] != "axis"
        ),
    }
    return metadata.record(
        inputs.table, method, job.quantity, diagnostics=job.diagnostics, dtype=dtype.name,
        target_coords=target.axes.names, variables=[output.name for output in method.outputs(job)],
        samples=inputs.summary(), fingerprint=fingerprint,
    )  # fmt: skip


def _variable(
    output: Output, array: Any, target: Target, job: Job, result: xr.Dataset
) -> xr.Variable:
    place = output.position(len(target.table.stack))
    dims = (*target.dims[:place], *output.dims, *target.dims[place:])
    attributes = metadata.variable_attributes(output, target.table, job.quantity)
    if job.quantity.is_average and output.is_average:
        attributes["cell_methods"] = (
            " ".join(f"{name}:" for name in target.axes.names[::-1]) + " mean"
        )
    if GRID_MAPPING in result.coords:
        attributes["grid_mapping"] = GRID_MAPPING
    return xr.Variable(dims, array, attributes)


def _with_constants(result: xr.Dataset, inputs: Inputs, plans: list[Plan]) -> xr.Dataset:
    """A trend surface's coefficients, for each slice and domain."""
    table, found, attributes = inputs.table, {}, {}
    for slab, plan in zip(inputs.slabs, plans, strict=True):
        for share in plan.assignments:
            if (constants := share.coefficients()) is not None:
                column, attributes = (
                    slab.columns[share.selection.slices.start],
                    constants.attributes,
                )
                found[column, share.selection.domain or 0] = constants.by_term
    if not found:
        return result
    terms = list(dict.fromkeys(term for own in found.values() for term in own))
    values = np.full((table.slices, len(inputs.domains), len(terms)), np.nan)
    for place, own in found.items():
        values[place] = [own.get(term, 0.0) for term in terms]
    sizes = {**table.stack, "domain_label": len(inputs.domains), "term": len(terms)}
    kept = xr.DataArray(
        values.reshape(*sizes.values()), {"term": terms}, (*sizes,), attrs=attributes
    )
    labels = table.labels["domains"]
    kept = (
        kept.squeeze("domain_label") if labels is None else kept.assign_coords(domain_label=labels)
    )
    return result.assign(coefficients=kept)
