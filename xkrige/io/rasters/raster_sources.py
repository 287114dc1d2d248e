"""From what a user passes as a raster to a `Raster`."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.axis_kinds import is_time
from xkrige.io.axis_search import find_axes, is_geographic
from xkrige.io.coordinates import Axes, target_axes
from xkrige.io.crs import find_crs, with_crs
from xkrige.io.pixel_grids import with_world_coordinates
from xkrige.io.rasters.pixels import (
    ArrayPixels,
    CfPixels,
    FileStamp,
    GdalPixels,
    Pixels,
    cf_file,
    gdal_file,
    holds_text,
)
from xkrige.io.rasters.placement import (
    Curvilinear,
    Placement,
    Rectilinear,
    Turned,
    as_turned,
    probes,
)
from xkrige.io.rasters.raster import Raster, RasterLike
from xkrige.io.vertical_axes import matching_z
from xkrige.models.checks import listed

if TYPE_CHECKING:
    from pyproj import CRS
    from rasterio import DatasetReader

_BAND = "band"
_VALUES = "values of the raster"
_KEPT_ATTRIBUTES = ("units",)
_PACKING = ("scale_factor", "add_offset")
_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ][\d:.]+)?")
_CF_SIGNATURES = (b"CDF", b"\x89HDF")

Part = int | str | None


@dataclass(frozen=True, eq=False, kw_only=True)
class RasterSource:
    """A raster whose coordinates are still to be matched to the samples'."""

    name: str
    # The coordinates, with the CRS. They may place only the corners, if there is a `placement`.
    coordinates: xr.Dataset
    sizes: dict[Hashable, int]
    attributes: dict[Hashable, object]
    # The pixels, with their dimensions in a given order.
    pixels: Callable[[tuple[Hashable, ...]], Pixels]
    placement: Turned | None = None

    @property
    def crs(self) -> CRS | None:
        """The CRS that the raster states."""
        return find_crs(self.coordinates)

    def like(self, samples: Axes) -> Raster:
        """The raster on the axes that match the samples'. One without a CRS has theirs."""
        axes = self._axes(samples)
        coordinates = [self.coordinates.variables[name] for name in axes.names]
        placement, spatial_dims = self._placement(coordinates, axes.space.is_sphere)
        others = [dim for dim in self.sizes if dim not in spatial_dims]
        layers = {dim: self._labels(dim) for dim in others}
        return Raster(
            name=self.name,
            pixels=self.pixels((*others, *spatial_dims)),
            axes=axes,
            placement=placement,
            layers=layers,
            attributes={k: v for k, v in self.attributes.items() if k in _KEPT_ATTRIBUTES and v},
        )

    def _labels(self, dim: Hashable) -> pd.Index:
        return self.coordinates.indexes.get(dim, pd.RangeIndex(self.sizes[dim]))

    def _axes(self, samples: Axes) -> Axes:
        dataset = self.coordinates
        if len(samples.names) == 3 and not _has_levels(dataset, samples.names[2]):
            samples = samples.horizontal()
        if samples.space.is_sphere and self.crs is None and _may_be_degrees(dataset):
            dataset = with_crs(dataset, samples.crs or "EPSG:4326")
        try:
            axes = target_axes(dataset, samples, _VALUES, is_stated=True)
        except InputError:
            advice = "Give it an x and a y."
            if len(self.sizes) == 1 and is_time(dataset, next(iter(self.sizes))):
                advice = (
                    "A covariate of time alone is no raster: make it a variable of the samples and "
                    f"the target, and use xk.Universal(drift=0, external={self.name!r})."
                )
            raise InputError(
                f"The samples lie on {listed(samples.names)}, but the raster {self.name!r} has "
                f"the coordinates {listed(dataset.coords) or 'of none'}. {advice}"
            ) from None
        is_plain = axes.crs is None and not axes.space.is_sphere and not samples.space.is_sphere
        return replace(axes, crs=samples.crs) if is_plain else axes

    def _placement(
        self, coordinates: list[xr.Variable], is_sphere: bool
    ) -> tuple[Placement, tuple[Hashable, ...]]:
        if self.placement is not None:
            return replace(self.placement, is_sphere=is_sphere), ("y", "x")
        dims = tuple(dict.fromkeys(dim for axis in coordinates[::-1] for dim in axis.dims))
        is_grid = len(dims) == len(coordinates) and all(self.sizes.get(dim, 0) > 1 for dim in dims)
        ranks = [axis.ndim for axis in coordinates]
        if is_grid and set(ranks) == {1}:
            centres = [
                self._centres(axis, is_sphere and number == 0)
                for number, axis in enumerate(coordinates)
            ]
            return Rectilinear(tuple(centres), is_sphere), dims
        if is_grid and ranks == [2, 2]:
            x, y = (axis.transpose(*dims) for axis in coordinates)
            return _placement_of_centres(x, y, is_sphere), dims
        raise InputError(
            f"{self.name!r} is no raster: its sizes are {self.sizes}, and it needs a grid of at "
            "least two pixels along each axis. Krige scattered values onto a grid first."
        )

    def _centres(self, axis: xr.Variable, is_longitude: bool) -> np.ndarray:
        centres = np.asarray(axis.values, float)
        if is_longitude and not _is_ordered(centres):  # They cross the date line.
            centres = np.unwrap(centres, period=360)
        if not _is_ordered(centres):
            raise InputError(
                f"The raster {self.name!r} has coordinates along {axis.dims[0]!r} that repeat, are "
                "missing or are out of order. Sort it, as with sortby."
            )
        return centres


