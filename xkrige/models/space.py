"""Where points live, and how directions and ranges turn into matrices.

Every point has three coordinates: unused axes are 0, and the sphere is embedded in space.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xkrige.errors import InputError
from xkrige.models.values import is_sequence, number, optional_number

EARTH_RADIUS = 6_371_008.8

Lengths = Any  # a number, or a tuple with one for each axis


@dataclass(frozen=True)
class Space:
    dimensions: int
    is_sphere: bool = False

    def embed(self, coordinates: Sequence[np.ndarray]) -> np.ndarray:
        """Points of shape (n, 3) from coordinates that broadcast together."""
        if self.is_sphere:
            (cos_x, sin_x), (cos_y, sin_y) = map(_cosine_and_sine, coordinates[:2])
            radius = EARTH_RADIUS + (coordinates[2] if self.dimensions == 3 else 0.0)
            coordinates = [radius * cos_y * cos_x, radius * cos_y * sin_x, radius * sin_y]
        points = np.zeros((*np.broadcast_shapes(*map(np.shape, coordinates)), 3))
        for axis, values in enumerate(coordinates):
            np.add(values, 0.0, out=points[..., axis])  # Adding 0 turns −0 into 0.
        return points.reshape(-1, 3)

    def native(self, points: np.ndarray) -> list[np.ndarray]:
        """The coordinates that `embed` turns into these points."""
        x, y, z = points.T
        if self.is_sphere:
            flat = np.hypot(x, y)
            height = np.hypot(flat, z) - EARTH_RADIUS
            x, y, z = np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, flat)), height
        return [x, y, z][: self.dimensions]

    def frames(self, coordinates: Sequence[np.ndarray]) -> np.ndarray | None:
        """East, north and up at each place on the sphere, as rows."""
        if not self.is_sphere:
            return None
        (cos_x, sin_x), (cos_y, sin_y) = map(_cosine_and_sine, coordinates[:2])
        east, north = [-sin_x, cos_x, 0.0], [-sin_y * cos_x, -sin_y * sin_x, cos_y]
        entries: list[Any] = [*east, *north, cos_y * cos_x, cos_y * sin_x, sin_y]
        frames = np.empty((*np.broadcast_shapes(*map(np.shape, coordinates)), 9))
        for index, entry in enumerate(entries):
            frames[..., index] = entry
        return frames.reshape(-1, 3, 3)

    def check_orientation(self, owner: Any, lengths: Lengths) -> None:
        """Refuse ranges or angles that have no meaning in this many dimensions."""
        if isinstance(lengths, tuple) and len(lengths) != self.dimensions:
            raise InputError(
                f"{owner!r} has {len(lengths)} lengths, but the samples are {self.dimensions}-D. "
                "Give a single number, or one for each axis; coords= chooses the axes."
            )
        if (self.dimensions < 3 and (owner.dip or owner.roll)) or (
            self.dimensions < 2 and owner.azimuth
        ):
            raise InputError(
                f"{owner!r} has an angle that {self.dimensions}-D samples lack. Leave it out; "
                "coords= chooses the axes."
            )


def _cosine_and_sine(degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Exact at right angles, and alike for 350° and −10°, so that coincident places coincide."""
    from scipy.special import cosdg, sindg

    wrapped = np.round(degrees - 360 * np.floor((degrees + 180) / 360), 11)
    return cosdg(wrapped), sindg(wrapped)


def axes_of(azimuth: float, dip: float = 0.0, roll: float = 0.0) -> np.ndarray:
    """The major, minor and third axes, as rows."""
    (sin_a, cos_a), (sin_d, cos_d), (sin_r, cos_r) = (
        (round(math.sin(angle), 15), round(math.cos(angle), 15))
        for angle in map(math.radians, (azimuth, dip, roll))
    )
    major, left = [sin_a * cos_d, cos_a * cos_d, sin_d], [-cos_a, sin_a, 0.0]
    up = [-sin_a * sin_d, -cos_a * sin_d, cos_d]
    minor = [cos_r * a + sin_r * b for a, b in zip(left, up, strict=True)]
    return np.array([major, minor, [cos_r * b - sin_r * a for a, b in zip(left, up, strict=True)]])


def angles_of(major: np.ndarray, minor: np.ndarray) -> tuple[float, float, float]:
    """The azimuth in [0, 180), dip and roll that give these axes, up to their signs."""
    if not 0 <= math.atan2(major[0], major[1]) < math.pi:
        major = -major
    azimuth = math.degrees(math.atan2(major[0], major[1]))
    dip = math.degrees(math.atan2(major[2], math.hypot(major[0], major[1])))
    _, left, up = axes_of(azimuth, dip)
    roll = math.degrees(math.atan2(minor @ up, minor @ left))
    return azimuth, dip, (roll + 90) % 180 - 90


def metric_of(lengths: Lengths, azimuth: float, dip: float, roll: float) -> np.ndarray:
    """The matrix that takes an offset to one in units of these lengths."""
    if not isinstance(lengths, tuple):
        return np.eye(3) / lengths
    # On the sphere a chord has a small vertical part, which counts as the minor axis does.
    return axes_of(azimuth, dip, roll) / np.array([*lengths, lengths[-1]][:3])[:, None]


def checked_lengths(name: str, value: Any, *, may_be_unset: bool = False) -> Lengths:
    if value is None or not is_sequence(value):
        return optional_number(name, value, above=0)
    check = optional_number if may_be_unset else number
    lengths = tuple(check(name, item, above=0, infinite=True) for item in value)
    if len(lengths) not in (2, 3) or all(length == math.inf for length in lengths):
        raise InputError(
            f"{name}={value!r} must be a number, (major, minor) or (major, minor, third), "
            "with at least one finite length."
        )
    return lengths
