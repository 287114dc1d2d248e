"""The structures that have a sill."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from xkrige.errors import InputError
from xkrige.models.checks import checked_flag, is_sequence, optional_number, required
from xkrige.models.continuous import Continuous
from xkrige.models.matern_function import matern_form, matern_scale
from xkrige.models.model import TIME_AXIS, Structure
from xkrige.models.sills import Sill, SillLike, checked_sill
from xkrige.models.values import Converted, default


@dataclass(frozen=True, repr=False)
class Nugget(Structure):
    """Variation at a scale below the samples' spacing. Kriging still returns a sample exactly.

    Parameters
    ----------
    sill : float or matrix, optional
        Fitted if left out.
    filtered : bool, default False
        Treat it as noise, so that the estimate is smooth through the samples.
    persistent : bool, default False
        With ``time=``, share it among all the times at one place, as a station's own setting is.
        Otherwise it is independent in both space and time.

    See Also
    --------
    GroupError : An error that the samples of a line share.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": 0, "t": [1.0, 3.0]})
    >>> places = pd.DataFrame({"x": [0], "y": [0]})
    >>> signal = xk.Spherical(sill=1, range=5)
    >>> xk.krige(table, "t", places, xk.Nugget(1) + signal).estimate.values.round(3)
    array([1.])
    >>> xk.krige(table, "t", places, xk.Nugget(1, filtered=True) + signal).estimate.values.round(3)
    array([1.5])
    """

    sill: Converted[SillLike | None, Sill | None] = default(None)
    _: KW_ONLY
    filtered: bool = False
    persistent: bool = False

    def __post_init__(self) -> None:
        self._set(sill=checked_sill(self.sill))
        self._set(filtered=checked_flag("filtered", self.filtered))
        self._set(persistent=checked_flag("persistent", self.persistent))

    def _implied_fields(self) -> tuple[str, ...]:
        return () if self.persistent else ("persistent",)

    def unit_covariance(self, offsets: np.ndarray) -> np.ndarray:
        """1 at no offset, and 0 at any other. If it is persistent, the lag in time is no offset."""
        if self.persistent:
            offsets = offsets[..., :TIME_AXIS]
        return np.where(offsets.any(axis=-1), 0.0, 1.0)


@dataclass(frozen=True, repr=False)
class GroupError(Structure):
    """An error shared by all the samples of a group, such as a survey line's level.

    It is always filtered from the estimate, and needs ``groups=`` in the call. In cokriging it is
    an error of the kriged variable alone, so its sill stays one number.

    Parameters
    ----------
    sill : float, optional
        The variance of the error. Fitted if left out.

    See Also
    --------
    crossovers : Show such errors where the lines cross.

    Examples
    --------
    The second line reads 4 too high, and the levelled values share that difference out.

    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 1, 0, 1], "y": [0, 0, 1, 1], "t": [5.0, 6, 9, 10]})
    >>> table["line"] = ["A", "A", "B", "B"]
    >>> model = xk.Exponential(sill=1, range=30) + xk.GroupError(100)
    >>> xk.krige(table, "t", table, model, groups="line").estimate.values.round(1)
    array([7., 8., 7., 8.])
    """

    sill: float | None = None
    _: KW_ONLY
    filtered: bool = True

    def __post_init__(self) -> None:
        if is_sequence(self.sill):
            raise InputError(
                f"A GroupError's sill must be one number, not {self.sill!r}. In cokriging it is an "
                "error of the kriged variable alone."
            )
        self._set(sill=optional_number("sill", self.sill, at_least=0))
        if not checked_flag("filtered", self.filtered):
            raise InputError("A GroupError is always filtered: a cell belongs to no group.")

    def unit_covariance(self, offsets: np.ndarray) -> np.ndarray:
        """1 at any offset, for two samples of one group."""
        return np.ones(offsets.shape[:-1])

    def _with_sill_times(self, factor: float | np.ndarray) -> Structure:
        """Of a matrix of factors, the kriged variable's applies."""
        return super()._with_sill_times(np.ravel(factor)[0])


@dataclass(frozen=True, repr=False, kw_only=True)
class BoundedStructure(Continuous):
    """The base of structures with a sill and a range. A subclass gives its `shape`.

    Parameters
    ----------
    sill, range, time_range, velocity, azimuth, dip, roll, filtered
        As for `xkrige.Spherical`.

    See Also
    --------
    xkrige.Spherical : One of its subclasses.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np, pandas as pd, xkrige as xk
    >>> from xkrige.extending import BoundedStructure
    >>> @dataclass(frozen=True, kw_only=True)
    ... class Cauchy(BoundedStructure):
    ...     def shape(self, h):
    ...         return 1 / (1 + h**2)
    >>> Cauchy(sill=2, range=10)([0, 10, 30]).round(3)
    array([0. , 1. , 1.8])
    """

    _fitted: ClassVar[tuple[str, ...]] = ("sill", "range")
    sill: Converted[SillLike | None, Sill | None] = default(None)

    def __post_init__(self) -> None:
        self._set(sill=checked_sill(self.sill))
        super().__post_init__()


