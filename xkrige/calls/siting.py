"""Where to sample next."""

from __future__ import annotations

import heapq
import math
from typing import Any

import dask
import numpy as np
import xarray as xr

from xkrige.calls.inputs import Inputs
from xkrige.calls.masks import as_mask
from xkrige.errors import InputError
from xkrige.io import metadata
from xkrige.io.crs import with_crs
from xkrige.io.samples import as_rows, of_role
from xkrige.io.targets import Target
from xkrige.methods.dispatch import BoundPlan
from xkrige.methods.linear import LinearMethod
from xkrige.methods.plan import Plan
from xkrige.models.checks import checked_choice, checked_integer
from xkrige.models.quantities import Point
from xkrige.system.job import Job
from xkrige.system.points import Cells, Samples
from xkrige.system.sources import InMemorySource, evenly_spaced

_MOST_CELLS, _WINDOW_CELLS, _CANDIDATES = 60_000, 600, 150


def suggest_samples(
    dataset: xr.Dataset, name: Any, target: Any, method: Any, count: Any, mask: Any, criterion: Any,
    keywords: dict[str, Any],
) -> xr.Dataset:  # fmt: skip
    count, criterion = (
        checked_integer("n", count, 1),
        checked_choice("criterion", criterion, ("mean", "maximum")),
    )
    inputs = Inputs(dataset, name, method, keywords)
    inputs.refuse_stack("suggest_samples")
    if not all(isinstance(leaf, LinearMethod) for leaf in inputs.leaves):
        raise InputError(
            "suggest_samples needs a variance that does not depend on the values. Use a linear "
            "kriging method."
        )
    table, job = inputs.table, Job(inputs.table.space)
    target = Target(
        target,
        table,
        inputs.method.covariate_names,
        Point(),
        as_mask(mask, dataset, name, target, keywords),
    )
    inputs.check(inputs.method, job)
    inputs.read()
    method, samples = inputs.fit(job), inputs.gathered().samples
    cells, places = _thinned(target)
    plan = inputs.plan(method, job, InMemorySource(samples, inputs.rule.bounds), [0])
    rows = _Design(plan, samples, cells).choose(count, criterion)
    index, variance, mean = np.array(rows).T
    coordinates = {
        n: ("site", p[index.astype(int)], target.dataset[n].attrs)
        for n, p in zip(target.axes.names, places, strict=True)
    }
    variables = {
        "variance": ("site", variance, {"long_name": "variance at the site before it is sampled"}),
        "mean_variance": ("site", mean, {"long_name": "mean variance of the target once it is"}),
    }
    record = {metadata.ATTRIBUTE: metadata.record(table, method, None)}
    return with_crs(xr.Dataset(variables, coordinates, record), target.crs)


