"""Which parts of the samples can hold the neighbours of the cells in a box.

A search has a `SearchBound`. Patches have the `Pyramid`, which says what they need of each part. A
box that needs too many samples for one task is cut into regions.

A box is its lower and its upper corner, in `Space.box_coordinates`.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xkrige.errors import InputError
from xkrige.kernels.box_tree import HEIGHT_TOLERANCE
from xkrige.methods.plan import Plan
from xkrige.models.checks import required
from xkrige.models.space import EARTH_RADIUS, HEIGHT_AXIS
from xkrige.tiling import row_limits
from xkrige.tiling.partition import Partition
from xkrige.tiling.pyramid import Pyramid
from xkrige.tiling.search_bounds import Boxes, SearchBound, distance_limits, search_bounds

_MAX_ROWS_WITHOUT_BOUND = 20_000_000
_LEAST_FRACTION_OF_PART = 0.5
# Along each axis, the centres of four equal boxes that fill the box from −1 to 1.
_SUB_BOX_CENTRES = (-0.75, -0.25, 0.25, 0.75)


class Region(NamedTuple):
    """Some of space, and the parts that a tile's cells need there."""

    limits: np.ndarray | None  # half-open boxes, of shape (count, 2, axes); None for all of space
    box: np.ndarray  # around the tile's cells there
    parts: np.ndarray  # their numbers, ascending

    def meets(self, boxes: np.ndarray) -> np.ndarray:
        """Which of some boxes have a place within its limits."""
        is_met = np.full(len(boxes), self.limits is None)
        for lower, upper in () if self.limits is None else self.limits:
            is_met |= ((boxes[:, 1] >= lower) & (boxes[:, 0] < upper)).all(axis=1)
        return is_met


def is_within(limits: np.ndarray | None, places: np.ndarray) -> np.ndarray:
    """Which of some box coordinates lie within a region's limits."""
    is_inside = np.full(len(places), limits is None)
    for lower, upper in () if limits is None else limits:
        is_inside |= ((places >= lower) & (places < upper)).all(axis=1)
    return is_inside


class Withheld(NamedTuple):
    """For each part, what the folds of a cross-validation keep from some cells."""

    most: np.ndarray  # the most samples that any one of the cells may not use
    is_useless: np.ndarray  # whether none of the cells may use any


