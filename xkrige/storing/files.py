"""Results as netCDF, GeoTIFF and CSV, written a block at a time."""

from __future__ import annotations

import itertools
import os
import shutil
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError, optional_module
from xkrige.io.crs import GRID_MAPPING, find_crs
from xkrige.io.metadata import ATTRIBUTE, axes_of_result
from xkrige.models.checks import checked_flag, listed
from xkrige.storing.identity import is_untouched
from xkrige.storing.location import Location
from xkrige.storing.stores import write
from xkrige.storing.zarr_layout import Layout, portable
from xkrige.tiling.blocked_arrays import windows
from xkrige.tiling.chunking import cut

_KINDS = {".nc": "netcdf", ".nc4": "netcdf", ".tif": "geotiff", ".tiff": "geotiff", ".csv": "csv"}
_MOST_BANDS = 65535


def file_kind(path: Any) -> str | None:
    """None for a Zarr store."""
    return _KINDS.get(Path(path).suffix.lower()) if isinstance(path, str | os.PathLike) else None


def check_file(path: Any, overwrite: bool) -> Path:
    if "://" in str(path):
        raise InputError(
            f"Only Zarr is written to a URL. Give {str(path)!r} a local path, or end it in .zarr."
        )
    path = Path(path).expanduser()
    if path.is_dir() or (path.exists() and not checked_flag("overwrite", overwrite)):
        fix = (
            "Choose another path."
            if path.is_dir()
            else "Choose another path, or use overwrite=True."
        )
        raise InputError(f"{str(path)!r} already exists. {fix}")
    needs = {"netcdf": ("netCDF4", "files"), "geotiff": ("rasterio", "gis")}
    if (kind := file_kind(path)) in needs:
        optional_module(*needs[kind], f"Writing {path.suffix}")
    return path


def write_file(result: xr.Dataset, path: Any, overwrite: bool, progress: bool | None) -> None:
    """A lazy result goes through a store beside the file, so workers write it and it resumes."""
    path, kind = check_file(path, overwrite), file_kind(path)
    if kind == "geotiff":
        _Raster(result)
    path.parent.mkdir(parents=True, exist_ok=True)
    staging, partial = (path.with_name(f"{path.name}.partial{end}") for end in (".zarr", ""))
    is_staged = any(
        v.chunks and not v.data.name.startswith("open_dataset") for v in result.data_vars.values()
    )
    if is_staged:
        location, is_own = Location(staging), is_untouched(result)
        group = location.group()
        is_same = is_own and group is not None and group.attrs[ATTRIBUTE] == result.attrs[ATTRIBUTE]
        result = (
            write(result, location, Layout(), not is_same, progress)
            .drop_attrs(deep=False)
            .assign_attrs(result.attrs)
        )
    try:
        with dask.config.set(scheduler="synchronous"):
            {"netcdf": _write_netcdf, "geotiff": _write_geotiff, "csv": write_csv}[str(kind)](
                portable(result), partial
            )
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
    if is_staged:
        shutil.rmtree(staging)


def _write_netcdf(result: xr.Dataset, path: Path) -> None:
    encoding: dict[Any, Any] = {name: {"_FillValue": None} for name in result.indexes}
    for name, variable in result.data_vars.variables.items():
        variable.attrs.pop("_FillValue", None)
        if variable.chunks:
            sizes = tuple(sizes[0] for sizes in variable.chunks)
            encoding[name] = {"zlib": True, "complevel": 1, "chunksizes": sizes}
    result.to_netcdf(path, engine="netcdf4", encoding=encoding)


class _Raster:
    """A result as bands on an even grid, north up."""

    def __init__(self, result: xr.Dataset) -> None:
        names = axes_of_result(result)[:2]
        axes = [result[name] for name in names if name in result.coords and result[name].ndim == 1]
        self.dims, self.steps = [axis.dims[0] for axis in axes], []
        for axis in axes:
            steps = (
                np.diff(axis.values) if axis.size > 1 else np.array([axis.attrs.get("spacing", 0)])
            )
            if steps.all() and np.allclose(steps, steps.mean(), rtol=1e-3, atol=0):
                self.steps.append(float(steps.mean()))
        if len(set(self.dims)) < 2 or len(self.steps) < 2:
            raise InputError(
                "A GeoTIFF needs an even grid in x and y. Write this result to .nc, .csv or Zarr."
            )
        flips = {
            d: slice(None, None, -1)
            for d, s, sign in zip(self.dims, self.steps, (1, -1), strict=True)
            if s * sign < 0
        }
        self.corner = (
            float(axes[0].min()) - abs(self.steps[0]) / 2,
            float(axes[1].max()) + abs(self.steps[1]) / 2,
        )
        order = sorted(
            result.data_vars,
            key=lambda name: {"estimate": 0, "variance": 1, "status": 3}.get(str(name), 2),
        )
        grids = [result[name] for name in order if set(self.dims) <= set(result[name].dims)]
        self.grids = [grid.isel(flips).transpose(..., *self.dims[::-1]) for grid in grids]
        self.count = sum(int(np.prod(grid.shape[:-2])) for grid in self.grids)
        if self.count > _MOST_BANDS:
            raise InputError(f"{self.count:,} bands are too many for a GeoTIFF. Write .nc or Zarr.")


