"""The shapes that a mask can follow: a polygon, or the samples' convex hull."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from xkrige.errors import InputError
from xkrige.io.cells import Locator
from xkrige.models.space import Space
from xkrige.system.sources import SampleView, Source

if TYPE_CHECKING:
    from shapely import Geometry


def in_polygon(shape: Geometry, in_degrees: bool, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Which cells lie in a shape or on its edge, in either convention for longitudes."""
    import shapely

    prepared = shapely.from_wkb(shape.wkb)  # A prepared shape must not be shared between threads.
    shapely.prepare(prepared)
    shifts = (0, -360, 360) if in_degrees else (0,)
    return np.any([shapely.intersects_xy(prepared, x + shift, y) for shift in shifts], axis=0)


@dataclass(frozen=True, eq=False)
class Hull:
    """A convex hull, as the half-spaces whose intersection it is."""

    space: Space
    origin: np.ndarray
    faces: np.ndarray  # rows of (normal, offset), about the origin

    def holds(self, locator: Locator, *axes: np.ndarray) -> np.ndarray:
        """Which of the cells with these coordinates lie within it."""
        points = _flattened(locator.points(list(axes)), self.origin, self.space)
        is_inside = np.ones(len(points), bool)
        for face in self.faces:
            is_inside &= (points * face[:-1]).sum(axis=1) <= -face[-1]
        return is_inside.reshape(np.broadcast_shapes(*(np.shape(axis) for axis in axes)))


def hull_of(source: Source, space: Space) -> Hull:
    """The samples' hull, found a run at a time, keeping only the corners so far."""
    from scipy.spatial import ConvexHull, QhullError

    origin = source.bounds.mean(axis=0)
    corners = _flattened(np.zeros((0, 3)), origin, space)
    try:
        for run in SampleView(source, lambda samples: samples).runs():
            corners = np.vstack([corners, _flattened(run.points, origin, space)])
            hull = ConvexHull(corners)
            corners = corners[hull.vertices]
    except (QhullError, ValueError) as error:
        raise InputError(
            "The samples have no hull: they lie on one line or plane, or spread over more than a "
            "hemisphere. Use distance= or a polygon."
        ) from error
    faces = hull.equations
    faces[:, -1] -= 1e-9 * np.abs(corners).max()  # A cell on the edge, but for round-off, is in.
    return Hull(space, origin, faces)


def _flattened(points: np.ndarray, origin: np.ndarray, space: Space) -> np.ndarray:
    """On the sphere, in the gnomonic projection, which keeps great circles straight."""
    if not space.is_sphere:
        return (points - origin)[:, : space.dimensions]
    east, north, up = space.frame_at(origin) @ points.T
    return np.column_stack([east, north]) / np.where(up > 0, up, np.nan)[:, None]
