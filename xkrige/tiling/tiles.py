"""What one task does: from blocks of the target to blocks of every output."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from xkrige.errors import warn
from xkrige.io.array_blocks import RoleKey, as_rows, site_variables
from xkrige.io.cells import Locator
from xkrige.kernels.status import MASKED, MISSING_INPUT, NOT_COMPUTED
from xkrige.system.outputs import STATUS, Output, blank_fields
from xkrige.system.points import Estimator, Fields
from xkrige.tiling.reach import is_within


@dataclass(frozen=True, kw_only=True)
class TileSolver:
    """What all the tiles of a result have in common."""

    locator: Locator
    roles: tuple[RoleKey, ...]  # of the target's blocks, in the order in which a task gets them
    outputs: list[Output]
    floats: np.dtype

    def solve(
        self,
        stack_shape: tuple[int, ...],
        limits: np.ndarray | None,
        estimator: Estimator,
        *arrays: np.ndarray,
    ) -> Fields:
        """Every output of a tile, in the shape of its block of the result.

        With the `limits` of a `Region`, the cells outside them are left as not computed.
        """
        blocks = dict(zip(self.roles, arrays, strict=True))
        axis_shapes = [axis.shape for axis in site_variables(blocks)]
        shape = np.broadcast_shapes(*axis_shapes)[len(stack_shape) :]
        cell_count = math.prod(shape)
        mask = None
        if ("mask", 0) in blocks:
            mask = as_rows(blocks["mask", 0], stack_shape, shape).T
            if not mask.any():
                return self._as_blocks(self._blank(1, cell_count, MASKED), stack_shape, shape)
        cells, is_placed = self.locator.cells(blocks, stack_shape)
        if is_placed is None and mask is None and limits is None:
            return self._as_blocks(self._in_result_types(estimator(cells)), stack_shape, shape)

        fields = self._blank(math.prod(stack_shape), cell_count, MISSING_INPUT)
        is_chosen = np.ones(cell_count, bool) if is_placed is None else is_placed
        if limits is not None:
            fields[STATUS.name][:, is_chosen] = NOT_COMPUTED
            places = self.locator.space.box_coordinates(cells.points, cells.times)
            is_chosen &= is_within(limits, places)
        if mask is not None:
            is_chosen &= mask.any(axis=0)
        chosen = np.flatnonzero(is_chosen)
        if len(chosen):
            answers = self._in_result_types(estimator(cells.take(chosen)))
            for name, array in fields.items():
                array[..., chosen] = answers[name]
        if mask is not None:
            for name, blank in self._blank(1, 1, MASKED).items():
                np.copyto(fields[name], blank, where=~mask)
        return self._as_blocks(fields, stack_shape, shape)

    def merge(self, earlier: Fields, later: Fields) -> Fields:
        """One tile, from its answers within two regions."""
        is_later = earlier[STATUS.name] == NOT_COMPUTED
        merged = {}
        for output in self.outputs:
            where = is_later
            if output.dimension is not None:
                where = np.expand_dims(is_later, output.position(self.locator.stack_rank))
            merged[output.name] = np.where(where, later[output.name], earlier[output.name])
        return merged

    def _blank(self, slice_count: int, cell_count: int, status: int) -> Fields:
        return blank_fields(self.outputs, slice_count, cell_count, status, self.floats)

    def _in_result_types(self, fields: Fields) -> Fields:
        return {
            output.name: _converted(
                fields[output.name], output.dtype_among(self.floats), output.name
            )
            for output in self.outputs
        }

    def _as_blocks(
        self, fields: Fields, stack_shape: tuple[int, ...], shape: tuple[int, ...]
    ) -> Fields:
        """From flat slices and cells to the result's dimensions."""
        slice_count = math.prod(stack_shape)
        blocks = {}
        for output in self.outputs:
            array = fields[output.name]
            if array.shape[-2] != slice_count:
                array = np.broadcast_to(array, (*output.shape, slice_count, array.shape[-1]))
            array = array.reshape((*output.shape, *stack_shape, *shape))
            if output.dimension is not None:
                array = np.moveaxis(array, 0, output.position(len(stack_shape)))
            blocks[output.name] = array
        return blocks


def _converted(array: np.ndarray, dtype: np.dtype, name: str) -> np.ndarray:
    """An overflow gets a warning that names the cause, in place of NumPy's."""
    try:
        with np.errstate(over="raise"):
            return array.astype(dtype, copy=False)
    except FloatingPointError:
        warn(
            f"Some values of {name} are too large for {dtype}, and became infinite. Check the "
            "model, or use dtype='float64'."
        )
    with np.errstate(over="ignore"):
        return array.astype(dtype)
