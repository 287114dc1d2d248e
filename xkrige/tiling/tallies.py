"""What is known of a part of the samples without holding it."""

from typing import NamedTuple

import numpy as np

from xkrige.models.space import Space
from xkrige.system.points import Samples

# Stores record the fingerprint, so a change to any of these would strand unfinished runs.
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
_HASH_SHIFT = np.uint64(31)
_HASHED_FOR_NAN = -1e300  # NaN itself has many bit patterns.


class Tally(NamedTuple):
    """The size, extent and hash of one part."""

    size: int
    box: np.ndarray  # the lower and the upper corner, in `Space.box_coordinates`
    counts: np.ndarray  # of values, by slice, domain and variable
    fingerprint: int
    merged: int  # how many values were merged into others
    least_value: float  # infinite where there is none
    greatest_value: float


def tally_parts(
    parts: list[Samples], space: Space, slice_numbers: np.ndarray, domain_count: int, merged: int
) -> list[Tally]:
    """A tally for each of some parts that were arranged together.

    The first one carries the number of values that were merged in all of them.
    """
    return [
        Tally(
            size=len(part),
            box=space.box_around(part.points, part.times),
            counts=_value_counts(part, len(slice_numbers), domain_count),
            fingerprint=fingerprint_of(part, slice_numbers),
            merged=merged if number == 0 else 0,
            least_value=float(np.fmin.reduce(part.values, axis=None, initial=np.inf)),
            greatest_value=float(np.fmax.reduce(part.values, axis=None, initial=-np.inf)),
        )
        for number, part in enumerate(parts)
    ]


def _value_counts(samples: Samples, slice_count: int, domain_count: int) -> np.ndarray:
    variables = [samples.values, *_variables(samples.secondary)]
    counts = np.zeros((slice_count, max(domain_count, 1), len(variables)), np.int64)
    for variable, values in enumerate(variables):
        is_present = ~np.isnan(values)
        if samples.domains is not None:
            is_present = np.broadcast_to(is_present, samples.values.shape)
            for column, is_counted in enumerate(is_present.T):
                domains = samples.domains[is_counted]
                counts[column, :, variable] = np.bincount(domains, minlength=counts.shape[1])
        elif is_present.all():  # The usual case, and much faster to test than to count.
            counts[:, 0, variable] = len(samples)
        else:
            counts[:, 0, variable] = np.count_nonzero(is_present, axis=0)
    return counts


def _variables(array: np.ndarray | None) -> list[np.ndarray]:
    """Those along the third axis."""
    return [] if array is None else list(np.moveaxis(array, 2, 0))


def fingerprint_of(samples: Samples, slice_numbers: np.ndarray) -> int:
    """A sum of hashes, one for each sample of each slice: blind to order, parts and chunks."""
    state = np.zeros((len(samples), 1), np.uint64)
    for array in _hashed_arrays(samples, slice_numbers):
        state = (state ^ array.view(np.uint64)) * _HASH_MULTIPLIER
        state ^= state >> _HASH_SHIFT
    return int((state * state + state).sum(where=samples.usable(), dtype=np.uint64))


def _hashed_arrays(samples: Samples, slice_numbers: np.ndarray) -> list[np.ndarray]:
    """Arrays of 64-bit items, each of which broadcasts to (samples, slices)."""
    arrays = [axis[:, None] for axis in samples.points.T]
    for column in (samples.times, samples.groups, samples.domains):
        if column is not None:
            arrays.append(column[:, None])
    others = [*_variables(samples.covariates), *_variables(samples.secondary)]
    if samples.errors is not None:
        others.append(samples.errors)
    arrays += [np.nan_to_num(array, nan=_HASHED_FOR_NAN) for array in others]
    values = samples.values
    if samples.secondary is not None:  # Only then does a sample count where it has no value.
        values = np.nan_to_num(values, nan=_HASHED_FOR_NAN)
    return [*arrays, slice_numbers[None], values]
