"""Models: sums of structures, evaluated at a lag."""

from __future__ import annotations

import html
import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from xkrige.errors import InputError
from xkrige.models.space import Lengths, Space, axes_of, checked_lengths, metric_of
from xkrige.models.values import Value, flag, is_sequence, number, optional_number

ANGLES = ("azimuth", "dip", "roll")


@dataclass(frozen=True, repr=False)
class Model(Value):
    """A variogram model: one structure, or a sum of them.

    Iterate over a model, or index it, for its structures. Call it for its semivariance.

    Examples
    --------
    >>> import xkrige as xk
    >>> model = xk.Nugget(0.1) + xk.Spherical(sill=0.9, range=100)
    >>> model([0, 50, 200]).round(3)
    array([0.   , 0.719, 1.   ])
    """

    def __iter__(self) -> Iterator[Any]:
        return iter(getattr(self, "structures", (self,)))

    def __len__(self) -> int:
        return len(tuple(iter(self)))

    def __getitem__(self, index: int) -> Any:
        return tuple(self)[index]

    def __add__(self, other: Model) -> Model:
        return Nested((*self, *other)) if isinstance(other, Model) else NotImplemented

    def __radd__(self, other: Any) -> Model:
        return self if other == 0 else NotImplemented  # The built-in sum starts from 0.

    def variogram(self, lag: ArrayLike, azimuth: float | None = None, dip: float = 0) -> Any:
        """The semivariance at a lag, for two samples of one group.

        Parameters
        ----------
        lag : array_like
            Distances.
        azimuth, dip : float, optional
            The direction. Left out, it is the major axis of the first anisotropic structure.

        Returns
        -------
        numpy.ndarray
            Shaped as `lag`, with two more axes where the sills are matrices.
        """
        offsets = self._offsets(lag, azimuth, dip)
        return self.covariance_at(offsets * 0) - self.covariance_at(offsets)

    __call__ = variogram

    def covariance(self, lag: ArrayLike, azimuth: float | None = None, dip: float = 0) -> Any:
        """The covariance at a lag; a generalized one where the model has no sill.

        Parameters
        ----------
        lag, azimuth, dip
            As for `variogram`.

        Returns
        -------
        numpy.ndarray
        """
        return self.covariance_at(self._offsets(lag, azimuth, dip))

    def _offsets(self, lag: ArrayLike, azimuth: float | None, dip: float) -> np.ndarray:
        if not self.is_complete:
            raise InputError(f"{self!r} has parameters left out. Give them, or fit the model.")
        first = next((s for s in self if s.is_anisotropic), None)
        if azimuth is None and first is not None:
            azimuth, dip = first.azimuth, dip or first.dip
        return np.asarray(lag, float)[..., None] * axes_of(azimuth or 0.0, dip)[0]

    def covariance_at(self, offsets: np.ndarray) -> Any:
        return sum(np.multiply.outer(s._at(offsets), s._factor) for s in self)

    @property
    def is_complete(self) -> bool:
        return not any(s.unset_parameters() for s in self)

    @property
    def has_sill(self) -> bool:
        return all(hasattr(s, "sill") for s in self)

    @property
    def _is_null(self) -> bool:
        return not any(np.any(s._factor if s.has_sill else s._at(np.ones(3))) for s in self)

    def scaled(self, factor: Any) -> Model:
        """The model with every sill multiplied."""
        return joined(s.replace(sill=np.multiply(s.sill, factor)) for s in self)

    def _check(self, space: Space, variables: int = 1) -> None:
        """Refuse a model that does not suit the samples."""
        for structure in self:
            if isinstance(structure, Continuous):
                space.check_orientation(structure, structure.range)
            sill = getattr(structure, "sill", 1.0)
            if sill is not None and (len(sill) if isinstance(sill, tuple) else 1) != variables:
                form = "a number" if variables == 1 else f"a {variables} × {variables} matrix"
                raise InputError(
                    f"{structure!r} does not suit {variables} variable(s): each sill must be "
                    f"{form}. Matrices are for Cokriging and Probability."
                )

    def _repr_html_(self) -> str:
        rows = (repr(structure).partition("(") for structure in self)
        cells = (f"<th>{name}</th><td>{html.escape(rest[:-1])}</td>" for name, _, rest in rows)
        return "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>"


