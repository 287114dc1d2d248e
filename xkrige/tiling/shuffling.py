"""Arranging lazy samples, which may be too many for any one task.

The curve is cut into buckets of about one size, and an `Exchange` takes each sample to its bucket.
Each bucket then arranges its samples, and cuts them into parts. On one machine the parts are kept
in files; a cluster's workers hold them or spill them.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from xkrige.errors import InputError
from xkrige.io.array_blocks import Blocks
from xkrige.io.samples import SampleTable
from xkrige.system.points import Samples
from xkrige.tiling import row_limits
from xkrige.tiling.arranging import Arrangement, Origins, arrange
from xkrige.tiling.exchange import Exchange, Probe, even_boundaries, joined
from xkrige.tiling.sample_blocks import (
    BlockTasks,
    numbers_per_bucket,
    numbers_per_row,
    read_samples,
)
from xkrige.tiling.scheduling import keep, run, run_for_each
from xkrige.tiling.spilling import MaybeSpilled, spill
from xkrige.tiling.tallies import Tally, fingerprint_of, tally_parts
from xkrige.tiling.task_graphs import GraphKeys, graph_of, layer_of, with_layer


class ShuffledParts(NamedTuple):
    """Parts that are not in this process's memory."""

    tallies: list[Tally]
    tasks: GraphKeys  # with a key for each part
    origin_keys: list[Key]  # in the same graph, for many samples that keep their rows


def equal_parts(samples: Samples, count: int) -> list[Samples]:
    """Consecutive runs of about one length, as views."""
    edges = np.linspace(0, len(samples), count + 1).astype(int)
    return [samples.take(slice(start, stop)) for start, stop in itertools.pairwise(edges)]


def _parts_of_whole_places(samples: Samples, count: int) -> list[Samples]:
    """As `equal_parts`, but a row's samples in all the slices of a stack are in the same part."""
    moves = np.flatnonzero(np.diff(samples.sites(), axis=0).any(axis=1)) + 1
    allowed = np.r_[0, moves, len(samples)]
    edges = allowed[np.searchsorted(allowed, np.linspace(0, len(samples), count + 1).astype(int))]
    return [samples.take(slice(start, stop)) for start, stop in itertools.pairwise(edges)]


def shuffle(
    table: SampleTable,
    variables: Blocks,
    arrangement: Arrangement,
    slice_numbers: np.ndarray,
    domain_count: int,
) -> ShuffledParts:
    """Arrange some slices of a lazy table in parts, and compute the parts' tallies."""
    blocks = read_samples(table, variables)
    sorter = _Sorter(
        arrangement=arrangement, slice_numbers=slice_numbers, domain_count=domain_count
    )
    limits = (row_limits.PART_ROWS, row_limits.BUCKET_ROWS)
    name = f"samples-{tokenize(blocks.name, arrangement, slice_numbers, *limits)}"
    values_with_rows = table.rows * len(slice_numbers) if arrangement.keeps_rows else 0
    if table.rows <= row_limits.SINGLE_PART_ROWS // 2 and values_with_rows <= row_limits.TASK_ROWS:
        return _sorted_when_needed(name, blocks, sorter)
    numbers = table.rows * numbers_per_row(len(slice_numbers))
    return _sorted_and_kept(name, blocks, sorter, math.ceil(numbers / numbers_per_bucket()))


def _sorted_when_needed(name: str, blocks: BlockTasks, sorter: _Sorter) -> ShuffledParts:
    """Few samples are not kept, since a long stack may have a great many such partitions."""
    sorts = _Sorts(name, blocks.graph, [list(map(TaskRef, blocks.keys))], sorter)
    tallies = _all_tallies(run(sorts.graph(), sorts.tally_keys))
    return ShuffledParts(tallies, GraphKeys(sorts.graph(tallies), sorts.part_keys), [])


def _sorted_and_kept(
    name: str, blocks: BlockTasks, sorter: _Sorter, bucket_count: int
) -> ShuffledParts:
    probes, fingerprints = zip(
        *run_for_each(GraphKeys(blocks.graph, blocks.keys), sorter.probe), strict=True
    )
    # A cluster may still hold the parts of what the same files held before.
    name = f"samples-{tokenize(name, fingerprints)}"
    keys_of = sorter.arrangement.keys
    boundaries = even_boundaries(probes, bucket_count)
    exchange = Exchange(name, list(map(TaskRef, blocks.keys)), probes, keys_of, boundaries)
    graph = with_layer(blocks.graph, f"exchange-{name}", layer_of(exchange.tasks))

    rows_each = sum(probe.rows for probe in probes) / bucket_count
    parts_each = max(math.ceil(rows_each / row_limits.PART_ROWS), 1)
    sorter = replace(sorter, parts_each=parts_each, spills=True)
    sorts = _Sorts(name, graph, exchange.buckets, sorter)
    kept, by_bucket = keep(sorts.graph(), [*sorts.part_keys, *sorts.origin_keys], sorts.tally_keys)
    tallies = _all_tallies(by_bucket)
    layer = kept.with_recipe(sorts.graph(tallies))
    return ShuffledParts(
        tallies, GraphKeys(graph_of(name, layer), sorts.part_keys), sorts.origin_keys
    )


