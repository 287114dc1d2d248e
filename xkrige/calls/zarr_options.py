"""The keywords that say how a Zarr store is written."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # Zarr is slow to import, and a call without a store does not need it.
    from xkrige.storing.location import StorageOptions
    from xkrige.storing.zarr_layout import Compression


@dataclass(frozen=True, kw_only=True)
class ZarrOptions:
    """The keywords that apply to a Zarr store, and to no other destination."""

    chunks: dict[str, int] | None = None
    shards: dict[str, int] | None = None
    compression: Compression | None = "lz4"
    zarr_format: int | None = None
    storage_options: StorageOptions | None = None

    def stated_names(self) -> list[str]:
        """Those that differ from their defaults."""
        fields = dataclasses.fields(self)
        return [field.name for field in fields if getattr(self, field.name) != field.default]
