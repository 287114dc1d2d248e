"""From answers at arranged samples to blocks in the order of the table's rows."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from xkrige.kernels.status import MISSING_INPUT
from xkrige.system.outputs import Output, blank_fields
from xkrige.system.points import Fields, join_fields
from xkrige.tiling import row_limits
from xkrige.tiling.chunking import cut
from xkrige.tiling.exchange import Exchange, Probe, joined
from xkrige.tiling.scheduling import keep, run
from xkrige.tiling.spilling import MaybeSpilled, loaded, spill
from xkrige.tiling.task_graphs import GraphKeys, graph_of, layer_of, with_layer


@dataclass(frozen=True)
class Answers:
    """Fields of one slice at some rows of the table, in any order."""

    rows: np.ndarray
    fields: Fields

    def __len__(self) -> int:
        return len(self.rows)

    def __sizeof__(self) -> int:
        """A cluster's workers spill to disk by this."""
        return self.rows.nbytes + sum(array.nbytes for array in self.fields.values())

    def take(self, rows: np.ndarray) -> Self:
        """Those at some positions."""
        fields = {name: array[..., rows] for name, array in self.fields.items()}
        return type(self)(self.rows[rows], fields)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Several, as one."""
        rows = np.concatenate([part.rows for part in parts])
        return cls(rows, join_fields([part.fields for part in parts]))


def in_row_order(
    answers: GraphKeys, outputs: list[Output], row_count: int, name: str
) -> Iterator[tuple[slice, Fields]]:
    """Compute some `Answers` out of memory, and give them for a block of rows at a time.

    A row with no answer lacked an input.
    """
    kept, probes = _kept_with_probes(answers, name)
    edges = np.cumsum([0, *cut(row_count, row_limits.BUCKET_ROWS)])
    blocks = list(map(TaskRef, kept.keys))
    exchange = Exchange(name, blocks, probes, operator.attrgetter("rows"), edges[1:-1])
    tasks = [
        Task((f"rows-{name}", number), _in_order, outputs, *ends, *exchange.buckets[number])
        for number, ends in enumerate(itertools.pairwise(edges))
    ]
    keys: list[Key] = [task.key for task in tasks]
    graph = with_layer(kept.graph, f"exchange-{name}", layer_of([*exchange.tasks, *tasks]))
    ordered, _ = keep(graph, keys, [])
    by_block = graph_of(f"rows-{name}", ordered.with_recipe(graph))
    for key, ends in zip(keys, itertools.pairwise(edges), strict=True):
        (fields,) = run(by_block, [key])
        yield slice(*ends), loaded(fields)


def _kept_with_probes(answers: GraphKeys, name: str) -> tuple[GraphKeys, list[Probe]]:
    tasks = [Task((f"probe-{name}", n), _probe, TaskRef(key)) for n, key in enumerate(answers.keys)]
    graph = with_layer(answers.graph, f"probe-{name}", layer_of(tasks))
    kept, probes = keep(graph, answers.keys, [task.key for task in tasks])
    return GraphKeys(graph_of(f"answers-{name}", kept.with_recipe(graph)), answers.keys), probes


def _probe(answers: MaybeSpilled[Answers]) -> Probe:
    return Probe.of(loaded(answers).rows)


def _in_order(
    outputs: list[Output], start: int, stop: int, *pieces: MaybeSpilled[Answers]
) -> MaybeSpilled[Fields]:
    answers = joined(pieces)
    fields = blank_fields(outputs, 1, stop - start, MISSING_INPUT)
    for name, array in fields.items():
        array[..., answers.rows - start] = answers.fields[name]
    return spill(fields)
