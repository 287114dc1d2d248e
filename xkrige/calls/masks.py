"""Lazy masks from a polygon, the samples' hull, or the distance to the nearest sample."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr

from xkrige.calls.inputs import Inputs
from xkrige.errors import InputError, optional_module
from xkrige.io import metadata
from xkrige.io.cells import Locator
from xkrige.io.coordinates import numbers_of, sample_axes
from xkrige.io.samples import of_role
from xkrige.io.targets import Target, as_dataset
from xkrige.kernels.status import OK
from xkrige.methods.inverse_distance import Nearest
from xkrige.models.checks import checked_flag, checked_number
from xkrige.models.search import Search
from xkrige.system.job import Job
from xkrige.system.sources import SampleView
from xkrige.tiling.chunking import target_chunks
from xkrige.tiling.graph import TileGraph


def as_mask(
    mask: Any, dataset: xr.Dataset, name: Any, target: Any, keywords: dict[str, Any]
) -> Any:
    """The short forms that ``mask=`` takes: "hull", or a shape."""
    if isinstance(mask, str) and mask == "hull" and mask not in as_dataset(target).variables:
        return make_mask(dataset, name, target, None, True, None, keywords.get("coords"))
    if hasattr(type(mask), "__geo_interface__") or isinstance(mask, dict):
        return make_mask(dataset, name, target, mask, False, None, keywords.get("coords"))
    return mask


def make_mask(
    dataset: xr.Dataset, name: Any, target: Any, polygon: Any, hull: Any, distance: Any, coords: Any
) -> xr.DataArray:
    if polygon is None and not checked_flag("hull", hull) and distance is None:
        raise InputError("A mask needs polygon=, hull=True or distance=; several are combined.")
    names = sample_axes(dataset, name, coords).names
    places = reduce(
        xr.Variable.__add__, (numbers_of(dataset, own, "A coordinate") * 0.0 for own in names)
    )
    if name is not None:
        present = dataset[name].variable.notnull()
        places = places.where(present.any([dim for dim in present.dims if dim not in places.dims]))
    search = Search(
        1, radius=None if distance is None else checked_number("distance", distance, above=0)
    )
    keywords = {"coords": coords, "duplicates": "first"}
    inputs = Inputs(
        dataset.assign({name or "_present": places}), name or "_present", Nearest(search), keywords
    )
    target, masks = Target(target, inputs.table), []
    chunks = target_chunks(target.sizes, {}, 1, inputs.table.rows)
    axes = [
        axis.chunk({d: chunks[d] for d in axis.dims}) for axis in of_role(target.fields, "axis")
    ]
    if polygon is not None:
        if len(axes) < 2:
            raise InputError("A polygon needs a target with x and y.")
        masks.append(
            _by_tile(
                partial(_in_polygon, _shape(polygon, target), target.axes.space.is_sphere), axes[:2]
            )
        )
    if hull or distance is not None:
        inputs.read()
    if hull:
        masks.append(_by_tile(partial(_in_hull, target.locator, *_hull(inputs)), axes))
    if distance is not None:
        masks.append(_within_reach(inputs, target, chunks))
    mask = reduce(xr.Variable.__and__, masks).set_dims(target.sizes)
    coordinates = metadata.result_coordinates(target).drop_dims(
        ["bounds", "vertices"], errors="ignore"
    )
    return xr.DataArray(
        mask,
        {k: v for k, v in coordinates.coords.items() if set(v.dims) <= set(mask.dims)},
        name="mask",
    )


def _by_tile(function: Callable[..., Any], axes: list[xr.Variable]) -> xr.Variable:
    return xr.apply_ufunc(
        function, *axes, dask="parallelized", output_dtypes=[bool], keep_attrs=False
    )


def _within_reach(inputs: Inputs, target: Target, chunks: dict[Any, Any]) -> xr.Variable:
    job, (slab,) = Job(inputs.table.space), inputs.slabs
    identity = metadata.digest(
        inputs.fingerprint,
        metadata.fingerprint(target.fields.items()),
        inputs.method.to_json(),
        target.locator,
    )
    graph = TileGraph(
        target, tuple(chunks.values()), inputs.method.outputs(job), np.float32, identity
    )
    arrays = graph.arrays([slab], [inputs.plan(inputs.method, job, slab, [0])])
    return xr.Variable(target.dims, arrays["status"] == OK)


def _shape(polygon: Any, target: Target) -> Any:
    shapely = optional_module("shapely", "gis", "A polygon mask")
    if isinstance(polygon, str | os.PathLike):
        if not os.path.exists(polygon):
            raise InputError(f"The polygon file {str(polygon)!r} does not exist.")
        try:
            polygon = optional_module("geopandas", "gis", "Reading a polygon file").read_file(
                polygon
            )
        except RuntimeError as error:
            raise InputError(f"{str(polygon)!r} cannot be read as polygons: {error}") from error
    if hasattr(polygon, "to_crs"):
        crs = target.crs or (4326 if target.axes.space.is_sphere else None)
        polygon = shapely.union_all(
            np.asarray((polygon.to_crs(crs) if polygon.crs and crs else polygon).geometry)
        )
    try:
        if isinstance(polygon, dict):
            features = polygon.get("features", [polygon])
            polygon = shapely.union_all(
                [shapely.geometry.shape(f.get("geometry", f)) for f in features]
            )
        shape = polygon if isinstance(polygon, shapely.Geometry) else shapely.Polygon(polygon)
    except (TypeError, ValueError, AttributeError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"polygon must be a shape, GeoJSON, a file, or rows of (x, y): {error}"
        ) from error
    if not shapely.make_valid(shape).area:
        raise InputError(f"The mask's {shape.geom_type} has no area. Give a polygon.")
    return shape


def _in_polygon(shape: Any, in_degrees: bool, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    import shapely

    own = shapely.from_wkb(shape.wkb)  # A prepared shape must not be shared between threads.
    shapely.prepare(own)
    return np.any(
        [
            shapely.intersects_xy(own, x + turn, y)
            for turn in ((0, -360, 360) if in_degrees else (0,))
        ],
        axis=0,
    )


def _flattened(points: np.ndarray, origin: np.ndarray, locator: Locator) -> np.ndarray:
    """On the sphere, projected from its centre, which keeps great circles straight."""
    if not locator.space.is_sphere:
        return (points - origin)[:, : locator.space.dimensions]
    frame: Any = locator.space.frames(locator.space.native(origin[None]))
    east, north, up = frame[0] @ points.T
    return np.column_stack([east, north]) / np.where(up > 0, up, np.nan)[:, None]


def _hull(inputs: Inputs) -> tuple[np.ndarray, np.ndarray]:
    """An origin, and the hull's faces about it as rows of (normal, offset)."""
    from scipy.spatial import ConvexHull, QhullError

    origin, locator = inputs.rule.bounds.mean(axis=0), Locator(inputs.table.space, None, 0)
    corners = _flattened(np.zeros((0, 3)), origin, locator)
    try:
        for run in SampleView(inputs.slabs[0].source(), lambda samples: samples).runs():
            corners = np.vstack([corners, _flattened(run.points, origin, locator)])
            hull = ConvexHull(corners)
            corners = corners[hull.vertices]
    except (QhullError, ValueError) as error:
        raise InputError(
            "The samples have no hull: they lie on one line or plane, or spread over more than a "
            "hemisphere. Use distance= or a polygon."
        ) from error
    hull.equations[:, -1] -= 1e-9 * np.abs(corners).max()
    return origin, hull.equations


def _in_hull(
    locator: Locator, origin: np.ndarray, faces: np.ndarray, *axes: np.ndarray
) -> np.ndarray:
    points = _flattened(locator.points(list(axes)), origin, locator)
    inside = np.ones(len(points), bool)
    for face in faces:
        inside &= (points * face[:-1]).sum(axis=1) <= -face[-1]
    return inside.reshape(np.broadcast_shapes(*map(np.shape, axes)))
