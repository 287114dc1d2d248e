"""Complete models from which a fit starts.

A template is a model as the user states it, with some parameters left out. A starting model has
the same structures, and a value for every parameter.
"""

from collections.abc import Callable

import numpy as np

from xkrige.inference.scales import Scales
from xkrige.inference.templates import (
    carrier_of,
    factors_of,
    has_free_time_range,
    product_of,
    with_factors,
)
from xkrige.models.anisotropy import ANGLES, Lengths
from xkrige.models.continuous import Continuous
from xkrige.models.model import Model, Structure, continuous_structures, joined
from xkrige.models.sills import direct_sill
from xkrige.models.structures import GroupError, Nugget
from xkrige.models.unbounded_structures import Power

# Each nested structure starts with a range this many times that of the one before it.
_RANGE_RATIO = 4


def starting_model(
    template: Model,
    scales: Scales,
    longest_range: float,
    nugget_fraction: float = 0.1,
    longest_time_range: float | None = None,
) -> Model:
    """The template filled in, and with circles or level layers where it leaves that open.

    The continuous structures divide the variance equally, and the last has the longest range. In
    time, that is the duration unless it is given.
    """
    continuous_count = sum(bool(continuous_structures([each])) for each in template)
    lengths = _nested_lengths(template, longest_range, lambda each: not each.is_temporal)
    durations = _nested_lengths(
        template, longest_time_range or scales.duration or 1.0, has_free_time_range
    )
    structures = []
    for structure, length, duration in zip(template, lengths, durations, strict=True):
        if isinstance(structure, Nugget | GroupError) and continuous_count:
            fraction = nugget_fraction
        else:
            fraction = 1 / max(continuous_count, 1)
        sills = _sills_of_factors(structure, np.diag(scales.deviations**2) * fraction)
        factors = [
            _filled(factor, sill, length, duration, scales)
            for factor, sill in zip(structure.factors, sills, strict=True)
        ]
        structures.append(product_of(factors))
    return joined(structures)


def _nested_lengths(
    template: Model, longest: float, has_length: Callable[[Continuous], bool]
) -> list[float]:
    """A length for each structure, which is shorter for each later one that has a length."""
    counted = [any(map(has_length, continuous_structures([each]))) for each in template]
    return [longest / _RANGE_RATIO ** sum(counted[n + 1 :]) for n in range(len(counted))]


def _sills_of_factors(structure: Structure, total: np.ndarray) -> list[np.ndarray]:
    """The sill, as a matrix, that each factor gets if it has none, for about this product."""
    factors = structure.factors
    if len(factors) == 1:
        return [total]
    for factor in factors:
        if "sill" not in factor.unset_parameters():
            if isinstance(factor.amplitude, tuple):
                total = total[:1, :1]
            total = total / (direct_sill(factor.amplitude, 0) or 1.0)
    return [total if n == carrier_of(structure) else np.ones((1, 1)) for n in range(len(factors))]


def _filled(
    factor: Structure, sills: np.ndarray, length: float, duration: float, scales: Scales
) -> Structure:
    values: dict[str, object] = {"sill": sills, "smoothness": 1.0, "exponent": 1.0}
    unset = factor.unset_parameters()
    if isinstance(factor, GroupError):
        values["sill"] = sills[0, 0]
    elif isinstance(factor, Power):
        h = scaled_distance(factor, length, duration)
        values["slope"] = sills[0, 0] / h ** (factor.exponent or 1.0)
    elif isinstance(factor, Continuous):
        values["range"] = _starting_range(factor, length, scales)
        values["time_range"] = duration
        if scales.duration is not None and has_free_time_range(factor):
            unset.append("time_range")
    return factor.replace(**{name: values[name] for name in unset})


def scaled_distance(structure: Power, distance: float, time_lag: float) -> float:
    """A power model's h at a distance along the axis where it rises fastest, or else in time."""
    if structure.is_temporal:
        return time_lag * structure.time_scale
    return distance / np.min(np.array(structure.range or 1.0))


def _starting_range(structure: Continuous, length: float, scales: Scales) -> Lengths:
    """`length` wherever the range is left out. A stated angle implies a length for each axis."""
    lengths = (length, length, length / (scales.vertical_stretch or 1.0))[: scales.dimensions]
    if isinstance(structure.range, tuple):
        pairs = zip(structure.range, lengths, strict=True)
        return tuple(usual if stated is None else stated for stated, usual in pairs)
    if _states_an_angle(structure) or scales.vertical_stretch is not None:
        return lengths
    return length


def _states_an_angle(structure: Continuous) -> bool:
    return any(getattr(structure, name) is not None for name in ANGLES)


def has_free_ellipse(structure: Structure) -> bool:
    """Whether a template's structure has a range to fit, with no length or angle of it stated."""
    if not isinstance(structure, Continuous) or "range" not in structure.unset_parameters():
        return False
    lengths = structure.range if isinstance(structure.range, tuple) else ()
    return all(length is None for length in lengths) and not _states_an_angle(structure)


def with_free_ellipses(template: Model, start: Model, dimensions: int) -> Model:
    """The starting model with a length for each axis, wherever the template leaves that open."""
    if dimensions == 1:
        return start
    structures = []
    for stated, structure in zip(factors_of(template), factors_of(start), strict=True):
        is_circle = has_free_ellipse(stated) and not structure.is_anisotropic
        if is_circle and isinstance(structure, Continuous):
            structure = structure.replace(range=(structure.range,) * dimensions)
        structures.append(structure)
    return with_factors(start, structures)
