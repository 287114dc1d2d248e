"""Parts that are compact in space and time, for samples whose own parts are wide and brief.

Samples are arranged before it is known what a day is worth in metres, one short span of time after
another. That suits a long record. In a short and dense one, each part covers much of space for a
moment, and a tile would need a great many. Those samples are dealt into new parts, by longer spans.
They keep their ranks, by which a task puts them back in their order, so no result changes.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from dask.base import tokenize
from dask.task_spec import Task, TaskRef

from xkrige.kernels.hilbert_curve import BITS_PER_AXIS, curve_axes, curve_keys
from xkrige.methods.plan import Plan
from xkrige.models.checks import required
from xkrige.models.space import Space
from xkrige.system.points import Samples
from xkrige.system.sources import even_spacing
from xkrige.tiling import row_limits
from xkrige.tiling.exchange import Exchange, Probe, even_boundaries, joined
from xkrige.tiling.partition import Partition
from xkrige.tiling.sample_blocks import numbers_per_bucket, numbers_per_row
from xkrige.tiling.scheduling import keep, run_for_each
from xkrige.tiling.spilling import MaybeSpilled, spill
from xkrige.tiling.tallies import Tally, tally_parts
from xkrige.tiling.task_graphs import GraphKeys, graph_of, layer_of, with_layer

# Samples are dealt anew if most parts are over this many times as wide as cubes would be.
_MAX_WIDTH = 3.0
# A key is a span of time, a place along the curve, and a moment within the span.
_PLACE_BITS = 30
_MOMENT_BITS = 12


def regrouped(partition: Partition, plan: Plan) -> Partition:
    """The partition itself, unless new parts would save its tiles much."""
    space = plan.job.space
    if not space.has_time or partition.count <= row_limits.TASK_ROWS:
        return partition
    boxes = np.array([tally.box for tally in partition.tallies if tally.size])
    extent = sides_in_time(partition, plan)
    side = even_spacing(extent, len(boxes), len(extent))
    if np.median(np.ptp(boxes[:, :, :3], axis=1).max(axis=1)) <= _MAX_WIDTH * side:
        return partition
    curve = _Curve(partition.bounds, start=partition.box[0, -1], span=side / plan.speed)
    return _dealt(partition, curve, space)


def sides_in_time(partition: Partition, plan: Plan) -> np.ndarray:
    """The samples' extent in space but for any heights, and last their duration as a length."""
    space = plan.job.space
    sides = np.ptp(partition.box, axis=0)
    of_space = np.sort(sides[:3])[::-1][: 2 if space.is_sphere else space.dimensions]
    return np.append(of_space, sides[-1] * plan.speed)


@dataclass(frozen=True)
class _Curve:
    """It fills space once for each span of time, and goes back the same way in the next."""

    bounds: np.ndarray
    start: float
    span: float

    def keys(self, samples: Samples) -> np.ndarray:
        moments = (required(samples.times) - self.start) / self.span * 2**_MOMENT_BITS
        spans, moments = np.divmod(moments.astype(np.int64), 2**_MOMENT_BITS)
        surplus_bits = max(BITS_PER_AXIS * len(curve_axes(self.bounds)) - _PLACE_BITS, 0)
        places = curve_keys(samples.points, self.bounds) >> surplus_bits
        places = np.where(spans % 2, 2**_PLACE_BITS - 1 - places, places)
        return (spans << _PLACE_BITS | places) << _MOMENT_BITS | moments

    def probe(self, samples: Samples) -> Probe:
        return Probe.of(self.keys(samples))


class _Bucket(NamedTuple):
    parts: list[MaybeSpilled[Samples]]
    tallies: list[Tally]

    def __sizeof__(self) -> int:
        """A cluster's workers spill to disk by this."""
        return sum(part.__sizeof__() for part in self.parts)


@dataclass(frozen=True, kw_only=True)
class _Cutter:
    """Cuts each bucket into so many parts."""

    curve: _Curve
    count: int
    space: Space
    slice_numbers: np.ndarray
    domain_count: int

    def __call__(self, *pieces: MaybeSpilled[Samples]) -> _Bucket:
        samples = joined(pieces)
        keys = self.curve.keys(samples)
        order = np.argsort(keys)
        keys = keys[order]
        # Repeated measurements have one key, and must stay together.
        even_cuts = np.arange(1, self.count) * len(keys) // self.count
        cuts = np.searchsorted(keys, np.append(keys, 0)[even_cuts])  # A bucket may be empty.
        edges = itertools.pairwise([0, *cuts, len(keys)])
        parts = [samples.take(order[start:stop]).in_rank_order() for start, stop in edges]
        tallies = tally_parts(parts, self.space, self.slice_numbers, self.domain_count, merged=0)
        return _Bucket(list(map(spill, parts)), tallies)


def _dealt(partition: Partition, curve: _Curve, space: Space) -> Partition:
    graph, part_keys = partition.tasks
    name = f"regrouped-{tokenize(part_keys[0], curve)}"
    bucket_count = partition.count * numbers_per_row(len(partition.columns)) / numbers_per_bucket()
    bucket_count = min(math.ceil(bucket_count), len(part_keys))
    blocks = _ranked_blocks(partition, bucket_count, f"ranked-{name}")
    graph = with_layer(graph, f"ranked-{name}", layer_of(blocks))
    probes = run_for_each(GraphKeys(graph, [block.key for block in blocks]), curve.probe)
    boundaries = even_boundaries(probes, bucket_count)
    exchange = Exchange(name, [block.ref() for block in blocks], probes, curve.keys, boundaries)
    cutter = _Cutter(
        curve=curve,
        count=math.ceil(len(part_keys) / bucket_count),
        space=space,
        slice_numbers=partition.columns,
        domain_count=partition.counts.shape[2],
    )
    buckets: list[Task] = []
    tallies: list[Task] = []
    parts: list[Task] = []
    for number, pieces in enumerate(exchange.buckets):
        bucket = Task((f"bucket-{name}", number), cutter, *pieces)
        buckets.append(bucket)
        tallies.append(Task((f"tally-{name}", number), _tallies_of, bucket.ref()))
        for part in range(cutter.count):
            parts.append(Task((name, len(parts)), _part_of, bucket.ref(), part))
    graph = with_layer(graph, name, layer_of([*exchange.tasks, *buckets, *tallies, *parts]))
    keys = [part.key for part in parts]
    kept, by_bucket = keep(graph, keys, [tally.key for tally in tallies])
    tasks = GraphKeys(graph_of(name, kept.with_recipe(graph)), keys)
    return partition.with_parts(list(itertools.chain(*by_bucket)), tasks)


def _ranked_blocks(partition: Partition, count: int, name: str) -> list[Task]:
    """Tasks that each join a run of the parts."""
    keys = partition.tasks.keys
    edges = np.linspace(0, len(keys), count + 1).astype(int).tolist()
    return [
        Task((name, start), _ranked, int(partition.starts[start]), *map(TaskRef, keys[start:stop]))
        for start, stop in itertools.pairwise(edges)
    ]


def _ranked(first: int, *parts: MaybeSpilled[Samples]) -> Samples:
    samples = joined(parts)
    return samples.replace(ranks=first + np.arange(len(samples)))


def _tallies_of(bucket: _Bucket) -> list[Tally]:
    return bucket.tallies


def _part_of(bucket: _Bucket, number: int) -> MaybeSpilled[Samples]:
    return bucket.parts[number]
