"""`xkrige.cross_validate`, for any method."""

import numbers
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import dask
import numpy as np
import xarray as xr

from xkrige.calls.argument_types import Duplicates, FoldsLike, MaskLike, Names, SamplesLike
from xkrige.calls.arranged_samples import ArrangedSamples, arrange_samples
from xkrige.calls.fitting import fit_method
from xkrige.calls.folds import FOLD, dealt_into, fold_numbers, fold_numbers_for_target
from xkrige.calls.lazy_result import output_coordinates
from xkrige.calls.masks import as_mask
from xkrige.calls.planning import plan_in_memory
from xkrige.calls.predicting_in_parts import (
    predictions_in_parts,
    why_loaded_whole,
    with_measurement_errors,
)
from xkrige.calls.refitting import refitted_plans, splits, with_factors_by_fold
from xkrige.calls.request import make_request
from xkrige.errors import InputError, suggests_keywords, warn
from xkrige.io import metadata
from xkrige.io.array_blocks import NumpyOrDask, spread_over
from xkrige.io.crs import with_crs
from xkrige.io.moving_samples import at_own_times, with_fixed_positions
from xkrige.io.output_attributes import variable_attributes
from xkrige.io.rasters.raster import Covariates
from xkrige.io.samples import SampleOptions, SampleTable
from xkrige.io.targets import Target, TargetLike, make_target
from xkrige.kernels.status import MISSING_INPUT, NOT_COMPUTED
from xkrige.methods.base import LocalMethod, Method
from xkrige.methods.composite import MethodLike, categories_of, leaves_of
from xkrige.methods.dispatch import BoundPlan
from xkrige.methods.plan import Plan
from xkrige.models.checks import checked_number, required
from xkrige.models.quantities import Observation, Point
from xkrige.system.job import Job
from xkrige.system.limits import LimitsLike
from xkrige.system.outputs import Output, Units, blank_fields
from xkrige.system.points import Cells, Fields, Samples, join_fields
from xkrige.tiling import row_limits
from xkrige.tiling.arranging import Arranged

_Planner: TypeAlias = Callable[[Samples], Plan]

_MAX_REFITS = 500
_MERGED_FOLDS = 10
_CELLS_PER_TASK = 1 << 12

_OBSERVED = Output("observed", "observed {}", Units.DATA)
_RESIDUAL = Output("residual", "observed minus estimated {}", Units.DATA)
_ZSCORE = Output("zscore", "residual over its standard deviation", "1")


@suggests_keywords
def cross_validate(
    samples: SamplesLike,
    name: str,
    method: MethodLike = None,
    *,
    folds: FoldsLike | None = None,
    exclude_radius: float = 0,
    block_size: float | None = None,
    target: TargetLike | None = None,
    mask: MaskLike | None = None,
    limits: LimitsLike | None = None,
    fit_each: bool = False,
    coords: Names | None = None,
    time: str | None = None,
    error_variance: float | str | None = None,
    groups: str | None = None,
    domains: str | None = None,
    duplicates: Duplicates = "mean",
    covariates: Covariates | None = None,
) -> xr.Dataset:
    """Predict each observation from the others. This is also ``ds.krige.cross_validate``.

    Parameters
    ----------
    samples, name, method, limits, fit_each
        As for `krige`. The model is fitted once, to all the samples. A trend, a histogram or
        a local variance factor is learnt again without the withheld ones.
    coords, time, error_variance, groups, domains, duplicates
        As for `krige`.
    covariates : mapping, optional
        Rasters by name, as for `krige`.
    folds : int, str or array, optional
        A number of random folds; a variable's name or labels, to leave out one line or hole
        at a time; or "blocks". The default leaves out one sample at a time. For a method without
        a search, more than 500 folds are merged into 10, with a warning.
    exclude_radius : float, default 0
        Also withhold the samples this near.
    block_size : float, optional
        Withhold squares of this side: one at a time, or dealt into `folds` folds.
    target, mask : optional
        The cells of a map, as for `krige`. The `folds`, 10 unless stated, are then chosen so that
        withheld samples lie as far from the others as these cells lie from the samples. The
        scores then describe that map.

    Returns
    -------
    xarray.Dataset
        `observed`, `estimate`, `variance`, `residual` and `zscore` along the samples. The
        variance includes measurement, group and filtered parts. For over two million lazy samples
        that are validated in parts, the arrays are lazy too.

    See Also
    --------
    scores : Summarise the result.
    compare : Rank several methods.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 1, 3], "y": [0, 0, 0], "t": [1.0, 2.0, 7.0]})
    >>> xk.cross_validate(table, "t", xk.Nearest()).residual.values
    array([-1.,  1.,  5.])
    """
    options = SampleOptions(
        coords=coords,
        time=time,
        error_variance=error_variance,
        groups=groups,
        domains=domains,
        duplicates=duplicates,
        covariates=covariates,
    )
    request = make_request(samples, name, method, options, target=target)
    table = with_fixed_positions(request.table)
    radius = checked_number("exclude_radius", exclude_radius, at_least=0)
    job = request.checked_job(Observation(), exclude_radius=radius, limits=limits)
    to_match = _target_to_match(table, target, mask, radius)
    obstacle = why_loaded_whole(request, job, folds, block_size is not None or target is not None)
    is_large = table.is_lazy and table.rows > row_limits.TASK_ROWS
    if is_large and obstacle is not None:
        warn(
            f"All {table.rows:,} lazy samples are loaded into memory, as cross-validation needs "
            f"for {obstacle}. Select an area of them if they do not fit."
        )
    arranged = arrange_samples(request, keeps_rows=is_large and obstacle is None)
    if arranged.arrangement.keeps_rows and arranged.partitions[0].count > row_limits.TASK_ROWS:
        fitted = fit_method(arranged, job, fit_each)
        fold_count = int(folds) if isinstance(folds, numbers.Integral) else None
        by_row = predictions_in_parts(arranged, fitted, job, fold_count)
    else:
        loaded = arranged.in_memory()
        labels = _labels(request.method, table, loaded, folds, block_size, to_match)
        fitted = fit_method(arranged, job, fit_each)
        by_row = _predictions_by_row(arranged, fitted, job, table, loaded, labels)
    result = _labelled(table, fitted, job, by_row)
    result = at_own_times(result, request.table)
    record = metadata.record(
        table, fitted, None, exclude_radius=radius, limits=job.limits, samples=arranged.summary()
    )
    return with_crs(result, table.axes.crs).assign_attrs({metadata.ATTRIBUTE: record})


