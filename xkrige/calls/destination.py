"""Where a result goes: a store or a file, chosen by the extension."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from xkrige.calls.arranged_samples import ArrangedSamples
from xkrige.calls.krige_call import KrigeCall, call_of
from xkrige.calls.resuming import method_to_resume_with, warn_if_request_is_unknown
from xkrige.calls.zarr_options import ZarrOptions
from xkrige.errors import InputError, KrigingWarning
from xkrige.io.metadata import ATTRIBUTE, Document, read_record
from xkrige.io.targets import Target
from xkrige.models.checks import checked_flag, listed
from xkrige.storing.files import (
    check_can_write,
    check_file,
    file_kind,
    needs_computing,
    staging_folder,
    unknown_extension,
    write_file,
    write_file_from_store,
)
from xkrige.storing.identity import is_untouched
from xkrige.storing.location import Location, StoreLike, allowing_distant_dates
from xkrige.storing.ownership import own_mark
from xkrige.storing.resumption import BegunRun, Resumption, resumption_of
from xkrige.storing.stores import StoreWriter, begun_runs
from xkrige.storing.zarr_layout import Layout


class Run(NamedTuple):
    """A result that a destination has accepted, and what is left of the run that it continues."""

    result: xr.Dataset
    resumption: Resumption | None


class Destination:
    """A store or a file. It is checked when it is made, which is before any long work.

    `is_zarr` says that the user asked for a store, which may then have any extension.
    """

    def __init__(
        self,
        given: StoreLike,
        overwrite: bool,
        progress: bool | None = None,
        options: ZarrOptions | None = None,
        *,
        is_zarr: bool = False,
    ) -> None:
        options = options or ZarrOptions()
        self.overwrite = checked_flag("overwrite", overwrite)
        self.progress = None if progress is None else checked_flag("progress", progress)
        self.place = _checked_place(given, overwrite, options, is_zarr)
        self.layout = Layout(
            chunks=options.chunks,
            shards=options.shards,
            compression=options.compression,
            zarr_format=options.zarr_format,
        )

    @property
    def _store(self) -> Location:
        """Where the tiles go, which for a file is a temporary store."""
        if isinstance(self.place, Location):
            return self.place
        return Location(staging_folder(self.place))

    def run_of_call(self, call: KrigeCall) -> Run:
        """Resume with a store's filled-in method if the request is the same, and else fit."""
        runs = self._begun_runs()
        if runs and isinstance(self.place, Location):
            call = call.with_tiles(runs[0].tile_sizes())
        arranged = call.arrange()
        for begun in runs:
            resumed = self._with_stored_method(begun, call, arranged)
            if resumed is not None:
                return resumed
        return self._run_as_it_is(call.fitted_result(arranged), runs)

    def run_of_result(self, result: xr.Dataset) -> Run:
        """As `run_of_call`. The result is made again where a store's method takes over."""
        runs = self._begun_runs()
        call = call_of(result)
        for begun in runs:
            stored = _readable_record(begun)
            if stored is not None and call is not None and _differs_in_method(stored, result):
                with warnings.catch_warnings():  # The call has warned of its samples already.
                    warnings.simplefilter("ignore", KrigingWarning)
                    arranged = call.arrange()
                run = self._with_stored_method(begun, call, arranged)
                if run is not None:
                    run.result.attrs = {**result.attrs, ATTRIBUTE: run.result.attrs[ATTRIBUTE]}
            else:
                run = self._resumed(begun, result)
            if run is not None:
                return run
        return self._run_as_it_is(result, runs)

    def write(self, run: Run) -> xr.Dataset:
        """Compute and write a result. Return it backed by what was written, where xarray can."""
        result = run.result
        if isinstance(self.place, Location):
            self._write_store(run)
            return self.place.open()
        check_can_write(result, self.place, self.overwrite)
        if needs_computing(result):
            self._write_store(run)
            is_resumed = run.resumption is not None
            write_file_from_store(result, self.place, self.overwrite, is_resumed=is_resumed)
        else:
            write_file(result, self.place, self.overwrite)
        if file_kind(self.place) == "netcdf":
            with allowing_distant_dates():
                return xr.open_dataset(self.place, chunks={})
        return result

    def _write_store(self, run: Run) -> None:
        writer = StoreWriter(
            result=run.result,
            target=_target_of(run.result),
            location=self._store,
            layout=self.layout,
            progress=self.progress,
        )
        if run.resumption is None:
            writer.begin(may_replace=self.overwrite or isinstance(self.place, Path))
        else:
            writer.resume(run.resumption)

    def _begun_runs(self) -> list[BegunRun]:
        """Those that a call may continue. To overwrite is always to fit and to begin afresh."""
        return [] if self.overwrite else begun_runs(self._store)

    def _run_as_it_is(self, result: xr.Dataset, runs: list[BegunRun]) -> Run:
        for begun in runs:
            resumed = self._resumed(begun, result)
            if resumed is not None:
                return resumed
        return Run(result=result, resumption=None)

    def _with_stored_method(
        self, begun: BegunRun, call: KrigeCall, arranged: ArrangedSamples
    ) -> Run | None:
        """The call's result with a store's method, if that resumes the store."""
        stored = _readable_record(begun)
        method = None if stored is None else method_to_resume_with(stored, call, arranged)
        if stored is None or method is None:
            return None
        resumed = self._resumed(
            begun, call.with_tiles(begun.tile_sizes()).result_with(arranged, method)
        )
        if resumed is not None:
            warn_if_request_is_unknown(stored, call, method, self._store.name)
        return resumed

    def _resumed(self, begun: BegunRun, result: xr.Dataset) -> Run | None:
        """Another result is refused, unless it is only a replacement or a file's temporary one."""
        try:
            resumption = resumption_of(begun, result, self.layout, _target_of(result))
        except InputError:
            if begun.is_replacement or isinstance(self.place, Path):
                return None
            raise
        return Run(result=result, resumption=resumption)


def _readable_record(begun: BegunRun) -> Document | None:
    try:
        return begun.record()
    except InputError:  # The store is then refused, or a temporary one is replaced.
        return None


def _target_of(result: xr.Dataset) -> Target | None:
    call = call_of(result)
    return None if call is None else call.target


def _differs_in_method(stored: Document, result: xr.Dataset) -> bool:
    """Whether an untouched result is of a store's samples, but has another filled-in method."""
    if not is_untouched(result):
        return False
    record = read_record(result.attrs)
    stored_samples = stored.get("fingerprint", {}).get("samples")
    has_same_samples = stored_samples == record["fingerprint"]["samples"]
    return has_same_samples and stored.get("method") != record["method"]


def _checked_place(
    given: StoreLike, overwrite: bool, options: ZarrOptions, is_zarr: bool
) -> Path | Location:
    """A file's path, or a store's location."""
    if isinstance(given, str | os.PathLike) and file_kind(given) is not None:
        if stated := options.stated_names():
            raise InputError(f"{listed(stated)} apply to Zarr, not to {str(given)!r}.")
        return check_file(given, overwrite)
    location = Location(given, options.storage_options)
    extension = unknown_extension(given)
    # A store of such a name that exists already may be resumed or replaced.
    if extension is not None and not is_zarr and location.group() is None:
        raise InputError(
            f"xkrige does not write {extension}. End {str(given)!r} in .zarr, .nc, .tif, .csv, "
            ".gpkg or .geojson."
        )
    if own_mark(location) is None or overwrite:
        location.check_writable()
    return location
