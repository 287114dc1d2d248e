"""The automatic fit: which structures a model has, and their parameters.

Candidates are fitted by REML and compared by the penalised −2 ln L of `reml_fit`. Without a
template, the steps are:

1. Fit a nugget and an exponential structure, and step to smoother or rougher families.
2. Stop if a pure nugget is as good.
3. Try anisotropy. If it is kept, step through the families again.
4. Try a second structure, with a shorter or a longer range.

A template takes the place of all but the trial of anisotropy. Either way the winner is then fitted
more closely, on the exact likelihood where the samples are few.
"""

from collections.abc import Sequence

import numpy as np

from xkrige.errors import InputError
from xkrige.inference.fit_warnings import warn_of_fit
from xkrige.inference.overshoot import overshoots
from xkrige.inference.reml_fit import Fit, Fitter
from xkrige.inference.scales import Replicates, Scales, drift_residuals
from xkrige.inference.starting_models import starting_model, with_free_ellipses
from xkrige.models.model import Continuous, Model, Structure, continuous_structures, joined
from xkrige.models.model_checks import has_unidentified_terms
from xkrige.models.search import Search, ranking_metric
from xkrige.models.space import Space
from xkrige.models.structures import Exponential, GroupError, Matern, Nugget, Spherical
from xkrige.system.drift import Drift
from xkrige.system.points import Samples

# From rough to smooth. The Gaussian and the hole effect are left out: their maps oscillate.
_ROUGH_FAMILIES = (Spherical(), Exponential())
_COKRIGING_FAMILIES = (*_ROUGH_FAMILIES, Matern(smoothness=1), Matern(smoothness=1.5))
_ALL_FAMILIES = (
    *_COKRIGING_FAMILIES,
    Matern(smoothness=2.5),
    Matern(smoothness=5),
    Matern(smoothness=12),
)

_MIN_TERMS_PER_AXIS_FOR_ANISOTROPY = 10
_MIN_TERMS_FOR_NESTING = 50
_MAX_VARIABLES_FOR_NESTING = 3
_MAX_SAMPLES_FOR_EXACT_LIKELIHOOD = 200

# These are all differences in −2 ln L.
_MIN_GAIN_FROM_FAMILY = 0.01
_NESTING_TOLERANCE = 0.3
_FINAL_TOLERANCE = 1e-3
_CHI_SQUARED_AT_5_PERCENT = 6  # with two degrees of freedom, for a sill and a range


def fit_model(
    replicates: Replicates,
    space: Space,
    drift: Drift,
    template: Model | None,
    variable_count: int = 1,
    *,
    is_rough: bool = False,
) -> Model:
    """Fill in what `template` leaves out; without one, choose the structures too.

    With `is_rough`, only structures that are linear at the origin are chosen.
    """
    if template is not None and has_unidentified_terms(template):
        raise InputError(
            "Only Intrinsic identifies a Generalized model. Use it, or give the terms."
        )
    varying = [
        _centred(variables, drift)
        for variables in replicates
        if drift_residuals(variables[0], drift).any()
    ]
    if not varying:
        return _without_variance(template or Nugget(), space, variable_count)
    fitter = Fitter.of(varying, space, drift)
    if fitter.likelihood.term_count == 0:
        return starting_model(template or Exponential(), fitter.scales, fitter.scales.extent)
    if template is None:
        best = _select_structures(fitter, _families(fitter.variable_count, is_rough))
    else:
        best = _try_anisotropy(_fit_from_several_ranges(fitter, template))
    best = _refined(best)
    if template is None or continuous_structures(template):
        warn_of_fit(best.model, best.names_at_bounds, is_pure_nugget=_is_like_pure_nugget(best))
    return best.model


def _centred(variables: Sequence[Samples], drift: Drift) -> Sequence[Samples]:
    """An unknown mean is filtered out anyway, and a large one would only add round-off."""
    if not drift.has_constant:
        return variables
    return [samples.replace(values=samples.values - samples.values[:1]) for samples in variables]


