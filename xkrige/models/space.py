"""Where points live: on a line, on a plane, in a volume, or on the sphere.

Every point has three coordinates. Unused axes are 0, and the sphere is embedded in space, so a
distance on it is a chord.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

EARTH_RADIUS = 6_371_008.8


@dataclass(frozen=True)
class Space:
    """The number of axes that the samples have, and whether the first two are degrees."""

    dimensions: int
    is_sphere: bool = False

    @property
    def has_heights(self) -> bool:
        """Whether points have a height above the sphere."""
        return self.is_sphere and self.dimensions == 3

    def heights(self, points: np.ndarray) -> np.ndarray:
        """How far some embedded points are above the sphere."""
        x, y, z = points.T
        return np.sqrt(x * x + y * y + z * z) - EARTH_RADIUS

    def embed(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        """Points of shape (n, 3) from coordinates that broadcast together."""
        if self.is_sphere:
            cos_lon, sin_lon = _cosine_and_sine(coordinates[0])
            cos_lat, sin_lat = _cosine_and_sine(coordinates[1])
            height = coordinates[2] if self.dimensions == 3 else 0.0
            radius = EARTH_RADIUS + height
            coordinates = [radius * cos_lat * cos_lon, radius * cos_lat * sin_lon, radius * sin_lat]
        points = np.zeros((*_common_shape(coordinates), 3))
        for axis, values in enumerate(coordinates):
            np.add(values, 0.0, out=points[..., axis])  # Adding 0 turns −0 into 0.
        return points.reshape(-1, 3)

    def native(self, points: np.ndarray) -> list[np.ndarray]:
        """The coordinates that `embed` turns into these points."""
        x, y, z = points.T
        if not self.is_sphere:
            return [x, y, z][: self.dimensions]
        from_axis = np.hypot(x, y)
        longitude = np.degrees(np.arctan2(y, x))
        latitude = np.degrees(np.arctan2(z, from_axis))
        height = np.hypot(from_axis, z) - EARTH_RADIUS
        return [longitude, latitude, height][: self.dimensions]

    def frames(self, coordinates: Sequence[np.ndarray]) -> np.ndarray | None:
        """East, north and up at each place on the sphere, as rows; None off the sphere."""
        if not self.is_sphere:
            return None
        cos_lon, sin_lon = _cosine_and_sine(coordinates[0])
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
        frames = self.frames(self.native(point[None]))
        return np.eye(3) if frames is None else frames[0]


def _common_shape(arrays: Sequence[np.ndarray]) -> tuple[int, ...]:
    return np.broadcast_shapes(*(np.shape(array) for array in arrays))


def _cosine_and_sine(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Exact at right angles, and alike for 350° and −10°, so that coincident places coincide."""
    from scipy.special import cosdg, sindg

    wrapped = np.round(degrees - 360 * np.floor((degrees + 180) / 360), 11)
    return cosdg(wrapped), sindg(wrapped)
