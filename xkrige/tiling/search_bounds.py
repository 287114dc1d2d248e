"""How far a search can go among parts of the samples, of which only boxes and counts are known.

Take the least distance within which whole parts hold enough samples, from anywhere in a box of
cells. Every cell has its nearest samples within that distance, so a part that lies wholly beyond it
is of no use. Nor is a part that is hidden: farther than those parts from each cell in turn.

In space and time, the radii do not limit the distance by which samples are ranked. Only the parts
that lie wholly within them then count towards enough.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xkrige.methods.plan import Plan
from xkrige.models.anisotropy import metric_with_heights
from xkrige.models.model import Model
from xkrige.models.seamless import Seamless
from xkrige.models.search import Search, ranking_metric, scaled_radius, takes_nearest, time_weight
from xkrige.models.space import HEIGHT_AXIS, Space
from xkrige.system.class_search import CLASS_SEARCH
from xkrige.system.sample_search import time_limit
from xkrige.tiling.class_counts import class_counts
from xkrige.tiling.partition import Partition

# An axis along which a search has no end gets this fraction of the largest scale.
_LEAST_SCALE = 1e-12
_ROUND_OFF = 1 + 1e-9


class Boxes(NamedTuple):
    """Boxes in `Space.box_coordinates`. The last axis of each array runs over those."""

    centres: np.ndarray
    half_widths: np.ndarray

    def corners(self) -> list[Boxes]:
        """For boxes of one size, each of their corners in turn, as boxes of no size."""
        by_axis = [(-half, half) if half else (0.0,) for half in self.half_widths]
        no_size = np.zeros_like(self.half_widths)
        return [Boxes(self.centres + step, no_size) for step in itertools.product(*by_axis)]


def distance_limits(cells: Boxes, parts: Boxes, metric: np.ndarray) -> list[np.ndarray]:
    """Bounds on the least and the greatest distance, each of shape (boxes of cells, parts)."""
    round_off = 1e-12 * (abs(cells.centres).max(axis=0) + abs(parts.centres))
    half_widths = parts.half_widths + cells.half_widths + round_off
    offsets = (parts.centres - cells.centres[:, None]) @ metric.T
    widths = half_widths @ np.abs(metric).T
    least = _lengths(np.maximum(np.abs(offsets) - widths, 0))
    greatest = _lengths(np.abs(offsets) + widths)
    if np.count_nonzero(metric) <= len(metric):
        return [least, greatest]
    # A turned box does not fill those widths. From afar, its depth along the line of sight counts.
    distances = _lengths(offsets)
    depths = (np.abs(offsets @ metric) * half_widths).sum(axis=2) / np.maximum(distances, 1e-300)
    by_depth = np.hypot(distances + depths, _lengths(widths))
    return [np.maximum(least, distances - depths), np.minimum(greatest, by_depth)]


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


class _Limit(NamedTuple):
    """A radius in space alone, or in time alone. The fields are as for `SearchBound`."""

    metric: np.ndarray
    stretch: float
    radius: float


@dataclass(frozen=True, kw_only=True)
class SearchBound:
    """How far one search can go, and the samples that it is used on."""

    metric: np.ndarray  # the matrix in whose metric distances are measured
    stretch: float  # how much farther than the nearest a sample may be, where the metric turns
    radius: float
    max_points: float
    # Of shape (parts, kinds). Each slice, domain and variable is a kind, which is searched alone.
    counts: np.ndarray
    limits: tuple[_Limit, ...] = ()  # in place of `radius`, where time is an axis

    @property
    def is_unbounded(self) -> bool:
        """Whether any cell could need any sample."""
        return self.radius == np.inf and self.max_points == np.inf and not self.limits

    def reached(
        self, cells: Boxes, parts: Boxes, usable: np.ndarray, *, finds_hidden: bool
    ) -> np.ndarray:
        """Whether each box of cells can reach each part, for each kind of sample.

        `usable` has the same shape, and holds how many samples every cell there may use.
        """
        is_allowed = np.ones((*usable.shape[:2], 1), bool)
        for limit in self.limits:
            least, greatest = distance_limits(cells, parts, limit.metric)
            is_allowed &= least[:, :, None] <= limit.radius * _ROUND_OFF
            usable = usable * (greatest[:, :, None] * limit.stretch * _ROUND_OFF <= limit.radius)
        least, greatest = distance_limits(cells, parts, self.metric)
        enough = _distance_with_enough(greatest, usable, self.max_points)[:, None]
        reach = np.minimum(enough * self.stretch, self.radius)
        is_reached = is_allowed & (least[:, :, None] <= reach * _ROUND_OFF)
        if finds_hidden:
            is_nearer = (greatest[:, :, None] <= enough) & (usable > 0)
            is_reached &= np.isinf(enough) | ~self._is_hidden(cells, parts, is_nearer)
        return is_reached

    def _is_hidden(self, cells: Boxes, parts: Boxes, is_nearer: np.ndarray) -> np.ndarray:
        """Whether a part is, from every cell of a box, farther than all of some nearer ones.

        The difference of the squared distances to two samples is convex in the cell's place. So
        what holds at the corners of a box holds all through it.
        """
        is_hidden = np.ones(is_nearer.shape, bool)
        for corners in cells.corners():
            least, greatest = distance_limits(corners, parts, self.metric)
            enough = np.where(is_nearer, greatest[:, :, None], 0).max(axis=1, keepdims=True)
            is_hidden &= least[:, :, None] > enough * self.stretch * _ROUND_OFF
        return is_hidden


def _distance_with_enough(farthest: np.ndarray, counts: np.ndarray, enough: float) -> np.ndarray:
    """For each box and kind of sample, the distance within which whole parts hold enough.

    It is infinite where all the parts together hold too few.
    """
    order = np.argsort(farthest, axis=1)
    by_distance = np.take_along_axis(counts, order[:, :, None], axis=1)
    last_needed = (np.cumsum(by_distance, axis=1) < enough).sum(axis=1)
    ascending = np.take_along_axis(farthest, order, axis=1)
    ascending = np.column_stack([ascending, np.full(len(order), np.inf)])
    return np.take_along_axis(ascending, last_needed, axis=1)


def search_bounds(partition: Partition, plan: Plan) -> list[SearchBound]:
    """One for each way in which the plan searches."""
    counts_by_search: dict[tuple[Search | None, Model | None], list[np.ndarray]] = {}
    for assignment in plan.assignments:
        search = assignment.search
        if not assignment.needs_samples or isinstance(search, Seamless):
            continue
        selection = assignment.selection
        variables = [0, *(1 + position for position in selection.secondary)]
        counts = partition.counts[:, selection.slices, selection.domain or 0][:, :, variables]
        key = (search, assignment.ranking_model)
        counts_by_search.setdefault(key, []).append(counts.reshape(len(counts), -1))
    bounds = [
        _search_bound(search, model, np.hstack(counts), plan.job.space)
        for (search, model), counts in counts_by_search.items()
    ]
    return bounds + _class_bounds(partition, plan)


def _class_bounds(partition: Partition, plan: Plan) -> list[SearchBound]:
    """A cell may need the nearest samples of its class, however far away they are."""
    return [
        _search_bound(CLASS_SEARCH, assignment.ranking_model, counts, plan.job.space)
        for assignment, counts in class_counts(partition, plan)
    ]


def _search_bound(
    search: Search | None, model: Model | None, counts: np.ndarray, space: Space
) -> SearchBound:
    metric = None
    radius = np.inf
    max_points = np.inf
    if search is not None:
        metric = ranking_metric(search, model)
        radius = scaled_radius(search)
        if search.max_points and takes_nearest(search):
            max_points = search.max_points
    speed = time_weight(metric, model, space) if space.has_time and search is not None else 1.0
    largest = smallest = 1.0
    if metric is None:
        metric = np.eye(4 if space.has_heights else 3)
    elif space.has_heights:
        # As below, but z does not turn, and so keeps a scale of its own.
        turning = metric_with_heights(metric)
        scales = np.linalg.norm(turning, axis=0)
        scales[:HEIGHT_AXIS] = scales[:HEIGHT_AXIS].max()
        scales = np.maximum(scales, _LEAST_SCALE * scales.max())
        largest, *_, smallest = np.linalg.svd(turning / scales, compute_uv=False) + 1e-300
        metric = np.diag(scales)
    elif space.is_sphere:
        # The metric turns with each cell's frame, so plain distances must allow for any turn.
        largest, _, smallest = np.linalg.svd(metric, compute_uv=False) + 1e-300
        metric = np.eye(3)
    bound = SearchBound(
        metric=metric,
        stretch=largest / smallest,
        radius=radius / smallest,
        max_points=max_points,
        counts=counts,
    )
    if not space.has_time:
        return bound
    return _in_time(bound, speed / smallest, np.inf if search is None else time_limit(search))


def _in_time(bound: SearchBound, speed: float, time_radius: float) -> SearchBound:
    """From a bound in space. A unit of time ranks as `speed` in its metric."""
    of_space = np.pad(bound.metric, (0, 1))
    of_time = np.zeros_like(of_space)
    of_time[-1, -1] = 1.0
    limits = [_Limit(of_space, bound.stretch, bound.radius), _Limit(of_time, 1.0, time_radius)]
    return replace(
        bound,
        metric=of_space + speed * of_time,
        radius=np.inf,
        limits=tuple(limit for limit in limits if limit.radius < np.inf),
    )
