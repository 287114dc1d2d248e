"""Writing a result to Zarr a tile at a time, resuming, and opening it again."""

from __future__ import annotations

import uuid
from typing import Any

import numpy as np
import xarray as xr
import zarr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from xkrige.errors import InputError, warn
from xkrige.io.metadata import read_record
from xkrige.models.checks import checked_flag
from xkrige.storing.identity import differences, is_untouched
from xkrige.storing.location import Location, quietly
from xkrige.storing.zarr_layout import Layout, create, portable
from xkrige.tiling.blocked_arrays import windows
from xkrige.tiling.scheduling import run

# Present only on the store of a changed result: "writing", then "complete".
CHANGED = "xkrige_changed"


def open_result(store: Any, *, storage_options: dict[str, Any] | None = None) -> xr.Dataset:
    """Open a stored result lazily, with a warning if its run did not finish.

    Parameters
    ----------
    store : str, path or Zarr store
        A folder, or a URL such as ``s3://bucket/zinc.zarr``.
    storage_options : dict, optional
        Passed to fsspec for a URL.

    Returns
    -------
    xarray.Dataset

    Raises
    ------
    InputError
        If xkrige did not write the store, or its format is newer than this version reads.
    """
    if str(store).endswith((".nc", ".tif")):
        raise InputError(
            f"{str(store)!r} is a file, not a Zarr store. Open it with xr.open_dataset."
        )
    location = Location(store, storage_options)
    if (group := location.group()) is None:
        reason = (
            "does not exist" if location.is_empty() else "is not a Zarr store that xkrige wrote"
        )
        raise InputError(f"{location.name!r} {reason}. Check the path.")
    read_record(group.attrs, f"The store {location.name!r}")
    if not _is_laid_out(group):
        raise InputError(
            f"{location.name!r} is unfinished, and holds nothing yet. Run its call again."
        )
    if group.attrs.get(CHANGED) == "writing":
        warn(f"{location.name!r} is unfinished. Write it again, with overwrite=True.")
    elif CHANGED not in group.attrs and (missing := _share_missing(group["status"])):
        warn(
            f"{location.name!r} is unfinished: {missing:.1%} of its tiles are missing, and have "
            "status 0. Run the same call again to compute just those."
        )
    return location.open()


def _is_laid_out(group: Any) -> bool:
    return group.metadata.consolidated_metadata is not None and (
        CHANGED in group.attrs or "status" in group
    )


