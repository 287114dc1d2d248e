"""U, a random field with a model's covariance and a mean of 0, as a function of position."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from xkrige.errors import InputError
from xkrige.models.anisotropy import is_level_and_round
from xkrige.models.checks import required
from xkrige.models.model import Continuous, Model, Structure, continuous_structures
from xkrige.models.space import EARTH_RADIUS, Space
from xkrige.models.structures import GroupError
from xkrige.models.unbounded_structures import Power
from xkrige.simulation.mercator_waves import MercatorWaves, is_tilted, on_mercator_map
from xkrige.simulation.places import Places
from xkrige.simulation.random_numbers import normal, number_keys, place_keys, substreams
from xkrige.simulation.spectra import Spectrum, spectrum_of
from xkrige.simulation.waves import StationaryWaves
from xkrige.system.covariance_terms import is_valid_in_four_dimensions
from xkrige.system.points import Samples

# The keys of a field's substreams.
_WAVES, _NOISE, _ERRORS = range(3)
# Waves are drawn for so many fields at a time, which keeps their tables small.
_FIELDS_AT_ONCE = 32
_NOISE_AT_ONCE = 1 << 14
# A part of a sill's matrix that is smaller than this, for its variable, is round-off.
_NEGLIGIBLE_SILL = 1e-12
# A spectrum is a single frequency if nine tenths of it lie within this step of the logarithm.
_SINGLE_FREQUENCY = 0.2


class Positions:
    """Some points, in each of the forms that a structure may ask for."""

    def __init__(self, points: np.ndarray, space: Space, length: float, is_grid: bool) -> None:
        self._points = points
        self._space = space
        self._length = length
        self._is_grid = is_grid and space.dimensions > 1

    def __len__(self) -> int:
        return len(self._points)

    @cached_property
    def in_space(self) -> Places:
        """A grid on the sphere has no rows or columns in these coordinates."""
        is_grid = self._is_grid and not self._space.is_sphere
        return Places(self._space.lag_coordinates(self._points), is_grid)

    @cached_property
    def on_map(self) -> Places:
        """For points on the sphere."""
        return on_mercator_map(self._points, self._space, self._is_grid)

    @cached_property
    def keys(self) -> np.ndarray:
        """For noise that differs from place to place."""
        return place_keys(self.in_space.coordinates, self._length)


class UnconditionalField:
    """The sum of an independent field for each structure. There is one sum for each stream."""

    def __init__(self, model: Model, space: Space) -> None:
        self._space = space
        self._structures = list(model)
        self._waves = {
            number: _waves_of(structure, space)
            for number, structure in enumerate(model)
            if isinstance(structure, Continuous)
        }
        self._length = EARTH_RADIUS if space.is_sphere else _shortest_range(model)

    def at_cells(
        self,
        points: np.ndarray,
        streams: np.ndarray,
        keeps: Callable[[Structure], bool],
        *,
        is_grid: bool,
    ) -> np.ndarray:
        """The first variable's fields, with the structures that are kept, as (streams, points)."""
        positions = Positions(points, self._space, self._length, is_grid)
        numbers = [number for number, each in enumerate(self._structures) if keeps(each)]
        return self._sum(numbers, 0, positions, streams)

    def at_samples(
        self, samples: Samples, variable: int, streams: np.ndarray, repeat_numbers: np.ndarray
    ) -> np.ndarray:
        """What would be measured of one variable, errors and all, as (streams, samples).

        `repeat_numbers` tells apart the samples that have the same place, group and error variance.
        """
        if len(samples) == 0:
            return np.zeros((len(streams), 0))
        positions = Positions(samples.points, self._space, self._length, is_grid=False)
        numbers = [
            number
            for number, structure in enumerate(self._structures)
            if not isinstance(structure, GroupError)
        ]
        fields = self._sum(numbers, variable, positions, streams)
        if variable == 0:
            self._add_errors(fields, samples, positions.keys, repeat_numbers, streams)
        return fields

    def _sum(
        self, numbers: list[int], variable: int, positions: Positions, streams: np.ndarray
    ) -> np.ndarray:
        """Each variable of a coregionalization mixes the same few fields of each structure."""
        fields = np.zeros((len(streams), len(positions)))
        for number in numbers:
            loadings = _loadings(self._structures[number])[variable]
            for component in np.flatnonzero(loadings):
                of_component = substreams(streams, number, component)
                self._add_structure(fields, number, positions, of_component, loadings[component])
        return fields

    def _add_structure(
        self,
        fields: np.ndarray,
        number: int,
        positions: Positions,
        streams: np.ndarray,
        deviation: float,
    ) -> None:
        if number not in self._waves:
            _add_noise(fields, streams, positions.keys, deviation)
            return
        waves = self._waves[number]
        places = positions.on_map if isinstance(waves, MercatorWaves) else positions.in_space
        of_waves = substreams(streams, _WAVES)
        for start in range(0, len(streams), _FIELDS_AT_ONCE):
            some = slice(start, start + _FIELDS_AT_ONCE)
            waves.add_to(fields[some], places, of_waves[some], deviation)
        if waves.spectrum.white_variance:
            white_deviation = deviation * math.sqrt(waves.spectrum.white_variance)
            _add_noise(fields, streams, positions.keys, white_deviation)

    def _add_errors(
        self,
        fields: np.ndarray,
        samples: Samples,
        places: np.ndarray,
        repeat_numbers: np.ndarray,
        streams: np.ndarray,
    ) -> None:
        for number, structure in enumerate(self._structures):
            if isinstance(structure, GroupError):
                deviation = math.sqrt(required(structure.sill))
                groups = number_keys(required(samples.groups))
                _add_noise(fields, substreams(streams, number), groups, deviation)
        if samples.errors is not None:
            variances = samples.errors[:, 0]
            # Each measurement at one place has an error of its own.
            keys = substreams(places, number_keys(variances)) + repeat_numbers
            if samples.groups is not None:
                keys = substreams(keys, number_keys(samples.groups))
            of_errors = substreams(streams, len(self._structures), _ERRORS)
            _add_noise(fields, of_errors, keys, np.sqrt(variances))


