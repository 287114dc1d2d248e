"""Where a store lies, and what is there already."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

import xarray as xr
import zarr
from zarr.abc.store import Store
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore

from xkrige.errors import InputError
from xkrige.io.crs import GRID_MAPPING
from xkrige.io.metadata import ATTRIBUTE
from xkrige.models.checks import required
from xkrige.storing.literal_paths import with_literal_path
from xkrige.storing.marks import MARK_GROUP, REPLACEMENT
from xkrige.storing.portable import with_writable_text
from xkrige.storing.store_keys import (
    fetch_document,
    forget_listings,
    local_folder,
    protocols_of,
    write_document,
)
from xkrige.storing.subfolder import Subfolder

StoreLike: TypeAlias = str | os.PathLike[str] | Store
StorageOptions: TypeAlias = dict[str, Any]  # whatever the file system of fsspec takes


@contextmanager
def allowing_consolidation() -> Iterator[None]:
    """Zarr warns that consolidated metadata is an extension, though xarray warns without it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*onsolidated metadata is currently not part")
        yield


@contextmanager
def allowing_other_files() -> Iterator[None]:
    """Zarr warns of anything in a group that is not Zarr, such as a user's notes."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Object at .* is not recognized")
        yield


@contextmanager
def allowing_distant_dates() -> Iterator[None]:
    """xarray warns that it opens dates before 1678 or after 2262 as cftime's, which is no loss."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Unable to decode time axis into full numpy")
        yield


class Location:
    """The place of a Zarr store, which need not exist yet.

    Attributes
    ----------
    name : str
        As the user gave it, for messages.
    store : zarr.abc.store.Store
    """

    def __init__(self, given: StoreLike, storage_options: StorageOptions | None = None) -> None:
        self.name = _name_of(given)
        self.store = with_literal_path(_as_store(given, storage_options))

    def replacement(self) -> Location:
        """Where the result that replaces this one is written."""
        return self.seen_through(Subfolder(self.store, f"{REPLACEMENT}/"))

    def seen_through(self, store: Store) -> Location:
        """Another store that messages call by this one's name."""
        location = Location(store)
        location.name = self.name
        return location

    @property
    def is_on_the_web(self) -> bool:
        """Whether it is behind a web server, which can be neither listed nor written to."""
        return bool({"http", "https"} & protocols_of(self.store))

    def check_writable(self) -> None:
        """Refuse a kind of store in which a run could not be begun, resumed and replaced."""
        store = self.store
        if store.read_only or not store.supports_writes or self.is_on_the_web:
            raise InputError(f"{self.name!r} can only be read. Give a store that can be written.")
        if not store.supports_deletes or not store.supports_listing:
            raise InputError(
                f"A {type(store).__name__} cannot both list and delete what it holds, so xkrige "
                "does not write to one. Write to a folder, and copy or zip that."
            )

    def is_empty(self) -> bool:
        """Whether there is nothing here, or only an empty folder."""
        folder = local_folder(self.store)
        if folder is not None:
            return not folder.exists() or (folder.is_dir() and not any(folder.iterdir()))
        if self.is_on_the_web or not self.store.supports_listing:
            return self.root() is None
        forget_listings(self.store)
        try:
            sync(self.store._ensure_open())
            return sync(self.store.is_empty(""))
        except FileNotFoundError:
            return True

    def root(self, *, use_consolidated: bool | None = None) -> zarr.Group | None:
        """The root group, for reading, if there is one."""
        try:
            return zarr.open_group(self.store, mode="r", use_consolidated=use_consolidated)
        except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
            return None

    def group(self) -> zarr.Group | None:
        """The root group, if it has a record. That may have been copied from another store."""
        group = self.root()
        return group if group is not None and ATTRIBUTE in group.attrs else None

    def writable_group(self) -> zarr.Group:
        """The root group of a store that exists, with its arrays as they are now."""
        return zarr.open_group(self.store, mode="r+", use_consolidated=False)

    def consolidate(self) -> None:
        """Gather the metadata of all but xkrige's own groups, if the store has a use for that."""
        if not self.store.supports_consolidated_metadata:
            return
        forget_listings(self.store)
        with allowing_consolidation(), allowing_other_files():
            root = zarr.consolidate_metadata(Subfolder(self.store, "", (MARK_GROUP, REPLACEMENT)))
        if root.metadata.zarr_format == 3 and GRID_MAPPING in root:
            _list_crs_first(self.store)

    def open(self) -> xr.Dataset:
        """The stored Dataset, lazily."""
        is_consolidated = required(self.root()).metadata.consolidated_metadata is not None
        with allowing_consolidation(), allowing_other_files(), allowing_distant_dates():
            stored = xr.open_zarr(self.store, consolidated=is_consolidated)
        return with_writable_text(stored)


def _list_crs_first(store: Store) -> None:
    """GDAL finds an array's grid mapping only if the consolidated metadata has that earlier."""
    document = required(sync(fetch_document(store, "zarr.json")))
    consolidated = document["consolidated_metadata"]
    members = consolidated["metadata"]
    consolidated["metadata"] = {GRID_MAPPING: members[GRID_MAPPING], **members}
    write_document(store, "zarr.json", document)


def _name_of(given: StoreLike) -> str:
    is_nameless = isinstance(given, Store) and " object at 0x" in str(given)
    return type(given).__name__ if is_nameless else str(given)


def _as_store(given: StoreLike, storage_options: StorageOptions | None) -> Store:
    name = str(given)
    if isinstance(given, str) and "://" in name and not name.startswith("file://"):
        try:
            return FsspecStore.from_url(name, storage_options)
        except (ImportError, ValueError) as error:
            raise InputError(f"{name!r} cannot be reached: {error}") from error
    if storage_options:
        raise InputError(f"storage_options are for a URL such as s3://…, not for {name!r}.")
    if isinstance(given, Store):
        return given
    if isinstance(given, str | os.PathLike) and name:
        # Absolute, since a worker may have another working directory.
        return LocalStore(Path(name.removeprefix("file://")).expanduser().resolve())
    raise InputError(f"A store is a path, a URL or a Zarr store, not {given!r}.")
