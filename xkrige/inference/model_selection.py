"""The automatic fit, from samples to a model and to the warnings that it deserves.

Gross outliers are set aside first. `structure_choice` then finds the model, and this module deals
with what the samples cannot tell.
"""

from collections.abc import Container, Sequence
from dataclasses import replace

import numpy as np

from xkrige.errors import InputError
from xkrige.inference.candidates import fit_without_correlation
from xkrige.inference.family_choice import choose_family
from xkrige.inference.fit_warnings import (
    warn_of_few_samples,
    warn_of_fit,
    warn_of_no_degrees_of_freedom,
    warn_of_one_place,
    warn_of_one_time,
    warn_of_outliers,
    warn_of_twins,
)
from xkrige.inference.outliers import screen_outliers
from xkrige.inference.overshoot import is_smooth
from xkrige.inference.reml_fit import Fit, Fitter
from xkrige.inference.scales import Scales, drift_residuals, scales_of
from xkrige.inference.starting_models import starting_model
from xkrige.inference.structure_choice import choose_structures, fit_template, overshoots
from xkrige.inference.survey_layout import Replicates, SurveyLayout, pooled_subsets
from xkrige.inference.templates import (
    factors_of,
    has_free_time_range,
    with_spatial_factors,
    with_usual_time_ranges,
)
from xkrige.inference.twins import without_twins
from xkrige.inference.varying_coefficients import with_covariates_filled, with_varying_coefficients
from xkrige.models.checks import required
from xkrige.models.covariates import covariates_in
from xkrige.models.model import Model, continuous_structures, joined
from xkrige.models.model_checks import has_unidentified_terms
from xkrige.models.space import Space
from xkrige.models.structures import Exponential, GroupError, Nugget
from xkrige.system.drift import CONSTANT_MEAN, Drift
from xkrige.system.points import Samples

# With fewer terms in the likelihood than this, a model is mostly the prior's.
_FEW_TERMS = 9
# A difference in −2 ln L, with two degrees of freedom, for a sill and a range.
_CHI_SQUARED_AT_5_PERCENT = 6
# Beside outliers, the least nugget of a smooth model, as a fraction of its rise over one spacing.
_NUGGET_BESIDE_OUTLIERS = 0.02


def fit_model(
    replicates: Replicates,
    space: Space,
    drift: Drift,
    template: Model | None,
    variable_count: int = 1,
    *,
    is_rough: bool = False,
    unscreened: Container[int] = (),
) -> Model:
    """Fill in what `template` leaves out; without one, choose the structures too.

    With `is_rough`, only structures that are linear at the origin are chosen. No outliers are
    sought in the replicates whose numbers are `unscreened`.
    """
    if template is not None and has_unidentified_terms(template):
        if space.has_time:
            raise InputError(
                "A Generalized model has no range that weighs time against distance, so it cannot "
                "be identified with time=. Leave out the model, or give its terms and time_range."
            )
        raise InputError(
            "Only Intrinsic identifies a Generalized model. Use it, or give the terms."
        )
    if template is not None and covariates_in(template):
        template = with_covariates_filled(template, replicates, drift)
        if template.is_complete:
            return template
    if not space.has_time:
        return _fitted(replicates, space, drift, template, variable_count, is_rough, unscreened)
    if template is None and _have_one_time(replicates):
        model = fit_model(
            [[samples.replace(times=None) for samples in variables] for variables in replicates],
            replace(space, time_unit=None),
            drift,
            None,
            variable_count,
            unscreened=unscreened,
        )
    else:
        explicit = None if template is None else with_spatial_factors(template)
        model = _fitted(replicates, space, drift, explicit, variable_count, is_rough, unscreened)
        model = with_usual_time_ranges(model, template, space)
    _warn_of_unseen_axes(model, replicates, template)
    return model


