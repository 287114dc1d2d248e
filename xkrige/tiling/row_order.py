"""From answers at arranged samples to lazy arrays in the order of the table's rows."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import dask.array as da
import numpy as np
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from xkrige.kernels.status import MISSING_INPUT
from xkrige.system.outputs import Output, blank_fields
from xkrige.system.points import Fields, join_fields
from xkrige.tiling import row_limits
from xkrige.tiling.chunking import cut
from xkrige.tiling.exchange import Exchange, Probe, joined
from xkrige.tiling.scheduling import keep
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
    answers: GraphKeys, outputs: list[Output], shape: tuple[int, ...], name: str
) -> dict[str, da.Array]:
    """Compute some `Answers`, and keep them out of memory, as an array for each output.

    The arrays' last axes have the `shape` of the table. A row with no answer lacked an input.
    """
    kept, probes = _kept_with_probes(answers, name)
    chunks = _row_chunks(shape)
    edges = np.cumsum([0, *chunks])
    blocks = list(map(TaskRef, kept.keys))
    exchange = Exchange(name, blocks, probes, operator.attrgetter("rows"), edges[1:-1])
    tasks = [
        Task((f"rows-{name}", number), _in_order, outputs, *ends, *exchange.buckets[number])
        for number, ends in enumerate(itertools.pairwise(edges))
    ]
    keys: list[Key] = [task.key for task in tasks]
    graph = with_layer(kept.graph, f"exchange-{name}", layer_of([*exchange.tasks, *tasks]))
    ordered, _ = keep(graph, keys, [])
    by_block = GraphKeys(graph_of(f"rows-{name}", ordered.with_recipe(graph)), keys)
    return {
        output.name: _flat_array(by_block, output, chunks, f"{output.name}-{name}").reshape(
            *output.shape, *shape
        )
        for output in outputs
    }


def _kept_with_probes(answers: GraphKeys, name: str) -> tuple[GraphKeys, list[Probe]]:
    tasks = [Task((f"probe-{name}", n), _probe, TaskRef(key)) for n, key in enumerate(answers.keys)]
    graph = with_layer(answers.graph, f"probe-{name}", layer_of(tasks))
    kept, probes = keep(graph, answers.keys, [task.key for task in tasks])
    return GraphKeys(graph_of(f"answers-{name}", kept.with_recipe(graph)), answers.keys), probes


def _probe(answers: MaybeSpilled[Answers]) -> Probe:
    return Probe.of(loaded(answers).rows)


def _row_chunks(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Whole lines of a raster, where they fit, so that the blocks need no cutting to reshape."""
    line = math.prod(shape[1:])
    return cut(math.prod(shape), row_limits.BUCKET_ROWS // line * line or row_limits.BUCKET_ROWS)


def _in_order(
    outputs: list[Output], start: int, stop: int, *pieces: MaybeSpilled[Answers]
) -> MaybeSpilled[Fields]:
    answers = joined(pieces)
    fields = blank_fields(outputs, 1, stop - start, MISSING_INPUT)
    for name, array in fields.items():
        array[..., answers.rows - start] = answers.fields[name]
    return spill(fields)


def _flat_array(blocks: GraphKeys, output: Output, chunks: tuple[int, ...], name: str) -> da.Array:
    leading = (0,) * len(output.shape)
    tasks = [
        Task((name, *leading, number), _field_of, TaskRef(key), output.name)
        for number, key in enumerate(blocks.keys)
    ]
    all_chunks = (*((size,) for size in output.shape), chunks)
    meta = np.zeros((0,) * len(all_chunks), output.dtype_among(np.float64))
    return da.Array(with_layer(blocks.graph, name, layer_of(tasks)), name, all_chunks, meta=meta)


def _field_of(fields: MaybeSpilled[Fields], name: str) -> np.ndarray:
    return loaded(fields)[name][..., 0, :]
