"""What differs between Dask's local schedulers and a cluster."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT
from dask.typing import Key

from xkrige.tiling.progress import progress_bar

if TYPE_CHECKING:
    from distributed import Client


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
    graph = graph.cull(set(keys))
    client = active_client()
    with progress_bar(len(keys), progress) as advance:
        if client is None:
            return _run_locally(graph, list(keys), advance)
        return _run_on_cluster(client, graph, list(keys), advance)


def _run_locally(
    graph: HighLevelGraph, keys: list[Key], advance: Callable[[], object]
) -> list[Any]:
    counted = set(keys)

    def after_task(key: Key, *_: object) -> None:
        if key in counted:
            advance()

    get = get_scheduler(cls=Delayed)
    with Callback(posttask=after_task):
        return list(get(dict(graph), keys))


def _run_on_cluster(
    client: Client, graph: HighLevelGraph, keys: list[Key], advance: Callable[[], object]
) -> list[Any]:
    from distributed import as_completed

    futures = client.get(graph, keys, sync=False)
    try:
        for future in as_completed(futures):
            if future.status != "finished":
                future.result()  # This raises the task's error.
            advance()
        return client.gather(futures)
    except BaseException:
        # After an error or an interrupt, the workers would otherwise go on with the rest.
        client.cancel(futures)
        raise
