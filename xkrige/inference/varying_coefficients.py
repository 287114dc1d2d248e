"""Whether a covariate's coefficient varies in time, as the lapse rate does from day to day.

The drift has one coefficient for all the times of a neighbourhood. Its departures from that are a
random field, which enters the model as structures times a `Covariate`. Once the family is chosen,
each covariate is offered these parts in turn, and keeps those by which the likelihood gains enough:

    temporal   the same everywhere. Without it, the others are not tried;
    local      a persistent nugget times a temporal structure, which is each station's own;
    joint      a metric structure, which may take the place of the temporal one.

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
# A part starts with these fractions of the variance of a prediction, these many steps as its time
# range, and these multiples of the samples' extent as its range.
_STARTING_FRACTIONS = (0.1, 1.0)
_STARTING_STEPS = (3.0, 30.0)
_STARTING_EXTENTS = (0.1, 0.5, 2.0)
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
    temporal = _try_part(without, _temporal_starts(without), covariate)
    if temporal is without:
        return without
    timing = required(without.fitter.layout.timing)
    local = temporal
    if timing.places_repeat and timing.place_count > 1:
        own = Nugget(1.0, persistent=True)
        local = _try_part(temporal, (each * own for each in _temporal_starts(temporal)), covariate)
    position = len(without.model)  # of the temporal part
    joint = _try_part(local, _joint_starts(local, position), covariate)
    if joint is local:
        return local
    others = joined(each for number, each in enumerate(joint.model) if number != position)
    return _tried(joint, [others], -_MAX_LOSS_FROM_DROPPING)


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


def _temporal_starts(fit: Fit) -> Iterator[Structure]:
    predictions = required(fit.fitter.likelihood.predictions(fit.model))
    variance = float(np.median(predictions.variances))
    for fraction, steps in itertools.product(_STARTING_FRACTIONS, _STARTING_STEPS):
        time_range = steps * fit.fitter.scales.time_step
        yield Exponential(sill=fraction * variance, range=math.inf, time_range=time_range)


def _joint_starts(fit: Fit, position: int) -> Iterator[Structure]:
    """Like the temporal part at this position, with the ellipse of a structure in space, if any."""
    temporal = coefficient_of(fit.model[position])
    assert isinstance(temporal, Continuous)
    for other in spatial_structures(fit.model)[-1:]:
        longest = float(np.max(np.array(other.range)))
        for extents in _STARTING_EXTENTS:
            start = in_family(Exponential(), other, extents * fit.fitter.scales.extent / longest)
            yield start.replace(sill=temporal.amplitude, time_range=temporal.time_range)


def _in_usual_scale(structure: Structure, replicates: Replicates, drift: Drift) -> Structure:
    """The same covariances, with a sill that is the term's mean variance at the samples."""
    covariate = covariate_of(structure)
    if covariate is None:
        return structure
    usual = _filled(covariate.replace(scale=None), replicates, drift)
    ratio = required(usual.scale) / required(covariate.scale)
    return (coefficient_of(structure).scaled(ratio**2) * usual)[0]
