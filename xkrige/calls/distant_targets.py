"""Noticing a target that the samples do not reach, which is mostly a mistake of units or CRS."""

import math

import numpy as np

from xkrige.calls.arranged_samples import ArrangedSamples
from xkrige.io.targets import Target
from xkrige.methods.base import Method
from xkrige.methods.composite import leaves_of
from xkrige.methods.kriging_method import stated_models
from xkrige.models.checks import required
from xkrige.models.continuous import Continuous
from xkrige.models.model import continuous_structures
from xkrige.models.quantities import Mean
from xkrige.models.space import Space
from xkrige.system.job import Job
from xkrige.system.sources import evenly_spaced

# A target this many times farther from the samples than either is wide is probably a mistake.
_SUSPICIOUS_GAP = 5
# So is one this many times farther than the samples are wide, as degrees are from a UTM grid.
_SUSPICIOUS_GAP_FOR_SAMPLES = 1000
# A first look at so many cells and samples settles nearly every call.
_FEW_CELLS = 1024
_FEW_SAMPLES = 32
# Beyond so many, the cells or the samples are not all looked at.
_MANY_POINTS = 1 << 20
# At its range a structure's correlation is 5% or less, unless it has waves.
_CORRELATION_AT_RANGE = 0.051
# On the sphere, a range that could be degrees is suspect if it reaches less of the map than this.
_LARGEST_ANGLE = 360
_LEAST_SHARE_IN_RANGE = 1e-3


def distance_warning(sample_bounds: np.ndarray, target: Target, job: Job) -> str | None:
    """What to say if the target lies nowhere near the samples."""
    if not _is_far(sample_bounds, job.target_bounds):
        return None
    target_bounds = target.extent()  # The job's may have skipped the cells that are near.
    if target_bounds is None or not _is_far(sample_bounds, target_bounds):
        return None
    gap = _gap(sample_bounds, target_bounds)
    return (
        f"The target is nowhere near the samples: it lies {gap:,.6g} from them, and they span "
        f"only {_diagonal(sample_bounds):,.6g}. Check that both have the same CRS and units, and "
        "that x and y are not swapped."
    )


def time_warning(arranged: ArrangedSamples, target: Target) -> str | None:
    """What to say if the target's times lie nowhere near those of the samples."""
    if target.time_limits is None:
        return None
    periods = [each.box[:, -1] for each in arranged.partitions if each.count]
    of_samples = np.array([[np.min(periods)], [np.max(periods)]])
    of_target = np.array(target.time_limits)[:, np.newaxis]
    gap = _gap(of_samples, of_target)
    duration = _diagonal(of_samples)
    # A forecast reaches past the samples, but not by more than they last, unless they are brief.
    is_beyond_record = gap > duration > 0 and _has_many_times(arranged)
    if not (is_beyond_record or _is_far(of_samples, of_target)):
        return None
    unit = " days" if target.table.space.time_unit == "days" else ""
    side = "before" if of_target[1] < of_samples[0] else "after"
    return (
        f"The target's times are nowhere near the samples': they lie {gap:,.6g}{unit} {side} them, "
        f"and the samples span only {duration:,.6g}{unit}. Check that both have the same units and "
        "count from the same date."
    )


def _has_many_times(arranged: ArrangedSamples) -> bool:
    partition = max(arranged.partitions, key=lambda each: each.count)
    some = partition.take(evenly_spaced(partition.count, _FEW_SAMPLES))
    return len(np.unique(required(some.times))) > _FEW_SAMPLES // 2


def _diagonal(bounds: np.ndarray) -> float:
    return float(np.linalg.norm(bounds[1] - bounds[0]))


def _gap(first: np.ndarray, second: np.ndarray) -> float:
    """The distance between two boxes."""
    gaps = np.maximum(first[0] - second[1], second[0] - first[1])
    return float(np.linalg.norm(np.maximum(gaps, 0)))


def _is_far(sample_bounds: np.ndarray, target_bounds: np.ndarray | None) -> bool:
    sample_extent = _diagonal(sample_bounds)
    if target_bounds is None or sample_extent == 0:
        return False
    limit = min(
        _SUSPICIOUS_GAP * max(sample_extent, _diagonal(target_bounds)),
        _SUSPICIOUS_GAP_FOR_SAMPLES * sample_extent,
    )
    return _gap(sample_bounds, target_bounds) > limit