@dataclass(frozen=True, repr=False, kw_only=True)
class Spherical(BoundedStructure):
    r"""Correlation 1 − 1.5h + 0.5h³ for h = distance / range, and 0 beyond the range.

    Parameters
    ----------
    sill : float or matrix, optional
        The structure's own contribution; a symmetric matrix for cokriging. Fitted if left out.
    range : float or tuple, optional
        One length, (major, minor) or (major, minor, third). ``math.inf`` in a tuple gives zonal
        anisotropy, and None in it a length to fit. Fitted if left out. ``math.inf`` alone makes the
        structure vary only in time.
    time_range : float, str or timedelta, optional
        With ``time=``, the range along time: h = √((distance / range)² + (lag / time_range)²).
        A number counts days where the times are dates. Left out, it is fitted along with the
        range; beside a stated finite range, the structure is constant in time.
    velocity : tuple of float, optional
        How far the pattern travels to the east and north in a unit of time. The distance in h is
        then measured from where the pattern has moved to.
    azimuth, dip, roll : float, optional
        Degrees: clockwise from north, negative downward, and about the major axis. Left out,
        they are 0, or fitted if the range is.
    filtered : bool, default False
        Remove this structure from what is estimated.

    See Also
    --------
    Exponential : As rough, but with no sharp range.
    Cubic : A smooth structure with a sharp range.

    Notes
    -----
    With the sill c, the semivariance is

    .. math:: \gamma(h) = c \, (1.5 h - 0.5 h^3), \qquad h \le 1

    Examples
    --------
    >>> import xkrige as xk
    >>> xk.Spherical(sill=2, range=100)([0, 50, 100, 200]).round(3)
    array([0.   , 1.375, 2.   , 2.   ])
    """

    def shape(self, h: np.ndarray) -> np.ndarray:
        return np.where(h < 1, 1 - 1.5 * h + 0.5 * h**3, 0.0)

    def shape_derivative(self, h: np.ndarray) -> np.ndarray:
        return np.where(h < 1, 0.75 * (h - 1 / h), 0.0)


@dataclass(frozen=True, repr=False, kw_only=True)
class Exponential(BoundedStructure):
    r"""Correlation exp(−3h) for h = distance / range.

    Parameters
    ----------
    sill, range, time_range, velocity, azimuth, dip, roll, filtered
        As for `Spherical`. What is left out is fitted.

    See Also
    --------
    Spherical : As rough, but with a sharp range.
    Matern : The same with any smoothness.

    Notes
    -----
    With the sill c, the semivariance is

    .. math:: \gamma(h) = c \, (1 - e^{-3 h})

    Examples
    --------
    >>> import xkrige as xk
    >>> xk.Exponential(sill=2, range=100)([0, 50, 100, 200]).round(3)
    array([0.   , 1.554, 1.9  , 1.995])
    """

    def shape(self, h: np.ndarray) -> np.ndarray:
        return np.exp(-3 * h)

    def shape_derivative(self, h: np.ndarray) -> np.ndarray:
        return -1.5 * np.exp(-3 * h) / h


@dataclass(frozen=True, repr=False, kw_only=True)
class Gaussian(BoundedStructure):
    r"""Correlation exp(−3h²) for h = distance / range. Without a nugget it is ill-conditioned.

    Parameters
    ----------
    sill, range, time_range, velocity, azimuth, dip, roll, filtered
        As for `Spherical`. What is left out is fitted.

    See Also
    --------
    Matern, Cubic : Smooth structures that are better conditioned.

    Notes
    -----
    With the sill c, the semivariance is

    .. math:: \gamma(h) = c \, (1 - e^{-3 h^2})

    Examples
    --------
    >>> import xkrige as xk
    >>> xk.Gaussian(sill=2, range=100)([0, 50, 100, 200]).round(3)
    array([0.   , 1.055, 1.9  , 2.   ])
    """

    def shape(self, h: np.ndarray) -> np.ndarray:
        return np.exp(-3 * h * h)

    def shape_derivative(self, h: np.ndarray) -> np.ndarray:
        return -3 * np.exp(-3 * h * h)

    def shape_derivative_at_zero(self) -> float:
        return -3.0


