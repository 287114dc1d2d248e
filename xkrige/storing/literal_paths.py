"""A store at a URL, in which brackets, stars and question marks are part of a name."""

import re
from contextlib import suppress

from zarr.abc.store import Store
from zarr.storage import FsspecStore

_PATTERN_CHARACTERS = re.compile(r"[*?\[]")


class LiteralStore(FsspecStore):
    """Zarr deletes with fsspec's ``rm``, which takes the path for a pattern and deletes matches.

    It does so even in an ordinary write, for each chunk that holds only the fill value.
    """

    async def delete(self, key: str) -> None:
        self._check_writable()
        with suppress(*self.allowed_exceptions):
            await self.fs._rm_file(f"{self.path.rstrip('/')}/{key}")

    async def delete_dir(self, prefix: str) -> None:
        await Store.delete_dir(self, prefix)


def with_literal_path(store: Store) -> Store:
    """The same store, made safe if its path could be taken for a pattern."""
    if type(store) is not FsspecStore or not _PATTERN_CHARACTERS.search(store.path):
        return store
    return LiteralStore(store.fs, store.read_only, store.path, store.allowed_exceptions)
