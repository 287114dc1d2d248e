"""Small helpers for building Dask graphs by hand."""

from collections.abc import Mapping
from typing import NamedTuple

from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import GraphNode
from dask.typing import Key


class GraphKeys(NamedTuple):
    """A graph, and the keys in it whose values are wanted."""

    graph: HighLevelGraph
    keys: list[Key]


def layer_of(nodes: list[GraphNode]) -> dict[Key, GraphNode]:
    """Tasks and data by their keys."""
    return {node.key: node for node in nodes}


def graph_of(name: str, layer: Mapping[Key, object]) -> HighLevelGraph:
    """A graph of one layer."""
    return HighLevelGraph({name: layer}, {name: set()})


def with_layer(graph: HighLevelGraph, name: str, layer: Mapping[Key, object]) -> HighLevelGraph:
    """A graph with one more layer, whose tasks may refer to any of the others'."""
    layers = {**graph.layers, name: layer}
    dependencies = {**graph.dependencies, name: set(graph.layers)}
    return HighLevelGraph(layers, dependencies)
