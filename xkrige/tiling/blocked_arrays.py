"""Variables cut into the same blocks, for tasks to refer to."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.task_spec import TaskRef

from xkrige.io.array_blocks import Blocks

Chunks = tuple[tuple[int, ...], ...]


def windows(chunks: Chunks) -> Iterator[tuple[tuple[int, ...], tuple[slice, ...]]]:
    """The index and the extent of every block."""
    cuts = [[0, *itertools.accumulate(sizes)] for sizes in chunks]
    extents = [[slice(*pair) for pair in itertools.pairwise(own)] for own in cuts]
    indices = itertools.product(*(range(len(sizes)) for sizes in chunks))
    return zip(indices, itertools.product(*extents), strict=True)


class Blocked:
    """An axis of length 1 is not cut, so a grid's coordinate is in the graph only once."""

    def __init__(self, variables: Blocks, chunks: Chunks, token: str | None = None) -> None:
        self.roles, self.arrays = tuple(variables), []
        for role, array in variables.items():
            own = tuple(
                sizes if n > 1 else (1,) for sizes, n in zip(chunks, array.shape, strict=True)
            )
            if isinstance(array, np.ndarray):
                name = f"{role[0]}-{tokenize(token or array, role, own)}"
                array = da.from_array(array, own, name=name)
            self.arrays.append(array.rechunk(own))
        self._layout = [(a.name, [n > 1 for n in a.numblocks]) for a in self.arrays]

    def references(self, index: tuple[int, ...]) -> list[Any]:
        return [TaskRef((name, *map(int.__mul__, index, is_cut))) for name, is_cut in self._layout]
