"""Linear interpolation on triangles.

SciPy's search starts where the previous target ended, so on an edge its choice of triangle, and
with it the last bits and the gradient, depends on the order of the targets. Here each target walks
from a triangle that only its own place decides.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from xkrige.errors import InputError
from xkrige.surfaces.triangles import DataBounds, cross, side_lengths, too_fine_error, triangulate

# Targets walk in blocks whose temporary arrays stay in the cache.
_BLOCK = 8192
# The grid of starting triangles has between so many buckets along each side.
_MIN_BUCKETS = 32
_MAX_BUCKETS = 1024


class _Located(NamedTuple):
    """Some targets that lie within the hull."""

    targets: np.ndarray  # their numbers
    triangles: np.ndarray
    areas: np.ndarray  # (3, targets), as `Mesh._areas` gives them


class Mesh:
    """A surface of flat triangles through (n, 2) points and along (m, 3) x, y, z break lines.

    Samples at one place count as one, with their mean value. A sample on a break line gives way
    to the line, with a warning if they differ. Lines may cross where their heights agree.
    Nothing changes once the mesh is built, so threads can share it.
    """

    def __init__(
        self, points: ArrayLike, values: ArrayLike, breaklines: Sequence[ArrayLike] = ()
    ) -> None:
        samples = _samples(points, values)
        segments = _segments(breaklines)
        self._bounds = DataBounds.around(np.concatenate([samples, segments.reshape(-1, 3)])[:, :2])
        shift = np.append(self._bounds.origin, 0)
        triangles = triangulate(samples - shift, segments - shift, self._bounds)
        vertices, corners, self._neighbours = triangles
        # Each is (3 corners, triangles).
        self._x, self._y, self._z = np.ascontiguousarray(vertices[corners].transpose(2, 1, 0))
        # A target that was meant to be on the hull may miss it by round-off.
        slack = -4 * self._bounds.round_off * side_lengths(vertices, corners)
        self._min_areas = np.where(self._neighbours < 0, slack, 0).T.copy()
        self._half_size = np.abs(vertices[:, :2]).max(axis=0) + self._bounds.resolution
        self._bucket_triangles = self._triangles_of_buckets()

    def __call__(self, targets: ArrayLike) -> np.ndarray:
        """The heights at (n, 2) targets, which are NaN outside the hull."""
        places = self._places(targets)
        heights = np.full(len(places), np.nan)
        for located in self._locate(places):
            areas = located.areas
            weights = areas / (areas[0] + areas[1] + areas[2])
            terms = weights * self._z.take(located.triangles, axis=1)
            heights[located.targets] = terms[0] + terms[1] + terms[2]
        return heights

    def gradient(self, targets: ArrayLike) -> np.ndarray:
        """The slopes along x and y, as (n, 2). On an edge they are those of one of its sides."""
        places = self._places(targets)
        slopes = np.full(places.shape, np.nan)
        for located in self._locate(places):
            x = _from_first_corner(self._x, located.triangles)
            y = _from_first_corner(self._y, located.triangles)
            z = _from_first_corner(self._z, located.triangles)
            # Cramer's rule, for the plane through the three corners.
            slopes[located.targets] = (np.stack([cross(z, y), cross(x, z)]) / cross(x, y)).T
        return slopes

    def _places(self, targets: ArrayLike) -> np.ndarray:
        """The targets, measured from the centre of the data."""
        array = np.asarray(targets, np.float64)
        if array.ndim != 2 or array.shape[1] != 2:
            raise InputError(f"The targets have shape {array.shape}, but a mesh needs (n, 2).")
        return array - self._bounds.origin

    def _triangles_of_buckets(self) -> np.ndarray:
        """A triangle to start from, for each cell of an even grid over the data."""
        count = int(np.clip(2 * np.sqrt(len(self._neighbours)), _MIN_BUCKETS, _MAX_BUCKETS))
        buckets = np.indices((count, count)).reshape(2, -1).T
        centres = ((buckets + 0.5) * 2 / count - 1) * self._half_size
        centroids = np.column_stack([self._x.mean(axis=0), self._y.mean(axis=0)])
        _, nearby = KDTree(centroids).query(centres, eps=1)
        return self._walk(centres[:, 0], centres[:, 1], nearby).reshape(count, count)

    def _bucket_along(self, axis: int, coordinates: np.ndarray) -> np.ndarray:
        count = len(self._bucket_triangles)
        positions = (coordinates / self._half_size[axis] + 1) * (count / 2)
        return np.minimum(positions.astype(np.intp), count - 1)

    def _locate(self, places: np.ndarray) -> Iterator[_Located]:
        """Find the triangles of the places that are within the hull, block by block."""
        half_width, half_height = self._half_size
        is_in_box = (np.abs(places[:, 0]) < half_width) & (np.abs(places[:, 1]) < half_height)
        for first in range(0, len(places), _BLOCK):
            targets = first + np.flatnonzero(is_in_box[first : first + _BLOCK])
            x = places[targets, 0]
            y = places[targets, 1]
            starts = self._bucket_triangles[self._bucket_along(0, x), self._bucket_along(1, y)]
            triangles = self._walk(x, y, starts)
            areas = self._areas(x, y, triangles)
            is_inside = (areas >= self._min_areas.take(triangles, axis=1)).all(axis=0)
            yield _Located(
                targets=targets[is_inside],
                triangles=triangles[is_inside],
                areas=areas.compress(is_inside, axis=1),
            )

    def _walk(self, x: np.ndarray, y: np.ndarray, triangles: np.ndarray) -> np.ndarray:
        """Move `triangles` across inner sides that have the place beyond them, while any has."""
        walking = np.arange(len(x))
        # On a Delaunay mesh such a walk never returns to a triangle.
        for _ in range(len(self._neighbours)):
            current = triangles[walking]
            areas = self._areas(x[walking], y[walking], current)
            is_on_hull = self._min_areas.take(current, axis=1) != 0
            np.putmask(areas, is_on_hull, 0.0)
            moving = np.flatnonzero((areas < 0).any(axis=0))
            if not len(moving):
                return triangles
            walking = walking[moving]
            sides = areas.take(moving, axis=1).argmin(axis=0)
            triangles[walking] = self._neighbours[current[moving], sides]
        raise too_fine_error(np.array([x[walking[0]], y[walking[0]]]), self._bounds)

    def _areas(self, x: np.ndarray, y: np.ndarray, triangles: np.ndarray) -> np.ndarray:
        """Twice the area between each place and each side, as (3, n); negative beyond the side.

        The two triangles at a side get exactly opposite numbers, so no place falls between them.
        """
        east = self._x.take(triangles, axis=1) - x
        north = self._y.take(triangles, axis=1) - y
        sides = ((1, 2), (2, 0), (0, 1))
        return np.stack([east[i] * north[j] - east[j] * north[i] for i, j in sides])


def _from_first_corner(coordinates: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """One coordinate's steps from the first corner to the other two, as (triangles, 2)."""
    return (coordinates[1:, triangles] - coordinates[0, triangles]).T