def _is_ordered(centres: np.ndarray) -> bool:
    steps = np.diff(centres)
    return bool((steps > 0).all() or (steps < 0).all())


def _placement_of_centres(x: xr.Variable, y: xr.Variable, is_sphere: bool) -> Placement:
    shape = (x.shape[0], x.shape[1])
    few = [np.asarray(axis[probes(shape[0]), probes(shape[1])].values, float) for axis in (x, y)]
    turned = as_turned(few[0], few[1], shape, is_sphere)
    return turned or Curvilinear(np.asarray(x, float), np.asarray(y, float), is_sphere)


def _has_levels(dataset: xr.Dataset, sample_z: str) -> bool:
    z = sample_z if sample_z in dataset.variables else find_axes(dataset, None, None).get("z")
    z = z or matching_z(dataset, sample_z)
    return z is not None and dataset[z].ndim == 1 and dataset[z].size > 1


def _may_be_degrees(dataset: xr.Dataset) -> bool:
    """Whether a y that is not marked as a latitude could be one."""
    y = find_axes(dataset, None, True).get("y")
    if y is None or is_geographic(dataset, y, "y"):
        return False
    return bool(abs(dataset[y]).max() <= 90)


def open_raster(name: str, given: RasterLike) -> RasterSource:
    """Describe a raster: an array, a Dataset or a path, or one of those with a band or variable."""
    part: Part = None
    if isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], int | str):
        given, part = given
    if isinstance(given, xr.Dataset):
        return _from_dataset(name, given, part)
    if isinstance(given, xr.DataArray):
        return _from_array(name, given, part)
    if isinstance(given, str | os.PathLike):
        return _from_path(name, os.fspath(given), part)
    raise InputError(
        f"covariates[{name!r}] must be a raster: a DataArray with x and y, a file's path, or a "
        f"pair such as (path, band). It is a {type(given).__name__}."
    )


def _from_path(name: str, path: str, part: Part) -> RasterSource:
    is_remote = "://" in path or path.startswith("/vsi")
    if not is_remote:
        path = os.path.abspath(os.path.expanduser(path))
        if not os.path.exists(path):
            raise InputError(
                f"The raster {name!r} is to be read from {path}, which does not exist."
            )
    if _is_cf(path):
        return _from_cf_file(name, path, part)
    if not is_remote and part is None and _is_text_or_surfer_grid(path):
        from xkrige.io.reading import read_grid

        return _from_dataset(name, read_grid(path), None)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*geotransform")
        with gdal_file(path) as file:
            return _from_gdal_file(name, path, file, part)


