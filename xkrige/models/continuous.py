"""The structures that are functions of a lag: their ranges, angles and velocity."""

from __future__ import annotations

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

import numpy as np

from xkrige.errors import InputError
from xkrige.models.anisotropy import (
    ANGLES,
    Angles,
    Lengths,
    LengthsLike,
    checked_lengths,
    metric_of,
)
from xkrige.models.checks import as_tuple, checked_flag, checked_number, is_sequence
from xkrige.models.covariates import Covariate
from xkrige.models.durations import DurationLike, checked_duration
from xkrige.models.model import TIME_AXIS, Structure, continuous_structures
from xkrige.models.values import Converted, default


@dataclass(frozen=True, repr=False)
class Continuous(Structure):
    """A structure that is a function of h = √((distance / range)² + (lag / time_range)²)."""

    _: KW_ONLY
    range: Converted[LengthsLike | None, Lengths | None] = default(None)
    time_range: Converted[DurationLike | None, float | None] = default(None)
    velocity: Converted[LengthsLike | None, tuple[float, ...] | None] = default(None)
    azimuth: float | None = None
    dip: float | None = None
    roll: float | None = None
    filtered: bool = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "shape" in vars(cls):  # A new shape must not inherit the derivatives of another.
            for name in ("shape_derivative", "shape_derivative_at_zero"):
                setattr(cls, name, vars(cls).get(name, getattr(Continuous, name)))

    def __post_init__(self) -> None:
        may_be_unset = "range" in self._fitted
        self._set(range=_checked_range(self.range, may_be_unset))
        self._set(time_range=checked_duration("time_range", self.time_range))
        if self.is_temporal and self.time_range == math.inf:
            raise InputError("range and time_range cannot both be infinite. Give one a length.")
        self._set(velocity=_checked_velocity(self))
        self._set(filtered=checked_flag("filtered", self.filtered))
        # Angles that are left out are fitted along with the range, and are otherwise 0.
        left_out = None if "range" in self.unset_parameters() else 0.0
        for name in ANGLES:
            angle = getattr(self, name)
            self._set(**{name: left_out if angle is None else checked_number(name, angle)})
        if self.filtered and not self.has_sill:
            raise InputError(
                f"{type(self).__name__} has no sill, so it cannot be filtered. "
                "Filter a structure that has one."
            )

    def unset_parameters(self) -> list[str]:
        unset = super().unset_parameters()
        if self.is_temporal and self.time_range is None and "range" in self._fitted:
            unset.append("time_range")
        return unset

    def _implied_fields(self) -> tuple[str, ...]:
        return tuple(name for name in ("time_range", "velocity") if getattr(self, name) is None)

    def _continuous_factors(self) -> list[Continuous]:
        return [self]

    def _shown_fields(self) -> dict[str, object]:
        fields = super()._shown_fields()
        amplitude_first = sorted(fields, key=lambda name: name != self._fitted[0])
        shown = {name: fields[name] for name in amplitude_first}
        if self.is_complete or self.is_temporal:  # An angle of 0 then says nothing.
            for name in ANGLES:
                if shown.get(name) == 0:
                    del shown[name]
        return shown

    @property
    def is_anisotropic(self) -> bool:
        """Whether the structure has a range for each axis."""
        return isinstance(self.range, tuple)

    @property
    def is_temporal(self) -> bool:
        """Whether the structure varies in time alone."""
        return self.range == math.inf

    @property
    def time_scale(self) -> float:
        """1 / `time_range`, which is 0 for a structure that is constant in time."""
        if self.time_range is None:  # One without a sill needs no range, in time as in space.
            return 1.0 if self.is_temporal else 0.0
        return 1 / self.time_range

    def motion(self) -> np.ndarray:
        """How far the structure travels along x, y and z in a unit of time."""
        velocity = self.velocity or ()
        return np.array([*velocity, *[0.0] * (3 - len(velocity))])

    @property
    def angles(self) -> Angles:
        """The azimuth, dip and roll, with 0 for any that is left out."""
        return Angles(self.azimuth or 0.0, self.dip or 0.0, self.roll or 0.0)

    def metric(self) -> np.ndarray:
        """The 3 × 3 matrix that takes an offset to one in units of the range."""
        return metric_of(self.range or 1.0, self.angles)

    def unit_covariance(self, offsets: np.ndarray) -> np.ndarray:
        """The covariance for an amplitude of 1, at offsets as `covariance_at` takes them."""
        # Not a matrix product, whose rounding can depend on the number of offsets.
        in_space = offsets[..., :TIME_AXIS]
        if self.velocity is not None and offsets.shape[-1] > TIME_AXIS:
            in_space = in_space - offsets[..., TIME_AXIS:] * self.motion()
        x, y, z = np.moveaxis(in_space, -1, 0)
        squared = sum((row[0] * x + row[1] * y + row[2] * z) ** 2 for row in self.metric())
        if offsets.shape[-1] > TIME_AXIS:
            squared = squared + (offsets[..., TIME_AXIS] * self.time_scale) ** 2
        with np.errstate(all="ignore"):
            return self.shape(np.sqrt(squared))

    @abstractmethod
    def shape(self, h: np.ndarray) -> np.ndarray:
        """The correlation, or generalized covariance, at a scaled distance.

        Parameters
        ----------
        h : numpy.ndarray
            Distances divided by the range, from 0 up, in an array of any shape.

        Returns
        -------
        numpy.ndarray
        """

    def shape_derivative(self, h: np.ndarray) -> np.ndarray:
        """The derivative of `shape` with respect to h², which only a `Gradient` needs.

        Parameters
        ----------
        h : numpy.ndarray
            Distances divided by the range, above 0.

        Returns
        -------
        numpy.ndarray
            shape′(h) / 2h.
        """
        raise InputError(
            f"A Gradient needs the derivative of {type(self).__name__}'s shape. Give the class a "
            "shape_derivative method."
        )

    def shape_derivative_at_zero(self) -> float:
        """The limit of `shape_derivative`; minus infinity where the field has no derivative."""
        with np.errstate(all="ignore"):
            near, nearer = self.shape_derivative(np.array([1e-8, 1e-12]))
        return float(nearer) if math.isclose(near, nearer, rel_tol=1e-6) else -math.inf