def _have_one_time(replicates: Replicates) -> bool:
    """Whether no replicate shows how its values change."""
    for variables in replicates:
        if np.ptp(np.concatenate([required(samples.times) for samples in variables])) > 0:
            return False
    return bool(replicates)


def _have_one_place(replicates: Replicates) -> bool:
    for variables in replicates:
        if np.ptp(np.concatenate([samples.points for samples in variables]), axis=0).any():
            return False
    return bool(replicates)


def _warn_of_unseen_axes(model: Model, replicates: Replicates, template: Model | None) -> None:
    """Unless the template states how the values vary along that axis."""
    factors = factors_of(with_spatial_factors(template or Exponential()))
    if _have_one_time(replicates):
        if any(map(has_free_time_range, factors)):
            warn_of_one_time(model)
    elif _have_one_place(replicates) and any(
        "range" in each.unset_parameters() for each in factors
    ):
        warn_of_one_place(model)


def _fitted(
    replicates: Replicates,
    space: Space,
    drift: Drift,
    template: Model | None,
    variable_count: int,
    is_rough: bool,
    unscreened: Container[int],
) -> Model:
    varying = {
        number: _centred(variables, drift)
        for number, variables in enumerate(replicates)
        if drift_residuals(variables[0], drift).any()
    }
    if not varying:
        return _explained_by_drift(replicates, space, drift, template, variable_count)
    layout = SurveyLayout.of(pooled_subsets(list(varying.values()), space), space)
    exempt = [place for place, number in enumerate(varying) if number in unscreened]
    screened = screen_outliers(layout, drift, exempt)
    if screened.outliers:
        warn_of_outliers(screened.outliers, space)
        layout = SurveyLayout.of([_centred(each, drift) for each in screened.replicates], space)
    fitter = Fitter.of(layout, drift, template)
    if fitter.likelihood.term_weight == 0:
        return _guessed(layout, template)

    if template is None:
        best = (
            with_varying_coefficients(choose_family(fitter))
            if space.has_time
            else choose_structures(fitter, is_rough=is_rough)
        )
        best = replace(best, model=best.model.scaled(_allowance_for_estimation(best)))
    elif _leaves_twins_unexplained(template, layout.replicates):
        best = _fit_beside_twins(fitter, template)
    else:
        best = fit_template(fitter, template)
    if space.has_time and template is not None and not np.isfinite(best.cost):
        raise InputError(
            f"{template!r} cannot explain how the values differ from time to time and from place "
            "to place. Add xk.Nugget(), or a structure that has both a range and a time_range."
        )
    if screened.outliers:
        best = replace(best, model=_with_nugget_for_outliers(best))
    _warn_of_doubts(best)
    return best.model


def _centred(variables: Sequence[Samples], drift: Drift) -> Sequence[Samples]:
    """An unknown mean is filtered out anyway, and a large one would only add round-off."""
    if not drift.has_constant:
        return variables
    return [samples.replace(values=samples.values - samples.values[:1]) for samples in variables]


def _leaves_twins_unexplained(template: Model, replicates: Replicates) -> bool:
    """Whether nothing in the model or the samples lets two values at one place differ."""
    if replicates[0][0].errors is not None:
        return False
    discontinuous = [each for each in template if isinstance(each, Nugget | GroupError)]
    return all(structure.sill == 0 for structure in discontinuous)


def _fit_beside_twins(fitter: Fitter, template: Model) -> Fit:
    """Leave twins out, unless the map, which has to pass through them, would then swing."""
    single = without_twins(fitter.layout)
    twin_count = _count(fitter.replicates) - _count(single)
    if twin_count == 0:
        return fit_template(fitter, template)
    single_fitter = Fitter.of(SurveyLayout.of(single, fitter.space), fitter.drift, template)
    if single_fitter.likelihood.term_weight == 0:
        return fit_template(fitter, template)
    best = fit_template(single_fitter, template)
    if not overshoots(best.model, fitter):
        return best
    warn_of_twins(template, twin_count)
    return fit_template(fitter, template)