def range_warning(
    arranged: ArrangedSamples, method: Method, target: Target, job: Job
) -> str | None:
    """What to say if no sample is within a filled-in model's range of any cell."""
    is_map = math.prod(target.place_sizes.values()) > 1 and not isinstance(job.quantity, Mean)
    if not is_map or job.target_bounds is None:
        return None
    structures = _structures_with_range(method)
    if not structures or not _is_out_of_range(arranged, structures, target, job):
        return None
    longest = max(_longest_range(structure) for structure in structures)
    if job.space.is_sphere:
        advice = "In longitude and latitude a range is in metres, and a degree is about 111,000 m."
    else:
        advice = "Check that the range, the samples and the target have the same units and CRS."
    return (
        f"The cells have no sample within the model's range, {longest:,.6g}, so the map is "
        f"constant, or shows only the drift. {advice}"
    )


def _structures_with_range(method: Method) -> list[Continuous]:
    """Every structure of the method; none if any part of it reaches cells at any distance."""
    leaves = leaves_of(method)
    if not all(stated_models([leaf]) for leaf in leaves):
        return []
    # The model of a domain without samples is left incomplete.
    models = [model for model in stated_models(leaves) if model.is_complete]
    structures = [structure for model in models for structure in continuous_structures(model)]
    return structures if all(_ends_at_range(structure) for structure in structures) else []


def _ends_at_range(structure: Continuous) -> bool:
    if not structure.has_sill or structure.is_temporal:
        return False
    return bool(np.abs(structure.shape(np.linspace(1, 10, 19))).max() <= _CORRELATION_AT_RANGE)


def _longest_range(structure: Continuous) -> float:
    return float(np.max(np.array(structure.range, float)))


def _is_out_of_range(
    arranged: ArrangedSamples, structures: list[Continuous], target: Target, job: Job
) -> bool:
    longest = max(structures, key=_longest_range)
    reach = _longest_range(longest)
    # Many structures, as of many slices, are bounded by one ball.
    metric = _metric(longest, job.space) if len(structures) == 1 else np.eye(3) / reach
    if job.quantity.is_average:  # A block may hold samples that are far from its centre.
        metric = np.eye(3) / (reach + _block_diagonal(target, job))
    few_cells = target.some_points(_FEW_CELLS)
    for sample in _sample_points(arranged, _FEW_SAMPLES):
        offsets = few_cells - sample
        is_in_range = np.linalg.norm(offsets @ metric.T, axis=1) <= 1
        if offsets[is_in_range].any():
            return False
    return _is_unreached(arranged, metric, reach, target, job)


def _metric(structure: Continuous, space: Space) -> np.ndarray:
    """On the sphere an ellipse turns from cell to cell, so the ball around it is taken."""
    return np.eye(3) / _longest_range(structure) if space.is_sphere else structure.metric()


def _block_diagonal(target: Target, job: Job) -> float:
    """At least as long as that of any block."""
    sides = job.quantity.sides(job.space.dimensions)
    if sides:
        return float(np.linalg.norm(sides))
    return math.inf if job.target_bounds is None else _diagonal(job.target_bounds)


def _sample_points(arranged: ArrangedSamples, limit: int) -> np.ndarray:
    """An even selection from the fullest block of slices."""
    partition = max(arranged.partitions, key=lambda each: each.count)
    return partition.take(evenly_spaced(partition.count, limit)).points


def _is_unreached(
    arranged: ArrangedSamples, metric: np.ndarray, reach: float, target: Target, job: Job
) -> bool:
    """The closer look, which is needed only if the first found no sample in range."""
    from scipy.spatial import KDTree

    partitions = arranged.partitions
    may_be_degrees = job.space.is_sphere and reach <= _LARGEST_ANGLE and not job.quantity.is_average
    has_many_cells = math.prod(target.place_sizes.values()) > _MANY_POINTS
    has_many_samples = sum(partition.count for partition in partitions) > _MANY_POINTS
    if has_many_samples or (has_many_cells and not may_be_degrees):
        return _lies_beyond(arranged.bounds, required(job.target_bounds), metric)
    samples = np.vstack([each.take(np.arange(each.count)).points for each in partitions])
    cells = target.some_points(_MANY_POINTS)
    lengths, _ = KDTree(samples @ metric.T).query(cells @ metric.T, distance_upper_bound=1)
    in_range = np.isfinite(lengths)
    if not may_be_degrees:
        return not in_range.any()
    # Samples are often placed on the cells, and those cells are in range however short it is.
    is_between = lengths > 0
    return bool(is_between.any() and in_range[is_between].mean() < _LEAST_SHARE_IN_RANGE)


def _lies_beyond(first: np.ndarray, second: np.ndarray, metric: np.ndarray) -> bool:
    """Whether two boxes are surely more than 1 apart in a metric."""
    return _gap(first, second) * np.linalg.svd(metric, compute_uv=False).min() > 1