def _share_missing(status: Any) -> float:
    """A chunk of `status` exists only once its tile is written, so counting files is enough."""
    if status.shards is None:
        return 1 - status.nchunks_initialized / status.nchunks
    shards = np.prod(
        [-(-size // own) for size, own in zip(status.shape, status.shards, strict=True)]
    )
    return 1 - status.nchunks_initialized / (
        shards * np.prod(status.shards) / np.prod(status.chunks)
    )


def stored_tiles(location: Location) -> dict[Any, int] | None:
    """The blocks of an existing store, which a run that resumes it should use as its tiles."""
    group = location.group()
    if group is None or not _is_laid_out(group) or CHANGED in group.attrs:
        return None
    return _blocks_of(group["status"])


def _blocks_of(array: Any) -> dict[Any, int]:
    dims = getattr(array.metadata, "dimension_names", None) or array.attrs.get(
        "_ARRAY_DIMENSIONS", ()
    )
    return dict(zip(dims, array.shards or array.chunks, strict=True))


def check_destination(location: Location) -> Any:
    """The store's root group, or None where there is nothing yet."""
    if location.is_empty():
        return None
    if (group := location.group()) is None:
        raise InputError(
            f"{location.name!r} exists and is not an xkrige store, so it is never replaced, even "
            "with overwrite=True. Choose another path, or remove it yourself."
        )
    return group


def write(
    result: xr.Dataset, location: Location, layout: Layout, overwrite: bool, progress: bool | None
) -> xr.Dataset:
    is_own, group = is_untouched(result), check_destination(location)
    progress = None if progress is None else checked_flag("progress", progress)
    is_resumed = not checked_flag("overwrite", overwrite) and group is not None and len(group) > 0
    if is_resumed:
        _check_same(group, result, is_own, location, layout)
    elif group is not None and location.feeds(result):
        raise InputError(
            f"The result still reads from {location.name!r}. Write to another store, or load it "
            "first."
        )
    result = portable(result) if is_own else portable(result).assign_attrs({CHANGED: "writing"})
    is_tiled = {n: v.chunks is not None for n, v in result.data_vars.variables.items()}
    tiled = sorted((name for name in is_tiled if is_tiled[name]), key=lambda name: name == "status")
    is_resumed = is_resumed and _is_laid_out(group)
    blocks = _blocks_of(group["status"]) if is_resumed else layout.sizes(result)[1]
    if not is_resumed:
        create(result, tiled, location, layout)
    root = zarr.open_group(location.store, mode="r+", use_consolidated=False)
    families = [tiled] if is_own else _families(result, tiled)
    for family in families:
        _fill(result, {name: root[str(name)] for name in family}, blocks, is_resumed, progress)
    if not is_own:
        with quietly():
            root.attrs[CHANGED] = "complete"
            zarr.consolidate_metadata(location.store)
    return location.open()


def _check_same(
    group: Any, result: xr.Dataset, is_own: bool, location: Location, layout: Layout
) -> None:
    stored = read_record(group.attrs, f"The store {location.name!r}")
    if not is_own or CHANGED in group.attrs:
        which = "the stored one was" if is_own else "this one has been"
        found = [f"the result, as {which} changed or loaded since ds.krige made it"]
    else:
        found = differences(stored, read_record(result.attrs))
    if not found and _is_laid_out(group):
        status = group["status"]
        dims = list(_blocks_of(status))
        actual = {"chunks": status.chunks, "shards": status.shards or (None,) * len(dims)}
        for name, sizes in actual.items():
            wish = getattr(layout, name) or {}
            if any(
                wish.get(d, size) not in (size, -1) for d, size in zip(dims, sizes, strict=True)
            ):
                found.append(f"the stored {name}")
        found += ["the Zarr format"] * (
            layout.zarr_format not in (None, group.metadata.zarr_format)
        )
    if found:
        raise InputError(
            f"{location.name!r} already holds another result. What differs: {'; '.join(found)}. "
            "Choose another store, or replace it with overwrite=True."
        )


def _families(result: xr.Dataset, names: list[Any]) -> list[list[Any]]:
    """Variables with the same dimensions are written together, so their tiles are solved once."""
    families: dict[Any, list[Any]] = {}
    for name in names:
        own = frozenset(result[name].dims) - {"direction", "cutoff", "category", "q"}
        families.setdefault(own, []).append(name)
    return list(families.values())


def _fill(
    result: xr.Dataset,
    arrays: dict[Any, Any],
    blocks: dict[Any, int],
    is_resumed: bool,
    progress: bool | None,
) -> None:
    """One task for each block, which writes the arrays in their order: `status` last."""
    dims = [d for d in result[list(arrays)[-1]].dims if all(d in result[n].dims for n in arrays)]
    variables = [
        result[n].variable.chunk({d: blocks[d] if d in dims else -1 for d in result[n].dims})
        for n in arrays
    ]
    tiles = dict(windows(tuple(variables[-1].chunksizes[d] for d in dims)))
    name = f"write-{uuid.uuid4().hex}"  # Never the same twice: a cluster must not skip a write.
    shared = DataNode(f"arrays-{name}", list(arrays.values()))
    layer: dict[Any, Any] = {shared.key: shared}
    if is_resumed:
        checks = {
            (f"check-{name}", *i): Task((f"check-{name}", *i), _is_finished, shared.ref(), w)
            for i, w in tiles.items()
        }
        finished = run(HighLevelGraph({name: layer | checks}, {name: set()}), list(checks), False)
        tiles = {
            index: tiles[index] for index, done in zip(tiles, finished, strict=True) if not done
        }
    for index, window in tiles.items():
        place, extent = dict(zip(dims, index, strict=True)), dict(zip(dims, window, strict=True))
        regions = [tuple(extent.get(d, slice(None)) for d in v.dims) for v in variables]
        inputs = [TaskRef((v.data.name, *(place.get(d, 0) for d in v.dims))) for v in variables]
        layer[name, *index] = Task((name, *index), _write_tile, shared.ref(), regions, *inputs)
    graph = HighLevelGraph.from_collections(name, layer, [variable.data for variable in variables])
    run(graph, [(name, *index) for index in tiles], progress)


def _is_finished(arrays: list[Any], window: tuple[slice, ...]) -> bool:
    try:
        return bool(np.all(arrays[-1][window]))
    except (RuntimeError, ValueError):  # A chunk that a full disk cut short cannot be decoded.
        return False


def _write_tile(arrays: list[Any], regions: list[Any], *blocks: np.ndarray) -> None:
    for array, region, block in zip(arrays, regions, blocks, strict=True):
        array[region] = block
