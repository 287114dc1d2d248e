"""Arranged samples in parts that are compact in space, so that no task needs them all."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from dask.array.core import normalize_chunks
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from xkrige.io.array_blocks import Blocks, finite_rows
from xkrige.io.sample_rows import as_samples, places_of
from xkrige.io.samples import SampleTable
from xkrige.kernels.hilbert_curve import bounds_of, curve_keys
from xkrige.system.points import Samples
from xkrige.system.sources import InMemorySource, Source, evenly_spaced
from xkrige.tiling.arranging import Arrangement, Tally, arrange, tally
from xkrige.tiling.blocked_arrays import Blocked, windows
from xkrige.tiling.scheduling import Scratch, active_client, run

WHOLE_ROWS = 1 << 18  # Up to this many samples in memory go to every tile.
PART_ROWS, BUCKET_ROWS = 1 << 15, 1 << 20
_PART_BYTES = 1 << 22  # Dask warns of a graph beyond 10 MB.


class Partition:
    """The samples of some slices of a table. `graph` holds a task for each of `keys`."""

    def __init__(self, table: SampleTable, slab: tuple[slice, ...], rule: Arrangement) -> None:
        self.table, self.rule, self.bounds = table, rule, rule.bounds
        self.held: Samples | None = None
        numbers: Any = np.arange(table.slices).reshape(tuple(table.stack.values()))
        self.columns = numbers[(*slab, ...)].flatten()
        self._tally = partial(
            tally, columns=self.columns, domains=len(table.labels["domains"] or ())
        )
        if table.is_lazy:
            self.tallies = self._shuffle(table.slab(slab))
        else:
            self.tallies = self._cut(table.slab(slab))
        self.starts = np.cumsum([0, *(part.size for part in self.tallies)])
        self.count = int(self.starts[-1])
        self.counts = np.array([part.counts for part in self.tallies])
        self.fingerprint = sum(part.fingerprint for part in self.tallies) % 2**64

    def _cut(self, blocks: Blocks) -> list[Tally]:
        arranged = arrange(as_samples(blocks, self.rule.space, len(self.table.stack)), self.rule)
        self.held = samples = arranged.samples
        size = sum(array.nbytes for array in samples.arrays().values())
        count = -(-len(samples) // PART_ROWS) if len(samples) > WHOLE_ROWS else 1
        count = max(count, -(-size // _PART_BYTES)) if active_client() else count
        self._parts = _pieces(samples, count)
        return [
            self._tally(part, merged=arranged.merged * (i == 0))
            for i, part in enumerate(self._parts)
        ]

    @cached_property
    def tasks(self) -> tuple[HighLevelGraph, list[Any]]:
        """A graph, and the key of each part in it."""
        sizes, client = [part.size for part in self.tallies], active_client()
        name = f"samples-{tokenize(self.fingerprint, self.bounds, self.columns, sizes)}"
        keys = [(name, index) for index in range(len(sizes))]
        layer = {key: DataNode(key, part) for key, part in zip(keys, self._parts, strict=True)}
        if client and self.table.rows * (self.table.slices + 3) * 8 > _PART_BYTES:
            # Submitted, not scattered: the scheduler can then restore a part that a worker lost.
            layer = {key: client.submit(_same, node.value, key=key) for key, node in layer.items()}
        return HighLevelGraph({name: layer}, {name: set()}), keys

    def _shuffle(self, blocks: Blocks) -> list[Tally]:
        """Sort lazy samples into buckets along the curve, and cut each bucket into parts."""
        table, reading = self.table, _Reading(self.table, blocks)
        name = f"samples-{tokenize(reading.name, self.rule, self.columns, PART_ROWS, BUCKET_ROWS)}"
        if table.rows <= WHOLE_ROWS // 2:
            buckets, splitters, parts = 1, np.zeros(0, np.int64), 1
        else:
            buckets = -(-table.rows * (len(self.columns) + 3) // (4 * BUCKET_ROWS))
            splitters, count = reading.splitters(self.bounds, buckets)
            parts = max(-(-count // (buckets * PART_ROWS)), 1)
        client = active_client()
        scratch = Scratch() if client is None and table.rows > WHOLE_ROWS // 2 else None
        layer = _shuffle_layer(
            name, reading.keys, splitters, parts, self.rule, self._tally, scratch
        )
        graph = _extended(reading.graph, name, layer)
        keys = [(name, index) for index in range(buckets * parts)]
        if client is not None and table.rows > WHOLE_ROWS // 2:
            futures = client.get(
                graph.cull({*keys, f"tallies-{name}"}), [*keys, f"tallies-{name}"], sync=False
            )
            graph = HighLevelGraph({name: dict(zip(keys, futures, strict=False))}, {name: set()})
            tallies = futures[-1].result()
        else:
            (tallies,) = run(graph, [f"tallies-{name}"], False)
        if scratch is not None:
            layer = {key: Task(key, scratch.get, f"part-{key[1]}") for key in keys}
            graph = HighLevelGraph({name: layer}, {name: set()})
        self.tasks = graph, keys
        return tallies

    def take(self, ranks: np.ndarray) -> Samples:
        if self.held is not None:
            return InMemorySource(self.held, self.bounds).take(ranks)
        (graph, keys), name = self.tasks, f"take-{tokenize(self.tasks[1][0], ranks)}"
        shares = np.split(ranks, np.searchsorted(ranks, self.starts[1:-1]))
        layer = {
            (name, i): Task(
                (name, i), Samples.take, TaskRef(key), (own - self.starts[i]).astype(np.int32)
            )
            for i, (key, own) in enumerate(zip(keys, shares, strict=True))
            if len(own) or (i == 0 and not len(ranks))
        }
        return Samples.join(run(_extended(graph, name, layer), list(layer), False))

    def source(self) -> Source:
        """For many requests: a single lazy part is read once."""
        if self.held is None and len(self.tallies) == 1:
            return InMemorySource(self.take(np.arange(self.count)), self.bounds)
        return self


def _same(item: Any) -> Any:
    return item


def _pieces(samples: Samples, count: int) -> list[Samples]:
    cuts = np.linspace(0, len(samples), count + 1).astype(int)
    return [samples.take(slice(*pair)) for pair in itertools.pairwise(cuts)]


def _extended(graph: HighLevelGraph, name: str, layer: dict[Any, Any]) -> HighLevelGraph:
    return HighLevelGraph(
        {**graph.layers, name: layer}, {**graph.dependencies, name: set(graph.layers)}
    )


def _shuffle_layer(
    name: str, inputs: list[Any], splitters: np.ndarray, parts: int, rule: Arrangement,
    count: Callable[..., Tally], scratch: Scratch | None,
) -> dict[Any, Task]:  # fmt: skip
    """On one machine the pieces go through files; a cluster's workers hold or spill them."""
    tasks, buckets = [], range(len(splitters) + 1)
    for index, key in enumerate(inputs):
        split = Task(
            (f"split-{name}", index), _split, TaskRef(key), rule.bounds, splitters, scratch, index
        )
        tasks += [
            split,
            *(Task((f"piece-{name}", index, b), _item, split.ref(), b) for b in buckets),
        ]
    for bucket in buckets:
        pieces = [TaskRef((f"piece-{name}", index, bucket)) for index in range(len(inputs))]
        merge = Task(
            (f"bucket-{name}", bucket), _bucket, rule, count, scratch, bucket, parts, *pieces
        )
        tasks += [merge, Task((f"tally-{name}", bucket), _item, merge.ref(), parts)]
        tasks += [Task((name, bucket * parts + i), _item, merge.ref(), i) for i in range(parts)]
    tasks.append(Task(f"tallies-{name}", _chain, *(TaskRef((f"tally-{name}", b)) for b in buckets)))
    return {task.key: task for task in tasks}