def _target_to_match(
    table: SampleTable, target: TargetLike | None, mask: MaskLike | None, exclude_radius: float
) -> Target | None:
    if target is None:
        if mask is not None:
            raise InputError("mask chooses among the cells of a target. Give target= too.")
        return None
    if exclude_radius > 0:
        raise InputError(
            "target sets how far withheld samples lie from the others. Leave out exclude_radius."
        )
    # Only the cells' places matter, so the target need not have the domains.
    places_only = replace(table, options=replace(table.options, domains=None))
    return make_target(target, places_only, mask=as_mask(mask, table, target))


def _labels(
    method: Method,
    table: SampleTable,
    loaded: Arranged,
    folds: FoldsLike | None,
    block_size: float | None,
    to_match: Target | None,
) -> np.ndarray:
    if to_match is None:
        labels = fold_numbers(table, loaded, folds, block_size)
    else:
        labels = fold_numbers_for_target(table, loaded, folds, block_size, to_match)
    return labels if _withholds_in_search(method) else _few_enough_to_refit(labels)


def _withholds_in_search(method: Method) -> bool:
    """Whether a search can leave each sample's fold out, so that nothing need be built again."""
    return all(isinstance(leaf, LocalMethod) for leaf in leaves_of(method))


def _few_enough_to_refit(labels: np.ndarray) -> np.ndarray:
    count = labels.max() + 1
    if count <= _MAX_REFITS:
        return labels
    warn(
        f"This method has no search, so its estimator is built again for each fold, and {count:,} "
        f"folds were merged into {_MERGED_FOLDS}. Ask for at most {_MAX_REFITS} to keep them apart."
    )
    return dealt_into(labels, _MERGED_FOLDS)


def _predictions_by_row(
    arranged: ArrangedSamples,
    method: Method,
    job: Job,
    table: SampleTable,
    loaded: Arranged,
    labels: np.ndarray,
) -> Fields:
    """Merged rows share their sample's answer, and a row that could not be used has none."""
    fields = _predictions(
        arranged, method, job, loaded.samples.replace(labels=labels.astype(float))
    )
    fields[FOLD.name] = labels[None]
    by_row = {}
    for output in [*method.outputs(job), FOLD]:
        array = output.blank(table.slices, table.rows, MISSING_INPUT)
        array[..., loaded.rows] = loaded.by_row(fields[output.name])
        by_row[output.name] = array.reshape(*output.shape, *table.stack.values(), *table.shape)
    return by_row


