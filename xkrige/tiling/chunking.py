"""The shape of the tiles."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from xkrige.errors import InputError
from xkrige.models.checks import as_tuple, checked_integer, is_sequence, listed
from xkrige.system.sources import even_spacing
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
# With time as one more axis, small tiles share far more of their patches.
_SEAMLESS_TILES_PER_CORE_IN_TIME = 2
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
_BISECTIONS = 60


class Scales(NamedTuple):
    """Lengths in space and time, where a time counts as a distance."""

    steps: Mapping[Hashable, float]  # from one cell to the next, along each dimension
    sample_sides: np.ndarray  # of the box around the samples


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
    sizes: Sizes,
    stated: ChunksByDim,
    values: float,
    samples: int,
    *,
    has_patches: bool = False,
    scales: Scales | None = None,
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
    if scales is None:
        tile_count = max(per_core * core_count(), samples / samples_per_tile)
        return _chunks_of_volume(sizes, stated, min(max(cells / tile_count, _MIN_CELLS), limit))
    if has_patches:
        per_core = min(per_core, _SEAMLESS_TILES_PER_CORE_IN_TIME)
    sides = scales.sample_sides
    side = even_spacing(sides, math.ceil(samples / samples_per_tile), len(sides))
    volume = cells / (per_core * core_count())
    if samples > samples_per_tile:
        volume = min(volume, math.prod(_cube(sizes, scales.steps, side).values()))
    return _chunks_of_cubes(sizes, stated, min(max(volume, _MIN_CELLS), limit), scales.steps)


def _cube(sizes: Sizes, steps: Mapping[Hashable, float], side: float) -> dict[Hashable, float]:
    """How many cells lie along each dimension of a cube."""
    return {dim: min(max(side / steps[dim], 1), size) for dim, size in sizes.items()}


def _chunks_of_cubes(
    sizes: Sizes, stated: ChunksByDim, volume: float, steps: Mapping[Hashable, float]
) -> ChunksByDim:
    """As `_chunks_of_volume`, for cubes in the lengths that the cells' steps give."""
    chunks = {dim: stated[dim] for dim in sizes if dim in stated}
    volume /= math.prod(max(along) for along in chunks.values())
    free = {dim: size for dim, size in sizes.items() if dim not in chunks}
    while free:
        cube = _cube(free, steps, _side_of_cube(free, steps, volume))
        # Rounding matters most where the cells are fewest, and the others make up for it.
        dim = min(cube, key=lambda dim: cube[dim])
        chunks[dim] = _even_chunks(free.pop(dim), math.floor(cube[dim] * (1 + _OVERHANG)))
        volume /= chunks[dim][0]
    return {dim: chunks[dim] for dim in sizes}


def _side_of_cube(sizes: Sizes, steps: Mapping[Hashable, float], volume: float) -> float:
    """Of the one that holds so many cells, or all of them."""
    low = min(steps[dim] for dim in sizes)
    high = max(steps[dim] * size for dim, size in sizes.items())
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        if math.prod(_cube(sizes, steps, middle).values()) < volume:
            low = middle
        else:
            high = middle
    return high


def _even_chunks(length: int, side: float) -> tuple[int, ...]:
    """As few as keep each within about `side`."""
    count = math.ceil(length / side - _OVERHANG) if length > side else 1
    return cut(length, math.ceil(length / count))


def _chunks_of_volume(sizes: Sizes, stated: ChunksByDim, volume: float) -> ChunksByDim:
    """Tiles of about this volume, as near to cubes and as even as the sizes allow."""
    chunks = {dim: stated[dim] for dim in sizes if dim in stated}
    volume /= math.prod(max(along) for along in chunks.values())
    # The shortest go first, so that the volume which they cannot use goes to the others.
    free_dims = sorted((dim for dim in sizes if dim not in chunks), key=lambda dim: sizes[dim])
    for done, dim in enumerate(free_dims):
        chunks[dim] = _even_chunks(sizes[dim], max(volume ** (1 / (len(free_dims) - done)), 1))
        volume /= chunks[dim][0]
    return {dim: chunks[dim] for dim in sizes}
