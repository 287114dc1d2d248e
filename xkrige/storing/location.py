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
from xkrige.io.metadata import ATTRIBUTE
from xkrige.models.checks import as_tuple
from xkrige.storing.graph_sources import zarr_sources

StoreLike: TypeAlias = str | os.PathLike[str] | Store
StorageOptions: TypeAlias = dict[str, Any]  # whatever the file system of fsspec takes


@contextmanager
def allowing_consolidation() -> Iterator[None]:
    """Zarr warns that consolidated metadata is an extension, though xarray warns without it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*onsolidated metadata is currently not part")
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
        self.name = str(given)
        self.store = _as_store(given, storage_options)

    def is_empty(self) -> bool:
        """Whether there is nothing here, or only an empty folder."""
        if isinstance(self.store, LocalStore):
            root = self.store.root
            return not root.exists() or (root.is_dir() and not any(root.iterdir()))
        try:
            return sync(self.store.is_empty(""))
        except FileNotFoundError:
            return True

    def group(self) -> zarr.Group | None:
        """The root group, for reading, if xkrige wrote it."""
        try:
            group = zarr.open_group(self.store, mode="r")
        except PermissionError:
            raise
        except (OSError, ValueError, TypeError):
            return None
        return group if ATTRIBUTE in group.attrs else None

    def writable_group(self) -> zarr.Group:
        """The root group of a store that exists, with its arrays as they are now."""
        return zarr.open_group(self.store, mode="r+", use_consolidated=False)

    def open(self) -> xr.Dataset:
        """The stored Dataset, lazily."""
        with allowing_consolidation(), allowing_distant_dates():
            return xr.open_zarr(self.store, consolidated=True)

    def feeds(self, dataset: xr.Dataset) -> bool:
        """Whether the Dask arrays of a Dataset still have to read from this store."""
        return any(self._holds(array) for array in zarr_sources(dataset))

    def _holds(self, array: zarr.Array) -> bool:
        folder = _local_folder(self.store)
        source_folder = _local_folder(array.store)
        if folder is not None and source_folder is not None:
            return (source_folder / array.path).is_relative_to(folder)
        return str(array.store_path).startswith(f"{str(self.store).rstrip('/')}/")


def _local_folder(store: Store) -> Path | None:
    """The one real path of a store on this machine, however it was opened."""
    if isinstance(store, LocalStore):
        return store.root.resolve()
    if isinstance(store, FsspecStore) and "file" in as_tuple(store.fs.protocol):
        return Path(store.path).resolve()
    return None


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
