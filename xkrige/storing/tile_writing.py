"""Computing a result's tiles into the arrays of a store, with a task for each."""

from __future__ import annotations

import uuid
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr
import zarr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from xkrige.tiling.blocked_arrays import BlockIndex, Window, windows
from xkrige.tiling.scheduling import run
from xkrige.tiling.task_graphs import graph_of, layer_of


def write_tiles(
    variables: list[xr.Variable],
    arrays: list[zarr.Array],
    tile_sizes: Mapping[Hashable, int],
    *,
    is_resumed: bool,
    progress: bool | None,
) -> None:
    """Write lazy variables to their arrays. Each task writes a tile of them all, in their order.

    The tiles are cut along the dimensions that all the variables have. To resume, the last
    variable must be the status: a tile is skipped if that has no 0 in it.
    """
    dims = [dim for dim in variables[-1].dims if all(dim in each.dims for each in variables)]
    variables = [
        variable.chunk({dim: tile_sizes[dim] if dim in dims else -1 for dim in variable.dims})
        for variable in variables
    ]
    tiles = dict(windows(tuple(variables[-1].chunksizes[dim] for dim in dims)))
    name = f"write-{uuid.uuid4().hex}"  # Never the same twice: a cluster must not skip a write.
    if is_resumed:
        tiles = unfinished_tiles(tiles, arrays[-1], f"check-{name}")

    destination = DataNode(f"arrays-{name}", arrays)
    tasks = []
    for index, window in tiles.items():
        numbers = dict(zip(dims, index, strict=True))
        extents = dict(zip(dims, window, strict=True))
        regions = []
        blocks = []
        for variable in variables:
            regions.append(tuple(extents.get(dim, slice(None)) for dim in variable.dims))
            block_index = [numbers.get(dim, 0) for dim in variable.dims]
            blocks.append(TaskRef((variable.data.name, *block_index)))
        tasks.append(Task((name, *index), _write_tile, destination.ref(), regions, *blocks))
    inputs = [variable.data for variable in variables]
    graph = HighLevelGraph.from_collections(name, layer_of([destination, *tasks]), inputs)
    run(graph, [task.key for task in tasks], progress)


def _write_tile(arrays: list[zarr.Array], regions: list[Window], *blocks: np.ndarray) -> None:
    for array, region, block in zip(arrays, regions, blocks, strict=True):
        array[region] = block


def unfinished_tiles(
    tiles: dict[BlockIndex, Window], status: zarr.Array, name: str
) -> dict[BlockIndex, Window]:
    """Those tiles whose status has a 0 in it. `name` is that of the tasks that look."""
    source = DataNode(f"status-{name}", status)
    checks = [
        Task((name, *index), _is_finished, source.ref(), window) for index, window in tiles.items()
    ]
    graph = graph_of(name, layer_of([source, *checks]))
    is_finished = dict(zip(tiles, run(graph, [check.key for check in checks]), strict=True))
    return {index: window for index, window in tiles.items() if not is_finished[index]}


def _is_finished(status: zarr.Array, window: Window) -> bool:
    try:
        return bool(np.all(status[window]))
    except (RuntimeError, ValueError):  # A chunk that a full disk cut short cannot be decoded.
        return False
