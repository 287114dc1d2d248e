"""How far the writing of a store has got.

A store of an untouched result tells this by its `status`, which is the last array of each tile to
be written. A changed result may have no such array, so its store has an attribute instead.
"""

from collections.abc import Hashable

import zarr
from zarr.abc.store import Store
from zarr.core.array_spec import ArrayConfig
from zarr.storage import StorePath

from xkrige.storing.location import Location
from xkrige.storing.store_keys import absent_keys, chunk_keys, keys_under
from xkrige.system.outputs import STATUS

# This attribute is only on the store of a changed result. It has one of the two values below.
CHANGED = "xkrige_changed"
WRITING = "writing"
COMPLETE = "complete"

# Without a listing, only about this many chunks of a store that is marked as finished are sought.
_SPOT_CHECKS = 100


def is_changed(group: zarr.Group) -> bool:
    """Whether the store is of a changed result, and so cannot be resumed."""
    return CHANGED in group.attrs


def array_in(group: zarr.Group, name: Hashable) -> zarr.Array:
    """The array of one variable."""
    array = group[str(name)]
    if not isinstance(array, zarr.Array):
        raise KeyError(name)
    return array


def reopened(array: zarr.Array, store: Store, *, write_empty_chunks: bool = False) -> zarr.Array:
    """The array at the same path in another view of its store, with no request for its metadata."""
    config = ArrayConfig(order="C", write_empty_chunks=write_empty_chunks)
    path = StorePath(store, array.path)
    return zarr.Array(zarr.AsyncArray(array.metadata, path, config))  # type: ignore[call-overload]


def dims_of(array: zarr.Array) -> list[str]:
    """Zarr format 2 has no names for dimensions, so xarray keeps them in an attribute."""
    attributes: dict = array.attrs.asdict()
    dims = getattr(array.metadata, "dimension_names", None)
    return list(dims or attributes.get("_ARRAY_DIMENSIONS", ()))


def has_blosc(array: zarr.Array) -> bool:
    """Whether its chunks are compressed with Blosc."""
    return any("Blosc" in type(codec).__name__ for codec in array.compressors)


def missing_chunks(location: Location, array: zarr.Array, keys: list[str]) -> list[str]:
    """Those of an array's keys that are not in its store."""
    listed = _listed_keys(location, array)
    if listed is None:
        return absent_keys(location.store, keys)
    return [key for key in keys if key not in listed]


def fraction_missing(location: Location, group: zarr.Group, is_marked_finished: bool) -> float:
    """A chunk of `status` exists only once its tile is written, so counting files is enough."""
    status = array_in(group, STATUS.name)
    keys = chunk_keys(status)
    listed = _listed_keys(location, status)
    if listed is not None:
        return sum(key not in listed for key in keys) / max(len(keys), 1)
    if is_marked_finished:
        keys = keys[:: -max(len(keys) // _SPOT_CHECKS, 1)]
    return len(absent_keys(location.store, keys)) / max(len(keys), 1)


def _listed_keys(location: Location, array: zarr.Array) -> set[str] | None:
    """None where the store gives no listing. A true one has at least the array's metadata."""
    if location.is_on_the_web or not location.store.supports_listing:
        return None
    try:
        return set(keys_under(location.store, array.path)) or None
    except PermissionError:
        return None
