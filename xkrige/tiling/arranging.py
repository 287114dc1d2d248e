"""Samples in their one canonical order, with coincident ones merged, and a tally of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xkrige.errors import InputError
from xkrige.kernels.hilbert_curve import bounds_of, curve_keys
from xkrige.models.checks import required
from xkrige.models.space import Space
from xkrige.system.points import Samples


@dataclass(frozen=True)
class Arrangement:
    space: Space
    bounds: np.ndarray
    duplicates: str
    groups_stay_apart: bool


class Arranged(NamedTuple):
    samples: Samples
    merged: int  # how many values were merged into others
    rows: np.ndarray  # every row that came in, ...
    owners: np.ndarray | None  # ... and the sample that it became, unless each is its own


def arrange(samples: Samples, rule: Arrangement) -> Arranged:
    keys = curve_keys(samples.points, rule.bounds)
    order = np.argsort(keys)
    keys = keys[order]
    is_tied = keys[1:] == keys[:-1]
    if not is_tied.any():
        return Arranged(
            samples.replace(rows=None).take(order), 0, required(samples.rows)[order], None
        )
    tied = np.flatnonzero(np.r_[is_tied, False] | np.r_[False, is_tied])
    identity = _identity(samples.take(order[tied]), rule)
    contents = [
        a.reshape(len(tied), -1)
        for k, a in samples.take(order[tied]).arrays().items()
        if k != "rows"
    ]
    if rule.duplicates == "first":  # Rows that stay apart are still ordered by their contents.
        contents.insert(
            0, np.where(identity[:, -1] > 0, 0, required(samples.rows)[order[tied]])[:, None]
        )
    within = np.lexsort(
        np.column_stack([keys[tied] >> 30, keys[tied] & (1 << 30) - 1, identity, *contents]).T[::-1]
    )
    order[tied], identity = order[tied][within], identity[within]
    repeats = np.zeros(len(order), bool)
    repeats[tied[1:]] = (identity[1:] == identity[:-1]).all(axis=1) & (identity[1:, -1] == 0)
    ordered = samples.replace(rows=None).take(order)
    if not repeats.any():
        return Arranged(ordered, 0, required(samples.rows)[order], None)
    return Arranged(
        *_merged(ordered, repeats, rule), required(samples.rows)[order], np.cumsum(~repeats) - 1
    )


def _identity(samples: Samples, rule: Arrangement) -> np.ndarray:
    """Rows that are equal here coincide, unless the last column says that they have an error."""
    apart = [samples.domains, samples.groups if rule.groups_stay_apart else None]
    has_error = (
        np.zeros(len(samples)) if samples.errors is None else ~(samples.errors <= 0).any(axis=1)
    )
    return np.column_stack(
        [samples.points, *(codes for codes in apart if codes is not None), has_error]
    )


def _merged(samples: Samples, repeats: np.ndarray, rule: Arrangement) -> tuple[Samples, int]:
    starts, owners, changes, lost = np.flatnonzero(~repeats), np.cumsum(~repeats) - 1, {}, 0
    for name in ("values", "secondary", "covariates", "errors"):
        if (array := getattr(samples, name)) is None:
            continue
        present = ~np.isnan(array)
        counts = np.add.reduceat(present, starts, dtype=np.int64)
        numbers = np.arange(len(array)).reshape(-1, *[1] * (array.ndim - 1))
        first = np.minimum.reduceat(np.where(present, numbers, len(array) - 1), starts)
        changes[name] = base = np.where(counts > 0, np.take_along_axis(array, first, 0), np.nan)
        if rule.duplicates == "mean":
            departures = np.add.reduceat(np.where(present, array - base[owners], 0), starts)
            changes[name] = base + departures / np.maximum(counts, 1)
        if name == "values":
            lost = int(np.maximum(counts - 1, 0).sum())
        if name in ("values", "secondary") and rule.duplicates == "raise" and counts.max() > 1:
            place = rule.space.native(samples.points[starts[np.argwhere(counts > 1)[:1, 0]]])
            raise InputError(
                f"Several samples coincide at ({', '.join(f'{axis[0]:.10g}' for axis in place)}), "
                "and duplicates='raise'. Use 'mean' or 'first', or give an error_variance."
            )
    return samples.take(starts).replace(**changes), lost


class Tally(NamedTuple):
    """What is known of a part of the samples without holding it."""

    size: int
    box: np.ndarray
    counts: np.ndarray  # (slices, domains, variables)
    fingerprint: int
    merged: int


def tally(samples: Samples, columns: np.ndarray, domains: int, merged: int) -> Tally:
    variables = [samples.values]
    variables += [] if samples.secondary is None else list(np.moveaxis(samples.secondary, 2, 0))
    counts = np.zeros((len(columns), max(domains, 1), len(variables)), np.int64)
    for index, values in enumerate(variables):
        present = ~np.isnan(values)
        if samples.domains is None:
            counts[:, 0, index] = (
                np.count_nonzero(present, axis=0) if not present.all() else len(present)
            )
        else:
            for column, own in enumerate(np.broadcast_to(present, samples.values.shape).T):
                counts[column, :, index] = np.bincount(samples.domains[own], minlength=domains)
    box = bounds_of(samples.points) if len(samples) else np.zeros((2, 3))
    return Tally(len(samples), box, counts, _fingerprint(samples, columns), merged)


def _fingerprint(samples: Samples, columns: np.ndarray) -> int:
    """A sum of hashes, one for each sample of each slice: blind to order, parts and chunks."""
    state = np.zeros((len(samples), 1), np.uint64)
    places = [
        *samples.points.T[:, :, None],
        *(c[:, None] for c in (samples.groups, samples.domains) if c is not None),
    ]
    extras = [
        own
        for a in (samples.covariates, samples.secondary)
        if a is not None
        for own in np.moveaxis(a, 2, 0)
    ]
    extras += [] if samples.errors is None else [samples.errors]
    known = [np.nan_to_num(array, nan=-1e300) for array in extras]
    values = (
        samples.values if samples.secondary is None else np.nan_to_num(samples.values, nan=-1e300)
    )
    for array in (*places, *known, columns[None], values):
        state = (state ^ array.view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        state ^= state >> np.uint64(31)
    return int((state * state + state).sum(where=samples.usable(), dtype=np.uint64))
