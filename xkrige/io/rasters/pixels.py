"""Reading a raster's pixels, a bounded window at a time."""

from __future__ import annotations

import math
import os
import platform
import sys
import threading
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import xarray as xr
from dask.base import tokenize

from xkrige.errors import InputError, optional_module
from xkrige.io.variables import no_data_codes

if TYPE_CHECKING:
    from rasterio import DatasetReader

Window: TypeAlias = tuple[slice, ...]
Reader: TypeAlias = Callable[[Window], np.ndarray]

# A window is read whole if it is this small, or if it holds at most so many pixels for each that
# is wanted. Otherwise it is halved, so that scattered samples do not read all that lies between.
_SMALL_WINDOW = 1 << 16
_PIXELS_PER_WANTED = 64
_LARGEST_WINDOW = 1 << 22
# The largest single-precision numbers stand for no data in many files that do not say so.
_BEYOND_ANY_DATA = 1e30
# The netCDF library cannot open files in several threads at once.
_NETCDF_LOCK = threading.Lock()


class Pixels(ABC):
    """A raster's values. They are floats with NaN for no data, or else labels as objects."""

    is_text: bool = False

    @property
    @abstractmethod
    def token(self) -> str:
        """What changes whenever the values may have."""

    @property
    def _small_window(self) -> int:
        return _SMALL_WINDOW

    @abstractmethod
    def _opened(self) -> AbstractContextManager[Reader]: ...

    def take(self, indices: np.ndarray) -> np.ndarray:
        """The pixels at indices of shape (dimensions, pixels)."""
        values = np.full(indices.shape[1], np.nan, object if self.is_text else float)
        if values.size:
            with self._opened() as read:
                self._fill(values, slice(None), indices, read)
        if not self.is_text:
            values[np.abs(values) >= _BEYOND_ANY_DATA] = np.nan
        return values

    def _fill(
        self, values: np.ndarray, places: slice | np.ndarray, indices: np.ndarray, read: Reader
    ) -> None:
        starts = indices.min(axis=1)
        stops = indices.max(axis=1) + 1
        worth_reading = min(_PIXELS_PER_WANTED * indices.shape[1], _LARGEST_WINDOW)
        if math.prod((stops - starts).tolist()) <= max(worth_reading, self._small_window):
            window = read(tuple(map(slice, starts.tolist(), stops.tolist())))
            values[places] = window[tuple(indices - starts[:, None])]
            return
        if isinstance(places, slice):
            places = np.arange(len(values))
        longest = np.argmax(stops - starts)
        is_early = indices[longest] < (starts[longest] + stops[longest]) // 2
        for half in (is_early, ~is_early):
            self._fill(values, places[half], indices[:, half], read)


@dataclass(frozen=True)
class FileStamp:
    """The size and the time of the files behind a raster, when it was opened."""

    paths: tuple[str, ...]
    states: tuple[tuple[int, int] | None, ...]
    machine: str

    @classmethod
    def of(cls, paths: Sequence[str]) -> FileStamp:
        """Of the files as they are now."""
        return cls(tuple(paths), tuple(map(_state, paths)), platform.node())

    @property
    def token(self) -> str:
        """A folder or a URL may change unseen, and so is never taken for the same."""
        return uuid.uuid4().hex if None in self.states else tokenize(self.paths, self.states)

    def check(self) -> None:
        """Refuse to mix two versions. Another machine may have a copy, with a time of its own."""
        if platform.node() == self.machine and self != FileStamp.of(self.paths):
            raise InputError(
                f"{self.paths[0]} has changed or gone since it was read at the samples. Make the "
                "call again."
            )


def _state(path: str) -> tuple[int, int] | None:
    if not os.path.isfile(path):
        return None
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns


@contextmanager
def gdal_file(path: str) -> Iterator[DatasetReader]:
    """A raster file, opened by rasterio."""
    rasterio = optional_module("rasterio", "gis", f"Reading the raster {path}")
    try:
        with rasterio.open(path) as file:
            yield file
    except rasterio.errors.RasterioError as error:
        raise InputError(
            f"{path} cannot be read as a raster ({error.__cause__ or error}). Check that it is "
            "complete and, on a cluster, that every worker has it at that path."
        ) from error


