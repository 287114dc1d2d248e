"""Cross-validation of lazy samples that are too many for one task.

Each task predicts a run of parts from the samples in their reach, as a tile of a map would.
"""

from __future__ import annotations

import numbers
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np
from dask.task_spec import DataNode, List, Task, TaskRef

from xkrige.calls.arranged_samples import ArrangedSamples
from xkrige.calls.folds import FOLD
from xkrige.calls.folds_in_parts import FoldsByRank, Refits, smallest_domain
from xkrige.calls.planning import make_plan
from xkrige.calls.refitting import (
    SHARED_REFITS,
    summary_run_length,
    with_learnt_factors,
    with_summaries_of,
)
from xkrige.calls.request import Request
from xkrige.kernels.status import NOT_COMPUTED
from xkrige.methods.base import LocalMethod, Method
from xkrige.methods.composite import leaves_of
from xkrige.methods.dispatch import BoundPlan
from xkrige.methods.plan import Plan
from xkrige.models.checks import required
from xkrige.models.seamless import Seamless
from xkrige.system.job import Job
from xkrige.system.outputs import VARIANCE, blank_fields
from xkrige.system.points import Fields, Samples
from xkrige.tiling.arranging import Origins
from xkrige.tiling.exchange import joined
from xkrige.tiling.partition import Partition
from xkrige.tiling.reach import Region, Withheld, is_within
from xkrige.tiling.row_order import Answers, in_row_order
from xkrige.tiling.spilling import MaybeSpilled, loaded, spill
from xkrige.tiling.supply import Supply
from xkrige.tiling.task_graphs import GraphKeys, layer_of, with_layer

_PARTS_PER_TASK = 8


def why_loaded_whole(
    request: Request, job: Job, folds: object, has_folds_in_space: bool
) -> str | None:
    """What makes a cross-validation need all the samples at once; None if nothing does."""
    if request.table.stack:
        return "a stack"
    if job.exclude_radius > 0:
        return "an exclude_radius"
    is_few = isinstance(folds, numbers.Integral) and 2 <= int(folds) <= SHARED_REFITS
    if has_folds_in_space or not (folds is None or is_few):
        return "these folds"
    for leaf in leaves_of(request.method):
        if not isinstance(leaf, LocalMethod):
            return "a method without a search"
        # Otherwise patches are laid out anew without each fold, and may then reach further.
        has_closed_form = (
            folds is None
            and leaf._has_matrix
            and leaf._variable_count == 1 + len(leaf.secondary_names)
        )
        has_patches = isinstance(leaf.search, Seamless) or (not leaf.search and leaf._has_matrix)
        if has_patches and not has_closed_form:
            return "a seamless search with this method and these folds"
    return None


def predictions_in_parts(
    arranged: ArrangedSamples, method: Method, job: Job, fold_count: int | None
) -> dict[str, da.Array]:
    """The method's outputs and each row's fold, for samples that have kept their rows."""
    (partition,) = arranged.partitions
    table = arranged.request.table
    name = uuid.uuid4().hex
    folds = FoldsByRank(partition, fold_count)
    plan_for = partial(make_plan, table, method, job, slice_numbers=[0])
    plan = plan_for(partition)
    if plan.lacks_variance_factors:
        refits = Refits(run_length=1)
        learnt = [plan_for(kept).with_variance_factors(kept) for kept in refits.sources(folds)]
        plan = with_learnt_factors(plan, learnt, refits)
    labelled = folds.labelled(f"labelled-{name}")
    supply = Supply(labelled, plan, name)
    most = folds.largest_by_part()
    supply = supply.without(Withheld(most, np.zeros(len(most), bool)))

    predictor = _Predictor([supply.plan], None)
    if any(assignment.summary is not None for assignment in plan.assignments):
        refits = Refits(
            summary_run_length(smallest_domain(partition), folds.count, partition.count)
        )
        plans = [with_summaries_of(supply.plan, plan_for(kept)) for kept in refits.sources(folds)]
        predictor = _Predictor(plans, refits)
    answers = _answer_tasks(labelled, supply, predictor, f"predict-{name}")
    return in_row_order(answers, [*plan.outputs, FOLD], table.shape, name)


def _answer_tasks(
    partition: Partition, supply: Supply, predictor: _Predictor, name: str
) -> GraphKeys:
    shared = DataNode(f"plans-{name}", predictor)
    tasks: list[Task] = []
    for parts, region in _regions(partition, supply):
        inputs = (
            List(*supply.pieces(region)),
            List(*(TaskRef(partition.tasks.keys[part]) for part in parts)),
            List(*(TaskRef(partition.origin_keys[part]) for part in parts)),
        )
        key = (name, len(tasks))
        tasks.append(Task(key, _Predictor.answers, shared.ref(), region.limits, *inputs))
    layer = supply.layer | layer_of([shared, *tasks])
    return GraphKeys(with_layer(partition.tasks.graph, name, layer), [task.key for task in tasks])


def _regions(partition: Partition, supply: Supply) -> Iterator[tuple[np.ndarray, Region]]:
    """Runs of parts, each with every region that its samples may lie in."""
    with_samples = np.flatnonzero(np.diff(partition.starts))
    for start in range(0, len(with_samples), _PARTS_PER_TASK):
        parts = with_samples[start : start + _PARTS_PER_TASK]
        boxes = np.array([partition.tallies[part].box for part in parts])
        for region in supply.regions(np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])):
            is_met = region.meets(boxes)
            if is_met.any():
                yield parts[is_met], region


@dataclass(frozen=True)
class _Predictor:
    """One plan for all the samples or, with `refits`, a plan for those of each refit."""

    plans: list[Plan]
    refits: Refits | None

    def answers(
        self,
        limits: np.ndarray | None,
        in_reach: list[MaybeSpilled[Samples]],
        parts: list[MaybeSpilled[Samples]],
        origins: list[MaybeSpilled[Origins]],
    ) -> MaybeSpilled[Answers]:
        """At the rows of the samples of some parts that lie within `limits`, a half-open box."""
        withheld = [loaded(part) for part in parts]
        rows, owners = Origins.join([loaded(each) for each in origins], withheld)
        samples = Samples.join(withheld)
        plan = self.plans[0]
        refit_of = np.zeros(len(samples), int)
        if self.refits is not None:
            refit_of = self.refits(required(samples.labels))
        is_chosen = is_within(limits, plan.job.space.lag_coordinates(samples.points))

        fields = blank_fields(plan.outputs, 1, len(samples), NOT_COMPUTED)
        others = joined(in_reach)
        for number in np.unique(refit_of[is_chosen]):
            chosen = np.flatnonzero(is_chosen & (refit_of == number))
            bound = BoundPlan(self.plans[number], others)
            answers = bound(samples.take(chosen).as_cells(plan.job.space))
            for name, array in fields.items():
                array[..., chosen] = answers[name]
        fields = with_measurement_errors(fields, samples)
        fields[FOLD.name] = required(samples.labels)[None]
        is_answered = is_chosen[owners]
        by_row = {name: array[..., owners[is_answered]] for name, array in fields.items()}
        return spill(Answers(rows[is_answered], by_row))


def with_measurement_errors(fields: Fields, samples: Samples) -> Fields:
    """The variance of an observation includes its own error."""
    if VARIANCE.name not in fields or samples.errors is None:
        return fields
    return {**fields, VARIANCE.name: fields[VARIANCE.name] + samples.errors.T}