@dataclass(frozen=True, repr=False, kw_only=True)
class Cubic(BoundedStructure):
    r"""Correlation 1 − 7h² + 8.75h³ − 3.5h⁵ + 0.75h⁷ for h = distance / range, and 0 beyond.

    Parameters
    ----------
    sill, range, time_range, velocity, azimuth, dip, roll, filtered
        As for `Spherical`. What is left out is fitted.

    See Also
    --------
    Gaussian, Matern : Other smooth structures.

    Notes
    -----
    With the sill c, the semivariance is

    .. math:: \gamma(h) = c \, (7 h^2 - 8.75 h^3 + 3.5 h^5 - 0.75 h^7), \qquad h \le 1

    Examples
    --------
    >>> import xkrige as xk
    >>> xk.Cubic(sill=2, range=100)([0, 50, 100, 200]).round(3)
    array([0.  , 1.52, 2.  , 2.  ])
    """

    def shape(self, h: np.ndarray) -> np.ndarray:
        return np.where(h < 1, 1 - 7 * h**2 + 8.75 * h**3 - 3.5 * h**5 + 0.75 * h**7, 0.0)

    def shape_derivative(self, h: np.ndarray) -> np.ndarray:
        return np.where(h < 1, -7 + 13.125 * h - 8.75 * h**3 + 2.625 * h**5, 0.0)

    def shape_derivative_at_zero(self) -> float:
        return -7.0


@dataclass(frozen=True, repr=False, kw_only=True)
class HoleEffect(BoundedStructure):
    r"""Correlation sin(πh) / (πh) for h = distance / range: a field that repeats.

    Parameters
    ----------
    sill, range, time_range, velocity, azimuth, dip, roll, filtered
        As for `Spherical`. What is left out is fitted.

    See Also
    --------
    Model : Multiply it by another structure, for a wave that dies away sooner.

    Notes
    -----
    With the sill c, the semivariance is

    .. math:: \gamma(h) = c \left(1 - \frac{\sin \pi h}{\pi h}\right)

    Examples
    --------
    >>> import xkrige as xk
    >>> xk.HoleEffect(sill=2, range=100)([0, 50, 100, 150]).round(3)
    array([0.   , 0.727, 2.   , 2.424])
    """

    def shape(self, h: np.ndarray) -> np.ndarray:
        return np.sinc(h)

    def shape_derivative(self, h: np.ndarray) -> np.ndarray:
        # Near 0 the closed form cancels, and two terms of its series are exact.
        series = -(math.pi**2) / 6 + math.pi**4 / 60 * h * h
        return np.where(h <= 1e-3, series, (np.cos(math.pi * h) - np.sinc(h)) / (2 * h * h))

    def shape_derivative_at_zero(self) -> float:
        return -(math.pi**2) / 6


@dataclass(frozen=True, repr=False, kw_only=True)
class Matern(BoundedStructure):
    r"""The Matérn correlation, scaled to fall to exp(−3) at the range.

    Parameters
    ----------
    sill, range, time_range, velocity, azimuth, dip, roll, filtered
        As for `Spherical`. What is left out is fitted.
    smoothness : float, optional
        From 0.05 to 50; 0.5 is the exponential, and above 1 the field has a gradient.
        Fitted if left out.

    See Also
    --------
    Exponential : The smoothness 0.5.
    Gaussian : The limit of great smoothness.

    Notes
    -----
    With the smoothness ν, h = distance / range, and s such that ρ(1) = exp(−3),

    .. math:: \rho(h) = \frac{2^{1 - \nu}}{\Gamma(\nu)} (s h)^{\nu} K_{\nu}(s h)

    Examples
    --------
    >>> import xkrige as xk
    >>> xk.Matern(sill=2, range=100, smoothness=1.5)([0, 10, 50, 100]).round(3)
    array([0.   , 0.165, 1.372, 1.9  ])
    """

    _fitted: ClassVar[tuple[str, ...]] = ("sill", "range", "smoothness")
    smoothness: float | None = None

    def __post_init__(self) -> None:
        smoothness = optional_number("smoothness", self.smoothness, at_least=0.05, at_most=50)
        self._set(smoothness=smoothness)
        super().__post_init__()

    def shape(self, h: np.ndarray) -> np.ndarray:
        smoothness = required(self.smoothness)
        return matern_form(smoothness, smoothness, h * matern_scale(smoothness), at_zero=1.0)

    def shape_derivative(self, h: np.ndarray) -> np.ndarray:
        smoothness = required(self.smoothness)
        scale = matern_scale(smoothness)
        at_zero = 0.5 / (smoothness - 1) if smoothness > 1 else 0.0
        return -0.5 * scale**2 * matern_form(smoothness, smoothness - 1, h * scale, at_zero)

    def shape_derivative_at_zero(self) -> float:
        smoothness = required(self.smoothness)
        if smoothness <= 1:
            return -math.inf
        return -(matern_scale(smoothness) ** 2) / (4 * (smoothness - 1))
