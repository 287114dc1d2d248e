"""The speed and the size of a `Seamless` in space and time, where it leaves them out.

No rule gives the best shape for a patch. Weather that changes daily asks for many places at one
time, and a station's own offset asks for one place at many times, often in the same model. So
several shapes are tried on some probes, and the one with the least kriging variance is taken. That
depends on the model and on where the samples are, and not on their values. A probe's nearest patch
is enough to compare speeds, and costs a fraction of the blend, by which sizes are compared.
"""

import math

import numpy as np

from xkrige.methods.patch_size import places_for_drift
from xkrige.models.checks import required
from xkrige.models.covariates import covariates_in
from xkrige.models.equivalent_lags import model_speed
from xkrige.models.model import Model
from xkrige.models.seamless import Seamless
from xkrige.models.space import Space
from xkrige.system.coincidence import rows_at
from xkrige.system.drift import Drift
from xkrige.system.finders import neighbourhood_finder
from xkrige.system.job import Job
from xkrige.system.kriging import Kriging, System
from xkrige.system.points import Cells, Samples
from xkrige.system.sources import FitData, even_spacing

# By the number of axes in space. Speeds are compared at the middle size.
_SIZES = {1: (96, 128, 256), 2: (128, 192, 320), 3: (192, 256, 448)}
# A smaller size serves if it adds no more than this to the logarithm of the variance.
_TOLERANCE = 0.005
# A speed is raised by the first of these factors that adds no more than this.
_WIDENINGS = (3.0, 1.7)
_TOLERANCE_FOR_WIDTH = 0.012
# A coefficient at one time shows only at the few places whose covariate is extreme, and a patch
# must be wide to hold them. Their worth is greatest to cells like them, of which few are probes.
_TOLERANCE_WITH_COEFFICIENTS = 0.05
_PROBES_OF_EACH_KIND = 48
_CANDIDATES_PER_PROBE = 16
# A probe lies between a sample's place and one of so many of the nearest other places.
_NEAREST_PLACES = 8
_MAX_SPEEDS = 7
_LEAST_RATIO_OF_SPEEDS = 2.0
# About this fraction of a system's samples lie inside its patch.
_USUAL_INSIDE = 0.2
_SEED = 20261224


