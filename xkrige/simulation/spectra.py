"""The spectrum of a structure: how its variance is shared among waves of each frequency.

An isotropic variogram in d dimensions is a mixture of those of single frequencies k,

    γ(h) = ∫ (1 − Λ(kh)) dF(k),

where Λ(kh) is the mean of cos(k·h) over all directions. Distances and frequencies are in units of
the range. In their logarithms that integral is a convolution, so one Fourier transform finds F for
any shape, a user's too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xkrige.errors import InputError
from xkrige.models.checks import required
from xkrige.models.continuous import Continuous
from xkrige.models.unbounded_structures import Power
from xkrige.system.covariance_terms import Shape

# The transform takes this many distances, whose logarithms run from −_LOG_LIMIT to _LOG_LIMIT.
_DISTANCE_COUNT = 1 << 17
_LOG_LIMIT = 30.0
# Distances cannot follow a shape that still oscillates at many ranges, so a Gaussian correlation
# of this length fades it out. The product of two correlations is one too.
_FADING_DISTANCE = 300.0
# Each frequency is blurred by this fraction, which removes the ringing from a kink in the shape.
_BLUR = 0.005
_STEPS_KEPT = 4

_HIGHEST_FREQUENCY = 1e6
# The shares of the variance below the lowest frequency that is kept, and above the highest.
_NEGLIGIBLE_BELOW = 1e-4
_NEGLIGIBLE_ABOVE = 1e-11
# More variance than this above the highest frequency becomes white noise. One wave cannot carry it.
_MAX_LEFT_OVER = 1e-4
_MAX_NEGATIVE_SHARE = 1e-3

# Of numbers drawn between 0 and 1, hardly any two are within a wavelength at this frequency.
_WHITE_FREQUENCY = 1e9

# A power model has no scale, so its frequencies must serve any unit of length.
_POWER_FREQUENCIES = (1e-8, 1e5)
_POWER_STEPS = 4000


@dataclass(frozen=True, eq=False)
class Spectrum:
    """For a structure whose sill, or slope, is 1."""

    dimensions: int
    log_frequencies: np.ndarray  # ascending, in even steps
    # The variance of the waves above each frequency, which falls to 0.
    variances_above: np.ndarray
    # The variance at frequencies too high for waves.
    white_variance: float
    has_sill: bool

    def above(self, log_frequencies: np.ndarray) -> np.ndarray:
        """The variance of the waves above any frequencies."""
        return np.interp(log_frequencies, self.log_frequencies, self.variances_above)

    def log_frequency_with(self, variances_above: np.ndarray) -> np.ndarray:
        """The inverse of `above`."""
        return np.interp(variances_above, self.variances_above[::-1], self.log_frequencies[::-1])


def spectrum_of(structure: Continuous, dimensions: int) -> Spectrum:
    """That of a structure with a sill, or of a `Power`."""
    return _spectrum(Shape.of(structure), dimensions)


def white_spectrum() -> Spectrum:
    """In one dimension, with even variance up to a frequency that makes neighbours independent."""
    log_frequencies = np.linspace(-math.log(_WHITE_FREQUENCY), math.log(_WHITE_FREQUENCY), 200)
    above = np.r_[1.0, 1 - np.exp(log_frequencies[1:-1]) / _WHITE_FREQUENCY, 0.0]
    return Spectrum(1, log_frequencies, above, 0.0, has_sill=True)


@lru_cache(maxsize=64)
def _spectrum(shape: Shape, dimensions: int) -> Spectrum:
    structure = shape.structure
    if isinstance(structure, Power):
        log_frequencies, above = _power_spectrum(required(structure.exponent), dimensions)
    else:
        log_frequencies, above = _trimmed(*_transformed_shape(structure, dimensions))
    white_variance = float(above[-1]) if above[-1] > _MAX_LEFT_OVER else 0.0
    above = np.append(above[:-1] - white_variance, 0.0)
    return Spectrum(dimensions, log_frequencies, above, white_variance, structure.has_sill)


def _variance_above_one(exponent: np.ndarray, dimensions: int) -> np.ndarray:
    """The variance above the frequency 1, for γ(h) = hˢ. Above k it is k⁻ˢ times that."""
    from scipy.special import loggamma

    half = exponent / 2
    logarithm = loggamma(dimensions / 2 + half) - loggamma(dimensions / 2) - loggamma(1 - half)
    return np.exp(exponent * math.log(2) + logarithm)


def _transformed_shape(structure: Continuous, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """Write the variogram as a sum of imaginary powers of h, and add up their spectra."""
    from scipy import fft

    log_distances, step = np.linspace(-_LOG_LIMIT, _LOG_LIMIT, _DISTANCE_COUNT + 1, retstep=True)
    rises = -np.diff(_faded_correlations(structure, np.exp(log_distances)))
    rates = 2 * np.pi * fft.rfftfreq(_DISTANCE_COUNT, step)
    blur = np.exp(-((_BLUR * rates) ** 2) / 2)
    response = _variance_above_one(1j * rates, dimensions) * blur
    # Each distance h now stands for the frequency 1 / h.
    shares = fft.irfft(fft.rfft(rises) * response)
    if -shares[shares < 0].sum() > _MAX_NEGATIVE_SHARE:
        raise InputError(
            f"{type(structure).__name__} is not positive definite in {dimensions} dimensions, so "
            "no random field has it. Choose another structure."
        )
    # Summing from the highest frequency keeps the digits of a smooth structure's faint tail.
    at_shortest = 1 - rises.sum()
    above = np.maximum.accumulate(np.cumsum(np.r_[max(at_shortest, 0.0), shares]))
    return log_distances[::_STEPS_KEPT], above[::-_STEPS_KEPT]


def _faded_correlations(structure: Continuous, distances: np.ndarray) -> np.ndarray:
    correlations = np.exp(-((distances / _FADING_DISTANCE) ** 2))
    is_near = correlations > 0
    with np.errstate(all="ignore"):
        correlations[is_near] *= structure.shape(distances[is_near])
    return correlations


def _trimmed(log_frequencies: np.ndarray, above: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies that matter. The first takes the variance of all those below it."""
    first = np.argmax(above < 1 - _NEGLIGIBLE_BELOW) - 1
    is_beyond = (above < _NEGLIGIBLE_ABOVE) | (log_frequencies > math.log(_HIGHEST_FREQUENCY))
    kept = slice(first, max(np.argmax(is_beyond), first + 1) + 1)
    return log_frequencies[kept], np.append(1.0, above[kept][1:])


def _power_spectrum(exponent: float, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    lowest, highest = np.log(_POWER_FREQUENCIES)
    log_frequencies = np.linspace(lowest, highest, _POWER_STEPS)
    factor = float(_variance_above_one(np.array(exponent), dimensions))
    above = factor * np.exp(-exponent * log_frequencies)
    # Longer waves are a slope, which near an exponent of 2 holds much of the variogram. Waves
    # of up to e times the lowest frequency are made stronger, to give the same mean square slope.
    missing_slope = above[0] * exponent / (2 - exponent)
    mean_square_frequency = math.expm1(2) / 2
    share_above = np.maximum(1 - (log_frequencies - lowest), 0)
    return log_frequencies, above + share_above * missing_slope / mean_square_frequency
