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
from dask.task_spec import DataNode, GraphNode, List, Task, TaskRef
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
from xkrige.models.checks import required
from xkrige.system.lattice import Lattice
from xkrige.system.points import Samples
from xkrige.tiling.partition import Partition
from xkrige.tiling.scheduling import run
from xkrige.tiling.spilling import MaybeSpilled, loaded, spill_beside
from xkrige.tiling.task_graphs import with_layer

_CHILDREN = 4

# A node's samples, and their `relative_reaches`. A part that is needed whole has no reaches.
_Contents: TypeAlias = tuple[MaybeSpilled[Samples], MaybeSpilled[np.ndarray] | None]


class _Node(NamedTuple):
    level: int  # 0 for a part
    number: int


class _LatticeBoxes(NamedTuple):
    """The nodes as one lattice sees them."""

    lattice: Lattice
    boxes: np.ndarray  # (nodes, 2, axes)
    far: np.ndarray  # (nodes,): the distance beyond which a cell is far; 0 for a node of no use

    def gaps(self, box: np.ndarray) -> np.ndarray:
        """From a box of cells to each node; at most 0 where they overlap."""
        lower, upper = self.lattice.box(box)
        return np.maximum(self.boxes[:, 0] - upper, lower - self.boxes[:, 1]).max(axis=1)


class _View(NamedTuple):
    """Some cells and the nodes that they take, as one lattice sees them."""

    lattice: Lattice
    cells: np.ndarray  # their box
    far: np.ndarray  # for each node, as in `_LatticeBoxes`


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
        The tasks of the nodes that `samples_for` has used so far.
    """

    def __init__(self, partition: Partition, plan: Plan, plan_task: TaskRef, name: str) -> None:
        self.layer: dict[Key, GraphNode] = {}
        self._contents: dict[_Node, List | TaskRef] = {}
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
        """For each part, whether it is not far from the cells in a box."""
        return ~self._is_far(box)[: self._part_count]

    def overlapping_parts(self, box: np.ndarray) -> np.ndarray:
        """For each part, whether it lies among the cells in a box, which then need most of it."""
        overlaps = np.zeros(len(self._nodes), bool)
        for seen in self._seen_from:
            overlaps |= (seen.gaps(box) <= 0) & (seen.far > 0)
        return overlaps[: self._part_count]

    def samples_for(self, box: np.ndarray, is_whole: np.ndarray) -> Task:
        """Some parts whole, and what the cells in a box need of the rest, along the curve."""
        nodes = self._cover(box, is_whole)
        rows = [self._rows[node] for node in nodes]
        views = [_View(lattice, lattice.box(box), far[rows]) for lattice, _, far in self._seen_from]
        contents = [
            List(self._part_of(node), None)
            if is_whole[self._parts_of(node)].any()
            else self._contents_of(node)
            for node in nodes
        ]
        return Task(None, _in_reach, views, *contents)

    def _cover(self, box: np.ndarray, is_whole: np.ndarray) -> list[_Node]:
        """The largest nodes that are far from a box and hold no whole part, and else the leaves."""
        is_far = self._is_far(box)
        cover = []
        waiting = [self._nodes[-1]]
        while waiting:
            node = waiting.pop()
            can_stand_in = is_far[self._rows[node]] and not is_whole[self._parts_of(node)].any()
            if can_stand_in or node.level == 0:
                cover.append(node)
            else:
                waiting += reversed(self._children_of(node))
        return cover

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

    def _part_of(self, leaf: _Node) -> TaskRef:
        return TaskRef(self._partition.tasks.keys[leaf.number])

    def _contents_of(self, node: _Node) -> List | TaskRef:
        """It is made once, since a great many tiles may each refer to a hundred nodes."""
        if node not in self._contents:
            key = (self._name, *node)
            arguments = (self._plan_task, self._boxes[self._rows[node]])
            if node.level == 0:
                self.layer[key] = Task(key, _reaches_of_part, *arguments, self._part_of(node))
                self._contents[node] = List(self._part_of(node), TaskRef(key))
            else:
                children = map(self._contents_of, self._children_of(node))
                self.layer[key] = Task(key, _parent, *arguments, *children)
                self._contents[node] = TaskRef(key)
        return self._contents[node]


def _nodes_over(part_count: int) -> list[_Node]:
    """Level by level, from the parts to the root."""
    nodes = [_Node(0, number) for number in range(part_count)]
    count = part_count
    while count > 1:
        count = -(-count // _CHILDREN)
        level = nodes[-1].level + 1
        nodes += [_Node(level, number) for number in range(count)]
    return nodes


def _reaches_of_part(
    plan: Plan, box: np.ndarray, part: MaybeSpilled[Samples]
) -> MaybeSpilled[np.ndarray]:
    """They wait on disk if the part does, and so do the nodes above it."""
    return spill_beside(part, relative_reaches(plan, box, loaded(part)))


def _parent(plan: Plan, box: np.ndarray, *children: _Contents) -> _Contents:
    samples = Samples.join(
        [loaded(each).take(loaded(required(reaches)) >= 1) for each, reaches in children]
    ).in_rank_order()
    reaches = relative_reaches(plan, box, samples)
    is_kept = reaches >= 1
    first = children[0][0]
    return spill_beside(first, samples.take(is_kept)), spill_beside(first, reaches[is_kept])


def _in_reach(views: list[_View], *nodes: _Contents) -> Samples:
    """Only one node is loaded at a time."""
    pieces = []
    for number, (held, reaches) in enumerate(nodes):
        samples = loaded(held)
        if reaches is not None:
            samples = samples.take(_is_in_reach(samples, loaded(reaches), views, number))
        pieces.append(samples)
    return Samples.join(pieces)


def _is_in_reach(
    samples: Samples, reaches: np.ndarray, views: list[_View], node: int
) -> np.ndarray:
    """Which samples of one node reach the cells in any of the lattices."""
    is_needed = np.isinf(reaches)
    for lattice, (lower, upper), far in views:
        if far[node] > 0:
            positions = lattice.box_positions(samples.points, samples.times)
            gaps = np.maximum(positions - upper[:, None], lower[:, None] - positions).max(axis=0)
            is_needed |= (reaches > 0) & (gaps / far[node] <= reaches)
    return is_needed