def filled_in_time(
    search: Seamless, data: FitData, model: Model, drift: Drift, variable_count: int
) -> Seamless:
    """The search with its size and its speed. `model` is that of the kriged variable alone."""
    space = data.job.space
    sizes = _SIZES[space.dimensions]
    if search.max_points is not None:
        sizes = (search.max_points // variable_count,) * 3
    samples = max((each.variables()[0] for each in data.replicates), key=_merit, default=None)
    size = sizes[-1]
    if samples is None or not model.is_complete:  # A domain without samples has no fitted model.
        speed = search.speed or 1.0
    elif len(samples) <= size:
        limits = _speed_limits(samples, space, size)
        speed = search.speed or float(np.clip(model_speed(model, space.dimensions), *limits))
    else:
        trial = _Trial(samples, model, drift, space)
        speed = search.speed or trial.best_speed(min(sizes[1], _SIZES[space.dimensions][1]))
        size = trial.least_size(sizes, speed)
        if search == Seamless() and size == sizes[-1]:
            speed = trial.raised_speed(size, speed)
    if search.max_points is not None:
        return search.replace(speed=speed)
    size += places_for_drift(drift, space)
    # Where the samples are few, one system of them all costs less than several that overlap.
    if size < data.count <= 2 * size:
        size = data.count
    return Seamless(size * variable_count, speed=speed)


def _merit(samples: Samples) -> tuple[bool, int]:
    """The largest slice stands for all, but one of a single place or time suits any speed."""
    if len(samples) == 0:
        return False, 0
    spans_both = np.ptp(samples.points, axis=0).any() and np.ptp(required(samples.times)) > 0
    return bool(spans_both), len(samples)


class _Trial:
    """The kriging of some probes, with patches of any size and speed."""

    def __init__(self, samples: Samples, model: Model, drift: Drift, space: Space) -> None:
        # A probe has the covariates of the sample that it came from, which serve only to show
        # what a varying coefficient asks of a patch.
        if not covariates_in(model):
            samples, drift = samples.replace(covariates=None), Drift(drift.degree)
        self._samples = samples
        self._system = System(model, drift)
        self._job = Job(space)
        # Such a job gives each cell one patch. It withholds nothing, since a probe has no label.
        self._unblended = Job(space, exclude_radius=np.finfo(float).tiny)
        self._probes = _probes(self._samples, space)
        self._scores: dict[tuple[int, float], float] = {}

    def best_speed(self, size: int) -> float:
        """Speeds far apart are tried first, and then two beside the best."""
        slowest, fastest = _speed_limits(self._samples, self._job.space, size)
        if not slowest < fastest or len(self._probes) == 0:
            return fastest
        steps = math.ceil(math.log(fastest / slowest, _LEAST_RATIO_OF_SPEEDS**2))
        speeds = np.geomspace(slowest, fastest, min(steps + 1, _MAX_SPEEDS)).tolist()
        scores = {speed: self._mean_log_variance(size, speed, self._unblended) for speed in speeds}
        best = min(scores, key=scores.__getitem__)
        half_step = math.sqrt(speeds[1] / speeds[0])
        if half_step >= _LEAST_RATIO_OF_SPEEDS:
            for speed in (best / half_step, best * half_step):
                scores[speed] = self._mean_log_variance(size, speed, self._unblended)
        return min(scores, key=scores.__getitem__)

    def least_size(self, sizes: tuple[int, ...], speed: float) -> int:
        """The first that is nearly as good as the last."""
        if sizes[0] == sizes[-1] or len(self._probes) == 0:
            return sizes[-1]
        allowed = self._score(sizes[-1], speed) + _TOLERANCE
        return next((size for size in sizes[:-1] if self._score(size, speed) <= allowed), sizes[-1])

    def raised_speed(self, size: int, speed: float) -> float:
        """Where patches differ much, wider ones leave fewer ripples in a map, at little cost."""
        if len(self._probes) == 0:
            return speed
        has_coefficients = bool(covariates_in(self._system.model))
        tolerance = _TOLERANCE_WITH_COEFFICIENTS if has_coefficients else _TOLERANCE_FOR_WIDTH
        allowed = self._score(size, speed) + tolerance
        higher = [speed * factor for factor in _WIDENINGS]
        return next((each for each in higher if self._score(size, each) <= allowed), speed)

    def _score(self, size: int, speed: float) -> float:
        if (size, speed) not in self._scores:
            self._scores[size, speed] = self._mean_log_variance(size, speed, self._job)
        return self._scores[size, speed]

    def _mean_log_variance(self, size: int, speed: float, job: Job) -> float:
        """It is rounded, so that round-off decides nothing."""
        model, drift = self._system.model, self._system.drift
        search = Seamless(size, speed=speed)
        finder = neighbourhood_finder([self._samples], search, model, job, drift=drift)
        variances = Kriging(finder, [self._system], job)(self._probes)["variance"][0]
        if np.isnan(variances).all():
            return math.inf
        floor = 1e-9 * np.nanmax(variances) + np.finfo(float).tiny
        # A probe that gets no estimate counts as the worst of those that do.
        variances = np.where(np.isnan(variances), np.nanmax(variances), variances)
        return round(float(np.log(variances + floor).mean()), 6)


def _speed_limits(samples: Samples, space: Space, size: int) -> tuple[float, float]:
    """Below the first a patch would span all the times, and above the second all the places."""
    duration = float(np.ptp(required(samples.times)))
    sides = np.ptp(space.lag_bounds(samples.points), axis=0)
    horizontal = np.sort(sides[:3])[1:] if space.is_sphere else sides[: min(space.dimensions, 2)]
    width = float(horizontal.max() or sides.max())
    if duration == 0 or width == 0:
        return 1.0, 1.0
    patch_count = math.ceil(len(samples) / (_USUAL_INSIDE * size))
    narrowest = (
        even_spacing(horizontal, patch_count, len(horizontal)) if horizontal.any() else width
    )
    # Uneven samples are denser than their box says, so both limits are widened.
    return narrowest / duration / 2, 2 * width * patch_count / duration


def _probes(samples: Samples, space: Space) -> Cells:
    """Cells as a map has them, between the places; and as a gap has them, at the places."""
    generator = np.random.default_rng(_SEED)
    count = _PROBES_OF_EACH_KIND
    chosen = samples.take(generator.integers(len(samples), size=count * _CANDIDATES_PER_PROBE))
    times = required(chosen.times)
    places = np.unique(samples.points, axis=0)
    between = chosen.replace(points=_between_places(places, chosen.points, space, generator))
    other_times = generator.permutation(times)
    if len(places) <= len(samples) / 2:
        probes = [_unsampled(between, samples, count)]
        probes.append(_unsampled(chosen.replace(times=other_times), samples, count))
    else:
        # Only stations and pixels have gaps. A place along a track is never asked for again, and
        # a map's cell is seldom beside a track just as it passes.
        probes = [_unsampled(between.replace(times=other_times), samples, 2 * count)]
    return Samples.join(probes).replace(labels=None).as_cells(space)


def _unsampled(candidates: Samples, samples: Samples, count: int) -> Samples:
    """The first so many that share their place and time with no sample."""
    is_new = rows_at(samples.sites(), candidates.sites()) < 0
    return candidates.take(np.flatnonzero(is_new)[:count])


def _between_places(
    places: np.ndarray, points: np.ndarray, space: Space, generator: np.random.Generator
) -> np.ndarray:
    """For each point, one towards another place: as often a near one as any."""
    from scipy.spatial import KDTree

    nearest = KDTree(places).query(points, np.arange(min(_NEAREST_PLACES, len(places))) + 1)[1]
    partners = nearest[
        np.arange(len(points)), generator.integers(nearest.shape[1], size=len(points))
    ]
    partners[::2] = generator.integers(len(places), size=len(partners[::2]))
    between = space.midpoints(points, space.midpoints(points, places[partners]))
    return space.embed(space.native(between))  # On the sphere, a chord's middle is underground.
