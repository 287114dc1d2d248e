"""The structures that have no sill, and so only a generalized covariance."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xkrige.errors import InputError
from xkrige.models.checks import checked_number, optional_number, required
from xkrige.models.continuous import Continuous


@dataclass(frozen=True, repr=False, kw_only=True)
class Power(Continuous):
    """Semivariance slope · h^exponent, with no sill.

    Parameters
    ----------
    slope : float, optional
        Fitted if left out.
    exponent : float, optional
        Above 0 and below 2. Fitted if left out.
    range, time_range, velocity, azimuth, dip, roll : optional
        Rescale the distance h, as for `Spherical`. They are never fitted.

    See Also
    --------
    Generalized : For fields that are smoother still, or have a trend.

    Examples
    --------
    >>> import xkrige as xk
    >>> xk.Power(slope=0.5, exponent=1.5)([0, 4, 16]).round(3)
    array([ 0.,  4., 32.])
    """

    _fitted: ClassVar[tuple[str, ...]] = ("slope", "exponent")
    slope: float | None = None
    exponent: float | None = None

    def __post_init__(self) -> None:
        self._set(slope=optional_number("slope", self.slope, at_least=0))
        self._set(exponent=optional_number("exponent", self.exponent, above=0))
        if self.exponent is not None and self.exponent >= 2:
            raise InputError(
                f"exponent must be below 2, not {self.exponent:g}. Faster growth is a drift: "
                "use Universal or Intrinsic."
            )
        super().__post_init__()

    def shape(self, h: np.ndarray) -> np.ndarray:
        return -(h ** required(self.exponent))

    def shape_derivative(self, h: np.ndarray) -> np.ndarray:
        exponent = required(self.exponent)
        return -exponent / 2 * h ** (exponent - 2)

    def shape_derivative_at_zero(self) -> float:
        return -math.inf


@dataclass(frozen=True, repr=False, kw_only=True)
class Generalized(Continuous):
    """The generalized covariance −linear·h + spline·h² ln h + cubic·h³ − quintic·h⁵.

    `spline` and `cubic` need a drift of degree 1, and `quintic` one of degree 2.

    Parameters
    ----------
    linear, spline, cubic, quintic : float, optional
        Those left out are 0. If all are, they are identified from the samples.
    range, time_range, velocity, azimuth, dip, roll : optional
        Rescale the distance h, as for `Spherical`. They are never fitted.

    See Also
    --------
    Intrinsic : The method that identifies and uses it.

    Examples
    --------
    >>> import xkrige as xk
    >>> xk.Generalized(linear=2, cubic=0.5).covariance([1, 4]).round(3)
    array([-1.5, 24. ])
    """

    _fitted: ClassVar[tuple[str, ...]] = ("linear", "spline", "cubic", "quintic")
    linear: float | None = None
    spline: float | None = None
    cubic: float | None = None
    quintic: float | None = None

    def __post_init__(self) -> None:
        if any(getattr(self, name) is not None for name in self._fitted):
            for name in self._fitted:
                lowest = 0 if name in ("linear", "quintic") else -math.inf
                coefficient = getattr(self, name) or 0
                self._set(**{name: checked_number(name, coefficient, at_least=lowest)})
        super().__post_init__()

    def _shown_fields(self) -> dict[str, object]:
        return {name: value for name, value in super()._shown_fields().items() if value != 0}

    @property
    def amplitude(self) -> float:
        """1, since the coefficients are part of the shape."""
        return 1.0

    def _coefficients(self) -> list[float]:
        return [required(getattr(self, name)) for name in self._fitted]

    def shape(self, h: np.ndarray) -> np.ndarray:
        linear, spline, cubic, quintic = self._coefficients()
        logarithm = np.log(np.where(h > 0, h, 1.0))
        higher_terms = spline * logarithm + h * (cubic - quintic * h * h)
        return h * (h * higher_terms - linear)

    def shape_derivative(self, h: np.ndarray) -> np.ndarray:
        linear, spline, cubic, quintic = self._coefficients()
        rough_terms = spline * (np.log(h) + 0.5) - linear / (2 * h)
        return rough_terms + h * (1.5 * cubic - 2.5 * quintic * h * h)

    def shape_derivative_at_zero(self) -> float:
        return -math.inf if self.linear or self.spline else 0.0


def least_drift_degree(structure: Generalized) -> int:
    """The degree of drift that a generalized covariance's highest term needs."""
    if structure.quintic:
        return 2
    return 1 if structure.spline or structure.cubic else 0


def is_admissible(structure: Generalized, dimensions: int) -> bool:
    """Whether a generalized covariance gives no negative variance in this many dimensions.

    That holds if its spectral density is nowhere negative. The density's numerator is a quartic
    in 1 / frequency, which is tested at its ends and at its turning points.
    """
    if not structure.is_complete:
        return True
    linear, spline, cubic, quintic = structure._coefficients()
    gamma_ratio = math.gamma(dimensions / 2 + 1) / math.gamma((dimensions + 1) / 2)
    quartic = [
        linear,
        2 * math.sqrt(math.pi) * gamma_ratio * spline,
        3 * (dimensions + 1) * cubic,
        0.0,
        15 * (dimensions + 1) * (dimensions + 3) * quintic,
    ]
    polynomial = np.trim_zeros(np.array(quartic))
    if len(polynomial) == 0:
        return True
    if polynomial[0] < 0 or polynomial[-1] < 0:
        return False
    if len(polynomial) <= 2:
        return True
    turning_points = np.abs(np.roots(np.polyder(polynomial)))
    round_off = 1e-9 * np.polyval(abs(polynomial), turning_points)
    return bool((np.polyval(polynomial, turning_points) >= -round_off).all())