def _thinned(target: Target) -> tuple[Cells, list[np.ndarray]]:
    """An even share of the wanted cells, and their coordinates."""
    total = math.prod(target.sizes.values())
    wanted = (
        int(target.fields["mask", 0].mean().values * total)
        if ("mask", 0) in target.fields
        else total
    )
    step = max(math.ceil((wanted / _MOST_CELLS) ** (1 / max(len(target.sizes), 1))), 1)
    (blocks,) = dask.compute(
        target.blocks({d: slice(min(step, n) // 2, None, step) for d, n in target.sizes.items()})
    )
    cells, is_wanted = target.locator.cells(blocks, ())
    shape = np.broadcast_shapes(*(axis.shape for axis in of_role(blocks, "axis")))
    mask = as_rows(blocks.get(("mask", 0), np.array(True)), (), shape)[:, 0] & (
        True if is_wanted is None else is_wanted
    )
    if cells.covariates is not None:
        mask = mask & np.isfinite(cells.covariates).all(axis=(1, 2))
    if cells.domains is not None:
        mask = mask & (cells.domains >= 0)
    return cells.take(mask), [as_rows(axis, (), shape)[mask, 0] for axis in of_role(blocks, "axis")]


class _Design:
    """The variance over the cells, as sites join the samples."""

    def __init__(self, plan: Plan, samples: Samples, cells: Cells) -> None:
        from scipy.spatial import KDTree

        self.plan, self.samples, self.cells, self.count = plan, samples, cells, len(samples)
        self.cell_tree, self.sample_tree = KDTree(cells.points), KDTree(samples.points)
        variance = BoundPlan(plan, samples)(cells)["variance"][0] if len(cells) else np.zeros(0)
        # A cell that has no estimate gains more from a sample than any that has.
        self.unknown = 2 * np.nanmax(variance, initial=0) or 1.0
        self.variance, self.is_free = (
            np.nan_to_num(variance, nan=self.unknown),
            np.ones(len(cells), bool),
        )

    def _site(self, index: int) -> Samples:
        """A sample like the first in all but place, with the usual error and a group of its own."""
        cell, model = self.cells.take(slice(index, index + 1)), self.samples.take(slice(1))
        own = {
            "points": cell.points,
            "covariates": cell.covariates,
            "domains": cell.domains,
            "values": np.zeros((1, 1)),
        }
        if self.samples.errors is not None:
            own["errors"] = np.nanmedian(self.samples.errors[: self.count], axis=0, keepdims=True)
        if self.samples.groups is not None:
            own["groups"] = self.samples.groups.max(keepdims=True) + 1
        return model.replace(**own)

    def _after(self, index: int, limit: int) -> tuple[np.ndarray, np.ndarray, float]:
        """Cells that a site would change, their variances then, and how many each stands for."""
        point = self.cells.points[index]
        distances, near = self.sample_tree.query(point, np.arange(min(self.count, 150)) + 1)
        reach = 1.5 * distances[12] if self.count > 12 else np.inf
        window = np.array(self.cell_tree.query_ball_point(point, reach, return_sorted=True))
        chosen = (
            window
            if len(window) <= limit
            else np.sort(np.random.default_rng(index).choice(window, limit, False))
        )
        known = self.samples.take(np.r_[np.sort(near), self.count : len(self.samples)])
        cells = self.cells.take(chosen)
        before, after = (
            np.nan_to_num(BoundPlan(self.plan, *own)(cells)["variance"][0], nan=self.unknown)
            for own in ([known], [known, self._site(index)])
        )
        return chosen, np.clip(before - after, 0, self.variance[chosen]), len(window) / len(chosen)

    def _gain(self, index: int) -> float:
        if not self.is_free[index] or self.variance[index] <= 0:
            return -1.0
        _, falls, weight = self._after(index, _WINDOW_CELLS)
        return float(falls.sum() * weight)

    def _candidates(self, count: int) -> list[tuple[float, int]]:
        """Drawn by variance, as a heap of their gains."""
        weights = (self.variance * self.is_free) ** 2
        drawn = np.random.default_rng(0).exponential(size=len(weights)) / (
            weights / weights.max() + 1e-300
        )
        return sorted(
            (-self._gain(i), i) for i in np.argsort(drawn)[: _CANDIDATES + 2 * count].tolist()
        )

    def _best(self, heap: list[tuple[float, int]]) -> int:
        """A gain only falls as sites are added, so only the leaders need a new look."""
        while True:
            _, index = heapq.heappop(heap)
            gain = self._gain(index)
            if not heap or gain >= -heap[0][0]:
                break
            heapq.heappush(heap, (-gain, index))
        gap = self.sample_tree.query(self.cells.points[index])[0]
        for share in (0.5, 0.2):
            near = np.array(
                self.cell_tree.query_ball_point(
                    self.cells.points[index], share * gap, return_sorted=True
                )
            )
            gain, index = max(
                (gain, index),
                *((self._gain(i), i) for i in near[evenly_spaced(len(near), 7)].tolist()),
            )
        return index if gain >= 0 else int(np.argmax(self.variance * self.is_free))

    def choose(self, count: int, criterion: str) -> list[tuple[int, float, float]]:
        if (free := int((self.variance > 0).sum())) < count:
            raise InputError(
                f"n={count}, but the target has only {free} cells whose variance a sample could "
                "cut."
            )
        heap, rows = self._candidates(count) if criterion == "mean" else [], []
        for _ in range(count):
            index = (
                self._best(heap)
                if heap
                else int(np.argmax(np.where(self.is_free, self.variance, -1)))
            )
            before, (window, falls, _) = self.variance[index], self._after(index, _MOST_CELLS)
            self.variance[window] -= falls
            self.samples, self.is_free[index] = (
                Samples.join([self.samples, self._site(index)]),
                False,
            )
            rows.append((index, before, self.variance.mean()))
        return rows
