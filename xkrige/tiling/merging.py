"""Merging the samples that coincide.

A site is a place within a domain; where time is an axis, at one time; and where groups stay apart,
within a group. The exact samples of a site become one. Those with a measurement error stay apart.
Each slice of a stack is merged on its own, since it may have other rows and errors than the next.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xkrige.errors import InputError
from xkrige.models.checks import required
from xkrige.models.space import Space
from xkrige.system.points import Samples

# The arrays of `Samples` that may have a column for each slice.
_STACKABLE = ("values", "secondary", "covariates", "errors")


@dataclass(frozen=True, kw_only=True)
class MergeRules:
    """Which samples are merged, and into what."""

    space: Space
    duplicates: str  # "mean", "first" or "raise"
    # Whether samples of different groups are never merged: in all domains, or in each by its code.
    groups_stay_apart: bool | tuple[bool, ...]
    # The values that stand for categories, which have no mean; none for a measurement.
    category_codes: tuple[float, ...]
    # A secondary value has no error, so two at one site would make a kriging matrix singular.
    # This merges them even where their rows stay apart.
    merges_all_secondary: bool
    # Whether a row that stays apart is one sample in all the slices. Otherwise each slice has such
    # rows in the order of its own values, as it would in a call of its own.
    keeps_rows_intact: bool


class Merged(NamedTuple):
    """Merged samples, and the rows that they came from."""

    samples: Samples
    sites: np.ndarray  # the number of each sample's site
    sample_of_row: np.ndarray  # (slices, rows)
    surplus: int  # how many values were merged into others


def site_columns(samples: Samples, rules: MergeRules) -> np.ndarray:
    """Columns that are equal for the samples of one site."""
    if samples.groups is None or not rules.groups_stay_apart:
        return _place_columns(samples)
    groups = samples.groups
    if isinstance(rules.groups_stay_apart, tuple):
        groups = np.where(np.take(rules.groups_stay_apart, required(samples.domains)), groups, 0)
    return np.column_stack([_place_columns(samples), groups])


def _place_columns(samples: Samples) -> np.ndarray:
    if samples.domains is None:
        return samples.sites()
    return np.column_stack([samples.sites(), samples.domains])


def has_secondary_across_groups(samples: Samples, rules: MergeRules) -> bool:
    """Whether one place may have secondary values at several sites.

    They have no group error to tell them apart, so they must be merged all the same.
    """
    if samples.secondary is None or samples.groups is None or len(samples) == 0:
        return False
    return bool(rules.groups_stay_apart) and rules.merges_all_secondary


def with_secondary_agreed(samples: Samples, rules: MergeRules) -> Samples:
    """Each secondary value of some ordered rows becomes the merged value of its place."""
    secondary = required(samples.secondary)
    places = _Runs.starting_where(_differs_from_previous(_place_columns(samples)))
    if rules.duplicates == "raise":
        each_alone = _Runs.starting_where(np.ones(len(samples), bool))
        _refuse_duplicates(samples, each_alone, places, rules.space)
    order = np.arange(len(samples))
    if rules.duplicates == "first":
        order = np.lexsort((required(samples.rows), places.run_of_row))
    agreed = places.combined(secondary[order], rules)[places.run_of_row]
    return samples.replace(secondary=np.where(np.isnan(secondary), np.nan, agreed))


def with_secondary_once(samples: Samples) -> Samples:
    """Of the ordered samples at one place, only the first keeps a secondary value."""
    secondary = required(samples.secondary)
    places = _Runs.starting_where(_differs_from_previous(_place_columns(samples)))
    rows = np.arange(len(samples))[:, None, None]
    is_first = places.first_rows(secondary)[places.run_of_row] == rows
    return samples.replace(secondary=np.where(is_first, secondary, np.nan))


def order_by_contents(
    samples: Samples, leading_columns: Sequence[np.ndarray], rules: MergeRules
) -> np.ndarray:
    """The order by some columns. Among equals, exact samples come first and contents decide."""
    has_error = _has_error(samples)
    columns = [*leading_columns, has_error]
    if rules.duplicates == "first":
        # Samples with an error stay apart, so they are still ordered by their contents.
        columns.append(np.where(has_error, 0, required(samples.rows)))
    for array in samples.replace(rows=None).arrays().values():
        columns.append(array.reshape(len(samples), -1))
    return np.lexsort(np.column_stack(columns).T[::-1])


def _has_error(samples: Samples) -> np.ndarray:
    """Which samples are exact in no slice."""
    if samples.errors is None:
        return np.zeros(len(samples), bool)
    return np.asarray(~(samples.errors <= 0).any(axis=1))


def merge(samples: Samples, sites: np.ndarray, rules: MergeRules) -> Merged:
    """Merge samples that are in `order_by_contents` of the numbers of their sites.

    Any secondary values must have a column for each slice.
    """
    if samples.slice_count == 1:
        return _merge_slice(samples, sites, rules)
    return _merge_stack(samples, sites, rules)


class _Runs(NamedTuple):
    """Runs of consecutive rows."""

    starts: np.ndarray  # the first row of each run
    run_of_row: np.ndarray

    @classmethod
    def starting_where(cls, is_start: np.ndarray) -> _Runs:
        return cls(starts=np.flatnonzero(is_start), run_of_row=np.cumsum(is_start) - 1)

    def value_counts(self, array: np.ndarray) -> np.ndarray:
        return np.add.reduceat(~np.isnan(array), self.starts, dtype=np.int64)

    def first_rows(self, array: np.ndarray) -> np.ndarray:
        """The first row of each run that is not NaN, or else its very first."""
        shape = (-1, *[1] * (array.ndim - 1))
        candidates = np.where(np.isnan(array), len(array), np.arange(len(array)).reshape(shape))
        first_rows = np.minimum.reduceat(candidates, self.starts)
        return np.where(first_rows < len(array), first_rows, self.starts.reshape(shape))

    def first(self, array: np.ndarray) -> np.ndarray:
        """The first value of each run that is not NaN."""
        return np.take_along_axis(array, self.first_rows(array), axis=0)

    def mean(self, array: np.ndarray) -> np.ndarray:
        """Summed as departures from the first value, so that equal values keep their bits."""
        first = self.first(array)
        departures = np.where(np.isnan(array), 0, array - first[self.run_of_row])
        totals = np.add.reduceat(departures, self.starts)
        return first + totals / np.maximum(self.value_counts(array), 1)

    def most_frequent(self, column: np.ndarray, codes: tuple[float, ...]) -> np.ndarray:
        """A tie goes to the earlier code. A value that is no code wins, to be refused later."""
        is_code = column == np.array(codes)
        counts = np.add.reduceat(is_code, self.starts, dtype=np.int64)
        winners = np.array(codes)[counts.argmax(axis=1, keepdims=True)]
        unlisted = self.first(np.where(is_code.any(axis=1, keepdims=True), np.nan, column))
        has_winner = np.isnan(unlisted) & counts.any(axis=1, keepdims=True)
        return np.where(has_winner, winners, unlisted)

    def combined(self, array: np.ndarray, rules: MergeRules) -> np.ndarray:
        return self.mean(array) if rules.duplicates == "mean" else self.first(array)


def _differs_from_previous(keys: np.ndarray) -> np.ndarray:
    """For each row of some keys, which may have several columns. The first row always differs."""
    differs = (keys[1:] != keys[:-1]).reshape(len(keys) - 1, keys[0].size).any(axis=1)
    return np.r_[True, differs]


def _merge_slice(samples: Samples, sites: np.ndarray, rules: MergeRules) -> Merged:
    starts_site = _differs_from_previous(sites)
    runs = _Runs.starting_where(starts_site | _has_error(samples))
    secondary_runs = _Runs.starting_where(starts_site) if rules.merges_all_secondary else runs
    if rules.duplicates == "raise":
        _refuse_duplicates(samples, runs, secondary_runs, rules.space)

    if rules.category_codes and rules.duplicates == "mean":
        values = runs.most_frequent(samples.values, rules.category_codes)
    else:
        values = runs.combined(samples.values, rules)
    # A sample takes its group from the first row that gave it a value.
    first_rows = runs.first_rows(samples.values)[:, 0]
    merged = samples.take(first_rows).replace(
        values=values,
        covariates=_merged_covariates(samples, runs, rules),
        secondary=_merged_secondary(samples, runs, secondary_runs, rules),
    )
    surplus = np.maximum(runs.value_counts(samples.values) - 1, 0)
    return Merged(
        samples=merged,
        sites=sites[first_rows],
        sample_of_row=runs.run_of_row[None],
        surplus=int(surplus.sum()),
    )


def _merged_covariates(samples: Samples, runs: _Runs, rules: MergeRules) -> np.ndarray | None:
    """A row that has only a secondary value does not count beside rows of the kriged variable."""
    if samples.covariates is None:
        return None
    run_has_value = runs.value_counts(samples.values)[runs.run_of_row] > 0
    is_left_out = np.isnan(samples.values) & run_has_value
    return runs.combined(np.where(is_left_out[:, :, None], np.nan, samples.covariates), rules)


def _merged_secondary(
    samples: Samples, runs: _Runs, secondary_runs: _Runs, rules: MergeRules
) -> np.ndarray | None:
    """Each merged value goes to the sample of the first row that it came from."""
    if samples.secondary is None:
        return None
    order = np.arange(len(samples))
    if rules.duplicates == "first":
        order = np.lexsort((required(samples.rows), secondary_runs.run_of_row))
    secondary = samples.secondary[order]
    receivers = runs.run_of_row[order][secondary_runs.first_rows(secondary)]
    merged = np.full((len(runs.starts), *secondary.shape[1:]), np.nan)
    np.put_along_axis(merged, receivers, secondary_runs.combined(secondary, rules), axis=0)
    return merged


def _refuse_duplicates(samples: Samples, runs: _Runs, secondary_runs: _Runs, space: Space) -> None:
    """Rows may share a place as long as they fill different variables."""
    place = _crowded_place(samples, samples.values, runs, space)
    if place is not None:
        raise InputError(
            f"Several samples coincide at {place}, and duplicates='raise'. Use 'mean' or "
            "'first', or give an error_variance."
        )
    if samples.secondary is None:
        return
    place = _crowded_place(samples, samples.secondary, secondary_runs, space)
    if place is not None:
        raise InputError(
            f"Several samples coincide at {place} in a secondary variable, and "
            "duplicates='raise'. Use 'mean' or 'first'."
        )


def _crowded_place(samples: Samples, array: np.ndarray, runs: _Runs, space: Space) -> str | None:
    """The coordinates of the first run that has several values, if there is one."""
    crowded_runs = np.argwhere(runs.value_counts(array) > 1)[:, 0]
    if len(crowded_runs) == 0:
        return None
    first = runs.starts[crowded_runs[0]]
    place = ", ".join(f"{axis[0]:.10g}" for axis in space.native(samples.points[[first]]))
    if samples.times is None or samples.rows is None:
        return f"({place})"
    return f"({place}) at the time of row {samples.rows[first]} (counted from 0)"


def _merge_stack(samples: Samples, sites: np.ndarray, rules: MergeRules) -> Merged:
    """Most rows have their site to themselves, and are spared the work for each slice."""
    is_shared = np.bincount(sites)[sites] > 1
    merged = _merge_each_slice(samples.take(is_shared), sites[is_shared], rules)
    joined = Samples.join([merged.samples, samples.take(~is_shared)])
    joined_sites = np.concatenate([merged.sites, sites[~is_shared]])
    order = np.argsort(joined_sites, kind="stable")
    new_numbers = np.argsort(order)
    sample_of_row = np.empty((samples.slice_count, len(samples)), np.int64)
    sample_of_row[:, is_shared] = new_numbers[merged.sample_of_row]
    sample_of_row[:, ~is_shared] = new_numbers[len(merged.samples) :]
    return Merged(
        samples=joined.take(order),
        sites=joined_sites[order],
        sample_of_row=sample_of_row,
        surplus=merged.surplus,
    )


def _merge_each_slice(stack: Samples, sites: np.ndarray, rules: MergeRules) -> Merged:
    """Merge a table with an entry for each row and slice, and gather it into a stack again."""
    rows, slices = np.nonzero(stack.usable())
    entries = _entries(stack, rows, slices)
    order = order_by_contents(entries, [sites[rows], slices], rules)
    rows = rows[order]
    slices = slices[order]
    merged = _merge_slice(entries.take(order), sites[rows] * stack.slice_count + slices, rules)
    merged_entry_of = merged.sample_of_row[0]
    first_entries = np.flatnonzero(_differs_from_previous(merged_entry_of))
    first_rows = rows[first_entries]

    keys = _gathering_keys(stack, merged, first_rows, rules)
    first_of_sample, sample_of_entry = _distinct_rows(np.column_stack([sites[first_rows], *keys]))
    template_rows = first_rows[first_of_sample]
    template = stack.take(template_rows)
    return Merged(
        samples=_filled(template, merged.samples, sample_of_entry, slices[first_entries]),
        sites=sites[template_rows],
        sample_of_row=_by_slice_and_row(stack, rows, slices, sample_of_entry[merged_entry_of]),
        surplus=merged.surplus,
    )


def _gathering_keys(
    stack: Samples, entries: Merged, rows: np.ndarray, rules: MergeRules
) -> list[np.ndarray]:
    """Columns that are equal for those entries of a site that make one sample of the stack.

    They must agree on all that the stack holds once for all its slices, such as the group. Where
    slices differ in that, the site gets a sample for each version, which the other slices lack.
    """
    if rules.keeps_rows_intact:
        ranks = np.where(_has_error(entries.samples), rows, -1)
    else:
        ranks = np.arange(len(rows)) - np.searchsorted(entries.sites, entries.sites)
    keys = [ranks]
    for name, array in entries.samples.replace(rows=None).arrays().items():
        if not _varies_by_slice(name, stack.arrays()[name]):
            keys.append(array.reshape(len(rows), -1).view(np.int64))  # As bits, NaN equals NaN.
    return keys


def _distinct_rows(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index and the inverse of `numpy.unique`, which is much slower along an axis."""
    order = np.lexsort(keys.T[::-1])
    runs = _Runs.starting_where(_differs_from_previous(keys[order]))
    return order[runs.starts], runs.run_of_row[np.argsort(order)]


