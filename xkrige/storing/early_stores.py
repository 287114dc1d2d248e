"""The mark that a store would have, had it not been written before stores had marks.

These rules describe stores that exist, so they must not follow later changes of the format.
"""

import zarr

from xkrige.io.crs import GRID_MAPPING
from xkrige.io.metadata import read_record
from xkrige.storing.identity import is_early
from xkrige.storing.location import Location, allowing_other_files
from xkrige.storing.marks import Mark, Stage
from xkrige.storing.store_keys import chunk_keys
from xkrige.storing.store_state import dims_of, has_blosc, is_changed, missing_chunks
from xkrige.system.outputs import COEFFICIENTS, STATUS


def early_mark(location: Location) -> Mark | None:
    """None where the store has no record, or shows signs of having only inherited it."""
    group = location.group()
    if group is None:
        return None
    with allowing_other_files():
        members = dict(group.members())
    arrays = {name: member for name, member in members.items() if isinstance(member, zarr.Array)}
    version = group.metadata.zarr_format
    if not members:  # An early run wrote its record before all else.
        return Mark(stage=Stage.BEGUN, zarr_format=version, attributes=list(group.attrs))
    record = read_record(group.attrs.asdict(), f"The store {location.name!r}")
    if not is_early(record):
        return None
    is_laid_out = group.metadata.consolidated_metadata is not None
    own_names = list(arrays)
    if not is_changed(group):
        outputs = record.get("variables", [])
        present = [arrays[name] for name in outputs if name in arrays]
        is_laid_out = is_laid_out or any(_has_values(location, array) for array in present)
        if not outputs or not all(map(_has_own_codec, present)):
            return None
        # An early run deleted `status` before the rest of a store that it replaced.
        is_laid_out = is_laid_out and STATUS.name in arrays
        if len(present) < len(outputs) and any(_has_values(location, each) for each in present):
            return None
        own_names = _with_coordinates([*outputs, COEFFICIENTS], arrays, group)
    stage = Stage.LAID_OUT if is_laid_out else Stage.BEGUN
    return Mark(stage=stage, zarr_format=version, arrays=own_names, attributes=list(group.attrs))


def _has_own_codec(array: zarr.Array) -> bool:
    """xkrige used Blosc or nothing. For an array that it has computed, xarray mostly uses Zstd."""
    return has_blosc(array) or not array.compressors


def _has_values(location: Location, array: zarr.Array) -> bool:
    keys = chunk_keys(array)
    return len(missing_chunks(location, array, keys)) < len(keys)


def _with_coordinates(
    names: list[str], arrays: dict[str, zarr.Array], group: zarr.Group
) -> list[str]:
    """Those of these arrays that exist, and all that they name as CF coordinates or bounds."""
    waiting = [*names, GRID_MAPPING, *str(group.attrs.get("coordinates", "")).split()]
    found = []
    while waiting:
        name = waiting.pop()
        if name in arrays and name not in found:
            found.append(name)
            waiting += dims_of(arrays[name])
            for attribute in ("coordinates", "bounds"):
                waiting += str(arrays[name].attrs.get(attribute, "")).split()
    return sorted(found)
