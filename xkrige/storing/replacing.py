"""Putting a finished result in the place of a store's old one.

The new result is written in a folder within the store, and stays whole there until all of it has
been copied. So at every moment one of the two is whole, and a swap that is cut short can be redone.
"""

from __future__ import annotations

import itertools
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import xarray as xr
import zarr
from zarr.abc.store import ByteRequest, Store

from xkrige.errors import InputError
from xkrige.io.metadata import ATTRIBUTE
from xkrige.models.checks import listed, required
from xkrige.storing.coordinate_comparison import is_stored_as
from xkrige.storing.identity import is_untouched
from xkrige.storing.location import Location, allowing_other_files
from xkrige.storing.marks import (
    MARK_GROUP,
    REPLACEMENT,
    Mark,
    Stage,
    fetch_mark,
    new_token,
    read_mark,
)
from xkrige.storing.ownership import (
    ROOT_KEYS,
    array_keys,
    in_writing_order,
    own_mark,
    remove_arrays,
)
from xkrige.storing.store_keys import (
    copy_keys,
    delete_keys,
    is_only_zarr,
    keys_under,
    remove_empty_folders,
)
from xkrige.storing.store_state import dims_of
from xkrige.storing.subfolder import Subfolder
from xkrige.storing.tile_writing import check_still_owned

if TYPE_CHECKING:
    from zarr.core.buffer import Buffer, BufferPrototype

# GDAL keeps the statistics of a store's arrays in this file, and would show the old ones.
_GDAL_SIDECAR = "pam.aux.xml"


def check_room(location: Location, old: Mark, result: xr.Dataset, zarr_format: int) -> None:
    """Refuse a result that would delete, hide or mislabel what a user has added to a store."""
    root = location.root(use_consolidated=False)
    if root is None:
        return
    with allowing_other_files():
        members = dict(root.members())
    own_names = {*old.arrays, MARK_GROUP, REPLACEMENT}
    if not is_untouched(result):  # Whoever put such a variable in the result means to store it.
        own_names |= {
            name for name in map(str, result.variables) if isinstance(members.get(name), zarr.Array)
        }
    in_the_way = [
        name
        for name, member in members.items()
        if name not in own_names
        and (zarr_format != old.zarr_format or not _can_stay(member, root, old, result))
    ]
    if in_the_way:
        raise InputError(
            f"{location.name!r} also holds {listed(sorted(in_the_way))}, which xkrige did not "
            "write, and which could not stay beside the new result's variables, cells or Zarr "
            "format. Choose another store, or move that out first."
        )


def _can_stay(
    member: zarr.Array | zarr.Group, root: zarr.Group, old: Mark, result: xr.Dataset
) -> bool:
    if member.basename in result.variables:
        return False
    if isinstance(member, zarr.Group):
        return True
    for dim, size in zip(dims_of(member), member.shape, strict=False):
        if dim in result.dims and result.sizes[dim] != size:
            return False
        if dim in old.arrays and dim in root and not is_stored_as(result, dim, root):
            return False
    return True


def swap(location: Location, new: Mark) -> None:
    """Replace the old result by the finished one, of this mark, in the replacement folder."""
    replacement = location.replacement()
    check_still_owned(replacement, new)
    old = required(own_mark(location))
    _keep_users_attributes(location, old, replacement)
    finish_swap(location, replace(old, arrays=sorted({*old.arrays, *new.arrays})))


def _keep_users_attributes(location: Location, old: Mark, replacement: Location) -> None:
    root = location.root()
    new_root = replacement.writable_group()
    taken = {*old.attributes, *new_root.attrs}
    attributes = {} if root is None else root.attrs.asdict()
    kept = {key: value for key, value in attributes.items() if key not in taken}
    kept = {key: value for key, value in kept.items() if not key.startswith(ATTRIBUTE)}
    if kept:
        new_root.attrs.update(kept)
        replacement.consolidate()


def finish_swap(location: Location, old: Mark) -> None:
    """The part of a swap that can be done again from any point, by whichever call comes next."""
    store = location.store
    replacement = location.replacement()
    new = read_mark(replacement.store)
    if new is None:
        raise InputError(
            f"{location.name!r} was being replaced, but its folder {REPLACEMENT!r} has gone. "
            "Remove the store, and run its call again."
        )
    swapping = replace(old, stage=Stage.SWAPPING, token=new_token())
    swapping.write(store)
    remove_arrays(store, swapping)
    _copy_root(store, old, new)
    copied = []
    for name in in_writing_order(new.arrays):
        check_still_owned(location, swapping)
        for keys in array_keys(replacement.store, name):
            copy_keys(store, f"{REPLACEMENT}/", keys)
            copied += keys
    location.consolidate()
    check_still_owned(location, swapping)
    check_still_owned(replacement, new)
    arrived = {key for name in in_writing_order(new.arrays) for key in keys_under(store, name)}
    if not arrived.issuperset(copied):
        raise InputError(f"Another run has disturbed {location.name!r}. Run its call again.")
    new.take_over_from(swapping, store)
    discard_replacement(location)


def _copy_root(store: Store, old: Mark, new: Mark) -> None:
    copy_keys(store, f"{REPLACEMENT}/", ROOT_KEYS[new.zarr_format])
    if new.zarr_format != old.zarr_format:
        delete_keys(store, ROOT_KEYS[old.zarr_format])
    if not is_only_zarr(store):
        delete_keys(store, [_GDAL_SIDECAR])


def discard_replacement(location: Location) -> None:
    """Delete the replacement folder, which stops any run that is writing to it."""
    store = location.replacement().store
    keys = keys_under(store)
    if not keys:
        return
    mark = read_mark(store)
    if mark is not None:
        replace(mark, stage=Stage.BEGUN, token=None).write(store)
    # The deepest go first, since Icechunk deletes a group's members along with it.
    for _, at_one_depth in itertools.groupby(sorted(keys, key=_depth, reverse=True), _depth):
        delete_keys(store, at_one_depth)
    remove_empty_folders(store)


def discard_remains(location: Location) -> None:
    """Finish the deletion of a replacement folder that no run has a claim to."""
    if location.store.read_only or location.is_on_the_web:
        return
    mark = read_mark(location.replacement().store)
    if mark is None or mark.token is None:
        with suppress(OSError):  # A finished store may be on a disk that can only be read.
            discard_replacement(location)


def _depth(key: str) -> tuple[int, bool]:
    return key.count("/"), not key.endswith("zarr.json")


class NewResult(Subfolder):
    """A store that is being swapped, read from wherever its new result is whole at the time."""

    def __init__(self, outer: Store) -> None:
        super().__init__(outer, f"{REPLACEMENT}/")

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        value = await super().get(key, prototype, byte_range)
        mark = await fetch_mark(self.outer)
        if mark is not None and mark.stage == Stage.SWAPPING:
            return value
        return await self.outer.get(key, prototype, byte_range)
