"""Looking inside: the system behind one cell, and the candidates behind an identification."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xkrige.calls.inputs import Inputs
from xkrige.errors import InputError
from xkrige.io import metadata
from xkrige.io.targets import Target
from xkrige.methods.dispatch import BoundPlan
from xkrige.methods.explanation import Explanation, explain_cell
from xkrige.methods.intrinsic import Intrinsic, identification, needs_identifying
from xkrige.methods.linear import LinearMethod
from xkrige.models.quantities import as_quantity
from xkrige.system.job import Job
from xkrige.system.sources import InMemorySource


def identify(dataset: xr.Dataset, name: Any, method: Any, keywords: dict[str, Any]) -> pd.DataFrame:
    method = Intrinsic() if method is None else method
    if not isinstance(method, Intrinsic) or not needs_identifying(method):
        raise InputError(
            f"identify needs an Intrinsic whose Generalized terms are left out, not {method!r}."
        )
    inputs = Inputs(dataset, name, method, keywords)
    job = Job(inputs.table.space)
    inputs.check(method, job)
    inputs.read()
    table = identification(
        method, inputs.pool(job, method, range(inputs.table.slices), inputs.domains)
    ).table
    if table is None:
        raise InputError(
            "There are too few samples to identify a model: at least three are needed."
        )
    return table


def explain(
    dataset: xr.Dataset, name: Any, at: Any, method: Any, quantity: Any, keywords: dict[str, Any]
) -> xr.Dataset:
    inputs = Inputs(dataset, name, method, keywords)
    inputs.refuse_stack("explain")
    quantity = as_quantity(quantity)
    if quantity.is_derivative or not all(isinstance(m, LinearMethod) for m in inputs.leaves):
        raise InputError(
            "explain shows one linear system: a value, block or mean by a linear kriging method."
        )
    at = xr.Dataset(coords=at) if isinstance(at, Mapping) and not isinstance(at, xr.Dataset) else at
    target, job = (
        Target(at, inputs.table, inputs.method.covariate_names, quantity),
        Job(inputs.table.space, quantity),
    )
    if max(target.sizes.values(), default=1) > 1:
        raise InputError(
            "explain takes one cell, such as {'x': 10, 'y': 20} or target.isel(x=3, y=5)."
        )
    inputs.check(inputs.method, job)
    inputs.read()
    method, arranged = inputs.fit(job), inputs.gathered()
    firsts = (
        slice(None) if arranged.owners is None else np.unique(arranged.owners, return_index=True)[1]
    )
    samples = arranged.samples.replace(rows=np.arange(len(arranged.samples)))
    source = InMemorySource(samples, inputs.rule.bounds)
    bound = BoundPlan(inputs.plan(method, job, source, [0]), samples)
    cells, is_placed = target.locator.cells(dask.compute(target.blocks())[0], ())
    fields = {} if is_placed is not None and not is_placed.all() else bound(cells)
    if not fields or np.isnan(fields["estimate"]).all():
        raise InputError(
            "That cell has no estimate to explain: its status is "
            f"{fields.get('status', [[6]])[0][0]}."
        )
    explanation = explain_cell(bound, cells)
    assignment = explanation.assignment
    narrowed = assignment.selection.narrowed_samples(samples)
    system = _with_samples(
        _system(explanation), inputs, narrowed, arranged.rows[firsts], assignment.method
    )
    summary = {
        o.name: ((), fields[o.name][0, 0], metadata.variable_attributes(o, inputs.table, quantity))
        for o in bound.plan.outputs
    }
    record = metadata.record(inputs.table, method, quantity)
    return system.assign(summary).assign_attrs({metadata.ATTRIBUTE: record})


def _system(explanation: Explanation) -> xr.Dataset:
    variables = {
        "weight": ("sample", explanation.weights),
        "distance": ("sample", explanation.distances),
        "multiplier": ("term", list(explanation.multipliers.values())),
        "lagrange": ((), explanation.lagrange),
    }
    coordinates = {
        "row": ("sample", explanation.rows),
        "of": ("sample", explanation.variables),
        "term": list(explanation.multipliers),
    }
    return xr.Dataset(variables, coordinates)


def _with_samples(
    system: xr.Dataset, inputs: Inputs, samples: Any, rows: np.ndarray, method: Any
) -> xr.Dataset:
    """In the user's terms: values, places, rows of the Dataset and variables' names."""
    table, own, variable = inputs.table, system["row"].values, system["of"].values
    values = (
        samples.values
        if samples.secondary is None
        else np.hstack([samples.values, samples.secondary[:, 0]])
    )
    places = zip(table.axes.names, table.space.native(samples.points[own]), strict=True)
    labels = {
        "row": rows[own],
        "of": np.array([table.name, *method.secondary_names])[variable],
        **dict(places),
    }
    system = system.assign(value=("sample", values[own, variable]))
    return system.assign_coords({k: ("sample", v) for k, v in labels.items()}).sortby("row")
