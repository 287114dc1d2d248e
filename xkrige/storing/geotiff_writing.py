"""A result as a GeoTIFF: a band for each layer of each variable, on an even grid, north up."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.axis_units import crs_unit_size
from xkrige.io.coordinates import Axes, sample_axes
from xkrige.io.metadata import ATTRIBUTE, axes_of_result, read_record
from xkrige.io.units import size_ratio
from xkrige.models.checks import required
from xkrige.system.outputs import ESTIMATE, STATUS, VARIANCE
from xkrige.tiling.blocked_arrays import Chunks, windows
from xkrige.tiling.chunking import cut

if TYPE_CHECKING:
    from rasterio.io import DatasetWriter

_MAX_BANDS = 65535
_STEP_TOLERANCE = 1e-3
_FILE_TILE_SIDE = 256  # GDAL's default
_BLOCK_SIDE = 2048  # One write holds about as many values as a single band of this side.
_BANDS_IN_BLOCK = (_BLOCK_SIDE // _FILE_TILE_SIDE) ** 2


@dataclass(frozen=True, kw_only=True)
class _Raster:
    variables: list[xr.DataArray]  # whose last two dimensions run north to south, and west to east
    west: float
    north: float
    cell_width: float
    cell_height: float
    crs: str | None

    @property
    def band_count(self) -> int:
        return sum(math.prod(variable.shape[:-2]) for variable in self.variables)


def check_is_raster(result: xr.Dataset) -> None:
    """Refuse a result that no GeoTIFF can hold, without computing it."""
    _as_raster(result)


def write_geotiff(result: xr.Dataset, path: Path) -> None:
    """Write a tiled and compressed file, whose bands have floats that hold every variable."""
    import rasterio

    raster = _as_raster(result)
    first = raster.variables[0]
    transform = rasterio.Affine(
        raster.cell_width, 0, raster.west, 0, -raster.cell_height, raster.north
    )
    with rasterio.open(
        path,
        "w",
        driver="GTiff",
        width=first.shape[-1],
        height=first.shape[-2],
        count=raster.band_count,
        crs=raster.crs,
        transform=transform,
        dtype=_band_type(result, raster),
        nodata=np.nan,
        tiled=True,
        compress="deflate",
        predictor=3,
        interleave="band",
        bigtiff="if_safer",
    ) as file:
        file.update_tags(**{ATTRIBUTE: result.attrs[ATTRIBUTE]})
        next_band = 1
        for variable in raster.variables:
            bands = _describe_bands(file, variable, next_band)
            _write_bands(file, variable.variable, bands)
            next_band += len(bands)


def _band_type(result: xr.Dataset, raster: _Raster) -> np.dtype:
    """A file has one type. The counts of a result in float32 are too small to need more."""
    diagnostics = read_record(result.attrs).get("diagnostics", ())
    types = [
        variable.dtype
        for variable in raster.variables
        if variable.dtype.kind == "f" or variable.name not in diagnostics
    ]
    return np.result_type(np.float32, *(each for each in types if each.kind in "fiu"))


def _as_raster(result: xr.Dataset) -> _Raster:
    x, y = _even_axes(result)
    x_step = _step(x)
    y_step = _step(y)
    x_dim = x.dims[0]
    y_dim = y.dims[0]
    flips = {}
    if x_step < 0:
        flips[x_dim] = slice(None, None, -1)
    if y_step > 0:
        flips[y_dim] = slice(None, None, -1)
    variables = [
        result[name].isel(flips).transpose(..., y_dim, x_dim)
        for name in _band_order(result)
        if {x_dim, y_dim} <= set(result[name].dims)
    ]
    axes = sample_axes(result, None, [str(x.name), str(y.name)])
    x_scale, y_scale = _scales_to_crs(axes)
    raster = _Raster(
        variables=variables,
        west=(float(x.min()) - abs(x_step) / 2) * x_scale,
        north=(float(y.max()) + abs(y_step) / 2) * y_scale,
        cell_width=abs(x_step) * x_scale,
        cell_height=abs(y_step) * y_scale,
        crs=_crs_text(axes),
    )
    if raster.band_count > _MAX_BANDS:
        raise InputError(
            f"{raster.band_count:,} bands are too many for a GeoTIFF. Write .nc or Zarr."
        )
    return raster


def _even_axes(result: xr.Dataset) -> list[xr.DataArray]:
    """The coordinates x and y, each evenly spaced along a dimension of its own."""
    axes = [result[name] for name in axes_of_result(result)[:2]]
    axes = [axis for axis in axes if axis.ndim == 1 and _is_even(axis)]
    if len({axis.dims[0] for axis in axes}) < 2:
        raise InputError(
            "A GeoTIFF needs an even grid in x and y. Write this result to .nc, .csv or Zarr."
        )
    return axes


def _steps(axis: xr.DataArray) -> np.ndarray:
    """A single cell has a size only if its grid recorded one."""
    return np.diff(axis.values) if axis.size > 1 else np.array([axis.attrs.get("spacing", 0)])


def _step(axis: xr.DataArray) -> float:
    return float(_steps(axis).mean())


def _is_even(axis: xr.DataArray) -> bool:
    steps = _steps(axis)
    return bool(steps.all()) and np.allclose(steps, steps.mean(), rtol=_STEP_TOLERANCE, atol=0)


def _band_order(result: xr.Dataset) -> list[Hashable]:
    """A viewer shows the first band, and a store does not keep the variables' order."""
    first: list[Hashable] = [ESTIMATE.name, VARIANCE.name]
    others = [name for name in result.data_vars if name not in (*first, STATUS.name)]
    return [name for name in (*first, *others, STATUS.name) if name in result.data_vars]


