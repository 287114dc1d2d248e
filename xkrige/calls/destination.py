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
from xkrige.models.checks import checked_flag, listed
from xkrige.storing.files import (
    check_file,
    file_kind,
    staging_folder,
    unknown_extension,
    write_file,
)
from xkrige.storing.identity import is_untouched
from xkrige.storing.location import Location, StoreLike, allowing_distant_dates
from xkrige.storing.stores import (
    check_destination,
    differences_from_store,
    stored_record,
    stored_tiles,
    write,
)
from xkrige.storing.zarr_layout import Layout


class Run(NamedTuple):
    """A result that a destination has accepted, and whether it continues what is there."""

    result: xr.Dataset
    is_resumed: bool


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
        """Resume with the store's filled-in method if the request is the same, and else fit."""
        stored = self._resumable_record()
        if stored is not None and isinstance(self.place, Location):
            call = call.with_tiles(stored_tiles(self.place))
        arranged = call.arrange()
        resumed = None if stored is None else self._with_stored_method(stored, call, arranged)
        if resumed is not None:
            return Run(result=resumed, is_resumed=True)
        result = call.fitted_result(arranged)
        return Run(result=result, is_resumed=self._resumes(result))

    def run_of_result(self, result: xr.Dataset) -> Run:
        """As `run_of_call`. The result is made again where the store's method takes over."""
        stored = self._resumable_record()
        call = call_of(result)
        if stored is not None and call is not None and _differs_in_method(stored, result):
            with warnings.catch_warnings():  # The call has warned of its samples already.
                warnings.simplefilter("ignore", KrigingWarning)
                arranged = call.arrange()
            resumed = self._with_stored_method(stored, call, arranged)
            if resumed is not None:
                resumed.attrs = {**result.attrs, ATTRIBUTE: resumed.attrs[ATTRIBUTE]}
                return Run(result=resumed, is_resumed=True)
        return Run(result=result, is_resumed=self._resumes(result))

    def write(self, run: Run) -> xr.Dataset:
        """Compute and write a result. Return it backed by what was written, where xarray can."""
        result, is_resumed = run
        progress = self.progress
        if isinstance(self.place, Location):
            return write(result, self.place, self.layout, is_resumed=is_resumed, progress=progress)
        write_file(
            result, self.place, overwrite=self.overwrite, is_resumed=is_resumed, progress=progress
        )
        if file_kind(self.place) == "netcdf":
            with allowing_distant_dates():
                return xr.open_dataset(self.place, chunks={})
        return result

    def _resumable_record(self) -> Document | None:
        """The record whose method a call may take. To overwrite is always to fit afresh."""
        if self.overwrite:
            return None
        try:
            return stored_record(self._store)
        except InputError:  # `_resumes` then refuses the store, or has a temporary one replaced.
            return None

    def _with_stored_method(
        self, stored: Document, call: KrigeCall, arranged: ArrangedSamples
    ) -> xr.Dataset | None:
        """The call's result with the store's method, if that resumes the store."""
        method = method_to_resume_with(stored, call, arranged)
        if method is None:
            return None
        result = call.with_tiles(stored_tiles(self._store)).result_with(arranged, method)
        if not self._resumes(result):
            return None
        warn_if_request_is_unknown(stored, call, method, self._store.name)
        return result

    def _resumes(self, result: xr.Dataset) -> bool:
        """Another run's store is refused, unless it is a file's temporary one, to be replaced."""
        if isinstance(self.place, Path):
            try:
                return stored_record(self._store) is not None and not self._differences(result)
            except InputError:
                return False
        if self.overwrite or stored_record(self.place) is None:
            return False
        found = self._differences(result)
        if found:
            raise InputError(
                f"{self.place.name!r} already holds another result. What differs: "
                f"{'; '.join(found)}. Choose another store, or replace it with overwrite=True."
            )
        return True

    def _differences(self, result: xr.Dataset) -> list[str]:
        call = call_of(result)
        target = None if call is None else call.target
        return differences_from_store(result, self._store, self.layout, target)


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
            f"xkrige does not write {extension}. End {str(given)!r} in .zarr, .nc, .tif or .csv."
        )
    check_destination(location)
    return location
