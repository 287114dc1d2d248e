"""Which parts of the samples can hold the neighbours of the cells in a box.

Take the least distance within which whole parts hold enough samples, from anywhere in the box.
Every cell has its nearest samples within that distance, so a part that lies wholly beyond it is of
no use. Patches have the `Pyramid` instead, which says what they need of each part.

A box is its lower and its upper corner, in `Space.lag_coordinates`.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xkrige.errors import InputError
from xkrige.kernels.box_tree import HEIGHT_TOLERANCE
from xkrige.methods.plan import Plan
from xkrige.models.anisotropy import metric_with_heights
from xkrige.models.model import Model
from xkrige.models.seamless import Seamless
from xkrige.models.search import Search, ranking_metric, scaled_radius, takes_nearest
from xkrige.models.space import HEIGHT_AXIS, Space
from xkrige.system.class_search import CLASS_SEARCH
from xkrige.tiling import row_limits
from xkrige.tiling.class_counts import class_counts
from xkrige.tiling.partition import Partition
from xkrige.tiling.pyramid import Pyramid

_MAX_ROWS_WITHOUT_BOUND = 20_000_000
# An axis along which a search has no end gets this fraction of the largest scale.
_LEAST_SCALE = 1e-12
# Along each axis, the centres of four equal boxes that fill the box from −1 to 1.
_SUB_BOX_CENTRES = (-0.75, -0.25, 0.25, 0.75)


class Region(NamedTuple):
    """Some of space, and the parts that a tile's cells need there."""

    limits: np.ndarray | None  # a half-open box; None for all of space
    box: np.ndarray  # around the tile's cells there
    parts: np.ndarray  # their numbers, ascending


def is_within(limits: np.ndarray | None, places: np.ndarray) -> np.ndarray:
    """Which of some lag coordinates lie within a region's limits."""
    if limits is None:
        return np.ones(len(places), bool)
    return np.asarray(((places >= limits[0]) & (places < limits[1])).all(axis=1))


@dataclass(frozen=True, kw_only=True)
class _SearchBound:
    """How far one search can go, and the samples that it is used on."""

    metric: np.ndarray  # the matrix in whose metric distances are measured
    stretch: float  # how much farther than the nearest a sample may be, where the metric turns
    radius: float
    max_points: float
    # Of shape (parts, kinds). Each slice, domain and variable is a kind, which is searched alone.
    counts: np.ndarray

    @property
    def is_unbounded(self) -> bool:
        return self.radius == np.inf and self.max_points == np.inf


