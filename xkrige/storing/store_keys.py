"""Listing, reading, copying and deleting the single objects of a Zarr store."""

from __future__ import annotations

import asyncio
import itertools
import json
import os
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import zarr
from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore

from xkrige.io.metadata import Document
from xkrige.models.checks import as_tuple
from xkrige.storing.subfolder import Subfolder
from xkrige.tiling.blocked_arrays import Window

_REQUESTS_AT_ONCE = 32

Answer = TypeVar("Answer")


def outermost(store: Store) -> tuple[Store, str]:
    """The store that really holds the keys, and what they begin with there."""
    prefix = ""
    while isinstance(store, Subfolder):
        prefix = store.prefix + prefix
        store = store.outer
    return store, prefix


def protocols_of(store: Store) -> set[object]:
    """Those of its fsspec file system, such as "s3"; none for another kind of store."""
    store, _ = outermost(store)
    return set(as_tuple(store.fs.protocol)) if isinstance(store, FsspecStore) else set()


def is_only_zarr(store: Store) -> bool:
    """Whether it is a database of groups and arrays, as Icechunk is, and not a folder of files."""
    return not store.supports_consolidated_metadata


def local_folder(store: Store) -> Path | None:
    """Where a store's files are, if they are on this machine."""
    outer, prefix = outermost(store)
    if isinstance(outer, LocalStore):
        return outer.root / prefix
    if isinstance(outer, FsspecStore) and "file" in protocols_of(outer):
        return Path(outer.path) / prefix
    return None


def forget_listings(store: Store) -> None:
    """fsspec remembers what it has listed, though other processes have written since."""
    outer, _ = outermost(store)
    if isinstance(outer, FsspecStore):
        outer.fs.invalidate_cache()


def keys_under(store: Store, folder: str = "") -> list[str]:
    """Every key in a folder, at any depth."""
    prefix = f"{folder}/" if folder else ""

    async def listed() -> list[str]:
        if is_only_zarr(store) and not await store.exists(f"{prefix}zarr.json"):
            return []  # It would be an error to ask.
        return [key async for key in store.list_prefix(prefix)]

    forget_listings(store)
    try:
        return sync(listed())
    except FileNotFoundError:
        return []


def chunk_keys(array: zarr.Array, window: Window | None = None) -> list[str]:
    """The keys of the chunks, or else the shards, that hold a window of an array, or all of it."""
    window = window or (slice(None),) * array.ndim
    numbers = []
    for extent, length, size in zip(window, array.shape, array.shards or array.chunks, strict=True):
        start, stop, _ = extent.indices(length)
        numbers.append(range(start // size, -(-stop // size)))
    folder = f"{array.path}/" if array.path else ""
    return [folder + array.metadata.encode_chunk_key(each) for each in itertools.product(*numbers)]


def absent_keys(store: Store, keys: Iterable[str]) -> list[str]:
    """Those that do not exist, found without a listing."""
    keys = list(keys)
    forget_listings(store)
    return [
        key for key, found in zip(keys, _for_each(store.exists, keys), strict=True) if not found
    ]


async def fetch_document(store: Store, key: str) -> Document | None:
    """The JSON under a key; None if there is none, or it was cut short."""
    buffer = await store.get(key, default_buffer_prototype())
    try:
        return None if buffer is None else json.loads(buffer.to_bytes())
    except ValueError:
        return None


def write_document(store: Store, key: str, document: Document) -> None:
    """Put JSON under a key."""
    text = json.dumps(document, indent=2)
    sync(store.set(key, default_buffer_prototype().buffer.from_bytes(text.encode())))


def delete_keys(store: Store, keys: Iterable[str]) -> None:
    """Delete these keys and no others."""
    _for_each(store.delete, list(keys))


def remove_empty_folders(store: Store, folder: str = "") -> None:
    """On a disk, deleting keys leaves their folders behind."""
    root = local_folder(store)
    if root is None:
        return
    for path, _, _ in os.walk(root / folder, topdown=False):
        with suppress(OSError):
            os.rmdir(path)


def copy_keys(store: Store, source_prefix: str, keys: Iterable[str]) -> None:
    """Copy what is under a prefix to the same keys without it, moving no data where that can be."""

    async def copy(key: str) -> None:
        if not await _copied_in_place(store, source_prefix + key, key):
            value = await store.get(source_prefix + key, default_buffer_prototype())
            if value is None:
                raise FileNotFoundError(f"{source_prefix + key} has gone from {store}.")
            await store.set(key, value)

    _for_each(copy, list(keys))


async def _copied_in_place(store: Store, source: str, destination: str) -> bool:
    """By a hard link on a disk, and within the server for an object store."""
    folder = local_folder(store)
    try:
        if folder is not None:
            (folder / destination).parent.mkdir(parents=True, exist_ok=True)
            os.link(folder / source, folder / destination)
            return True
        if isinstance(store, FsspecStore):
            await store.fs._cp_file(f"{store.path}/{source}", f"{store.path}/{destination}")
            return True
    except (OSError, NotImplementedError):  # The plain way may work, or gives the true error.
        pass
    return False


def _for_each(request: Callable[[str], Awaitable[Answer]], keys: list[str]) -> list[Answer]:
    """After a failure, no request is still under way."""

    async def answers(batch: list[str]) -> list[Answer | BaseException]:
        return await asyncio.gather(*map(request, batch), return_exceptions=True)

    found = []
    for start in range(0, len(keys), _REQUESTS_AT_ONCE):
        for answer in sync(answers(keys[start : start + _REQUESTS_AT_ONCE])):
            if isinstance(answer, BaseException):
                raise answer
            found.append(answer)
    return found