def _write_geotiff(result: xr.Dataset, path: Path) -> None:
    import rasterio
    from rasterio.windows import Window

    raster, crs = _Raster(result), find_crs(result)
    is_degrees = result[axes_of_result(result)[0]].attrs.get("standard_name") == "longitude"
    (height, width), dtype = (
        raster.grids[0].shape[-2:],
        np.result_type(np.float32, raster.grids[0].dtype),
    )
    transform = rasterio.Affine(
        abs(raster.steps[0]), 0, raster.corner[0], 0, -abs(raster.steps[1]), raster.corner[1]
    )
    profile = {
        "tiled": True,
        "compress": "deflate",
        "predictor": 3,
        "interleave": "band",
        "bigtiff": "if_safer",
    }
    wkt = crs.to_wkt() if crs else "EPSG:4326" if is_degrees else None
    with rasterio.open(
        path, "w", "GTiff", width, height, raster.count, wkt, transform, dtype, np.nan, **profile
    ) as file:
        file.update_tags(**{ATTRIBUTE: result.attrs[ATTRIBUTE]})
        first = 1
        for grid in raster.grids:
            extra = grid.dims[:-2]
            labels = list(itertools.product(*(grid[d].to_index() for d in extra)))
            for band, own in enumerate(labels, first):
                file.set_band_description(
                    band, " ".join([str(grid.name), *map("{}={}".format, extra, own)])
                )
                file.set_band_unit(band, str(grid.attrs.get("units", "")))
            side = max(2048 // int(np.sqrt(len(labels))) // 256, 1) * 256
            for _, (rows, columns) in windows((cut(height, side), cut(width, side))):
                block = grid.variable[..., rows, columns].values.astype(dtype)
                bands, window = (
                    list(range(first, first + len(labels))),
                    Window.from_slices(rows, columns),
                )
                file.write(block.reshape(-1, *block.shape[-2:]), bands, window=window)
            first += len(labels)


def as_text(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula; the quote keeps it text."""
    return (
        f"'{value}"
        if isinstance(value, str) and value.lstrip(" ")[:1] in tuple("=+-@\t\r\n")
        else value
    )


def write_table(frame: pd.DataFrame, file: Any, *, header: bool = True) -> None:
    frame = frame.apply(
        lambda column: column if column.dtype.kind in "fiubmM" else column.map(as_text)
    )
    frame.rename(columns=as_text).to_csv(file, index=False, header=header, lineterminator="\n")


def write_csv(result: xr.Dataset, path: Path) -> None:
    """A row for each cell of each slice; cutoffs and the like become columns."""
    wide = ("direction", "cutoff", "category", "q")
    result = result.drop_dims(["bounds", "vertices", "term"], errors="ignore").drop_vars(
        GRID_MAPPING, errors="ignore"
    )
    columns: dict[Any, xr.DataArray] = {}
    for name, variable in result.data_vars.items():
        dim = next((d for d in wide if d in variable.dims), None)
        labels = variable[dim].values.tolist() if dim else [None]
        columns |= {
            f"{name}_{label}" if dim else name: variable.sel({dim: label} if dim else {}, drop=True)
            for label in labels
        }
    table = xr.Dataset(columns)
    dims = list(dict.fromkeys(d for variable in columns.values() for d in variable.dims))
    if not table.data_vars:
        raise InputError(f"There is nothing to write among {listed(result.variables)}.")
    chunks: list[tuple[int, ...]] = []
    room = 1 << 18
    for size in [table.sizes[d] for d in dims[::-1]]:  # Last ones whole, so rows keep their order.
        chunks.insert(0, cut(size, max(min(room, size), 1)))
        room //= size
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, (_, window) in enumerate(windows(tuple(chunks))):
            part = table.isel(dict(zip(dims, window, strict=True)))
            frame = (
                part.to_dataframe(dims).reset_index()
                if dims
                else part.expand_dims("row").to_dataframe()
            )
            write_table(frame[[*part.coords, *part.data_vars]], file, header=number == 0)