@dataclass(frozen=True, repr=False)
class Nested(Model):
    """The sum of two or more structures."""

    structures: tuple[Any, ...]

    def __post_init__(self) -> None:
        if not self.structures or not all(isinstance(s, Structure) for s in self.structures):
            raise InputError(f"A model is a sum of structures, not of {self.structures!r}.")

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.structures))


def joined(structures: Any) -> Model:
    structures = tuple(structures)
    return structures[0] if len(structures) == 1 else Nested(structures)


@dataclass(frozen=True, repr=False)
class Structure(Model):
    _fitted: ClassVar[tuple[str, ...]] = ("sill",)

    @property
    def structures(self) -> tuple[Any, ...]:
        return (self,)

    @property
    def _factor(self) -> Any:
        """What the shape is multiplied by."""
        return getattr(self, self._fitted[0])

    @property
    def is_anisotropic(self) -> bool:
        return isinstance(getattr(self, "range", None), tuple)

    def unset_parameters(self) -> list[str]:
        values = ((name, getattr(self, name)) for name in self._fitted)
        return [k for k, v in values if v is None or (isinstance(v, tuple) and None in v)]


@dataclass(frozen=True, repr=False)
class Continuous(Structure):
    """A structure that is a function of the distance, in units of its range."""

    # The kernels' formula for this shape; without one they use a table of `_shape`.
    _formula: ClassVar[str] = "TABULATED"
    _: KW_ONLY
    range: Lengths = None
    azimuth: Any = None
    dip: Any = None
    roll: Any = None
    filtered: bool = False

    def __post_init__(self) -> None:
        is_fitted = "range" in self._fitted
        lengths = checked_lengths("range", self.range, may_be_unset=is_fitted)
        self._set(range=lengths, filtered=flag("filtered", self.filtered))
        default = None if "range" in self.unset_parameters() else 0.0
        for name in ANGLES:
            angle = getattr(self, name)
            self._set(**{name: default if angle is None else number(name, angle)})
        if self.filtered and not self.has_sill:
            raise InputError(
                f"{type(self).__name__} has no sill, so it cannot be filtered. "
                "Filter a structure that has one."
            )

    def _stated(self) -> dict[str, Any]:
        stated = super()._stated()
        order = sorted(stated, key=lambda name: name != self._fitted[0])
        return {
            k: stated[k] for k in order if k not in ANGLES or stated[k] or self.unset_parameters()
        }

    def _metric(self) -> np.ndarray:
        return metric_of(self.range or 1.0, self.azimuth, self.dip, self.roll)

    def _at(self, offsets: np.ndarray) -> np.ndarray:
        # Not a matrix product, whose rounding can depend on the number of offsets.
        x, y, z = np.moveaxis(offsets, -1, 0)
        square = sum((a * x + b * y + c * z) ** 2 for a, b, c in self._metric())
        with np.errstate(all="ignore"):
            return self._shape(np.sqrt(square))

    def _parameters(self) -> tuple[float, ...]:
        """All that the shape depends on."""
        return ()

    def _shape(self, h: np.ndarray) -> np.ndarray:
        """The correlation, or generalized covariance, at a scaled distance."""
        raise TypeError(f"{type(self).__name__} has no shape")

    def _slope(self, h: np.ndarray) -> np.ndarray:
        """The derivative of the shape with respect to h², for h > 0."""
        raise TypeError(f"{type(self).__name__} has no shape")

    def _slope_at_zero(self) -> float:
        """Minus infinity where the field has no derivative."""
        return -math.inf


def checked_sill(value: Any) -> Any:
    """None, a number, or a symmetric positive semi-definite matrix as nested tuples."""
    if not is_sequence(value):
        return optional_number("sill", value, least=0)
    if not all(is_sequence(row) and len(row) == len(value) for row in value) or not len(value):
        raise InputError(f"sill must be a number or a square matrix, not {value!r}.")
    rows = tuple(tuple(number("sill", item) for item in row) for row in value)
    if len(rows) == 1:
        return checked_sill(rows[0][0])
    scale = np.sqrt(np.abs(np.diag(rows))) + 1e-150
    scaled = np.array(rows) / scale / scale[:, None]
    if np.abs(scaled - scaled.T).max() > 1e-9 or np.linalg.eigvalsh(scaled)[0] < -1e-9:
        raise InputError(
            f"sill={value!r} must be symmetric and positive semi-definite: no cross sill can "
            "exceed the root of the product of its two direct sills."
        )
    return rows
