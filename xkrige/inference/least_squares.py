"""Fitting a model to an experimental variogram by weighted least squares.

For lag classes j with Nⱼ pairs at a mean distance hⱼ, the fit minimises

    Σⱼ (Nⱼ / hⱼ²) (γ̂ⱼ − γⱼ)²,

where γ̂ is the experimental semivariance and γ is what the model predicts for it. The weights
favour the short lags, which matter most to kriging. In time, hⱼ² is the squared distance plus the
squared lag in time, scaled so that the longest of each are equal.
"""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from xkrige.errors import InputError
from xkrige.inference.fit_warnings import warn_of_fit
from xkrige.inference.parameters import FreeParameters
from xkrige.inference.scales import Scales
from xkrige.inference.starting_models import starting_model, with_free_ellipses
from xkrige.inference.templates import with_spatial_factors, with_usual_time_ranges
from xkrige.inference.variogram_points import VariogramPoints
from xkrige.models.model import Model, continuous_structures, joined
from xkrige.models.model_checks import has_unidentified_terms
from xkrige.models.structures import GroupError
from xkrige.models.values import is_built_in
from xkrige.system.covariance_terms import check_shape

_START_COUNT = 5
# A fit that rises by less than this fraction of the highest semivariance is a pure nugget.
_MIN_RISE = 1e-3
# A sill under this fraction of it has vanished.
_MIN_SILL = 1e-6


@dataclass(frozen=True, kw_only=True)
class _LocalMinimum:
    model: Model
    misfit: float
    names_at_bounds: list[str]


def fit_least_squares(
    variogram: VariogramPoints, template: Model, *, drops_vanished: bool = False
) -> Model:
    """Fill in what `template` leaves out, with the best of the fits from several ranges.

    With `drops_vanished`, a sum loses each part but its first whose sill comes out as nothing.
    """
    _check_can_fit(variogram, template)
    highest = float(np.abs(variogram.semivariance).max())
    scales = _scales_of(variogram, highest)
    distances = variogram.distances
    stated = template
    if scales.duration is not None:
        template = with_spatial_factors(template)
        distances = np.hypot(distances, variogram.time_lags * scales.extent / scales.duration)
    filled_in = starting_model(template, scales, scales.extent)
    for structure in continuous_structures(filled_in):
        if not is_built_in(structure):
            check_shape(structure)
    if highest == 0:
        return with_usual_time_ranges(filled_in, stated, variogram.space)
    # They are normalised, so that the optimiser's tolerances do not depend on the data's units.
    root_weights = np.sqrt(variogram.pair_counts) / distances
    root_weights /= highest * np.linalg.norm(root_weights)

    may_be_anisotropic = variogram.determines_anisotropy()
    minima = []
    for longest_range, longest_time_range in _starting_ranges(scales):
        start = starting_model(
            template, scales, longest_range, longest_time_range=longest_time_range
        )
        if may_be_anisotropic:
            start = with_free_ellipses(template, start, scales.dimensions)
        parameters = FreeParameters(template, start, scales)
        _check_has_enough_classes(template, len(parameters.start), len(distances))
        minima.append(_minimise(variogram, parameters, root_weights))
    best = min(minima, key=lambda minimum: minimum.misfit)
    if drops_vanished:
        sills = [np.max(part.amplitude) for part in best.model]
        is_kept = [True, *(sill > _MIN_SILL * highest for sill in sills[1:])]
        stated, template, model = (
            joined(compress(each, is_kept)) for each in (stated, template, best.model)
        )
        parameters = FreeParameters(template, model, scales)
        best = replace(
            best, model=model, names_at_bounds=parameters.names_at_bounds(parameters.start)
        )

    fitted = with_usual_time_ranges(best.model, stated, variogram.space)
    if continuous_structures(filled_in):
        rise = np.ptp(variogram.predicted(fitted))
        warn_of_fit(fitted, best.names_at_bounds, is_pure_nugget=rise < _MIN_RISE * highest)
    return fitted


def _scales_of(variogram: VariogramPoints, highest: float) -> Scales:
    distances = variogram.distances[variogram.distances > 0]
    time_lags = variogram.time_lags[variogram.time_lags > 0]
    return Scales(
        extent=distances.max() if len(distances) else 1.0,
        spacing=distances.min() if len(distances) else 1.0,
        deviations=np.sqrt([highest]),
        dimensions=variogram.space.dimensions,
        duration=time_lags.max() if len(time_lags) else None,
        time_step=time_lags.min() if len(time_lags) else 1.0,
    )


def _starting_ranges(scales: Scales) -> list[tuple[float, float | None]]:
    """Pairs of the longest range and the longest time range."""
    ranges = np.geomspace(2 * scales.spacing, 2 * scales.extent, _START_COUNT)
    if scales.duration is None:
        return [(length, None) for length in ranges]
    return [(length, scales.duration * share) for length in ranges[2::2] for share in (0.5, 2)]


def _check_can_fit(variogram: VariogramPoints, template: Model) -> None:
    if has_unidentified_terms(template):
        raise InputError(
            "A Generalized model has no variogram to fit. Use Intrinsic to identify it."
        )
    fits_group_error = any(
        isinstance(structure, GroupError) and not structure.is_complete for structure in template
    )
    if fits_group_error and len(set(variogram.pairing)) < 2:
        raise InputError(
            "To fit a GroupError, make the variogram with pairs=['within', 'between']."
        )
    if variogram.semivariance.mean() < 0:
        raise InputError(
            "This cross-variogram is negative, as no single model is. Let Cokriging fit it."
        )


def _check_has_enough_classes(template: Model, parameter_count: int, class_count: int) -> None:
    if parameter_count > class_count:
        raise InputError(
            f"{template!r} has {parameter_count} parameters to fit, but the variogram "
            f"has {class_count} classes with pairs. Give some of them, or use a shorter lag."
        )


def _minimise(
    variogram: VariogramPoints, parameters: FreeParameters, root_weights: np.ndarray
) -> _LocalMinimum:
    from scipy.optimize import least_squares

    def weighted_residuals(vector: np.ndarray) -> np.ndarray:
        predicted = variogram.predicted(parameters.model(vector))
        return (predicted - variogram.semivariance) * root_weights

    bounds = (parameters.lower, parameters.upper)
    result = least_squares(
        weighted_residuals, parameters.start, bounds=bounds, gtol=1e-13, max_nfev=100
    )
    return _LocalMinimum(
        model=parameters.model(result.x),
        misfit=result.cost,
        names_at_bounds=parameters.names_at_bounds(result.x),
    )
