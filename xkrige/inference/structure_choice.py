"""Which structures a model has, and their parameters.

Candidates are fitted by REML and compared by the score of `reml_fit`. The steps are:

1. Fit a nugget and an exponential structure, and step to smoother families.
2. Stop if a pure nugget is as good.
3. Adapt the likelihood and the prior to the errors of that first fit.
4. Try anisotropy, and smoother families again if it is kept. Otherwise try rougher ones.
5. Try a second structure, with a shorter or a longer range.

A template takes the place of the choice of families and of a second structure. Either way the
winner is then fitted more closely, on the exact likelihood where the samples are few.
"""

from collections.abc import Sequence

import numpy as np

from xkrige.inference.candidates import (
    correlated_part,
    fit_from_several_ranges,
    fit_nested,
    fit_other_family,
    fit_without_correlation,
)
from xkrige.inference.ellipses import elongation_of
from xkrige.inference.overshoot import is_smooth, overshoot
from xkrige.inference.parameters import Freedom
from xkrige.inference.reml_fit import Fit, Fitter
from xkrige.inference.starting_models import with_free_ellipses
from xkrige.inference.timing import further_speed
from xkrige.models.continuous import Continuous
from xkrige.models.model import Model
from xkrige.models.structures import Exponential, Matern, Nugget, Spherical

# From rough to smooth. The Gaussian and the hole effect are left out: their maps oscillate.
_ROUGH_FAMILIES = (Spherical(), Exponential())
_COKRIGING_FAMILIES = (*_ROUGH_FAMILIES, Matern(smoothness=1), Matern(smoothness=1.5))
_ALL_FAMILIES = (
    *_COKRIGING_FAMILIES,
    Matern(smoothness=2.5),
    Matern(smoothness=5),
    Matern(smoothness=12),
)

# Fewer terms than this cannot show that there is no correlation.
_MIN_TERMS_FOR_PURE_NUGGET = 30
_MIN_TERMS_PER_AXIS_FOR_ANISOTROPY = 10
_MIN_TERMS_FOR_NESTING = 50
_MAX_VARIABLES_FOR_NESTING = 3
# A smooth candidate is refused if its map leaves the values' range by this fraction of that range.
_MAX_OVERSHOOT = 0.3
_ROUNDS_IN_TIME = 3

# These are all differences in −2 ln L.
_MIN_GAIN_FROM_FAMILY = 0.01
_EXACT_TOLERANCE = 1e-3
# A second structure that is not needed does little harm, and a missing one much.
_MIN_GAIN_FROM_NESTING = 3
# The prior has shrunk an ellipse already, so its parameters pay this part of their penalty. In a
# template they pay it all, since its author may well mean a circle; and in time, where the same
# few pairs of stations enter many terms.
_ELLIPSE_PENALTY_FRACTION = 0.5


def choose_structures(fitter: Fitter, *, is_rough: bool) -> Fit:
    """The best model. With `is_rough`, its structures are all linear at the origin."""
    families = _families(fitter.variable_count, is_rough)
    best = in_fitted_stretch(fit_from_several_ranges(fitter, Nugget() + Exponential()))
    best = _try_smoother(best, families)
    fitter = best.fitter
    if fitter.likelihood.term_weight >= _MIN_TERMS_FOR_PURE_NUGGET:
        pure_nugget = fit_without_correlation(fitter, Nugget())
        # A map of the mean is of no use, so the sill and the range are spared most of the penalty.
        if pure_nugget.score < best.score - 2 * fitter.penalty + 0.5:
            return refined(pure_nugget)
    best = try_anisotropy(adapted(best))
    smoother = _try_smoother(best, families) if best.is_elongated else best
    best = _try_rougher(best, families) if smoother is best else smoother
    return refined(_try_second_structure(best, is_rough))


def fit_template(fitter: Fitter, template: Model) -> Fit:
    """The best model with these structures."""
    timing = fitter.layout.timing
    if timing is None or timing.places_repeat:
        first = in_fitted_stretch(fit_from_several_ranges(fitter, template))
    else:  # A template with a temporal structure could take a track's time for its distance.
        metric = in_fitted_stretch(fit_from_several_ranges(fitter, Nugget() + Exponential()))
        first = fit_from_several_ranges(metric.fitter, template)
    return refined(try_anisotropy(adapted(first)))


def _families(variable_count: int, is_rough: bool) -> Sequence[Continuous]:
    if is_rough:
        return _ROUGH_FAMILIES
    return _ALL_FAMILIES if variable_count == 1 else _COKRIGING_FAMILIES


def in_fitted_stretch(fit: Fit) -> Fit:
    """In a volume or in time, fit again with neighbours that are near in the fitted ranges.

    The first guess of a speed can be so far off that it takes a few rounds.
    """
    factors = np.ones(2)
    for _ in range(_ROUNDS_IN_TIME if fit.fitter.space.has_time else 1):
        further = _further_stretches(fit)
        if (further == 1).all():
            break
        factors *= further
        fitter = fit.fitter.stretched(*factors.tolist())
        fit = fitter.fit(fit.template, fit.model, Freedom.LAYERING)
        if (abs(np.log2(further)) <= 1).all():
            break
    return fit


