"""Choosing the power of a Box–Cox transform by likelihood.

The samples are put in a random order, and each is kriged from the nearest earlier ones. With eᵢ the
error and vᵢ the kriging variance of its transform, and xᵢ its shifted value,

    −2 ln L = Σ (eᵢ² / vᵢ + ln vᵢ − 2(p − 1) ln xᵢ) + a constant.

It is the errors that must look normal, and not the histogram, which a trend or a covariate skews
too. An x of 0 has no density, so it helps to predict the others, but gives no term.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from xkrige.methods.box_cox import box_cox
from xkrige.methods.linear import LinearMethod
from xkrige.methods.sill_limits import withheld_warnings
from xkrige.models.checks import required
from xkrige.models.quantities import Observation
from xkrige.models.search import Search
from xkrige.system.job import Job
from xkrige.system.points import Samples
from xkrige.system.sources import FitData, InMemorySource, SampleView, evenly_spaced

_GREATEST_POWER = 2.0
# The logarithm cannot take a 0, and powers near it set that value far apart from all the others.
_LEAST_POWER_WITH_ZEROS = 0.2
# Many zeros are far from normal at any power. On rain, the stated deviation is too large at powers
# below these, and too small above them.
_MANY_ZEROS = 0.25
_POWERS_WITH_MANY_ZEROS = (0.35, 0.45)
# Where xᵖ is below this for every sample, xᵖ − 1 has lost too many digits.
_LEAST_POWER_OF_VALUES = 1e-6
# The likelihood is too flat for more digits to mean anything.
_DECIMALS = 2
# For values that hardly vary. The square root takes zeros, and keeps the map from going negative.
_POWER_WITHOUT_EVIDENCE = 0.5
_MAX_REPLICATES = 8
_MAX_PREDICTIONS = 4000
_NEIGHBOURS = 16
_NEIGHBOURS_PER_DRIFT_TERM = 3
_SEED = 20260101


class _Terms(NamedTuple):
    """What the likelihood takes from each predicted sample."""

    shifted_values: np.ndarray
    errors: np.ndarray
    variances: np.ndarray


def likeliest_power(method: LinearMethod, data: FitData, shift: float) -> float:
    """The power under which the method's errors are likeliest."""
    data = data.transformed(lambda samples: samples.replace(values=samples.values + shift))
    replicates = [samples for samples in data.replicates if _has_two_positive_values(samples)]
    if not replicates:
        return _POWER_WITHOUT_EVIDENCE
    least, greatest = _range_of_powers(data.values())
    is_stated = method.model is not None and method.model.is_complete
    first_power = _minimum(partial(_histogram_deviance, replicates), least, greatest)
    with withheld_warnings():
        first_fit = method.replace(variance_scale="constant").filled_in(
            data.transformed(partial(_transformed, first_power))
        )
    neighbours = _NEIGHBOURS + _NEIGHBOURS_PER_DRIFT_TERM * method._drift.nearby_term_count(3)
    likelihood = _Likelihood(
        method=first_fit.replace(search=Search(max_points=neighbours)),
        replicates=_in_random_order(replicates),
        job=Job(data.job.space, Observation(), has_groups=data.job.has_groups),
        bounds=data.bounds,
        fitted_power=None if is_stated else first_power,
    )
    if not np.isfinite(likelihood.deviance(first_power)):  # The samples are too few.
        return first_power
    return _minimum(likelihood.deviance, least, greatest)


def _has_two_positive_values(samples: Samples) -> bool:
    return len(np.unique(samples.values[samples.values > 0])) > 1


def _range_of_powers(values: np.ndarray) -> tuple[float, float]:
    if np.mean(values == 0) >= _MANY_ZEROS:
        return _POWERS_WITH_MANY_ZEROS
    least = _LEAST_POWER_WITH_ZEROS if values.min() == 0 else 0.0
    greatest = _GREATEST_POWER
    if values.max() ** greatest < _LEAST_POWER_OF_VALUES:
        greatest = np.log(_LEAST_POWER_OF_VALUES) / np.log(values.max())
    return least, max(greatest, least)


