"""Random waves whose sum has a structure's covariance.

The frequencies are cut into strata, and each stratum gives every field one wave, with all of the
stratum's variance. Frequencies drawn straight from the spectrum would leave a rough field's short
lags to a handful of waves, which show as streaks. Directions are spread evenly too, so that each
single field has the variogram, and not only their average.

The spectrum of a product is the convolution of those of its factors. So each wave of the first
factor adds a frequency from a stratum of each other one, and takes its variance as a weight.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from xkrige.kernels.wave_sums import AMPLITUDE, AXES, PHASE, WAVE_SIZE
from xkrige.simulation.places import Places
from xkrige.simulation.random_numbers import substreams, uniform
from xkrige.simulation.spectra import Spectrum

# Waves for each field, by the number of dimensions. A model without a sill has twice as many.
_WAVE_COUNTS = {1: 512, 2: 512, 3: 1024, 4: 1024, 5: 1024}
# Strata are narrow in proportion to these powers of the variance below and above them. The second
# is small because kriging errors, and any closer look, consist of the faint high frequencies.
_POWER_OF_BELOW = 0.4
_POWER_OF_ABOVE = 0.12
# The steps of evenly spread sequences in n numbers: powers of 1 / x, where xⁿ⁺¹ = x + 1.
_GOLDEN_RATIOS = {
    1: 1.618033988749895,
    2: 1.324717957244746,
    3: 1.220744084605760,
    4: 1.167303978261419,
}
# Each further factor of a product steps through its strata by the square root of one of these.
_PRIMES = (2, 3, 7, 11, 13, 17, 19, 23)
# A field is rough if it has this much of its variance above this frequency.
_ROUGH_VARIANCE = 1e-5
_ROUGH_FREQUENCY = 1e4

# The keys of a field's substreams.
_FREQUENCIES, _DIRECTIONS, _PHASES = range(3)
_FACTORS, _SIGNS = range(4, 6)


@dataclass(frozen=True, eq=False)
class StationaryWaves:
    """The fields of a structure whose axes are the same everywhere."""

    spectrum: Spectrum
    # From coordinates to units of the range, as (dimensions, coordinates).
    metric: np.ndarray
    # The variance above each edge of the strata, from the highest frequency down.
    edges: np.ndarray
    factors: tuple[StationaryWaves, ...] = ()  # the others, in a product

    @classmethod
    def of(cls, spectrum: Spectrum, metric: np.ndarray, more: int = 1) -> StationaryWaves:
        """With strata that depend on the spectrum alone, and `more` times as many as usual."""
        log_edges = strata_edges(
            spectrum.log_frequencies, importance(spectrum), more * wave_count(spectrum)
        )
        return cls(spectrum, metric, spectrum.above(log_edges))

    def add_to(self, fields: np.ndarray, places: Places, streams: np.ndarray, scale: float) -> None:
        """Add `scale` times the field of each stream to `fields`, of shape (streams, places)."""
        variances = np.diff(self.edges)
        fractions = fractions_of_strata(streams, len(variances))
        frequencies = self._frequencies(streams, self.edges[:-1] + fractions * variances)
        waves = wave_table(frequencies, phases(streams, len(variances)))
        set_variances(waves, variances * multiply_by(self.factors, waves, streams))
        places.add_waves(fields, waves, scale, is_rough(self.spectrum))

    def _frequencies(self, streams: np.ndarray, variances_above: np.ndarray) -> np.ndarray:
        radii = np.exp(self.spectrum.log_frequency_with(variances_above))
        vectors = radii[..., None] * directions(streams, radii.shape[1], self.spectrum.dimensions)
        return times_matrix(vectors, self.metric)

    def drawn(self, streams: np.ndarray, count: int, step: float) -> tuple[np.ndarray, np.ndarray]:
        """So many frequencies for each stream, and weights with which they have the spectrum.

        Each is from any stratum with the same chance, and any run of them is spread over all.
        """
        variances = np.diff(self.edges)
        turns = uniform(substreams(streams[:, None], _FREQUENCIES)) + step * np.arange(count)
        fractions, whole = np.modf(turns % 1 * len(variances))
        strata = whole.astype(int)
        frequencies = self._frequencies(streams, self.edges[strata] + fractions * variances[strata])
        # A wave is the same as its opposite, but its sum with another is not.
        is_opposite = uniform(substreams(streams[:, None], _SIGNS, np.arange(count))) < 0.5
        frequencies[is_opposite] *= -1
        return frequencies, len(variances) * variances[strata]


def multiply_by(
    factors: tuple[StationaryWaves, ...], waves: np.ndarray, streams: np.ndarray
) -> np.ndarray | float:
    """Add the factors' frequencies to a `wave_table`, and return what multiplies its variances."""
    weights: np.ndarray | float = 1.0
    for number, factor in enumerate(factors):
        step = math.sqrt(_PRIMES[number % len(_PRIMES)])
        of_factor = substreams(streams, _FACTORS, number)
        frequencies, of_strata = factor.drawn(of_factor, waves.shape[1], step)
        waves[..., : frequencies.shape[-1]] += frequencies / math.pi
        weights = weights * of_strata
    return weights