def _item(items: list[Any], index: int) -> Any:
    return items[index]


def _chain(*lists: list[Any]) -> list[Any]:
    return [item for own in lists for item in own]


def _split(
    samples: Samples, bounds: np.ndarray, splitters: np.ndarray, scratch: Any, index: int
) -> list[Any]:
    buckets = np.searchsorted(splitters, curve_keys(samples.points, bounds)).astype(np.uint32)
    ends = np.cumsum(np.bincount(buckets, minlength=len(splitters) + 1))
    pieces = [samples.take(rows) for rows in np.split(np.argsort(buckets), ends[:-1])]
    return [
        scratch.put(f"piece-{index}-{b}", p) if scratch and len(p) else p
        for b, p in enumerate(pieces)
    ]


def _bucket(
    rule: Arrangement,
    count: Callable[..., Tally],
    scratch: Any,
    bucket: int,
    parts: int,
    *pieces: Any,
) -> list[Any]:
    """The bucket's parts, and last their tallies."""
    arranged = arrange(
        Samples.join([scratch.pop(p) if isinstance(p, str) else p for p in pieces]), rule
    )
    own: list[Any] = [part.take(np.arange(len(part))) for part in _pieces(arranged.samples, parts)]
    tallies = [count(part, merged=arranged.merged * (i == 0)) for i, part in enumerate(own)]
    if scratch:
        own = [scratch.put(f"part-{bucket * parts + i}", part) for i, part in enumerate(own)]
    return [*own, tallies]


