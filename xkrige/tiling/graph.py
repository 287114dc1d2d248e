"""The Dask graph: samples are bound to a plan, and one task a tile gives every output."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from xkrige.io.array_blocks import finite_rows, of_role
from xkrige.io.cells import Locator
from xkrige.io.targets import Target
from xkrige.kernels.hilbert_curve import bounds_of
from xkrige.methods.dispatch import BoundPlan
from xkrige.methods.plan import Plan
from xkrige.tiling.blocked_arrays import Blocked, Chunks, windows
from xkrige.tiling.partition import Partition
from xkrige.tiling.reach import MOST_ROWS, Reach
from xkrige.tiling.scheduling import run
from xkrige.tiling.tiles import Tiler, block_of


def array_prefix(output: str, identity: str) -> str:
    """Dask renames an array whenever it is changed, so this name vouches for its contents."""
    return f"{output}-{identity}"


class TileGraph:
    def __init__(self, target: Target, chunks: Chunks, outputs: Any, dtype: Any, identity: str):
        self.target, self.chunks, self.identity = target, chunks, identity
        self.rank = len(target.table.stack)
        self.blocked = Blocked(target.blocks(), chunks, identity)
        self.tiler = Tiler(target.locator, self.blocked.roles, outputs, dtype)

    def arrays(self, slabs: list[Partition], plans: list[Plan]) -> dict[str, da.Array]:
        """`slabs` and `plans` have one item for each block of the stack."""
        token = tokenize(self.identity, self.chunks, [slab.tasks[1][0] for slab in slabs])
        self.name, self.layer = f"krige-{token}", {}
        shared = DataNode(f"tiler-{token}", self.tiler)
        self.layer[shared.key], self.shared = shared, shared.ref()
        blocks = windows(self.chunks[: self.rank])
        for (index, window), partition, plan in zip(blocks, slabs, plans, strict=True):
            self._add_slab(index, tuple(own.stop - own.start for own in window), partition, plan)
        inputs = HighLevelGraph.merge(
            *(a.dask for a in self.blocked.arrays), *(s.tasks[0] for s in slabs)
        )
        layers = {**inputs.layers, self.name: self.layer}
        graph = HighLevelGraph(layers, {**inputs.dependencies, self.name: set(inputs.layers)})
        return {output.name: self._array(graph, output, token) for output in self.tiler.outputs}

    def _add(self, key: Any, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        self.layer[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def _add_slab(
        self, slab: tuple[int, ...], stack: tuple[int, ...], partition: Partition, plan: Plan
    ) -> None:
        keys = partition.tasks[1]
        node = DataNode((f"plan-{self.name}", *slab), plan)
        self.layer[node.key] = node

        def bound(parts: Any) -> Any:
            """A tile's own share is indexed within its task: as tasks, shares would pile up."""
            inputs = (node.ref(), *(TaskRef(keys[i]) for i in parts))
            if len(parts) < len(keys):
                return Task(None, BoundPlan, *inputs)
            key = (f"bind-{self.name}", *slab)
            return TaskRef(key) if key in self.layer else self._add(key, BoundPlan, *inputs)

        reach, everything = (
            Reach(partition, plan) if len(keys) > 1 else None,
            tuple(range(len(keys))),
        )
        # Where the samples are not many, tiles that need a good share of them use one index.
        plenty = len(keys) // 2 if partition.count <= MOST_ROWS else len(keys)
        for index, _ in windows(self.chunks[self.rank :]):
            pieces = [(None, everything)]
            if reach is not None and not reach.is_everything:
                found = reach.pieces(self.boxes[index])
                pieces = [
                    (r, everything if len(p) > plenty else tuple(p.tolist())) for r, p in found
                ]
            self._add_tile(
                (*slab, *index), stack, [(region, bound(parts)) for region, parts in pieces]
            )

    def _add_tile(self, index: tuple[int, ...], stack: tuple[int, ...], pieces: list[Any]) -> None:
        inputs, key = self.blocked.references(index), (self.name, *index)
        if len(pieces) == 1:
            self._add(key, Tiler.solve, self.shared, stack, *pieces[0], *inputs)
            return
        solved = [
            self._add(
                (f"region-{self.name}", *index, number),
                Tiler.solve,
                self.shared,
                stack,
                *piece,
                *inputs,
            )
            for number, piece in enumerate(pieces)
        ]
        merged = solved[0]
        for number, later in enumerate(solved[1:], 2):
            own = key if number == len(solved) else (f"merge-{self.name}", *index, number)
            merged = self._add(own, Tiler.merge, self.shared, merged, later)

    @cached_property
    def boxes(self) -> dict[tuple[int, ...], np.ndarray]:
        """A box around each tile's cells."""
        tiles, locator = dict(windows(self.chunks[self.rank :])), self.target.locator
        axes, first = of_role(self.target.blocks(), "axis"), (0,) * self.rank
        if any(hasattr(axis, "dask") for axis in axes):
            name, task = f"box-{self.name}", partial(_box, locator, self.target.is_rectilinear)
            inputs = {i: self.blocked.references(first + i)[: len(axes)] for i in tiles}
            layer = {(name, *i): Task((name, *i), task, *own) for i, own in inputs.items()}
            graph = HighLevelGraph.from_collections(name, layer, self.blocked.arrays)
            return dict(zip(tiles, run(graph, list(layer), False), strict=True))
        return {
            index: _box(
                locator, self.target.is_rectilinear, *(_part(a, first, window) for a in axes)
            )
            for index, window in tiles.items()
        }

    def _array(self, graph: HighLevelGraph, output: Any, token: str) -> da.Array:
        name, place = (
            f"{array_prefix(output.name, self.identity)}-{token}",
            output.position(self.rank),
        )
        extra, is_alone = (0,) * len(output.shape), math.prod(map(len, self.chunks)) == 1
        layer = {}
        for index, _ in windows(self.chunks):
            key = (name, *index[:place], *extra, *index[place:])
            layer[key] = Task(key, block_of, TaskRef((self.name, *index)), output.name, is_alone)
        chunks = (*self.chunks[:place], *((size,) for size in output.shape), *self.chunks[place:])
        own = HighLevelGraph(
            {**graph.layers, name: layer}, {**graph.dependencies, name: {self.name}}
        )
        return da.Array(
            own,
            name,
            chunks,
            meta=np.zeros((0,) * len(chunks), output.dtype_among(self.tiler.dtype)),
        )