def _all_tallies(by_bucket: list[list[Tally] | InputError]) -> list[Tally]:
    """Of several refusals, the first along the curve is raised, as for samples in memory."""
    tallies = []
    for of_bucket in by_bucket:
        if isinstance(of_bucket, InputError):
            raise of_bucket
        tallies += of_bucket
    return tallies


@dataclass(frozen=True, kw_only=True)
class _SortedBucket:
    parts: list[MaybeSpilled[Samples]]
    tallies: list[Tally]
    origins: list[MaybeSpilled[Origins]]

    def __sizeof__(self) -> int:
        """A cluster's workers spill to disk by this."""
        return sum(part.__sizeof__() for part in self.parts)


@dataclass(frozen=True, kw_only=True)
class _Sorter:
    """What the tasks of a shuffle do."""

    arrangement: Arrangement
    slice_numbers: np.ndarray
    domain_count: int
    parts_each: int = 1  # in each bucket
    spills: bool = False

    def probe(self, block: Samples) -> tuple[Probe, int]:
        """Where a block lies along the curve, and its fingerprint."""
        keys = self.arrangement.keys(block)
        return Probe.of(keys), fingerprint_of(block, self.slice_numbers)

    def sort(self, *pieces: MaybeSpilled[Samples]) -> _SortedBucket | InputError:
        """A bucket's parts, or why its samples are refused."""
        samples = joined(pieces)
        try:
            arranged = arrange(samples, self.arrangement)
        except InputError as refusal:
            return refusal.with_traceback(None)  # A traceback would hold the samples.
        if self.arrangement.keeps_rows:
            views = _parts_of_whole_places(arranged.with_rows(), self.parts_each)
        else:
            views = equal_parts(arranged.samples, self.parts_each)
        space = self.arrangement.rules.space
        tallies = tally_parts(views, space, self.slice_numbers, self.domain_count, arranged.merged)
        if not self.spills:
            return _SortedBucket(parts=list(views), tallies=tallies, origins=[])
        # A view would keep the whole bucket in memory for as long as any of its parts.
        parts = [spill(view.take(np.arange(len(view)))) for view in views]
        origins = Origins.of(arranged, list(map(len, views))) if self.arrangement.keeps_rows else []
        return _SortedBucket(parts=parts, tallies=tallies, origins=list(map(spill, origins)))


class _Sorts:
    """The tasks from each bucket's pieces, which `inputs` holds, to its tallies and its parts."""

    def __init__(
        self, name: str, inputs: HighLevelGraph, buckets: list[list[TaskRef]], sorter: _Sorter
    ) -> None:
        self._name = name
        self._inputs = inputs
        self._parts_each = sorter.parts_each
        self._sorts = [
            Task((f"bucket-{name}", number), sorter.sort, *pieces)
            for number, pieces in enumerate(buckets)
        ]
        self.tally_keys: list[Key] = [(f"tally-{name}", n) for n in range(len(buckets))]
        self.part_keys: list[Key] = [(name, n) for n in range(len(buckets) * sorter.parts_each)]
        self.origin_keys: list[Key] = []
        if sorter.spills and sorter.arrangement.keeps_rows:
            self.origin_keys = [(f"origins-{name}", n) for n in range(len(self.part_keys))]

    def graph(self, first_tallies: list[Tally] | None = None) -> HighLevelGraph:
        """Given the tallies of a first run, the parts are checked against them."""
        tasks = list(self._sorts)
        for key, sort in zip(self.tally_keys, self._sorts, strict=True):
            tasks.append(Task(key, _tallies_of, sort.ref()))
        for part, key in enumerate(self.part_keys):
            bucket, number = divmod(part, self._parts_each)
            expected = None if first_tallies is None else first_tallies[part].fingerprint
            tasks.append(Task(key, _part_of, self._sorts[bucket].ref(), number, expected))
        for part, key in enumerate(self.origin_keys):
            bucket, number = divmod(part, self._parts_each)
            tasks.append(Task(key, _origins_of, self._sorts[bucket].ref(), number))
        return with_layer(self._inputs, self._name, layer_of(tasks))


def _tallies_of(bucket: _SortedBucket | InputError) -> list[Tally] | InputError:
    return bucket if isinstance(bucket, InputError) else bucket.tallies


def _origins_of(bucket: _SortedBucket | InputError, number: int) -> MaybeSpilled[Origins] | None:
    return None if isinstance(bucket, InputError) else bucket.origins[number]


def _part_of(
    bucket: _SortedBucket | InputError, number: int, fingerprint: int | None
) -> MaybeSpilled[Samples] | None:
    if isinstance(bucket, InputError):
        if fingerprint is None:  # It is raised once every bucket has been heard from.
            return None
    elif fingerprint in (None, bucket.tallies[number].fingerprint):
        return bucket.parts[number]
    raise InputError(
        "The lazy samples had to be read again, and have changed since this result was made. "
        "Make the call again."
    )
