"""Which of a store's tiles are finished, and still as they were written."""

from __future__ import annotations

import enum
from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import zarr
from zarr.abc.store import ByteRequest, Store

from xkrige.kernels.status import OK
from xkrige.storing.checksums import UNKNOWN, checksum, checksummed_outputs
from xkrige.storing.store_keys import absent_keys, chunk_keys
from xkrige.storing.store_state import array_in, dims_of, has_blosc, reopened
from xkrige.storing.subfolder import Subfolder
from xkrige.storing.tile_tasks import Tile
from xkrige.storing.tile_writing import DECODING_ERRORS
from xkrige.system.outputs import ESTIMATE, STATUS, VARIANCE

if TYPE_CHECKING:
    from zarr.core.buffer import Buffer, BufferPrototype

# Where the header of a Blosc chunk gives the length of the whole.
_BLOSC_LENGTH = slice(12, 16)


class Condition(enum.Enum):
    """What has become of a tile."""

    MISSING = enum.auto()
    DAMAGED = enum.auto()  # It has a status, but that or some of its values are lost.
    FINISHED = enum.auto()


class Finding(NamedTuple):
    """A tile's condition and, if it is finished, the checksum that its inputs had."""

    condition: Condition
    input_checksum: int = UNKNOWN


class TileDiffersError(Exception):
    """A finished tile is not what the call would give. The message says in what."""


@dataclass(frozen=True)
class TileReader:
    """Reads the outputs of a store, by name."""

    arrays: dict[str, zarr.Array]
    checksums: zarr.Array | None

    @classmethod
    def of(cls, root: zarr.Group, names: list[str], checksums: zarr.Array | None) -> TileReader:
        """A reader that notices chunks which were cut short."""
        arrays = {name: array_in(root, name) for name in names}
        with_blosc = [name for name in names if has_blosc(arrays[name]) and not arrays[name].shards]
        guarded = _WholeChunks(root.store, with_blosc)
        return cls({name: reopened(array, guarded) for name, array in arrays.items()}, checksums)

    def block(self, name: str, tile: Tile) -> np.ndarray:
        """One output's values in a tile."""
        array = self.arrays[name]
        return np.asarray(array[tile.window(dims_of(array))])

    def examine(self, tile: Tile) -> Finding:
        """Read all of a tile. Values that can be read, but have been changed, are an error."""
        try:
            status = self.block(STATUS.name, tile)
            if not status.all():
                return Finding(Condition.MISSING)
            blocks = {name: self.block(name, tile) for name in self.arrays if name != STATUS.name}
        except DECODING_ERRORS:
            return Finding(Condition.DAMAGED)
        blocks[STATUS.name] = status
        sums = self._stored_checksums(tile)
        if sums is None:
            return Finding(Condition.DAMAGED if _lacks_values(blocks) else Condition.FINISHED)
        input_checksum, by_output = sums
        altered = [name for name, block in blocks.items() if checksum(block) != by_output[name]]
        for name in altered:
            if not self._lacks_a_chunk(name, tile):
                raise TileDiffersError(f"the stored {name}, which was changed after it was written")
        return Finding(Condition.DAMAGED if altered else Condition.FINISHED, input_checksum)

    def _stored_checksums(self, tile: Tile) -> tuple[int, dict[str, int]] | None:
        if self.checksums is None:
            return None
        try:
            of_inputs, *of_outputs = np.asarray(self.checksums[tile.number]).tolist()
        except DECODING_ERRORS:
            return None
        if UNKNOWN in of_outputs:
            return None
        return of_inputs, dict(zip(checksummed_outputs(self.checksums), of_outputs, strict=True))

    def _lacks_a_chunk(self, name: str, tile: Tile) -> bool:
        array = self.arrays[name]
        return bool(absent_keys(array.store, chunk_keys(array, tile.window(dims_of(array)))))


def _lacks_values(blocks: dict[str, np.ndarray]) -> bool:
    """Without checksums, a lost chunk shows only as NaN throughout, where the status is good."""
    values = [blocks[name] for name in (ESTIMATE.name, VARIANCE.name) if name in blocks]
    return bool((blocks[STATUS.name] == OK).any()) and any(np.isnan(each).all() for each in values)


class _WholeChunks(Subfolder):
    """Refuses the torn chunks that Zarr would not.

    It takes an empty shard for one that was never written. And Blosc reads past the end of a chunk
    that was cut short, and may return wrong numbers.
    """

    def __init__(self, outer: Store, blosc_arrays: Collection[str]) -> None:
        super().__init__(outer, "")
        self._blosc_arrays = blosc_arrays

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        chunk = await super().get(key, prototype, byte_range)
        if chunk is None:
            return None
        least_length = 1
        if key.partition("/")[0] in self._blosc_arrays:
            stated_length = int.from_bytes(chunk[_BLOSC_LENGTH].to_bytes(), "little")
            least_length = max(stated_length, _BLOSC_LENGTH.stop)
        if len(chunk) < least_length:
            raise ValueError(f"The chunk {key} was cut short.")
        return chunk