def _predictions(arranged: ArrangedSamples, method: Method, job: Job, samples: Samples) -> Fields:
    """The fields at each sample, from the samples that have another label."""
    plan_for = partial(plan_in_memory, arranged, method, job)
    if _withholds_in_search(method):
        fields = _withheld_in_search(plan_for, samples, job)
    else:
        fields = _fold_by_fold(plan_for, samples, method.outputs(job), job)
    return with_measurement_errors(fields, samples)


def _withheld_in_search(plan_for: _Planner, samples: Samples, job: Job) -> Fields:
    """The search withholds a fold, but what was learnt from all the samples must be learnt anew."""
    plan = plan_for(samples)
    cells = samples.as_cells(job.space)
    if all(assignment.summary is None for assignment in plan.assignments):
        return _in_threads(BoundPlan(with_factors_by_fold(plan, samples, plan_for), samples), cells)
    fields = blank_fields(plan.outputs, samples.slice_count, len(samples), NOT_COMPUTED)
    for is_withheld, refitted in refitted_plans(plan_for, plan, samples):
        answers = _in_threads(BoundPlan(refitted, samples), cells.take(is_withheld))
        for name, array in fields.items():
            array[..., is_withheld] = answers[name]
    return fields


def _in_threads(bound: BoundPlan, cells: Cells) -> Fields:
    if len(cells) <= _CELLS_PER_TASK:
        return bound(cells)
    shared = dask.delayed(bound, traverse=False)
    tasks = [
        dask.delayed(_for_every_slice)(shared, dask.delayed(batch, traverse=False))
        for batch in cells.in_batches(_CELLS_PER_TASK)
    ]
    return join_fields(dask.compute(*tasks, scheduler="threads"))


def _for_every_slice(bound: BoundPlan, cells: Cells) -> Fields:
    """A field may have one row for all the slices in one batch and not in another."""
    shape = (bound.plan.slice_count, len(cells))
    fields = bound(cells)
    return {
        name: np.broadcast_to(array, (*array.shape[:-2], *shape)) for name, array in fields.items()
    }


def _fold_by_fold(plan_for: _Planner, samples: Samples, outputs: list[Output], job: Job) -> Fields:
    fields = blank_fields(outputs, samples.slice_count, len(samples), NOT_COMPUTED)
    each_alone = np.arange(int(required(samples.labels).max()) + 1)
    for is_withheld, kept in splits(samples, each_alone, job):
        answers = BoundPlan(plan_for(kept), kept)(samples.take(is_withheld).as_cells(job.space))
        for name, array in fields.items():
            array[..., is_withheld] = answers[name]
    return fields


def _labelled(
    table: SampleTable, method: Method, job: Job, by_row: Mapping[str, NumpyOrDask]
) -> xr.Dataset:
    """Along the samples' own dimensions."""
    dims = (*table.stack, *table.dims)
    observed = xr.Variable(dims, spread_over(table.fields["values", 0], dims))
    folds = xr.Variable(dims, by_row[FOLD.name])
    observed = observed.chunk(folds.chunksizes) if folds.chunks else observed.compute()
    observed = observed.astype(float, copy=False)
    outputs = method.outputs(job)
    variables = {_OBSERVED: observed}
    for output in [*outputs, FOLD]:
        variables[output] = _where_observed(output, by_row[output.name], observed)
    by_name = {output.name: variable for output, variable in variables.items()}
    if not categories_of(method):
        variables[_RESIDUAL] = observed - by_name["estimate"]
        if "variance" in by_name:
            variables[_ZSCORE] = xr.apply_ufunc(
                _zscores,
                variables[_RESIDUAL],
                by_name["variance"],
                dask="parallelized",
                output_dtypes=[float],
            )
    for output, variable in variables.items():
        variable.attrs = variable_attributes(output, table, Point())
    data = {output.name: variable for output, variable in variables.items()}
    coordinates: dict[Hashable, xr.Variable] = dict(table.coordinates(dims).variables)
    coordinates.update({axis: table.dataset.variables[axis] for axis in table.axes.names})
    coordinates.update(output_coordinates(outputs, table).items())
    coordinates = {name: variable for name, variable in coordinates.items() if name not in data}
    return xr.Dataset(data, coordinates).transpose(*table.stack, ...)


def _where_observed(output: Output, by_row: NumpyOrDask, observed: xr.Variable) -> xr.Variable:
    blank = output.blank(1, 1, MISSING_INPUT).flat[0]
    masked = np.where(np.isnan(observed.data), blank, by_row)
    return xr.Variable((*output.dims, *observed.dims), masked)


def _zscores(residuals: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """An exact prediction scores 0, even where its variance is 0."""
    with np.errstate(all="ignore"):
        return np.where(residuals != 0, residuals / np.sqrt(variances), 0.0)
