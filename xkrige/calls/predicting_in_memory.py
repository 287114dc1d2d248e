"""Cross-validation of samples that are at hand, in all or some of the slices of a stack."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import dask
import numpy as np

from xkrige.calls.arranged_samples import ArrangedSamples
from xkrige.calls.folds import (
    FOLD,
    FoldRules,
    dealt_into,
    fold_numbers,
    merged_fold_count,
    withholds_in_search,
)
from xkrige.calls.planning import plan_in_memory
from xkrige.calls.refitting import refitted_plans, splits, with_factors_by_fold
from xkrige.kernels.status import MISSING_INPUT, NOT_COMPUTED
from xkrige.methods.base import Method
from xkrige.methods.dispatch import BoundPlan
from xkrige.methods.plan import Plan
from xkrige.models.checks import required
from xkrige.models.space import Space
from xkrige.system.job import Job
from xkrige.system.outputs import VARIANCE, Output, blank_fields
from xkrige.system.points import Cells, Fields, Samples, join_fields
from xkrige.tiling.arranging import Arranged

_Planner: TypeAlias = Callable[[Samples], Plan]

_CELLS_PER_TASK = 1 << 12


class Predictions(NamedTuple):
    """The method's outputs and the folds, in a block of the table."""

    slices: slice  # of the flattened stack
    rows: slice
    fields: Fields


def labels_in_memory(
    rules: FoldRules, method: Method, samples: Samples, space: Space
) -> np.ndarray:
    """Each sample's fold, of which there are no more than the method can take."""
    labels = fold_numbers(rules, samples, space)
    merged = merged_fold_count(method, labels.max() + 1)
    return labels if merged is None else dealt_into(labels, merged)


def predictions_in_memory(
    arranged: ArrangedSamples,
    method: Method,
    job: Job,
    loaded: Arranged,
    labels: np.ndarray,
    *,
    row_count: int,
    first_slice: int = 0,
) -> Predictions:
    """Merged rows share their sample's answer, and a row that could not be used has none."""
    slice_count = loaded.samples.slice_count
    plan_for = partial(plan_in_memory, arranged, method, job, first_slice=first_slice)
    fields = _predictions(
        plan_for, method, job, loaded.samples.replace(labels=labels.astype(float))
    )
    fields[FOLD.name] = labels[None]
    by_row = blank_fields([*method.outputs(job), FOLD], slice_count, row_count, MISSING_INPUT)
    for name, array in by_row.items():
        array[..., loaded.rows] = loaded.by_row(fields[name])
    return Predictions(slice(first_slice, first_slice + slice_count), slice(0, row_count), by_row)


def _predictions(plan_for: _Planner, method: Method, job: Job, samples: Samples) -> Fields:
    """The fields at each sample, from the samples that have another label."""
    if withholds_in_search(method):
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


def with_measurement_errors(fields: Fields, samples: Samples) -> Fields:
    """The variance of an observation includes its own error."""
    if VARIANCE.name not in fields or samples.errors is None:
        return fields
    return {**fields, VARIANCE.name: fields[VARIANCE.name] + samples.errors.T}
