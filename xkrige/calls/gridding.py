"""`xkrige.krige` and `xkrige.covering_grid`."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from xkrige.calls.argument_types import (
    ChunksLike,
    Duplicates,
    MaskLike,
    Names,
    SamplesLike,
    TargetOrFile,
)
from xkrige.calls.covariate_sources import method_for, opened_target
from xkrige.calls.krige_call import KrigeCall
from xkrige.calls.masks import as_mask
from xkrige.calls.polygon_files import read_features
from xkrige.calls.request import Request, as_sample_dataset, make_request
from xkrige.calls.saving import destination_for
from xkrige.calls.zarr_options import ZarrOptions
from xkrige.compile_notice import notice_follows_progress
from xkrige.errors import InputError, optional_module, suggests_keywords
from xkrige.io.covering_grids import grid_around_samples
from xkrige.io.frame_targets import has_polygons, is_frame
from xkrige.io.grid_axes import PerAxisCounts, PerAxisLengths
from xkrige.io.polygon_targets import make_polygon_target
from xkrige.io.rasters.raster import Covariates
from xkrige.io.sample_times import shared_times
from xkrige.io.samples import SampleOptions
from xkrige.io.target_matching import as_dataset, make_target
from xkrige.io.targets import Target
from xkrige.methods.composite import MethodLike
from xkrige.models.checks import checked_flag
from xkrige.models.quantities import Block, Gradient, Mean, Point, Quantity, as_quantity
from xkrige.system.limits import LimitsLike
from xkrige.system.realizations import Realizations
from xkrige.tiling.chunking import stated_chunks

if TYPE_CHECKING:  # Zarr is slow to import, and a call without a store does not need it.
    from xkrige.storing.location import StorageOptions, StoreLike
    from xkrige.storing.zarr_layout import Compression


@suggests_keywords
@notice_follows_progress
def krige(
    samples: SamplesLike,
    name: str,
    target: TargetOrFile | None = None,
    method: MethodLike = None,
    *,
    quantity: Block | Gradient | Mean | None = None,
    mask: MaskLike | None = None,
    variance: bool = True,
    limits: LimitsLike | None = None,
    diagnostics: Names = (),
    chunks: ChunksLike = "auto",
    dtype: DTypeLike = "float64",
    fit_each: bool = False,
    coords: Names | None = None,
    time: str | None = None,
    error_variance: float | str | None = None,
    groups: str | None = None,
    domains: str | None = None,
    duplicates: Duplicates = "mean",
    covariates: Covariates | None = None,
    store: StoreLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    shards: dict[str, int] | None = None,
    compression: Compression | None = "lz4",
    zarr_format: int | None = None,
    storage_options: StorageOptions | None = None,
) -> xr.Dataset:
    r"""Estimate a variable on a target. This is also ``ds.krige(...)``.

    Parameters
    ----------
    samples : xarray.Dataset, pandas.DataFrame or geopandas.GeoDataFrame
        A frame is read as `read_samples` reads it. The accessor passes its own Dataset.
    name : str
        The variable. Dimensions that the coordinates lack, such as time, are carried through.
    target : xarray object, DataFrame, GeoDataFrame, GeoSeries, Shapely shape or path, optional
        A grid or points, with any covariates and domains. The default is `covering_grid`. A frame,
        or a GIS file, gives a result along ``feature``. Each polygon gets its average, and that
        average's own error variance. A raster's path stands for its grid.
    method : Method, Model or mapping, optional
        The default is ``Ordinary()``, a model means ``Ordinary(model)``, and a mapping gives
        each domain its own. Whatever is left out of it is fitted.
    quantity : Block, Gradient or Mean, optional
        The default is the value at each cell's centre.
    mask : DataArray, array, str or polygon, optional
        True where a cell is wanted; the name of such a variable in the target; "hull"; or a
        polygon, or its file, as `mask` takes it.
    variance : bool, default True
        False leaves out the variance, which is most of the cost of a `Seamless` map.
    limits : (float or None, float or None), optional
        Clip the estimates and quantiles, as ``(0, None)`` does for rain. Variances and
        probabilities stay as they are.
    diagnostics : sequence of str, optional
        Any of "n_samples", "n_groups", "nearest_distance", "mean_distance",
        "negative_weights", "slope", "efficiency" and "lagrange".
    chunks : "auto", int, tuple or mapping
        The tiles. They change no bit of the result.
    dtype : {"float64", "float32"}
        Of the result. The arithmetic is always float64.
    fit_each : bool, default False
        Fit each slice of a stack on its own, instead of one model to all.
    coords : sequence of str, optional
        The coordinates' names, x first. They are usually found without it.
    time : str, optional
        A coordinate of dates, timedeltas or numbers, in both samples and target. It becomes an
        axis, so that each cell is estimated from other times too.
    error_variance : float or str, optional
        Measurement error, which the estimate filters out: a number, or a variable's name.
    groups : str, optional
        The variable with each sample's survey line or drill hole.
    domains : str, optional
        A variable in samples and target: a cell uses samples of its own domain only.
    duplicates : {"mean", "first", "raise"}
        What becomes of coincident samples.
    covariates : mapping, optional
        Rasters by name, in any CRS and resolution: DataArrays, paths, or pairs such as
        ``(path, band)``. They are read at the samples and the target, in place of any variables
        of those names. Without a method, they are all an external drift.
    store : path or URL, optional
        Compute the result and write it: to Zarr, or to any file that `to_file` writes.
        An unfinished run of the same call is resumed with its own filled-in method, and no new fit.
    overwrite, progress, shards, compression, zarr_format, storage_options
        With `store`, as for `to_zarr`.

    Returns
    -------
    xarray.Dataset
        `estimate`, its kriging `variance` and `status`, and what the method and diagnostics add.
        It is lazy, or backed by the Zarr store or netCDF file.

    See Also
    --------
    fit : Only fill in the method.
    cross_validate : See how well a method predicts the samples.

    Notes
    -----
    The weights λ of the samples, and the Lagrange multipliers μ, solve the kriging system

    .. math:: K \lambda + F \mu = k, \qquad F^T \lambda = f

    K and k are the covariances among the samples and with the cell. F and f are the drift's terms
    at the samples and at the cell.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": [0, 0], "t": [1.0, 3.0]})
    >>> grid = xk.grid((0, 10), (0, 10), spacing=10)
    >>> out = xk.krige(table, "t", grid, xk.Power(slope=1, exponent=1))
    >>> out.estimate.values.round(9)
    array([[2.]])
    """
    zarr_options = ZarrOptions(
        shards=shards,
        compression=compression,
        zarr_format=zarr_format,
        storage_options=storage_options,
    )
    destination = destination_for(store, overwrite, progress, zarr_options)
    sample_options = SampleOptions(
        coords=coords,
        time=time,
        error_variance=error_variance,
        groups=groups,
        domains=domains,
        duplicates=duplicates,
        covariates=covariates,
    )
    call = checked_call(
        samples,
        name,
        target,
        method,
        sample_options,
        quantity=quantity,
        mask=mask,
        variance=variance,
        limits=limits,
        diagnostics=diagnostics,
        chunks=chunks,
        dtype=dtype,
        fit_each=fit_each,
    )
    if destination is None:
        return call.fitted_result(call.arrange())
    return destination.write(destination.run_of_call(call))


def checked_call(
    samples: SamplesLike,
    name: str,
    target: TargetOrFile | None,
    method: MethodLike,
    sample_options: SampleOptions,
    *,
    quantity: Quantity | None,
    mask: MaskLike | None,
    variance: bool,
    diagnostics: Names,
    dtype: DTypeLike,
    limits: LimitsLike | None = None,
    chunks: ChunksLike = "auto",
    fit_each: bool = False,
    realizations: Realizations | None = None,
) -> KrigeCall:
    """The steps of `krige` that come before the samples are sorted and the method is fitted."""
    floats = checked_dtype(dtype)
    samples = as_sample_dataset(samples, sample_options.coords)
    asked = method_for(method, sample_options)
    raster = opened_target(target, samples, name, asked, sample_options)
    target = target if raster is None else raster
    request = make_request(samples, name, method, sample_options, target=target)
    wanted_quantity = as_quantity(quantity)
    cells = _target_cells(request, target, wanted_quantity, mask)
    job = request.checked_job(
        wanted_quantity if cells.polygons is None else None,
        diagnostics=diagnostics,
        target=cells,
        wants_variance=checked_flag("variance", variance),
        limits=limits,
        realizations=realizations,
    )
    return KrigeCall(
        request=request,
        fit_each=checked_flag("fit_each", fit_each),
        job=job,
        target=cells,
        stated_tiles=stated_chunks(chunks, cells.table.stack, cells.sizes),
        floats=floats,
    )


def checked_dtype(dtype: DTypeLike) -> np.dtype:
    """What a user passed as ``dtype=``."""
    try:
        if np.dtype(dtype) in (np.float32, np.float64):
            return np.dtype(dtype)
    except TypeError:
        pass
    raise InputError(f"dtype must be 'float64' or 'float32', not {dtype!r}.")


def _target_cells(
    request: Request, given: TargetOrFile | None, quantity: Quantity, mask: MaskLike | None
) -> Target:
    table = request.table
    if given is None:
        given = grid_around_samples(table.dataset, coords=table.axes.names)
        if table.time is not None:
            times = shared_times(table.dataset, table.axes.names, table.time.name)
            given = given.assign_coords({table.time.name: times})
    elif isinstance(given, str | os.PathLike):
        given = read_features(given)
    elif hasattr(given, "geom_type") and not is_frame(given):  # It is one Shapely shape.
        given = optional_module("geopandas", "gis", "A shape as the target").GeoSeries([given])
    given = as_dataset(given, table)
    covariates = request.method.covariate_names
    if has_polygons(given):
        if quantity not in (Point(), Block()):
            raise InputError(
                f"A polygon gets its average, so {quantity!r} does not apply. Leave out quantity."
            )
        return make_polygon_target(given, table, covariates, as_mask(mask, table, given))
    return make_target(given, table, covariates, quantity, as_mask(mask, table, given))


@suggests_keywords
def covering_grid(
    samples: SamplesLike,
    spacing: PerAxisLengths | None = None,
    *,
    shape: PerAxisCounts | None = None,
    pad: PerAxisLengths = 0,
    coords: Names | None = None,
) -> xr.Dataset:
    """Make a grid that covers the samples and carries their CRS. This is also ``ds.krige.grid``.

    Parameters
    ----------
    samples, coords
        As for `krige`.
    spacing, shape : optional
        One of them, as for `grid`. The default is a round number near a quarter of the
        samples' spacing, or a half in 3-D.
    pad : float or tuple, default 0
        A margin around the samples, in the coordinates' units.

    Returns
    -------
    xarray.Dataset
        Coordinates only, named as the samples' are.

    See Also
    --------
    grid : A grid with stated edges.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [2, 18], "y": [0, 9], "t": [1.0, 3.0]})
    >>> xk.covering_grid(table, spacing=10).x.values
    array([ 0., 10., 20.])
    """
    dataset = as_sample_dataset(samples, coords)
    return grid_around_samples(dataset, coords=coords, spacing=spacing, shape=shape, pad=pad)
