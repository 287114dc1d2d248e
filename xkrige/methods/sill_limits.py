"""Fits whose sill is held near the variance of the transformed values.

Samples determine a variogram's slope at short lags, but under a trend or a long range hardly its
sill. Linear kriging does not mind. A back-transform does, since it takes the sill at its word.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from xkrige.errors import KrigingWarning, warn
from xkrige.methods.linear import LinearMethod
from xkrige.models.checks import required
from xkrige.models.model import Continuous, Model, Structure, joined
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
            template = _with_total_sill(model, method.model, float(np.clip(sill, least, greatest)))
    if template is not None:
        return method.replace(model=template).filled_in(data)
    for warning in caught:
        if warning.category is KrigingWarning:
            warn(str(warning.message))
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


def _with_total_sill(model: Model, stated: Model | None, total: float) -> Model | None:
    """The template of the second fit; None if the stated parameters leave no way to that sill.

    The structure of the longest range takes up the difference, since its sill is the least known.
    """
    templates = [_with_all_left_out(part) for part in model] if stated is None else list(stated)
    free = [index for index, part in enumerate(templates) if "sill" in part.unset_parameters()]
    sills = {index: direct_sill(model[index].amplitude, 0) for index in free}
    available = total - (point_variance(model, 0) - sum(sills.values()))
    ranges = {index: _longest_range(model[index]) for index in free}
    if available <= 0 or not any(ranges.values()):
        return None
    longest = max(ranges, key=ranges.__getitem__)
    of_others = sum(sill for index, sill in sills.items() if index != longest)
    of_longest = max(available - of_others, _LEAST_FRACTION * available)
    for index in free:
        if index == longest:
            factor = of_longest / sills[index] if sills[index] else 1.0
        else:
            factor = (available - of_longest) / of_others if of_others else 1.0
        sill = np.multiply(model[index].amplitude, factor)
        templates[index] = templates[index].replace(sill=sill)
    return joined(templates)


def _with_all_left_out(structure: Structure) -> Structure:
    if isinstance(structure, Continuous):
        return structure.replace(sill=None, range=None, azimuth=None, dip=None, roll=None)
    return structure.replace(sill=None)


def _longest_range(structure: Structure) -> float:
    """0 for a nugget or a group error."""
    if not isinstance(structure, Continuous):
        return 0.0
    return float(np.max(np.array(structure.range)))
