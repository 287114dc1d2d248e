"""Variogram models: sums of structures, evaluated at a lag."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from xkrige.errors import InputError
from xkrige.models.anisotropy import (
    axes_of,
)
from xkrige.models.checks import is_sequence, required
from xkrige.models.durations import DurationLike, as_time_lags
from xkrige.models.notebook_tables import as_code, side_by_side, table
from xkrige.models.sills import Sill, variable_count
from xkrige.models.values import Value

if TYPE_CHECKING:
    from xkrige.models.continuous import Continuous

# The position of the lag in time, in offsets that have one.
TIME_AXIS = 3


class Model(Value, ABC):
    """A variogram model: one structure, or a sum of them.

    Iterate over a model, or index it, for its structures. Call it for its semivariance.
    ``a + b`` adds covariances, and ``a * b`` multiplies them, distributing over sums.

    See Also
    --------
    fit, fit_variogram : Fill in the parameters that are left out.

    Examples
    --------
    >>> import xkrige as xk
    >>> model = xk.Nugget(0.1) + xk.Spherical(sill=0.9, range=100)
    >>> model([0, 50, 200]).round(3)
    array([0.   , 0.719, 1.   ])
    """

    @abstractmethod
    def __iter__(self) -> Iterator[Structure]: ...

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, index: int) -> Structure:
        return tuple(self)[index]

    def __add__(self, other: Model) -> Model:
        if not isinstance(other, Model):
            return NotImplemented
        return Nested((*self, *other))

    def __mul__(self, other: Model) -> Model:
        if not isinstance(other, Model):
            return NotImplemented
        from xkrige.models.products import multiplied

        return multiplied(self, other)

    def __radd__(self, other: int) -> Model:
        return self if other == 0 else NotImplemented  # The built-in sum starts from 0.

    def variogram(
        self,
        lag: ArrayLike,
        azimuth: float | None = None,
        dip: float = 0,
        *,
        time_lag: ArrayLike | DurationLike = 0,
    ) -> np.ndarray:
        """The semivariance γ(h) = C(0) − C(h) at a lag, for two samples of one group.

        Parameters
        ----------
        lag : array_like
            Distances.
        azimuth, dip : float, optional
            The direction. Left out, it is the major axis of the first anisotropic structure.
        time_lag : array_like, default 0
            Lags in time, in the forms of `time_range`. They broadcast against `lag`.

        Returns
        -------
        numpy.ndarray
            Shaped as `lag`, with two more axes where the sills are matrices.
        """
        offsets = self._offsets(lag, azimuth, dip, time_lag)
        return self.covariance_at(offsets * 0) - self.covariance_at(offsets)

    __call__ = variogram

    def covariance(
        self,
        lag: ArrayLike,
        azimuth: float | None = None,
        dip: float = 0,
        *,
        time_lag: ArrayLike | DurationLike = 0,
    ) -> np.ndarray:
        """The covariance C(h) at a lag; a generalized one where the model has no sill.

        Parameters
        ----------
        lag, azimuth, dip, time_lag
            As for `variogram`.

        Returns
        -------
        numpy.ndarray
        """
        return self.covariance_at(self._offsets(lag, azimuth, dip, time_lag))

    def _offsets(
        self, lag: ArrayLike, azimuth: float | None, dip: float, time_lag: ArrayLike | DurationLike
    ) -> np.ndarray:
        if not self.is_complete:
            raise InputError(f"{self!r} has parameters left out. Give them, or fit the model.")
        anisotropic = [part for part in continuous_structures(self) if part.is_anisotropic]
        if azimuth is None and anisotropic:
            azimuth = anisotropic[0].angles.azimuth
            dip = dip or anisotropic[0].angles.dip
        direction = axes_of(azimuth or 0.0, dip)[0]
        distances, time_lags = np.broadcast_arrays(np.asarray(lag, float), as_time_lags(time_lag))
        return np.concatenate([distances[..., None] * direction, time_lags[..., None]], axis=-1)

    def covariance_at(self, offsets: np.ndarray) -> np.ndarray:
        """The covariance between points that lie these vectors apart.

        Parameters
        ----------
        offsets : numpy.ndarray
            With x, y and z along the last axis, and optionally the lag in time.

        Returns
        -------
        numpy.ndarray
        """
        size = max(variable_count(structure.amplitude) for structure in self)
        total = np.zeros(())
        for structure in self:
            amplitude = np.array(structure.amplitude)
            if size > 1 and amplitude.ndim == 0:  # A group's error is the kriged variable's alone.
                amplitude = np.pad([[amplitude]], (0, size - 1))
            total = total + np.multiply.outer(structure.unit_covariance(offsets), amplitude)
        return total

    @property
    def is_complete(self) -> bool:
        """Whether every parameter is stated, so that nothing is left to fit."""
        return not any(structure.unset_parameters() for structure in self)

    @property
    def has_sill(self) -> bool:
        """Whether the variogram levels off, so that the field has a variance."""
        return all(hasattr(structure, "sill") for structure in self)

    def scaled(self, factor: float | np.ndarray) -> Model:
        """Multiply every sill. The model must have them.

        Parameters
        ----------
        factor : float or numpy.ndarray
            A matrix multiplies matrix sills entry by entry.

        Returns
        -------
        Model
        """
        return joined(part._with_sill_times(factor) for part in self)

    def _repr_html_(self) -> str:
        from xkrige.models.variogram_sketch import variogram_sketch

        rows = []
        for structure in self:
            for position, factor in enumerate(structure.factors):
                name, _, parameters = repr(factor).removesuffix(")").partition("(")
                cell = as_code(parameters) if parameters else "to be fitted"
                rows.append((f"× {name}" if position else name, cell))
        return side_by_side(table(rows), variogram_sketch(self))

    def _as_cell(self) -> str:
        return self._repr_html_()


@dataclass(frozen=True, repr=False)
class Nested(Model):
    """The sum of two or more structures."""

    structures: tuple[Structure, ...]

    def __post_init__(self) -> None:
        parts = self.structures if is_sequence(self.structures) else ()
        if not parts or not all(isinstance(part, Structure) for part in parts):
            raise InputError(f"A model is a sum of structures, not of {self.structures!r}.")

    def __iter__(self) -> Iterator[Structure]:
        return iter(self.structures)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.structures))


def joined(structures: Iterable[Structure]) -> Model:
    """The model that is the sum of some structures."""
    parts = tuple(structures)
    return parts[0] if len(parts) == 1 else Nested(parts)


class Structure(Model):
    """One term of a model: an amplitude, such as a sill, times a function of the offset."""

    # The parameters that a fit fills in where they are left out. The first is the amplitude.
    _fitted: ClassVar[tuple[str, ...]] = ("sill",)
    filtered: bool

    def __iter__(self) -> Iterator[Structure]:
        yield self

    @property
    def structures(self) -> tuple[Structure, ...]:
        """The structure alone, as a sum would give its terms."""
        return (self,)

    @property
    def factors(self) -> tuple[Structure, ...]:
        """The structures of which it is the product: itself alone, unless ``*`` made it."""
        return (self,)

    def _continuous_factors(self) -> list[Continuous]:
        return []

    @property
    def amplitude(self) -> Sill:
        """What `unit_covariance` is multiplied by: the sill, or a power model's slope."""
        return required(getattr(self, self._fitted[0]))

    @property
    def is_anisotropic(self) -> bool:
        """Whether the structure has a range for each axis."""
        return False

    def unset_parameters(self) -> list[str]:
        """The names of the parameters that are left to be fitted, wholly or in part."""
        unset = []
        for name in self._fitted:
            value = getattr(self, name)
            if value is None or (isinstance(value, tuple) and None in value):
                unset.append(name)
        return unset

    def _with_sill(self, sill: Sill) -> Structure:
        return self.replace(sill=sill)

    def _with_sill_times(self, factor: float | np.ndarray) -> Structure:
        return self.replace(sill=np.multiply(self.amplitude, factor))

    @abstractmethod
    def unit_covariance(self, offsets: np.ndarray) -> np.ndarray:
        """The covariance for an amplitude of 1, at offsets as `covariance_at` takes them."""


def continuous_structures(structures: Iterable[Structure]) -> list[Continuous]:
    """The structures that are functions of a lag: all but nuggets and group errors.

    A product gives each such factor, with the sill of the whole product.
    """
    return [factor for structure in structures for factor in structure._continuous_factors()]