def _without_variance(template: Model, space: Space, variable_count: int) -> Model:
    """The model for values that the drift explains entirely: every free sill is 0."""
    scales = Scales(
        extent=1.0, spacing=1.0, deviations=np.zeros(variable_count), dimensions=space.dimensions
    )
    return starting_model(template, scales, 1.0)


def _families(variable_count: int, is_rough: bool) -> Sequence[Continuous]:
    if is_rough:
        return _ROUGH_FAMILIES
    return _ALL_FAMILIES if variable_count == 1 else _COKRIGING_FAMILIES


def _select_structures(fitter: Fitter, families: Sequence[Continuous]) -> Fit:
    best = _fit_from_several_ranges(fitter, Nugget() + Exponential())
    best = _step_through_families(best, families)
    pure_nugget = _fit_without_correlation(fitter, Nugget())
    # A map of the mean is of no use, so the sill and the range are spared most of their penalty.
    if pure_nugget.score < best.score - 2 * fitter.penalty + 0.5:
        return pure_nugget
    best = _try_anisotropy(best)
    if _correlated_part(best.model).is_anisotropic:
        best = _step_through_families(best, families)
    return _try_second_structure(best)


def _correlated_part(model: Model) -> Continuous:
    """The second of the two structures of a candidate, whose first is a nugget."""
    (structure,) = continuous_structures(model)
    return structure


def _fit_from_several_ranges(fitter: Fitter, template: Model) -> Fit:
    """Start from the likeliest of a few ranges, each with a large and a small nugget."""
    scales = fitter.scales
    shortest = min(2 * scales.spacing, scales.extent)
    starts = []
    for longest_range in np.geomspace(shortest, scales.extent, 6):
        for nugget_fraction in (0.3, 0.01):
            starts.append(starting_model(template, scales, longest_range, nugget_fraction))
    return fitter.fit_from_likeliest(template, starts)


def _fit_without_correlation(fitter: Fitter, template: Model) -> Fit:
    return fitter.fit(template, starting_model(template, fitter.scales, 1.0))


def _step_through_families(best: Fit, families: Sequence[Continuous]) -> Fit:
    """Try ever smoother families, and then ever rougher ones, for as long as the score falls."""
    position = families.index(_correlated_part(best.template))
    smoother = families[position + 1 :]
    rougher = families[:position][::-1]
    for candidates in (smoother, rougher):
        for family in candidates:
            fit = _fit_other_family(best, family)
            if fit.score > best.score - _MIN_GAIN_FROM_FAMILY or _overshoots(fit):
                break
            best = fit
    return best


def _fit_other_family(best: Fit, family: Continuous) -> Fit:
    """Start from the best fit's parameters, with a few ranges and a slightly larger nugget too."""
    nugget = best.model[0]
    structure = _correlated_part(best.model)
    larger_nugget = nugget.replace(sill=_sill_plus_part_of(nugget, structure, 1e-3))
    starts = []
    for range_factor in (1.0, 0.5, 0.15, 3.0):
        starts.append(nugget + _in_family(family, structure, range_factor))
        starts.append(larger_nugget + _in_family(family, structure, range_factor))
    return best.fitter.fit_from_likeliest(Nugget() + family, starts)


def _in_family(family: Continuous, structure: Continuous, range_factor: float) -> Continuous:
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


def _try_anisotropy(best: Fit) -> Fit:
    """Let free ranges become ellipses. Then search for neighbours along those, as the map will."""
    fitter = best.fitter
    dimensions = fitter.space.dimensions
    start = with_free_ellipses(best.template, best.model, dimensions)
    has_enough = fitter.likelihood.term_count >= _MIN_TERMS_PER_AXIS_FOR_ANISOTROPY * dimensions
    if start != best.model and has_enough:
        anisotropic = fitter.fit(best.template, start)
        if anisotropic.score < best.score:
            best = anisotropic
    if fitter.is_exact or ranking_metric(Search(), best.model) is None:
        return best
    fitter = fitter.with_neighbours(fitter.neighbour_count, ranking_model=best.model)
    return fitter.fit(best.template, best.model)


