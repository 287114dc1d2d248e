"""A folder within any Zarr store, as a store of its own."""

from __future__ import annotations

import copy
from collections.abc import AsyncIterator, Collection, Iterable
from typing import TYPE_CHECKING, Self

from zarr.abc.store import ByteRequest, Store

if TYPE_CHECKING:
    from zarr.core.buffer import Buffer, BufferPrototype


class Subfolder(Store):
    """The keys of another store that begin with `prefix`, which is empty or ends in a slash.

    A group in it may have another Zarr format than the one around it. Its members leave out the
    `hidden` names.
    """

    def __init__(self, outer: Store, prefix: str, hidden: Collection[str] = ()) -> None:
        super().__init__(read_only=outer.read_only)
        self.outer = outer
        self.prefix = prefix
        self._hidden = hidden

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Subfolder):
            return False
        return (self.outer, self.prefix) == (other.outer, other.prefix)

    def __str__(self) -> str:
        return f"{self.outer}/{self.prefix}"

    def with_read_only(self, read_only: bool = False) -> Self:
        twin = copy.copy(self)
        twin._read_only = read_only
        return twin

    @property
    def supports_writes(self) -> bool:
        return self.outer.supports_writes

    @property
    def supports_deletes(self) -> bool:
        return self.outer.supports_deletes

    @property
    def supports_listing(self) -> bool:
        return self.outer.supports_listing

    @property
    def supports_consolidated_metadata(self) -> bool:
        return self.outer.supports_consolidated_metadata

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        return await self.outer.get(self.prefix + key, prototype, byte_range)

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> list[Buffer | None]:
        return [await self.get(key, prototype, byte_range) for key, byte_range in key_ranges]

    async def exists(self, key: str) -> bool:
        return await self.outer.exists(self.prefix + key)

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        await self.outer.set(self.prefix + key, value)

    async def delete(self, key: str) -> None:
        self._check_writable()
        await self.outer.delete(self.prefix + key)

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        async for key in self.outer.list_prefix(self.prefix + prefix):
            yield key.removeprefix(self.prefix)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        async for name in self.outer.list_dir((self.prefix + prefix).rstrip("/")):
            if prefix or name not in self._hidden:
                yield name
