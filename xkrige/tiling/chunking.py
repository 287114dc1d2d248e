"""The shape of the tiles."""

import math
from collections.abc import Mapping
from typing import Any

from xkrige.errors import InputError
from xkrige.models.checks import as_tuple, checked_integer, is_sequence, listed
from xkrige.tiling.scheduling import core_count

_LEAST_CELLS, _MOST_CELLS, _MOST_VALUES = 256, 1 << 20, 1 << 22
_TILES_A_CORE, _SAMPLES_A_TILE, _MANY_TILES = 8, 1 << 19, 16_000


def stated_chunks(chunks: Any, stack: dict[Any, int], sizes: dict[Any, int]) -> dict[Any, Any]:
    """By dimension. What is left out, or "auto", is chosen later."""
    every = {**stack, **sizes}
    if not isinstance(chunks, Mapping):
        own = as_tuple(chunks) if is_sequence(chunks) else (chunks,) * len(sizes)
        dims = every if len(own) == len(every) else sizes
        if len(own) != len(dims):
            raise InputError(f"chunks={chunks!r} must have a size for each of {listed(every)}.")
        chunks = dict(zip(dims, own, strict=True))
    stated = {}
    for dim, size in chunks.items():
        if dim not in every:
            raise InputError(
                f"chunks names {dim!r}, but the result's dimensions are {listed(every)}."
            )
        if is_sequence(size):
            stated[dim] = tuple(checked_integer("chunks", own, 1) for own in size)
            if sum(stated[dim]) != every[dim]:
                raise InputError(f"The chunks of {dim!r} must add up to its size, {every[dim]}.")
        elif size != "auto":
            stated[dim] = cut(
                every[dim], every[dim] if size in (-1, None) else checked_integer("chunks", size, 1)
            )
    return stated


def cut(length: int, size: int) -> tuple[int, ...]:
    return (size,) * (length // size) + (length % size,) * (length % size > 0)


def _filled(sizes: dict[Any, int], stated: dict[Any, Any], volume: float) -> dict[Any, Any]:
    """Tiles of about this volume, as near to cubes and as even as the sizes allow."""
    chunks = {dim: stated[dim] for dim in sizes if dim in stated}
    volume /= math.prod(map(max, chunks.values()))
    free = sorted(set(sizes) - set(chunks), key=lambda dim: (sizes[dim], list(sizes).index(dim)))
    for place, dim in enumerate(free):
        side = max(volume ** (1 / (len(free) - place)), 1)
        size = math.ceil(sizes[dim] / math.ceil(sizes[dim] / side - 0.05 * (sizes[dim] > side)))
        chunks[dim], volume = cut(sizes[dim], size), volume / size
    return {dim: chunks[dim] for dim in sizes}


def stack_chunks(
    stack: dict[Any, int], stated: dict[Any, Any], rows: int, is_stackable: bool
) -> dict[Any, Any]:
    """As many slices as can share their weights."""
    return _filled(stack, stated, min(512 if is_stackable else 8, _MOST_VALUES / rows))


def target_chunks(
    sizes: dict[Any, int], stated: dict[Any, Any], values: int, samples: int
) -> dict[Any, Any]:
    """Enough tiles for every core, each small in memory and in the samples that it needs."""
    cells = math.prod(sizes.values())
    most = min(_MOST_CELLS, _MOST_VALUES / values)
    most = min(max(most, cells / _MANY_TILES), 4 * most)
    tiles = max(_TILES_A_CORE * core_count(), samples / _SAMPLES_A_TILE)
    return _filled(sizes, stated, min(max(cells / tiles, _LEAST_CELLS), most))
