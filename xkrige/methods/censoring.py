"""Tied values as censored normal scores.

A dry gauge says only that its score lies below that of the least rain. Giving all the dry gauges
one score would make the heart of a dry area no drier than its edge, and the edge too dry.

Expectation propagation finds for each such sample a stand-in: a score with an error variance,
which simple kriging takes as it takes any measurement with an error. The stand-in is chosen so
that, with the kriging of that score from the other samples, it gives the mean and the variance
of that kriging's normal distribution cut off at the ends of the tie's interval. As each stand-in
depends on those of its neighbours, they are all updated in turn until they settle.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xkrige.methods.anamorphosis import Anamorphosis
from xkrige.methods.gaussian_transform import Moments
from xkrige.models.checks import required
from xkrige.models.model import Model
from xkrige.models.quantities import Observation
from xkrige.models.search import Search
from xkrige.models.space import Space
from xkrige.system.coincidence import rows_at
from xkrige.system.covariance_terms import point_variance
from xkrige.system.drift import KNOWN_MEAN
from xkrige.system.finders import neighbourhood_finder
from xkrige.system.job import Job
from xkrige.system.kriging import Kriging, System
from xkrige.system.points import Cells, Samples
from xkrige.system.sources import evenly_spaced

# A tie is censored if one score for all of it would hide this much of the scores' variance of 1.
# That is so for 4% of the samples at either end of the histogram, and for 21% in its middle.
_MIN_HIDDEN_VARIANCE = 0.005
_MIN_TIED_SAMPLES = 3
_MAX_PROPAGATED_SAMPLES = 250_000
_SEARCH = Search(max_points=24)
_SWEEPS = 6
# Neighbours that were all moved the whole way at once would overshoot together.
_STEP = 0.6
# A stand-in's error variance stays within this factor of its kriging variance, either way.
_MAX_VARIANCE_RATIO = 1000
_LEAST_VARIANCE = 1e-12


class Intervals(NamedTuple):
    """For each of some values, the scores between which its own must lie."""

    lower: np.ndarray
    upper: np.ndarray


class _StandIns(NamedTuple):
    """The scores that stand for censored samples, and their error variances."""

    scores: np.ndarray
    errors: np.ndarray


def censored_values(anamorphosis: Anamorphosis) -> np.ndarray:
    """The values that so many samples share that one score cannot stand for them, ascending."""
    if len(anamorphosis.values) == 1:
        return np.zeros(0)
    tied = np.flatnonzero(anamorphosis.counts >= _MIN_TIED_SAMPLES)
    within = _truncated_moments(Intervals(anamorphosis.edges[tied], anamorphosis.edges[tied + 1]))
    hidden_variances = anamorphosis.proportions[tied] * within.variance
    return anamorphosis.values[tied[hidden_variances >= _MIN_HIDDEN_VARIANCE]]


def _propagated(
    samples: Samples, anamorphosis: Anamorphosis, model: Model, space: Space
) -> Samples:
    """The samples' normal scores, with a stand-in and its error for each that is censored."""
    rows, intervals = _censored_rows(samples, anamorphosis)
    scores = samples.replace(values=anamorphosis.scores(samples.values)).each_its_own_fold()
    if len(rows) == 0:
        return scores.replace(labels=None, errors=np.zeros_like(scores.values))
    cells = scores.take(rows).as_cells(space)
    stand_ins = _stand_ins_for(_without_neighbours(model, len(rows)), intervals)
    for _ in range(_SWEEPS):
        kriged = _kriged_scores(_with_stand_ins(scores, rows, stand_ins), cells, model, space)
        stand_ins = _part_way(stand_ins, _stand_ins_for(kriged, intervals))
    return _with_stand_ins(scores, rows, stand_ins).replace(labels=None)


@dataclass(frozen=True, eq=False)
class CensoredScores:
    """The stand-ins of a slice. They are found once, so that every tile has the same ones."""

    anamorphosis: Anamorphosis
    model: Model
    space: Space
    propagated: Samples  # the scores of all the samples or, of very many, of an even subset

    @classmethod
    def of(
        cls, samples: Samples, anamorphosis: Anamorphosis, model: Model, space: Space
    ) -> CensoredScores:
        """From the samples of one slice and domain."""
        subset = samples.take(evenly_spaced(len(samples), _MAX_PROPAGATED_SAMPLES))
        subset = Samples(points=subset.points, values=subset.values)
        return cls(anamorphosis, model, space, _propagated(subset, anamorphosis, model, space))

    def scores_of(self, samples: Samples) -> Samples:
        """The scores of any of the slice's samples, with errors where they are stand-ins."""
        rows, intervals = _censored_rows(samples, self.anamorphosis)
        found = rows_at(self.propagated.points, samples.points[rows])
        stand_ins = _StandIns(
            self.propagated.values[found, 0], required(self.propagated.errors)[found, 0]
        )
        # A sample outside the subset gets its stand-in from the kriging of those inside.
        outside = np.flatnonzero(found < 0)
        if len(outside):
            cells = samples.take(rows[outside]).replace(labels=None).as_cells(self.space)
            kriged = _kriged_scores(self.propagated, cells, self.model, self.space)
            theirs = Intervals(intervals.lower[outside], intervals.upper[outside])
            stand_ins.scores[outside], stand_ins.errors[outside] = _stand_ins_for(kriged, theirs)
        scores = samples.replace(values=self.anamorphosis.scores(samples.values))
        return _with_stand_ins(scores, rows, stand_ins)


