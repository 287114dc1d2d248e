"""A task for each of some tiles, which reads or writes a store."""

from __future__ import annotations

import math
import pickle
import uuid
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple, TypeVar

import cloudpickle
import dask
import dask.array as da
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from zarr.abc.store import Store

from xkrige.garbage_collection import collection_paused
from xkrige.tiling.blocked_arrays import BlockIndex, Window, windows
from xkrige.tiling.chunking import cut
from xkrige.tiling.output_arrays import tile_solver
from xkrige.tiling.progress import progress_bar
from xkrige.tiling.scheduling import active_client, run
from xkrige.tiling.task_graphs import layer_of, with_layer

# About this much is fetched from a cluster at a time, for a store that its workers cannot have.
_BYTES_AT_ONCE = 1 << 28

Answer = TypeVar("Answer")


class Tile(NamedTuple):
    """The cells that one task writes."""

    number: BlockIndex
    extents: dict[Hashable, slice]

    def window(self, dims: Sequence[Hashable]) -> Window:
        """Its part of an array, which is whole along any other dimension."""
        return tuple(self.extents.get(dim, slice(None)) for dim in dims)


class Tiling(NamedTuple):
    """The lengths of some dimensions, and the sizes of the tiles along them."""

    lengths: Mapping[Hashable, int]
    sizes: Mapping[Hashable, int]

    @property
    def chunks(self) -> tuple[tuple[int, ...], ...]:
        """As Dask has them."""
        return tuple(cut(length, self.sizes[dim]) for dim, length in self.lengths.items())

    def tiles(self) -> list[Tile]:
        """All of them, with the last dimension running fastest."""
        return [
            Tile(number, dict(zip(self.lengths, window, strict=True)))
            for number, window in windows(self.chunks)
        ]


class TileInputs(NamedTuple):
    """Some arrays, and what a tile's task gets of them."""

    arrays: list[da.Array]
    arguments: Callable[[Tile], list[object]]

    def followed_by(self, others: TileInputs) -> TileInputs:
        """The arguments of both."""
        return TileInputs(
            [*self.arrays, *others.arrays],
            lambda tile: [*self.arguments(tile), *others.arguments(tile)],
        )


NO_INPUTS = TileInputs([], lambda _: [])


def blocks_in_tiles(variables: Sequence[xr.Variable], tiling: Tiling) -> TileInputs:
    """One argument: the list of a tile's block of each variable."""
    sizes = {dim: tiling.sizes[dim] for dim in tiling.lengths}
    chunked = [each.chunk({dim: sizes.get(dim, -1) for dim in each.dims}) for each in variables]
    arrays = [variable.data for variable in chunked]
    names_and_dims = [(variable.data.name, variable.dims) for variable in chunked]

    def references(tile: Tile) -> list[object]:
        numbers = dict(zip(tile.extents, tile.number, strict=True))
        keys = [(name, *(numbers.get(dim, 0) for dim in dims)) for name, dims in names_and_dims]
        return [List(*map(TaskRef, keys))]

    solve = tile_solver(arrays, tiling.chunks)
    orders = {tuple(dim for dim in each.dims if dim in sizes) for each in chunked}
    if solve is None or orders != {tuple(sizes)}:
        return TileInputs(arrays, references)
    # A tile that is solved where it is used costs a scheduler one task, and never has to travel.
    return TileInputs(arrays, lambda tile: [solve(tile.number)])


def for_each_tile(
    work: Callable[..., Answer],
    tiles: Sequence[Tile],
    inputs: TileInputs,
    store: Store | None,
    progress: bool | None = False,
) -> list[Answer]:
    """``work(tile, *arguments)`` for each tile. The work needs `store`, if that is given."""
    if store is None or not _stays_here(store):
        return _run(work, tiles, inputs, progress)
    tile_bytes = sum(math.prod(array.chunksize) * array.itemsize for array in inputs.arrays)
    batch_size = max(_BYTES_AT_ONCE // max(tile_bytes, 1), 1)
    answers = []
    with progress_bar(len(tiles), progress) as advance:
        for start in range(0, len(tiles), batch_size):
            for arguments in _run(_as_tuple, tiles[start : start + batch_size], inputs, False):
                answers.append(work(*arguments))
                advance()
    return answers


def computing_beside(store: Store) -> AbstractContextManager[object]:
    """Within this, Dask's tasks can read a store even if it cannot leave this process."""
    return dask.config.set(scheduler="threads") if _stays_here(store) else nullcontext()


def _stays_here(store: Store) -> bool:
    """Whether there are workers who cannot have the store, as with a session of Icechunk."""
    if active_client() is None and dask.config.get("scheduler", None) != "processes":
        return False
    try:
        cloudpickle.dumps(store)
    except (pickle.PicklingError, TypeError, ValueError):
        return True
    return False


def _run(
    work: Callable[..., Answer], tiles: Sequence[Tile], inputs: TileInputs, progress: bool | None
) -> list[Answer]:
    name = f"store-{uuid.uuid4().hex}"  # Never the same twice: a cluster must not skip a write.
    shared = DataNode(f"work-{name}", work)
    with collection_paused(once=False):
        tasks = [
            Task((name, *tile.number), _apply, shared.ref(), tile, *inputs.arguments(tile))
            for tile in tiles
        ]
    of_inputs = HighLevelGraph.merge(*(array.dask for array in inputs.arrays))
    graph = with_layer(of_inputs, name, layer_of([shared, *tasks]))
    return run(graph, [task.key for task in tasks], progress)


def _apply(work: Callable[..., Answer], *arguments: object) -> Answer:
    return work(*arguments)


def _as_tuple(*arguments: object) -> tuple[object, ...]:
    return arguments
