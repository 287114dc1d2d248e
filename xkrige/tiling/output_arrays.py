"""The Dask array of one output, whose blocks are picked from the tiles."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from xkrige.garbage_collection import collection_paused
from xkrige.system.outputs import Output
from xkrige.system.points import Fields
from xkrige.tiling.blocked_arrays import BlockIndex, Chunks, block_indices


@dataclass(frozen=True, kw_only=True)
class Tiles:
    """A layer of a graph, in which the key (name, *index) gives every output of one tile."""

    name: str
    chunks: Chunks  # along the stack, and then along the target
    stack_rank: int
    identity: str  # a digest of all that decides the values


@dataclass(frozen=True, kw_only=True)
class Origin:
    """What an array holds: one output of some tiles."""

    output: Output
    tiles: Tiles


class _OutputLayer(MaterializedLayer):
    """The last layer of an output's array. Any operation on the array puts another after it."""

    def __init__(self, tasks: Mapping[Key, Task], origin: Origin) -> None:
        super().__init__(tasks)
        self.origin = origin


def output_array(name: str, graph: HighLevelGraph, origin: Origin, floats: np.dtype) -> da.Array:
    """The array of one output of some tiles, which `graph` holds."""
    output = origin.output
    tiles = origin.tiles
    position = output.position(tiles.stack_rank)
    extra_index = (0,) * len(output.shape)
    extra_chunks = [(size,) for size in output.shape]
    is_only_block = all(len(sizes) == 1 for sizes in tiles.chunks)
    tasks = {}
    with collection_paused(once=False):
        for index in block_indices(tiles.chunks):
            key = (name, *index[:position], *extra_index, *index[position:])
            tile = TaskRef((tiles.name, *index))
            tasks[key] = Task(key, _block_of, tile, output.name, is_only_block)
    layers = {**graph.layers, name: _OutputLayer(tasks, origin)}
    dependencies = {**graph.dependencies, name: {tiles.name}}
    chunks = (*tiles.chunks[:position], *extra_chunks, *tiles.chunks[position:])
    meta = np.zeros((0,) * len(chunks), output.dtype_among(floats))
    return da.Array(HighLevelGraph(layers, dependencies), name, chunks, meta=meta)


def origin_of(array: object) -> Origin | None:
    """What `output_array` made an array from; None for any other, or one changed since."""
    if not isinstance(array, da.Array):
        return None
    layer = array.dask.layers.get(array.name)
    return layer.origin if isinstance(layer, _OutputLayer) else None


def tile_solver(arrays: Sequence[da.Array], chunks: Chunks) -> Callable[[BlockIndex], Task] | None:
    """From a tile's index to one task that solves it, and lists its block of each of the arrays.

    None unless they are all outputs of the same tiles, which have these chunks.
    """
    origins = [origin for origin in map(origin_of, arrays) if origin is not None]
    if len(origins) < len(arrays) or len({origin.tiles for origin in origins}) != 1:
        return None
    tiles = origins[0].tiles
    if tiles.chunks != chunks:
        return None
    layer = arrays[0].dask.layers[tiles.name]
    output_names = tuple(origin.output.name for origin in origins)
    return lambda index: Task(None, _blocks_of, layer[tiles.name, *index], output_names)


def _blocks_of(fields: Fields, names: tuple[str, ...]) -> list[np.ndarray]:
    return [fields[name] for name in names]


def _block_of(fields: Fields, name: str, is_only_block: bool) -> np.ndarray:
    """Dask hands an array's only block to the user as it is, so that one must be writable."""
    return np.require(fields[name], requirements="W") if is_only_block else fields[name]
