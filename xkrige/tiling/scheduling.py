"""What differs between Dask's local schedulers and a cluster."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from xkrige.errors import is_in_worker_task
from xkrige.tiling.kept_layers import KeptHere, KeptLayer, KeptOnCluster, for_client, with_recipes
from xkrige.tiling.progress import progress_bar
from xkrige.tiling.task_graphs import GraphKeys, layer_of, with_layer

if TYPE_CHECKING:
    from distributed import Client, Future

Answer = TypeVar("Answer")


def active_client() -> Client | None:
    """The distributed client that computes Dask graphs now, if there is one."""
    # A client's scheduler is its method `get`. Testing the class would import `distributed`.
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "submit") else None


def core_count() -> int:
    """The threads of the cluster or the cores of this machine, whichever are more."""
    client = active_client()
    if client is None:
        return CPU_COUNT
    return max(sum(client.nthreads().values()), CPU_COUNT)


def run(graph: HighLevelGraph, keys: Sequence[Key], progress: bool | None = False) -> list[Any]:
    """Compute some keys of a graph, which is first cut down to what they need.

    `progress` is as for `progress_bar`, and counts these keys.
    """
    if not keys:
        return []
    client = active_client()
    with progress_bar(len(keys), progress) as advance:
        if client is None:
            return _run_locally(graph, list(keys), advance)
        with _submitted(client, graph, list(keys)) as futures:
            return _gathered(client, futures, advance)


def run_for_each(
    inputs: GraphKeys, function: Callable[..., Answer], *arguments: Sequence[object]
) -> list[Answer]:
    """A function's answer for the value of each key, and its item of any further `arguments`."""
    name = f"each-{uuid.uuid4().hex}"
    tasks = [
        Task((name, number), function, TaskRef(key), *items)
        for number, (key, *items) in enumerate(zip(inputs.keys, *arguments, strict=True))
    ]
    return run(with_layer(inputs.graph, name, layer_of(tasks)), [task.key for task in tasks])


class KeptValues(NamedTuple):
    """Values by their keys or, on a cluster, their futures."""

    values: Mapping[Key, Any]
    client: Client | None

    def with_recipe(self, graph: HighLevelGraph) -> KeptLayer:
        """A layer of the values, given a graph that makes them again."""
        recipe = dict(with_recipes(graph).cull(set(self.values)))
        if self.client is None:
            return KeptHere(recipe, self.values)
        return KeptOnCluster(recipe, self.values, self.client)


def keep(
    graph: HighLevelGraph, kept_keys: list[Key], keys: list[Key]
) -> tuple[KeptValues, list[Any]]:
    """Compute some keys whose values stay where they are made, and others as `run` does."""
    client = active_client()
    count = len(kept_keys)
    all_keys = [*kept_keys, *keys]
    if client is None:
        values = run(graph, all_keys)
        answers = values[count:]
    else:
        with _submitted(client, graph, all_keys) as values:
            answers = _gathered(client, values[count:], lambda: None)
    return KeptValues(dict(zip(kept_keys, values[:count], strict=True)), client), answers


def _run_locally(
    graph: HighLevelGraph, keys: list[Key], advance: Callable[[], object]
) -> list[Any]:
    counted = set(keys)

    def after_task(key: Key, *_: object) -> None:
        if key in counted:
            advance()

    get = get_scheduler(cls=Delayed)
    with Callback(posttask=after_task):
        return list(get(dict(graph.cull(set(keys))), keys))


@contextmanager
def _submitted(client: Client, graph: HighLevelGraph, keys: list[Key]) -> Iterator[list[Future]]:
    """The futures of some keys, for a block of code that waits for them."""
    futures = client.get(for_client(graph, client).cull(set(keys)), keys, sync=False)
    with _thread_given_up():
        try:
            yield futures
        except BaseException:
            # After an error or an interrupt, the workers would otherwise go on with the rest.
            # To cancel would also stop any other call of this client that shares some tasks.
            for future in futures:
                future.release()
            raise


def _thread_given_up() -> AbstractContextManager[object]:
    """A task that waits for other tasks must leave its worker's thread to them."""
    from distributed import worker_client

    return worker_client() if is_in_worker_task() else nullcontext()


def _gathered(client: Client, futures: list[Future], advance: Callable[[], object]) -> list[Any]:
    from distributed import as_completed

    for future in as_completed(futures, loop=client.loop):
        if future.status != "finished":
            future.result()  # This raises the task's error.
        advance()
    return client.gather(futures)