def _further_stretches(fit: Fit) -> np.ndarray:
    """What heights and times must be multiplied by, to be as the fit has them."""
    dimensions = fit.fitter.space.dimensions
    timing = fit.fitter.layout.timing
    stretch = 1.0
    if dimensions == 3 and fit.ellipses:
        layering = np.mean([coordinates[1] for coordinates in fit.ellipses])
        # A power of two is the same whatever the round-off, and so are the neighbours.
        stretch = 2.0 ** -round(layering / np.log(2))
    speed = 1.0 if timing is None else further_speed(timing, fit.model, dimensions)
    return np.array([stretch, speed])


def adapted(fit: Fit) -> Fit:
    """Fit again, with the likelihood and the prior that suit the errors of a first fit."""
    return fit.fitter.adapted_to(fit.model).fit(fit.template, fit.model, Freedom.LAYERING)


def _try_smoother(best: Fit, families: Sequence[Continuous]) -> Fit:
    position = families.index(correlated_part(best.template))
    return _step_along(best, families[position + 1 :])


def _try_rougher(best: Fit, families: Sequence[Continuous]) -> Fit:
    position = families.index(correlated_part(best.template))
    return _step_along(best, families[:position][::-1])


def _step_along(best: Fit, families: Sequence[Continuous]) -> Fit:
    """Try the families in turn, for as long as the score falls."""
    for family in families:
        fit = fit_other_family(best, family)
        if fit.score > best.score - _MIN_GAIN_FROM_FAMILY or overshoots(fit.model, fit.fitter):
            break
        best = fit
    return best


def try_anisotropy(best: Fit) -> Fit:
    """Let circles become ellipses, and level layers ellipsoids of any attitude."""
    fitter = best.fitter
    dimensions = fitter.space.dimensions
    has_enough = fitter.likelihood.term_weight >= _MIN_TERMS_PER_AXIS_FOR_ANISOTROPY * dimensions
    if dimensions == 1 or not has_enough or not best.ellipses:
        return best
    added_parameters = len(elongation_of(best.ellipses[0]))
    penalty = fitter.penalty * fitter.prior.tail_weight
    if fitter.prior.chooses_structures and not fitter.space.has_time:
        penalty *= _ELLIPSE_PENALTY_FRACTION
    score_to_beat = best.score - added_parameters * penalty
    start = with_free_ellipses(best.template, best.model, dimensions)
    elongated = fitter.fit(best.template, start, Freedom.ELLIPSE, score_to_beat=score_to_beat)
    return elongated if elongated.score < score_to_beat else best


def _try_second_structure(single: Fit, is_rough: bool) -> Fit:
    fitter = single.fitter
    if fitter.likelihood.term_weight < _MIN_TERMS_FOR_NESTING:
        return single
    if fitter.variable_count > _MAX_VARIABLES_FOR_NESTING:
        return single
    best = single
    score_to_beat = single.score + 2 * fitter.penalty - _MIN_GAIN_FROM_NESTING
    for short_family, long_family in _nested_families(correlated_part(single.template), is_rough):
        nested = fit_nested(single, short_family, long_family, score_to_beat)
        if nested.score < score_to_beat and not overshoots(nested.model, fitter):
            best = nested
            score_to_beat = nested.score
    return best if best is single or best.is_elongated else try_anisotropy(best)


def _nested_families(family: Continuous, is_rough: bool) -> list[tuple[Continuous, Continuous]]:
    """The family of the shorter structure, and that of the longer one."""
    if is_rough:
        return [(Exponential(), family)]
    smooth = family if isinstance(family, Matern) else Matern(smoothness=1.5)
    return [(Exponential(), family), (family, smooth), (smooth, Exponential())]


def overshoots(model: Model, fitter: Fitter) -> bool:
    """Only a smooth model of one variable is tested, on the replicate with the most samples."""
    if fitter.variable_count > 1 or not is_smooth(model):
        return False
    samples = max((variables[0] for variables in fitter.replicates), key=len)
    return overshoot(model, samples, fitter.space, fitter.drift) > _MAX_OVERSHOOT


def refined(best: Fit) -> Fit:
    """The last steps, on the exact likelihood where the samples are few."""
    fitter = best.fitter
    freedom = Freedom.ELLIPSE if best.is_elongated else Freedom.LAYERING
    if not fitter.has_few_samples or len(fitter.replicates) > 1:
        return fitter.fit(best.template, best.model, freedom)
    exact = fitter.with_all_neighbours()
    return exact.fit(best.template, best.model, freedom, tolerance=_EXACT_TOLERANCE)
