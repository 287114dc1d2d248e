"""A weak prior, which settles what the samples leave open.

It adds a sum of squares to −2 ln L, as a Gaussian prior on the parameters' logarithms would:

- A range is free between two spacings and the extent, and is drawn back from beyond them. So is a
  time range, between two steps of time and the duration.
- An ellipse is drawn towards a circle, and an ellipsoid towards level layers.
- The ellipses of nested structures are drawn towards one shape. Lines show a short structure along
  themselves only, and it would otherwise take their direction. In time that pull is weak, since a
  lasting pattern and the weather that passes over it have different causes.
- A Matérn's smoothness is drawn towards that of a rough field.
- Where the structures are chosen too, the nugget is drawn towards a tenth of the variance.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xkrige.inference.ellipses import elongation_of, free_ellipses
from xkrige.inference.likelihood import Predictions
from xkrige.inference.scales import Scales
from xkrige.inference.templates import factors_of, has_free_time_range
from xkrige.models.checks import required
from xkrige.models.continuous import Continuous
from xkrige.models.model import Model, Structure
from xkrige.models.sills import direct_sill
from xkrige.models.structures import Matern, Nugget

# These are all standard deviations of logarithms.
_SHORT_RANGE_DEVIATION = 1.0
_LONG_RANGE_DEVIATION = 1.5
_LAYERING_DEVIATION = 2.0
_ELONGATION_DEVIATION = 0.4
_ELONGATION_DIFFERENCE_DEVIATION = 0.15
_ELONGATION_DIFFERENCE_DEVIATION_IN_TIME = 0.4
_SMOOTHNESS_DEVIATION = 1.2
_NUGGET_DEVIATION = 3.0

_LEAST_RANGE_IN_SPACINGS = 2
_EXPONENTIAL_SMOOTHNESS = 0.5
_USUAL_NUGGET = 0.1
# Beyond this many terms the prior on the nugget fades, so that exact data get none.
_TERMS_FOR_NUGGET_PRIOR = 100
_MAX_TAIL_WEIGHT = 4
# No model is exactly true, and enough samples would make any artefact of their layout significant.
# So beyond this many terms, the prior on ellipses grows with the likelihood.
_TERMS_FOR_FIXED_PRIOR = 500


@dataclass(frozen=True, kw_only=True)
class Prior:
    """The prior for some samples."""

    scales: Scales
    term_weight: float  # the sum of the weights of the likelihood's terms
    chooses_structures: bool
    # How many times more −2 ln L varies by chance than it would with Gaussian errors.
    tail_weight: float = 1.0

    def for_errors(self, predictions: Predictions) -> Self:
        """With heavy tails a few samples decide the likelihood, so the prior must count more."""
        squares = predictions.errors**2 / predictions.variances
        mean = np.average(squares, weights=predictions.weights) or 1.0
        kurtosis = np.average((squares / mean) ** 2, weights=predictions.weights)
        return replace(self, tail_weight=float(np.clip((kurtosis - 1) / 2, 1, _MAX_TAIL_WEIGHT)))

    def residuals(self, template: Model, model: Model) -> np.ndarray:
        """The numbers whose squares are added up. They are as many for any fit of a template."""
        residuals = []
        for stated, structure in zip(factors_of(template), factors_of(model), strict=True):
            is_chosen = self.chooses_structures or "smoothness" in stated.unset_parameters()
            if isinstance(structure, Matern) and is_chosen:
                residuals.append(self._smoothness_residual(structure))
            if isinstance(structure, Nugget) and self.chooses_structures:
                residuals.append(self._nugget_residual(structure, model))
            if self.scales.duration is not None and has_free_time_range(stated):
                residuals.append(self._time_range_residual(structure))
        ellipses = free_ellipses(template, model, self.scales)
        for coordinates in ellipses:
            residuals.append(
                _size_residual(coordinates[0], self.scales.spacing, self.scales.extent)
            )
            if self.scales.dimensions == 3:
                residuals.append(coordinates[1] / _LAYERING_DEVIATION)
        return np.concatenate([residuals, self._elongation_residuals(ellipses)])

    def _smoothness_residual(self, structure: Matern) -> float:
        smoothness = required(structure.smoothness)
        # The rough families, with which a chosen Matérn competes, cost nothing.
        usual = _EXPONENTIAL_SMOOTHNESS if self.chooses_structures else 1.0
        return math.log(smoothness / usual) * math.sqrt(self.tail_weight) / _SMOOTHNESS_DEVIATION

    def _nugget_residual(self, nugget: Nugget, model: Model) -> float:
        if not any(isinstance(factor, Continuous) for factor in factors_of(model)):
            return 0.0
        fraction = direct_sill(nugget.amplitude, 0) / self.scales.deviations[0] ** 2
        strength = math.sqrt(min(_TERMS_FOR_NUGGET_PRIOR / self.term_weight, 1.0))
        return strength * math.log(fraction / _USUAL_NUGGET + 1e-300) / _NUGGET_DEVIATION

    def _time_range_residual(self, structure: Structure) -> float:
        assert isinstance(structure, Continuous)
        duration = required(self.scales.duration)
        log_size = math.log(required(structure.time_range) / duration)
        return _size_residual(log_size, self.scales.time_step, duration)

    def _elongation_residuals(self, ellipses: list[np.ndarray]) -> np.ndarray:
        if not ellipses:
            return np.zeros(0)
        elongations = np.array([elongation_of(coordinates) for coordinates in ellipses])
        mean = elongations.mean(axis=0)
        deviation = _ELONGATION_DIFFERENCE_DEVIATION
        if self.scales.duration is not None:
            deviation = _ELONGATION_DIFFERENCE_DEVIATION_IN_TIME
        differences = (elongations - mean).ravel() / deviation
        strength = math.sqrt(max(self.term_weight / _TERMS_FOR_FIXED_PRIOR, self.tail_weight))
        return strength * np.concatenate([mean / _ELONGATION_DEVIATION, differences])


def _size_residual(log_size: float, spacing: float, extent: float) -> float:
    """For the logarithm of a range over the extent, in space or in time."""
    if log_size > 0:
        return log_size / _LONG_RANGE_DEVIATION
    least = math.log(_LEAST_RANGE_IN_SPACINGS * spacing / extent)
    return min(log_size - min(least, 0.0), 0.0) / _SHORT_RANGE_DEVIATION
