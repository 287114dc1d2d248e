"""What one task does: from blocks of the target to blocks of every output."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from xkrige.io.array_blocks import as_rows, of_role
from xkrige.io.cells import Locator
from xkrige.kernels.status import MASKED, MISSING_INPUT, NOT_COMPUTED
from xkrige.methods.dispatch import BoundPlan
from xkrige.system.outputs import Output
from xkrige.system.points import Fields


@dataclass(frozen=True)
class Tiler:
    locator: Locator
    roles: tuple[Any, ...]
    outputs: list[Output]
    dtype: Any

    def solve(
        self, stack: tuple[int, ...], region: Any, bound: BoundPlan, *arrays: np.ndarray
    ) -> Fields:
        """Every output of a tile; with a region, `status` is 0 at the cells outside it."""
        blocks = dict(zip(self.roles, arrays, strict=True))
        shape = np.broadcast_shapes(*(a.shape for a in of_role(blocks, "axis")))[len(stack) :]
        slices, count = math.prod(stack), math.prod(shape)
        mask = as_rows(blocks["mask", 0], stack, shape).T if ("mask", 0) in blocks else None
        if mask is not None and not mask.any():
            return self._shaped(self._blank(1, count, MASKED), stack, shape)
        cells, wanted = self.locator.cells(blocks, stack)
        if wanted is None and mask is None and region is None:
            return self._shaped(bound(cells), stack, shape)
        fields = self._blank(slices, count, MISSING_INPUT)
        wanted = np.ones(count, bool) if wanted is None else wanted
        if region is not None:
            fields["status"][:, wanted] = NOT_COMPUTED
            wanted &= ((cells.points >= region[0]) & (cells.points < region[1])).all(axis=1)
        index = np.flatnonzero(wanted if mask is None else wanted & mask.any(axis=0))
        if len(index):
            answers = bound(cells.take(index))
            for name, array in fields.items():
                array[..., index] = answers[name]
        if mask is not None:
            for name, blank in self._blank(1, 1, MASKED).items():
                np.copyto(fields[name], blank, where=~mask)
        return self._shaped(fields, stack, shape)

    def _blank(self, slices: int, count: int, status: int) -> Fields:
        return {
            output.name: output.blank(slices, count, status, self.dtype) for output in self.outputs
        }

    def _shaped(self, fields: Fields, stack: tuple[int, ...], shape: tuple[int, ...]) -> Fields:
        shaped = {}
        for output in self.outputs:
            array = fields[output.name].astype(output.dtype_among(self.dtype), copy=False)
            if array.shape[-2] != math.prod(stack):
                array = np.broadcast_to(array, (*output.shape, math.prod(stack), array.shape[-1]))
            array = array.reshape((*output.shape, *stack, *shape))
            is_moved = output.dimension and not output.dimension.is_leading
            shaped[output.name] = np.moveaxis(array, 0, len(stack)) if is_moved else array
        return shaped

    def merge(self, earlier: Fields, later: Fields) -> Fields:
        """Two regions of one tile."""
        is_later, rank = earlier["status"] == NOT_COMPUTED, self.locator.stack_rank
        merged = {}
        for output in self.outputs:
            where = (
                np.expand_dims(is_later, rank)
                if output.dimension and not output.dimension.is_leading
                else is_later
            )
            merged[output.name] = np.where(where, later[output.name], earlier[output.name])
        return merged


def block_of(fields: Fields, name: str, is_alone: bool) -> np.ndarray:
    """Dask hands a lone block to the user as it is, so that one must be writable."""
    return np.require(fields[name], requirements="W") if is_alone else fields[name]
