"""Whether a covariate's coefficient varies in time, as the lapse rate does from day to day.

The drift has one coefficient for all the times of a neighbourhood. Its departures from that are a
random field, which enters the model as structures times a `Covariate`. Once the family is chosen,
each covariate is offered these parts in turn, and keeps those by which the likelihood gains enough:

    temporal   the same everywhere;
    local      beside that, a persistent nugget times a temporal structure: each station's own;
    joint      a metric structure, which may take the place of the other two.

Each part has a centre of its own. The local one mostly says that stations far from its centre are
the noisier, and a spatial structure that had to stand in for it would spoil the map.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from xkrige.inference.candidates import in_family
from xkrige.inference.parameters import Freedom
from xkrige.inference.reml_fit import Fit
from xkrige.inference.survey_layout import Replicates
from xkrige.inference.templates import factors_of, with_all_left_out, with_factors
from xkrige.models.checks import required
from xkrige.models.continuous import Continuous, spatial_structures
from xkrige.models.covariates import Covariate, covariate_of
from xkrige.models.model import Model, Structure, continuous_structures, joined
from xkrige.models.model_checks import is_independent
from xkrige.models.products import coefficient_of
from xkrige.models.structures import Exponential, Nugget
from xkrige.system.drift import Drift

_MIN_TERMS = 50
# A part starts with these fractions of the variance of a prediction, at least so many steps as its
# time range, and these multiples of the samples' extent as its range.
_STARTING_FRACTIONS = (0.1, 1.0)
_LEAST_STARTING_STEPS = 3
_STARTING_EXTENTS = (0.3, 2.0)
# These are differences in −2 ln L.
_MIN_GAIN = 12.0
_MAX_LOSS_FROM_DROPPING = 6.0
# A covariate that varies by less than this fraction of its size has only round-off.
_ROUND_OFF = 1e-9


def with_covariates_filled(template: Model, replicates: Replicates, drift: Drift) -> Model:
    """The template with the samples' centre and scale wherever a `Covariate` leaves them out."""
    factors = [
        _filled(each, replicates, drift) if isinstance(each, Covariate) else each
        for each in factors_of(template)
    ]
    return with_factors(template, factors)


def _filled(covariate: Covariate, replicates: Replicates, drift: Drift) -> Covariate:
    values = _values_of(covariate.name, replicates, drift)
    mean = float(values.mean()) if len(values) else 0.0
    centre = mean if covariate.centre is None else covariate.centre
    scale = float(np.sqrt(np.mean((values - centre) ** 2))) if _varies(values) else 1.0
    return covariate.replace(centre=centre, scale=covariate.scale or scale)


def _values_of(name: str, replicates: Replicates, drift: Drift) -> np.ndarray:
    column = drift.names.index(name)
    values = [required(variables[0].covariates)[:, 0, column] for variables in replicates]
    return np.concatenate([np.zeros(0), *values])


def _varies(values: np.ndarray) -> bool:
    return len(values) > 0 and bool(np.ptp(values) > _ROUND_OFF * np.abs(values).max())


def with_varying_coefficients(chosen: Fit) -> Fit:
    """A chosen model in space and time, with terms for each coefficient that varies."""
    fitter = chosen.fitter
    replicates, drift = fitter.replicates, fitter.drift
    names = [name for name in drift.names if _varies(_values_of(name, replicates, drift))]
    if not names or fitter.likelihood.term_weight < _MIN_TERMS or not np.isfinite(chosen.cost):
        return chosen
    # The allowance for few stations has moved the model from its least cost.
    plain = fitter.fit(_template_of(chosen.model), chosen.model, Freedom.LAYERING)
    best = plain
    for name in names:
        best = _try_coefficient(best, _filled(Covariate(name), replicates, drift))
    if best is plain:
        return chosen
    model = joined(_in_usual_scale(structure, replicates, drift) for structure in best.model)
    return replace(best, model=model, names_at_bounds=[])


