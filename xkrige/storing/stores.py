"""Writing a result to a Zarr store: whether to begin, resume, replace or refuse."""

from __future__ import annotations

import json
import uuid
from collections.abc import Hashable

import xarray as xr
import zarr

from xkrige.errors import InputError, warn
from xkrige.io.fingerprints import AT_CELLS
from xkrige.io.metadata import ATTRIBUTE, Document, read_record
from xkrige.io.targets import Target
from xkrige.models.checks import required
from xkrige.storing.added_dimensions import added_dimensions
from xkrige.storing.empty_store import create_store
from xkrige.storing.identity import differences, differs_only_at_cells, is_untouched
from xkrige.storing.location import Location, allowing_consolidation
from xkrige.storing.mask_comparison import has_same_masked_cells
from xkrige.storing.portable import portable
from xkrige.storing.store_state import (
    CHANGED,
    COMPLETE,
    WRITING,
    array_in,
    is_changed,
    is_laid_out,
    tile_sizes,
)
from xkrige.storing.tile_writing import unfinished_tiles, write_tiles
from xkrige.storing.zarr_layout import Layout
from xkrige.system.outputs import STATUS
from xkrige.tiling.blocked_arrays import windows
from xkrige.tiling.chunking import cut


def stored_tiles(location: Location) -> dict[Hashable, int] | None:
    """The sizes of an existing store's tiles, which a run that resumes it should use."""
    group = location.group()
    if group is None or not is_laid_out(group) or is_changed(group):
        return None
    return tile_sizes(group)


def check_destination(location: Location) -> zarr.Group | None:
    """Refuse a place that holds anything but an xkrige store. Return its root group, if any."""
    if location.is_empty():
        return None
    group = location.group()
    if group is None:
        raise InputError(
            f"{location.name!r} exists and is not an xkrige store, so it is never replaced, even "
            "with overwrite=True. Choose another path, or remove it yourself."
        )
    return group


def stored_record(location: Location) -> Document | None:
    """The record of the run that a store holds; None where nothing has been written."""
    group = location.group()
    if group is None or len(group) == 0:
        return None
    return read_record(group.attrs.asdict(), f"The store {location.name!r}")


def differences_from_store(
    result: xr.Dataset, location: Location, layout: Layout, target: Target | None
) -> list[str]:
    """What keeps a result from resuming the run in a store, in words.

    With the result's `target`, a lazy mask may be compared by its values.
    """
    group = required(location.group())
    stored = required(stored_record(location))
    if not is_untouched(result):
        return ["the result, as this one has been changed or loaded since ds.krige made it"]
    if is_changed(group):
        return ["the result, as the stored one was changed or loaded since ds.krige made it"]
    found = differences(stored, read_record(result.attrs))
    # A mask that is read from this very store would change as the tiles are written.
    is_comparable = differs_only_at_cells(found) and not location.feeds(result)
    if is_comparable and target is not None and has_same_masked_cells(group, stored, target):
        found = []
    if not found and is_laid_out(group):
        found = _layout_differences(group, layout)
    return found


def write(
    result: xr.Dataset,
    location: Location,
    layout: Layout,
    *,
    is_resumed: bool,
    progress: bool | None,
) -> xr.Dataset:
    """Compute a result into a store, and return the stored Dataset.

    What is there is replaced, unless the run is resumed. For that, `differences_from_store` must
    have found none.
    """
    is_original = is_untouched(result)
    existing = check_destination(location)
    if existing is not None and is_resumed:
        is_resumed = _may_keep_tiles(existing, location, result)
    resumed_tiles = None
    if existing is not None and is_resumed:
        if is_laid_out(existing):
            resumed_tiles = tile_sizes(existing)
            _record_mask(existing, location, result)
    elif existing is not None and location.feeds(result):
        raise InputError(
            f"The result still reads from {location.name!r}. Write to another store, or load it "
            "first."
        )

    result = portable(result)
    if not is_original:
        result = result.assign_attrs({CHANGED: WRITING})
    lazy_names = _lazy_names(result)
    tiles = resumed_tiles
    if tiles is None:
        tiles = layout.sizes(result).tiles
        create_store(result, lazy_names, location, layout)
    root = location.writable_group()
    for names in [lazy_names] if is_original else _written_together(result, lazy_names):
        write_tiles(
            [result.variables[name] for name in names],
            [array_in(root, name) for name in names],
            tiles,
            is_resumed=resumed_tiles is not None,
            progress=progress,
        )
    if not is_original:
        with allowing_consolidation():
            root.attrs[CHANGED] = COMPLETE
            zarr.consolidate_metadata(location.store)
    return location.open()


