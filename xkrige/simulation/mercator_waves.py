"""Waves on the sphere, for a structure whose axes turn with north.

No field of the space around the Earth has such axes. On Mercator's map, though, north is up
everywhere and angles are true, and only the scale changes with latitude. So the waves are plane on
that map, and each one's amplitude changes with latitude: it is the one that the spectrum gives to
the frequency which the wave has on the ground there. Each goes round the Earth a whole number of
times, so the date line does not show.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from xkrige.models.space import EARTH_RADIUS, Space
from xkrige.simulation.places import Places
from xkrige.simulation.random_numbers import substreams, uniform
from xkrige.simulation.spectra import Spectrum
from xkrige.simulation.waves import (
    StationaryWaves,
    directions,
    fractions_of_strata,
    importance,
    is_rough,
    multiply_by,
    phases,
    set_variances,
    strata_edges,
    times_matrix,
    wave_count,
    wave_table,
)

# The map is true to scale where the cosine of the latitude is this, at about 41°.
_TRUE_COSINE = 0.75
# The strata are as fine as the average of these latitudes needs.
_SERVED_LATITUDES = (0, 20, 35, 45, 55, 65, 72, 78, 83, 87, 89, 89.8)
# Amplitudes are exact on parallels whose cosines are this far apart in their logarithms.
_PARALLEL_STEP = 0.02
_LEAST_COSINE = 1e-9
# Longitudes and latitudes are rounded to this many decimals, so that a grid's cells share them.
_DECIMALS = 11
_ROUNDING_KEY = 3


def on_mercator_map(points: np.ndarray, space: Space, is_grid: bool) -> Places:
    """Longitude in radians, Mercator's ordinate in the same unit, and any z."""
    longitudes, latitudes, *heights = space.native(points)
    latitudes = np.radians(np.round(latitudes, _DECIMALS))
    cosines = np.maximum(np.cos(latitudes), _LEAST_COSINE)
    columns = [np.radians(np.round(longitudes, _DECIMALS)), np.arcsinh(np.sin(latitudes) / cosines)]
    # Heights come back from a point only to about 10⁻⁹.
    return Places(np.column_stack([*columns, *(np.round(z, 7) for z in heights)]), is_grid)


@dataclass(frozen=True, eq=False)
class MercatorWaves:
    """The fields of one structure."""

    spectrum: Spectrum
    # From east, north and any z or time to units of the range.
    metric: np.ndarray
    # Of the strata, descending, where the map is true to scale.
    log_edges: np.ndarray
    factors: tuple[StationaryWaves, ...] = ()  # those of a product that vary in time alone

    @classmethod
    def of(cls, spectrum: Spectrum, metric: np.ndarray, more: int = 1) -> MercatorWaves:
        """With strata that serve every latitude."""
        on_ground = spectrum.log_frequencies
        shifts = np.log(np.cos(np.radians(_SERVED_LATITUDES)) / _TRUE_COSINE)
        on_map = np.linspace(on_ground[0] + shifts.min(), on_ground[-1] + shifts.max(), 8000)
        density = np.zeros_like(on_map)
        for shift in shifts:
            density += np.interp(on_map - shift, on_ground, importance(spectrum), left=0, right=0)
        count = more * wave_count(spectrum) * 3 // 2
        return cls(spectrum, metric, strata_edges(on_map, density, count))

    def add_to(self, fields: np.ndarray, places: Places, streams: np.ndarray, scale: float) -> None:
        """Add `scale` times the field of each stream to `fields`, of shape (streams, places)."""
        unit_vectors = directions(streams, len(self.log_edges) - 1, self.spectrum.dimensions)
        waves = self._waves(streams, unit_vectors)
        weights = multiply_by(self.factors, waves, streams)
        # The cosine of a latitude is 1 / cosh of its ordinate.
        steps = np.log(np.cosh(places.coordinates[:, 1])) / _PARALLEL_STEP
        below = np.floor(steps)
        for parallel in np.union1d(below, below + 1):
            near = np.flatnonzero((below == parallel) | (below == parallel - 1))
            cosine = math.exp(-parallel * _PARALLEL_STEP)
            set_variances(waves, self._variances(unit_vectors, _TRUE_COSINE / cosine) * weights)
            sums = np.zeros((len(streams), len(near)))
            places.take(near).add_waves(sums, waves, scale, is_rough(self.spectrum))
            fields[:, near] += sums * (1 - np.abs(steps[near] - parallel))

    def _waves(self, streams: np.ndarray, unit_vectors: np.ndarray) -> np.ndarray:
        """One for each stratum, and last a constant for the variance below them all."""
        widths = np.diff(self.log_edges)
        radii = np.exp(self.log_edges[:-1] + fractions_of_strata(streams, len(widths)) * widths)
        frequencies = times_matrix(radii[..., None] * unit_vectors, self.metric)
        frequencies[..., :2] *= EARTH_RADIUS * _TRUE_COSINE
        chances = uniform(substreams(streams[:, None], _ROUNDING_KEY, np.arange(len(widths))))
        frequencies[..., 0] = _whole(frequencies[..., 0], chances)
        frequencies = np.pad(frequencies, ((0, 0), (0, 1), (0, 0)))
        return wave_table(frequencies, phases(streams, len(widths) + 1))

    def _variances(self, unit_vectors: np.ndarray, stretch: float) -> np.ndarray:
        """Of the waves, where horizontal frequencies are `stretch` times those on the map."""
        spectrum = self.spectrum
        on_ground = times_matrix(unit_vectors, self._stretching(stretch))
        factors = np.sqrt(np.square(on_ground).sum(axis=-1))
        shifts = np.log(factors)
        in_strata = spectrum.above(self.log_edges[1:] + shifts)
        in_strata -= spectrum.above(self.log_edges[:-1] + shifts)
        # A wave stands for a small volume of frequencies, which the map stretches too.
        variances = in_strata * stretch**2 / factors**spectrum.dimensions
        below_all = 0.0
        if spectrum.has_sill:
            lowest = self.log_edges[-1] + math.log(stretch)
            below_all = float(spectrum.variances_above[0] - spectrum.above(np.array(lowest)))
        return np.pad(variances, ((0, 0), (0, 1)), constant_values=below_all)

    def _stretching(self, stretch: float) -> np.ndarray:
        """What that stretch does to a row of frequencies in units of the range."""
        along_axes = np.diag([stretch, stretch, 1.0, 1.0][: self.spectrum.dimensions])
        if not is_tilted(self.metric):
            return along_axes
        return self.metric @ along_axes @ np.linalg.inv(self.metric)


def is_tilted(metric: np.ndarray) -> bool:
    """Whether the third axis of an ellipsoid is other than the vertical."""
    return bool(metric[2:, :2].any() or metric[:2, 2:].any())


def _whole(numbers: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """Round up or down at random, so that on average the square stays, and with it the slope."""
    sizes = np.abs(numbers)
    lower = np.floor(sizes)
    chance_of_up = (sizes - lower) * (sizes + lower) / (2 * lower + 1)
    return np.copysign(lower + (chances < chance_of_up), numbers)
