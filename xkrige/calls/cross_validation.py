"""Cross-validation, for any method."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xkrige.calls.gridding import output_coordinates
from xkrige.calls.inputs import Inputs
from xkrige.calls.scoring import scores
from xkrige.errors import InputError, warn
from xkrige.io import metadata
from xkrige.io.coordinates import variable_of
from xkrige.io.crs import with_crs
from xkrige.io.labels import coded, labels_of
from xkrige.io.samples import spread_over
from xkrige.kernels.status import MISSING_INPUT
from xkrige.methods.base import LocalMethod, Method
from xkrige.methods.dispatch import BoundPlan
from xkrige.models.checks import (
    as_tuple,
    checked_integer,
    checked_number,
    optional_number,
    required,
)
from xkrige.models.quantities import Observation, Point
from xkrige.system.job import Job
from xkrige.system.outputs import Output, Units
from xkrige.system.points import Cells, Fields, Samples, join_fields
from xkrige.system.sources import InMemorySource
from xkrige.tiling.arranging import Arranged

_MOST_REFITS, _CELLS_A_TASK = 500, 1 << 16
_OBSERVED = Output("observed", "observed {}", Units.DATA)
_RESIDUAL = Output("residual", "observed minus estimated {}", Units.DATA)
_ZSCORE = Output("zscore", "residual over its standard deviation", "1")
_FOLD = Output("fold", "the fold that the sample was withheld with", "1")


def cross_validate(
    dataset: xr.Dataset, name: Any, method: Any, folds: Any, exclude_radius: Any, block_size: Any,
    fit_each: bool, keywords: dict[str, Any],
) -> xr.Dataset:  # fmt: skip
    inputs = Inputs(dataset, name, method, keywords)
    job = Job(
        inputs.table.space,
        Observation(),
        exclude_radius=checked_number("exclude_radius", exclude_radius, at_least=0),
    )
    inputs.check(inputs.method, job)
    inputs.read()
    arranged = inputs.gathered()
    samples, is_local = (
        arranged.samples,
        all(isinstance(leaf, LocalMethod) for leaf in inputs.leaves),
    )
    labels = _folds(inputs, arranged, folds, optional_number("block_size", block_size, above=0))
    if not is_local and labels.max() >= _MOST_REFITS:
        warn(
            f"This method is refitted for each fold, so {labels.max() + 1:,} folds were merged "
            "into 10."
        )
        labels = _dealt(labels, 10)
    method, samples = inputs.fit(job, fit_each), samples.replace(labels=labels * 1.0)
    fields = (_searched if is_local else _refitted)(inputs, method, job, samples)
    if "variance" in fields and samples.errors is not None:
        fields["variance"] = fields["variance"] + samples.errors.T
    result = _labelled(inputs, method.outputs(job), arranged, {**fields, "fold": labels[None]})
    record = metadata.record(
        inputs.table, method, None, exclude_radius=job.exclude_radius, samples=inputs.summary()
    )
    return with_crs(result, inputs.table.axes.crs).assign_attrs({metadata.ATTRIBUTE: record})


def _dealt(labels: np.ndarray, count: int) -> np.ndarray:
    """Each label goes to one of so many folds, at random with a fixed seed."""
    return np.random.default_rng(0).permutation(labels.max() + 1)[labels] % count


def _folds(inputs: Inputs, arranged: Arranged, folds: Any, block_size: float | None) -> np.ndarray:
    samples = arranged.samples
    is_blocked = (
        isinstance(folds, str) and folds == "blocks" and folds not in inputs.table.dataset.variables
    )
    if folds is None or is_blocked or isinstance(folds, numbers.Number):
        labels = np.arange(len(samples))
        if block_size or is_blocked:
            size = block_size or np.ptp(samples.points, axis=0).max() / 4.999 or 1.0
            blocks = np.floor((samples.points - samples.points.min(axis=0)) / size)
            labels = np.unique(blocks, axis=0, return_inverse=True)[1].ravel()
        if folds is not None and not is_blocked:
            labels = _dealt(labels, checked_integer("folds", folds, 2, max(labels.max() + 1, 2)))
    elif block_size:
        raise InputError(
            "block_size makes the folds, so folds may only be their number. Leave one out."
        )
    else:
        labels = _stated_folds(inputs, arranged, folds)
    if labels.min() == labels.max():
        raise InputError(
            "All the samples fall in one fold, so none is left to estimate from. Use more."
        )
    return labels


def _stated_folds(inputs: Inputs, arranged: Arranged, folds: Any) -> np.ndarray:
    table = inputs.table
    if isinstance(folds, str):
        is_alias = (
            folds == "groups" and folds not in table.dataset.variables and table.options.groups
        )
        folds = variable_of(table.dataset, table.options.groups if is_alias else folds, "folds")
    if not hasattr(folds, "dims") and np.shape(folds) == table.shape:
        folds = xr.Variable(table.dims, np.asarray(folds))
    variable = getattr(folds, "variable", folds)
    if not isinstance(variable, xr.Variable) or not set(variable.sizes.items()) <= set(
        zip(table.dims, table.shape, strict=True)
    ):
        raise InputError(
            "folds must be a number, 'blocks', a variable's name, or a label for each sample, "
            f"of shape {table.shape}."
        )
    codes = np.broadcast_to(
        spread_over(coded(variable, labels_of(variable)).compute(), table.dims), table.shape
    )
    labels = np.empty(len(arranged.samples), np.int64)
    labels[slice(None) if arranged.owners is None else arranged.owners] = codes.ravel()[
        arranged.rows
    ]
    if labels.min() < 0:
        raise InputError(
            f"{(labels < 0).sum():,} samples have no fold. Give each a label, or drop them."
        )
    return labels


def _bound(inputs: Inputs, method: Method, job: Job, samples: Samples) -> BoundPlan:
    source = InMemorySource(samples, inputs.rule.bounds)
    return BoundPlan(inputs.plan(method, job, source, range(inputs.table.slices)), samples)


def _searched(inputs: Inputs, method: Method, job: Job, samples: Samples) -> Fields:
    """The search leaves each sample's fold out, so nothing is refitted."""
    bound, cells = _bound(inputs, method, job, samples), samples.as_cells(job.space)
    parts = [
        cells.take(slice(start, start + _CELLS_A_TASK))
        for start in range(0, len(cells), _CELLS_A_TASK)
    ]
    if len(parts) == 1:
        return bound(cells)
    tasks = [
        dask.delayed(_full)(*(dask.delayed(item, traverse=False) for item in (bound, part)))
        for part in parts
    ]
    return join_fields(dask.compute(*tasks, scheduler="threads"))


