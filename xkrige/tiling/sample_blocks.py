"""Reading a lazy table of samples, with a task for each block."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import dask.array as da
import numpy as np
from dask.array.core import normalize_chunks
from dask.base import is_dask_collection, tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task
from dask.typing import Key

from xkrige.io.array_blocks import Blocks, RoleKey, finite_rows, of_role
from xkrige.io.sample_rows import as_samples, places_of
from xkrige.io.samples import SampleTable
from xkrige.io.times import finite_limits
from xkrige.kernels.hilbert_curve import bounds_of
from xkrige.models.space import Space
from xkrige.tiling import row_limits
from xkrige.tiling.blocked_arrays import BlockedArrays, Chunks, windows
from xkrige.tiling.scheduling import run


class BlockTasks(NamedTuple):
    """A layer of tasks, one for each block of a table, and the graph that holds it."""

    name: str
    graph: HighLevelGraph
    keys: list[Key]


def numbers_per_row(slice_count: int) -> int:
    """A sample has three coordinates, and a value for each slice."""
    return 3 + slice_count


def numbers_per_bucket() -> int:
    """The most numbers that one task should read or sort."""
    return row_limits.BUCKET_ROWS * numbers_per_row(1)


def read_samples(table: SampleTable, variables: Blocks) -> BlockTasks:
    """Tasks that give the usable rows of each block as `Samples`."""
    rank = len(table.stack)
    chunks = _input_chunks(table, variables)
    blocked = BlockedArrays(variables, chunks)
    array_names = [array.name for array in blocked.arrays]
    name = f"read-{tokenize(array_names, blocked.roles, table.space)}"
    layer = {}
    for index, window in windows(chunks):
        corner = [extent.start for extent in window[rank:]]
        options = (table.space, rank, corner, table.shape)
        read = partial(_call_on_blocks, as_samples, blocked.roles, options)
        layer[name, *index] = Task((name, *index), read, *blocked.references(index))
    graph = HighLevelGraph.from_collections(name, layer, blocked.arrays)
    return BlockTasks(name=name, graph=graph, keys=list(layer))


def sample_bounds(table: SampleTable) -> np.ndarray:
    """A box around every finite place, valued or not, so that all slices share one curve."""
    window = [slice(None if dim in table.moving_sizes else 1) for dim in table.stack]
    axes = {role: array for role, array in table.slab(window).items() if role[0] == "axis"}
    has_lazy_axes = any(is_dask_collection(axis) for axis in axes.values())
    if has_lazy_axes or (table.is_lazy and table.rows > row_limits.BUCKET_ROWS):
        corners = _corners_by_block(table, axes)
    else:
        corners = _corners(axes, table.space)
    return bounds_of(corners) if len(corners) else np.zeros((2, 3))


def time_limits(table: SampleTable) -> tuple[float, float] | None:
    """The first and the last finite time, valued or not; None where time is not an axis."""
    if table.time is None:
        return None
    return finite_limits(table.fields["time", 0].data) or (0.0, 0.0)


def _corners_by_block(table: SampleTable, axes: Blocks) -> np.ndarray:
    chunks = _input_chunks(table, axes)
    blocked = BlockedArrays(axes, chunks)
    name = f"corners-{tokenize([array.name for array in blocked.arrays], table.space)}"
    find = partial(_call_on_blocks, _corners, blocked.roles, (table.space,))
    layer = {}
    for index, _ in windows(chunks):
        layer[name, *index] = Task((name, *index), find, *blocked.references(index))
    graph = HighLevelGraph.from_collections(name, layer, blocked.arrays)
    return np.vstack(run(graph, list(layer)))


def _corners(axes: Blocks, space: Space) -> np.ndarray:
    """The lowest and the highest corner of the finite places; no rows if there are none."""
    coordinates = [np.asarray(axis, float) for axis in of_role(axes, "axis")]
    if not space.is_sphere and all(axis.size for axis in coordinates):
        corners = space.embed([np.array([axis.min(), axis.max()]) for axis in coordinates])
        if np.isfinite(corners).all():  # The usual case, which needs no list of the places.
            return corners
    points = places_of(axes, space)
    is_finite = finite_rows(points)
    if not is_finite.all():
        points = points[is_finite]
    return bounds_of(points) if len(points) else points


def _call_on_blocks(
    function: Callable[..., object],
    roles: tuple[RoleKey, ...],
    options: tuple[object, ...],
    *arrays: np.ndarray,
) -> object:
    return function(dict(zip(roles, arrays, strict=True)), *options)


def _input_chunks(table: SampleTable, variables: Blocks) -> Chunks:
    """Uncut along the stack, and near the source's own chunks along the samples."""
    rank = len(table.stack)
    shape = np.broadcast_shapes(*(array.shape for array in variables.values()))
    source_chunks = None
    for array in variables.values():
        if isinstance(array, da.Array) and array.shape == shape:
            source_chunks = array.chunks[rank:]
            break
    max_rows = max(numbers_per_bucket() // numbers_per_row(math.prod(shape[:rank])), 1)
    # Dask's limit is in bytes, so items of one byte make it a number of rows.
    along_samples = normalize_chunks(
        "auto", shape[rank:], limit=max_rows, dtype=np.uint8, previous_chunks=source_chunks
    )
    along_stack = [(size,) for size in shape[:rank]]
    return (*along_stack, *along_samples)
