"""Whether a store's finished tiles were made with a result's mask, covariates and domains."""

from __future__ import annotations

from functools import partial

import numpy as np
import xarray as xr

from xkrige.io import fingerprints, metadata
from xkrige.io.targets import Target
from xkrige.kernels.status import MASKED
from xkrige.storing.checksums import UNKNOWN, input_checksums
from xkrige.storing.identity import in_words
from xkrige.storing.tile_reading import TileDiffersError, TileReader
from xkrige.storing.tile_tasks import Tile, Tiling, blocks_in_tiles, for_each_tile
from xkrige.system.outputs import STATUS

_DIFFERENCE = in_words(fingerprints.AT_CELLS)
# Another machine or version may round otherwise. This is relative to a tile's largest value.
_TOLERANCES = {"float64": 1e-9, "float32": 1e-6}


def compare_inputs(
    result: xr.Dataset,
    target: Target | None,
    reader: TileReader,
    tiling: Tiling,
    finished: list[tuple[Tile, int]],
    *,
    is_vouched_for: bool,
) -> None:
    """Raise `TileDiffersError` unless these tiles, with their inputs' checksums, are the result's.

    A tile without a checksum passes if the record vouches for it, and else by its values.
    """
    with_checksums = [(tile, stored) for tile, stored in finished if stored != UNKNOWN]
    if target is None:
        unknown = [tile for tile, _ in finished]
    else:
        unknown = [tile for tile, stored in finished if stored == UNKNOWN and not is_vouched_for]
        compare = partial(_compare_checksum, {tile.number: each for tile, each in with_checksums})
        inputs = input_checksums(target, tiling, metadata.identity_of(result))
        for_each_tile(compare, [tile for tile, _ in with_checksums], inputs, None)
    if not unknown:
        return
    store = reader.arrays[STATUS.name].store
    mask = _only_mask(target, tiling)
    if mask is not None:
        inputs = blocks_in_tiles([mask], tiling)
        for_each_tile(partial(_compare_mask, reader), unknown, inputs, store)
    else:
        inputs = blocks_in_tiles([result.variables[name] for name in reader.arrays], tiling)
        for_each_tile(partial(_compare_values, reader), unknown, inputs, store)


def _only_mask(target: Target | None, tiling: Tiling) -> xr.Variable | None:
    """The mask at every cell, if there is no other input. The cells' edges follow from bounds."""
    if target is None:
        return None
    roles = {role for role, _ in fingerprints.variables_at_cells(target.fields)}
    if roles - {"edge"} != {"mask"}:
        return None
    return target.fields["mask", 0].set_dims(dict(tiling.lengths))


def _compare_checksum(stored: dict[tuple[int, ...], int], tile: Tile, found: int) -> None:
    if found != stored[tile.number]:
        raise TileDiffersError(_DIFFERENCE)


def _compare_mask(reader: TileReader, tile: Tile, blocks: list[np.ndarray]) -> None:
    """The status says which cells were masked, so nothing need be estimated again."""
    (is_wanted,) = blocks
    if not np.array_equal(reader.block(STATUS.name, tile) != MASKED, is_wanted):
        raise TileDiffersError(_DIFFERENCE)


def _compare_values(reader: TileReader, tile: Tile, blocks: list[np.ndarray]) -> None:
    for name, block in zip(reader.arrays, blocks, strict=True):
        stored = reader.block(name, tile)
        largest = np.abs(stored).max(where=np.isfinite(stored), initial=0)
        tolerance = _TOLERANCES.get(stored.dtype.name, 0) * float(largest)
        if not np.allclose(block, stored, rtol=0, atol=tolerance, equal_nan=True):
            raise TileDiffersError(_DIFFERENCE)
