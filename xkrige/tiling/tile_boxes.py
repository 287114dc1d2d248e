"""A box around the cells of each tile, in the samples' space."""

from functools import partial

import numpy as np
from dask.base import is_dask_collection
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task

from xkrige.io.array_blocks import finite_rows, of_role
from xkrige.io.cells import Locator
from xkrige.io.targets import Target
from xkrige.kernels.box_tree import HEIGHT_TOLERANCE
from xkrige.tiling.blocked_arrays import BlockedArrays, BlockIndex, Chunks, Window, windows
from xkrige.tiling.scheduling import run

_CURVED_MESH_SIDE = 33


def tile_boxes(
    target: Target, blocked: BlockedArrays, chunks: Chunks, name: str
) -> dict[BlockIndex, np.ndarray]:
    """Boxes in `Space.lag_coordinates`, by the tile's index along the target's own dimensions.

    `blocked` holds the target's variables in these `chunks`, which include the stack's. Lazy
    coordinates are computed, by tasks that are called `name`.
    """
    rank = len(target.table.stack)
    tiles = dict(windows(chunks[rank:]))
    axes = of_role(target.blocks(), "axis")
    box_of = partial(_box, target.locator, target.is_rectilinear)
    if not any(is_dask_collection(axis) for axis in axes):
        axes = [axis.reshape(axis.shape[rank:]) for axis in axes]
        return {
            index: box_of(*(_within(axis, window) for axis in axes))
            for index, window in tiles.items()
        }
    first_slice = (0,) * rank
    layer = {}
    for index in tiles:
        blocks = dict(zip(blocked.roles, blocked.references(first_slice + index), strict=True))
        layer[name, *index] = Task((name, *index), box_of, *of_role(blocks, "axis"))
    graph = HighLevelGraph.from_collections(name, layer, blocked.arrays)
    return dict(zip(tiles, run(graph, list(layer)), strict=True))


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
