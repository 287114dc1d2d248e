"""U, a random field with a model's covariance and a mean of 0, as a function of position."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from xkrige.models.checks import required
from xkrige.models.continuous import is_continuous, spatial_structures
from xkrige.models.covariates import covariate_of
from xkrige.models.model import Model, Structure
from xkrige.models.model_checks import is_independent
from xkrige.models.products import coefficient_of
from xkrige.models.space import EARTH_RADIUS, Space
from xkrige.models.structures import GroupError
from xkrige.simulation.mercator_waves import MercatorWaves, on_mercator_map
from xkrige.simulation.places import Places
from xkrige.simulation.random_numbers import (
    normal,
    number_keys,
    place_keys,
    substreams,
    time_keys,
    uniform,
)
from xkrige.simulation.structure_waves import (
    Waves,
    varies_in_time,
    waves_at_each_place,
    waves_in_time,
    waves_of,
)
from xkrige.simulation.waves import white_share
from xkrige.system.points import PointTable, Samples

# The keys of a field's substreams.
_WAVES, _NOISE, _ERRORS = range(3)
# Waves are drawn for so many fields at a time, which keeps their tables small.
_FIELDS_AT_ONCE = 32
_NOISE_AT_ONCE = 1 << 14
# A part of a sill's matrix that is smaller than this, for its variable, is round-off.
_NEGLIGIBLE_SILL = 1e-12


class Positions:
    """Some points and their times, in each of the forms that a structure may ask for."""

    def __init__(self, table: PointTable, space: Space, length: float, is_grid: bool) -> None:
        self._points = table.points
        self._times = table.times
        self.covariates = table.covariates
        self._space = space
        self._length = length
        self._is_grid = is_grid and space.dimensions > 1

    def __len__(self) -> int:
        return len(self._points)

    @cached_property
    def in_space(self) -> Places:
        """A grid on the sphere has no rows or columns in these coordinates."""
        is_grid = self._is_grid and not self._space.is_sphere
        return Places(self._space.lag_coordinates(self._points), is_grid).at_times(self._times)

    @cached_property
    def on_map(self) -> Places:
        """For points on the sphere."""
        return on_mercator_map(self._points, self._space, self._is_grid).at_times(self._times)

    @cached_property
    def scrambled(self) -> Places:
        """With one random number for each place, however near it is to another."""
        return Places(uniform(self.place_keys)[:, None]).at_times(self._times)

    @cached_property
    def distinct_times(self) -> tuple[np.ndarray, np.ndarray]:
        """The times, and which of them each point has."""
        return np.unique(required(self._times), return_inverse=True)

    @cached_property
    def place_keys(self) -> np.ndarray:
        """For noise that differs from place to place."""
        return place_keys(self._space.lag_coordinates(self._points), self._length)

    @cached_property
    def keys(self) -> np.ndarray:
        """For noise that differs from time to time as well."""
        if self._times is None:
            return self.place_keys
        return substreams(self.place_keys, time_keys(self._times))


class _Noise:
    """The field of a nugget, or of a product with one that no factor makes vary in time."""

    def __init__(self, structure: Structure) -> None:
        self._persists = not is_independent(structure)

    def add_to(
        self, fields: np.ndarray, positions: Positions, streams: np.ndarray, deviation: float
    ) -> None:
        keys = positions.place_keys if self._persists else positions.keys
        _add_noise(fields, streams, keys, deviation)


class _TimeSeries:
    """The field of a structure that varies in time alone."""

    def __init__(self, structure: Structure) -> None:
        self._waves = waves_in_time(structure)

    def add_to(
        self, fields: np.ndarray, positions: Positions, streams: np.ndarray, deviation: float
    ) -> None:
        times, of_point = positions.distinct_times
        series = np.zeros((len(streams), len(times)))
        places = Places(times[:, None])
        _add_waves(series, self._waves, places, lambda: time_keys(times), streams, deviation)
        fields += series.take(of_point, axis=1)


class _SpatialField:
    """The field of any other structure."""

    def __init__(self, structure: Structure, space: Space) -> None:
        self._has_nugget = not is_continuous(structure)
        self._varies_in_time = varies_in_time(structure)
        self._waves = (
            waves_at_each_place(structure) if self._has_nugget else waves_of(structure, space)
        )

    def add_to(
        self, fields: np.ndarray, positions: Positions, streams: np.ndarray, deviation: float
    ) -> None:
        def keys() -> np.ndarray:
            return positions.keys if self._varies_in_time else positions.place_keys

        _add_waves(fields, self._waves, self._places(positions), keys, streams, deviation)

    def _places(self, positions: Positions) -> Places:
        if self._has_nugget:
            return positions.scrambled
        return positions.on_map if isinstance(self._waves, MercatorWaves) else positions.in_space


def _field_of(structure: Structure, space: Space) -> _Noise | _TimeSeries | _SpatialField:
    if not is_continuous(structure):
        is_noise = is_independent(structure) or not varies_in_time(structure)
        return _Noise(structure) if is_noise else _SpatialField(structure, space)
    if not spatial_structures(structure):
        return _TimeSeries(structure)
    return _SpatialField(structure, space)


def _add_waves(
    fields: np.ndarray,
    waves: Waves,
    places: Places,
    keys: Callable[[], np.ndarray],
    streams: np.ndarray,
    deviation: float,
) -> None:
    """Detail that is too fine for the waves is noise, whose keys are made only then."""
    of_waves = substreams(streams, _WAVES)
    for start in range(0, len(streams), _FIELDS_AT_ONCE):
        some = slice(start, start + _FIELDS_AT_ONCE)
        waves.add_to(fields[some], places, of_waves[some], deviation)
    white_variance = white_share(waves.spectrum, waves.factors)
    if white_variance:
        _add_noise(fields, streams, keys(), deviation * math.sqrt(white_variance))


class UnconditionalField:
    """The sum of an independent field for each structure. There is one sum for each stream.

    Where the model has a `Covariate`, `covariate_names` are the points' first covariates.
    """

    def __init__(self, model: Model, space: Space, covariate_names: Sequence[str] = ()) -> None:
        self._space = space
        self._covariate_names = covariate_names
        self._structures = list(model)
        self._fields = [_field_of(coefficient_of(structure), space) for structure in model]
        self._length = EARTH_RADIUS if space.is_sphere else _shortest_range(model)

    def at_cells(
        self,
        cells: PointTable,
        streams: np.ndarray,
        keeps: Callable[[Structure], bool],
        *,
        is_grid: bool,
    ) -> np.ndarray:
        """The first variable's fields, with the structures that are kept, as (streams, points)."""
        positions = Positions(cells, self._space, self._length, is_grid)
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
        positions = Positions(samples, self._space, self._length, is_grid=False)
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
            covariate = covariate_of(self._structures[number])
            sums = fields if covariate is None else np.zeros_like(fields)
            for component in np.flatnonzero(loadings):
                of_component = substreams(streams, number, component)
                self._fields[number].add_to(sums, positions, of_component, loadings[component])
            if covariate is not None:
                fields += sums * covariate._standardised(
                    positions.covariates, self._covariate_names
                )
        return fields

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
    stretches = [np.abs(structure.metric()).max() for structure in spatial_structures(model)]
    return 1 / max(stretches, default=1.0)
