"""The polygon of a mask: reading it, repairing it, and testing cells against it."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from xkrige.calls.argument_types import GeoJson
from xkrige.calls.mask_shapes import in_polygon
from xkrige.calls.polygon_files import LARGEST_LATITUDE, read_polygons
from xkrige.errors import InputError, optional_module, warn_once
from xkrige.io.axis_units import crs_unit_size
from xkrige.io.cells import Locator
from xkrige.io.conversions import locator_between, locator_into_crs
from xkrige.io.crs import parse_crs
from xkrige.io.shapes import repaired
from xkrige.io.targets import Target
from xkrige.models.space import Space

if TYPE_CHECKING:
    from pyproj import CRS
    from shapely import Geometry


class _Layer(NamedTuple):
    shapes: Sequence[Geometry | None]
    # Without one, the shapes are in the target's own coordinates.
    crs: CRS | None


def polygon_test(given: object, target: Target) -> Callable[..., np.ndarray]:
    """From any form that ``polygon=`` takes, a function of the cells' x and y.

    The cells are converted to the polygon's CRS, since only there are its edges straight.
    """
    layer = _read_layer(given)
    shape = _valid_union(layer.shapes)
    axes = replace(target.axes, crs=target.crs)
    is_on_the_earth = axes.crs is not None or axes.space.is_sphere
    crs = _credible_crs(shape, layer.crs, axes.space) if is_on_the_earth else None
    if crs is not None:
        locator = locator_into_crs(axes, crs)
        degrees_per_unit = crs_unit_size(crs)
    elif axes.space.is_sphere:
        locator = locator_between(axes.horizontal(), axes.horizontal())
        degrees_per_unit = axes.scales[0]
    else:
        return partial(in_polygon, shape, False)
    if locator.space.is_sphere and degrees_per_unit != 1:
        shape = _multiplied(shape, degrees_per_unit)
    if locator == Locator(Space(2, axes.space.is_sphere), None, 0):
        return partial(in_polygon, shape, axes.space.is_sphere)
    return partial(_in_converted_polygon, shape, locator)


def _credible_crs(shape: Geometry, crs: CRS | None, target_space: Space) -> CRS | None:
    """A GeoJSON file that names no CRS is read as degrees, whatever its numbers."""
    if crs is None or not crs.is_geographic:
        return crs
    _, south, _, north = shape.bounds
    latitude = max(abs(south), abs(north)) * crs_unit_size(crs)
    if latitude <= LARGEST_LATITUDE:
        return crs
    problem = f"The mask's polygon is said to be in degrees, but its y reaches {latitude:,.0f}"
    if target_space.is_sphere:
        raise InputError(f"{problem}. Give it its projected CRS, with x first.")
    warn_once(f"{problem}, so it is taken to be in the target's coordinates. Give it its own CRS.")
    return None


def _multiplied(shape: Geometry, factor: float) -> Geometry:
    import shapely

    return shapely.transform(shape, lambda coordinates: coordinates * factor)


def _in_converted_polygon(
    shape: Geometry, locator: Locator, x: np.ndarray, y: np.ndarray
) -> np.ndarray:
    new_x, new_y = np.broadcast_arrays(*locator.converted([x, y]))
    # A cell that the polygon's projection does not cover is infinitely far from it.
    has_place = np.isfinite(new_x) & np.isfinite(new_y)
    is_inside = np.zeros(new_x.shape, bool)
    in_degrees = locator.space.is_sphere
    is_inside[has_place] = in_polygon(shape, in_degrees, new_x[has_place], new_y[has_place])
    return is_inside


def _read_layer(given: object) -> _Layer:
    shapely = optional_module("shapely", "gis", "A polygon mask")
    if isinstance(given, str | os.PathLike):
        given = read_polygons(given)
    stated_crs = given.get("crs") if isinstance(given, dict) else getattr(given, "crs", None)
    try:
        with np.errstate(invalid="ignore"):
            shapes = _shapes_of(given)
        if isinstance(stated_crs, dict):  # GeoJSON could name a CRS until 2016.
            stated_crs = stated_crs["properties"]["name"]
    except (TypeError, ValueError, KeyError, AttributeError, shapely.errors.ShapelyError) as error:
        raise InputError(
            f"polygon must be a shape, GeoJSON, a file, or rows of (x, y): {error}"
        ) from error
    return _Layer(shapes, None if stated_crs is None else parse_crs(stated_crs))


def _shapes_of(given: object) -> Sequence[Geometry | None]:
    import shapely

    if isinstance(given, shapely.Geometry):
        return [given]
    if hasattr(given, "geometry"):  # It is a GeoDataFrame, a GeoSeries or one of their rows.
        return np.atleast_1d(np.asarray(given.geometry, object)).tolist()
    if isinstance(given, dict):
        return _from_geojson(given)
    if hasattr(given, "__geo_interface__"):
        return _from_geojson(given.__geo_interface__)
    items = np.asarray(given, object).ravel().tolist()
    if items and all(isinstance(item, shapely.Geometry) for item in items):
        return items
    return [shapely.Polygon(given)]


def _from_geojson(document: GeoJson) -> list[Geometry]:
    """A collection of features, one feature, or a bare geometry."""
    import shapely

    features = document.get("features", [document])
    geometries = [feature.get("geometry", feature) for feature in features]
    return [shapely.geometry.shape(geometry) for geometry in geometries if geometry is not None]


def _valid_union(shapes: Sequence[Geometry | None]) -> Geometry:
    """One valid shape that covers all of them."""
    import shapely

    present = [shape for shape in shapes if shape is not None]
    if not np.isfinite(shapely.get_coordinates(present)).all():
        raise InputError("The mask's polygon has a vertex that is NaN or infinite. Remove it.")
    parts = [part for shape in present for part in repaired(shape)]
    union = parts[0] if len(parts) == 1 else shapely.union_all(parts)
    if not union.area:
        kind = present[0].geom_type if present else "layer"
        raise InputError(f"The mask's {kind} has no area. Give a polygon.")
    return union
