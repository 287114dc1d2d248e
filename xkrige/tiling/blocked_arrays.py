"""Variables cut into the same blocks, for tasks to refer to."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TypeAlias

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.task_spec import TaskRef

from xkrige.io.array_blocks import Blocks, RoleKey

Chunks: TypeAlias = tuple[tuple[int, ...], ...]  # the sizes of the blocks along each axis
BlockIndex: TypeAlias = tuple[int, ...]  # a block's number along each axis
Window: TypeAlias = tuple[slice, ...]  # a block's extent along each axis


def block_indices(chunks: Chunks) -> Iterator[BlockIndex]:
    """The index of every block, with the last axis running fastest."""
    return itertools.product(*(range(len(sizes)) for sizes in chunks))


def windows(chunks: Chunks) -> Iterator[tuple[BlockIndex, Window]]:
    """The index and the extent of every block."""
    extents = []
    for sizes in chunks:
        edges = itertools.accumulate(sizes, initial=0)
        extents.append([slice(start, stop) for start, stop in itertools.pairwise(edges)])
    return zip(block_indices(chunks), itertools.product(*extents), strict=True)


class BlockedArrays:
    """Variables as Dask arrays with the same chunks.

    An axis of length 1 is not cut, so a grid's coordinate is in the graph only once. A `token`
    that identifies the variables saves hashing those that are in memory.
    """

    def __init__(self, variables: Blocks, chunks: Chunks, token: str | None = None) -> None:
        self.roles: tuple[RoleKey, ...] = tuple(variables)
        self.arrays = [_chunked(role, array, chunks, token) for role, array in variables.items()]
        # Read once, since a graph may have a great many tiles.
        self._block_counts = [(array.name, array.numblocks) for array in self.arrays]

    def references(self, index: BlockIndex) -> list[TaskRef]:
        """One block of each variable, in the order of `roles`."""
        references = []
        for name, counts in self._block_counts:
            numbers = [i if count > 1 else 0 for i, count in zip(index, counts, strict=True)]
            references.append(TaskRef((name, *numbers)))
        return references


def _chunked(
    role: RoleKey, array: np.ndarray | da.Array, chunks: Chunks, token: str | None
) -> da.Array:
    chunks = tuple(
        sizes if length > 1 else (1,) for sizes, length in zip(chunks, array.shape, strict=True)
    )
    if isinstance(array, np.ndarray):
        name = f"{role[0]}-{tokenize(token or array, role, chunks)}"
        return da.from_array(array, chunks, name=name)
    return array.rechunk(chunks)
