"""How a tile gets samples at all scales without getting them all.

Patches take every sample nearby, and ever sparser ones further out. So the parts are the leaves of
a tree, in which each node joins four consecutive ones of the level below. A node can stand in for
its parts, with just the few samples that cells far from it depend on. A tile takes the parts that
are near it, and for the rest the largest nodes that are far from it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from dask.task_spec import DataNode, GraphNode, Task, TaskRef
from dask.typing import Key

from xkrige.methods.patch_needs import (
    assignments_with_patches,
    far_distance,
    lattices_of,
    needed_from_afar,
    outlines_of,
    with_outlines,
)
from xkrige.methods.plan import Plan
from xkrige.system.lattice import Lattice
from xkrige.tiling.partition import Partition
from xkrige.tiling.scheduling import run
from xkrige.tiling.task_graphs import with_layer

_CHILDREN = 4
# Nodes up to this level read their parts themselves. Were they made from their children, those
# would stay in memory from the start of a run until the tiles near them are solved.
_MAX_READING_LEVEL = 2


class _Node(NamedTuple):
    level: int  # 0 for a part
    number: int


class _LatticeBoxes(NamedTuple):
    """The nodes as one lattice sees them."""

    lattice: Lattice
    boxes: np.ndarray  # (nodes, 2, axes)
    far: np.ndarray  # (nodes,): the distance beyond which a cell is far; 0 for a node of no use


def outlined(plan: Plan, partition: Partition, name: str) -> Plan:
    """The plan with the outlines of all its samples, for which every part is read once."""
    graph, part_keys = partition.tasks
    plan_node = DataNode((name, "plan"), plan)
    layer: dict[Key, GraphNode] = {plan_node.key: plan_node}
    keys: list[Key] = [(name, number) for number in range(len(part_keys))]
    for key, part_key in zip(keys, part_keys, strict=True):
        layer[key] = Task(key, outlines_of, plan_node.ref(), TaskRef(part_key))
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
        """For each part, whether the cells in a box of lag coordinates may need all of it."""
        return ~self._is_far(box)[: self._part_count]

    def inputs(self, box: np.ndarray, parts: np.ndarray) -> list[TaskRef]:
        """These parts, and nodes in place of all the others, in the order of the curve."""
        is_far = self._is_far(box)
        is_taken = np.zeros(self._part_count, bool)
        is_taken[parts] = True
        inputs = []
        waiting = [self._nodes[-1]]
        while waiting:
            node = waiting.pop()
            if is_far[self._rows[node]] and not is_taken[self._parts_of(node)].any():
                inputs.append(self._task_of(node))
            elif node.level == 0:
                inputs.append(TaskRef(self._partition.tasks.keys[node.number]))
            else:
                waiting += reversed(self._children_of(node))
        return inputs

    def _is_far(self, box: np.ndarray) -> np.ndarray:
        is_far = np.ones(len(self._nodes), bool)
        for lattice, boxes, far in self._seen_from:
            lower, upper = lattice.box(box)
            gaps = np.maximum(boxes[:, 0] - upper, lower - boxes[:, 1]).max(axis=1)
            is_far &= np.maximum(gaps, 0) >= far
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

    def _task_of(self, node: _Node) -> TaskRef:
        key = (self._name, *node)
        if key not in self.layer:
            parts = self._parts_of(node)
            sources: list[Task | TaskRef]
            if node.level <= _MAX_READING_LEVEL:
                sources = [self._partition.read_again(n) for n in range(parts.start, parts.stop)]
            else:
                sources = [self._task_of(child) for child in self._children_of(node)]
            box = self._boxes[self._rows[node]]
            self.layer[key] = Task(key, needed_from_afar, self._plan_task, box, *sources)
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
