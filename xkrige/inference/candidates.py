"""The candidates of the automatic fit, each fitted from starts that the best so far suggests."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xkrige.inference.parameters import Freedom
from xkrige.inference.reml_fit import Fit, Fitter
from xkrige.inference.scales import Scales
from xkrige.inference.starting_models import starting_model
from xkrige.inference.templates import factors_of
from xkrige.models.continuous import Continuous
from xkrige.models.model import Model, Structure, continuous_structures
from xkrige.models.structures import Nugget


def correlated_part(model: Model) -> Continuous:
    """The second of the two structures of a candidate, whose first is a nugget."""
    (structure,) = continuous_structures(model)
    return structure


def fit_from_several_ranges(fitter: Fitter, template: Model) -> Fit:
    """Start from the likeliest of a few ranges, each with a large and a small nugget."""
    scales = fitter.scales
    if scales.duration is not None or len(factors_of(template)) > len(template):
        return fitter.fit_from_likeliest(
            template, _grid_of_starts(template, scales), Freedom.LAYERING
        )
    shortest = min(2 * scales.spacing, scales.extent)
    starts = []
    for longest_range in np.geomspace(shortest, scales.extent, 5):
        for nugget_fraction in (0.3, 0.01):
            starts.append(starting_model(template, scales, longest_range, nugget_fraction))
        if scales.vertical_stretch is not None and longest_range < scales.extent / 10:
            # One stray sample, or a second site far away, widens the survey but not the layers.
            stretch = scales.vertical_stretch * longest_range / (scales.extent / 3)
            tall = replace(scales, vertical_stretch=stretch)
            starts.append(starting_model(template, tall, longest_range))
    return fitter.fit_from_likeliest(template, starts, Freedom.LAYERING)


def _grid_of_starts(template: Model, scales: Scales) -> Iterator[Model]:
    """Ranges with time ranges. In space alone there are more, as a product may have waves."""
    time_ranges: list[float | None] = [None]
    if scales.duration is not None:
        shortest = min(3 * scales.time_step, scales.duration)
        time_ranges = list(np.geomspace(shortest, scales.duration, 5))
    shortest = min(2 * scales.spacing, scales.extent)
    for longest_range in np.geomspace(shortest, scales.extent, 20 // len(time_ranges)):
        for time_range in time_ranges:
            yield starting_model(template, scales, longest_range, 0.05, time_range)


def fit_without_correlation(fitter: Fitter, template: Model) -> Fit:
    """Fit a template that has no continuous structure."""
    return fitter.fit_from_likeliest(template, [starting_model(template, fitter.scales, 1.0)])


def fit_other_family(best: Fit, family: Continuous) -> Fit:
    """Start from the best fit's parameters, with a few ranges, and a nugget if it has none."""
    nugget = best.model[0]
    structure = correlated_part(best.model)
    nuggets = [nugget]
    larger_sill = _sill_plus_part_of(nugget, structure, 1e-3)
    if np.any(larger_sill > 1.5 * np.abs(nugget.amplitude)):
        nuggets.append(nugget.replace(sill=larger_sill))
    starts = []
    for range_factor in (1.0, 0.5, 0.15, 3.0):
        starts += [each + in_family(family, structure, range_factor) for each in nuggets]
    return best.fitter.fit_from_likeliest(Nugget() + family, starts, score_to_beat=best.score)


def fit_nested(
    single: Fit, short_family: Continuous, long_family: Continuous, score_to_beat: float
) -> Fit:
    """Split a fit's one structure in two, which keep the shape of its ellipse."""
    starts = [
        *_with_shorter_structure(single, short_family, long_family),
        _with_longer_structure(single, short_family, long_family),
    ]
    template = Nugget() + short_family + long_family
    return single.fitter.fit_from_likeliest(
        template, starts, Freedom.LAYERING, score_to_beat=score_to_beat
    )


def _with_shorter_structure(
    single: Fit, short_family: Continuous, long_family: Continuous
) -> Iterator[Model]:
    """A new structure takes half the nugget, and some of what the old one varies within it."""
    scales = single.fitter.scales
    half_nugget = single.model[0].scaled(0.5)[0]
    structure = correlated_part(single.model)
    length = _horizontal_range(single)
    longer = in_family(long_family, structure, 1.3)
    for short_range in (3 * scales.spacing, min(length, scales.extent) / 4):
        range_factor = min(short_range / length, 0.3)
        variation = 1 - structure.shape(np.array([range_factor / 3]))[0]
        sill = _sill_plus_part_of(half_nugget, structure, 0.7 * variation)
        shorter = in_family(short_family, structure, range_factor).replace(sill=sill)
        yield half_nugget + shorter + longer


def _with_longer_structure(single: Fit, short_family: Continuous, long_family: Continuous) -> Model:
    """Add a structure of at least a third of the extent, and keep the first to a fifth."""
    structure = correlated_part(single.model)
    extent = single.fitter.scales.extent
    length = _horizontal_range(single)
    shrinkage = 0.2 * extent / length
    shorter = in_family(short_family, structure, min(0.7, shrinkage)).scaled(min(0.6, shrinkage))
    long_range = max(min(4 * length, extent), extent / 3)
    longer = in_family(long_family, structure, long_range / length).scaled(0.5)
    return single.model[0] + shorter + longer


def _horizontal_range(single: Fit) -> float:
    return single.fitter.scales.extent * float(np.exp(single.ellipses[0][0]))


def in_family(family: Continuous, structure: Continuous, range_factor: float) -> Continuous:
    """A member of the family with another structure's sill and angles, and its range scaled."""
    return family.replace(
        sill=structure.amplitude,
        range=np.array(structure.range) * range_factor,
        azimuth=structure.azimuth,
        dip=structure.dip,
        roll=structure.roll,
    )


def _sill_plus_part_of(first: Structure, second: Structure, fraction: float) -> np.ndarray:
    """The first's sill and a fraction of the second's, whether they are numbers or matrices."""
    return np.array(first.amplitude) + np.array(second.amplitude) * fraction