def _count(replicates: Replicates) -> int:
    return sum(len(samples) for variables in replicates for samples in variables)


def _explained_by_drift(
    replicates: Replicates, space: Space, drift: Drift, template: Model | None, variable_count: int
) -> Model:
    """Every free sill is 0, unless the samples are so few that the drift would fit any values."""
    sample_count = max((len(variables[0]) for variables in replicates), default=0)
    is_untested = 0 < sample_count <= drift.term_count(space.dimensions)
    if is_untested and any(np.ptp(each[0].values) > 0 for each in replicates if len(each[0])):
        return _guessed(SurveyLayout.of(replicates, space), template)
    scales = Scales(
        extent=1.0,
        spacing=1.0,
        deviations=np.zeros(variable_count),
        dimensions=space.dimensions,
        duration=1.0 if space.has_time else None,
    )
    model = starting_model(template or Nugget(), scales, 1.0)
    if is_untested:
        warn_of_no_degrees_of_freedom(model, sample_count)
    return model


def _guessed(layout: SurveyLayout, template: Model | None) -> Model:
    """For samples of which none can be predicted: their variance, with their extent as range."""
    scales = scales_of(layout, CONSTANT_MEAN)
    model = starting_model(template or Exponential(), scales, scales.extent)
    warn_of_no_degrees_of_freedom(model, max(len(each[0]) for each in layout.replicates))
    return model


def _allowance_for_estimation(fit: Fit) -> float:
    """Akaike's (n + p) / (n − p): a model predicts new values worse than those it was fitted to."""
    terms = fit.fitter.likelihood.term_weight
    counted = len(fit.model) + len(fit.ellipses) + 2 * int(fit.is_elongated)
    parameters = min(counted, terms / 2)
    return (terms + parameters) / (terms - parameters)


def _with_nugget_for_outliers(fit: Fit) -> Model:
    """The map will use the outliers, and a smooth one would swing about any with a near twin."""
    if fit.fitter.variable_count > 1 or not is_smooth(fit.model):
        return fit.model
    continuous = joined(continuous_structures(fit.model))
    scales = fit.fitter.scales
    rise = abs(float(np.ravel(continuous.variogram(scales.spacing))[0]))
    if scales.duration is not None:
        in_time = abs(float(np.ravel(continuous.variogram(0, time_lag=scales.time_step))[0]))
        rise = min(rise or in_time, in_time or rise)
    structures = []
    for stated, structure in zip(fit.template, fit.model, strict=True):
        if isinstance(stated, Nugget) and stated.sill is None and not stated.persistent:
            sill = np.maximum(structure.amplitude, _NUGGET_BESIDE_OUTLIERS * rise)
            structure = structure.replace(sill=sill)
        structures.append(structure)
    return joined(structures)


def _warn_of_doubts(fit: Fit) -> None:
    fitter = fit.fitter
    if not fitter.prior.chooses_structures and not continuous_structures(fit.template):
        return
    if fitter.likelihood.term_weight < _FEW_TERMS:
        warn_of_few_samples(fit.model, fitter.sample_count)
    else:
        warn_of_fit(fit.model, fit.names_at_bounds, is_pure_nugget=_is_like_pure_nugget(fit))


def _is_like_pure_nugget(best: Fit) -> bool:
    """A likelihood-ratio test: whether the continuous structures explain no more than chance."""
    group_errors = [structure for structure in best.template if isinstance(structure, GroupError)]
    pure_nugget = fit_without_correlation(best.fitter, joined([Nugget(), *group_errors]))
    likelihood = best.fitter.likelihood
    gain = likelihood.deviance(pure_nugget.model) - likelihood.deviance(best.model)
    # A template that is clearly worse than a nugget is held back by its stated parameters, and says
    # nothing of the samples.
    is_held_back = gain < -1 and not best.fitter.prior.chooses_structures
    return gain < _CHI_SQUARED_AT_5_PERCENT and not is_held_back
