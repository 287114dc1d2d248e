"""Tasks that move rows from any blocks into buckets, each of which is a range of some key.

Splitting every block for every bucket would take blocks × buckets tasks. So, as in Dask's shuffle
by tasks, it is done in stages: the blocks are split into a few groups of buckets, the pieces of
each group are joined into new blocks, and those are split again. Dask's own shuffles work on data
frames, and join a fixed number of pieces, which is too many where the rows come already in order.
"""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol, Self, TypeAlias, TypeVar

import numpy as np
from dask.task_spec import Task, TaskRef

from xkrige.system.sources import evenly_spaced
from xkrige.tiling import row_limits
from xkrige.tiling.spilling import MaybeSpilled, loaded, spill

_PROBED_KEYS = 1000


class _Rows(Protocol):
    def __len__(self) -> int: ...

    def take(self, rows: np.ndarray) -> Self: ...

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self: ...


Table = TypeVar("Table", bound=_Rows)
KeysOf: TypeAlias = Callable[[Table], np.ndarray]


class Probe(NamedTuple):
    """Where the keys of a block lie."""

    keys: np.ndarray  # some of them, ascending and evenly spaced in rank
    rows: int

    @classmethod
    def of(cls, keys: np.ndarray) -> Self:
        """From all the block's keys."""
        return cls(np.sort(keys)[evenly_spaced(len(keys), _PROBED_KEYS)], len(keys))

    @property
    def rows_per_key(self) -> float:
        """How many rows each of the `keys` stands for."""
        return self.rows / max(len(self.keys), 1)

    def rows_below(self, keys: np.ndarray) -> np.ndarray:
        """About how many rows have a key below each of these."""
        return np.searchsorted(self.keys, keys) * self.rows_per_key


def even_boundaries(probes: Sequence[Probe], count: int) -> np.ndarray:
    """The keys at which one bucket ends and the next begins, for so many of about one size."""
    total = sum(probe.rows for probe in probes)
    keys = np.concatenate([probe.keys for probe in probes])
    weights = np.concatenate([np.full(len(probe.keys), probe.rows_per_key) for probe in probes])
    order = np.argsort(keys)
    ranks = np.searchsorted(np.cumsum(weights[order]), np.arange(1, count) * total / count)
    # The extra key is for blocks with no rows at all.
    return np.append(keys[order], 0)[ranks]


def joined(pieces: Sequence[MaybeSpilled[Table]]) -> Table:
    """The rows of some pieces, in memory."""
    tables = [loaded(piece) for piece in pieces]
    return type(tables[0]).join(tables)


class _Piece(NamedTuple):
    task: TaskRef
    rows: np.ndarray  # about how many it has for each bucket of its group


class Exchange:
    """The tasks of an exchange, whose keys all end in `name`.

    Attributes
    ----------
    tasks : list of Task
    buckets : list of list of TaskRef
        For each bucket, the pieces that are to be `joined`.
    """

    def __init__(
        self,
        name: str,
        blocks: Sequence[TaskRef],
        probes: Sequence[Probe],
        keys_of: KeysOf[Table],
        boundaries: np.ndarray,
    ) -> None:
        self.tasks: list[Task] = []
        self.buckets: list[list[TaskRef]] = []
        self._name = name
        self._keys_of = keys_of
        self._boundaries = boundaries
        bucket_count = len(boundaries) + 1
        total = sum(probe.rows for probe in probes)
        self._max_rows = max(total / bucket_count, *(probe.rows for probe in probes))
        pieces = [
            _Piece(block, np.diff(np.r_[0, probe.rows_below(boundaries), probe.rows]))
            for block, probe in zip(blocks, probes, strict=True)
        ]
        self._deal(pieces, range(bucket_count))

    def _deal(self, pieces: list[_Piece], buckets: range) -> None:
        """Take pieces whose rows all belong in these buckets to the buckets themselves."""
        if len(buckets) == 1:
            self.buckets.append([piece.task for piece in pieces])
            return
        edges = np.linspace(0, len(buckets), _group_count(len(buckets)) + 1).astype(int)
        boundaries = self._boundaries[buckets.start + edges[1:-1] - 1]
        splits = []
        for batch in self._batches(pieces):
            inputs = [piece.task for piece in batch]
            split = self._add("split", _split, self._keys_of, boundaries, *inputs)
            splits.append(_Piece(split, np.sum([piece.rows for piece in batch], axis=0)))
        for group, (start, stop) in enumerate(itertools.pairwise(edges)):
            of_group = [
                _Piece(self._add("piece", operator.getitem, split, group), rows[start:stop])
                for split, rows in splits
            ]
            self._deal(of_group, buckets[start:stop])

    def _batches(self, pieces: list[_Piece]) -> Iterator[list[_Piece]]:
        """Runs of pieces that together are no larger than a block or a bucket."""
        batch: list[_Piece] = []
        rows = 0.0
        for piece in pieces:
            if batch and rows + piece.rows.sum() > self._max_rows:
                yield batch
                batch = []
                rows = 0.0
            batch.append(piece)
            rows += piece.rows.sum()
        yield batch

    def _add(self, step: str, function: Callable[..., object], *arguments: object) -> TaskRef:
        task = Task((f"{step}-{self._name}", len(self.tasks)), function, *arguments)
        self.tasks.append(task)
        return task.ref()


def _group_count(bucket_count: int) -> int:
    """As few as will do, in the fewest stages."""
    stages = 1
    while row_limits.PIECES_PER_SPLIT**stages < bucket_count:
        stages += 1
    return min(math.ceil(bucket_count ** (1 / stages)), row_limits.PIECES_PER_SPLIT)


def _split(
    keys_of: KeysOf[Table], boundaries: np.ndarray, *pieces: MaybeSpilled[Table]
) -> list[MaybeSpilled[Table]]:
    """A new piece for each range of keys."""
    table = joined(pieces)
    groups = np.searchsorted(boundaries, keys_of(table), side="right").astype(np.uint8)
    ends = np.cumsum(np.bincount(groups, minlength=len(boundaries) + 1))
    rows_by_group = np.split(np.argsort(groups, kind="stable"), ends[:-1])
    return [spill(table.take(rows)) if len(rows) else table.take(rows) for rows in rows_by_group]