def _add_noise(
    fields: np.ndarray, streams: np.ndarray, keys: np.ndarray, deviation: float | np.ndarray
) -> None:
    """Independent for each stream and key. A few streams at a time stay in the cache."""
    of_noise = substreams(streams, _NOISE)[:, None]
    count = _NOISE_AT_ONCE // max(len(keys), 1) + 1
    for start in range(0, len(streams), count):
        some = slice(start, start + count)
        fields[some] += deviation * normal(substreams(of_noise[some], keys))


def _loadings(structure: Structure) -> np.ndarray:
    """The lower triangular L for which LLᵀ is the structure's sill, even if that is singular."""
    sills = np.atleast_2d(np.array(structure.amplitude, float))
    left = sills.copy()
    loadings = np.zeros_like(sills)
    for column in range(len(sills)):
        if left[column, column] > _NEGLIGIBLE_SILL * sills[column, column]:
            loadings[column:, column] = left[column:, column] / math.sqrt(left[column, column])
            left -= np.outer(loadings[:, column], loadings[:, column])
    return loadings


def _shortest_range(model: Model) -> float:
    stretches = [np.abs(structure.metric()).max() for structure in continuous_structures(model)]
    return 1 / max(stretches, default=1.0)


def _waves_of(structure: Continuous, space: Space) -> StationaryWaves | MercatorWaves:
    check_structure(structure)
    metric = structure.metric()
    dimensions = space.dimensions
    if not space.is_sphere:
        return StationaryWaves.of(spectrum_of(structure, dimensions), metric[:dimensions])
    is_round = is_level_and_round(structure.range or 1.0, structure.angles)
    horizontal = float(np.linalg.norm(metric[0]))
    if is_round and not space.has_heights:
        return StationaryWaves.of(spectrum_of(structure, 3), horizontal * np.eye(3))
    if is_round and is_valid_in_four_dimensions(structure):
        with_heights = np.diag([horizontal, horizontal, horizontal, metric[2, 2]])
        return StationaryWaves.of(spectrum_of(structure, 4), with_heights)
    spectrum = spectrum_of(structure, dimensions)
    metric = metric[:dimensions, :dimensions]
    if space.has_heights:
        _check_with_heights(structure, spectrum, metric)
    return MercatorWaves.of(spectrum, metric)


def check_structure(structure: Structure) -> None:
    """Refuse a structure, even one with parameters left out, that has no waves."""
    if not structure.has_sill and not isinstance(structure, Power):
        raise InputError(
            f"{structure!r} cannot be simulated: only its higher increments have a variance. Use "
            "structures with a sill, or Power, with Universal for a drift."
        )


def _check_with_heights(structure: Continuous, spectrum: Spectrum, metric: np.ndarray) -> None:
    advice = "Project the samples first, by reading them with to_crs=."
    if is_tilted(metric) and np.linalg.matrix_rank(metric) < 3:
        raise InputError(
            f"{structure!r} is both zonal and tilted, which cannot be simulated on the sphere. "
            f"{advice}"
        )
    if spectrum.has_sill:
        lowest, highest = spectrum.log_frequency_with(np.array([0.95, 0.05]))
        if highest - lowest < _SINGLE_FREQUENCY:
            raise InputError(
                f"{structure!r} has a single wavelength, which cannot be simulated on the sphere "
                f"with a z. {advice}"
            )
