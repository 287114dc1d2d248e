"""Comparing a lazy mask with the one that a store was begun with, by its values.

A lazy mask's fingerprint is its Dask name, which may change from one version of xkrige or Dask to
the next. But the `status` of a finished tile says which of its cells were masked.
"""

import uuid

import numpy as np
import xarray as xr
import zarr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from xkrige.io import fingerprints
from xkrige.io.metadata import Document
from xkrige.io.targets import Target
from xkrige.kernels.status import MASKED
from xkrige.storing.store_state import array_in, is_laid_out, tile_sizes
from xkrige.storing.tile_writing import unfinished_tiles
from xkrige.system.outputs import STATUS
from xkrige.tiling.blocked_arrays import Window, windows
from xkrige.tiling.scheduling import run
from xkrige.tiling.task_graphs import layer_of


def has_same_masked_cells(group: zarr.Group, stored: Document, target: Target) -> bool:
    """Whether only a lazy mask's name can differ, and it masks the finished tiles as they are.

    The rest of the store's record must be known to match.
    """
    others = fingerprints.variables_at_cells(target.fields)
    mask = others.pop(("mask", 0), None)
    if mask is None or mask.chunks is None:
        return False
    # One hash covers them all, so a changed covariate or domain could hide behind the mask. The
    # cells' edges cannot: they follow from the coordinates and bounds, which have their own hash.
    if any(role != "edge" or variable.chunks for (role, _), variable in others.items()):
        return False
    without_mask = fingerprints.fingerprint(others.items())
    if stored["fingerprint"].get(fingerprints.AT_CELLS) == without_mask:
        return False
    return not is_laid_out(group) or _agrees_in_finished_tiles(group, mask)


def _agrees_in_finished_tiles(group: zarr.Group, mask: xr.Variable) -> bool:
    status = array_in(group, STATUS.name)
    sizes = tile_sizes(group)
    shape = dict(zip(sizes, status.shape, strict=True))
    if any(shape.get(dim) != size for dim, size in mask.sizes.items()):
        return False
    blocks = mask.set_dims(shape).chunk(sizes).data
    tiles = dict(windows(blocks.chunks))
    name = f"compare-mask-{uuid.uuid4().hex}"
    unfinished = unfinished_tiles(tiles, status, f"check-{name}")
    source = DataNode(f"status-{name}", status)
    tasks = [
        Task((name, *index), _agrees, source.ref(), window, TaskRef((blocks.name, *index)))
        for index, window in tiles.items()
        if index not in unfinished
    ]
    graph = HighLevelGraph.from_collections(name, layer_of([source, *tasks]), [blocks])
    return all(run(graph, [task.key for task in tasks]))


def _agrees(status: zarr.Array, window: Window, is_wanted: np.ndarray) -> bool:
    return np.array_equal(np.asarray(status[window]) != MASKED, is_wanted)
