"""Samples that disagree with their neighbours so grossly that they would decide a fit alone.

A slipped decimal, a no-data code, or a site that was measured twice with different results is such
a sample. Each sample is kriged from its neighbours with a power variogram, which needs no fit. The
worst are set aside, so that they do not spoil their neighbours' errors, and all are kriged again.

Grades, rain and relief have large errors too, but those form a continuous tail, and come in
patches. So an outlier's error must stand apart both from that tail and from the errors around it.

A station may be unlike its neighbours every day, and a day unlike those around it at every station.
So in time an outlier must stand apart from its own history, and from the others of its time, too.
"""

from collections.abc import Container
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xkrige.inference.box_thinning import FINEST_LEVEL, Thinning
from xkrige.inference.conditioning_sets import SAME_PLACE, SAME_TIME
from xkrige.inference.scales import drift_residuals
from xkrige.inference.survey_layout import SurveyLayout
from xkrige.inference.threads import thread_count
from xkrige.kernels.arguments import kernel_array
from xkrige.models.quantities import Observation
from xkrige.models.unbounded_structures import Power
from xkrige.system.drift import CONSTANT_MEAN, Drift
from xkrige.system.job import Job
from xkrige.system.neighbourhoods import Neighbourhoods
from xkrige.system.points import Samples
from xkrige.system.solver import Solver
from xkrige.system.sources import evenly_spaced
from xkrige.system.weights import Keep

_MIN_SAMPLES = 12
_NEIGHBOURS = 12
# So many are worth sharing among threads.
_MANY_SAMPLES = 2000
# A rough and a smooth variogram. The one that better predicts this many samples is used.
_EXPONENTS = (1.0, 1.9)
_TRIAL_SAMPLES = 500
# Noise of this fraction of the semivariance at one spacing keeps coincident samples solvable.
_RELATIVE_NOISE = 1e-3
# Each round sets aside one sample of a neighbourhood, so this many may lie side by side.
_ROUNDS = 3
_MEDIAN_TO_DEVIATION = 1.4826
# An outlier's error is at least so many robust deviations, and so many times the RMS error of its
# neighbours.
_MIN_DEVIATIONS = 6
_MIN_RATIO_TO_NEIGHBOURS = 4
# More than this fraction of the samples would be a population of their own.
_MAX_FRACTION = 0.05
# In an exponential tail, k times the gap below the kth largest error has the tail's mean excess as
# its own mean, and exceeds this many times that once in about 100,000 cases.
_MIN_SCALED_GAP = 12
_MIN_GAP = 3
# The tail of Gaussian errors has about this mean excess, and chance must not shrink it further.
_LEAST_EXCESS = 0.35
_TAIL_FRACTION = 0.15
_TAIL_SIZES = (8, 40)
# Values are skewed if their upper decile is this many times as far from the median as the lower.
_SKEWED_RATIO = 2


class Outlier(NamedTuple):
    """Where an outlier is, and its error in robust deviations."""

    point: np.ndarray
    deviations: float
    time: float | None = None


@dataclass(frozen=True, kw_only=True)
class Screened:
    """Some replicates without their outliers, and those with the worst first."""

    replicates: list[list[Samples]]
    outliers: list[Outlier]


class _Errors(NamedTuple):
    """The absolute leave-one-out errors, in units of their usual kriging deviation."""

    zscores: np.ndarray
    # A near twin has almost no variance, which a nugget would explain. These allow for one.
    sizes: np.ndarray


def is_mostly_tied(values: np.ndarray) -> bool:
    """As among indicators, or in a mostly dry hour, where a lone value is no sign of a mistake."""
    present = values[~np.isnan(values)]
    if not len(present):
        return False
    lower_quartile, median, upper_quartile = np.percentile(present, [25, 50, 75])
    return median in (lower_quartile, upper_quartile)


