"""Which waves a structure has, in each kind of space.

Their coordinates are `Space.lag_coordinates`, or those of Mercator's map, and then any time.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from xkrige.errors import InputError
from xkrige.models.anisotropy import is_level_and_round
from xkrige.models.continuous import Continuous
from xkrige.models.model import Structure
from xkrige.models.space import Space
from xkrige.models.unbounded_structures import Power
from xkrige.simulation.mercator_waves import MercatorWaves, is_tilted
from xkrige.simulation.spectra import Spectrum, spectrum_of, white_spectrum
from xkrige.simulation.waves import StationaryWaves
from xkrige.system.covariance_terms import is_valid_in_four_dimensions

Waves = StationaryWaves | MercatorWaves

# A spectrum is a single frequency if nine tenths of it lie within this step of the logarithm.
_SINGLE_FREQUENCY = 0.2
# The waves of a product have more uneven variances, so they are this many times as many.
_MORE_FOR_PRODUCTS = 2
_ADVICE = "Project the samples first, by reading them with to_crs=."


def check_structure(structure: Structure) -> None:
    """Refuse a structure, even one with parameters left out, that has no waves."""
    if not structure.has_sill and not isinstance(structure, Power):
        raise InputError(
            f"{structure!r} cannot be simulated: only its higher increments have a variance. Use "
            "structures with a sill, or Power, with Universal for a drift."
        )


def waves_in_time(structure: Structure) -> StationaryWaves:
    """For a structure that varies only in time. Their one coordinate is the time."""
    return _product([_along_time(each, 1) for each in _varying_in_time(structure)])


def waves_at_each_place(structure: Structure) -> StationaryWaves:
    """For a product with a persistent nugget, which gives each place a series of its own.

    Their coordinates are a number that is drawn for the place, and the time.
    """
    white = StationaryWaves.of(white_spectrum(), np.array([[1.0, 0.0]]))
    return _product([*(_along_time(each, 2) for each in _varying_in_time(structure)), white])


def _varying_in_time(structure: Structure) -> list[Continuous]:
    return [each for each in structure.factors if isinstance(each, Continuous) and each.time_scale]


def varies_in_time(structure: Structure) -> bool:
    """Whether any factor of a structure has a range in time."""
    return bool(_varying_in_time(structure))


def waves_of(structure: Structure, space: Space) -> Waves:
    """For a structure that varies in space, and has no nugget among its factors."""
    check_structure(structure)
    factors = [each for each in structure.factors if isinstance(each, Continuous)]
    temporal = [each for each in factors if each.is_temporal]
    more = _MORE_FOR_PRODUCTS if len(factors) > 1 else 1
    spatial = [_waves_of_factor(each, space, more) for each in factors if not each.is_temporal]
    first = spatial[0]
    if isinstance(first, MercatorWaves) and len(spatial) == 1:
        count = space.dimensions + 1
        return replace(first, factors=tuple(_along_time(each, count) for each in temporal))
    stationary = [each for each in spatial if isinstance(each, StationaryWaves)]
    if len(stationary) < len(spatial):
        raise InputError(
            f"{structure!r} has several factors that vary in space, and one of them depends on "
            f"which way is north or has an end, so it cannot be simulated on the sphere. {_ADVICE}"
        )
    count = _coordinate_count(space)
    return _product([*stationary, *(_along_time(each, count) for each in temporal)])


def _product(factors: list[StationaryWaves]) -> StationaryWaves:
    return replace(factors[0], factors=tuple(factors[1:]))


def _coordinate_count(space: Space) -> int:
    return 3 + space.has_heights + space.has_time


def _along_time(structure: Continuous, coordinate_count: int) -> StationaryWaves:
    """The structure as it is at one place."""
    check_structure(structure)
    metric = np.zeros((1, coordinate_count))
    passing = np.linalg.norm(structure.metric() @ structure.motion())
    metric[0, -1] = np.hypot(structure.time_scale, passing)
    return StationaryWaves.of(spectrum_of(structure, 1), metric)


def _with_time(metric: np.ndarray, structure: Continuous, space: Space) -> np.ndarray:
    """A column for the time, and a row too if the structure varies with it."""
    if not space.has_time:
        return metric
    metric = np.pad(metric, ((0, int(bool(structure.time_scale))), (0, 1)))
    metric[-1, -1] = structure.time_scale
    for axis, speed in enumerate(structure.velocity or ()):
        metric[:, -1] -= speed * metric[:, axis]
    return metric


def _waves_of_factor(structure: Continuous, space: Space, more: int) -> Waves:
    metric = _stationary_metric(structure, space)
    if metric is not None:
        metric = _with_time(metric, structure, space)
        return StationaryWaves.of(spectrum_of(structure, len(metric)), metric, more)
    metric = structure.metric()[: space.dimensions, : space.dimensions]
    is_zonal = np.linalg.matrix_rank(metric) < len(metric)
    if structure.time_scale:
        metric = _with_time(metric, structure, space)
    if is_zonal and is_tilted(metric):
        raise InputError(
            f"{structure!r} is both zonal and tilted, or zonal and moving, which cannot be "
            f"simulated on the sphere. {_ADVICE}"
        )
    spectrum = spectrum_of(structure, len(metric))
    if len(metric) > 2:
        _check_has_many_wavelengths(structure, spectrum)
    return MercatorWaves.of(spectrum, metric, more)


def _stationary_metric(structure: Continuous, space: Space) -> np.ndarray | None:
    """None where the structure is no field of the space around the sphere."""
    metric = structure.metric()
    if not space.is_sphere:
        return metric[: space.dimensions]
    if not is_level_and_round(structure.range or 1.0, structure.angles) or structure.velocity:
        return None
    has_more_axes = space.has_heights or bool(structure.time_scale)
    if has_more_axes and not is_valid_in_four_dimensions(structure):
        return None
    horizontal = [float(np.linalg.norm(metric[0]))] * 3
    return np.diag([*horizontal, metric[2, 2]] if space.has_heights else horizontal)


def _check_has_many_wavelengths(structure: Continuous, spectrum: Spectrum) -> None:
    if not spectrum.has_sill:
        return
    lowest, highest = spectrum.log_frequency_with(np.array([0.95, 0.05]))
    if highest - lowest < _SINGLE_FREQUENCY:
        raise InputError(
            f"{structure!r} has a single wavelength, which cannot be simulated on the sphere "
            f"with a z or a time. {_ADVICE}"
        )
