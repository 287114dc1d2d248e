"""Every nth cell of a lazy result, without solving the cells between."""

from __future__ import annotations

import itertools
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from xkrige.system.points import Fields
from xkrige.tiling.tiles import Tiler, block_of


def thinned(result: xr.Dataset, window: dict[Any, slice]) -> xr.Dataset:
    """``result.isel(window)``. It costs less where the tiles are as ``ds.krige`` made them."""
    plain = result.isel(window)
    status: Any = getattr(result.get("status"), "data", None)
    suffix = getattr(status, "name", "").removeprefix("status-")
    source = f"krige-{suffix.rpartition('-')[2]}"
    if not suffix or source not in status.dask.layers:
        return plain
    dims, tiles = result.status.dims, status.dask.layers[source]
    rank = tiles[f"tiler-{suffix.rpartition('-')[2]}"].value.locator.stack_rank
    spatial = {dim: window.get(dim, slice(None)) for dim in dims[rank:]}
    cuts = {
        d: _cuts(sizes, spatial.get(d, slice(None)))
        for d, sizes in zip(dims, status.chunks, strict=True)
    }
    name, layer = f"thinned-{tokenize(source, spatial)}", {}
    for index in itertools.product(*(range(len(own)) for own in cuts.values())):
        blocks, slices, _ = zip(
            *(own[i] for own, i in zip(cuts.values(), index, strict=True)), strict=True
        )
        task = tiles[source, *blocks]
        if task.func is not Tiler.solve:
            return plain
        layer[name, *index] = Task((name, *index), _solve, slices, *task.args)
    for output, variable in result.data_vars.variables.items():
        if getattr(variable.data, "name", None) == f"{output}-{suffix}":
            sizes = {dim: tuple(size for _, _, size in own) for dim, own in cuts.items()}
            array = _array(
                str(output),
                variable,
                sizes,
                HighLevelGraph.from_collections(name, layer, [status]),
                name,
            )
            stack = {dim: own for dim, own in window.items() if dim not in spatial}
            plain[output] = xr.Variable(variable.dims, array, variable.attrs).isel(stack)
    return plain


def _cuts(sizes: tuple[int, ...], chosen: slice) -> list[tuple[int, np.ndarray, int]]:
    """For each block that holds chosen cells: its number, their places in it, and their count."""
    cells, starts = np.arange(*chosen.indices(sum(sizes))), np.cumsum([0, *sizes])
    groups = np.split(cells, np.searchsorted(cells, starts[1:-1]))
    return [(block, own - starts[block], len(own)) for block, own in enumerate(groups) if len(own)]


def _solve(
    places: Any, tiler: Tiler, stack: Any, region: Any, bound: Any, *arrays: np.ndarray
) -> Fields:
    fewer = list(arrays)
    for axis, own in enumerate(places):
        fewer = [array.take(own, axis) if array.shape[axis] > 1 else array for array in fewer]
    return tiler.solve(stack, region, bound, *fewer)


def _array(
    output: str, variable: xr.Variable, sizes: dict[Any, Any], graph: HighLevelGraph, tiles: str
) -> da.Array:
    name, layer = f"{output}-{tiles}", {}
    chunks = tuple(sizes.get(dim, (size,)) for dim, size in variable.sizes.items())
    for index in itertools.product(*(range(len(own)) for own in chunks)):
        tile = (i for dim, i in zip(variable.dims, index, strict=True) if dim in sizes)
        layer[name, *index] = Task((name, *index), block_of, TaskRef((tiles, *tile)), output, True)
    graph = HighLevelGraph({**graph.layers, name: layer}, {**graph.dependencies, name: {tiles}})
    return da.Array(graph, name, chunks, meta=np.zeros((0,) * len(chunks), variable.dtype))