@dataclass(frozen=True, eq=False)
class GdalPixels(Pixels):
    """Some bands of a file that GDAL reads, along bands, rows and columns."""

    path: str
    bands: tuple[int, ...]  # from 1
    stamp: FileStamp

    @property
    def token(self) -> str:
        return tokenize(self.stamp.token, self.bands)

    @contextmanager
    def _opened(self) -> Iterator[Reader]:
        self.stamp.check()
        with gdal_file(self.path) as file:
            yield partial(self._read, file)

    def _read(self, file: DatasetReader, window: Window) -> np.ndarray:
        bands = np.array(self.bands[window[0]])
        limits = tuple((side.start, side.stop) for side in window[1:])
        packed = file.read(bands.tolist(), window=limits, masked=True)
        scales = np.array(file.scales)[bands - 1, None, None]
        offsets = np.array(file.offsets)[bands - 1, None, None]
        return packed.astype(float).filled(np.nan) * scales + offsets


def holds_text(variable: xr.Variable) -> bool:
    """Whether a raster's values are labels that are no numbers."""
    return variable.dtype.kind not in "fiub"


def _unpacked(window: xr.Variable) -> np.ndarray:
    """With the no-data codes, the scale and the offset that its attributes declare."""
    packed = np.asarray(window.values)
    if holds_text(window):
        return packed.astype(object)
    values = np.where(np.isin(packed, no_data_codes(window)), np.nan, packed.astype(float))
    return values * window.attrs.get("scale_factor", 1.0) + window.attrs.get("add_offset", 0.0)


@dataclass(frozen=True, eq=False)
class ArrayPixels(Pixels):
    """A variable in memory, on disk, or made by Dask."""

    variable: xr.Variable

    @property
    def is_text(self) -> bool:  # type: ignore[override]
        return holds_text(self.variable)

    @property
    def token(self) -> str:
        variable = self.variable
        if variable.chunks is None and not variable._in_memory:
            return uuid.uuid4().hex  # To hash it would be to read it all.
        # Dask's hash of a square array is also that of its transpose.
        return tokenize(variable.data, getattr(variable.data, "strides", ()), str(variable.attrs))

    @property
    def _small_window(self) -> int:
        """Any part of a chunk costs as much as all of it."""
        chunk = math.prod(map(max, self.variable.chunks or ()))
        return max(chunk, _SMALL_WINDOW)

    @contextmanager
    def _opened(self) -> Iterator[Reader]:
        yield self._read

    def _read(self, window: Window) -> np.ndarray:
        part = self.variable[window]
        return _unpacked(part if part.chunks is None else _computed(part))


def _computed(window: xr.Variable) -> xr.Variable:
    """Which chunks a task needs shows only when it runs, so it computes them itself."""
    if not _is_held_by_cluster(window):
        return window.compute(scheduler="synchronous")
    import distributed

    try:
        distributed.get_worker()
    except ValueError:
        return window.compute()
    with distributed.worker_client() as client:
        return window.copy(data=client.compute(window.data).result())


def _is_held_by_cluster(window: xr.Variable) -> bool:
    if "distributed" not in sys.modules:
        return False
    import distributed

    return bool(distributed.futures_of(window.data))


@contextmanager
def cf_file(path: str) -> Iterator[xr.Dataset]:
    """A netCDF file or a Zarr store. It is closed again, so that it can be replaced."""
    is_zarr = os.path.isdir(path) or path.rstrip("/").endswith(".zarr")
    if not is_zarr:
        optional_module("netCDF4", "files", f"Reading the raster {path}")
    options: dict[str, object] = {"engine": "zarr", "consolidated": False} if is_zarr else {}
    with nullcontext() if is_zarr else _NETCDF_LOCK:
        try:
            dataset = xr.open_dataset(path, decode_coords="all", cache=False, **options)  # type: ignore[arg-type]
        except (OSError, ValueError) as error:
            raise InputError(
                f"{path} cannot be read as a raster ({error}). Check that it is complete and, on "
                "a cluster, that every worker has it at that path."
            ) from error
        with dataset:
            yield dataset


@dataclass(frozen=True, eq=False)
class CfPixels(Pixels):
    """A variable in a netCDF file or a Zarr store."""

    path: str
    name: Hashable
    # The position along each dimension of which just one is taken, and the order of the others.
    chosen: dict[Hashable, int]
    dims: tuple[Hashable, ...]
    stamp: FileStamp
    is_text: bool = False

    @property
    def token(self) -> str:
        return tokenize(self.stamp.token, self.name, self.chosen, self.dims)

    @contextmanager
    def _opened(self) -> Iterator[Reader]:
        self.stamp.check()
        with cf_file(self.path) as dataset:
            yield partial(self._read, dataset.variables[self.name])

    def _read(self, variable: xr.Variable, window: Window) -> np.ndarray:
        part = variable.isel(self.chosen | dict(zip(self.dims, window, strict=True)))
        return _unpacked(part.compute().transpose(*self.dims))
