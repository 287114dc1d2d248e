"""Cross-validation of lazy samples that are too many for one task.

Where one slice is too many, each task predicts a run of its parts from the samples in their reach,
as a tile of a map would. A long stack of smaller slices is loaded a few slices at a time.
"""

from __future__ import annotations

import itertools
import math
import uuid
from collections.abc import Iterator
from functools import partial

import numpy as np
from dask.task_spec import DataNode, List, Task, TaskRef

from xkrige.calls.arranged_samples import ArrangedSamples
from xkrige.calls.folds import FOLD, FoldRules, withholds_in_search
from xkrige.calls.folds_in_parts import FoldsInParts, Turn
from xkrige.calls.planning import make_plan
from xkrige.calls.predicting_in_memory import (
    Predictions,
    labels_in_memory,
    predictions_in_memory,
    with_measurement_errors,
)
from xkrige.calls.refitting_in_parts import RefitsInParts, RefittedPlans
from xkrige.calls.request import Request
from xkrige.kernels.status import NOT_COMPUTED
from xkrige.methods.base import LocalMethod, Method
from xkrige.methods.composite import leaves_of
from xkrige.methods.dispatch import BoundPlan
from xkrige.models.checks import required
from xkrige.models.search import Search, scaled_radius, takes_nearest
from xkrige.system.job import Job
from xkrige.system.outputs import blank_fields
from xkrige.system.points import Samples
from xkrige.tiling import row_limits
from xkrige.tiling.arranging import Origins
from xkrige.tiling.exchange import joined
from xkrige.tiling.partition import Partition
from xkrige.tiling.reach import Region, is_within
from xkrige.tiling.row_order import Answers, in_row_order
from xkrige.tiling.spilling import MaybeSpilled, loaded, spill
from xkrige.tiling.supply import Supply
from xkrige.tiling.task_graphs import GraphKeys, layer_of, with_layer

_PARTS_PER_TASK = 8
# A stack is cut in stages, into so many pieces at each, since every piece reads all of it.
_PIECES_PER_CUT = 8


def why_loaded_whole(request: Request) -> str | None:
    """What makes a cross-validation need all the samples at once; None if nothing does."""
    if request.table.moving_sizes:
        return "stations that move"
    leaves = leaves_of(request.method)
    has_small_slices = request.table.rows <= row_limits.TASK_ROWS
    if has_small_slices or not any(leaf._needs_samples for leaf in leaves):
        return None
    if not withholds_in_search(request.method):
        return "a method without a search"
    if any(isinstance(leaf, LocalMethod) and _is_unbounded(leaf.search) for leaf in leaves):
        return "a search that has no radius and may reach any sample"
    return None


def _is_unbounded(search: object) -> bool:
    if not isinstance(search, Search) or (search.max_points and takes_nearest(search)):
        return False
    return scaled_radius(search) == math.inf and search.time_radius is None


def predictions_in_parts(
    arranged: ArrangedSamples, method: Method, job: Job, rules: FoldRules
) -> Iterator[Predictions]:
    """A block at a time."""
    partition = arranged.in_parts(rules.stated)
    if arranged.request.table.rows <= row_limits.TASK_ROWS:
        yield from _few_slices_at_a_time(arranged, method, job, rules, partition)
        return
    folds = FoldsInParts.of(rules, method, partition, job.space)
    refits = RefitsInParts(folds, method, job)
    for labelled in _cut_along_stack(partition.mapped(folds.labellers()), 1):
        yield from _one_slice(arranged, refits, labelled)


