"""The Dask graph: samples are bound to a plan, and one task a tile gives every output."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, GraphNode, Task, TaskRef
from dask.typing import Key

from xkrige.garbage_collection import collection_paused
from xkrige.io.targets import Target
from xkrige.methods.plan import Plan
from xkrige.models.checks import required
from xkrige.tiling.blocked_arrays import BlockedArrays, BlockIndex, Chunks, block_indices, windows
from xkrige.tiling.chunking import check_tile_count
from xkrige.tiling.empty_maps import EmptyMapWatch, solve_watched
from xkrige.tiling.output_arrays import Origin, Tiles, output_array
from xkrige.tiling.partition import Partition
from xkrige.tiling.polygon_tiles import PolygonRegions, PolygonTileSolver, point_chunks
from xkrige.tiling.reach import Region
from xkrige.tiling.regrouping import regrouped
from xkrige.tiling.supply import Supply
from xkrige.tiling.task_graphs import with_layer
from xkrige.tiling.tile_boxes import tile_boxes
from xkrige.tiling.tiles import TileSolver


def tiled_arrays(
    target: Target,
    partitions: list[Partition],
    plans: list[Plan],
    *,
    chunks: Chunks,
    floats: np.dtype,
    identity: str,
    empty_statuses: Collection[int] = (),
) -> dict[str, da.Array]:
    """A lazy array for each of the plans' outputs, by name.

    Parameters
    ----------
    target : Target
    partitions, plans : list
        One of each for each block of the stack.
    chunks : tuple of tuple of int
        The sizes of the tiles, along the stack and then along the target.
    floats : numpy.dtype
        The type of the outputs that are not integers.
    identity : str
        A digest of all that decides the values, apart from the contents of lazy variables.
    empty_statuses : collection of int, optional
        There is a warning once every tile has been computed, if each cell has one of these.
    """
    check_tile_count(chunks)
    blocked = _blocked_inputs(target, chunks, identity)
    input_names = [array.name for array in blocked.arrays]
    input_names += [partition.tasks.keys[0] for partition in partitions]
    token = tokenize(identity, chunks, input_names)
    rank = len(target.table.stack)
    tiles = Tiles(name=f"krige-{token}", chunks=chunks, stack_rank=rank, identity=identity)
    outputs = plans[0].outputs
    kind = TileSolver if target.polygons is None else PolygonTileSolver
    solver = kind(locator=target.locator, roles=blocked.roles, outputs=outputs, floats=floats)

    builder = _LayerBuilder(tiles, target, blocked, solver, EmptyMapWatch(empty_statuses))
    graphs = [array.dask for array in blocked.arrays]
    for (index, window), partition, plan in zip(
        windows(chunks[:rank]), partitions, plans, strict=True
    ):
        shape = tuple(extent.stop - extent.start for extent in window)
        in_parts = regrouped(partition, plan)
        builder.add_tiles(_StackBlock(index=index, shape=shape, partition=in_parts, plan=plan))
        graphs.append(in_parts.tasks.graph)
    graph = with_layer(HighLevelGraph.merge(*graphs), tiles.name, builder.layer)

    arrays = {}
    for output in outputs:
        name = f"{output.name}-{identity}-{token}"
        arrays[output.name] = output_array(name, graph, Origin(output=output, tiles=tiles), floats)
    return arrays


def _blocked_inputs(target: Target, chunks: Chunks, identity: str) -> BlockedArrays:
    """A tile of polygons gets the variables at their points."""
    if target.polygons is None:
        return BlockedArrays(target.blocks(), chunks, identity)
    of_points = point_chunks(target.polygons, chunks)
    return BlockedArrays(target.polygons.points.blocks(), of_points, f"points-{identity}")


@dataclass(frozen=True, kw_only=True)
class _StackBlock:
    """Slices that are estimated together."""

    index: BlockIndex
    shape: tuple[int, ...]
    partition: Partition
    plan: Plan


class _LayerBuilder:
    """Collects the tasks of the tiles in `layer`."""

    def __init__(
        self,
        tiles: Tiles,
        target: Target,
        blocked: BlockedArrays,
        solver: TileSolver,
        watch: EmptyMapWatch,
    ) -> None:
        self.layer: dict[Key, GraphNode] = {}
        self._tiles = tiles
        self._target = target
        self._blocked = blocked
        self._solver = self._add_data(self._key("solver"), solver)
        self._watch = watch
        self._watch_task = self._add_data(self._key("watch"), watch)

    def add_tiles(self, block: _StackBlock) -> None:
        """Add every tile of one block of the stack."""
        supply = Supply(block.partition, block.plan, tokenize(self._tiles.name, block.index))
        everywhere = [supply.everywhere()]
        regions_by_tile = {
            index: self._regions(supply, block, index) if supply.is_local else everywhere
            for index in block_indices(self._tiles.chunks[self._tiles.stack_rank :])
        }
        with collection_paused(once=False):
            for index, regions in regions_by_tile.items():
                estimators = [supply.estimator(region) for region in regions]
                self._add_tile((*block.index, *index), block, regions, estimators)
        self.layer |= supply.layer

    def _regions(self, supply: Supply, block: _StackBlock, index: BlockIndex) -> list[Region]:
        if self._target.polygons is None:
            return supply.regions(self._boxes[index])
        return self._polygon_regions.of_tile(index, supply, block.partition)

    @cached_property
    def _polygon_regions(self) -> PolygonRegions:
        return PolygonRegions(required(self._target.polygons), self._tiles.chunks)

    @cached_property
    def _boxes(self) -> dict[BlockIndex, np.ndarray]:
        name = f"box-{self._tiles.name}"
        return tile_boxes(self._target, self._blocked, self._tiles.chunks, name)

    def _add_tile(
        self,
        index: BlockIndex,
        block: _StackBlock,
        regions: list[Region],
        estimators: list[Task | TaskRef],
    ) -> None:
        """One task for a tile or, if it has several regions, one for each and more to merge."""
        tile_key = (self._tiles.name, *index)
        cells = self._blocked.references(index)

        def add_solve(key: Key, number: int) -> TaskRef:
            limits = regions[number].limits
            arguments = (self._solver, block.shape, limits, estimators[number], *cells)
            watched = (self._watch_task, self._watch.expect())
            return self._add_task(key, solve_watched, *watched, *arguments)

        if len(regions) == 1:
            add_solve(tile_key, 0)
            return
        merged = add_solve(self._key("region", *index, 0), 0)
        for number in range(1, len(regions)):
            later = add_solve(self._key("region", *index, number), number)
            is_last = number == len(regions) - 1
            key = tile_key if is_last else self._key("merge", *index, number)
            merged = self._add_task(key, TileSolver.merge, self._solver, merged, later)

    def _key(self, step: str, *index: int) -> Key:
        name = f"{step}-{self._tiles.name}"
        return (name, *index) if index else name

    def _add_task(self, key: Key, function: Callable[..., object], *arguments: object) -> TaskRef:
        self.layer[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def _add_data(self, key: Key, value: object) -> TaskRef:
        self.layer[key] = DataNode(key, value)
        return TaskRef(key)