def screen_outliers(layout: SurveyLayout, drift: Drift, exempt: Container[int] = ()) -> Screened:
    """Look at each variable by itself, in each replicate whose number is not `exempt`."""
    kept = []
    outliers = []
    for number, variables in enumerate(layout.replicates):
        if number in exempt:
            kept.append(list(variables))
            continue
        of_replicate = []
        for samples, thinning in zip(variables, layout.thinnings[number], strict=True):
            deviations = _outlier_deviations(thinning, layout, drift)
            found = np.flatnonzero(deviations).tolist()
            outliers += [_outlier_at(thinning.samples, at, deviations[at]) for at in found]
            is_kept = np.ones(len(samples), bool)
            is_kept[thinning.rows[found]] = False
            of_replicate.append(samples.take(is_kept))
        kept.append(of_replicate)
    return Screened(replicates=kept, outliers=sorted(outliers, key=lambda each: -each.deviations))


def _outlier_at(samples: Samples, row: int, deviations: float) -> Outlier:
    time = None if samples.times is None else float(samples.times[row])
    return Outlier(samples.points[row], deviations, time)


def _outlier_deviations(thinning: Thinning, layout: SurveyLayout, drift: Drift) -> np.ndarray:
    """Each outlier's error in robust deviations, and 0 for any other sample."""
    values = thinning.samples.values[:, 0]
    if len(values) < _MIN_SAMPLES or is_mostly_tied(values):
        return np.zeros(len(values))
    lower, median, upper = np.percentile(values, [10, 50, 90])
    neighbours = _nearest_others(thinning)
    deviations = _standing_apart(thinning.samples, neighbours, layout, drift)
    if layout.timing is not None and layout.timing.places_repeat:
        for time_factor in (SAME_PLACE, SAME_TIME):
            if deviations.any():
                others = _nearest_others(thinning, time_factor)
                deviations *= _standing_apart(thinning.samples, others, layout, drift) > 0
    if deviations.any() and upper - median > _SKEWED_RATIO * (median - lower):
        roots = thinning.samples.replace(
            values=np.sqrt(values - values.min())[:, None], errors=None
        )
        deviations *= _standing_apart(roots, neighbours, layout, drift) > 0
    return deviations


def _nearest_others(thinning: Thinning, time_factor: float = 1.0) -> np.ndarray:
    count = min(_NEIGHBOURS, len(thinning) - 1)
    tree = thinning.tree(FINEST_LEVEL, time_factor)
    threads = thread_count() if len(thinning) > _MANY_SAMPLES else 1
    _, nearest = tree.query(tree.data, count + 1, workers=threads)
    # Among coincident samples, a sample need not be its own first neighbour.
    is_itself = nearest == np.arange(len(thinning))[:, None]
    itself_last = np.argsort(is_itself, axis=1, kind="stable")
    return np.take_along_axis(nearest, itself_last[:, :count], axis=1)


def _standing_apart(
    samples: Samples, neighbours: np.ndarray, layout: SurveyLayout, drift: Drift
) -> np.ndarray:
    residuals = samples.replace(values=drift_residuals(samples, drift)[:, None])
    pilots = [_PilotKriging(residuals, layout, exponent) for exponent in _EXPONENTS]
    tried = evenly_spaced(len(samples), _TRIAL_SAMPLES)
    pilot = min(pilots, key=lambda each: np.median(each.solve(tried, neighbours[tried])[0]))
    is_suspect, sizes = _set_aside_suspects(pilot, neighbours)
    if not is_suspect.any():
        return np.zeros(len(samples))
    suspects = np.flatnonzero(is_suspect)
    around = np.where(is_suspect[neighbours[suspects]], 0.0, sizes[neighbours[suspects]])
    least = np.maximum(
        _MIN_RATIO_TO_NEIGHBOURS * np.sqrt(np.mean(around**2, axis=1)), _end_of_tail(sizes)
    )
    outliers = suspects[sizes[suspects] > np.maximum(least, _MIN_DEVIATIONS)]
    deviations = np.zeros(len(samples))
    deviations[outliers] = sizes[outliers]
    return deviations


