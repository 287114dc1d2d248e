"""Arranging lazy samples, which may be too many for any one task.

The curve is cut into buckets of about one size. Each block of the table is split into a piece for
each bucket. Each bucket then joins its pieces, arranges them, and cuts them into parts. On one
machine the pieces and parts go through files; a cluster's workers hold them or spill them.
"""

from __future__ import annotations

import itertools
import math
import operator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from dask.base import tokenize
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from xkrige.io.array_blocks import Blocks
from xkrige.io.samples import SampleTable
from xkrige.kernels.hilbert_curve import curve_keys
from xkrige.models.checks import required
from xkrige.system.points import Samples
from xkrige.system.sources import evenly_spaced
from xkrige.tiling import row_limits
from xkrige.tiling.arranging import Arrangement, arrange
from xkrige.tiling.sample_blocks import (
    BlockTasks,
    numbers_per_bucket,
    numbers_per_row,
    read_samples,
)
from xkrige.tiling.scheduling import active_client, run
from xkrige.tiling.scratch import Scratch
from xkrige.tiling.tallies import Tally, tally_parts
from xkrige.tiling.task_graphs import GraphKeys, graph_of, layer_of, with_layer

_PROBED_KEYS_PER_BLOCK = 1000

_SamplesOrFile: TypeAlias = Samples | str  # or else their name in the scratch folder


class ShuffledParts(NamedTuple):
    """Parts that are not in this process's memory."""

    tallies: list[Tally]
    tasks: GraphKeys  # with a key for each part


def equal_parts(samples: Samples, count: int) -> list[Samples]:
    """Consecutive runs of about one length, as views."""
    edges = np.linspace(0, len(samples), count + 1).astype(int)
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
    is_large = table.rows > row_limits.SINGLE_PART_ROWS // 2
    client = active_client()
    buckets = _Buckets(boundaries=np.zeros(0, np.int64), parts_each=1)
    if is_large:
        numbers = table.rows * numbers_per_row(len(slice_numbers))
        buckets = _even_buckets(
            blocks, arrangement.bounds, math.ceil(numbers / numbers_per_bucket())
        )
    scratch = Scratch() if is_large and client is None else None
    sorter = _Sorter(
        arrangement=arrangement,
        buckets=buckets,
        slice_numbers=slice_numbers,
        domain_count=domain_count,
        scratch=scratch,
    )
    limits = (row_limits.PART_ROWS, row_limits.BUCKET_ROWS)
    name = f"samples-{tokenize(blocks.name, arrangement, slice_numbers, *limits)}"
    part_keys = [(name, number) for number in range(len(buckets) * buckets.parts_each)]
    tallies_key = f"tallies-{name}"
    tasks = _shuffle_tasks(name, blocks.keys, sorter, tallies_key)
    graph = with_layer(blocks.graph, name, layer_of(tasks))

    if is_large and client is not None:
        keys = [*part_keys, tallies_key]
        *parts, tallies_future = client.get(graph.cull(set(keys)), keys, sync=False)
        tallies = tallies_future.result()
        graph = graph_of(name, dict(zip(part_keys, parts, strict=True)))
    else:
        # Few samples are not kept: they are read and sorted again when they are needed.
        (tallies,) = run(graph, [tallies_key])
    if scratch is not None:
        reads = [Task(key, scratch.get, _part_file(n)) for n, key in enumerate(part_keys)]
        graph = graph_of(name, layer_of(reads))
    return ShuffledParts(tallies=tallies, tasks=GraphKeys(graph=graph, keys=part_keys))


@dataclass(frozen=True, kw_only=True)
class _Buckets:
    boundaries: np.ndarray  # the keys on the curve at which one ends and the next begins
    parts_each: int

    def __len__(self) -> int:
        return len(self.boundaries) + 1


class _Probe(NamedTuple):
    keys: np.ndarray  # some of a block's keys on the curve, evenly spaced in rank
    sample_count: int


def _probe(samples: Samples, bounds: np.ndarray) -> _Probe:
    keys = np.sort(curve_keys(samples.points, bounds))
    chosen = evenly_spaced(len(keys), _PROBED_KEYS_PER_BLOCK)
    return _Probe(keys=keys[chosen], sample_count=len(keys))