def _crs_text(axes: Axes) -> str | None:
    if axes.crs is not None:
        return axes.crs.to_wkt()
    return "EPSG:4326" if axes.space.is_sphere else None


def _scales_to_crs(axes: Axes) -> list[float]:
    """A GeoTIFF has no units but those of its CRS, while a grid may be in km or radians."""
    if axes.crs is None:
        return list(axes.scales) if axes.space.is_sphere else [1.0, 1.0]
    return [size_ratio(required(unit.size), crs_unit_size(axes.crs)) for unit in axes.units]


def _describe_bands(file: DatasetWriter, variable: xr.DataArray, first_band: int) -> list[int]:
    """Name a band for each layer, as in "probability cutoff=0.5", and return their numbers."""
    dims = variable.dims[:-2]
    layers = itertools.product(*(variable[dim].to_index() for dim in dims))
    bands = []
    for band, labels in enumerate(layers, first_band):
        words = [f"{dim}={label}" for dim, label in zip(dims, labels, strict=True)]
        file.set_band_description(band, " ".join([str(variable.name), *words]))
        file.set_band_unit(band, str(variable.attrs.get("units", "")))
        bands.append(band)
    return bands


def _write_bands(file: DatasetWriter, variable: xr.Variable, bands: list[int]) -> None:
    """The layers of one chunk at a time, since a window of thousands of dates would be large."""
    numbers = np.reshape(bands, variable.shape[:-2])
    for _, layers in windows(variable.chunks[:-2] if variable.chunks else _runs_of(numbers.shape)):
        _write_layers(file, variable[layers], np.ravel(numbers[layers]).tolist())


def _runs_of(shape: tuple[int, ...]) -> Chunks:
    return tuple(cut(length, _BANDS_IN_BLOCK) for length in shape)


def _write_layers(file: DatasetWriter, variable: xr.Variable, bands: list[int]) -> None:
    from rasterio.windows import Window

    tiles_per_side = max(_BLOCK_SIDE // math.isqrt(len(bands)) // _FILE_TILE_SIDE, 1)
    side = tiles_per_side * _FILE_TILE_SIDE
    for _, (rows, columns) in windows((cut(file.height, side), cut(file.width, side))):
        block = variable[..., rows, columns].values.astype(file.dtypes[0])
        layers = block.reshape(-1, *block.shape[-2:])
        file.write(layers, bands, window=Window.from_slices(rows, columns))