def white_share(spectrum: Spectrum, factors: tuple[StationaryWaves, ...]) -> float:
    """The variance that is at frequencies too high for waves, in any factor."""
    share = spectrum.white_variance
    for factor in factors:
        share += (1 - share) * factor.spectrum.white_variance
    return share


def wave_count(spectrum: Spectrum) -> int:
    """How many waves a field needs."""
    return _WAVE_COUNTS[spectrum.dimensions] * (1 if spectrum.has_sill else 2)


def is_rough(spectrum: Spectrum) -> bool:
    """Whether the field varies far more, over any lag, than round-off in float32 does."""
    return spectrum.has_sill and bool(spectrum.above(np.log(_ROUGH_FREQUENCY)) > _ROUGH_VARIANCE)


def importance(spectrum: Spectrum) -> np.ndarray:
    """How closely waves should lie at each of the spectrum's frequencies, up to a factor."""
    above = spectrum.variances_above
    if not spectrum.has_sill:
        return np.ones_like(above)
    return (above[0] - above) ** _POWER_OF_BELOW * above**_POWER_OF_ABOVE


def strata_edges(log_frequencies: np.ndarray, density: np.ndarray, count: int) -> np.ndarray:
    """The logarithms of the edges, descending, so that sums of waves start with the faintest."""
    cumulative = np.append(0.0, np.cumsum(density[1:] + density[:-1]))
    return np.interp(np.linspace(cumulative[-1], 0, count + 1), cumulative, log_frequencies)


def fractions_of_strata(streams: np.ndarray, count: int) -> np.ndarray:
    """How far through its stratum each wave lies, as (streams, waves)."""
    return uniform(substreams(streams[:, None], _FREQUENCIES, np.arange(count)))


def phases(streams: np.ndarray, count: int) -> np.ndarray:
    """In half turns, as (streams, waves)."""
    return 2 * uniform(substreams(streams[:, None], _PHASES, np.arange(count)))


def directions(streams: np.ndarray, count: int, dimensions: int) -> np.ndarray:
    """Unit vectors, as (streams, waves, dimensions).

    Each is uniform over a half of all directions, since a wave is the same as its opposite. Any
    run of them is spread evenly.
    """
    if dimensions == 1:
        return np.ones((len(streams), count, 1))
    first, *others = _even_sequences(streams, count, dimensions - 1)
    if dimensions == 2:
        return _on_circle(first / 2, np.ones(1))
    if dimensions == 3:
        return np.dstack([_on_circle(others[0], np.sqrt(1 - first * first)), first])
    circles = [_on_circle(others[0], np.sqrt(first)), _on_circle(others[1] / 2, np.sqrt(1 - first))]
    if dimensions == 4:
        return np.dstack(circles)
    # The last coordinate has the density ¾(1 − u²), whose integral is a cubic with this root.
    last = 2 * np.sin(np.arcsin(2 * others[2] - 1) / 3)
    return np.dstack([np.dstack(circles) * np.sqrt(1 - last * last)[..., None], last])


def _even_sequences(streams: np.ndarray, count: int, numbers: int) -> list[np.ndarray]:
    sequences = []
    for index in range(numbers):
        starts = uniform(substreams(streams[:, None], _DIRECTIONS, index))
        sequence = starts + np.arange(count) / _GOLDEN_RATIOS[numbers] ** (index + 1)
        sequences.append(sequence - np.floor(sequence))
    return sequences


def _on_circle(turns: np.ndarray, radius: np.ndarray) -> np.ndarray:
    angles = 2 * math.pi * turns
    return np.dstack([radius * np.cos(angles), radius * np.sin(angles)])


def times_matrix(vectors: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`vectors @ matrix`, with rounding that does not depend on the number of vectors."""
    product = np.zeros((matrix.shape[1], *vectors.shape[:-1]))
    for row, column in np.argwhere(matrix):
        product[column] += vectors[..., row] * matrix[row, column]
    return np.moveaxis(product, 0, -1)


def wave_table(frequencies: np.ndarray, half_turns: np.ndarray) -> np.ndarray:
    """Waves as the kernels take them, from angular frequencies and phases. They have no height."""
    waves = np.zeros((*half_turns.shape, WAVE_SIZE))
    waves[..., : min(frequencies.shape[-1], AXES)] = frequencies / math.pi
    waves[..., PHASE] = half_turns
    return waves


def set_variances(waves: np.ndarray, variances: np.ndarray) -> None:
    """Give waves the amplitudes with which they have these variances."""
    waves[..., AMPLITUDE] = np.sqrt(2 * np.maximum(variances, 0))