def _try_second_structure(best: Fit) -> Fit:
    fitter = best.fitter
    if fitter.likelihood.term_count < _MIN_TERMS_FOR_NESTING:
        return best
    if fitter.variable_count > _MAX_VARIABLES_FOR_NESTING:
        return best
    for nested in (_fit_with_shorter_structure(best), _fit_with_longer_structure(best)):
        if nested.score < best.score and not _overshoots(nested):
            best = nested
    return best


def _median_range(structure: Continuous) -> float:
    return float(np.median(np.array(structure.range)))


def _fit_with_shorter_structure(best: Fit) -> Fit:
    """Add an exponential structure of a few sample spacings, in place of half the nugget."""
    structure = _correlated_part(best.model)
    relative_spacing = best.fitter.scales.spacing / _median_range(structure)
    half_nugget = best.model[0].scaled(0.5)[0]
    shorter = _in_family(Exponential(), structure, min(0.25, 4 * relative_spacing))
    sill = _sill_plus_part_of(half_nugget, structure, 0.1 * min(1, relative_spacing))
    template = Nugget() + Exponential() + _correlated_part(best.template)
    start = half_nugget + shorter.replace(sill=sill) + structure
    return best.fitter.fit(template, start, _NESTING_TOLERANCE)


def _fit_with_longer_structure(best: Fit) -> Fit:
    """Add a smooth structure of at least a third of the extent, and keep the first to a fifth."""
    structure = _correlated_part(best.model)
    family = _correlated_part(best.template)
    extent = best.fitter.scales.extent
    median_range = _median_range(structure)

    shrinkage = 0.2 * extent / median_range
    shorter = _in_family(family, structure, min(1.0, shrinkage)).scaled(min(0.8, shrinkage))

    smooth_family = family if isinstance(family, Matern) else Matern(smoothness=1.5)
    long_range = max(min(4 * median_range, extent), extent / 3)
    longer = _in_family(smooth_family, structure, long_range / median_range).scaled(0.3)

    template = Nugget() + family + smooth_family
    return best.fitter.fit(template, best.model[0] + shorter + longer, _NESTING_TOLERANCE)


def _overshoots(fit: Fit) -> bool:
    """Only a smooth model of one variable is tested, on the replicate with the most samples."""
    fitter = fit.fitter
    is_smooth = any(isinstance(structure, Matern) for structure in fit.model)
    if fitter.variable_count > 1 or not is_smooth:
        return False
    samples = max((variables[0] for variables in fitter.replicates), key=len)
    return overshoots(fit.model, samples, fitter.space, fitter.drift)


def _refined(best: Fit) -> Fit:
    """The last steps, on the exact likelihood where the samples are few."""
    fitter = best.fitter
    is_small = fitter.sample_count <= _MAX_SAMPLES_FOR_EXACT_LIKELIHOOD
    if is_small and len(fitter.replicates) == 1 and not fitter.is_exact:
        fitter = fitter.with_neighbours(fitter.sample_count)
    return fitter.fit(best.template, best.model, _FINAL_TOLERANCE)


def _is_like_pure_nugget(best: Fit) -> bool:
    """A likelihood-ratio test: whether the continuous structures explain no more than chance."""
    group_errors = [structure for structure in best.template if isinstance(structure, GroupError)]
    pure_nugget = _fit_without_correlation(best.fitter, joined([Nugget(), *group_errors]))
    likelihood = best.fitter.likelihood
    gain = likelihood.deviance(pure_nugget.model) - likelihood.deviance(best.model)
    # A fit that is clearly worse than a nugget is held back by its stated parameters, and says
    # nothing of the samples.
    return -1 <= gain < _CHI_SQUARED_AT_5_PERCENT
