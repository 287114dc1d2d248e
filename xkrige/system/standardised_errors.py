"""The errors with which samples are kriged from the others, at ever longer distances.

The first level leaves out one sample at a time. Along lines and down holes that says little of a
map's cells, which lie far from any sample. So each later level also withholds everything within a
radius, which doubles from level to level, and thins the samples to match.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from xkrige.models.model import Model
from xkrige.models.quantities import Observation
from xkrige.models.search import Search
from xkrige.models.space import Space
from xkrige.system.drift import Drift
from xkrige.system.factor_grid import FactorGrid
from xkrige.system.job import Job
from xkrige.system.neighbourhoods import MAX_LOCAL_SIZE
from xkrige.system.points import Samples
from xkrige.system.sample_search import ExactSearch
from xkrige.system.solver import Solver
from xkrige.system.sources import evenly_spaced
from xkrige.system.weights import Keep, SampleValues

_NEIGHBOURS = 16
_NEIGHBOURS_PER_DRIFT_TERM = 4
_MAX_ERRORS_PER_LEVEL = 1 << 15
# The radius of a level, in sides of the boxes to which its samples are thinned.
_RADIUS = 1.4873
# With fewer samples than this, a level would be mostly extrapolation, and its errors mostly chance.
_MIN_THINNED_SAMPLES = 48
_MEAN_SIZE_OF_NORMAL = math.sqrt(2 / math.pi)
# They stop short of convergence, which keeps the factor near 1 where errors hide the field.
_ITERATIONS = 6
_LEAST_FACTOR = 1e-12
# An error with less than this fraction of the usual variance is that of a site measured twice. For
# a model without a nugget it can be thousands of deviations, and it says nothing of a map's cells.
_LEAST_RELATIVE_VARIANCE = 0.02


@dataclass(frozen=True, eq=False, kw_only=True)
class ErrorLevel:
    """The errors at one distance, in slices that have the same samples."""

    number: int  # from 0; the boxes of level n have a side of 2ⁿ⁻¹ node spacings
    positions: np.ndarray  # (axes, errors), in the grid
    distance: float  # the usual one to the nearest sample that was used, in node spacings
    scores: (
        np.ndarray
    )  # (slices, errors): |error| / deviation, scaled to average 1 if the model holds


def _spread_rows(count: int) -> np.ndarray:
    return evenly_spaced(count, _MAX_ERRORS_PER_LEVEL)


def error_levels(
    samples: Samples,
    model: Model,
    drift: Drift,
    grid: FactorGrid,
    chosen_rows: Callable[[int], np.ndarray] = _spread_rows,
) -> Iterator[ErrorLevel]:
    """From the shortest distance to the longest, for samples that have a value in every slice.

    `chosen_rows` says which of so many samples are kriged.
    """
    positions = grid.positions(samples.points)
    number = 0
    while number == 0 or len(samples) >= _MIN_THINNED_SAMPLES:
        level = _level(number, samples, positions, model, drift, grid.space, chosen_rows)
        if level is None:
            return
        yield level
        kept = _first_in_each_box(positions, side=2.0**number)
        samples = samples.take(kept)
        positions = positions[:, kept]
        number += 1
        if 2**number > max(grid.even_shape):
            return


def _first_in_each_box(positions: np.ndarray, side: float) -> np.ndarray:
    boxes = np.floor((positions + 0.5) / side)
    order = np.lexsort(boxes)
    is_first = np.r_[True, np.diff(boxes[:, order], axis=1).any(axis=0)]
    return np.sort(order[is_first])


def _level(
    number: int,
    samples: Samples,
    positions: np.ndarray,
    model: Model,
    drift: Drift,
    space: Space,
    chosen_rows: Callable[[int], np.ndarray],
) -> ErrorLevel | None:
    """None if no sample could be kriged."""
    in_grid = np.zeros((len(samples), 3))
    in_grid[:, : len(positions)] = positions.T
    # The search runs in the grid, where the model is about isotropic and the radius a sphere.
    searched = Samples(points=in_grid, values=samples.values).each_its_own_fold()
    radius = _RADIUS * 2.0 ** (number - 1) if number else 0.0
    search_job = Job(Space(len(positions)), exclude_radius=radius)
    extra_terms = max(drift.nearby_term_count(space.dimensions) - 1, 0)
    search = Search(max_points=_NEIGHBOURS + _NEIGHBOURS_PER_DRIFT_TERM * extra_terms)
    finder = ExactSearch([searched], search, None, search_job, MAX_LOCAL_SIZE)
    solver = Solver(samples, model, drift, Job(space, Observation()))
    values = SampleValues(samples.values)

    rows = chosen_rows(len(samples))
    errors = np.empty((samples.slice_count, len(rows)))
    variances = np.empty(len(rows))
    distances = np.empty(len(rows))
    start = 0
    for batch, neighbourhoods in finder.batches(searched.take(rows).as_cells(search_job.space)):
        span = slice(start, start + len(batch))
        withheld = samples.take(rows[span])
        keep = Keep.WEIGHTS | Keep.VARIANCE
        weights = solver.solve(neighbourhoods, withheld.as_cells(space), keep=keep)
        errors[:, span] = withheld.values.T - weights.times(values)
        variances[span] = weights.variance
        distances[span] = _nearest(positions, rows[span], neighbourhoods.members_by_cell())
        start += len(batch)

    is_usable = is_telling(variances)
    if not is_usable.any():
        return None
    rows = rows[is_usable]
    measurement_variances = None if samples.errors is None else samples.errors[rows, 0]
    return ErrorLevel(
        number=number,
        positions=positions[:, rows],
        distance=float(np.median(distances[is_usable])),
        scores=scores_of(errors[:, is_usable], variances[is_usable], measurement_variances),
    )


def is_telling(variances: np.ndarray) -> np.ndarray:
    """Which errors, by their kriging variances, say something of a map's cells."""
    is_solved = variances > 0
    if not is_solved.any():
        return is_solved
    return variances > _LEAST_RELATIVE_VARIANCE * np.median(variances[is_solved])


def scores_of(
    errors: np.ndarray, variances: np.ndarray, measurement_variances: np.ndarray | None
) -> np.ndarray:
    """The factor leaves a stated measurement error as it is, so that error's share is iterated."""
    sizes = np.ascontiguousarray(np.abs(errors)) / _MEAN_SIZE_OF_NORMAL
    if measurement_variances is None:
        return sizes / np.sqrt(variances)
    factors = np.ones((len(errors), 1))
    for _ in range(_ITERATIONS):
        scores = sizes * np.sqrt(factors / (factors * variances + measurement_variances))
        factors = np.maximum(scores.mean(axis=1, keepdims=True) ** 2, _LEAST_FACTOR)
    return scores


def _nearest(positions: np.ndarray, rows: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The distance from each of some samples to the nearest member of its neighbourhood."""
    squares = np.where(members < 0, np.inf, 0.0)
    for along_axis in positions:
        squares += (along_axis[members] - along_axis[rows, None]) ** 2
    return np.sqrt(squares.min(axis=1))
