"""How many samples of each class each part holds, so that a search can reach the nearest."""

import uuid

import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from xkrige.methods.plan import Assignment, Plan
from xkrige.models.search import Search
from xkrige.system.class_strata import Stratum, strata_of
from xkrige.system.points import Samples
from xkrige.tiling.partition import Partition
from xkrige.tiling.scheduling import run
from xkrige.tiling.spilling import MaybeSpilled, loaded
from xkrige.tiling.task_graphs import with_layer


def class_counts(partition: Partition, plan: Plan) -> list[tuple[Assignment, np.ndarray]]:
    """For each assignment that searches for classes, counts of shape (parts, kinds).

    Each class is a kind in each slice. Every part is read once for them.
    """
    assignments = [each for each in plan.assignments if _searches_for_classes(each)]
    if not assignments:
        return []
    name = f"count-classes-{uuid.uuid4().hex}"
    graph, part_keys = partition.tasks
    shared = DataNode((name, "assignments"), assignments)
    tasks = [
        Task((name, number), _counts_in_part, shared.ref(), TaskRef(key))
        for number, key in enumerate(part_keys)
    ]
    layer = {node.key: node for node in (shared, *tasks)}
    by_part = run(with_layer(graph, name, layer), [task.key for task in tasks])
    tables = [_table(of_parts) for of_parts in zip(*by_part, strict=True)]
    return [pair for pair in zip(assignments, tables, strict=True) if pair[1].size]


def _searches_for_classes(assignment: Assignment) -> bool:
    return isinstance(assignment.search, Search) and bool(assignment.indicator_counts)


def _counts_in_part(
    assignments: list[Assignment], part: MaybeSpilled[Samples]
) -> list[dict[Stratum, np.ndarray]]:
    samples = loaded(part)
    counts = []
    for assignment in assignments:
        selected = assignment.selection(samples)
        is_usable = selected.usable()
        strata = strata_of(selected, assignment.indicator_counts)
        counts.append({key: is_usable[rows].sum(axis=0) for key, rows in strata.items()})
    return counts


def _table(of_parts: tuple[dict[Stratum, np.ndarray], ...]) -> np.ndarray:
    zeros = {key: 0 * counts for of_part in of_parts for key, counts in of_part.items()}
    rows = [[of_part.get(key, zero) for key, zero in zeros.items()] for of_part in of_parts]
    return np.array(rows, np.int64).reshape(len(rows), -1)