def _full(bound: BoundPlan, cells: Cells) -> Fields:
    shape = (bound.plan.slice_count, len(cells))
    return {name: np.broadcast_to(a, (*a.shape[:-2], *shape)) for name, a in bound(cells).items()}


def _refitted(inputs: Inputs, method: Method, job: Job, samples: Samples) -> Fields:
    from scipy.spatial import KDTree

    fields = {o.name: o.blank(inputs.table.slices, len(samples), 0) for o in method.outputs(job)}
    for label in np.unique(required(samples.labels)):
        is_held = samples.labels == label
        held, kept = samples.take(is_held), ~is_held
        if job.exclude_radius:
            kept &= KDTree(held.points).query(samples.points)[0] > job.exclude_radius
        answers = _bound(inputs, method, job, samples.take(kept))(held.as_cells(job.space))
        for name, array in fields.items():
            array[..., is_held] = answers[name]
    return fields


def _labelled(
    inputs: Inputs, outputs: list[Output], arranged: Arranged, fields: Fields
) -> xr.Dataset:
    """Along the samples' own dimensions; a row that could not be used has no estimate."""
    table = inputs.table
    dims, shape = (*table.stack, *table.dims), (*table.stack.values(), *table.shape)
    owners = slice(None) if arranged.owners is None else arranged.owners
    observed = np.asarray(spread_over(table.fields["values", 0], dims), float)
    variables = {"observed": xr.Variable(dims, observed)}
    is_unused = np.isnan(observed).reshape(table.slices, -1)
    for output in [*outputs, _FOLD]:
        array = output.blank(table.slices, table.rows, MISSING_INPUT)
        array[..., arranged.rows] = fields[output.name][..., owners]
        np.copyto(array, output.blank(1, 1, MISSING_INPUT), where=is_unused)
        variables[output.name] = xr.Variable(
            (*output.dims, *dims), array.reshape(output.shape + shape)
        )
    if "category_probability" not in variables:
        variables["residual"] = variables["observed"] - variables["estimate"]
    if "variance" in variables:
        with np.errstate(all="ignore"):
            ratio = variables["residual"] / np.sqrt(variables["variance"])
        variables["zscore"] = ratio.where(variables["residual"] != 0, 0.0)
    for output in [*outputs, _OBSERVED, _RESIDUAL, _ZSCORE, _FOLD]:
        if output.name in variables:
            variables[output.name].attrs = metadata.variable_attributes(output, table, Point())
    places = {name: table.dataset.variables[name] for name in table.axes.names}
    coordinates: dict[Any, Any] = {
        **table.coordinates(dims).variables,
        **places,
        **output_coordinates(outputs, table),
    }
    return xr.Dataset(
        variables, {k: v for k, v in coordinates.items() if k not in variables}
    ).transpose(*table.stack, ...)


def compare(dataset: xr.Dataset, name: Any, methods: Any, options: dict[str, Any]) -> pd.DataFrame:
    if not isinstance(methods, Mapping):
        given = as_tuple(methods)
        kinds = [
            "Ordinary"
            if own is None
            else type(own).__name__
            if isinstance(own, Method)
            else repr(own)
            for own in given
        ]
        labels = [
            k if kinds.count(k) == 1 else f"{k} {kinds[: i + 1].count(k)}"
            for i, k in enumerate(kinds)
        ]
        methods = dict(zip(labels, given, strict=True))
    if not methods:
        raise InputError("compare needs methods: a list, or a mapping from names to methods.")
    rows = {
        label: scores(cross_validate(dataset, name, method, **options))
        for label, method in methods.items()
    }
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="method")).astype(
        {"n": int}
    )
    return table.sort_values("rmse" if "rmse" in table else "brier", kind="stable")
