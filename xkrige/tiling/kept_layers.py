"""Values that have been computed, in a graph that does not depend on their staying where they are.

``persist`` replaces tasks by their values, and a result made in that way dies with its client or
its files. A `KeptLayer` has both. It uses the values wherever they can be reached, and falls back
on the tasks anywhere else: on another cluster, after the client has closed, or out of a pickle.
"""

from __future__ import annotations

import sys
from collections.abc import Collection, Mapping
from types import FrameType
from typing import TYPE_CHECKING, Self

from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import DataNode
from dask.typing import Key

if TYPE_CHECKING:
    from distributed import Client, Future


class KeptLayer(MaterializedLayer):
    """The values of some keys, and a `recipe` that makes them and needs no other layer."""

    def __init__(self, recipe: Mapping[Key, object], local_nodes: Mapping[Key, object]) -> None:
        super().__init__(local_nodes)
        self.recipe = recipe

    def __reduce__(self) -> tuple[type[Layer], tuple[Mapping[Key, object]]]:
        return MaterializedLayer, (self.recipe,)

    def __deepcopy__(self, memo: object) -> Self:
        return self


class KeptHere(KeptLayer):
    """Values that this process holds."""

    def __init__(self, recipe: Mapping[Key, object], values: Mapping[Key, object]) -> None:
        super().__init__(recipe, {key: DataNode(key, value) for key, value in values.items()})

    def cull(
        self, keys: set[Key], all_hlg_keys: Collection[Key]
    ) -> tuple[Layer, Mapping[Key, set[Key]]]:
        """Dask would go through every key, which is slow for a run that takes a few at a time."""
        nodes = {key: self[key] for key in keys if key in self}
        return MaterializedLayer(nodes), {key: set() for key in nodes}


class KeptOnCluster(KeptLayer):
    """Values that a client's workers hold."""

    def __init__(
        self, recipe: Mapping[Key, object], futures: Mapping[Key, Future], client: Client
    ) -> None:
        super().__init__(recipe, recipe)
        self._futures = futures
        self._client = client

    def is_held_by(self, client: Client) -> bool:
        """Whether the client has the values still. A restart cancels them."""
        if client is not self._client:
            return False
        return not any(future.cancelled() for future in self._futures.values())

    def as_futures(self) -> Layer:
        """The layer for the client that holds the values."""
        return MaterializedLayer(self._futures)

    def __reduce__(self) -> tuple[type[Layer], tuple[Mapping[Key, object]]]:
        client = _sending_client(type(self._client))
        if client is not None and self.is_held_by(client):
            return MaterializedLayer, (self._futures,)
        return super().__reduce__()


def for_client(graph: HighLevelGraph, client: Client) -> HighLevelGraph:
    """The graph in a form that can be cut down, and then run by this client."""
    layers = {
        name: layer.as_futures()
        if isinstance(layer, KeptOnCluster) and layer.is_held_by(client)
        else layer
        for name, layer in graph.layers.items()
    }
    return with_recipes(HighLevelGraph(layers, graph.dependencies))


def with_recipes(graph: HighLevelGraph) -> HighLevelGraph:
    """The graph with tasks in place of all the values that were kept."""
    layers = {
        name: layer.recipe if isinstance(layer, KeptLayer) else layer
        for name, layer in graph.layers.items()
    }
    return HighLevelGraph(layers, graph.dependencies)


def _sending_client(client_class: type[Client]) -> Client | None:
    """The client that is pickling a graph in order to compute it, if that is why we are here.

    Dask tells a layer nothing else before it is sent, and uses the same pickle as a user does. To
    miss a client costs only time, since the recipe is right everywhere.
    """
    senders = {getattr(client_class, name).__code__ for name in ("get", "compute", "persist")}
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code not in senders:
        frame = frame.f_back
    return None if frame is None else frame.f_locals.get("self")
