"""Computing a result's tiles into the arrays of a store, and checking that they arrived."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
import zarr
from zarr.storage import MemoryStore

from xkrige.errors import InputError
from xkrige.storing.checksums import UNKNOWN, checksum
from xkrige.storing.location import Location
from xkrige.storing.marks import Mark, is_current
from xkrige.storing.store_keys import chunk_keys, delete_keys, local_folder, outermost, protocols_of
from xkrige.storing.store_state import array_in, dims_of, missing_chunks, reopened
from xkrige.storing.tile_tasks import Tile, TileInputs, Tiling, blocks_in_tiles, for_each_tile
from xkrige.tiling.blocked_arrays import Window

# What Zarr and its codecs raise for a chunk or a shard that was cut short.
DECODING_ERRORS = (RuntimeError, ValueError, IndexError)


class _MarkNotFoundError(Exception):
    """A task has found another run's mark in the store, or none."""


def write_tiles(
    result: xr.Dataset,
    names: Sequence[Hashable],
    location: Location,
    mark: Mark,
    tiling: Tiling,
    *,
    tiles: Sequence[Tile],
    progress: bool | None,
    checksums: tuple[zarr.Array, TileInputs] | None = None,
) -> None:
    """Write some tiles of lazy variables. Each task writes a tile of them all, in their order.

    `checksums` are their array, and the tasks that give those of the inputs.
    """
    root = location.writable_group()
    arrays = [array_in(root, name) for name in names]
    for position, array in enumerate(arrays):
        # The last array shows that tiles have arrived. Format 2 gives integers no fill value.
        if array is arrays[-1] or array.fill_value is None:
            arrays[position] = with_every_chunk(array)
    inputs = blocks_in_tiles([result.variables[name] for name in names], tiling)
    writer = _TileWriter(mark, arrays, None)
    if checksums is not None:
        inputs = inputs.followed_by(checksums[1])
        writer = _TileWriter(mark, arrays, checksums[0])
    try:
        for_each_tile(writer, tiles, inputs, location.store, progress)
    except _MarkNotFoundError:
        check_still_owned(location, mark)
        raise _unshared_error(location, "The workers cannot see") from None
    check_still_owned(location, mark)
    last = arrays[-1]
    keys = [key for tile in tiles for key in chunk_keys(last, tile.window(dims_of(last)))]
    if missing_chunks(location, last, keys):
        raise _unshared_error(location, "Some tiles were written, but did not arrive in")


def check_still_owned(location: Location, mark: Mark) -> None:
    """Stop a run whose store is no longer its own."""
    if location.is_empty() or not is_current(mark, location.store):
        raise InputError(
            f"{location.name!r} has been removed, or replaced by another run, so this run has "
            "stopped. Give each run a store of its own."
        )


def _unshared_error(location: Location, opening: str) -> InputError:
    store, _ = outermost(location.store)
    cause = "each may have a copy of its own, or other settings for reaching it"
    if isinstance(store, MemoryStore) or "memory" in protocols_of(store):
        cause = "it is in this process's memory, and each worker has a memory of its own"
    elif local_folder(store) is not None:
        cause = "its path seems to lead to a disk or a folder of each worker's own"
    return InputError(
        f"{opening} {location.name!r}: {cause}. Write to a shared file system or an object store."
    )


def with_every_chunk(array: zarr.Array) -> zarr.Array:
    """The same array, which writes even a chunk that has nothing but the fill value."""
    return reopened(array, array.store, write_empty_chunks=True)


@dataclass(frozen=True)
class _TileWriter:
    """Writes a tile, for as long as the store has its run's mark."""

    mark: Mark
    arrays: list[zarr.Array]
    checksums: zarr.Array | None

    def __call__(self, tile: Tile, blocks: list[np.ndarray], of_inputs: int = UNKNOWN) -> None:
        arrays = list(self.arrays)
        regions = [tile.window(dims_of(array)) for array in arrays]
        blocks = list(blocks)
        if self.checksums is not None:
            sums = np.array([of_inputs, *map(checksum, blocks)], np.int64)
            arrays.insert(-1, self.checksums)
            regions.insert(-1, (*(slice(each, each + 1) for each in tile.number), slice(None)))
            blocks.insert(-1, sums.reshape(self.checksums.chunks))
        store = arrays[0].store
        if not is_current(self.mark, store):
            raise _MarkNotFoundError
        _write_tile(arrays, regions, *blocks)
        if not is_current(self.mark, store):
            # The store changed hands meanwhile, and a gap in it is better than a wrong tile.
            for array, region in zip(arrays[::-1], regions[::-1], strict=True):
                delete_keys(store, chunk_keys(array, region))
            raise _MarkNotFoundError


def _write_tile(arrays: list[zarr.Array], regions: list[Window], *blocks: np.ndarray) -> None:
    for array, region, block in zip(arrays, regions, blocks, strict=True):
        try:
            array[region] = block
        except DECODING_ERRORS:  # Zarr reads a shard at the array's edge before it writes it.
            delete_keys(array.store, chunk_keys(array, region))
            array[region] = block