def _by_slice_and_row(
    stack: Samples, rows: np.ndarray, slices: np.ndarray, sample_numbers: np.ndarray
) -> np.ndarray:
    """In a slice that cannot use it, a row keeps the sample that it has in another."""
    in_any_slice = np.empty(len(stack), np.int64)
    in_any_slice[rows] = sample_numbers
    sample_of_row = np.tile(in_any_slice, (stack.slice_count, 1))
    sample_of_row[slices, rows] = sample_numbers
    return sample_of_row


def _varies_by_slice(name: str, array: np.ndarray) -> bool:
    return name in _STACKABLE and array.shape[1] > 1


def _entries(stack: Samples, rows: np.ndarray, slices: np.ndarray) -> Samples:
    """A table of one slice, with a row for each of these pairs of a row and a slice."""
    arrays = {}
    for name, array in stack.arrays().items():
        arrays[name] = array[rows, slices, None] if _varies_by_slice(name, array) else array[rows]
    return Samples(**arrays)


def _filled(template: Samples, entries: Samples, rows: np.ndarray, slices: np.ndarray) -> Samples:
    """A stack that has the entries at these rows and slices, and no other values."""
    arrays = {}
    for name, array in template.arrays().items():
        is_observed = name in ("values", "secondary")
        filled = np.full_like(array, np.nan) if is_observed else array.copy()
        if _varies_by_slice(name, array):
            filled[rows, slices] = entries.arrays()[name][:, 0]
        else:
            filled[rows] = entries.arrays()[name]
        arrays[name] = filled
    return Samples(**arrays)
