"""Folds and refits for samples that stay in their parts. They equal those of samples in memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from xkrige.calls.folds import ranks_dealt_into
from xkrige.calls.refitting import SHARED_REFITS
from xkrige.models.checks import required
from xkrige.system.points import Samples
from xkrige.tiling.partition import Partition
from xkrige.tiling.scheduling import run_for_each
from xkrige.tiling.spilling import MaybeSpilled, loaded


class FoldsByRank:
    """Each sample of a partition as its own fold, or else so many random folds."""

    def __init__(self, partition: Partition, count: int | None) -> None:
        self.partition = partition
        self.count = count or partition.count
        self._dealt = None if count is None else ranks_dealt_into(partition.count, count)

    def of_part(self, part: int) -> np.ndarray | range:
        """The fold of each of its samples, in a form that is small enough for a graph."""
        start, stop = self.partition.starts[part : part + 2]
        return range(start, stop) if self._dealt is None else self._dealt[start:stop]

    def largest_by_part(self) -> np.ndarray:
        """The most samples of each part that any one cell may not use."""
        parts = range(len(self.partition.tallies))
        if self._dealt is None:
            return np.ones(len(parts), int)
        return np.array([np.bincount(self.of_part(part), minlength=1).max() for part in parts])

    def labelled(self, name: str) -> Partition:
        """The partition, with each sample's fold as its label."""
        parts = range(len(self.partition.tallies))
        return self.partition.mapped(name, _with_labels, [self.of_part(part) for part in parts])


def _as_array(folds: np.ndarray | range) -> np.ndarray:
    return np.arange(folds.start, folds.stop) if isinstance(folds, range) else folds


def _with_labels(samples: Samples, folds: np.ndarray | range) -> Samples:
    return samples.replace(labels=_as_array(folds).astype(float), rows=None)


@dataclass(frozen=True)
class Refits:
    """Runs of folds, which are dealt in turn to the refits that go without them."""

    run_length: int

    def __call__(self, folds: np.ndarray) -> np.ndarray:
        return folds.astype(np.intp) // self.run_length % SHARED_REFITS

    def sources(self, folds: FoldsByRank) -> list[_WithoutFolds]:
        """The samples that each refit may use."""
        numbers = range(min(folds.count, SHARED_REFITS))
        return [_WithoutFolds(folds, partial(self._is_kept, number)) for number in numbers]

    def _is_kept(self, number: int, folds: np.ndarray) -> np.ndarray:
        return self(folds) != number


@dataclass(frozen=True)
class _WithoutFolds:
    """A `Source` of the samples whose fold is kept."""

    folds: FoldsByRank
    is_kept: Callable[[np.ndarray], np.ndarray]

    @property
    def count(self) -> int:
        return int(self._starts[-1])

    @property
    def bounds(self) -> np.ndarray:
        return self.folds.partition.bounds

    def take(self, ranks: np.ndarray) -> Samples:
        partition = self.folds.partition
        by_part = np.split(ranks, np.searchsorted(ranks, self._starts[1:-1]))
        among_all = [
            partition.starts[part] + self._kept_rows(part)[chosen - self._starts[part]]
            for part, chosen in enumerate(by_part)
            if len(chosen)
        ]
        return partition.take(np.concatenate([ranks[:0], *among_all]))

    @cached_property
    def _starts(self) -> np.ndarray:
        parts = range(len(self.folds.partition.tallies))
        return np.cumsum([0, *(len(self._kept_rows(part)) for part in parts)])

    def _kept_rows(self, part: int) -> np.ndarray:
        return np.flatnonzero(self.is_kept(_as_array(self.folds.of_part(part))))


def smallest_domain(partition: Partition) -> int:
    """The number of samples in the domain that has fewest, of those that have any."""
    domain_count = partition.counts.shape[2]
    if domain_count == 1:
        return partition.count
    sizes = np.sum(run_for_each(partition.tasks, partial(_domain_sizes, domain_count)), axis=0)
    return int(sizes[sizes > 0].min())


def _domain_sizes(domain_count: int, part: MaybeSpilled[Samples]) -> np.ndarray:
    return np.bincount(required(loaded(part).domains), minlength=domain_count)
