"""The checksums of each tile: one of its inputs at the cells, and then one for each output.

The first shows a mask or a covariate that has changed under the same name. The others show values
that were lost or changed after they were written.
"""

from __future__ import annotations

import zlib
from collections.abc import Hashable, Sequence

import numpy as np
import zarr
from dask.task_spec import Task
from zarr.abc.store import Store

from xkrige.io.targets import Target
from xkrige.storing.marks import MARK_GROUP, Mark
from xkrige.storing.subfolder import Subfolder
from xkrige.storing.tile_tasks import Tile, TileInputs, Tiling
from xkrige.tiling.blocked_arrays import BlockedArrays

CHECKSUMS = f"{MARK_GROUP}/checksums"
UNKNOWN = -1

_COLUMN_DIMENSION = "checksum"


def checksum(block: np.ndarray, running: int = 0) -> int:
    """The CRC-32 of some numbers, continued from that of others."""
    block = np.asarray(block)
    if block.dtype.kind == "f":  # NaN has many bit patterns, and a store need not keep them.
        is_nan = np.isnan(block)
        if is_nan.any():
            block = np.where(is_nan, np.nan, block)
    block = np.ascontiguousarray(block, block.dtype.newbyteorder("<"))
    return zlib.crc32(block.reshape(-1).view(np.uint8).data, running)


def input_checksums(target: Target | None, tiling: Tiling, identity: str) -> TileInputs:
    """The checksum of a tile's coordinates, mask, covariates and domains.

    With the result's own identity, it shares their blocks with the tasks that estimate. A persisted
    result no longer has its target.
    """
    if target is None:
        return TileInputs([], lambda _: [UNKNOWN])
    blocks = dict(sorted(target.blocks().items()))
    blocked = BlockedArrays(blocks, tiling.chunks, identity)

    def task(tile: Tile) -> list[object]:
        return [Task(None, _checksum_of_inputs, *blocked.references(tile.number))]

    return TileInputs(blocked.arrays, task)


def _checksum_of_inputs(*blocks: np.ndarray) -> int:
    running = 0
    for block in blocks:
        running = checksum(np.array(np.shape(block), np.int64), running)
        running = checksum(np.asarray(block, float), running)
    return running


def create_checksums(store: Store, mark: Mark, tiling: Tiling, names: Sequence[Hashable]) -> None:
    """An array with a chunk for each tile, for these outputs."""
    dims = [*(f"{dim}_tile" for dim in tiling.lengths), _COLUMN_DIMENSION]
    attributes: dict = {
        "outputs": list(names),
        "tile_sizes": [int(tiling.sizes[dim]) for dim in tiling.lengths],
    }
    if mark.zarr_format == 2:
        attributes["_ARRAY_DIMENSIONS"] = dims
    zarr.create_array(
        Subfolder(store, f"{CHECKSUMS}/"),
        shape=(*map(len, tiling.chunks), 1 + len(names)),
        chunks=(*[1] * len(tiling.chunks), 1 + len(names)),
        dtype="int64",
        fill_value=UNKNOWN,
        compressors=None,
        attributes=attributes,
        zarr_format=2 if mark.zarr_format == 2 else 3,
        dimension_names=dims if mark.zarr_format == 3 else None,
    )


def open_checksums(root: zarr.Group) -> zarr.Array | None:
    """None for an early store. `root` must have been opened without its consolidated metadata."""
    array = root.get(CHECKSUMS)
    return array if isinstance(array, zarr.Array) else None


def checksummed_outputs(checksums: zarr.Array) -> list[str]:
    """The names of the outputs, in the order of their checksums."""
    attributes: dict = checksums.attrs.asdict()
    return attributes["outputs"]


def checksummed_tile_sizes(checksums: zarr.Array) -> list[int]:
    """The sizes of the tiles, along the dimensions of `status`."""
    attributes: dict = checksums.attrs.asdict()
    return attributes["tile_sizes"]