def _is_cf(path: str) -> bool:
    if os.path.isdir(path):
        return any(os.path.exists(os.path.join(path, key)) for key in ("zarr.json", ".zgroup"))
    if not os.path.isfile(path):
        return path.rstrip("/").endswith(".zarr")
    with open(path, "rb") as file:
        return file.read(4).startswith(_CF_SIGNATURES)


def _is_text_or_surfer_grid(path: str) -> bool:
    """These need no GDAL, and `read_grid` knows their dialects."""
    from xkrige.io.reading import is_grid_file

    try:
        return is_grid_file(path)
    except InputError:
        return False


def _from_dataset(name: str, dataset: xr.Dataset, part: Part) -> RasterSource:
    chosen = _chosen_variable(name, dataset, part)
    band = None if chosen == part else part
    source = _from_array(name, dataset[chosen], band)
    return _with_crs_of(source, dataset, chosen)


def _with_crs_of(source: RasterSource, dataset: xr.Dataset, chosen: Hashable) -> RasterSource:
    """A grid mapping may be a data variable, which an array leaves behind."""
    crs = find_crs(dataset, chosen)
    if crs is None or source.crs is not None:
        return source
    return replace(source, coordinates=with_crs(source.coordinates, crs))


def _chosen_variable(name: str, dataset: xr.Dataset, part: Part) -> Hashable:
    wanted = part if isinstance(part, str) else name
    if wanted in dataset.variables:
        return wanted
    grids = [key for key, variable in dataset.data_vars.items() if variable.ndim >= 2]
    if len(grids) == 1 and (not isinstance(part, str) or _BAND in dataset[grids[0]].dims):
        return grids[0]
    raise InputError(
        f"The raster for {name!r} has no variable {wanted!r}; it has {listed(grids) or 'no grid'}. "
        "Choose one, as in covariates={name: (raster, variable)}."
    )


def _from_array(name: str, array: xr.DataArray, part: Part) -> RasterSource:
    if array.dtype.kind in "mMc":
        raise InputError(f"The raster {name!r} holds {array.dtype}, and not numbers or classes.")
    chosen = _chosen_band(name, array, part)
    coordinates = array.isel(chosen).coords.to_dataset()
    if "crs" in array.attrs:
        coordinates = coordinates.assign_attrs(crs=array.attrs["crs"])
    return RasterSource(
        name=name,
        coordinates=with_world_coordinates(coordinates),
        sizes={dim: size for dim, size in array.sizes.items() if dim not in chosen},
        attributes=dict(array.attrs),
        pixels=partial(_array_pixels, array.variable.to_base_variable(), chosen),
    )


def _array_pixels(
    variable: xr.Variable, band: dict[Hashable, int], dims: tuple[Hashable, ...]
) -> Pixels:
    pixels = variable.isel(band).transpose(*dims)
    # Arithmetic drops the encoding, so a raster that was scaled by hand is left alone.
    if "int" not in str(variable.encoding.get("rasterio_dtype", variable.dtype)):
        pixels.attrs = {key: item for key, item in pixels.attrs.items() if key not in _PACKING}
    return ArrayPixels(pixels)


def _chosen_band(name: str, array: xr.DataArray, part: Part) -> dict[Hashable, int]:
    """Its position; or nothing, where the bands are left to match a dimension of the samples."""
    if _BAND not in array.dims:
        if part not in (None, 1):
            raise InputError(f"The raster {name!r} has no bands, so it has no band {part!r}.")
        return {}
    count = array.sizes[_BAND]
    descriptions = np.atleast_1d(array.attrs.get("long_name", ())).tolist()
    labels = array[_BAND].values.tolist()
    if len(descriptions) != count or isinstance(labels[0], str):
        descriptions = labels
    if isinstance(part, int) and part in labels and _BAND in array.coords:
        return {_BAND: labels.index(part)}
    band = _band_number(name, descriptions, part)
    return {} if band is None else {_BAND: band - 1}


