"""Polygons as they were meant: repaired, and in degrees continuous across the antimeridian."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from shapely import Geometry

# As a fraction of a turn: an edge that spans so much, as from 170° to −170°, goes the short way.
_LEAST_JUMP = 0.75
_ROUND_OFF = 1e-12


def usable_shapes(shapes: np.ndarray, turn: float | None) -> np.ndarray:
    """For each shape, a valid one that covers its area; an empty one where it has none.

    `turn` is 360 where the coordinates are degrees, and None on a plane.
    """
    import shapely

    with np.errstate(invalid="ignore"):
        shapes = shapely.force_2d(shapes)
        coordinates, owners = shapely.get_coordinates(shapes, return_index=True)
        has_place = ~shapely.is_missing(shapes)
        has_place[owners[~np.isfinite(coordinates).all(axis=1)]] = False
        shapes = np.where(has_place, shapes, shapely.Polygon())
    kinds = (shapely.GeometryType.POLYGON, shapely.GeometryType.MULTIPOLYGON)
    is_usable = shapely.is_valid(shapes) & np.isin(shapely.get_type_id(shapes), kinds)
    if turn is not None:
        west, south, east, north = shapely.bounds(shapes).T
        is_usable &= ~((east - west >= _LEAST_JUMP * turn) | (np.maximum(-south, north) > turn / 4))
    for number in np.flatnonzero(~is_usable):
        shapes[number] = _usable_shape(shapes[number], turn)
    return shapes


def _usable_shape(shape: Geometry, turn: float | None) -> Geometry:
    import shapely

    _, south, _, north = shape.bounds
    # Numbers that cannot be latitudes are refused later, with the reason.
    if turn is None or not max(-south, north) <= turn / 2:
        parts = [valid for part in _polygons_in(shape) for valid in repaired(part)]
    else:
        parts = [_on_the_globe(part, turn) for part in _polygons_in(shape)]
    return shapely.MultiPolygon(_polygons_in(shapely.union_all(parts)))


def _polygons_in(shape: Geometry) -> list[Geometry]:
    if hasattr(shape, "geoms"):
        return [polygon for part in shape.geoms for polygon in _polygons_in(part)]
    return [shape] if shape.geom_type == "Polygon" and not shape.is_empty else []


def _on_the_globe(polygon: Geometry, turn: float) -> Geometry:
    """Its longitudes run on past the antimeridian, and it ends at the poles."""
    import shapely

    area = _area_within(_continuous_ring(polygon.exterior, turn))
    for ring in polygon.interiors:
        hole = _area_within(_continuous_ring(ring, turn))
        for shift in (-turn, 0, turn):
            area = area.difference(shapely.affinity.translate(hole, shift))
    return area.intersection(shapely.box(-4 * turn, -turn / 4, 4 * turn, turn / 4))


def _continuous_ring(ring: Geometry, turn: float) -> Geometry:
    """Without its jumps at the antimeridian. A ring that circles a pole is closed through it."""
    import shapely

    x, y = shapely.get_coordinates(shapely.remove_repeated_points(ring)).T
    steps = np.diff(x)
    is_jump = (np.abs(steps) >= _LEAST_JUMP * turn) & ~_are_meant_as_drawn(steps, y, turn)
    turns = np.where(is_jump, np.round(steps / turn), 0)
    x = x - turn * np.r_[0, np.cumsum(turns)]
    if turns.sum() != 0:
        mean_latitude = (np.diff(x) * (y[1:] + y[:-1]) / 2).sum() / (x[-1] - x[0])
        pole = np.copysign(turn / 4, mean_latitude)
        # The seam leaves from the vertex nearest the pole, so that it crosses no edge.
        first = int(np.argmax(y[:-1] * pole))
        x = np.r_[x[first:], x[1 : first + 1] + (x[-1] - x[0])]
        y = np.r_[y[first:], y[1 : first + 1]]
        x, y = np.r_[x, x[-1], x[0]], np.r_[y, pole, pole]
    return shapely.LinearRing(np.column_stack([x, y])) if len(x) > 3 else ring


def _are_meant_as_drawn(steps: np.ndarray, latitudes: np.ndarray, turn: float) -> np.ndarray:
    """The edges along a pole, and the whole parallels that join two sides of a seam."""
    at_pole = np.abs(latitudes) >= turn / 4 * (1 - _ROUND_OFF)
    is_meridian = np.abs(steps) <= turn * _ROUND_OFF
    is_whole_turn = np.abs(np.abs(steps) - turn) <= turn * _ROUND_OFF
    joins_seam = is_whole_turn & np.roll(is_meridian, 1) & np.roll(is_meridian, -1)
    return (at_pole[1:] & at_pole[:-1]) | joins_seam


def repaired(shape: Geometry) -> list[Geometry]:
    """Valid shapes that cover what a polygon was meant to.

    Each ring is repaired on its own. Otherwise the place where two parts overlap would become a
    hole, and a hole that strays outside its polygon would become an island.
    """
    import shapely

    if shape.is_valid:
        return [shape]
    if hasattr(shape, "geoms"):
        return [valid for part in shape.geoms for valid in repaired(part)]
    if not isinstance(shape, shapely.Polygon):
        return []
    holes = shapely.union_all([_area_within(ring) for ring in shape.interiors])
    return [_area_within(shape.exterior).difference(holes)]


def _area_within(ring: Geometry) -> Geometry:
    """A ring that crosses itself may leave spikes too, which have no area."""
    import shapely

    parts = shapely.get_parts(shapely.make_valid(shapely.Polygon(ring)))
    return shapely.union_all([shapely.Polygon(), *(part for part in parts if part.area)])