def _part(axis: Any, first: tuple[int, ...], window: tuple[slice, ...]) -> np.ndarray:
    axis = axis[(*first, ...)]
    return axis[
        (
            *(own if size > 1 else slice(1) for own, size in zip(window, axis.shape, strict=True)),
            ...,
        )
    ]


def _box(locator: Locator, is_rectilinear: bool, *axes: np.ndarray) -> np.ndarray:
    """A rectilinear tile is not listed: a coarse mesh and a margin of one step bound it."""
    is_curved = locator.space.is_sphere or locator.conversion is not None
    is_meshed = is_rectilinear and all(np.isfinite(axis).all() for axis in axes)
    if is_meshed:
        spread = [
            np.linspace(a.min(), a.max(), 33) if is_curved else np.array([a.min(), a.max()])
            for a in axes
        ]
        points = locator.points(list(np.meshgrid(*spread, indexing="ij", sparse=True)))
        if np.isfinite(points).all():
            mesh = points.reshape(*map(len, spread), 3)
            steps = [np.linalg.norm(np.diff(mesh, axis=a), axis=-1).max() for a in range(len(axes))]
            return bounds_of(points) + np.array([[-1], [1]]) * max(steps) * is_curved
    points = locator.points(list(axes))
    points = points[finite_rows(points)]
    return bounds_of(points) if len(points) else np.zeros((2, 3))
