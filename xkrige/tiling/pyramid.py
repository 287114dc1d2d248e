"""How a tile gets samples at all scales without getting them all.

Patches take every sample nearby, and ever sparser ones further out. So the parts are the leaves of
a tree, in which each node joins four consecutive ones of the level below. A node knows how far each
of its samples can matter. Above the leaves, it has just the few that cells far from it depend on.
A tile takes the largest nodes that are far from it, and the leaves for the rest. Of each, it keeps
the samples that reach it.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
from dask.task_spec import DataNode, GraphNode, Task, TaskRef
from dask.typing import Key

from xkrige.methods.patch_needs import (
    assignments_with_patches,
    far_distance,
    lattices_of,
    outlines_of,
    relative_reaches,
    with_outlines,
)
from xkrige.methods.plan import Plan
from xkrige.system.lattice import Lattice
from xkrige.system.points import Samples
from xkrige.tiling.partition import Partition
from xkrige.tiling.scheduling import run
from xkrige.tiling.spilling import MaybeSpilled, loaded, spill_beside
from xkrige.tiling.task_graphs import with_layer

_CHILDREN = 4

# Samples, and their `relative_reaches`.
_Thinned: TypeAlias = tuple[Samples, np.ndarray]


class _Node(NamedTuple):
    level: int  # 0 for a part
    number: int


class _LatticeBoxes(NamedTuple):
    """The nodes as one lattice sees them."""

    lattice: Lattice
    boxes: np.ndarray  # (nodes, 2, axes)
    far: np.ndarray  # (nodes,): the distance beyond which a cell is far; 0 for a node of no use

    def gaps(self, box: np.ndarray) -> np.ndarray:
        """From a box of lag coordinates to each node; at most 0 where they overlap."""
        lower, upper = self.lattice.box(box)
        return np.maximum(self.boxes[:, 0] - upper, lower - self.boxes[:, 1]).max(axis=1)


class _View(NamedTuple):
    """Some cells and a node, as one lattice sees them."""

    lattice: Lattice
    cells: np.ndarray  # their box
    far: float


def outlined(plan: Plan, partition: Partition, name: str) -> Plan:
    """The plan with the outlines of all its samples, for which every part is read once."""
    graph, part_keys = partition.tasks
    plan_node = DataNode((name, "plan"), plan)
    layer: dict[Key, GraphNode] = {plan_node.key: plan_node}
    keys: list[Key] = [(name, number) for number in range(len(part_keys))]
    for key, part_key in zip(keys, part_keys, strict=True):
        layer[key] = Task(key, outlines_of, plan_node.ref(), Task(None, loaded, TaskRef(part_key)))
    return with_outlines(plan, run(with_layer(graph, name, layer), keys))


class Pyramid:
    """The tree over a partition's parts, for a plan that has its outlines.

    Attributes
    ----------
    layer : dict
        The tasks of the nodes that `inputs` has used so far.
    """

    def __init__(self, partition: Partition, plan: Plan, plan_task: TaskRef, name: str) -> None:
        self.layer: dict[Key, GraphNode] = {}
        self._partition = partition
        self._plan_task = plan_task
        self._name = name
        self._part_count = len(partition.tallies)
        self._nodes = _nodes_over(self._part_count)
        self._rows = {node: row for row, node in enumerate(self._nodes)}
        self._boxes = np.array([self._box_of(node) for node in self._nodes])
        self._seen_from = []
        for assignment, rules in assignments_with_patches(plan):
            selection = assignment.selection
            counts = partition.counts[:, selection.slices, selection.domain or 0]
            has_any = np.array([counts[self._parts_of(node)].any() for node in self._nodes])
            for lattice in lattices_of(assignment, rules):
                boxes = lattice.box(self._boxes)
                far = np.where(has_any, far_distance(boxes), 0.0)
                self._seen_from.append(_LatticeBoxes(lattice, boxes, far))

    def near_parts(self, box: np.ndarray) -> np.ndarray:
        """For each part, whether it is not far from the cells in a box of lag coordinates."""
        return ~self._is_far(box)[: self._part_count]

    def overlapping_parts(self, box: np.ndarray) -> np.ndarray:
        """For each part, whether it lies among the cells in a box, which then need most of it."""
        overlaps = np.zeros(len(self._nodes), bool)
        for seen in self._seen_from:
            overlaps |= (seen.gaps(box) <= 0) & (seen.far > 0)
        return overlaps[: self._part_count]

    def inputs(self, box: np.ndarray, is_whole: np.ndarray) -> list[Task | TaskRef]:
        """Some parts whole, and what the cells in a box need of the rest, along the curve."""
        is_far = self._is_far(box)
        cell_boxes = [seen.lattice.box(box) for seen in self._seen_from]
        inputs: list[Task | TaskRef] = []
        waiting = [self._nodes[-1]]
        while waiting:
            node = waiting.pop()
            has_whole = is_whole[self._parts_of(node)].any()
            if node.level == 0 and has_whole:
                inputs.append(self._part_of(node))
            elif node.level == 0 or (is_far[self._rows[node]] and not has_whole):
                inputs.append(self._within_reach(node, cell_boxes))
            else:
                waiting += reversed(self._children_of(node))
        return inputs

    def _within_reach(self, node: _Node, cell_boxes: list[np.ndarray]) -> Task:
        row = self._rows[node]
        views = [
            _View(seen.lattice, cells, seen.far[row])
            for seen, cells in zip(self._seen_from, cell_boxes, strict=True)
            if seen.far[row] > 0
        ]
        return Task(None, _reaching, self._contents_of(node), views)

    def _is_far(self, box: np.ndarray) -> np.ndarray:
        is_far = np.ones(len(self._nodes), bool)
        for seen in self._seen_from:
            is_far &= np.maximum(seen.gaps(box), 0) >= seen.far
        return is_far

    def _parts_of(self, node: _Node) -> slice:
        width = _CHILDREN**node.level
        return slice(node.number * width, min((node.number + 1) * width, self._part_count))

    def _children_of(self, node: _Node) -> list[_Node]:
        numbers = range(node.number * _CHILDREN, (node.number + 1) * _CHILDREN)
        children = [_Node(node.level - 1, number) for number in numbers]
        return [child for child in children if child in self._rows]

    def _box_of(self, node: _Node) -> np.ndarray:
        tallies = self._partition.tallies[self._parts_of(node)]
        boxes = np.array([tally.box for tally in tallies if tally.size] or [tallies[0].box])
        return np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)])

    def _contents_of(self, node: _Node) -> Task:
        """The node's `_Thinned`, which is loaded within the task that uses it."""
        if node.level > 0:
            return Task(None, loaded, self._task_of(node))
        return Task(None, _leaf_contents, self._part_of(node), self._task_of(node))

    def _part_of(self, leaf: _Node) -> TaskRef:
        return TaskRef(self._partition.tasks.keys[leaf.number])

    def _task_of(self, node: _Node) -> TaskRef:
        key = (self._name, *node)
        if key not in self.layer:
            arguments = (self._plan_task, self._boxes[self._rows[node]])
            if node.level == 0:
                self.layer[key] = Task(key, _leaf, *arguments, self._part_of(node))
            else:
                children = self._children_of(node)
                first = self._task_of(children[0])
                contents = map(self._contents_of, children)
                self.layer[key] = Task(key, _parent, *arguments, first, *contents)
        return TaskRef(key)