def _checked_range(value: object, may_be_unset: bool) -> Lengths | None:
    """Unlike a radius, a range may be one infinite number: the structure is then temporal."""
    if not is_sequence(value) and value in (math.inf, "inf"):
        return math.inf
    return checked_lengths("range", value, may_be_unset=may_be_unset)


def _checked_velocity(structure: Continuous) -> tuple[float, ...] | None:
    if structure.velocity is None:
        return None
    parts = tuple(checked_number("velocity", part) for part in as_tuple(structure.velocity))
    if not 1 <= len(parts) <= 2:
        raise InputError(f"velocity must be (east, north), or one number on a line; not {parts}.")
    may_be_fitted = structure.time_range is None and "range" in structure.unset_parameters()
    if structure.is_temporal or not (structure.time_scale or may_be_fitted):
        raise InputError("A structure with a velocity needs a finite range and time_range.")
    return parts


def spatial_structures(structures: Iterable[Structure]) -> list[Continuous]:
    """Those of `continuous_structures` that vary in space."""
    return [each for each in continuous_structures(structures) if not each.is_temporal]


def is_continuous(structure: Structure) -> bool:
    """Whether a structure has no jump at the origin, as a nugget or a product with one has."""
    return all(isinstance(factor, Continuous | Covariate) for factor in structure.factors)


def shape_parameters(structure: Continuous) -> tuple[object, ...]:
    """Every parameter that a structure's shape can depend on, such as a Matérn's smoothness.

    They are all the fields that neither scale nor turn it, so a new structure need not list them.
    """
    placing = {"range", "time_range", "velocity", *ANGLES, "filtered"}
    if structure.has_sill:
        placing.add("sill")
    elif structure._fitted[0] == "slope":
        placing.add("slope")
    names = [field.name for field in dataclasses.fields(structure) if field.name not in placing]
    return tuple(getattr(structure, name) for name in names)
