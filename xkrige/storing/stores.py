"""Writing a result to a Zarr store: beginning, resuming or replacing a run."""

from __future__ import annotations

import json
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import xarray as xr

from xkrige.errors import InputError, warn
from xkrige.io.fingerprints import AT_CELLS, CELLS
from xkrige.io.metadata import ATTRIBUTE, identity_of, read_record
from xkrige.io.targets import Target
from xkrige.models.checks import required
from xkrige.storing.added_dimensions import added_dimensions
from xkrige.storing.checksums import (
    checksummed_outputs,
    create_checksums,
    input_checksums,
    open_checksums,
)
from xkrige.storing.empty_store import begin_store, lay_out
from xkrige.storing.identity import is_untouched
from xkrige.storing.location import Location
from xkrige.storing.marks import MARK_GROUP, REPLACEMENT, Mark, Stage, new_token, read_mark
from xkrige.storing.ownership import own_mark
from xkrige.storing.portable import check_names, portable
from xkrige.storing.replacing import (
    check_room,
    discard_remains,
    discard_replacement,
    finish_swap,
    swap,
)
from xkrige.storing.resumption import BegunRun, Resumption
from xkrige.storing.store_keys import chunk_keys, delete_keys, is_only_zarr
from xkrige.storing.store_state import CHANGED, COMPLETE, WRITING, array_in, dims_of
from xkrige.storing.tile_tasks import Tile, Tiling
from xkrige.storing.tile_writing import check_still_owned, with_every_chunk, write_tiles
from xkrige.storing.zarr_layout import Layout
from xkrige.system.outputs import STATUS


def settled_mark(location: Location) -> Mark | None:
    """As `own_mark`, once any swap that was cut short has been finished."""
    mark = own_mark(location)
    if mark is None or mark.stage != Stage.SWAPPING:
        return mark
    location.check_writable()
    finish_swap(location, mark)
    return own_mark(location)


def begun_runs(location: Location) -> list[BegunRun]:
    """The runs that a call might resume: an interrupted overwrite, and then the store's own."""
    mark = settled_mark(location)
    if mark is None or mark.stage == Stage.BEGUN:
        return []
    runs = [BegunRun(location=location, mark=mark, is_replacement=False)]
    replacement = location.replacement()
    new_mark = None if location.is_on_the_web else read_mark(replacement.store)
    if new_mark is not None and new_mark.stage != Stage.BEGUN:
        runs.insert(0, BegunRun(location=replacement, mark=new_mark, is_replacement=True))
    return runs