def _band_number(name: str, descriptions: Sequence[object], part: Part) -> int | None:
    """From 1; None if there are several, and nothing chooses among them."""
    wanted = name if part is None else part
    if isinstance(wanted, str) and wanted in descriptions:
        return descriptions.index(wanted) + 1
    if part is None:
        return 1 if len(descriptions) == 1 else None
    if isinstance(part, int) and 1 <= part <= len(descriptions):
        return part
    named = [text for text in descriptions if isinstance(text, str)]
    raise InputError(
        f"The raster {name!r} has no band {part!r}. Its bands are numbered from 1 to "
        f"{len(descriptions)}" + (f", and called {listed(named)}." if named else ".")
    )


def _from_cf_file(name: str, path: str, part: Part) -> RasterSource:
    stamp = FileStamp.of([path])
    with cf_file(path) as dataset:
        source = _from_dataset(name, dataset, part)
        variable_name = _chosen_variable(name, dataset, part)
        array = dataset[variable_name]
        band = _chosen_band(name, array, None if variable_name == part else part)
        is_text = holds_text(array.variable)
        coordinates = source.coordinates.compute()

    def pixels(dims: tuple[Hashable, ...]) -> Pixels:
        return CfPixels(path, variable_name, band, dims, stamp, is_text)

    return replace(source, coordinates=coordinates, pixels=pixels)


def _from_gdal_file(name: str, path: str, file: DatasetReader, part: Part) -> RasterSource:
    if file.count == 0 or (file.transform.is_identity and file.crs is None):
        raise InputError(
            f"{path} does not say where its pixels are, or has no bands. Georeference it, or open "
            "it with rioxarray and pass the array with its x and y."
        )
    number = _band_number(name, file.descriptions, part)
    bands = file.indexes if number is None else (number,)
    band_dim, labels = _band_labels([file.descriptions[band - 1] for band in bands])
    coordinates, turned = _gdal_coordinates(file)
    pixels = GdalPixels(path, tuple(bands), FileStamp.of(file.files or [path]))
    return RasterSource(
        name=name,
        coordinates=coordinates if number else coordinates.assign_coords({band_dim: labels}),
        sizes={
            band_dim if number is None else _BAND: len(bands),
            "y": file.height,
            "x": file.width,
        },
        attributes={"units": file.units[bands[0] - 1]},
        pixels=lambda _: pixels,
        placement=turned,
    )


def _band_labels(descriptions: list[str | None]) -> tuple[str, pd.Index]:
    """Bands that each have a date in their description are times."""
    dates = [_DATE.search(text or "") for text in descriptions]
    texts = [date.group() for date in dates if date]
    times = pd.to_datetime(texts, format="ISO8601", errors="coerce")
    if len(times) == len(descriptions) and not times.hasnans:
        return "time", times
    return _BAND, pd.Index(np.arange(1, len(descriptions) + 1))


def _gdal_coordinates(file: DatasetReader) -> tuple[xr.Dataset, Turned | None]:
    transform = file.transform
    per_column = np.array([transform.a, transform.d])
    per_row = np.array([transform.b, transform.e])
    origin = np.array([transform.c, transform.f]) + (per_column + per_row) / 2
    x = origin[0] + per_column[0] * np.arange(file.width)
    y = origin[1] + per_row[1] * np.arange(file.height)
    coordinates = with_crs(xr.Dataset(coords={"x": x, "y": y}), file.crs or None)
    if transform.b == transform.d == 0 and min(file.shape) > 1:
        return coordinates, None
    return coordinates, Turned(origin, per_column, per_row, file.shape, is_sphere=False)