def _even_buckets(blocks: BlockTasks, bounds: np.ndarray, count: int) -> _Buckets:
    """Buckets of about one size, from the quantiles of some keys of every block."""
    name = f"probe-{tokenize(blocks.name, bounds)}"
    layer = layer_of(
        [Task((name, n), _probe, TaskRef(key), bounds) for n, key in enumerate(blocks.keys)]
    )
    probes: list[_Probe] = run(with_layer(blocks.graph, name, layer), list(layer))
    total = sum(probe.sample_count for probe in probes)
    keys = np.concatenate([probe.keys for probe in probes])
    samples_per_key = [probe.sample_count / max(len(probe.keys), 1) for probe in probes]
    weights = np.repeat(samples_per_key, [len(probe.keys) for probe in probes])
    order = np.argsort(keys)
    ranks = np.searchsorted(np.cumsum(weights[order]), np.arange(1, count) * total / count)
    # The extra key is for a table with no usable samples.
    boundaries = np.append(keys[order], 0)[ranks]
    parts_each = max(math.ceil(total / (count * row_limits.PART_ROWS)), 1)
    return _Buckets(boundaries=boundaries, parts_each=parts_each)


@dataclass(frozen=True, kw_only=True)
class _SortedBucket:
    parts: list[_SamplesOrFile]
    tallies: list[Tally]

    def __sizeof__(self) -> int:
        """A cluster's workers spill to disk by this."""
        return sum(part.__sizeof__() for part in self.parts)


@dataclass(frozen=True, kw_only=True)
class _Sorter:
    """What the tasks of a shuffle do."""

    arrangement: Arrangement
    buckets: _Buckets
    slice_numbers: np.ndarray
    domain_count: int
    scratch: Scratch | None

    def split(self, block: int, samples: Samples) -> list[_SamplesOrFile]:
        """A block's piece for each bucket."""
        keys = curve_keys(samples.points, self.arrangement.bounds)
        bucket_of_row = np.searchsorted(self.buckets.boundaries, keys).astype(np.uint32)
        ends = np.cumsum(np.bincount(bucket_of_row, minlength=len(self.buckets)))
        pieces = []
        for bucket, rows in enumerate(np.split(np.argsort(bucket_of_row), ends[:-1])):
            piece = samples.take(rows)
            pieces.append(self._put(f"piece-{block}-{bucket}", piece) if len(piece) else piece)
        return pieces

    def sort(self, bucket: int, *pieces: _SamplesOrFile) -> _SortedBucket:
        """A bucket's parts, from its piece of every block."""
        arranged = arrange(Samples.join([self._pop(piece) for piece in pieces]), self.arrangement)
        views = equal_parts(arranged.samples, self.buckets.parts_each)
        # A view would keep the whole bucket in memory for as long as any of its parts.
        parts = [view.take(np.arange(len(view))) for view in views]
        first = bucket * self.buckets.parts_each
        space = self.arrangement.rules.space
        return _SortedBucket(
            parts=[self._put(_part_file(n), part) for n, part in enumerate(parts, first)],
            tallies=tally_parts(
                parts, space, self.slice_numbers, self.domain_count, arranged.merged
            ),
        )

    def _put(self, name: str, samples: Samples) -> _SamplesOrFile:
        return samples if self.scratch is None else self.scratch.put(name, samples)

    def _pop(self, piece: _SamplesOrFile) -> Samples:
        return required(self.scratch).pop(piece) if isinstance(piece, str) else piece


def _part_file(number: int) -> str:
    return f"part-{number}"


def _shuffle_tasks(
    name: str, block_keys: list[Key], sorter: _Sorter, tallies_key: Key
) -> list[Task]:
    """Tasks that give each part under the key (name, its number), and all their tallies."""
    bucket_count = len(sorter.buckets)
    parts_each = sorter.buckets.parts_each
    splits = [
        Task((f"split-{name}", block), sorter.split, block, TaskRef(key))
        for block, key in enumerate(block_keys)
    ]
    tasks = list(splits)
    tallies = []
    for bucket in range(bucket_count):
        pieces = [
            Task((f"piece-{name}", block, bucket), operator.getitem, split.ref(), bucket)
            for block, split in enumerate(splits)
        ]
        piece_references = [piece.ref() for piece in pieces]
        sort = Task((f"bucket-{name}", bucket), sorter.sort, bucket, *piece_references)
        parts = [
            Task((name, bucket * parts_each + number), _part_of, sort.ref(), number)
            for number in range(parts_each)
        ]
        tally = Task((f"tally-{name}", bucket), _tallies_of, sort.ref())
        tasks += [*pieces, sort, tally, *parts]
        tallies.append(tally.ref())
    return [*tasks, Task(tallies_key, _concatenate, *tallies)]


def _part_of(bucket: _SortedBucket, number: int) -> _SamplesOrFile:
    return bucket.parts[number]


def _tallies_of(bucket: _SortedBucket) -> list[Tally]:
    return bucket.tallies


def _concatenate(*by_bucket: list[Tally]) -> list[Tally]:
    return list(itertools.chain.from_iterable(by_bucket))
