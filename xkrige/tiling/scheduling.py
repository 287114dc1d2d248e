"""What differs between Dask's local schedulers and a cluster."""

from __future__ import annotations

import pickle
import shutil
import sys
import tempfile
import time
import weakref
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.delayed import Delayed
from dask.system import CPU_COUNT


def active_client() -> Any:
    """The distributed client that computes Dask graphs now, if there is one."""
    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "submit") else None


def core_count() -> int:
    client = active_client()
    return max(sum(client.nthreads().values()) if client else 0, CPU_COUNT)


class Scratch:
    """A folder for what does not fit in one machine's memory. It goes when the last graph does."""

    def __init__(self) -> None:
        self.path = Path(
            tempfile.mkdtemp(prefix="xkrige-", dir=dask.config.get("temporary-directory", None))
        )
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)

    def put(self, name: str, item: Any) -> str:
        (self.path / name).write_bytes(pickle.dumps(item, protocol=5))
        return name

    def get(self, name: str) -> Any:
        return pickle.loads((self.path / name).read_bytes())

    def pop(self, name: str) -> Any:
        item = self.get(name)
        (self.path / name).unlink()
        return item


class _Bar:
    """One line on standard error."""

    def __init__(self, total: int, patience: float) -> None:
        self.total, self.done, self.is_shown = total, 0, False
        self.start = time.monotonic()
        self.due = self.start + patience

    def advance(self) -> None:
        self.done, now = self.done + 1, time.monotonic()
        if now >= self.due or (self.is_shown and self.done == self.total):
            share, spent = self.done / self.total, now - self.start
            times = f"{_clock(spent)} spent, {_clock(spent / share - spent)} left"
            line = (
                f"[{'#' * int(30 * share):30}] {share:4.0%} {self.done}/{self.total} tiles, {times}"
            )
            print(f"\r{line} ", end="", file=sys.stderr, flush=True)
            self.due, self.is_shown = now + (0.2 if _is_watched() else 10), True


def _clock(seconds: float) -> str:
    return f"{int(seconds // 60)}:{int(seconds % 60):02}"


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def _bar(total: int, progress: bool | None) -> Iterator[_Bar]:
    bar = _Bar(
        total, 0 if progress else float("inf") if progress is False else 2 if _is_watched() else 30
    )
    try:
        yield bar
    finally:
        if bar.is_shown:
            print(file=sys.stderr)


def run(graph: Any, keys: Sequence[Any], progress: bool | None) -> list[Any]:
    """Compute some keys of a graph, which is first cut down to what they need."""
    if not keys:
        return []
    client, wanted = active_client(), set(keys)
    graph = graph.cull(wanted)
    with _bar(len(keys), progress) as bar:
        if client is None:
            get = get_scheduler(cls=Delayed)
            with Callback(posttask=lambda key, *_: bar.advance() if key in wanted else None):
                return list(get(dict(graph), list(keys)))
        from distributed import as_completed

        futures = client.get(graph, list(keys), sync=False)
        try:
            for future in as_completed(futures):
                if future.status != "finished":
                    future.result()
                bar.advance()
            return client.gather(futures)
        except BaseException:
            client.cancel(futures)
            raise
