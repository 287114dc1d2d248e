"""The folds of samples that stay in their parts. They equal those of samples in memory."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

import numpy as np

from xkrige.calls.folds import (
    FoldRules,
    check_all_have_folds,
    check_several_folds,
    distinct_rows,
    fold_numbers,
    merged_fold_count,
    ranks_dealt_into,
)
from xkrige.calls.refitting import FirstSamples
from xkrige.errors import warn
from xkrige.methods.base import Method
from xkrige.models.checks import required
from xkrige.models.space import Space
from xkrige.system.points import Samples
from xkrige.tiling.partition import Partition
from xkrige.tiling.reach import Withheld
from xkrige.tiling.scheduling import run_for_each
from xkrige.tiling.spilling import MaybeSpilled, loaded

# The fold of each sample of one part. It is small enough for a graph.
_FoldsOf: TypeAlias = Callable[[Samples], np.ndarray]


class _PartFolds(NamedTuple):
    firsts: FirstSamples
    sizes: np.ndarray  # of those folds, within the part


@dataclass(frozen=True)
class FoldsInParts:
    """The fold of each sample of a partition."""

    partition: Partition
    of_parts: list[_FoldsOf]
    is_by_rank: bool = False  # Each sample is then a fold, and nothing lists them all.

    @classmethod
    def of(
        cls, rules: FoldRules, method: Method, partition: Partition, space: Space
    ) -> FoldsInParts:
        """As `fold_numbers` gives them, and merged where the method needs that."""
        folds = _undealt(rules, partition, space)
        if rules.number is not None and rules.target is None:
            folds = folds._dealt_into(rules.checked_number(folds.count))
        check_several_folds(folds.count > 1 if folds.is_by_rank else len(folds.firsts.folds) > 1)
        merged = merged_fold_count(method, folds.count)
        return folds if merged is None else folds._dealt_into(merged)

    @property
    def count(self) -> int:
        """One more than the highest fold."""
        return self.partition.count if self.is_by_rank else int(self.firsts.folds[-1]) + 1

    @cached_property
    def firsts(self) -> FirstSamples:
        """The first sample of each fold."""
        columns = zip(*(part.firsts for part in self._by_part), strict=True)
        return FirstSamples.among(*map(np.concatenate, columns))

    @cached_property
    def _by_part(self) -> list[_PartFolds]:
        starts = self.partition.starts[:-1].tolist()
        by_part = run_for_each(self.partition.tasks, _folds_in_part, self.of_parts, starts)
        check_all_have_folds(sum(part.sizes[part.firsts.folds < 0].sum() for part in by_part))
        return by_part

    def labellers(self) -> list[Callable[[Samples], Samples]]:
        """For each part, a function that gives its samples their folds as labels."""
        return [partial(_labelled, folds_of) for folds_of in self.of_parts]

    @cached_property
    def _filling_folds(self) -> np.ndarray:
        """For each part, the fold that has all its samples, or else −1."""
        if self.is_by_rank:
            return np.full(len(self.of_parts), -1)
        return np.array([p.firsts.folds[0] if len(p.sizes) == 1 else -1 for p in self._by_part])

    @cached_property
    def _largest_sizes(self) -> np.ndarray:
        if self.is_by_rank:
            return np.ones(len(self.of_parts), int)
        return np.array([part.sizes.max(initial=0) for part in self._by_part])

    def in_turns(self, parts: np.ndarray, *, withholds_rows: bool) -> list[Turn]:
        """The samples of some parts, in turns that each lack about the same samples.

        A fold that fills a part has a turn of its own, since its cells must look past that part.
        `withholds_rows` says that nothing of a withheld sample is used, as a secondary value is.
        """
        filling = self._filling_folds
        most = np.where(filling < 0, self._largest_sizes, 0)
        nothing = np.zeros(len(most), bool)
        if (filling < 0).all():
            return [Turn(parts, None, Withheld(most, nothing))]
        present = [self._by_part[part].firsts.folds for part in parts]
        large = np.intersect1d(np.concatenate(present), filling)
        small = np.setdiff1d(np.concatenate(present), filling)
        turns = []
        for folds in [*large[:, None], *([small] if len(small) else [])]:
            has_any = [np.isin(of_part, folds).any() for of_part in present]
            is_filled = np.isin(filling, folds)
            is_useless = is_filled & withholds_rows
            is_useless[parts] = False  # By the cells' own samples, a finder knows the kind of fold.
            withheld = Withheld(np.where(is_filled, self._largest_sizes, most), is_useless)
            turns.append(Turn(parts[has_any], folds, withheld))
        return turns

    def _dealt_into(self, count: int) -> FoldsInParts:
        dealt = ranks_dealt_into(self.count, count)
        if self.is_by_rank:
            return _from_array(self.partition, dealt)
        present = [part.firsts.folds for part in self._by_part]
        of_parts: list[_FoldsOf] = [
            partial(_renumbered, folds_of, folds, dealt[folds])
            for folds_of, folds in zip(self.of_parts, present, strict=True)
        ]
        return FoldsInParts(self.partition, of_parts)


class Turn(NamedTuple):
    """Samples that are predicted together."""

    parts: np.ndarray
    folds: np.ndarray | None  # None for all those of the parts
    withheld: Withheld


def _undealt(rules: FoldRules, partition: Partition, space: Space) -> FoldsInParts:
    if rules.target is not None:
        return _matched(rules, partition, space)
    if rules.has_blocks:
        return _by_block(rules, partition, space)
    if rules.stated is not None:
        return FoldsInParts(partition, [_stated] * len(partition.tallies))
    of_parts: list[_FoldsOf] = [partial(_ranks, start) for start in partition.starts[:-1]]
    return FoldsInParts(partition, of_parts, is_by_rank=True)


def _matched(rules: FoldRules, partition: Partition, space: Space) -> FoldsInParts:
    warn(
        f"The places of all {partition.count:,} lazy samples are loaded into memory, to match "
        "folds to the target. If they do not fit, give block_size= in its place."
    )
    places = Samples.join(run_for_each(partition.tasks, _places_alone))
    folds = fold_numbers(rules, places, space)
    return _from_array(partition, folds.astype(np.min_scalar_type(folds.max())))


def _places_alone(part: MaybeSpilled[Samples]) -> Samples:
    samples = loaded(part)
    no_values = np.zeros((len(samples), 0))
    return Samples(points=samples.points, groups=samples.groups, values=no_values)


def _by_block(rules: FoldRules, partition: Partition, space: Space) -> FoldsInParts:
    blocks_in = partial(_blocks_in, rules, space, partition.lag_bounds)
    by_part = run_for_each(partition.tasks, partial(_distinct_blocks, blocks_in))
    numbers = distinct_rows(np.vstack(by_part))[1]
    ends = np.cumsum([len(blocks) for blocks in by_part])
    return FoldsInParts(
        partition, [partial(_of_blocks, blocks_in, each) for each in np.split(numbers, ends[:-1])]
    )


def _blocks_in(rules: FoldRules, space: Space, bounds: np.ndarray, samples: Samples) -> np.ndarray:
    return rules.blocks_of(space.lag_coordinates(samples.points), bounds)


def _distinct_blocks(
    blocks_in: Callable[[Samples], np.ndarray], part: MaybeSpilled[Samples]
) -> np.ndarray:
    return distinct_rows(blocks_in(loaded(part)))[0]


def _of_blocks(
    blocks_in: Callable[[Samples], np.ndarray], numbers: np.ndarray, samples: Samples
) -> np.ndarray:
    return np.asarray(numbers[distinct_rows(blocks_in(samples))[1]])


def _from_array(partition: Partition, folds: np.ndarray) -> FoldsInParts:
    ends = itertools.pairwise(partition.starts)
    return FoldsInParts(partition, [partial(_given, folds[start:stop]) for start, stop in ends])


def _given(folds: np.ndarray, samples: Samples) -> np.ndarray:
    return folds


def _ranks(start: int, samples: Samples) -> np.ndarray:
    return start + np.arange(len(samples))


def _stated(samples: Samples) -> np.ndarray:
    return required(samples.labels)


def _renumbered(
    folds_of: _FoldsOf, old: np.ndarray, new: np.ndarray, samples: Samples
) -> np.ndarray:
    return np.asarray(new[np.searchsorted(old, folds_of(samples))])


def _labelled(folds_of: _FoldsOf, samples: Samples) -> Samples:
    return samples.replace(labels=folds_of(samples).astype(float))


def _folds_in_part(part: MaybeSpilled[Samples], folds_of: _FoldsOf, start: int) -> _PartFolds:
    samples = loaded(part)
    folds = folds_of(samples).astype(np.intp)
    firsts = FirstSamples.among(folds, _ranks(start, samples), samples.points)
    return _PartFolds(firsts, np.unique(folds, return_counts=True)[1])
