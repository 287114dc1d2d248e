"""How far the writing of a store has got.

A store of an untouched result tells this by its `status`, which is the last array of each tile to
be written. A changed result may have no such array, so its store has an attribute instead.
"""

import math
from collections.abc import Hashable

import zarr

from xkrige.system.outputs import STATUS

# This attribute is only on the store of a changed result. It has one of the two values below.
CHANGED = "xkrige_changed"
WRITING = "writing"
COMPLETE = "complete"


def is_changed(group: zarr.Group) -> bool:
    """Whether the store is of a changed result, and so cannot be resumed."""
    return CHANGED in group.attrs


def is_laid_out(group: zarr.Group) -> bool:
    """Whether all the metadata and coordinates are there, so that only tiles can be missing."""
    if group.metadata.consolidated_metadata is None:
        return False
    return is_changed(group) or STATUS.name in group


def array_in(group: zarr.Group, name: Hashable) -> zarr.Array:
    """The array of one variable."""
    array = group[str(name)]
    if not isinstance(array, zarr.Array):
        raise KeyError(name)
    return array


def tile_sizes(group: zarr.Group) -> dict[Hashable, int]:
    """By dimension, the size of the blocks that one task writes: the shards, or else the chunks."""
    status = array_in(group, STATUS.name)
    # Zarr format 2 has no names for dimensions, so xarray keeps them in an attribute.
    attributes: dict = status.attrs.asdict()
    dims = getattr(status.metadata, "dimension_names", None)
    dims = dims or attributes.get("_ARRAY_DIMENSIONS", ())
    return dict(zip(dims, status.shards or status.chunks, strict=True))


def fraction_missing(group: zarr.Group) -> float:
    """A chunk of `status` exists only once its tile is written, so counting files is enough."""
    status = array_in(group, STATUS.name)
    total = status.nchunks
    if status.shards is not None:
        # Zarr counts every chunk of a shard that exists, even those beyond the array's edge.
        total = math.prod(
            math.ceil(length / shard) * (shard // chunk)
            for length, shard, chunk in zip(status.shape, status.shards, status.chunks, strict=True)
        )
    return 1 - status.nchunks_initialized / total
