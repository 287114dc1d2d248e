"""Where points live: on a line, on a plane, in a volume, or on the sphere.

Every point has three coordinates. Unused axes are 0, and the sphere is embedded in space, so a
distance on it is a chord.

A z beside longitude and latitude is kept in the point's distance from the Earth's centre. That
serves to sort and to merge points, but the difference of two such points is no lag: it mixes z,
whatever its unit, with the Earth's curvature. So measure with `Space.lags` or `Space.distances`,
or else take differences of `Space.lag_coordinates`.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xkrige.models.durations import TimeUnit

EARTH_RADIUS = 6_371_008.8
# The column of `Space.lag_coordinates` that holds the z of points on the sphere.
HEIGHT_AXIS = 3
# Below this z, points near the Earth's centre ever more slowly, so that no depth can pass it.
_DEEP = -EARTH_RADIUS / 2
_DEGREE_DECIMALS = 11


@dataclass(frozen=True)
class Space:
    """The number of axes that the samples have, and whether the first two are degrees."""

    dimensions: int
    is_sphere: bool = False
    # What the times count, where time is an axis too. They are a column beside the points.
    time_unit: TimeUnit | None = None

    @property
    def has_time(self) -> bool:
        """Whether samples and cells have times. Time is not among the `dimensions`."""
        return self.time_unit is not None

    @property
    def has_heights(self) -> bool:
        """Whether points have a height above the sphere."""
        return self.is_sphere and self.dimensions == 3

    def lag_coordinates(self, points: np.ndarray) -> np.ndarray:
        """Coordinates in which the distance between points is the usual, Euclidean one.

        They are the points themselves, unless those have heights. Then they are four: the place
        on the sphere below the point, and its z, which comes back to within about 10⁻⁹.
        """
        if not self.has_heights:
            return points
        x, y, z = np.moveaxis(points, -1, 0)
        radius = np.sqrt(x * x + y * y + z * z)
        to_sphere = EARTH_RADIUS / radius
        return np.stack([x * to_sphere, y * to_sphere, z * to_sphere, _height_at(radius)], axis=-1)

    def lag_bounds(self, points: np.ndarray) -> np.ndarray:
        """The lower and the upper corner of the box around some points' `lag_coordinates`.

        Without any points, both are 0.
        """
        columns = self.lag_coordinates(points).T
        if len(points) == 0:
            return np.zeros((2, len(columns)))
        return np.array([[axis.min() for axis in columns], [axis.max() for axis in columns]])

    def box_coordinates(self, points: np.ndarray, times: np.ndarray | None) -> np.ndarray:
        """Those of the boxes around tiles and parts: `lag_coordinates`, and last any time."""
        coordinates = self.lag_coordinates(points)
        return coordinates if times is None else np.column_stack([coordinates, times])

    def box_around(self, points: np.ndarray, times: np.ndarray | None) -> np.ndarray:
        """As `lag_bounds`, in `box_coordinates`."""
        box = self.lag_bounds(points)
        if times is None:
            return box
        return np.column_stack([box, [times.min(), times.max()] if len(times) else [0.0, 0.0]])

    def distances(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The plain distances between points of shape (..., 3) that broadcast together."""
        return np.linalg.norm(self.lag_coordinates(second) - self.lag_coordinates(first), axis=-1)

    def lags(
        self, origins: np.ndarray, points: np.ndarray, frames: np.ndarray | None = None
    ) -> np.ndarray:
        """The vectors from origins to points, as `Model.covariance_at` takes them.

        The arguments have the shape (..., 3), and broadcast together. `frames`, of shape
        (..., 3, 3), saves working out those of the origins.

        On the sphere a lag is the chord's parts to the east, north and up at its origin. With
        heights it is the chord's length, laid out in its direction, and the difference in z.
        Either way the lags from one origin are places in a flat space, so their differences are
        the lags between those points, and any model is valid for them.
        """
        if not self.is_sphere:
            return points - origins
        if frames is None:
            frames = self._local_frames(self.native(origins.reshape(-1, 3)))
            frames = frames.reshape(*origins.shape, 3)
        offsets = self.lag_coordinates(points) - self.lag_coordinates(origins)
        # It is not a matrix product, whose rounding can depend on the number of points.
        local = (offsets[..., None, :3] * frames).sum(axis=-1)
        if not self.has_heights:
            return local
        return np.stack([*_on_equal_area_map(local), offsets[..., HEIGHT_AXIS]], axis=-1)

    def moved(self, points: np.ndarray, lags: np.ndarray, frames: np.ndarray | None) -> np.ndarray:
        """The points at short lags from others. On the sphere, `frames` are those of the others."""
        if frames is None:
            return points + lags
        level = lags[:, :1] * frames[:, 0] + lags[:, 1:2] * frames[:, 1]
        coordinates = _longitude_and_latitude(EARTH_RADIUS * frames[:, 2] + level)
        if self.has_heights:
            coordinates.append(self.heights(points) + lags[:, 2])
        return self.embed(coordinates)

    def midpoints(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The points halfway between others, of shape (n, 3)."""
        if not self.has_heights:
            return (first + second) / 2
        middle = (self.lag_coordinates(first) + self.lag_coordinates(second)) / 2
        longitude, latitude = _longitude_and_latitude(middle[:, :3])
        return self.embed([longitude, latitude, middle[:, HEIGHT_AXIS]])

    def heights(self, points: np.ndarray) -> np.ndarray:
        """The z of some points that have heights."""
        return self.lag_coordinates(points)[:, HEIGHT_AXIS]

    def directions(self, frames: np.ndarray | None) -> np.ndarray:
        """The unit vectors, in `lag_coordinates`, along the three axes of places with these frames.

        The shape is (places or 1, 3, coordinates).
        """
        if frames is None:
            return np.eye(3)[None]
        if not self.has_heights:
            return frames
        directions = np.zeros((len(frames), 3, 4))
        directions[:, :2, :3] = frames[:, :2]
        directions[:, 2, HEIGHT_AXIS] = 1.0
        return directions

    def embed(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        """Points of shape (n, 3) from coordinates that broadcast together."""
        if self.is_sphere:
            cos_lon, sin_lon = _cosine_and_sine(coordinates[0])
            cos_lat, sin_lat = _cosine_and_sine(coordinates[1])
            radius = _radius_at(coordinates[2]) if self.has_heights else EARTH_RADIUS
            coordinates = [radius * cos_lat * cos_lon, radius * cos_lat * sin_lon, radius * sin_lat]
        points = np.zeros((*_common_shape(coordinates), 3))
        for axis, values in enumerate(coordinates):
            np.add(values, 0.0, out=points[..., axis])  # Adding 0 turns −0 into 0.
        return points.reshape(-1, 3)

    def native(self, points: np.ndarray) -> list[np.ndarray]:
        """The coordinates that `embed` turns into these points."""
        if not self.is_sphere:
            return list(points.T[: self.dimensions])
        if not self.has_heights:
            return _longitude_and_latitude(points)
        return [*_longitude_and_latitude(points), self.heights(points)]

    def frames(self, coordinates: Sequence[np.ndarray]) -> np.ndarray | None:
        """East, north and up at each place on the sphere, as rows; None off the sphere.

        A pole has those of longitude 0, whatever longitude names it.
        """
        return self._local_frames(coordinates) if self.is_sphere else None

    def _local_frames(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        cos_lon, sin_lon = _cosine_and_sine(longitudes_of(coordinates))
        cos_lat, sin_lat = _cosine_and_sine(coordinates[1])
        east = [-sin_lon, cos_lon, np.zeros(())]
        north = [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat]
        up = [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]
        frames = np.empty((*_common_shape(coordinates), 9))
        for index, entry in enumerate([*east, *north, *up]):
            frames[..., index] = entry
        return frames.reshape(-1, 3, 3)

    def frame_at(self, point: np.ndarray) -> np.ndarray:
        """East, north and up at one embedded point, as rows; off the sphere, x, y and z."""
        if not self.is_sphere:
            return np.eye(3)
        return self._local_frames(_longitude_and_latitude(point[None]))[0]


def is_pole(latitudes: np.ndarray) -> np.ndarray:
    """Which latitudes are those of a pole, but for round-off."""
    return np.round(np.abs(latitudes), _DEGREE_DECIMALS) >= 90


def longitudes_of(coordinates: Sequence[np.ndarray]) -> np.ndarray:
    """The longitudes among some coordinates, with 0 at a pole, so that it has only one."""
    at_pole = is_pole(coordinates[1])
    return np.where(at_pole, 0.0, coordinates[0]) if at_pole.any() else coordinates[0]


def _radius_at(heights: np.ndarray) -> np.ndarray:
    deep_radius = _DEEP**2 / -np.minimum(heights, _DEEP)
    return np.where(heights < _DEEP, deep_radius, EARTH_RADIUS + heights)


def _height_at(radius: np.ndarray) -> np.ndarray:
    heights = radius - EARTH_RADIUS
    return np.where(heights < _DEEP, -(_DEEP**2) / radius, heights)


def _longitude_and_latitude(points: np.ndarray) -> list[np.ndarray]:
    x, y, z = points.T
    return [np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))]


def _on_equal_area_map(chords: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lambert's azimuthal projection, from chords in the frame of its centre.

    It keeps each chord's length and bearing. The antipode has no bearing, and is put to the north.
    """
    east, north, up = np.moveaxis(chords, -1, 0)
    level = np.hypot(east, north)
    length = np.hypot(level, up)
    stretch = length / np.where(level > 0, level, 1.0)
    return east * stretch, np.where(level > 0, north * stretch, length)


def _common_shape(arrays: Sequence[np.ndarray]) -> tuple[int, ...]:
    return np.broadcast_shapes(*(np.shape(array) for array in arrays))


def _cosine_and_sine(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Exact at right angles, and alike for 350° and −10°, so that coincident places coincide."""
    from scipy.special import cosdg, sindg

    wrapped = np.round(degrees - 360 * np.floor((degrees + 180) / 360), _DEGREE_DECIMALS)
    return cosdg(wrapped), sindg(wrapped)