@dataclass(frozen=True, kw_only=True)
class StoreWriter:
    """Computes a result into a store. `target` is that of its call, where that is still known."""

    result: xr.Dataset
    target: Target | None
    location: Location
    layout: Layout
    progress: bool | None

    def begin(self, *, may_replace: bool) -> None:
        """Write all of the result. An old one stays whole until the new one is."""
        location = self.location
        self._check_possible()
        old = settled_mark(location)
        if old is not None:
            check_room(location, old, self.result, self.layout.new_format)
        if old is None or old.stage == Stage.BEGUN:
            self._write_afresh(location, old)
            return
        if not may_replace:
            raise InputError(
                f"Another run has just begun to write {location.name!r}. Give each run a store of "
                "its own, or replace it with overwrite=True."
            )
        if old.stage == Stage.LAID_OUT and old.token is not None:
            replace(old, token=None).write(location.store)  # Its run may still be going.
        discard_replacement(location)
        swap(location, self._write_afresh(location.replacement(), None))

    def resume(self, resumption: Resumption) -> None:
        """Write the tiles that are left. A finished store is not touched, and may be read-only."""
        run = resumption.run
        if not self._may_keep_tiles(resumption):
            self.begin(may_replace=True)
            return
        if run.is_replacement:
            old = required(own_mark(self.location))
            check_room(self.location, old, self.result, run.mark.zarr_format)
        mark = self._write_unfinished(resumption) if resumption.unfinished else run.mark
        if run.is_replacement:
            swap(self.location, mark)
        else:
            discard_remains(self.location)

    def _may_keep_tiles(self, resumption: Resumption) -> bool:
        """Not those of an unfinished store whose numbers another release has since corrected."""
        stored_revision = resumption.run.record().get("revision")
        if stored_revision == read_record(self.result.attrs).get("revision"):
            return True
        cause = f"{self.location.name!r} is from an xkrige that gave this method other numbers"
        if not resumption.unfinished:
            warn(f"{cause}. It is finished, and stays as it is. Correct it with overwrite=True.")
            return True
        warn(f"{cause}. So that old and new tiles are not mixed, all of them are computed again.")
        return False

    def _check_possible(self) -> None:
        check_names(self.result)
        self.location.check_writable()
        self.layout.sizes(self.result)  # This refuses sizes that do not fit.
        if self.layout.new_format == 2 and is_only_zarr(self.location.store):
            raise InputError(f"{self.location.name!r} holds only format 3. Leave out zarr_format.")
        for name in (MARK_GROUP, REPLACEMENT):
            if name in self.result.variables:
                raise InputError(f"A store needs the name {name!r} itself. Rename that variable.")

    def _write_afresh(self, place: Location, old: Mark | None) -> Mark:
        is_original = is_untouched(self.result)
        result = portable(self.result)
        result.attrs = {key: value for key, value in result.attrs.items() if key != CHANGED}
        if not is_original:
            result.attrs[CHANGED] = WRITING
        names = _tiled_names(result)
        sizes = self.layout.sizes(result).tiles
        mark = begin_store(result, place, self.layout, old)
        lay_out(result, names, place, self.layout)
        place.consolidate()
        if is_original:
            tiling = Tiling(result.variables[STATUS.name].sizes, sizes)
            create_checksums(place.store, mark, tiling, names)
            mark = _advanced(place, mark, Stage.LAID_OUT)
            self._write_original(place, mark, tiling, tiling.tiles())
        else:
            mark = _advanced(place, mark, Stage.LAID_OUT)
            self._write_changed(result, place, mark, sizes)
        return _advanced(place, mark, Stage.FINISHED)

    def _write_unfinished(self, resumption: Resumption) -> Mark:
        place = resumption.run.location
        place.check_writable()
        mark = resumption.run.mark
        if mark.token is None:  # It is an early store, or an overwrite has stopped its first run.
            if read_mark(place.store) not in (None, mark):
                raise resumption.run.refusal(["the run, as another has just replaced it"])
            mark = replace(mark, token=new_token())
            mark.write(place.store)
        mark = _advanced(place, mark, Stage.LAID_OUT)
        root = place.writable_group()
        if open_checksums(root) is None:
            create_checksums(place.store, mark, resumption.tiling, _tiled_names(self.result))
        status = array_in(root, STATUS.name)
        for tile in resumption.damaged:
            delete_keys(place.store, chunk_keys(status, tile.window(dims_of(status))))
        if not resumption.is_vouched_for:
            self._record_inputs(resumption.run)
        self._write_original(place, mark, resumption.tiling, resumption.unfinished)
        return _advanced(place, mark, Stage.FINISHED)

    def _record_inputs(self, run: BegunRun) -> None:
        """Inputs that were accepted by their values may differ from the first in missing tiles.

        So the record must no longer vouch for the first ones.
        """
        record = run.record()
        hashes = record["fingerprint"]
        new_hashes = read_record(self.result.attrs)["fingerprint"]
        changes = {name: new_hashes[name] for name in (CELLS, AT_CELLS) if name in hashes}
        if hashes | changes != hashes:
            record["fingerprint"] = hashes | changes
            run.location.writable_group().attrs[ATTRIBUTE] = json.dumps(record)
            run.location.consolidate()

    def _write_original(
        self, place: Location, mark: Mark, tiling: Tiling, tiles: Sequence[Tile]
    ) -> None:
        checksums = required(open_checksums(place.writable_group()))
        inputs = input_checksums(self.target, tiling, identity_of(self.result))
        write_tiles(
            self.result,
            checksummed_outputs(checksums),
            place,
            mark,
            tiling,
            tiles=tiles,
            progress=self.progress,
            checksums=(checksums, inputs),
        )

    def _write_changed(
        self, result: xr.Dataset, place: Location, mark: Mark, sizes: dict[Hashable, int]
    ) -> None:
        lazy_names = [name for name in _tiled_names(result) if result[name].chunks is not None]
        for names in _written_together(result, lazy_names):
            variables = [result.variables[name] for name in names]
            lengths = {
                dim: length
                for dim, length in variables[-1].sizes.items()
                if all(dim in variable.dims for variable in variables)
            }
            tiling = Tiling(lengths, sizes)
            write_tiles(
                result, names, place, mark, tiling, tiles=tiling.tiles(), progress=self.progress
            )
        check_still_owned(place, mark)
        root = place.writable_group()
        if STATUS.name in _tiled_names(result) and STATUS.name not in lazy_names:
            status = array_in(root, STATUS.name)
            with_every_chunk(status)[...] = result.variables[STATUS.name].values
        root.attrs[CHANGED] = COMPLETE
        place.consolidate()


def _advanced(place: Location, mark: Mark, stage: Stage) -> Mark:
    """Record that a run has reached a stage, if the store is still its own."""
    check_still_owned(place, mark)
    mark = replace(mark, stage=stage)
    mark.write(place.store)
    return mark


def _tiled_names(result: xr.Dataset) -> list[Hashable]:
    """The variables to write after the layout. `status` is last, as it vouches for the others."""
    names = [
        name
        for name, variable in result.data_vars.variables.items()
        if variable.chunks is not None or (name == STATUS.name and variable.dtype.kind in "fiu")
    ]
    return sorted(names, key=lambda name: name == STATUS.name)


def _written_together(result: xr.Dataset, names: list[Hashable]) -> list[list[Hashable]]:
    """Variables of the same cells are written together, so that their tiles are solved once."""
    added = set(added_dimensions(result))
    by_cells: dict[frozenset[Hashable], list[Hashable]] = {}
    for name in names:
        by_cells.setdefault(frozenset(result[name].dims) - added, []).append(name)
    return sorted(by_cells.values(), key=lambda together: STATUS.name in together)
