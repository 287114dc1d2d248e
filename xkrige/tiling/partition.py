"""Arranged samples in parts that are compact in space, so that no task needs them all."""

from __future__ import annotations

import copy
import math
import uuid
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from dask.base import tokenize
from dask.task_spec import DataNode, Task, TaskRef
from dask.typing import Key

from xkrige.io.array_blocks import Blocks
from xkrige.io.sample_rows import as_samples
from xkrige.io.samples import SampleTable
from xkrige.models.space import Space
from xkrige.system.points import Samples
from xkrige.system.sources import InMemorySource, Source
from xkrige.tiling import row_limits
from xkrige.tiling.arranging import Arranged, Arrangement, Origins, arrange
from xkrige.tiling.blocked_arrays import Window
from xkrige.tiling.kept_layers import KeptOnCluster
from xkrige.tiling.sample_blocks import numbers_per_row
from xkrige.tiling.scheduling import active_client, keep, run
from xkrige.tiling.shuffling import ShuffledParts, equal_parts, shuffle
from xkrige.tiling.spilling import MaybeSpilled, loaded, spill_beside
from xkrige.tiling.tallies import Tally, tally_parts
from xkrige.tiling.task_graphs import GraphKeys, graph_of, layer_of, with_layer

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
        self._domain_count = len(table.labels["domains"] or ())
        self._hold(
            arrange_in_parts(
                table, table.slab(slices), arrangement, self.columns, self._domain_count
            )
        )

    def _hold(self, parts: _InMemoryParts | ShuffledParts) -> None:
        self._parts = parts
        self.tallies = parts.tallies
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
    def lag_bounds(self) -> np.ndarray:
        """A box around its own samples, in `Space.lag_coordinates`."""
        return self.box[:, :-1] if self._table.space.has_time else self.box

    @property
    def origin_keys(self) -> list[Key]:
        """The key of each part's `Origins` in the same graph, if the samples have any."""
        return self._parts.origin_keys if isinstance(self._parts, ShuffledParts) else []

    def mapped(
        self, functions: Sequence[Callable[[Samples], Samples]], slices: slice = slice(None)
    ) -> Partition:
        """Some slices of each part, after a function of its own that leaves it its samples.

        The parts must have their `Origins`. The new ones are computed, and kept as these are.
        """
        name = f"mapped-{uuid.uuid4().hex}"
        graph, keys = self.tasks
        twin = copy.copy(self)
        twin.columns = self.columns[slices]
        tally = partial(_tally_of, self._table.space, twin.columns, self._domain_count)
        parts = [
            Task((name, n), _mapped_part, function, slices, TaskRef(key))
            for n, (key, function) in enumerate(zip(keys, functions, strict=True))
        ]
        origins = [
            Task((f"origins-{name}", n), _origins_in, slices, TaskRef(key))
            for n, key in enumerate(self.origin_keys)
        ]
        tallies = [Task((f"tally-{name}", n), tally, part.ref()) for n, part in enumerate(parts)]
        graph = with_layer(graph, name, layer_of([*parts, *origins, *tallies]))
        kept, found = keep(graph, list(layer_of([*parts, *origins])), list(layer_of(tallies)))
        twin.tasks = GraphKeys(graph_of(name, kept.with_recipe(graph)), list(layer_of(parts)))
        twin._hold(ShuffledParts(found, twin.tasks, list(layer_of(origins))))
        return twin

    def select_slices(self, slices: slice) -> Partition:
        """As `mapped`, with the samples as they are."""
        return self.mapped([_unchanged] * len(self.tallies), slices)

    def in_memory(self) -> Arranged:
        """All the samples and the rows that they came from, for parts that have their `Origins`."""
        graph, keys = self.tasks
        values = [loaded(each) for each in run(graph, [*keys, *self.origin_keys])]
        parts = values[: len(keys)]
        rows, owners = Origins.join(values[len(keys) :], parts)
        owners = np.broadcast_to(owners, (len(self.columns), len(rows)))
        merged = sum(tally.merged for tally in self.tallies)
        return Arranged(Samples.join(parts).replace(rows=None), merged, rows, owners)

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

    @property
    def box(self) -> np.ndarray:
        """A box around its own samples, in `Space.box_coordinates`."""
        boxes = np.array(
            [tally.box for tally in self.tallies if tally.size] or [self.tallies[0].box]
        )
        return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])

    def with_parts(self, tallies: list[Tally], tasks: GraphKeys) -> Partition:
        """The same samples in other parts, which have `Samples.ranks`. It is not a `Source`."""
        twin = copy.copy(self)
        twin._hold(ShuffledParts(tallies, tasks, origin_keys=[]))
        twin.tasks = tasks
        return twin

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
    function: Callable[[Samples], Samples], slices: slice, part: MaybeSpilled[Samples]
) -> MaybeSpilled[Samples]:
    samples = function(loaded(part).replace(rows=None).select_slices(slices))
    # A view would keep all the slices in a worker's memory.
    return spill_beside(part, samples.take(np.arange(len(samples))))


def _origins_in(slices: slice, origins: MaybeSpilled[Origins]) -> MaybeSpilled[Origins]:
    return spill_beside(origins, loaded(origins).select_slices(slices))


def _tally_of(
    space: Space, slice_numbers: np.ndarray, domain_count: int, part: MaybeSpilled[Samples]
) -> Tally:
    return tally_parts([loaded(part)], space, slice_numbers, domain_count, merged=0)[0]
