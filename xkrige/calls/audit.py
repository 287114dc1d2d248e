"""Looking inside: the system behind one cell, and the candidates behind an identification."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xkrige.calls.gridding import checked_quantity
from xkrige.calls.inputs import Inputs
from xkrige.errors import InputError
from xkrige.io import metadata
from xkrige.io.targets import Target
from xkrige.methods.cokriging import Cokriging
from xkrige.methods.intrinsic import Intrinsic
from xkrige.methods.linear import LinearMethod
from xkrige.models.quantities import Gradient
from xkrige.system.kriging import Kriging
from xkrige.system.points import Cells, Job
from xkrige.system.sources import InMemorySource


def identify(dataset: xr.Dataset, name: Any, method: Any, keywords: dict[str, Any]) -> pd.DataFrame:
    method = Intrinsic() if method is None else method
    if not isinstance(method, Intrinsic) or not method._is_open:
        raise InputError(
            f"identify needs an Intrinsic whose Generalized terms are left out, not {method!r}."
        )
    inputs = Inputs(dataset, name, method, keywords)
    job = Job(inputs.table.space)
    inputs.check(method, job)
    inputs.read()
    table = method._identify(
        inputs.pool(job, method, range(inputs.table.slices), inputs.domains), method.model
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
    if isinstance(checked_quantity(quantity), Gradient) or not all(
        isinstance(m, LinearMethod) for m in inputs.leaves
    ):
        raise InputError(
            "explain shows one linear system: a value, block or mean by a linear kriging method."
        )
    at = xr.Dataset(coords=at) if isinstance(at, Mapping) and not isinstance(at, xr.Dataset) else at
    target, job = (
        Target(at, inputs.table, inputs.method._covariates, quantity),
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
    bound = inputs.plan(
        method, job, InMemorySource(samples, inputs.rule.bounds, len(samples)), [0]
    ).bind(samples)
    cells, is_placed = target.locator.cells(dask.compute(target.blocks())[0], ())
    fields = {} if is_placed is not None and not is_placed.all() else bound(cells)
    if not fields or np.isnan(fields["estimate"]).all():
        raise InputError(
            "That cell has no estimate to explain: its status is "
            f"{fields.get('status', [[6]])[0][0]}."
        )
    index = 0 if cells.domains is None else int(cells.domains[0])
    share, engine = bound.plan.shares[index], bound.estimators[index].estimator
    system = _system(
        share.method, getattr(engine, "estimator", engine), share.selection.narrowed(cells)
    )
    system = _with_samples(
        system, inputs, share.selection.narrowed(samples), arranged.rows[firsts], share.method
    )
    summary = {
        k: ((), v[0, 0], metadata.variable_attributes(k, inputs.table, quantity))
        for k, v in fields.items()
    }
    record = metadata.record(inputs.table, method, quantity)
    return system.assign(summary).assign_attrs({metadata.ATTRIBUTE: record})


def _system(method: Any, kriging: Any, cells: Cells) -> xr.Dataset:
    ((_, sets),), solver = kriging.neighbourhood.batches(cells), kriging.systems[0][0]
    solved, members = (
        solver.solve(sets, cells, keep=("weights", "explained", "forces")),
        sets.of_cells()[0],
    )
    used = members >= 0
    samples = kriging.samples.take(members[used])
    variable = np.searchsorted(kriging.neighbourhood.starts, members[used], side="right") - 1
    scales = (method._scales() if isinstance(method, Cokriging) else np.ones(1))[variable]
    terms = _drift_terms(method, kriging, samples, cells, variable)
    lengths = np.array([np.abs(column).max() or 1.0 for column in terms.values()])
    design = np.reshape(list(terms.values()), (len(terms), len(samples))).T / lengths
    multipliers = np.linalg.lstsq(design, solved.forces[0, used] / scales)[0] / lengths
    variables = {
        "weight": ("sample", solved.weights[0, used] * scales),
        "distance": ("sample", np.linalg.norm(samples.points - cells.points, axis=1)),
        "multiplier": ("term", multipliers),
        "lagrange": ((), solved.multiplier()[0]),
    }
    return xr.Dataset(
        variables,
        {"row": ("sample", samples.rows), "of": ("sample", variable), "term": list(terms)},
    )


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
        "of": np.array([table.name, *method._secondary])[variable],
        **dict(places),
    }
    system = system.assign(value=("sample", values[own, variable]))
    return system.assign_coords({k: ("sample", v) for k, v in labels.items()}).sortby("row")


def _drift_terms(
    method: Any, kriging: Kriging, samples: Any, cells: Cells, variable: np.ndarray
) -> dict[str, Any]:
    """Each term at the samples, about the cell."""
    drift, offsets = method._drift, samples.points - cells.points
    offsets = offsets if cells.frames is None else offsets @ cells.frames[0].T
    factors = [*offsets.T, np.ones(len(samples))]
    constants = ["1", *(f"1 of {name}" for name in method._secondary)] * (drift.degree >= 0)
    terms = {label: 1.0 * (variable == index) for index, label in enumerate(constants)}
    for i, j in drift.monomials(kriging.job.space.dimensions):
        terms[f"{'xyz'[i]} {'xyz '[j]}".strip()] = factors[i] * factors[j]
    for index in range(drift.externals):
        terms[method.external[index]] = (samples.covariates - cells.covariates)[:, 0, index]
    return terms