def _nodes_over(part_count: int) -> list[_Node]:
    """Level by level, from the parts to the root."""
    nodes = [_Node(0, number) for number in range(part_count)]
    count = part_count
    while count > 1:
        count = -(-count // _CHILDREN)
        level = nodes[-1].level + 1
        nodes += [_Node(level, number) for number in range(count)]
    return nodes


def _leaf(plan: Plan, box: np.ndarray, part: MaybeSpilled[Samples]) -> MaybeSpilled[np.ndarray]:
    """The reaches of a part. They wait on disk if the part does."""
    return spill_beside(part, relative_reaches(plan, box, loaded(part)))


def _leaf_contents(part: MaybeSpilled[Samples], reaches: MaybeSpilled[np.ndarray]) -> _Thinned:
    return loaded(part), loaded(reaches)


def _parent(
    plan: Plan, box: np.ndarray, first_child: object, *children: _Thinned
) -> MaybeSpilled[_Thinned]:
    """A node above the leaves. It waits on disk if its first child does."""
    samples = Samples.join([_seen_from_afar(child)[0] for child in children])
    thinned = _seen_from_afar((samples, relative_reaches(plan, box, samples)))
    return spill_beside(first_child, thinned)


def _seen_from_afar(node: _Thinned) -> _Thinned:
    samples, reaches = node
    return samples.take(reaches >= 1), reaches[reaches >= 1]


def _reaching(node: _Thinned, views: list[_View]) -> Samples:
    """The samples that reach the cells in any of the lattices."""
    samples, reaches = node
    is_needed = np.isinf(reaches)
    for lattice, (lower, upper), far in views:
        positions = lattice.positions(samples.points)[: len(lower)]  # A box has no height.
        gaps = np.maximum(positions - upper[:, None], lower[:, None] - positions).max(axis=0)
        is_needed |= (reaches > 0) & (gaps / far <= reaches)
    return samples.take(is_needed)
