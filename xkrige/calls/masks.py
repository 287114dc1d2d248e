"""`xkrige.mask`: lazy masks from a polygon, the samples' hull, or the distance to a sample."""

from __future__ import annotations

import operator
import os
from collections.abc import Callable, Hashable
from functools import partial, reduce

import numpy as np
import xarray as xr

from xkrige.calls.argument_types import MaskLike, Names, PolygonLike, SamplesLike
from xkrige.calls.arranged_samples import ArrangedSamples, arrange_samples
from xkrige.calls.call_identity import call_record
from xkrige.calls.mask_polygons import polygon_test
from xkrige.calls.mask_shapes import hull_of
from xkrige.calls.planning import plans_for_tiles
from xkrige.calls.request import Request, as_sample_dataset
from xkrige.errors import InputError, suggests_keywords
from xkrige.io import metadata
from xkrige.io.array_blocks import of_role
from xkrige.io.coordinates import sample_axes
from xkrige.io.frame_targets import without_polygons
from xkrige.io.result_coordinates import result_coordinates
from xkrige.io.samples import SampleOptions, SampleTable, make_sample_table
from xkrige.io.target_matching import as_dataset, make_target
from xkrige.io.targets import Target, TargetLike
from xkrige.io.variables import numbers_of, variable_of
from xkrige.kernels.status import OK
from xkrige.methods.inverse_distance import Nearest
from xkrige.models.checks import checked_flag, optional_number
from xkrige.models.search import Search
from xkrige.tiling.chunking import target_chunks
from xkrige.tiling.graph import tiled_arrays


@suggests_keywords
def mask(
    samples: SamplesLike,
    target: TargetLike,
    *,
    polygon: PolygonLike | None = None,
    hull: bool = False,
    distance: float | None = None,
    name: str | None = None,
    coords: Names | None = None,
) -> xr.DataArray:
    """Make a lazy mask, True at the cells that meet every condition given.

    This is also ``ds.krige.mask``.

    Parameters
    ----------
    samples, target, coords
        As for `krige`.
    polygon : shapely shape, GeoJSON mapping, GeoDataFrame, path or rows of (x, y), optional
        In the target's coordinates, unless it has a CRS of its own, in which the cells are then
        tested. An invalid polygon is repaired.
    hull : bool, default False
        Within the samples' convex hull.
    distance : float, optional
        At most this far from a sample; metres on the sphere.
    name : str, optional
        Count only the samples where this variable has a value.

    Returns
    -------
    xarray.DataArray

    See Also
    --------
    krige : Takes it as ``mask``.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 40], "y": [5, 5], "t": [1.0, 3.0]})
    >>> xk.mask(table, xk.grid((0, 40), (0, 10), spacing=10), distance=8).values
    array([[ True, False, False,  True]])
    """
    if polygon is None and not checked_flag("hull", hull) and distance is None:
        raise InputError("A mask needs polygon=, hull=True or distance=; several are combined.")
    request = _request_for_places(as_sample_dataset(samples, coords), name, distance, coords)
    cells = make_target(without_polygons(as_dataset(target, request.table)), request.table)
    chunks = target_chunks(cells.sizes, {}, 1, request.table.rows)
    axes = [
        axis.chunk({dim: chunks[dim] for dim in axis.dims})
        for axis in of_role(cells.fields, "axis")
    ]
    conditions = []
    if polygon is not None:
        if len(axes) < 2:
            raise InputError("A polygon needs a target with x and y.")
        conditions.append(_tile_by_tile(polygon_test(polygon, cells), axes[:2]))
    if hull or distance is not None:
        arranged = arrange_samples(request)
        if hull:
            convex_hull = hull_of(arranged.partitions[0].source(), request.table.space)
            conditions.append(_tile_by_tile(partial(convex_hull.holds, cells.locator), axes))
        if distance is not None:
            conditions.append(_near_a_sample(arranged, cells, chunks))
    return _labelled(reduce(operator.and_, conditions), cells)


def as_mask(given: MaskLike | None, table: SampleTable, target: TargetLike) -> object:
    """Turn the short forms that ``mask=`` takes, "hull", a shape or its file, into a mask."""
    coords = table.options.coords if table.time is None else table.axes.names
    make = partial(mask, table.dataset, target, name=table.name, coords=coords)
    if isinstance(given, str):
        if given in as_dataset(target).variables:
            return given
        if given == "hull":
            return make(hull=True)
        return make(polygon=given) if os.path.isfile(given) else given
    if hasattr(type(given), "__geo_interface__") or isinstance(given, dict | os.PathLike):
        return make(polygon=given)
    return given


def _request_for_places(
    dataset: xr.Dataset, name: str | None, distance: float | None, coords: Names | None
) -> Request:
    """A request for the nearest sample, among those that have a value in any slice."""
    axes = sample_axes(dataset, name, coords).names
    zeros = reduce(operator.add, (numbers_of(dataset, axis, "A coordinate") * 0.0 for axis in axes))
    if name is not None:
        has_value = variable_of(dataset, name, "name").notnull()
        zeros = zeros.where(has_value.any([dim for dim in has_value.dims if dim not in zeros.dims]))
    stand_in = name or "_present"
    nearest = Nearest(Search(1, radius=optional_number("distance", distance, above=0)))
    # With the axes stated, the samples of all times and depths are pooled without a warning.
    options = SampleOptions(coords=axes, duplicates="first")
    table = make_sample_table(dataset.assign({stand_in: zeros}), stand_in, options, (), ())
    return Request(table, nearest, is_for_pairs=False)


def _tile_by_tile(test: Callable[..., np.ndarray], axes: list[xr.Variable]) -> xr.Variable:
    return xr.apply_ufunc(test, *axes, dask="parallelized", output_dtypes=[bool], keep_attrs=False)


def _near_a_sample(
    arranged: ArrangedSamples, target: Target, chunks: dict[Hashable, tuple[int, ...]]
) -> xr.Variable:
    """The cells to which the request's search, with its radius, gives a sample."""
    nearest = arranged.request.method
    job = arranged.request.checked_job()
    plans = plans_for_tiles(arranged, nearest, job, target)
    floats = np.dtype(np.float32)
    cells = result_coordinates(target)
    record = call_record(arranged, nearest, job, plans, target, cells, floats)
    arrays = tiled_arrays(
        target,
        arranged.partitions,
        plans,
        chunks=tuple(chunks.values()),
        floats=floats,
        identity=metadata.identity_of(cells.assign_attrs({metadata.ATTRIBUTE: record})),
    )
    return xr.Variable(target.dims, arrays["status"] == OK)


def _labelled(is_wanted: xr.Variable, target: Target) -> xr.DataArray:
    is_wanted = is_wanted.set_dims(target.sizes)
    coordinates = {
        name: coordinate
        for name, coordinate in result_coordinates(target).coords.items()
        if set(coordinate.dims) <= set(is_wanted.dims)
    }
    return xr.DataArray(is_wanted, coordinates, name="mask")