def _lazy_names(result: xr.Dataset) -> list[Hashable]:
    """The variables to write tile by tile. `status` is last, since it marks a tile as finished."""
    names = [name for name, variable in result.data_vars.items() if variable.chunks is not None]
    return sorted(names, key=lambda name: name == STATUS.name)


def _written_together(result: xr.Dataset, names: list[Hashable]) -> list[list[Hashable]]:
    """Variables of the same cells are written together, so that their tiles are solved once."""
    added = set(added_dimensions(result))
    by_cells: dict[frozenset[Hashable], list[Hashable]] = {}
    for name in names:
        by_cells.setdefault(frozenset(result[name].dims) - added, []).append(name)
    return list(by_cells.values())


def _may_keep_tiles(group: zarr.Group, location: Location, result: xr.Dataset) -> bool:
    """Not those of an unfinished store whose numbers another release has since corrected."""
    stored_revision = read_record(group.attrs.asdict()).get("revision")
    if stored_revision == read_record(result.attrs).get("revision") or not is_laid_out(group):
        return True
    cause = f"{location.name!r} is from an xkrige that gave this method other numbers"
    if _is_finished(group):
        warn(f"{cause}. It is finished, and stays as it is. Correct it with overwrite=True.")
        return True
    warn(f"{cause}. So that old and new tiles are not mixed, all of them are computed again.")
    return False


def _is_finished(group: zarr.Group) -> bool:
    status = array_in(group, STATUS.name)
    sizes = tile_sizes(group).values()
    chunks = tuple(cut(length, size) for length, size in zip(status.shape, sizes, strict=True))
    return not unfinished_tiles(dict(windows(chunks)), status, f"check-{uuid.uuid4().hex}")


def _record_mask(group: zarr.Group, location: Location, result: xr.Dataset) -> None:
    """Record the mask that is about to finish a store, if it was accepted by its values.

    It may differ from the first mask in the missing tiles, so that one must no longer pass by name.
    """
    record = read_record(group.attrs.asdict())
    new_hash = read_record(result.attrs)["fingerprint"][AT_CELLS]
    if record["fingerprint"][AT_CELLS] == new_hash:
        return
    if _is_finished(group):
        return  # A finished store may be read-only.
    record["fingerprint"][AT_CELLS] = new_hash
    with allowing_consolidation():
        # Opened with its consolidated metadata, the group writes that again, and stays laid out.
        root = zarr.open_group(location.store, mode="r+", use_consolidated=True)
        root.attrs[ATTRIBUTE] = json.dumps(record)


def _layout_differences(group: zarr.Group, layout: Layout) -> list[str]:
    """Only what the user stated is compared."""
    status = array_in(group, STATUS.name)
    dims = list(tile_sizes(group))
    found = []
    for name, stated, stored in (
        ("chunks", layout.chunks, status.chunks),
        ("shards", layout.shards, status.shards),
    ):
        stored_sizes = {} if stored is None else dict(zip(dims, stored, strict=True))
        compared = {dim: size for dim, size in (stated or {}).items() if dim in dims}
        if any(size not in (-1, stored_sizes.get(dim)) for dim, size in compared.items()):
            found.append(f"the stored {name}")
    if layout.zarr_format not in (None, group.metadata.zarr_format):
        found.append("the Zarr format")
    return found