def _try_coefficient(without: Fit, covariate: Covariate) -> Fit:
    best = _try_part(without, _temporal_starts(without), covariate)
    timing = required(without.fitter.layout.timing)
    if best is not without and timing.places_repeat and timing.place_count > 1:
        own = Nugget(1.0, persistent=True)
        best = _try_part(best, (each * own for each in _temporal_starts(best)), covariate)
    earlier_parts = range(len(without.model), len(best.model))
    joint = _try_part(best, _joint_starts(best), covariate)
    if joint is best:
        return best
    for position in reversed(earlier_parts):  # They may only have stood in for the joint one.
        others = joined(each for number, each in enumerate(joint.model) if number != position)
        joint = _tried(joint, [others], -_MAX_LOSS_FROM_DROPPING)
    return joint


def _try_part(best: Fit, starts: Iterable[Model], covariate: Covariate) -> Fit:
    return _tried(best, [best.model + start * covariate for start in starts], _MIN_GAIN)


def _tried(best: Fit, starts: list[Model], least_gain: float) -> Fit:
    """The fit from the likeliest of some starts with the same parts, if it gains so much."""
    if not starts:
        return best
    cost_to_beat = best.cost - least_gain * best.fitter.prior.tail_weight
    fit = best.fitter.fit_from_likeliest(
        _template_of(starts[0]), starts, Freedom.LAYERING, cost_to_beat=cost_to_beat
    )
    return fit if fit.cost < cost_to_beat else best


def _template_of(model: Model) -> Model:
    """What lasts stays as it was fitted. The other sills and ranges are free, and any centre."""
    template = joined(
        structure if _lasts(structure) else with_all_left_out(structure, has_time=True)
        for structure in model
    )
    factors = [
        each.replace(centre=None) if isinstance(each, Covariate) else each
        for each in factors_of(template)
    ]
    return with_factors(template, factors)


def _lasts(structure: Structure) -> bool:
    varies_in_time = any(each.time_scale for each in continuous_structures([structure]))
    return not varies_in_time and not is_independent(structure)


def _temporal_starts(fit: Fit) -> Iterator[Continuous]:
    scales = fit.fitter.scales
    duration = required(scales.duration)
    shortest = min(_LEAST_STARTING_STEPS * scales.time_step, duration)
    time_ranges = np.geomspace(shortest, duration, 4)[:-1]
    for sill, time_range in itertools.product(_starting_sills(fit), time_ranges):
        yield Exponential(sill=sill, range=math.inf, time_range=time_range)


def _joint_starts(fit: Fit) -> Iterator[Continuous]:
    """With the ellipse and the time range of the model's largest such structures, if any."""
    in_space = spatial_structures(fit.model)
    in_time = [each for each in continuous_structures(fit.model) if each.time_scale]
    if not in_space or not in_time:
        return
    ellipse = max(in_space, key=lambda each: each.amplitude)
    time_range = max(in_time, key=lambda each: (not each.is_temporal, each.amplitude)).time_range
    to_extent = fit.fitter.scales.extent / float(np.max(np.array(ellipse.range)))
    for sill, extents in itertools.product(_starting_sills(fit), _STARTING_EXTENTS):
        start = in_family(Exponential(), ellipse, extents * to_extent)
        yield start.replace(sill=sill, time_range=time_range)


def _starting_sills(fit: Fit) -> list[float]:
    predictions = required(fit.fitter.likelihood.predictions(fit.model))
    variance = float(np.median(predictions.variances))
    return [fraction * variance for fraction in _STARTING_FRACTIONS]


def _in_usual_scale(structure: Structure, replicates: Replicates, drift: Drift) -> Structure:
    """The same covariances, with a sill that is the term's mean variance at the samples."""
    covariate = covariate_of(structure)
    if covariate is None:
        return structure
    usual = _filled(covariate.replace(scale=None), replicates, drift)
    ratio = required(usual.scale) / required(covariate.scale)
    return (coefficient_of(structure).scaled(ratio**2) * usual)[0]
