"""Fits whose sill is held near the variance of the transformed values.

Samples determine a variogram's slope at short lags, but under a trend or a long range hardly its
sill. Linear kriging does not mind. A back-transform does, since it takes the sill at its word.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from xkrige.errors import KrigingWarning, warn
from xkrige.inference.templates import carrier_of, product_of, with_all_left_out
from xkrige.methods.linear import LinearMethod
from xkrige.models.checks import required
from xkrige.models.model import Model, Structure, continuous_structures, joined
from xkrige.models.sills import direct_sill
from xkrige.system.covariance_terms import point_variance
from xkrige.system.sources import FitData

Fitted = TypeVar("Fitted", bound=LinearMethod)

# The structure of the longest range keeps at least this fraction of the free sills.
_LEAST_FRACTION = 0.2
# A fitted sill is at most this many times the variance of the transformed values. Cells far from
# the samples then get about the samples' own histogram.
SILL_OVER_VARIANCE = 1.25


@contextmanager
def withheld_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Collect the warnings of a fit that may be only a step towards another."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", KrigingWarning)
        yield caught


def repeat_warnings(caught: list[warnings.WarningMessage]) -> None:
    """Give those that were withheld, once their fit has turned out to be the last."""
    for warning in caught:
        if warning.category is KrigingWarning:
            warn(str(warning.message))


def filled_with_sill_between(
    method: Fitted, data: FitData, least: float, greatest: float
) -> Fitted:
    """Fill in a linear method. If its total sill is outside these limits, fit again at the nearer.

    Sills that are stated stay as they are.
    """
    with withheld_warnings() as caught:
        filled = method.filled_in(data)
    model = required(filled.model)
    template = None
    if model.has_sill:
        sill = point_variance(model, 0)
        if sill > 0 and not least <= sill <= greatest:
            total = float(np.clip(sill, least, greatest))
            template = _with_total_sill(model, method.model, total, data.job.space.has_time)
    if template is not None:
        return method.replace(model=template).filled_in(data)
    repeat_warnings(caught)
    return filled


def filled_with_limited_sill(method: Fitted, data: FitData) -> Fitted:
    """Fill in a linear method, with a sill that is not much above the values' variance."""
    if method.secondary_names or (method.model is not None and method.model.is_complete):
        return method.filled_in(data)
    return filled_with_sill_between(method, data, 0, SILL_OVER_VARIANCE * pooled_variance(data))


def pooled_variance(data: FitData) -> float:
    """The variance of the values about the mean of their own slice and domain."""
    replicates = [samples.values[~np.isnan(samples.values)] for samples in data.replicates]
    squares = sum(len(values) * values.var() for values in replicates if len(values))
    return float(squares / max(sum(map(len, replicates)), 1))


def _with_total_sill(
    model: Model, stated: Model | None, total: float, has_time: bool
) -> Model | None:
    """The template of the second fit; None if the stated parameters leave no way to that sill.

    The structures whose sills are the least known take up the difference.
    """
    left_out = [with_all_left_out(part, has_time=has_time) for part in model]
    templates = left_out if stated is None else list(stated)
    free = [index for index, part in enumerate(templates) if "sill" in part.unset_parameters()]
    sills = {index: direct_sill(model[index].amplitude, 0) for index in free}
    available = total - (point_variance(model, 0) - sum(sills.values()))
    least_known = _least_known(model, sills, has_time, has_ties=stated is not None)
    if available <= 0 or not least_known:
        return None
    fitted_sill = sum(sills[index] for index in least_known)
    of_others = sum(sill for index, sill in sills.items() if index not in least_known)
    of_least_known = max(available - of_others, _LEAST_FRACTION * available)
    for index in free:
        if index in least_known:
            factor = of_least_known / fitted_sill if fitted_sill else 1.0
        else:
            factor = (available - of_least_known) / of_others if of_others else 1.0
        if has_time and stated is None and math.isclose(factor, 1):
            templates[index] = model[index]  # A fit of all its many ranges anew could go astray.
        else:
            templates[index] = _with_fitted_sills(templates[index], model[index], factor)
    return joined(templates)


def _least_known(
    model: Model, sills: dict[int, float], has_time: bool, *, has_ties: bool
) -> list[int]:
    """The structure of the longest range; in time, where those differ in kind, the largest.

    The products of a template go together, since their sills may be tied.
    """
    sizes = {index: _longest_range(model[index]) for index in sills}
    if not any(sizes.values()):
        return []
    if has_time:
        sizes = {index: sills[index] for index in sills if sizes[index]}
    chosen = max(sizes, key=sizes.__getitem__)
    products = [index for index in sills if len(model[index].factors) > 1]
    return products if has_ties and chosen in products else [chosen]


def _with_fitted_sills(template: Structure, fitted: Structure, factor: float) -> Structure:
    """The sills that a template leaves out as they were fitted, and their product multiplied."""
    factors = list(template.factors)
    for position, each in enumerate(fitted.factors):
        if "sill" in factors[position].unset_parameters():
            sill = np.multiply(each.amplitude, factor if position == carrier_of(template) else 1.0)
            factors[position] = factors[position].replace(sill=sill)
    return product_of(factors)


def _longest_range(structure: Structure) -> float:
    """0 for a nugget or a group error. A product ends with its shortest factor."""
    ranges = [np.max(np.array(factor.range)) for factor in continuous_structures([structure])]
    return float(min(ranges, default=0.0))
