"""The classes of samples and cells, from the indicators that end their covariates.

`counts` says how many of those belong to each variable of classes. Its first class has none, and
holds what the others leave. A merged sample or an averaged cell may have a share in several.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from xkrige.models.checks import required
from xkrige.system.points import PointTable

# The class of each variable, or `ANY`.
Stratum: TypeAlias = tuple[int, ...]
ANY = -1

_LEAST_SHARE = 1e-6
_MAX_COMBINATIONS = 400


def has_few_combinations(counts: Sequence[int]) -> bool:
    """Whether one system has room for a sample of every combination of classes."""
    return math.prod(count + 1 for count in counts) <= _MAX_COMBINATIONS


def class_shares(table: PointTable, counts: Sequence[int]) -> list[np.ndarray]:
    """For each variable, of shape (points, classes)."""
    indicators = required(table.covariates)[:, 0, -sum(counts) :]
    shares = []
    for others in np.split(indicators, np.cumsum(counts)[:-1], axis=1):
        rest = 1 - others.sum(axis=1)
        shares.append(np.column_stack([np.where(rest > _LEAST_SHARE, rest, 0.0), others]))
    return shares


def _memberships(table: PointTable, counts: Sequence[int]) -> list[np.ndarray]:
    return [shares > 0 for shares in class_shares(table, counts)]


def class_memberships(table: PointTable, counts: Sequence[int]) -> np.ndarray:
    """Of shape (points, classes), with the classes of one variable after those of another."""
    return np.hstack(_memberships(table, counts))


def by_class(table: PointTable, counts: Sequence[int]) -> dict[Stratum, np.ndarray]:
    """The rows that have each class of each variable, for the classes that occur."""
    strata = {}
    for variable, is_member in enumerate(_memberships(table, counts)):
        for code in np.flatnonzero(is_member.any(axis=0)).tolist():
            stratum = tuple(code if each == variable else ANY for each in range(len(counts)))
            strata[stratum] = np.flatnonzero(is_member[:, code])
    return strata


def by_combination(table: PointTable, counts: Sequence[int]) -> dict[Stratum, np.ndarray]:
    """The rows that have each combination of classes; nothing where there is just one variable.

    Samples of each of a cell's classes may not show how their means add up. One with them all does.
    """
    if len(counts) < 2 or not len(table):
        return {}
    codes = np.column_stack([each.argmax(axis=1) for each in _memberships(table, counts)])
    order = np.lexsort(codes.T[::-1])
    starts = np.flatnonzero(np.diff(codes[order], axis=0).any(axis=1)) + 1
    return {tuple(codes[rows[0]].tolist()): rows for rows in np.split(order, starts)}


def strata_of(table: PointTable, counts: Sequence[int]) -> dict[Stratum, np.ndarray]:
    """The ascending rows in each class, and in each combination of classes."""
    return by_class(table, counts) | by_combination(table, counts)


@dataclass(frozen=True)
class SampledClasses:
    """The classes that some samples have, for a trend that is fitted to them all."""

    counts: tuple[int, ...] = ()
    strata: frozenset[Stratum] = frozenset()

    @classmethod
    def of(cls, runs: Iterable[PointTable], counts: tuple[int, ...]) -> Self:
        """Where there are no classes, nothing is read."""
        if not counts:
            return cls()
        return cls(counts, frozenset(key for run in runs for key in by_class(run, counts)))

    @property
    def absent_count(self) -> int:
        """How many classes have no mean, and so how many of the trend's terms are spare."""
        return sum(self.counts) + len(self.counts) - len(self.strata)

    def lacks(self, cells: PointTable) -> np.ndarray:
        """Which cells are of an absent class."""
        is_lacking = np.zeros(len(cells), bool)
        for stratum, rows in by_class(cells, self.counts).items():
            is_lacking[rows] |= stratum not in self.strata
        return is_lacking


NO_CLASSES = SampledClasses()


def holds_any(members: np.ndarray, rows: np.ndarray | None) -> np.ndarray:
    """Whether each row of `members` has one of these ascending rows of the samples."""
    if rows is None:
        return np.zeros(len(members), bool)
    positions = np.minimum(np.searchsorted(rows, members), len(rows) - 1)
    return np.asarray((rows[positions] == members).any(axis=1))


def lacks_own_class(
    cells: PointTable, members: np.ndarray, samples: PointTable, counts: Sequence[int]
) -> np.ndarray:
    """Which cells have a class that none of their samples has. `members` has a row for each."""
    of_samples = by_class(samples, counts)
    is_lacking = np.zeros(len(cells), bool)
    for stratum, rows in by_class(cells, counts).items():
        is_lacking[rows] |= ~holds_any(members[rows], of_samples.get(stratum))
    return is_lacking