def _minimum(deviance: Callable[[float], float], least: float, greatest: float) -> float:
    from scipy.optimize import minimize_scalar

    options = {"xatol": 10.0**-_DECIMALS / 2}
    found = minimize_scalar(deviance, bounds=(least, greatest), method="bounded", options=options)
    return round(float(found.x), _DECIMALS)


def _transformed(power: float, samples: Samples) -> Samples:
    return samples.replace(values=box_cox(power).forward(samples.values))


def _histogram_deviance(replicates: list[Samples], power: float) -> float:
    """As if the samples were independent. It gives the power for a first fit of the model."""
    terms = []
    for samples in replicates:
        values = samples.values[samples.values > 0]
        scores = box_cox(power).forward(values)
        terms.append(_Terms(values, scores - scores.mean(), np.full(len(values), scores.var())))
    return _deviance(_joined(terms), power)


def _in_random_order(replicates: list[Samples]) -> list[Samples]:
    """Some of the replicates, with each sample's rank as its label."""
    generator = np.random.default_rng(_SEED)
    chosen = [replicates[index] for index in evenly_spaced(len(replicates), _MAX_REPLICATES)]
    return [
        samples.replace(labels=generator.permutation(len(samples)).astype(float))
        for samples in chosen
    ]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Likelihood:
    """That of any power, with the correlations of one filled-in method."""

    method: LinearMethod
    replicates: list[Samples]
    job: Job
    bounds: np.ndarray
    # The power for which the model was fitted, so that only its shape holds for the others. None
    # for a model that was stated, whose sill then tells of the power too.
    fitted_power: float | None

    def deviance(self, power: float) -> float:
        """−2 ln L, less its constant; infinite if no sample could be predicted."""
        terms = _joined([self._terms(samples, power) for samples in self.replicates])
        if not terms.errors.any():
            return np.inf
        if self.fitted_power is not None:
            scale = np.mean(terms.errors**2 / terms.variances)
            terms = terms._replace(variances=terms.variances * scale)
        return _deviance(terms, power)

    def _terms(self, samples: Samples, power: float) -> _Terms:
        scores = box_cox(power).forward(samples.values)
        stretch = 1.0
        if self.fitted_power is not None:
            # A fitted mean, or a sill shared with another variable, suits scores of that size.
            fitted_scores = box_cox(self.fitted_power).forward(samples.values)
            stretch = float(np.nanstd(fitted_scores) / np.nanstd(scores))
            scores = (scores - np.nanmean(scores)) * stretch + np.nanmean(fitted_scores)
        transformed = samples.replace(values=scores)
        view = SampleView(InMemorySource(transformed, self.bounds), lambda selected: selected)
        summary = self.method.summarise(view, self.job)

        rows = np.flatnonzero(samples.values[:, 0] > 0)
        rows = rows[evenly_spaced(len(rows), _MAX_PREDICTIONS // len(self.replicates))]
        predicted = transformed.take(rows)
        later_ranks = np.column_stack([required(predicted.labels), np.full(len(rows), np.inf)])
        cells = predicted.as_cells(self.job.space).replace(excluded_labels=later_ranks)
        fields = self.method.estimator(transformed, self.job, summary)(cells)
        errors = (predicted.values[:, 0] - fields["estimate"][0]) / stretch
        variances = fields["variance"][0] / stretch**2
        is_term = variances > 0
        return _Terms(samples.values[rows, 0][is_term], errors[is_term], variances[is_term])


def _joined(terms: list[_Terms]) -> _Terms:
    return _Terms(*(np.concatenate(arrays) for arrays in zip(*terms, strict=True)))


def _deviance(terms: _Terms, power: float) -> float:
    of_scores = terms.errors**2 / terms.variances + np.log(terms.variances)
    return float((of_scores - 2 * (power - 1) * np.log(terms.shifted_values)).sum())
