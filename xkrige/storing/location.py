"""Where a store lies, and what is there already."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr
import zarr
from zarr.abc.store import Store
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore

from xkrige.errors import InputError
from xkrige.io.metadata import ATTRIBUTE


@contextmanager
def quietly() -> Iterator[None]:
    """Zarr warns that consolidated metadata is an extension, though xarray warns without it."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*onsolidated metadata is currently not part")
        yield


class Location:
    def __init__(self, given: Any, storage_options: dict[str, Any] | None = None) -> None:
        self.name = str(given)
        is_url = isinstance(given, str) and "://" in given and not given.startswith("file://")
        if storage_options and not is_url:
            raise InputError(
                f"storage_options are for a URL such as s3://…, not for {self.name!r}."
            )
        if isinstance(given, Store):
            self.store = given
        elif is_url:
            try:
                self.store = FsspecStore.from_url(given, storage_options)
            except (ImportError, ValueError) as error:
                raise InputError(f"{self.name!r} cannot be reached: {error}") from error
        elif isinstance(given, str | os.PathLike) and self.name:
            # Absolute, since a worker may have another working directory.
            self.store = LocalStore(Path(self.name.removeprefix("file://")).expanduser().resolve())
        else:
            raise InputError(f"A store is a path, a URL or a Zarr store, not {given!r}.")

    def is_empty(self) -> bool:
        if isinstance(self.store, LocalStore):
            root = self.store.root
            return not root.exists() or (root.is_dir() and not any(root.iterdir()))
        try:
            return sync(self.store.is_empty(""))
        except FileNotFoundError:
            return True

    def group(self) -> Any:
        """The root group, if xkrige wrote it."""
        try:
            group = zarr.open_group(self.store, mode="r")
        except (OSError, ValueError, TypeError) as error:
            if isinstance(error, PermissionError):
                raise
            return None
        return group if ATTRIBUTE in group.attrs else None

    def open(self) -> xr.Dataset:
        with quietly():
            return xr.open_zarr(self.store, consolidated=True)

    def feeds(self, dataset: xr.Dataset) -> bool:
        """Whether the dataset still has to read from this store."""
        graph, inside = dataset.__dask_graph__(), f"{str(self.store).rstrip('/')}/"
        for name, layer in getattr(graph, "layers", {}).items():
            for item in layer.values() if str(name).startswith("original-") else ():
                while not isinstance(item, zarr.Array) and item is not None:
                    item = next(
                        (
                            getattr(item, k)
                            for k in ("_array", "array", "value")
                            if hasattr(item, k)
                        ),
                        None,
                    )
                if item is not None and str(item.store_path).startswith(inside):
                    return True
        return False