def _censored_rows(samples: Samples, anamorphosis: Anamorphosis) -> tuple[np.ndarray, Intervals]:
    values = samples.values[:, 0]
    rows = np.flatnonzero(np.isin(values, censored_values(anamorphosis)))
    positions = np.searchsorted(anamorphosis.values, values[rows])
    return rows, Intervals(anamorphosis.edges[positions], anamorphosis.edges[positions + 1])


def _with_stand_ins(scores: Samples, rows: np.ndarray, stand_ins: _StandIns) -> Samples:
    values = scores.values.copy()
    values[rows, 0] = stand_ins.scores
    errors = np.zeros_like(values)
    errors[rows, 0] = stand_ins.errors
    return scores.replace(values=values, errors=errors)


def _without_neighbours(model: Model, count: int) -> Moments:
    return Moments(np.zeros(count), np.full(count, point_variance(model, 0)))


def _kriged_scores(scores: Samples, cells: Cells, model: Model, space: Space) -> Moments:
    """Simple kriging at samples' places. One that has no neighbours keeps the model's moments."""
    job = Job(space) if cells.excluded_labels is None else Job(space, Observation())
    finder = neighbourhood_finder([scores], _SEARCH, model, job, drift=KNOWN_MEAN)
    fields = Kriging(finder, [System(model, KNOWN_MEAN)], job)(cells)
    return Moments(
        np.nan_to_num(fields["estimate"][0], nan=0.0),
        np.nan_to_num(fields["variance"][0], nan=point_variance(model, 0)),
    )


def _stand_ins_for(kriged: Moments, intervals: Intervals) -> _StandIns:
    """The measurements that would change these normal distributions as their truncation does."""
    variance = np.maximum(kriged.variance, _LEAST_VARIANCE)
    deviation = np.sqrt(variance)
    lower = (intervals.lower - kriged.mean) / deviation
    upper = (intervals.upper - kriged.mean) / deviation
    truncated = _truncated_moments(Intervals(lower, upper))
    # A measurement with the weight w moves the mean by w of the way, and leaves 1 − w of the
    # variance.
    least_weight = 1 / _MAX_VARIANCE_RATIO
    weight = np.clip(1 - truncated.variance, least_weight, 1 - least_weight)
    return _StandIns(
        scores=kriged.mean + deviation * truncated.mean / weight,
        errors=variance * (1 - weight) / weight,
    )


def _part_way(old: _StandIns, new: _StandIns) -> _StandIns:
    """A step from the old towards the new, in which each counts by its precision."""
    old_precision = (1 - _STEP) / old.errors
    new_precision = _STEP / new.errors
    precision = old_precision + new_precision
    scores = (old_precision * old.scores + new_precision * new.scores) / precision
    return _StandIns(scores=scores, errors=1 / precision)


def _truncated_moments(intervals: Intervals) -> Moments:
    """Those of the standard normal distribution within each interval, however far out it is."""
    from scipy.special import log_ndtr

    # Probabilities keep their digits only in the lower tail, so the upper is mirrored.
    is_mirrored = intervals.lower + intervals.upper > 0
    lower = np.where(is_mirrored, -intervals.upper, intervals.lower)
    upper = np.where(is_mirrored, -intervals.lower, intervals.upper)
    log_probability = log_ndtr(upper) + np.log(-np.expm1(log_ndtr(lower) - log_ndtr(upper)))
    log_scale = log_probability + np.log(2 * np.pi) / 2
    lower_density = np.exp(-(lower**2) / 2 - log_scale)
    upper_density = np.exp(-(upper**2) / 2 - log_scale)
    mean = np.clip(lower_density - upper_density, lower, upper)
    variance = 1 + lower * lower_density - upper * upper_density - mean**2
    # Far out, that difference is all round-off, and the tail is exponential.
    variance = np.where(upper < -30, 1 / np.minimum(upper, -30) ** 2, variance)
    return Moments(np.where(is_mirrored, -mean, mean), variance)