class Reach:
    """Finds the parts of a partition that a plan's searches can reach from a box of cells.

    Attributes
    ----------
    is_everything : bool
        Whether any cell could need any sample, so that there is nothing to find.
    """

    def __init__(self, partition: Partition, plan: Plan, pyramid: Pyramid | None) -> None:
        self._pyramid = pyramid
        self._is_sphere = plan.job.space.is_sphere
        boxes = np.array([tally.box for tally in partition.tallies])
        self._exclude_radius = plan.job.exclude_radius
        self._has_time = plan.job.space.has_time
        self._is_spatial = np.arange(boxes.shape[2]) < boxes.shape[2] - self._has_time
        self._scales = np.where(self._is_spatial, 1.0, plan.speed)  # from each axis to a length
        self._margins = np.zeros(boxes.shape[2])
        if plan.job.search_margins is not None:
            self._margins[self._is_spatial] += plan.job.search_margins
        if pyramid is not None:  # A cell's patches need every sample just beyond that radius.
            self._margins += self._exclude_radius / self._scales
        self._sizes = np.diff(partition.starts)
        self._withheld = Withheld(np.zeros_like(self._sizes), np.zeros(len(boxes), bool))
        self._centres = boxes.mean(axis=1)
        self._half_widths = (boxes[:, 1] - boxes[:, 0]) / 2
        if plan.job.space.has_heights:
            self._half_widths[:, HEIGHT_AXIS] += 2 * HEIGHT_TOLERANCE  # as the search allows
        # A smaller box would be mostly margin.
        self._least_side = (self._margins * self._scales).max()
        if pyramid is not None:  # Or it would lie across the edges of the same parts for ever.
            sides = (2 * self._half_widths * self._scales).max(axis=1)
            least = sides.min(where=sides > 0, initial=sides.max())
            self._least_side = max(self._least_side, least * _LEAST_FRACTION_OF_PART)
        self._searches = search_bounds(partition, plan)
        self.is_everything = any(search.is_unbounded for search in self._searches)
        if self.is_everything and partition.count > _MAX_ROWS_WITHOUT_BOUND:
            raise InputError(
                f"Any cell could need any of the {partition.count:,} samples, which is too many "
                "for one task. Use a local method, and give a search by sector or group a radius."
            )

    def without(self, withheld: Withheld) -> Reach:
        """The reach of cells that may not use some of the samples."""
        twin = copy.copy(self)
        twin._withheld = withheld
        return twin

    def parts(self, box: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
        """The numbers of the parts that a box needs, `among` those of a box around it.

        There is always at least one, since a task needs the samples' layout.
        """
        is_needed = self.is_searched(box, among)
        if self._pyramid is not None:
            is_needed |= self._pyramid.near_parts(box)
        if not is_needed.any():
            return np.array([self._sizes.argmin()])
        return np.flatnonzero(is_needed)

    def is_searched(self, box: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
        """For each part, whether any search other than for patches can reach it from a box."""
        whole = _as_boxes(box)
        # Along an axis on which the box is flat, one layer of sub-boxes is enough.
        by_axis = [_SUB_BOX_CENTRES if half else (0.0,) for half in whole.half_widths]
        steps = np.array(list(itertools.product(*by_axis))) * whole.half_widths
        sub_boxes = Boxes(whole.centres + steps, whole.half_widths / 4)
        if among is None:
            among = np.flatnonzero(~self._withheld.is_useless)
        is_needed = np.zeros(len(self._sizes), bool)
        for search in self._searches:
            # The whole box rules out most parts cheaply, and its sub-boxes give a tighter bound.
            candidates = among[self._is_reached(search, whole, among)[0]]
            is_needed[candidates] |= self._is_reached(search, sub_boxes, candidates).any(axis=0)
        return is_needed

    def _is_reached(self, search: SearchBound, cells: Boxes, parts: np.ndarray) -> np.ndarray:
        """Whether a search can reach each of some parts, from each of some boxes of one size."""
        if len(parts) == 0:
            return np.zeros((len(cells.centres), 0), bool)
        boxes = Boxes(self._centres[parts], self._half_widths[parts])
        counts = search.counts[parts]
        is_usable = np.ones((len(cells.centres), len(parts)), bool)
        if self._exclude_radius > 0:
            least, _ = distance_limits(cells, boxes, np.diag(1.0 * self._is_spatial))
            is_usable = least > self._exclude_radius * (1 + 1e-9)
        usable = is_usable[:, :, None] * np.maximum(counts - self._withheld.most[parts, None], 0)
        # Hidden parts take longer to find, which only pays where there are many to rule out.
        finds_hidden = self._sizes[parts].sum() > row_limits.TASK_ROWS / 2
        is_reached = search.reached(cells, boxes, usable, finds_hidden=finds_hidden)
        return np.asarray((is_reached & (counts > 0)).any(axis=2))

    def regions(self, box: np.ndarray) -> list[Region]:
        """Regions that share out the cells in a box, so that none needs too many samples."""
        all_space = np.full_like(box, np.inf) * [[-1], [1]]
        regions = list(self._halved(box, all_space, None))
        if self._pyramid is None:
            regions = self._pooled(regions)
            if self._has_time:
                _check_load_in_time(max(self._sizes[region.parts].sum() for region in regions))
        return regions if len(regions) > 1 else [regions[0]._replace(limits=None)]

    def _halved(
        self, box: np.ndarray, limits: np.ndarray, among: np.ndarray | None
    ) -> Iterator[Region]:
        """Regions for the cells within `limits`, from halving a box for as long as that helps."""
        searched = box + np.outer([-1, 1], self._margins)
        parts = self.parts(searched, among)
        sides = (box[1] - box[0]) * self._scales
        if sides.max() < self._least_side or not self._is_worth_splitting(box, parts):
            yield Region(limits=limits[None], box=searched, parts=parts)
            return
        axis = int(np.argmax(sides))
        middle = box[:, axis].mean()
        for moved_side in (1, 0):
            half_box = box.copy()
            half_box[moved_side, axis] = middle
            half_limits = limits.copy()
            half_limits[moved_side, axis] = middle
            if not self._is_sphere or _meets_the_sphere(half_box):
                yield from self._halved(half_box, half_limits, parts)

    def _is_worth_splitting(self, box: np.ndarray, parts: np.ndarray) -> bool:
        """Splitting does not help where a single cell needs nearly as many samples as the box."""
        if self._sizes.sum() <= row_limits.TASK_ROWS:
            return False
        load = self._load(box, parts)
        if load <= row_limits.TASK_ROWS or not (box[0] < box.mean(axis=0)).any():
            return False
        whole = _as_boxes(box)
        places = np.vstack([each.centres for each in (whole, *whole.corners())])
        if self._is_sphere:  # From within the Earth, all of a cluster is about equally far.
            radii = np.linalg.norm(places[:, :3], axis=1, keepdims=True)
            places[:, :3] *= EARTH_RADIUS / np.maximum(radii, 1)
        cells = Boxes(places, np.zeros_like(whole.half_widths))
        is_needed = np.zeros((len(places), len(parts)), bool)
        for search in self._searches:
            is_needed |= self._is_reached(search, cells, parts)
        at_centre, *at_corners = is_needed @ self._sizes[parts] + self._patch_load(places[[0, 0]])
        # By its centre alone, a box across the edge of a cluster's reach would be split for ever.
        return bool(load > max(2 * at_centre, 1.25 * max(at_corners)))

    def _load(self, box: np.ndarray, parts: np.ndarray) -> int:
        """The memory that a box and its parts take, in samples of a search."""
        if self._pyramid is None:
            return int(self._sizes[parts].sum())
        return int(self._sizes[self.is_searched(box, parts)].sum()) + self._patch_load(box)

    def _patch_load(self, box: np.ndarray) -> int:
        if self._pyramid is None:
            return 0
        return row_limits.PATCH_WEIGHT * self._sizes[self._pyramid.overlapping_parts(box)].sum()

    def _pooled(self, regions: list[Region]) -> list[Region]:
        """Fewer regions, each of which needs no more samples than a task or one of these may.

        The cells around dense samples take many halvings, but all need the same few outer parts.
        """
        loads = np.array([self._sizes[region.parts].sum() for region in regions])
        max_load = max(row_limits.TASK_ROWS, loads.max())
        pools: list[list[Region]] = []
        is_held = np.zeros((0, len(self._sizes)), bool)
        for number in np.argsort(-loads, kind="stable"):
            parts = regions[number].parts
            added = ~is_held[:, parts] @ self._sizes[parts]
            with_room = np.flatnonzero(is_held @ self._sizes + added <= max_load)
            if len(with_room):
                chosen = with_room[added[with_room].argmin()]
            else:
                chosen = len(pools)
                pools.append([])
                is_held = np.vstack([is_held, np.zeros(len(self._sizes), bool)])
            pools[chosen].append(regions[number])
            is_held[chosen, parts] = True
        return [_union(pool) for pool in pools]


def _check_load_in_time(load: int) -> None:
    """A cell that may have too few samples within its radius must look through all of time."""
    if load > _MAX_ROWS_WITHOUT_BOUND:
        raise InputError(
            f"Some cells could need any of {load:,} samples, which is too many for one task. Give "
            "the search a time_radius, or a shorter one."
        )


def _as_boxes(box: np.ndarray) -> Boxes:
    return Boxes(box.mean(axis=0, keepdims=True), (box[1] - box[0]) / 2)


def _meets_the_sphere(box: np.ndarray) -> bool:
    """A box that lies within the Earth, or clear of it, has no cells."""
    lower, upper = box[:, :3] / EARTH_RADIUS
    nearest = np.linalg.norm(np.clip(0, lower, upper))
    farthest = np.linalg.norm(np.maximum(-lower, upper))
    return bool(nearest <= 1 + 1e-9 and farthest >= 1 - 1e-9)


def _union(regions: list[Region]) -> Region:
    corners = np.vstack([region.box for region in regions])
    return Region(
        limits=np.vstack([required(region.limits) for region in regions]),
        box=np.array([corners.min(axis=0), corners.max(axis=0)]),
        parts=np.unique(np.concatenate([region.parts for region in regions])),
    )
