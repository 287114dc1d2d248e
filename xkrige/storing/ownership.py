"""What in a store is xkrige's, and the removal of just that."""

import re
from collections.abc import Iterable
from dataclasses import replace

from zarr.abc.store import Store

from xkrige.errors import InputError
from xkrige.storing.checksums import CHECKSUMS
from xkrige.storing.early_stores import early_mark
from xkrige.storing.location import Location
from xkrige.storing.marks import MARK_GROUP, Mark, Stage, read_mark
from xkrige.storing.store_keys import delete_keys, keys_under, local_folder, remove_empty_folders
from xkrige.system.outputs import STATUS

# By Zarr format, the keys of a root group.
ROOT_KEYS = {3: ["zarr.json"], 2: [".zgroup", ".zattrs", ".zmetadata"]}

_ARRAY_METADATA = ("zarr.json", ".zarray", ".zattrs")
# A chunk in either format, or the file to which Zarr was writing when it was killed.
_CHUNK = re.compile(r"c(/\d+)*|\d+(\.\d+)*|.*\.[0-9a-f]{32}\.partial")


def own_mark(location: Location) -> Mark | None:
    """The mark of an xkrige store; None where there is nothing. Anything else is refused."""
    if location.is_empty():
        return None
    folder = local_folder(location.store)
    is_file = folder is not None and folder.is_file()
    mark = None if is_file else read_mark(location.store) or early_mark(location)
    if mark is not None:
        return mark
    what = "exists and is not an xkrige store"
    if location.group() is not None:
        what = "was saved from a result by another program, which may have changed it"
    raise InputError(
        f"{location.name!r} {what}, so it is never replaced, even with overwrite=True. Choose "
        "another path, or remove it yourself."
    )


def array_keys(store: Store, name: str) -> tuple[list[str], list[str]]:
    """The keys of an array's metadata, and those of its chunks. Other files there are a user's."""
    inner_keys = [key.removeprefix(f"{name}/") for key in keys_under(store, name)]
    metadata = [f"{name}/{key}" for key in inner_keys if key in _ARRAY_METADATA]
    return metadata, [f"{name}/{key}" for key in inner_keys if _CHUNK.fullmatch(key)]


def in_writing_order(names: Iterable[str]) -> list[str]:
    """These arrays and the checksums. `status` is last, since it vouches for the others."""
    return sorted([*names, CHECKSUMS], key=lambda name: name == STATUS.name)


def remove_arrays(store: Store, mark: Mark) -> None:
    """Delete the arrays that xkrige wrote."""
    for name in reversed(in_writing_order(mark.arrays)):
        metadata, chunks = array_keys(store, name)
        delete_keys(store, chunks)
        delete_keys(store, metadata)
        remove_empty_folders(store, name)


def remove_store(store: Store, mark: Mark) -> None:
    """Delete all that xkrige wrote. If anything else is there, the store stays, empty."""
    mark = replace(mark, stage=Stage.BEGUN, token=None)
    mark.write(store)
    remove_arrays(store, mark)
    root_keys = ROOT_KEYS[mark.zarr_format]
    others = [key for key in keys_under(store) if key not in root_keys]
    if all(key.startswith(f"{MARK_GROUP}/") for key in others):
        delete_keys(store, root_keys)
        mark.delete(store)
        remove_empty_folders(store)
