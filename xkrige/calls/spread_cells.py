"""An even subset of a target's cells, for the calls that need them in memory."""

import math
from typing import NamedTuple

import dask
import numpy as np

from xkrige.io.array_blocks import as_rows, of_role, site_variables
from xkrige.io.targets import Target
from xkrige.system.points import Cells


class SpreadCells(NamedTuple):
    """Cells that have a place and are not masked."""

    cells: Cells
    coordinates: list[np.ndarray]  # along each of the target's own axes


def spread_cells(target: Target, max_cells: int) -> SpreadCells:
    """About so many at most. In a stack, they are those of the first slice."""
    count = math.prod(target.sizes.values())
    for mask in of_role(target.fields, "mask"):
        count = int(mask.mean().values * count)
    step = max(math.ceil((count / max_cells) ** (1 / max(len(target.sizes), 1))), 1)
    window = {dim: slice(min(step, size) // 2, None, step) for dim, size in target.sizes.items()}
    window |= {dim: slice(1) for dim in target.table.stack}
    stack_shape = (1,) * len(target.table.stack)
    (blocks,) = dask.compute(target.blocks(window))
    cells, is_placed = target.locator.cells(blocks, stack_shape)
    axes = of_role(blocks, "axis")
    shape = np.broadcast_shapes(*(axis.shape for axis in site_variables(blocks)))[
        len(stack_shape) :
    ]
    is_kept = np.ones(len(cells), bool) if is_placed is None else is_placed.copy()
    for mask in of_role(blocks, "mask"):
        is_kept &= as_rows(mask, stack_shape, shape)[:, 0]
    coordinates = [as_rows(axis, stack_shape, shape)[is_kept, 0] for axis in axes]
    return SpreadCells(cells.take(is_kept), coordinates)
