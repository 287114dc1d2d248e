"""The structures from which models are summed."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from inspect import cleandoc
from typing import Any, ClassVar

import numpy as np

from xkrige.errors import InputError
from xkrige.models.model import Continuous, Structure, checked_sill
from xkrige.models.values import flag, number, optional_number

_COMMON = """
    Parameters
    ----------
    sill : float or matrix, optional
        The structure's own contribution; a symmetric matrix for cokriging. Fitted if left out.
    range : float or tuple, optional
        One length, (major, minor) or (major, minor, third). ``math.inf`` in a tuple gives zonal
        anisotropy, and None in it a length to fit. Fitted if left out.
    azimuth, dip, roll : float, optional
        Degrees: clockwise from north, negative downward, and about the major axis. Left out,
        they are 0, or fitted if the range is.
    filtered : bool, default False
        Remove this structure from what is estimated.
    """


@dataclass(frozen=True, repr=False)
class Nugget(Structure):
    """Variation at a scale below the samples' spacing. Kriging still returns a sample exactly.

    Parameters
    ----------
    sill : float or matrix, optional
        Fitted if left out.
    filtered : bool, default False
        Treat it as noise, so that the estimate is smooth through the samples.
    """

    sill: Any = None
    _: KW_ONLY
    filtered: bool = False

    def __post_init__(self) -> None:
        self._set(sill=checked_sill(self.sill), filtered=flag("filtered", self.filtered))

    def _at(self, offsets: np.ndarray) -> np.ndarray:
        return np.where(offsets.any(axis=-1), 0.0, 1.0)


@dataclass(frozen=True, repr=False)
class GroupError(Structure):
    """An error shared by all the samples of a group, such as a survey line's level.

    It is always filtered from the estimate, and needs ``groups=`` in the call.

    Parameters
    ----------
    sill : float, optional
        The variance of the error. Fitted if left out.
    """

    sill: Any = None
    _: KW_ONLY
    filtered: bool = True

    def __post_init__(self) -> None:
        self._set(sill=optional_number("sill", self.sill, least=0))
        if not flag("filtered", self.filtered):
            raise InputError("A GroupError is always filtered: a cell belongs to no group.")

    def _at(self, offsets: np.ndarray) -> np.ndarray:
        return np.ones(offsets.shape[:-1])


@dataclass(frozen=True, repr=False, kw_only=True)
class Bounded(Continuous):
    """A continuous structure with a sill."""

    _fitted: ClassVar[tuple[str, ...]] = ("sill", "range")
    sill: Any = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.__doc__ = cleandoc(cls.__doc__ or "").replace("{common}", cleandoc(_COMMON))

    def __post_init__(self) -> None:
        self._set(sill=checked_sill(self.sill))
        super().__post_init__()


class Spherical(Bounded):
    """Correlation 1 − 1.5h + 0.5h³ for h = distance / range, and 0 beyond the range.

    {common}
    """

    _formula = "SPHERICAL"

    def _shape(self, h: np.ndarray) -> np.ndarray:
        return np.where(h < 1, 1 - 1.5 * h + 0.5 * h**3, 0.0)

    def _slope(self, h: np.ndarray) -> np.ndarray:
        return np.where(h < 1, 0.75 * (h - 1 / h), 0.0)


class Exponential(Bounded):
    """Correlation exp(−3h) for h = distance / range.

    {common}
    """

    _formula = "EXPONENTIAL"

    def _shape(self, h: np.ndarray) -> np.ndarray:
        return np.exp(-3 * h)

    def _slope(self, h: np.ndarray) -> np.ndarray:
        return -1.5 * np.exp(-3 * h) / h


class Gaussian(Bounded):
    """Correlation exp(−3h²) for h = distance / range. Without a nugget it is ill-conditioned.

    {common}
    """

    _formula = "GAUSSIAN"

    def _shape(self, h: np.ndarray) -> np.ndarray:
        return np.exp(-3 * h * h)

    def _slope(self, h: np.ndarray) -> np.ndarray:
        return -3 * np.exp(-3 * h * h)

    def _slope_at_zero(self) -> float:
        return -3.0


class Cubic(Bounded):
    """Correlation 1 − 7h² + 8.75h³ − 3.5h⁵ + 0.75h⁷ for h = distance / range, and 0 beyond.

    {common}
    """

    def _shape(self, h: np.ndarray) -> np.ndarray:
        return np.where(h < 1, 1 - 7 * h**2 + 8.75 * h**3 - 3.5 * h**5 + 0.75 * h**7, 0.0)

    def _slope(self, h: np.ndarray) -> np.ndarray:
        return np.where(h < 1, -7 + 13.125 * h - 8.75 * h**3 + 2.625 * h**5, 0.0)

    def _slope_at_zero(self) -> float:
        return -7.0


class HoleEffect(Bounded):
    """Correlation sin(πh) / (πh) for h = distance / range: a field that repeats.

    {common}
    """

    _formula = "WAVE"

    def _shape(self, h: np.ndarray) -> np.ndarray:
        return np.sinc(h)

    def _slope_at_zero(self) -> float:
        return -(math.pi**2) / 6


@dataclass(frozen=True, repr=False, kw_only=True)
class Matern(Bounded):
    """The Matérn correlation, scaled to fall to exp(−3) at the range.

    {common}
    smoothness : float, optional
        From 0.05 to 50; 0.5 is the exponential, and above 1 the field has a gradient.
        Fitted if left out.
    """

    _fitted: ClassVar[tuple[str, ...]] = ("sill", "range", "smoothness")
    smoothness: Any = None

    def __post_init__(self) -> None:
        self._set(smoothness=optional_number("smoothness", self.smoothness, least=0.05, most=50))
        super().__post_init__()

    def _parameters(self) -> tuple[float, ...]:
        return (self.smoothness,)

    def _shape(self, h: np.ndarray) -> np.ndarray:
        return _bessel_form(self.smoothness, 0, h * _matern_scale(self.smoothness), 1.0)

    def _slope(self, h: np.ndarray) -> np.ndarray:
        scale = _matern_scale(self.smoothness)
        limit = 0.5 / (self.smoothness - 1) if self.smoothness > 1 else 0.0
        return -0.5 * scale**2 * _bessel_form(self.smoothness, 1, h * scale, limit)

    def _slope_at_zero(self) -> float:
        order = self.smoothness
        return -(_matern_scale(order) ** 2) / (4 * (order - 1)) if order > 1 else -math.inf


def _bessel_form(smoothness: float, lower: int, x: Any, at_zero: float) -> np.ndarray:
    """2^(1−ν) / Γ(ν) · x^μ K_μ(x) for μ = ν − lower, with its limits where that overflows."""
    from scipy.special import kv

    x, order = np.asarray(x, float), smoothness - lower
    result = np.where(x < 1, at_zero, x * 0.0)
    useful = (x < 150) & (x > (10 ** (-9 / min(order, 1)) if order > 0.1 else 0))
    with np.errstate(all="ignore"):
        bessel = kv(order, x[useful])
        values = 2 ** (1 - smoothness) / math.gamma(smoothness) * (x[useful] ** order * bessel)
    result[useful] = np.where(bessel < 1e290, values, at_zero)
    return result


@lru_cache(maxsize=256)
def _matern_scale(smoothness: float) -> float:
    """Where the unscaled correlation is exp(−3), by Newton's method."""
    x = math.sqrt(12 * smoothness + 3) * min(1.0, 3 * smoothness)
    for _ in range(50):
        value, slope = (float(_bessel_form(smoothness, lower, x, 1.0)) for lower in (0, 1))
        step = (math.log(value) + 3) * value / (x * slope)
        x = max(x + step, x / 2)
        if abs(step) < 1e-14 * x:
            break
    return x


