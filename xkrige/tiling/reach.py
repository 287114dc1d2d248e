"""Which parts of the samples can hold the neighbours of the cells in a box.

Every cell has its nearest samples within the distance at which parts that lie wholly that near
hold enough of them. A part that lies wholly beyond it is of no use.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.plan import Plan
from xkrige.models.search import ranking_metric, scaled_radius, takes_nearest
from xkrige.tiling.partition import Partition

# A task that would need more samples than this is split in space.
MOST_ROWS = 1 << 21
_MOST_ROWS_UNSPLIT = 20_000_000
_QUARTERS = np.array(list(itertools.product((-0.75, -0.25, 0.25, 0.75), repeat=3)))


@dataclass(frozen=True)
class _Demand:
    """One way of searching, and the kinds of sample, by slice, domain and variable, that use it."""

    metric: np.ndarray
    stretch: float  # how much farther than the nearest a sample may be, where the metric turns
    radius: float
    wanted: float
    counts: np.ndarray  # (parts, kinds)


class Reach:
    def __init__(self, partition: Partition, plan: Plan) -> None:
        self.sizes = np.diff(partition.starts)
        boxes = np.array([part.box for part in partition.tallies])
        self.centres, self.halves = boxes.mean(axis=1), (boxes[:, 1] - boxes[:, 0]) / 2
        kinds: dict[Any, list[np.ndarray]] = {}
        for share in plan.assignments:
            selection = share.selection
            counts = partition.counts[:, selection.slices, selection.domain or 0]
            counts = counts[:, :, [0, *(1 + index for index in selection.secondary)]]
            if share.needs_samples:
                key = (share.search, share.ranking_model)
                kinds.setdefault(key, []).append(counts.reshape(len(counts), -1))
        is_sphere = plan.job.space.is_sphere
        self.demands = [
            _demand(key[0], key[1], np.hstack(counts), is_sphere) for key, counts in kinds.items()
        ]
        self.is_everything = any(d.radius == d.wanted == np.inf for d in self.demands)
        if self.is_everything and partition.count > _MOST_ROWS_UNSPLIT:
            raise InputError(
                f"Any cell could need any of the {partition.count:,} samples, which is too many "
                "for one task. Use a local method, and give a search by sector or group a radius."
            )

    def parts(self, box: np.ndarray) -> np.ndarray:
        """For a box of shape (2, 3). Never none, since a task needs the samples' layout."""
        needed = np.zeros(len(self.sizes), bool)
        centre, half = box.mean(axis=0), (box[1] - box[0]) / 2
        shifts = _QUARTERS[(_QUARTERS[:, half == 0] == 0.25).all(axis=1)] * half
        for demand in self.demands:
            everywhere = np.arange(len(self.sizes))
            coarse = self._within(demand, centre[None], half, everywhere)
            needed[self._within(demand, centre + shifts, half / 4, coarse)] = True
        return np.flatnonzero(needed) if needed.any() else np.array([self.sizes.argmin()])

    def _within(
        self, demand: _Demand, centres: np.ndarray, half: np.ndarray, parts: np.ndarray
    ) -> np.ndarray:
        offsets = np.abs((self.centres[parts] - centres[:, None]) @ demand.metric.T)
        margin = 1e-12 * (abs(centres[0]) + abs(self.centres[parts]))
        widths = (self.halves[parts] + half + margin) @ np.abs(demand.metric).T
        nearest = np.linalg.norm(np.maximum(offsets - widths, 0), axis=2)
        farthest, counts = np.linalg.norm(offsets + widths, axis=2), demand.counts[parts]
        order = np.argsort(farthest, axis=1)
        short = (np.cumsum(counts[order], axis=1) < demand.wanted).sum(axis=1)
        ranked = np.column_stack(
            [np.take_along_axis(farthest, order, 1), np.full(len(order), np.inf)]
        )
        reach = np.minimum(np.take_along_axis(ranked, short, 1) * demand.stretch, demand.radius)
        is_near = nearest[:, :, None] <= reach[:, None] * (1 + 1e-9)
        return parts[(is_near & (counts > 0)).any(axis=(0, 2))]

    def pieces(
        self, box: np.ndarray, limits: np.ndarray | None = None
    ) -> list[tuple[Any, np.ndarray]]:
        """Half-open regions that fill all space, each with the parts that the box needs there."""
        parts = self.parts(box)
        rows = self.sizes[parts].sum()
        if (
            rows <= MOST_ROWS
            or rows <= 2 * self.sizes[self.parts(box[[0, 0]] / 2 + box[[1, 1]] / 2)].sum()
        ):
            return [(limits, parts)]
        axis, pieces = int(np.argmax(box[1] - box[0])), []
        for side in (1, 0):
            own = box.copy()
            region = np.array([[-np.inf] * 3, [np.inf] * 3]) if limits is None else limits.copy()
            own[side, axis] = region[side, axis] = box[:, axis].mean()
            pieces += self.pieces(own, region)
        return pieces


def _demand(search: Any, model: Any, counts: np.ndarray, is_sphere: bool) -> _Demand:
    if search is None:
        return _Demand(np.eye(3), 1.0, np.inf, np.inf, counts)
    wanted = (search.max_points or np.inf) if takes_nearest(search) else np.inf
    metric = ranking_metric(search, model)
    if metric is None or not is_sphere:
        return _Demand(
            np.eye(3) if metric is None else metric, 1.0, scaled_radius(search), wanted, counts
        )
    largest, _, smallest = np.linalg.svd(metric, compute_uv=False) + 1e-300
    return _Demand(np.eye(3), largest / smallest, scaled_radius(search) / smallest, wanted, counts)
