"""Samples in their one canonical order, with coincident ones merged.

The order is that of a space-filling curve. Ties are broken by the samples' contents, so that no
result depends on the order of the rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xkrige.errors import InputError
from xkrige.kernels.hilbert_curve import curve_keys
from xkrige.models.checks import required
from xkrige.models.space import Space
from xkrige.system.points import Samples

_HALF_KEY_BITS = 30


@dataclass(frozen=True)
class Arrangement:
    """How samples are ordered and merged."""

    space: Space
    bounds: np.ndarray  # the box that the curve fills, of shape (2, 3)
    duplicates: str  # "mean", "first" or "raise"
    groups_stay_apart: bool  # whether samples of different groups are never merged


class Arranged(NamedTuple):
    """Samples in order, and the rows that they came from."""

    samples: Samples
    merged: int  # how many values were merged into others
    rows: np.ndarray  # every row that came in, in the order of the curve
    owners: np.ndarray | None  # the sample that each of `rows` became; None if none were merged


def arrange(samples: Samples, arrangement: Arrangement) -> Arranged:
    """Sort samples along the curve, and merge those that coincide."""
    order, is_repeat = _canonical_order(samples, arrangement)
    rows = required(samples.rows)[order]
    ordered = samples.replace(rows=None).take(order)
    if not is_repeat.any():
        return Arranged(samples=ordered, merged=0, rows=rows, owners=None)
    runs = _Runs(starts=np.flatnonzero(~is_repeat), owners=np.cumsum(~is_repeat) - 1)
    if arrangement.duplicates == "raise":
        _refuse_duplicates(ordered, runs, arrangement.space)
    surplus = np.maximum(runs.value_counts(ordered.values) - 1, 0)
    return Arranged(
        samples=_merge(ordered, runs, is_mean=arrangement.duplicates == "mean"),
        merged=int(surplus.sum()),
        rows=rows,
        owners=runs.owners,
    )


def _canonical_order(samples: Samples, arrangement: Arrangement) -> tuple[np.ndarray, np.ndarray]:
    """The order of the rows and, in that order, which rows coincide with the one before."""
    keys = curve_keys(samples.points, arrangement.bounds)
    order = np.argsort(keys)
    keys = keys[order]
    is_repeat = np.zeros(len(order), bool)
    equals_next = keys[1:] == keys[:-1]
    if not equals_next.any():
        return order, is_repeat

    tied = np.flatnonzero(np.r_[equals_next, False] | np.r_[False, equals_next])
    tied_samples = samples.take(order[tied])
    sites = _sites(tied_samples, arrangement)
    has_error = _has_error(tied_samples)
    # The columns are stacked as floats, which hold half of a key exactly but not all of it.
    high_bits, low_bits = np.divmod(keys[tied], 1 << _HALF_KEY_BITS)
    contents = _contents(tied_samples, has_error, arrangement)
    columns = np.column_stack([high_bits, low_bits, sites, has_error, *contents])
    among_tied = np.lexsort(columns.T[::-1])
    order[tied] = order[tied][among_tied]

    sites = sites[among_tied]
    is_exact = ~has_error[among_tied]
    is_repeat[tied[1:]] = (sites[1:] == sites[:-1]).all(axis=1) & is_exact[1:] & is_exact[:-1]
    return order, is_repeat


def _sites(samples: Samples, arrangement: Arrangement) -> np.ndarray:
    """Columns that are equal for samples that coincide: the place, and what keeps them apart."""
    columns = [samples.points]
    if samples.domains is not None:
        columns.append(samples.domains)
    if samples.groups is not None and arrangement.groups_stay_apart:
        columns.append(samples.groups)
    return np.column_stack(columns)


def _has_error(samples: Samples) -> np.ndarray:
    """Which samples are exact in no slice. Those are never merged."""
    if samples.errors is None:
        return np.zeros(len(samples), bool)
    return np.asarray(~(samples.errors <= 0).any(axis=1))


def _contents(
    samples: Samples, has_error: np.ndarray, arrangement: Arrangement
) -> list[np.ndarray]:
    """The columns that order the samples of one site."""
    columns = []
    if arrangement.duplicates == "first":
        # Samples with an error stay apart, so they are still ordered by their contents.
        columns.append(np.where(has_error, 0, required(samples.rows)))
    for array in samples.replace(rows=None).arrays().values():
        columns.append(array.reshape(len(samples), -1))
    return columns


class _Runs(NamedTuple):
    """Runs of consecutive rows, each of which becomes one sample."""

    starts: np.ndarray  # the first row of each run
    owners: np.ndarray  # the run of each row

    def value_counts(self, array: np.ndarray) -> np.ndarray:
        return np.add.reduceat(~np.isnan(array), self.starts, dtype=np.int64)

    def first(self, array: np.ndarray) -> np.ndarray:
        """The first value of each run that is not NaN."""
        row_numbers = np.arange(len(array)).reshape(-1, *[1] * (array.ndim - 1))
        candidates = np.where(np.isnan(array), len(array) - 1, row_numbers)
        first_rows = np.minimum.reduceat(candidates, self.starts)
        values = np.take_along_axis(array, first_rows, axis=0)
        return np.where(self.value_counts(array) > 0, values, np.nan)

    def mean(self, array: np.ndarray) -> np.ndarray:
        """Summed as departures from the first value, so that equal values keep their bits."""
        first = self.first(array)
        departures = np.where(np.isnan(array), 0, array - first[self.owners])
        totals = np.add.reduceat(departures, self.starts)
        return first + totals / np.maximum(self.value_counts(array), 1)


def _merge(samples: Samples, runs: _Runs, is_mean: bool) -> Samples:
    combine = runs.mean if is_mean else runs.first
    combined = {}
    for name, array in samples.arrays().items():
        if name in ("values", "secondary", "covariates", "errors"):
            combined[name] = combine(array)
    return samples.take(runs.starts).replace(**combined)


def _refuse_duplicates(samples: Samples, runs: _Runs, space: Space) -> None:
    """Rows may share a place as long as they fill different slices or variables."""
    for array in (samples.values, samples.secondary):
        if array is None:
            continue
        crowded_runs = np.argwhere(runs.value_counts(array) > 1)[:, 0]
        if len(crowded_runs):
            axes = space.native(samples.points[runs.starts[crowded_runs[:1]]])
            place = ", ".join(f"{axis[0]:.10g}" for axis in axes)
            raise InputError(
                f"Several samples coincide at ({place}), and duplicates='raise'. Use 'mean' or "
                "'first', or give an error_variance."
            )