@dataclass(frozen=True, repr=False, kw_only=True)
class Power(Continuous):
    """Semivariance slope · h^exponent, with no sill.

    Parameters
    ----------
    slope : float, optional
        Fitted if left out.
    exponent : float, optional
        Above 0 and below 2. Fitted if left out.
    range, azimuth, dip, roll : optional
        Rescale the distance h, as for `Spherical`. They are never fitted.
    """

    _fitted: ClassVar[tuple[str, ...]] = ("slope", "exponent")
    slope: Any = None
    exponent: Any = None

    def __post_init__(self) -> None:
        self._set(slope=optional_number("slope", self.slope, least=0))
        self._set(exponent=optional_number("exponent", self.exponent, above=0))
        if (self.exponent or 0) >= 2:
            raise InputError(
                f"exponent must be below 2, not {self.exponent:g}. Faster growth is a drift: "
                "use Universal or Intrinsic."
            )
        super().__post_init__()

    def _parameters(self) -> tuple[float, ...]:
        return (self.exponent,)

    def _shape(self, h: np.ndarray) -> np.ndarray:
        return -(h**self.exponent)

    def _slope(self, h: np.ndarray) -> np.ndarray:
        return -self.exponent / 2 * h ** (self.exponent - 2)


@dataclass(frozen=True, repr=False, kw_only=True)
class Generalized(Continuous):
    """The generalized covariance −linear·h + spline·h² ln h + cubic·h³ − quintic·h⁵.

    `spline` and `cubic` need a drift of degree 1, and `quintic` one of degree 2.

    Parameters
    ----------
    linear, spline, cubic, quintic : float, optional
        Those left out are 0. If all are, they are identified from the samples.
    range, azimuth, dip, roll : optional
        Rescale the distance h, as for `Spherical`. They are never fitted.
    """

    _fitted: ClassVar[tuple[str, ...]] = ("linear", "spline", "cubic", "quintic")
    linear: Any = None
    spline: Any = None
    cubic: Any = None
    quintic: Any = None

    def __post_init__(self) -> None:
        if any(value is not None for value in self._parameters()):
            for name in self._fitted:
                least = 0 if name in ("linear", "quintic") else -math.inf
                self._set(**{name: number(name, getattr(self, name) or 0, least=least)})
        super().__post_init__()

    def _stated(self) -> dict[str, Any]:
        return {name: value for name, value in super()._stated().items() if value != 0}

    @property
    def _factor(self) -> float:
        return 1.0

    @property
    def _order(self) -> int:
        """The least degree of drift that these terms need."""
        return 2 if self.quintic else 1 if self.spline or self.cubic else 0

    def _is_admissible(self, dimensions: int) -> bool:
        """Whether the spectral density is nowhere negative; its numerator is a quartic."""
        if self.unset_parameters():
            return True
        d, half = dimensions, math.gamma((dimensions + 1) / 2)
        weights = (1, 2 * math.sqrt(math.pi) * math.gamma(d / 2 + 1) / half, 3 * (d + 1))
        a, b, c = (w * v for w, v in zip(weights, self._parameters(), strict=False))
        quartic = [a, b, c, 0.0, 15 * (d + 1) * (d + 3) * self.quintic]
        terms = np.trim_zeros(np.array(quartic))
        if not len(terms) or terms[0] < 0 or terms[-1] < 0:
            return not len(terms)
        turning = np.abs(np.roots(np.polyder(terms))) if len(terms) > 2 else np.zeros(0)
        return bool((np.polyval(terms, turning) >= -1e-9 * np.polyval(abs(terms), turning)).all())

    def _parameters(self) -> tuple[float, ...]:
        return self.linear, self.spline, self.cubic, self.quintic

    def _shape(self, h: np.ndarray) -> np.ndarray:
        logarithm = np.log(np.where(h > 0, h, 1.0))
        higher = self.spline * logarithm + h * (self.cubic - self.quintic * h * h)
        return h * (h * higher - self.linear)

    def _slope(self, h: np.ndarray) -> np.ndarray:
        rough = self.spline * (np.log(h) + 0.5) - self.linear / (2 * h)
        return rough + h * (1.5 * self.cubic - 2.5 * self.quintic * h * h)

    def _slope_at_zero(self) -> float:
        return -math.inf if self.linear or self.spline else 0.0
