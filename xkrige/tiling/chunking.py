"""The shape of the tiles."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

from xkrige.errors import InputError
from xkrige.models.checks import as_tuple, checked_integer, is_sequence, listed
from xkrige.tiling.scheduling import core_count

Sizes: TypeAlias = Mapping[Hashable, int]
ChunksByDim: TypeAlias = dict[Hashable, tuple[int, ...]]

# The limits of one tile. Its values are those of all its outputs and slices.
_MIN_CELLS = 256
_MAX_CELLS = 1 << 20
_MAX_VALUES = 1 << 22
_SAMPLES_PER_TILE = 1 << 19
_SAMPLES_PER_SEAMLESS_TILE = 1 << 18
_TILES_PER_CORE = 8
# Tiles grow up to this many times beyond their limit, rather than be more than so many.
_MAX_GROWTH = 4
_MANY_TILES = 16_000
# A larger graph would take minutes and gigabytes to build.
_MAX_TILES = 1_000_000
# The most slices in a tile, where they can share their weights and where they cannot.
_MAX_SHARING_SLICES = 512
_MAX_SEPARATE_SLICES = 8
# A dimension is not cut once more for the sake of this fraction of a tile.
_OVERHANG = 0.05


def stated_chunks(chunks: object, stack: Sizes, sizes: Sizes) -> ChunksByDim:
    """A user's ``chunks=``, checked and by dimension. What is "auto" is left out."""
    result_sizes = {**stack, **sizes}
    if not isinstance(chunks, Mapping):
        chunks = _by_dimension(chunks, result_sizes, sizes)
    stated = {}
    for dim, size in chunks.items():
        if dim not in result_sizes:
            raise InputError(
                f"chunks names {dim!r}, but the result's dimensions are {listed(result_sizes)}."
            )
        if is_sequence(size) or size != "auto":
            stated[dim] = _checked_chunks(dim, size, result_sizes[dim])
    return stated


def _by_dimension(
    chunks: object, result_sizes: Sizes, target_sizes: Sizes
) -> dict[Hashable, object]:
    """One size is for each of the target's dimensions. A sequence may include the stack's."""
    if not is_sequence(chunks):
        return dict.fromkeys(target_sizes, chunks)
    for dims in (result_sizes, target_sizes):
        if len(chunks) == len(dims):
            return dict(zip(dims, as_tuple(chunks), strict=True))
    raise InputError(f"chunks={chunks!r} must have a size for each of {listed(result_sizes)}.")


def _checked_chunks(dim: Hashable, size: object, length: int) -> tuple[int, ...]:
    if is_sequence(size):
        chunks = tuple(checked_integer("chunks", each, 1) for each in size)
        if sum(chunks) != length:
            raise InputError(f"The chunks of {dim!r} must add up to its size, {length}.")
        return chunks
    if size in (-1, None):
        return cut(length, length)
    return cut(length, checked_integer("chunks", size, 1))


def check_tile_count(chunks: Sequence[tuple[int, ...]]) -> None:
    """Refuse a result of more tiles than a graph can hold."""
    count = math.prod(len(sizes) for sizes in chunks)
    if count > _MAX_TILES:
        raise InputError(
            f"The result would have {count:,} tiles, past the limit of {_MAX_TILES:,}. Give larger "
            "chunks=, or a larger spacing=, or krige a part at a time."
        )


def cut(length: int, size: int) -> tuple[int, ...]:
    """Chunks of one size that add up to `length`, and a smaller one last if any is left over."""
    count, remainder = divmod(length, size)
    full = (size,) * count
    return (*full, remainder) if remainder else full


def stack_chunks(
    stack: Sizes, stated: ChunksByDim, rows: int, is_stackable: bool, layers: int
) -> ChunksByDim:
    """As many slices in a tile as can share their weights, and fit in memory."""
    max_slices = _MAX_SHARING_SLICES if is_stackable else _MAX_SEPARATE_SLICES
    max_slices = min(max_slices, _MAX_SHARING_SLICES // layers)
    return _chunks_of_volume(stack, stated, min(max_slices, _MAX_VALUES / rows))


def target_chunks(
    sizes: Sizes, stated: ChunksByDim, values: float, samples: int, *, has_patches: bool = False
) -> ChunksByDim:
    """Enough tiles for every core, each small in memory and in the samples that it needs.

    `values` is how many a tile holds for each cell, and `samples` how many there are in all.
    """
    cells = math.prod(sizes.values())
    usual_limit = min(_MAX_CELLS, _MAX_VALUES / values)
    limit = min(max(usual_limit, cells / _MANY_TILES), _MAX_GROWTH * usual_limit)
    per_core = _TILES_PER_CORE
    if has_patches and len(sizes) == 1:
        # Every tile factorises the patches that it meets, and a list of points may meet them all.
        per_core = 1
    samples_per_tile = _SAMPLES_PER_SEAMLESS_TILE if has_patches else _SAMPLES_PER_TILE
    tile_count = max(per_core * core_count(), samples / samples_per_tile)
    volume = min(max(cells / tile_count, _MIN_CELLS), limit)
    return _chunks_of_volume(sizes, stated, volume)


def _chunks_of_volume(sizes: Sizes, stated: ChunksByDim, volume: float) -> ChunksByDim:
    """Tiles of about this volume, as near to cubes and as even as the sizes allow."""
    chunks = {dim: stated[dim] for dim in sizes if dim in stated}
    volume /= math.prod(max(along) for along in chunks.values())
    # The shortest go first, so that the volume which they cannot use goes to the others.
    free_dims = sorted((dim for dim in sizes if dim not in chunks), key=lambda dim: sizes[dim])
    for done, dim in enumerate(free_dims):
        length = sizes[dim]
        side = max(volume ** (1 / (len(free_dims) - done)), 1)
        count = math.ceil(length / side - _OVERHANG) if length > side else 1
        size = math.ceil(length / count)
        chunks[dim] = cut(length, size)
        volume /= size
    return {dim: chunks[dim] for dim in sizes}
