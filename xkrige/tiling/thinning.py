"""Every nth cell of a lazy result, without solving the cells between."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task
from dask.typing import Key

from xkrige.io.frame_targets import has_polygons
from xkrige.system.outputs import STATUS
from xkrige.system.points import Estimator, Fields
from xkrige.tiling.blocked_arrays import block_indices
from xkrige.tiling.empty_maps import solve_watched
from xkrige.tiling.output_arrays import Tiles, origin_of, output_array
from xkrige.tiling.tiles import TileSolver


class _ChosenCells(NamedTuple):
    """The cells that are chosen in one block, along one dimension."""

    block: int
    positions: np.ndarray  # counted from the block's start


def thinned(result: xr.Dataset, window: Mapping[Hashable, slice]) -> xr.Dataset:
    """``result.isel(window)``. It costs less where the tiles are as ``ds.krige`` made them."""
    selected = result.isel(window)
    status = result.variables.get(STATUS.name)
    # A tile of polygons is given their points, which a window of polygons does not index.
    if status is None or status.chunks is None or has_polygons(result):
        return selected
    status_origin = origin_of(status.data)
    if status_origin is None or status_origin.output != STATUS:
        return selected
    tiles = status_origin.tiles
    # The slices of a tile are solved together, so the stack is selected from afterwards.
    target_dims = status.dims[tiles.stack_rank :]
    in_target = {dim: extent for dim, extent in window.items() if dim in target_dims}
    in_stack = {dim: extent for dim, extent in window.items() if dim not in target_dims}
    chosen = [
        _chosen_cells(sizes, in_target.get(dim, slice(None)))
        for dim, sizes in zip(status.dims, tiles.chunks, strict=True)
    ]
    thin_tiles = _thin_tiles(tiles, chosen)
    layer = _thin_layer(status.data.dask.layers[tiles.name], tiles, thin_tiles, chosen)
    if layer is None:
        return selected
    graph = HighLevelGraph.from_collections(thin_tiles.name, layer, [status.data])

    for name, variable in result.data_vars.variables.items():
        origin = origin_of(variable.data) if variable.chunks else None
        if origin is not None and origin.tiles == tiles:
            array_name = f"{origin.output.name}-{thin_tiles.name}"
            thin_origin = replace(origin, tiles=thin_tiles)
            array = output_array(array_name, graph, thin_origin, variable.dtype)
            thin = xr.Variable(variable.dims, array, variable.attrs)
            selected[name] = thin.isel(in_stack, missing_dims="ignore")
    return selected


def _chosen_cells(sizes: tuple[int, ...], extent: slice) -> list[_ChosenCells]:
    """For each block along a dimension that holds any."""
    cells = np.arange(*extent.indices(sum(sizes)))
    starts = np.cumsum([0, *sizes])
    by_block = np.split(cells, np.searchsorted(cells, starts[1:-1]))
    return [
        _ChosenCells(block=block, positions=in_block - starts[block])
        for block, in_block in enumerate(by_block)
        if len(in_block)
    ]


def _thin_tiles(tiles: Tiles, chosen: list[list[_ChosenCells]]) -> Tiles:
    identity = tokenize(tiles.name, chosen)
    chunks = tuple(tuple(len(cells.positions) for cells in along) for along in chosen)
    return replace(tiles, name=f"thinned-{identity}", chunks=chunks, identity=identity)


def _thin_layer(
    layer: Mapping[Key, Task], tiles: Tiles, thin_tiles: Tiles, chosen: list[list[_ChosenCells]]
) -> dict[Key, Task] | None:
    """The tasks of some tiles, each with fewer cells; None if any is not one plain solve.

    A tile that needs very many samples is merged from several solves.
    """
    thin_layer = {}
    for index in block_indices(thin_tiles.chunks):
        in_tile = [along[number] for along, number in zip(chosen, index, strict=True)]
        task = layer[tiles.name, *(cells.block for cells in in_tile)]
        if task.func is not solve_watched:
            return None
        key = (thin_tiles.name, *index)
        positions = tuple(cells.positions for cells in in_tile)
        # Some of the cells cannot show that a map is empty, so the watch is left out.
        _watch, _task_number, *arguments = task.args
        thin_layer[key] = Task(key, _solve_at, positions, *arguments)
    return thin_layer


def _solve_at(
    positions: tuple[np.ndarray, ...],
    solver: TileSolver,
    stack_shape: tuple[int, ...],
    limits: np.ndarray | None,
    estimator: Estimator,
    *arrays: np.ndarray,
) -> Fields:
    """`TileSolver.solve`, at some positions along each of the tile's dimensions."""
    thin_arrays = []
    for array in arrays:
        for axis, along in enumerate(positions):
            if array.shape[axis] > 1:
                array = array.take(along, axis)
        thin_arrays.append(array)
    return solver.solve(stack_shape, limits, estimator, *thin_arrays)
