"""The mark of the run that owns a store.

It lies in a group of its own, and not in the consolidated metadata, so a Dataset that is read from
the store and saved elsewhere does not take it along, as it does every attribute.
"""

from __future__ import annotations

import enum
import uuid
from dataclasses import asdict, dataclass, field

from zarr.abc.store import Store
from zarr.core.sync import sync

from xkrige.storing.store_keys import delete_keys, fetch_document, write_document

MARK_GROUP = "xkrige_run"
# The folder in which a result is written while the store still holds the one that it replaces.
REPLACEMENT = "xkrige_replacement"

_FORMAT_3_KEY = f"{MARK_GROUP}/zarr.json"
_FORMAT_2_KEYS = (f"{MARK_GROUP}/.zattrs", f"{MARK_GROUP}/.zgroup")


class Stage(enum.StrEnum):
    """How far the writing of a store has got."""

    BEGUN = enum.auto()  # It holds nothing of use.
    LAID_OUT = enum.auto()  # Only tiles can be missing.
    FINISHED = enum.auto()
    SWAPPING = enum.auto()  # Its replacement is finished, and is being put in its place.


def new_token() -> str:
    """A name that no other run has."""
    return uuid.uuid4().hex


@dataclass(frozen=True, kw_only=True)
class Mark:
    """Who may write to a store, and what in it is xkrige's."""

    stage: Stage
    zarr_format: int
    token: str | None = None  # Only a run that has it may write.
    arrays: list[str] = field(default_factory=list)
    attributes: list[str] = field(default_factory=list)

    def write(self, store: Store) -> None:
        """Put it in a store, as a group of the store's own format."""
        attributes = asdict(self)
        del attributes["zarr_format"]
        if self.zarr_format == 3:
            group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
            write_document(store, _FORMAT_3_KEY, group)
        else:
            write_document(store, _FORMAT_2_KEYS[0], attributes)
            write_document(store, _FORMAT_2_KEYS[1], {"zarr_format": 2})

    def take_over_from(self, earlier: Mark | None, store: Store) -> None:
        """As `write`, where the store may have been of the other format."""
        self.write(store)
        if earlier is not None and earlier.zarr_format != self.zarr_format:
            earlier.delete(store)

    def delete(self, store: Store) -> None:
        """Take it out of a store."""
        delete_keys(store, [_FORMAT_3_KEY] if self.zarr_format == 3 else _FORMAT_2_KEYS)


def read_mark(store: Store, zarr_format: int | None = None) -> Mark | None:
    """A store's mark, if it has one. Knowing the format saves a request."""
    return sync(fetch_mark(store, zarr_format))


async def fetch_mark(store: Store, zarr_format: int | None = None) -> Mark | None:
    """`read_mark`, for the methods of a store."""
    for version in (3, 2) if zarr_format is None else (zarr_format,):
        key = _FORMAT_3_KEY if version == 3 else _FORMAT_2_KEYS[0]
        document = await fetch_document(store, key) or {}
        attributes = document.get("attributes", {}) if version == 3 else document
        if attributes.get("stage") in list(Stage):
            return Mark(
                stage=Stage(attributes["stage"]),
                zarr_format=version,
                token=attributes.get("token"),
                arrays=attributes.get("arrays", []),
                attributes=attributes.get("attributes", []),
            )
    return None


def is_current(mark: Mark, store: Store) -> bool:
    """Whether the run that has this mark still owns the store."""
    found = read_mark(store, mark.zarr_format)
    return found is not None and found.token == mark.token