class _PilotKriging:
    """Ordinary kriging of samples from their neighbours, with a power variogram."""

    def __init__(self, samples: Samples, layout: SurveyLayout, exponent: float) -> None:
        self.stated_errors = np.zeros(len(samples))
        if samples.errors is not None:
            self.stated_errors = samples.errors[:, 0]
        model = Power(slope=1, exponent=exponent, range=layout.lengths(layout.spacing))
        if layout.timing is not None:
            model = model.replace(time_range=layout.spacing / layout.timing.speed)
        # The variogram has an arbitrary scale, which stated errors cannot be weighed against.
        noise = np.full((len(samples), 1), _RELATIVE_NOISE)
        self._samples = samples.replace(errors=noise)
        job = Job(layout.space, Observation())
        self._cells = samples.as_cells(job.space)
        values = kernel_array(samples.values)
        self._solver = Solver(self._samples, model, CONSTANT_MEAN, job, values=values)

    def solve(self, rows: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The absolute errors and the variances of some samples; 0 and 1 without an estimate."""
        of_cell = np.where(members[:, 0] >= 0, np.arange(len(rows)), -1)
        neighbourhoods = Neighbourhoods.from_members([members], of_cell)
        solution = self._solver.solve(neighbourhoods, self._cells.take(rows), keep=Keep.NOTHING)
        errors = np.abs(self._samples.values[rows, 0] - solution.estimate[0])
        variances = np.nan_to_num(solution.variance, nan=1.0).clip(0) + _RELATIVE_NOISE
        return np.nan_to_num(errors), variances


def _set_aside_suspects(
    pilot: _PilotKriging, neighbours: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which samples are suspects, and every sample's error without them, in robust deviations."""
    errors, variances = pilot.solve(np.arange(len(neighbours)), neighbours)
    is_suspect = np.zeros(len(neighbours), bool)
    standardised = _standardised(errors, variances, pilot.stated_errors)
    for _ in range(_ROUNDS):
        zscores = np.where(is_suspect, 0.0, standardised.zscores)
        # One wrong value gives its neighbours large errors too, but its own z-score is the largest.
        is_new = (standardised.sizes > _MIN_DEVIATIONS / 2) & (zscores > zscores[neighbours].max(1))
        if not is_new.any():
            break
        is_suspect |= is_new
        rows = np.flatnonzero(is_new[neighbours].any(axis=1))
        members = _without(neighbours[rows], is_suspect)
        errors[rows], variances[rows] = pilot.solve(rows, members)
        standardised = _standardised(errors, variances, pilot.stated_errors)
    return is_suspect, standardised.sizes


def _without(members: np.ndarray, is_dropped: np.ndarray) -> np.ndarray:
    """Rows of neighbours without some samples. They end in −1 instead."""
    dropped_last = np.argsort(is_dropped[members], axis=1, kind="stable")
    return np.take_along_axis(np.where(is_dropped[members], -1, members), dropped_last, axis=1)


def _standardised(errors: np.ndarray, variances: np.ndarray, stated: np.ndarray) -> _Errors:
    floored = np.maximum(variances, np.median(variances))
    scale = (_MEDIAN_TO_DEVIATION * np.median(errors / np.sqrt(floored))) ** 2
    # Where most samples are predicted to round-off, there is no noise to measure an error by.
    if scale <= (1e-9 * errors.max()) ** 2:
        return _Errors(zscores=np.zeros_like(errors), sizes=np.zeros_like(errors))
    return _Errors(
        zscores=errors / np.sqrt(scale * variances + stated),
        sizes=errors / np.sqrt(scale * floored + stated),
    )


def _end_of_tail(sizes: np.ndarray) -> float:
    """The largest error below the lowest wide gap in the tail; infinite if it has no such gap."""
    descending = np.sort(sizes)[::-1]
    tail_size = int(np.clip(_TAIL_FRACTION * len(sizes), *_TAIL_SIZES))
    counts = np.arange(1, max(int(_MAX_FRACTION * len(sizes)), 2) + 1)
    sums = np.r_[0.0, descending.cumsum()]
    tail_means = (sums[counts + tail_size] - sums[counts]) / tail_size
    excesses = np.maximum(tail_means - descending[counts + tail_size], _LEAST_EXCESS)
    gaps = descending[counts - 1] - descending[counts]
    is_wide = gaps > excesses * np.maximum(_MIN_SCALED_GAP / counts, _MIN_GAP)
    return float(descending[counts[is_wide][-1]]) if is_wide.any() else np.inf
