"""A box around the cells of each tile, in the samples' space."""

from collections.abc import Callable
from functools import partial

import numpy as np
from dask.base import is_dask_collection
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task

from xkrige.io.array_blocks import finite_rows, of_role
from xkrige.io.cells import Locator
from xkrige.io.targets import Target
from xkrige.kernels.box_tree import HEIGHT_TOLERANCE
from xkrige.tiling.blocked_arrays import (
    BlockedArrays,
    BlockIndex,
    Chunks,
    Window,
    block_indices,
    windows,
)
from xkrige.tiling.scheduling import run

_CURVED_MESH_SIDE = 33


def tile_boxes(
    target: Target, blocked: BlockedArrays, chunks: Chunks, name: str
) -> dict[BlockIndex, np.ndarray]:
    """Boxes in `Space.box_coordinates`, by the tile's index along the target's own dimensions.

    `blocked` holds the target's variables in these `chunks`, which include the stack's. Lazy
    coordinates are computed, by tasks that are called `name`.
    """
    box_of = partial(_box, target.locator, target.is_rectilinear)
    boxes = _for_each_tile(box_of, "axis", target, blocked, chunks, name)
    if target.table.time is None:
        return boxes
    periods = _for_each_tile(_period, "time", target, blocked, chunks, f"time-{name}")
    return {index: np.column_stack([box, periods[index]]) for index, box in boxes.items()}


def _for_each_tile(
    function: Callable[..., np.ndarray],
    role: str,
    target: Target,
    blocked: BlockedArrays,
    chunks: Chunks,
    name: str,
) -> dict[BlockIndex, np.ndarray]:
    """A function of the blocks of one role. Tiles that have the same blocks share its answer."""
    rank = len(target.table.stack)
    arrays = of_role(target.blocks(), role)
    varies = np.array(np.broadcast_shapes(*(array.shape for array in arrays))[rank:]) > 1
    by_dim = zip(chunks[rank:], varies, strict=True)
    distinct = dict(windows(tuple(sizes if is_cut else sizes[:1] for sizes, is_cut in by_dim)))
    if any(is_dask_collection(array) for array in arrays):
        layer = {}
        for index in distinct:
            blocks = dict(zip(blocked.roles, blocked.references((0,) * rank + index), strict=True))
            layer[name, *index] = Task((name, *index), function, *of_role(blocks, role))
        graph = HighLevelGraph.from_collections(name, layer, blocked.arrays)
        answers = dict(zip(distinct, run(graph, list(layer)), strict=True))
    else:
        arrays = [array.reshape(array.shape[rank:]) for array in arrays]
        answers = {
            index: function(*(_within(array, window) for array in arrays))
            for index, window in distinct.items()
        }
    return {index: answers[tuple(index * varies)] for index in block_indices(chunks[rank:])}


def _period(times: np.ndarray) -> np.ndarray:
    """The first and the last of some times; 0 where none is finite."""
    finite = times[np.isfinite(times)]
    return np.array([finite.min(), finite.max()]) if finite.size else np.zeros(2)


def _within(axis: np.ndarray, window: Window) -> np.ndarray:
    """A coordinate's block. It has a length of 1 along a dimension that it lacks."""
    extents = [
        extent if length > 1 else slice(1)
        for extent, length in zip(window, axis.shape, strict=True)
    ]
    return axis[*extents, ...]


def _box(locator: Locator, is_rectilinear: bool, *axes: np.ndarray) -> np.ndarray:
    if is_rectilinear and all(np.isfinite(axis).all() for axis in axes):
        box = _box_from_mesh(locator, axes)
        if box is not None:
            return box
    points = locator.points(list(axes))
    return locator.space.lag_bounds(points[finite_rows(points)])


def _box_from_mesh(locator: Locator, axes: tuple[np.ndarray, ...]) -> np.ndarray | None:
    """A rectilinear tile's box, without listing its cells; None if some of it has no place.

    The corners bound a flat tile. A curved one takes a coarse mesh, and a margin of one step.
    """
    is_curved = locator.space.is_sphere or locator.conversion is not None
    side = _CURVED_MESH_SIDE if is_curved else 2
    lines = [np.linspace(float(axis.min()), float(axis.max()), side) for axis in axes]
    points = locator.points(list(np.meshgrid(*lines, indexing="ij", sparse=True)))
    if not np.isfinite(points).all():
        return None
    box = locator.space.lag_bounds(points)
    if not is_curved:
        return box
    mesh = locator.space.lag_coordinates(points)[:, :3].reshape(*[side] * len(axes), 3)
    step = max(np.linalg.norm(np.diff(mesh, axis=n), axis=-1).max() for n in range(len(axes)))
    margins = np.array([step, step, step, HEIGHT_TOLERANCE])[: box.shape[1]]
    return box + np.array([-margins, margins])
