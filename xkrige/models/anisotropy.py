"""Ellipses and ellipsoids: from ranges and GSLIB's angles to matrices, and back."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from xkrige.errors import InputError
from xkrige.models.checks import checked_number, is_sequence, optional_number
from xkrige.models.space import HEIGHT_AXIS, Space

ANGLES = ("azimuth", "dip", "roll")

# One length, or one for each axis. In a range, None stands for a length that is to be fitted.
Lengths: TypeAlias = float | tuple[float | None, ...]
LengthsLike: TypeAlias = float | Sequence[float | None] | np.ndarray


class Angles(NamedTuple):
    """In degrees: clockwise from north, negative downward, and about the major axis."""

    azimuth: float
    dip: float
    roll: float


def _sine_and_cosine(degrees: float) -> tuple[float, float]:
    """Rounded, so that a right angle gives exact zeros."""
    angle = math.radians(degrees)
    return round(math.sin(angle), 15), round(math.cos(angle), 15)


def axes_of(azimuth: float, dip: float = 0.0, roll: float = 0.0) -> np.ndarray:
    """The major, minor and third axes, as rows."""
    sin_azimuth, cos_azimuth = _sine_and_cosine(azimuth)
    sin_dip, cos_dip = _sine_and_cosine(dip)
    sin_roll, cos_roll = _sine_and_cosine(roll)
    major = [sin_azimuth * cos_dip, cos_azimuth * cos_dip, sin_dip]
    left = [-cos_azimuth, sin_azimuth, 0.0]
    up = [-sin_azimuth * sin_dip, -cos_azimuth * sin_dip, cos_dip]
    minor = [cos_roll * left[axis] + sin_roll * up[axis] for axis in range(3)]
    third = [cos_roll * up[axis] - sin_roll * left[axis] for axis in range(3)]
    return np.array([major, minor, third])


def angles_of(major: np.ndarray, minor: np.ndarray) -> Angles:
    """The azimuth in [0, 180), dip and roll that give these axes, up to their signs."""
    if not 0 <= math.atan2(major[0], major[1]) < math.pi:
        major = -major
    azimuth = math.degrees(math.atan2(major[0], major[1]))
    dip = math.degrees(math.atan2(major[2], math.hypot(major[0], major[1])))
    _, left, up = axes_of(azimuth, dip)
    roll = math.degrees(math.atan2(minor @ up, minor @ left))
    return Angles(azimuth, dip, (roll + 90) % 180 - 90)


def metric_of(lengths: Lengths, angles: Angles) -> np.ndarray:
    """The matrix that takes an offset to one in units of these lengths."""
    if not isinstance(lengths, tuple):
        return np.eye(3) / lengths
    if len(lengths) == 2:
        lengths = (*lengths, np.max(np.array(lengths)))  # See `curvature_scale`.
    return axes_of(*angles) / np.array(lengths)[:, None]


def curvature_scale(metric: np.ndarray) -> float:
    """What the vertical part of a chord is multiplied by, where z has the metric's third column.

    A chord on the sphere dips below the horizon of its origin. That part of it is measured in the
    longest horizontal range. A chord along the major axis then counts for just its length, and an
    ellipse with equal axes is a circle.
    """
    return float(np.linalg.svd(metric[:, :2], compute_uv=False)[-1])


def metric_with_heights(metric: np.ndarray) -> np.ndarray:
    """The 4 × 4 metric of a chord's parts to the east, north and up, and of a difference in z."""
    extended = np.zeros((4, 4))
    extended[:3, [0, 1, HEIGHT_AXIS]] = metric
    extended[3, 2] = curvature_scale(metric)
    return extended


def is_level_and_round(lengths: Lengths, angles: Angles) -> bool:
    """Whether an ellipsoid is the same in every horizontal direction."""
    if not isinstance(lengths, tuple):
        return True
    return lengths[0] == lengths[1] and angles.dip == 0 and angles.roll == 0


def checked_lengths(name: str, value: object, *, may_be_unset: bool = False) -> Lengths | None:
    """None, a positive number, or two or three of them, of which some may be infinite."""
    if not is_sequence(value):
        return optional_number(name, value, above=0)
    lengths: list[float | None] = []
    for item in value:
        if item is None and may_be_unset:
            lengths.append(None)
        else:
            lengths.append(checked_number(name, item, above=0, may_be_infinite=True))
    if len(lengths) not in (2, 3) or all(length == math.inf for length in lengths):
        raise InputError(
            f"{name}={value!r} must be a number, (major, minor) or (major, minor, third), "
            "with at least one finite length."
        )
    return tuple(lengths)


def check_orientation(owner: object, lengths: Lengths | None, angles: Angles, space: Space) -> None:
    """Refuse lengths or angles of a structure or search that have no meaning in this space."""
    if isinstance(lengths, tuple) and len(lengths) != space.dimensions:
        raise InputError(
            f"{owner!r} has {len(lengths)} lengths, but the samples are {space.dimensions}-D. "
            "Give a single number, or one for each axis; coords= chooses the axes."
        )
    is_tilted = angles.dip != 0 or angles.roll != 0
    if (space.dimensions < 3 and is_tilted) or (space.dimensions < 2 and angles.azimuth != 0):
        raise InputError(
            f"{owner!r} has an angle that {space.dimensions}-D samples lack. Leave it out; "
            "coords= chooses the axes."
        )