def _input_chunks(table: SampleTable, blocks: Blocks) -> Any:
    """Whole along the stack, and near the source's own chunks along the samples."""
    rank, shape = len(table.stack), np.broadcast_shapes(*(a.shape for a in blocks.values()))
    lazy = [a.chunks for a in blocks.values() if hasattr(a, "dask") and a.shape == shape]
    limit = 4 * BUCKET_ROWS // (math.prod(shape[:rank]) + 3)
    previous = {"previous_chunks": lazy[0][rank:]} if lazy else {}
    own = normalize_chunks("auto", shape[rank:], limit=max(limit, 1), dtype=np.uint8, **previous)
    return (*((size,) for size in shape[:rank]), *own)


class _Reading:
    """A task for each block of a lazy table, which gives its usable rows."""

    def __init__(self, table: SampleTable, blocks: Blocks, read: Any = as_samples) -> None:
        chunks, rank = _input_chunks(table, blocks), len(table.stack)
        blocked = Blocked(blocks, chunks)
        self.name = (
            f"read-{tokenize([a.name for a in blocked.arrays], blocked.roles, table.space, read)}"
        )
        layer = {}
        for index, window in windows(chunks):
            options = (table.space, rank, [own.start for own in window[rank:]], table.shape)
            key, function = (self.name, *index), partial(_read, read, blocked.roles, options)
            layer[key] = Task(key, function, *blocked.references(index))
        self.keys = list(layer)
        self.graph = HighLevelGraph.from_collections(self.name, layer, blocked.arrays)

    def splitters(self, bounds: np.ndarray, buckets: int) -> tuple[np.ndarray, int]:
        """Keys that cut the curve into buckets of about one size, and the number of samples."""
        name = f"probe-{tokenize(self.name, bounds)}"
        layer = {
            (name, i): Task((name, i), _probe, TaskRef(k), bounds) for i, k in enumerate(self.keys)
        }
        probes = run(_extended(self.graph, name, layer), list(layer), False)
        keys = np.concatenate([own for own, _ in probes])
        weights = np.concatenate(
            [np.full(len(own), count / (len(own) or 1)) for own, count in probes]
        )
        order, total = np.argsort(keys), sum(count for _, count in probes)
        places = np.searchsorted(np.cumsum(weights[order]), np.arange(1, buckets) * total / buckets)
        return np.r_[keys[order], 0][places], total


def _read(read: Any, roles: Any, options: tuple[Any, ...], *arrays: np.ndarray) -> Any:
    return read(dict(zip(roles, arrays, strict=True)), *options)


def _probe(samples: Samples, bounds: np.ndarray) -> tuple[np.ndarray, int]:
    keys = np.sort(curve_keys(samples.points, bounds))
    return keys[evenly_spaced(len(keys), 1000)], len(keys)


def _corners(blocks: Blocks, space: Any, *_: Any) -> np.ndarray:
    points = places_of(blocks, space)
    is_finite = finite_rows(points)
    return (
        bounds_of(points if is_finite.all() else points[is_finite])
        if is_finite.any()
        else points[:0]
    )


def sample_bounds(table: SampleTable) -> np.ndarray:
    """Around every finite place, valued or not, so that all slices share one curve."""
    slab = table.slab(tuple(slice(1) for _ in table.stack))
    axes = {key: array for key, array in slab.items() if key[0] == "axis"}
    is_small = table.rows <= BUCKET_ROWS and not any(hasattr(a, "dask") for a in axes.values())
    if is_small or not table.is_lazy:
        corners = _corners(axes, table.space)
    else:
        reading = _Reading(table, axes, _corners)
        corners = np.vstack(run(reading.graph, reading.keys, False))
    return bounds_of(corners) if len(corners) else np.zeros((2, 3))
