"""Whether a result continues the run in a store, and which of its tiles are still to be written."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr
import zarr

from xkrige.errors import InputError
from xkrige.io import fingerprints
from xkrige.io.metadata import Document, read_record
from xkrige.io.targets import Target
from xkrige.models.checks import required
from xkrige.storing.checksums import checksummed_tile_sizes, open_checksums
from xkrige.storing.coordinate_comparison import has_same_coordinates
from xkrige.storing.identity import differences, in_words, is_untouched, vouches_for_cells
from xkrige.storing.input_comparison import compare_inputs
from xkrige.storing.location import Location
from xkrige.storing.marks import Mark
from xkrige.storing.store_state import array_in, dims_of, is_changed
from xkrige.storing.tile_reading import Condition, TileDiffersError, TileReader
from xkrige.storing.tile_tasks import NO_INPUTS, Tile, Tiling, for_each_tile
from xkrige.storing.zarr_layout import Layout
from xkrige.system.outputs import STATUS


@dataclass(frozen=True, kw_only=True)
class BegunRun:
    """A store, or the replacement within one, that is laid out."""

    location: Location
    mark: Mark
    is_replacement: bool

    def root(self) -> zarr.Group:
        """Its group, with the arrays as they are now."""
        root = self.location.root(use_consolidated=False)
        if root is None:
            raise self.refusal(["all of it, as the store has lost its metadata"])
        return root

    def record(self) -> Document:
        """The record of its call."""
        return read_record(self.root().attrs.asdict(), f"The store {self.location.name!r}")

    def tile_sizes(self) -> dict[Hashable, int] | None:
        """Those that a run which resumes it must write; None if none can."""
        root = self.root()
        if is_changed(root) or STATUS.name not in root:
            return None
        status = array_in(root, STATUS.name)
        checksums = open_checksums(root)
        sizes = list(status.shards or status.chunks)
        if checksums is not None:
            sizes = checksummed_tile_sizes(checksums)
        return dict(zip(dims_of(status), sizes, strict=True))

    def refusal(self, found: list[str]) -> InputError:
        """The error for a result that differs from it in these ways."""
        return InputError(
            f"{self.location.name!r} already holds another result. What differs: "
            f"{'; '.join(found)}. Choose another store, or replace it with overwrite=True."
        )


@dataclass(frozen=True, kw_only=True)
class Resumption:
    """What is left to do of a run."""

    run: BegunRun
    tiling: Tiling
    unfinished: list[Tile]
    damaged: list[Tile]  # those of the unfinished that still have a status
    # Whether the record shows that the mask and the covariates are the result's.
    is_vouched_for: bool


def resumption_of(
    run: BegunRun, result: xr.Dataset, layout: Layout, target: Target | None
) -> Resumption:
    """Read a store's finished tiles, and refuse it unless it is of this very result."""
    root = run.root()
    stored = run.record()
    found = _differences(run, root, stored, result, layout)
    if found:
        raise run.refusal(found)
    tiling = Tiling(result.variables[STATUS.name].sizes, required(run.tile_sizes()))
    tiles = tiling.tiles()
    reader = TileReader.of(root, stored["variables"], open_checksums(root))
    is_vouched_for = vouches_for_cells(stored, read_record(result.attrs), _by_name(target))
    by_condition: dict[Condition, list[Tile]] = {condition: [] for condition in Condition}
    finished = []
    try:
        findings = for_each_tile(reader.examine, tiles, NO_INPUTS, run.location.store)
        for tile, finding in zip(tiles, findings, strict=True):
            by_condition[finding.condition].append(tile)
            if finding.condition is Condition.FINISHED:
                finished.append((tile, finding.input_checksum))
        compare_inputs(result, target, reader, tiling, finished, is_vouched_for=is_vouched_for)
    except TileDiffersError as error:
        raise run.refusal([str(error)]) from None
    damaged = by_condition[Condition.DAMAGED]
    return Resumption(
        run=run,
        tiling=tiling,
        unfinished=[*by_condition[Condition.MISSING], *damaged],
        damaged=damaged,
        is_vouched_for=is_vouched_for,
    )


def _by_name(target: Target | None) -> str | None:
    if target is None:
        return None
    return fingerprints.fingerprint(fingerprints.variables_at_cells(target.fields).items())


def _differences(
    run: BegunRun, root: zarr.Group, stored: Document, result: xr.Dataset, layout: Layout
) -> list[str]:
    """All that shows without reading a tile, in words."""
    if not is_untouched(result):
        return ["the result, as this one has been changed or loaded since ds.krige made it"]
    if is_changed(root):
        return ["the result, as the stored one was changed or loaded since ds.krige made it"]
    found = differences(stored, read_record(result.attrs))
    if not found and not has_same_coordinates(result, root, stored, run.mark.arrays):
        found = [in_words(fingerprints.TARGET)]
    return found or _array_differences(root, result) or _layout_differences(root, layout)


def _array_differences(root: zarr.Group, result: xr.Dataset) -> list[str]:
    found = []
    for name, variable in result.data_vars.variables.items():
        array = root.get(str(name))
        expected = (list(variable.dims), variable.shape, variable.dtype)
        if not isinstance(array, zarr.Array):
            found.append(f"the stored {name}, which has been removed")
        elif (dims_of(array), array.shape, array.dtype) != expected:
            found.append(f"the shape or the type of the stored {name}")
    return found


def _layout_differences(root: zarr.Group, layout: Layout) -> list[str]:
    """Only what the user stated is compared."""
    status = array_in(root, STATUS.name)
    dims = dims_of(status)
    found = []
    for name, stated, stored in (
        ("chunks", layout.chunks, status.chunks),
        ("shards", layout.shards, status.shards),
    ):
        stored_sizes = {} if stored is None else dict(zip(dims, stored, strict=True))
        compared = {dim: size for dim, size in (stated or {}).items() if dim in dims}
        if any(size not in (-1, stored_sizes.get(dim)) for dim, size in compared.items()):
            found.append(f"the stored {name}")
    if layout.zarr_format not in (None, root.metadata.zarr_format):
        found.append("the Zarr format")
    return found