class Reach:
    """Finds the parts of a partition that a plan's searches can reach from a box of cells.

    `withheld` is the most samples of each part that cross-validation keeps from any one cell.

    Attributes
    ----------
    is_everything : bool
        Whether any cell could need any sample, so that there is nothing to find.
    """

    def __init__(
        self, partition: Partition, plan: Plan, pyramid: Pyramid | None, withheld: np.ndarray | int
    ) -> None:
        self._pyramid = pyramid
        self._margins = plan.job.search_margins
        boxes = np.array([tally.box for tally in partition.tallies])
        self._sizes = np.diff(partition.starts)
        self._withheld = np.broadcast_to(withheld, self._sizes.shape)
        self._centres = boxes.mean(axis=1)
        self._half_widths = (boxes[:, 1] - boxes[:, 0]) / 2
        self._half_widths[:, HEIGHT_AXIS:] += 2 * HEIGHT_TOLERANCE  # as the search allows
        self._searches = _search_bounds(partition, plan) + _class_bounds(partition, plan)
        self.is_everything = any(search.is_unbounded for search in self._searches)
        if self.is_everything and partition.count > _MAX_ROWS_WITHOUT_BOUND:
            raise InputError(
                f"Any cell could need any of the {partition.count:,} samples, which is too many "
                "for one task. Use a local method, and give a search by sector or group a radius."
            )

    def parts(self, box: np.ndarray) -> np.ndarray:
        """The numbers of the parts that a box needs.

        There is always at least one, since a task needs the samples' layout.
        """
        is_needed = self.is_searched(box)
        if self._pyramid is not None:
            is_needed |= self._pyramid.near_parts(box)
        if not is_needed.any():
            return np.array([self._sizes.argmin()])
        return np.flatnonzero(is_needed)

    def is_searched(self, box: np.ndarray) -> np.ndarray:
        """For each part, whether any search other than for patches can reach it from a box."""
        centre = box.mean(axis=0)
        half_width = (box[1] - box[0]) / 2
        # Along an axis on which the box is flat, one layer of sub-boxes is enough.
        by_axis = [_SUB_BOX_CENTRES if half else (0.0,) for half in half_width]
        sub_centres = centre + np.array(list(itertools.product(*by_axis))) * half_width
        every_part = np.arange(len(self._sizes))
        is_needed = np.zeros(len(self._sizes), bool)
        for search in self._searches:
            # The whole box rules out most parts cheaply, and its sub-boxes give a tighter bound.
            candidates = self._reached(search, centre[None], half_width, every_part)
            is_needed[self._reached(search, sub_centres, half_width / 4, candidates)] = True
        return is_needed

    def regions(self, box: np.ndarray, limits: np.ndarray | None = None) -> list[Region]:
        """Regions that fill all space, or `limits`, in none of which the box needs too many."""
        margins = np.zeros(box.shape[1]) if self._margins is None else self._margins
        searched = box + np.outer([-1, 1], margins)
        parts = self.parts(searched)
        is_mostly_margin = (box[1] - box[0]).max() < margins.max()
        if is_mostly_margin or not self._is_worth_splitting(box, parts):
            return [Region(limits=limits, box=searched, parts=parts)]
        if limits is None:
            limits = np.full_like(box, np.inf) * [[-1], [1]]
        axis = int(np.argmax(box[1] - box[0]))
        middle = box[:, axis].mean()
        regions = []
        for moved_side in (1, 0):
            half_box = box.copy()
            half_box[moved_side, axis] = middle
            half_limits = limits.copy()
            half_limits[moved_side, axis] = middle
            regions += self.regions(half_box, half_limits)
        return regions

    def _is_worth_splitting(self, box: np.ndarray, parts: np.ndarray) -> bool:
        """Splitting does not help where a single cell needs half as many samples as the box."""
        if self._sizes.sum() <= row_limits.TASK_ROWS:
            return False
        load = self._load(box, parts)
        if load <= row_limits.TASK_ROWS:
            return False
        centre = np.array([box[0] / 2 + box[1] / 2] * 2)
        return load > 2 * self._load(centre, self.parts(centre))

    def _load(self, box: np.ndarray, parts: np.ndarray) -> int:
        """The memory that a box and its parts take, in samples of a search."""
        if self._pyramid is None:
            return int(self._sizes[parts].sum())
        for_patches = self._sizes[self._pyramid.overlapping_parts(box)].sum()
        return int(self._sizes[self.is_searched(box)].sum() + row_limits.PATCH_WEIGHT * for_patches)

    def _reached(
        self, search: _SearchBound, centres: np.ndarray, half_width: np.ndarray, parts: np.ndarray
    ) -> np.ndarray:
        """Those of some parts that a search can reach from any of some boxes of one size."""
        offsets = np.abs((self._centres[parts] - centres[:, None]) @ search.metric.T)
        round_off = 1e-12 * (abs(centres[0]) + abs(self._centres[parts]))
        widths = (self._half_widths[parts] + half_width + round_off) @ np.abs(search.metric).T
        # These are the least and the greatest distances, of shape (boxes, parts).
        nearest = np.linalg.norm(np.maximum(offsets - widths, 0), axis=2)
        farthest = np.linalg.norm(offsets + widths, axis=2)
        counts = search.counts[parts]
        usable = np.maximum(counts - self._withheld[parts, None], 0)
        enough = _distance_with_enough(farthest, usable, search.max_points)
        reach = np.minimum(enough * search.stretch, search.radius)
        is_near = nearest[:, :, None] <= reach[:, None] * (1 + 1e-9)
        return parts[(is_near & (counts > 0)).any(axis=(0, 2))]


def _distance_with_enough(farthest: np.ndarray, counts: np.ndarray, enough: float) -> np.ndarray:
    """For each box and kind of sample, the distance within which whole parts hold enough.

    It is infinite where all the parts together hold too few.
    """
    order = np.argsort(farthest, axis=1)
    last_needed = (np.cumsum(counts[order], axis=1) < enough).sum(axis=1)
    ascending = np.take_along_axis(farthest, order, axis=1)
    ascending = np.column_stack([ascending, np.full(len(order), np.inf)])
    return np.take_along_axis(ascending, last_needed, axis=1)


def _search_bounds(partition: Partition, plan: Plan) -> list[_SearchBound]:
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
    return [
        _search_bound(search, model, np.hstack(counts), plan.job.space)
        for (search, model), counts in counts_by_search.items()
    ]


def _class_bounds(partition: Partition, plan: Plan) -> list[_SearchBound]:
    """A cell may need the nearest samples of its class, however far away they are."""
    return [
        _search_bound(CLASS_SEARCH, assignment.ranking_model, counts, plan.job.space)
        for assignment, counts in class_counts(partition, plan)
    ]


def _search_bound(
    search: Search | None, model: Model | None, counts: np.ndarray, space: Space
) -> _SearchBound:
    metric = None
    radius = np.inf
    max_points = np.inf
    if search is not None:
        metric = ranking_metric(search, model)
        radius = scaled_radius(search)
        if search.max_points and takes_nearest(search):
            max_points = search.max_points
    stretch = 1.0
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
        stretch = largest / smallest
        radius = radius / smallest
    elif space.is_sphere:
        # The metric turns with each cell's frame, so plain distances must allow for any turn.
        largest, _, smallest = np.linalg.svd(metric, compute_uv=False) + 1e-300
        metric = np.eye(3)
        stretch = largest / smallest
        radius = radius / smallest
    return _SearchBound(
        metric=metric, stretch=stretch, radius=radius, max_points=max_points, counts=counts
    )
