"""Tasks that bring a plan the samples which some cells need, and as few others as they can."""

from __future__ import annotations

import copy

import numpy as np
from dask.task_spec import DataNode, GraphNode, List, Task, TaskRef
from dask.typing import Key

from xkrige.methods.dispatch import BoundPlan
from xkrige.methods.patch_needs import assignments_with_patches
from xkrige.methods.plan import Plan
from xkrige.methods.polygon_dispatch import BoundPolygonPlan
from xkrige.system.points import Samples
from xkrige.tiling import row_limits
from xkrige.tiling.exchange import joined
from xkrige.tiling.partition import Partition
from xkrige.tiling.pyramid import Pyramid, outlined
from xkrige.tiling.reach import Reach, Region, Withheld
from xkrige.tiling.scheduling import run
from xkrige.tiling.spilling import MaybeSpilled
from xkrige.tiling.task_graphs import with_layer


class Supply:
    """For the samples of one partition. The keys of its tasks all end in `name`.

    Attributes
    ----------
    plan : Plan
        The plan, with what it must know in order to work from only some of the samples.
    """

    def __init__(self, partition: Partition, plan: Plan, name: str) -> None:
        self._partition = partition
        self._name = name
        has_parts = len(partition.tallies) > 1
        has_pyramid = has_parts and any(assignments_with_patches(plan))
        self.plan = outlined(plan, partition, f"outline-{name}") if has_pyramid else plan
        self._plan_node = DataNode(f"plan-{name}", self.plan)
        self._pyramid = None
        if has_pyramid:
            self._pyramid = Pyramid(partition, self.plan, self._plan_node.ref(), f"thinned-{name}")
        self._reach = Reach(partition, self.plan, self._pyramid) if has_parts else None
        self._bound_to_all: Task | None = None

    @property
    def layer(self) -> dict[Key, GraphNode]:
        """All that the tasks given out so far refer to, beside the partition's own tasks."""
        layer: dict[Key, GraphNode] = {self._plan_node.key: self._plan_node}
        if self._bound_to_all is not None:
            layer[self._bound_to_all.key] = self._bound_to_all
        return layer if self._pyramid is None else layer | self._pyramid.layer

    @property
    def is_local(self) -> bool:
        """Whether the samples that cells need depend on where the cells are."""
        return self._reach is not None and not self._reach.is_everything

    def without(self, withheld: Withheld) -> Supply:
        """For cells that may not use some of the samples. Its `pieces` refer to the same layer."""
        twin = copy.copy(self)
        twin._reach = None if self._reach is None else self._reach.without(withheld)
        return twin

    def everywhere(self) -> Region:
        """The region of cells that need every part."""
        parts = np.arange(len(self._partition.tallies))
        return Region(limits=None, box=self._partition.bounds, parts=parts)

    def regions(self, box: np.ndarray) -> list[Region]:
        """For the cells in a box: one, unless they would need too many."""
        if self._reach is None or self._reach.is_everything:
            return [self.everywhere()]
        return self._reach.regions(box)

    def in_memory(self, box: np.ndarray) -> Samples:
        """At least the samples that the cells in a small box need."""
        region = self.everywhere()
        if self._reach is not None and self.is_local:
            region = Region(limits=None, box=box, parts=self._reach.parts(box))
        task = Task(f"in-reach-{self._name}", joined, List(*self.pieces(region)))
        graph = with_layer(self._partition.tasks.graph, self._name, {**self.layer, task.key: task})
        (samples,) = run(graph, [task.key])
        return samples

    def pieces(self, region: Region) -> list[Task | TaskRef]:
        """At least the samples that a region needs, in pieces that are to be `joined`."""
        if self._pyramid is not None and self._reach is not None and self.is_local:
            return [self._pyramid.samples_for(region.box, self._reach.is_searched(region.box))]
        return [TaskRef(self._partition.tasks.keys[part]) for part in region.parts]

    def estimator(self, region: Region) -> Task | TaskRef:
        """The plan, bound to at least the samples that a region needs."""
        plan = self._plan_node.ref()
        part_keys = self._partition.tasks.keys
        # Where the samples are not many, tiles that need most of the parts share one index.
        is_few = self._partition.count <= row_limits.TASK_ROWS
        needs_most = len(region.parts) > len(part_keys) // 2
        if len(region.parts) == len(part_keys) or (is_few and needs_most):
            if self._bound_to_all is None:
                parts = map(TaskRef, part_keys)
                self._bound_to_all = Task(f"bind-{self._name}", _bound, plan, *parts)
            return self._bound_to_all.ref()
        # This runs within the tile's task. As tasks of their own, the indexes would pile up.
        return Task(None, _bound, plan, *self.pieces(region))


def _bound(plan: Plan, *pieces: MaybeSpilled[Samples]) -> BoundPlan | BoundPolygonPlan:
    samples = joined(pieces).in_rank_order().replace(ranks=None)
    return BoundPolygonPlan(plan, samples) if plan.job.over_polygons else BoundPlan(plan, samples)