def _few_slices_at_a_time(
    arranged: ArrangedSamples, method: Method, job: Job, rules: FoldRules, partition: Partition
) -> Iterator[Predictions]:
    """A block is too large for each of many folds to get a refit of its own, as is the whole."""
    rows = arranged.request.table.rows
    labels = None
    # A lone slice would be taken for one that has all the samples.
    for block in _cut_along_stack(partition, max(row_limits.TASK_ROWS // (2 * rows), 2)):
        samples = block.in_memory()
        if labels is None:
            labels = labels_in_memory(rules, method, samples.samples, job.space)
        yield predictions_in_memory(
            arranged, method, job, samples, labels, row_count=rows, first_slice=block.columns[0]
        )


def _cut_along_stack(partition: Partition, size: int) -> Iterator[Partition]:
    """Consecutive blocks of at least so many slices, and fewer than twice as many."""
    slice_count = len(partition.columns)
    piece_count = min(slice_count // size, _PIECES_PER_CUT)
    if piece_count < 2:
        yield partition
        return
    edges = np.arange(piece_count + 1) * slice_count // piece_count
    for start, stop in itertools.pairwise(edges):
        yield from _cut_along_stack(partition.select_slices(slice(start, stop)), size)


def _one_slice(
    arranged: ArrangedSamples, refits: RefitsInParts, labelled: Partition
) -> Iterator[Predictions]:
    table = arranged.request.table
    name = uuid.uuid4().hex
    (number,) = labelled.columns.tolist()
    plan_for = partial(make_plan, table, refits.method, refits.job, slice_numbers=[number])
    supply = Supply(labelled, plan_for(labelled), name)
    refitted = refits.plans(supply.plan, labelled, plan_for)
    turns = _turns(refits.folds, withholds_rows=not refits.method.secondary_names)
    answers = _answer_tasks(labelled, turns, supply, refitted, f"predict-{name}")
    for rows, fields in in_row_order(answers, [*supply.plan.outputs, FOLD], table.rows, name):
        yield Predictions(slice(number, number + 1), rows, fields)


def _turns(folds: FoldsInParts, *, withholds_rows: bool) -> Iterator[Turn]:
    with_samples = np.flatnonzero(np.diff(folds.partition.starts))
    for start in range(0, len(with_samples), _PARTS_PER_TASK):
        parts = with_samples[start : start + _PARTS_PER_TASK]
        yield from folds.in_turns(parts, withholds_rows=withholds_rows)


def _answer_tasks(
    partition: Partition, turns: Iterator[Turn], supply: Supply, refitted: RefittedPlans, name: str
) -> GraphKeys:
    shared = DataNode(f"plans-{name}", refitted)
    tasks: list[Task] = []
    for turn in turns:
        its_supply = supply.without(turn.withheld)
        for parts, region in _regions(partition, turn.parts, its_supply):
            inputs = (
                List(*its_supply.pieces(region)),
                List(*(TaskRef(partition.tasks.keys[part]) for part in parts)),
                List(*(TaskRef(partition.origin_keys[part]) for part in parts)),
            )
            arguments = (shared.ref(), region.limits, turn.folds, *inputs)
            tasks.append(Task((name, len(tasks)), _answers, *arguments))
    layer = supply.layer | layer_of([shared, *tasks])
    return GraphKeys(with_layer(partition.tasks.graph, name, layer), [task.key for task in tasks])


def _regions(
    partition: Partition, parts: np.ndarray, supply: Supply
) -> Iterator[tuple[np.ndarray, Region]]:
    """Every region that the samples of some parts may lie in, with the parts that meet it."""
    boxes = np.array([partition.tallies[part].box for part in parts])
    for region in supply.regions(np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])):
        is_met = region.meets(boxes)
        if is_met.any():
            yield parts[is_met], region


def _answers(
    refitted: RefittedPlans,
    limits: np.ndarray | None,
    folds: np.ndarray | None,
    in_reach: list[MaybeSpilled[Samples]],
    parts: list[MaybeSpilled[Samples]],
    origins: list[MaybeSpilled[Origins]],
) -> MaybeSpilled[Answers]:
    """At the rows of those samples of some parts that are within `limits` and in `folds`."""
    withheld = [loaded(part) for part in parts]
    rows, (owners,) = Origins.join([loaded(each) for each in origins], withheld)
    samples = Samples.join(withheld)
    plan = next(iter(refitted.plans.values()))
    is_chosen = is_within(limits, plan.job.space.box_coordinates(samples.points, samples.times))
    if folds is not None:
        is_chosen &= np.isin(required(samples.labels), folds)
    refits = refitted.numbers(samples)

    fields = blank_fields(plan.outputs, 1, len(samples), NOT_COMPUTED)
    others = joined(in_reach)
    for number in np.unique(refits[is_chosen]):
        chosen = np.flatnonzero(is_chosen & (refits == number))
        bound = BoundPlan(refitted.plans[number], others)
        answers = bound(samples.take(chosen).as_cells(plan.job.space))
        for name, array in fields.items():
            array[..., chosen] = answers[name]
    fields = with_measurement_errors(fields, samples)
    fields[FOLD.name] = required(samples.labels)[None]
    is_answered = is_chosen[owners]
    by_row = {name: array[..., owners[is_answered]] for name, array in fields.items()}
    return spill(Answers(rows[is_answered], by_row))
