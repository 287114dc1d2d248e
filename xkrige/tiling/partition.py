"""Arranged samples in parts that are compact in space, so that no task needs them all."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from dask.base import tokenize
from dask.task_spec import DataNode, Task, TaskRef
from dask.typing import Key

from xkrige.io.array_blocks import Blocks
from xkrige.io.sample_rows import as_samples
from xkrige.io.samples import SampleTable
from xkrige.system.points import Samples
from xkrige.system.sources import InMemorySource, Source
from xkrige.tiling import row_limits
from xkrige.tiling.arranging import Arrangement, arrange
from xkrige.tiling.blocked_arrays import Window
from xkrige.tiling.kept_layers import KeptOnCluster
from xkrige.tiling.sample_blocks import numbers_per_row
from xkrige.tiling.scheduling import active_client, run
from xkrige.tiling.shuffling import ShuffledParts, equal_parts, shuffle
from xkrige.tiling.spilling import MaybeSpilled, loaded, spill_beside
from xkrige.tiling.tallies import Tally, tally_parts
from xkrige.tiling.task_graphs import GraphKeys, graph_of, layer_of, with_layer

Argument = TypeVar("Argument")

_MAX_BYTES_IN_GRAPH = 1 << 22  # Dask warns of a graph beyond 10 MB.


class _InMemoryParts(NamedTuple):
    tallies: list[Tally]
    samples: Samples
    parts: list[Samples]  # views of `samples`


class Partition:
    """The samples of some slices of a table, in consecutive parts along the curve.

    It is a `Source`. Samples that are in memory stay there, and lazy ones stay out of it.

    Attributes
    ----------
    columns : numpy.ndarray
        The numbers of its slices in the flattened stack.
    bounds : numpy.ndarray
        A box of shape (2, 3) around the samples of every slice of the table.
    tallies : list of Tally
        One for each part.
    starts : numpy.ndarray
        The rank of each part's first sample, and last the number of samples.
    count : int
        The number of samples.
    counts : numpy.ndarray
        The number of values, by part, slice, domain and variable.
    fingerprint : int
        A hash of the samples, which does not depend on how they are cut.
    """

    def __init__(self, table: SampleTable, slices: Window, arrangement: Arrangement) -> None:
        self._table = table
        slice_numbers = np.arange(table.slices).reshape(tuple(table.stack.values()))
        self.columns: np.ndarray = np.ravel(slice_numbers[slices])
        self.bounds = arrangement.bounds
        arrange_in_parts = shuffle if table.is_lazy else _arrange_in_memory
        domain_count = len(table.labels["domains"] or ())
        self._parts: _InMemoryParts | ShuffledParts = arrange_in_parts(
            table, table.slab(slices), arrangement, self.columns, domain_count
        )
        self.tallies = self._parts.tallies
        self.starts = np.cumsum([0, *(tally.size for tally in self.tallies)])
        self.count = int(self.starts[-1])
        self.counts = np.array([tally.counts for tally in self.tallies])
        self.fingerprint = sum(tally.fingerprint for tally in self.tallies) % 2**64

    @cached_property
    def tasks(self) -> GraphKeys:
        """A graph, and the key of each part in it. Asking for it sends large parts to a cluster.

        A task must have a part `loaded` before it uses it.
        """
        if isinstance(self._parts, ShuffledParts):
            return self._parts.tasks
        sizes = [tally.size for tally in self.tallies]
        # The fingerprint is of the numbers alone, whatever they are for.
        roles = (list(self._table.fields), self._table.space)
        name = f"samples-{tokenize(self.fingerprint, roles, self.bounds, self.columns, sizes)}"
        parts: dict[Key, Samples] = {
            (name, number): part for number, part in enumerate(self._parts.parts)
        }
        layer: Mapping[Key, object] = layer_of([DataNode(key, part) for key, part in parts.items()])
        client = active_client()
        table_bytes = 8 * self._table.rows * numbers_per_row(self._table.slices)
        if client is not None and table_bytes > _MAX_BYTES_IN_GRAPH:
            # Submitted, not scattered: the scheduler can then restore a part that a worker lost.
            futures = {key: client.submit(_unchanged, part, key=key) for key, part in parts.items()}
            layer = KeptOnCluster(layer, futures, client)
        return GraphKeys(graph=graph_of(name, layer), keys=list(parts))

    @property
    def origin_keys(self) -> list[Key]:
        """The key of each part's `Origins` in the same graph, if the samples have any."""
        return self._parts.origin_keys if isinstance(self._parts, ShuffledParts) else []

    def mapped(
        self, name: str, function: Callable[[Samples, Argument], Samples], arguments: list[Argument]
    ) -> Partition:
        """A partition whose `tasks` give a function of each part and an argument of its own."""
        graph, keys = self.tasks
        tasks = [
            Task((name, number), _mapped_part, function, TaskRef(key), argument)
            for number, (key, argument) in enumerate(zip(keys, arguments, strict=True))
        ]
        twin = copy.copy(self)
        twin.tasks = GraphKeys(
            with_layer(graph, name, layer_of(tasks)), [task.key for task in tasks]
        )
        return twin

    def take(self, ranks: np.ndarray) -> Samples:
        """The samples at some ascending ranks, in memory."""
        if isinstance(self._parts, _InMemoryParts):
            return InMemorySource(self._parts.samples, self.bounds).take(ranks)
        graph, keys = self.tasks
        name = f"take-{tokenize(keys[0], ranks)}"
        ranks_by_part = np.split(ranks, np.searchsorted(ranks, self.starts[1:-1]))
        needed = [part for part, chosen in enumerate(ranks_by_part) if len(chosen)]
        tasks = []
        for part in needed or [0]:  # Even a table of no rows must have the right arrays.
            rows = (ranks_by_part[part] - self.starts[part]).astype(np.int32)
            tasks.append(Task((name, part), _rows_of, TaskRef(keys[part]), rows))
        layer = layer_of(tasks)
        return Samples.join(run(with_layer(graph, name, layer), list(layer)))

    def source(self) -> Source:
        """A source for many requests: a single lazy part is read only once."""
        if isinstance(self._parts, ShuffledParts) and len(self.tallies) == 1:
            return InMemorySource(self.take(np.arange(self.count)), self.bounds)
        return self


def _arrange_in_memory(
    table: SampleTable,
    variables: Blocks,
    arrangement: Arrangement,
    slice_numbers: np.ndarray,
    domain_count: int,
) -> _InMemoryParts:
    arranged = arrange(as_samples(variables, table.space, len(table.stack)), arrangement)
    parts = equal_parts(arranged.samples, _part_count(arranged.samples))
    tallies = tally_parts(parts, table.space, slice_numbers, domain_count, arranged.merged)
    return _InMemoryParts(tallies=tallies, samples=arranged.samples, parts=parts)


def _part_count(samples: Samples) -> int:
    count = 1
    if len(samples) > row_limits.SINGLE_PART_ROWS:
        count = math.ceil(len(samples) / row_limits.PART_ROWS)
    if active_client() is not None:
        size = sum(array.nbytes for array in samples.arrays().values())
        count = max(count, math.ceil(size / _MAX_BYTES_IN_GRAPH))
    return count


def _unchanged(samples: Samples) -> Samples:
    return samples


def _rows_of(part: MaybeSpilled[Samples], rows: np.ndarray) -> Samples:
    return loaded(part).replace(rows=None).take(rows)


def _mapped_part(
    function: Callable[[Samples, Argument], Samples],
    part: MaybeSpilled[Samples],
    argument: Argument,
) -> MaybeSpilled[Samples]:
    return spill_beside(part, function(loaded(part), argument))
