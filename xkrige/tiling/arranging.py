"""Samples in their one canonical order, with coincident ones merged.

The order is that of a space-filling curve. Ties are broken by the samples' contents, so that no
result depends on the order of the rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xkrige.kernels.hilbert_curve import (
    BITS_PER_AXIS,
    curve_axes,
    curve_keys,
    points_in_order,
    sorted_keys,
)
from xkrige.models.checks import required
from xkrige.system.points import Samples
from xkrige.tiling.merging import (
    MergeRules,
    has_secondary_across_groups,
    merge,
    order_by_contents,
    site_columns,
    with_secondary_agreed,
    with_secondary_once,
)

_HALF_KEY_BITS = 30
_SPACE_BITS = 48
# It is not a whole number, so that round-off cannot move regular times from one span to another.
_SPAN_COUNT = 4095.618034


@dataclass(frozen=True)
class Arrangement:
    """How samples are ordered and merged."""

    bounds: np.ndarray  # the box that the curve fills, of shape (2, 3)
    rules: MergeRules
    # Whether lazy samples keep `Samples.rows`, and their parts their `Origins`.
    keeps_rows: bool = False
    time_limits: tuple[float, float] | None = None  # the first and the last, where time is an axis

    def keys(self, samples: Samples) -> np.ndarray:
        """Positions along the curve, which fills space once for each short span of time."""
        keys = curve_keys(samples.points, self.bounds)
        if self.time_limits is None:
            return keys
        first, last = self.time_limits
        fractions = (required(samples.times) - first) / (last - first or 1.0)
        spans = (fractions * _SPAN_COUNT).astype(np.int64)
        surplus_bits = max(BITS_PER_AXIS * len(curve_axes(self.bounds)) - _SPACE_BITS, 0)
        return spans << _SPACE_BITS | keys >> surplus_bits


class Arranged(NamedTuple):
    """Samples in order, and the rows that they came from."""

    samples: Samples
    merged: int  # how many values were merged into others
    rows: np.ndarray  # every row that came in, in the order of the curve
    # Of shape (slices, rows): the sample that each of `rows` became. None if none coincide.
    owners: np.ndarray | None

    def by_row(self, by_sample: np.ndarray) -> np.ndarray:
        """From last axes of (slices or 1, samples) to those of (slices or 1, `rows`)."""
        if self.owners is None:
            return by_sample
        slices = np.arange(by_sample.shape[-2])[:, None]
        return by_sample[..., slices, self.owners]

    def with_rows(self) -> Samples:
        """The samples, each with its row; for merged ones, that of the first."""
        if self.owners is None:
            return self.samples.replace(rows=self.rows)
        firsts = np.unique(self.owners, return_index=True)[1]
        return self.samples.replace(rows=self.rows[firsts % len(self.rows)])


class Origins(NamedTuple):
    """The rows that some consecutive samples came from."""

    rows: np.ndarray
    owners: np.ndarray  # (slices or 1, rows): the sample that each row became, counted from 0

    @classmethod
    def of(cls, arranged: Arranged, sizes: list[int]) -> list[Origins]:
        """For each of some parts of these sizes, which do not divide the samples of one place."""
        owners = np.arange(len(arranged.rows))[None] if arranged.owners is None else arranged.owners
        starts = np.cumsum([0, *sizes[:-1]])
        edges = np.searchsorted(owners[0], starts[1:])
        by_part = np.split(owners, edges, axis=1)
        pieces = zip(np.split(arranged.rows, edges), by_part, starts, strict=True)
        return [cls(rows.copy(), in_part - start) for rows, in_part, start in pieces]

    @classmethod
    def join(cls, origins: list[Origins], parts: list[Samples]) -> Origins:
        """Those of some parts, once the parts have been joined."""
        starts = np.cumsum([0, *map(len, parts[:-1])])
        slice_count = max(len(each.owners) for each in origins)
        owners = [
            np.broadcast_to(each.owners + start, (slice_count, len(each.rows)))
            for each, start in zip(origins, starts, strict=True)
        ]
        return cls(np.concatenate([each.rows for each in origins]), np.hstack(owners))

    def select_slices(self, slices: slice) -> Origins:
        """Those of some of a stack's slices."""
        return self if len(self.owners) == 1 else Origins(self.rows, self.owners[slices].copy())


def arrange(samples: Samples, arrangement: Arrangement) -> Arranged:
    """Sort samples along the curve, and merge those that coincide."""
    order, is_repeat = _canonical_order(samples, arrangement)
    ordered = _with_secondary_by_slice(_in_order(samples.replace(labels=None), order))
    rules = arrangement.rules
    if has_secondary_across_groups(ordered, rules):
        merged = _merged(with_secondary_agreed(ordered, rules), is_repeat, rules)
        merged = merged._replace(samples=with_secondary_once(merged.samples))
    else:
        merged = _merged(ordered, is_repeat, rules)
    return merged if samples.labels is None else _with_labels(merged, samples.labels[order])


def _in_order(samples: Samples, order: np.ndarray) -> Samples:
    others = {name: array for name, array in samples.arrays().items() if name != "points"}
    ordered = {name: array.take(order, axis=0) for name, array in others.items()}
    return samples.replace(points=points_in_order(samples.points, order), **ordered)


def _with_labels(arranged: Arranged, of_rows: np.ndarray) -> Arranged:
    """Folds keep no rows apart. A merged sample gets that of its last row."""
    labels = np.empty(len(arranged.samples))
    labels[slice(None) if arranged.owners is None else arranged.owners] = of_rows
    return arranged._replace(samples=arranged.samples.replace(labels=labels))


def _merged(ordered: Samples, is_repeat: np.ndarray, rules: MergeRules) -> Arranged:
    rows = required(ordered.rows)
    if not is_repeat.any():
        return Arranged(samples=ordered.replace(rows=None), merged=0, rows=rows, owners=None)
    merged = merge(ordered, np.cumsum(~is_repeat) - 1, rules)
    return Arranged(
        samples=merged.samples.replace(rows=None),
        merged=merged.surplus,
        rows=rows,
        owners=merged.sample_of_row,
    )


def _with_secondary_by_slice(samples: Samples) -> Samples:
    """Merging may put a secondary value on another sample in each slice.

    Samples that have no duplicates get the same shape, since they may be joined to some that do.
    """
    if samples.secondary is None or samples.secondary.shape[1] == samples.slice_count:
        return samples
    return samples.replace(secondary=np.repeat(samples.secondary, samples.slice_count, axis=1))


def _canonical_order(samples: Samples, arrangement: Arrangement) -> tuple[np.ndarray, np.ndarray]:
    """The order of the rows and, in that order, which rows have the site of the one before."""
    keys, order = sorted_keys(arrangement.keys(samples))
    is_repeat = np.zeros(len(order), bool)
    equals_next = keys[1:] == keys[:-1]
    if not equals_next.any():
        return order, is_repeat

    tied = np.flatnonzero(np.r_[equals_next, False] | np.r_[False, equals_next])
    tied_samples = samples.take(order[tied])
    sites = site_columns(tied_samples, arrangement.rules)
    # The columns are stacked as floats, which hold half of a key exactly but not all of it.
    high_bits, low_bits = np.divmod(keys[tied], 1 << _HALF_KEY_BITS)
    among_tied = order_by_contents(tied_samples, [high_bits, low_bits, sites], arrangement.rules)
    order[tied] = order[tied][among_tied]

    sites = sites[among_tied]
    is_repeat[tied[1:]] = (sites[1:] == sites[:-1]).all(axis=1)
    return order, is_repeat
