"""`xkrige.open_result`."""

import xarray as xr
import zarr

from xkrige.errors import InputError, suggests_keywords, warn
from xkrige.io.metadata import read_record
from xkrige.storing.early_stores import early_mark
from xkrige.storing.location import Location, StorageOptions, StoreLike
from xkrige.storing.marks import Mark, Stage, read_mark
from xkrige.storing.replacing import NewResult
from xkrige.storing.store_state import CHANGED, WRITING, fraction_missing, is_changed
from xkrige.system.outputs import STATUS


@suggests_keywords
def open_result(store: StoreLike, *, storage_options: StorageOptions | None = None) -> xr.Dataset:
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

    See Also
    --------
    to_zarr : Write such a store.

    Examples
    --------
    >>> import tempfile
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": 0, "t": [1.0, 3.0]})
    >>> grid = xk.grid((-5, 15), (-5, 5), spacing=10)
    >>> result = xk.krige(table, "t", grid, xk.Nearest())
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = xk.to_zarr(result, f"{folder}/t.zarr")
    ...     again = xk.open_result(f"{folder}/t.zarr")
    ...     print(type(again.krige.method).__name__, again.estimate.values)
    Nearest [[1. 3.]]
    """
    if str(store).endswith((".nc", ".tif")):
        raise InputError(
            f"{str(store)!r} is a file, not a Zarr store. Open it with xr.open_dataset."
        )
    location = Location(store, storage_options)
    group = location.group()
    mark = None if group is None else read_mark(location.store)
    if mark is not None and mark.stage == Stage.SWAPPING:
        return location.seen_through(NewResult(location.store)).open()
    if group is None:
        reason = "is not a Zarr store that xkrige wrote"
        if location.is_empty():
            reason = "does not exist"
        raise InputError(f"{location.name!r} {reason}. Check the path.")
    read_record(group.attrs.asdict(), f"The store {location.name!r}")  # This checks the format.
    if not _is_laid_out(location, group, mark):
        raise InputError(
            f"{location.name!r} is unfinished, and holds nothing yet. Run its call again."
        )
    _warn_if_unfinished(location, group, mark)
    return location.open()


def _is_laid_out(location: Location, group: zarr.Group, mark: Mark | None) -> bool:
    """A store without a mark is an early one, or a copy that another program saved."""
    if mark is None and group.metadata.consolidated_metadata is None:
        mark = early_mark(location)
    return mark is None or mark.stage != Stage.BEGUN


def _warn_if_unfinished(location: Location, group: zarr.Group, mark: Mark | None) -> None:
    name = location.name
    if is_changed(group):
        if group.attrs[CHANGED] == WRITING:
            warn(f"{name!r} is unfinished. Write it again, with overwrite=True.")
        return
    if STATUS.name not in group:
        warn(f"{name!r} has no status, so nothing shows whether it is finished.")
        return
    missing = fraction_missing(location, group, mark is not None and mark.stage == Stage.FINISHED)
    if missing:
        warn(
            f"{name!r} is unfinished: {missing:.1%} of its tiles are missing, and have "
            "status 0. Run the same call again to compute just those."
        )