def _samples(points: ArrayLike, values: ArrayLike) -> np.ndarray:
    """The samples as rows of x, y and z."""
    places = np.asarray(points, np.float64)
    heights = np.asarray(values, np.float64)
    if heights.ndim != 1 or places.shape != (len(heights), 2) or not len(heights):
        raise InputError(
            f"The points have shape {places.shape} and the values {heights.shape}, "
            "but a mesh needs (n, 2) and (n,), with at least one sample."
        )
    samples = np.column_stack([places, heights])
    if not np.isfinite(samples).all():
        raise InputError("Some coordinates or values are not finite. Drop those samples.")
    return samples


def _segments(breaklines: Sequence[ArrayLike]) -> np.ndarray:
    """The straight pieces of all the break lines, as (segments, 2 ends, 3)."""
    segments = [np.empty((0, 2, 3))]
    for number, breakline in enumerate(breaklines):
        line = np.asarray(breakline, np.float64)
        if line.ndim != 2 or line.shape[1] != 3 or len(line) < 2:
            raise InputError(
                f"Break line {number} has shape {line.shape}, but needs two or more rows of "
                "x, y and z. Pass a list of such arrays, even for one line."
            )
        if not np.isfinite(line).all():
            raise InputError(f"Break line {number} has vertices that are not finite. Drop them.")
        segments.append(np.stack([line[:-1], line[1:]], axis=1))
    return np.concatenate(segments)
