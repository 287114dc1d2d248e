"""Samples and cells as plain arrays, with one row for each point."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from xkrige.models.space import Space

# Results by name. The last two axes are slices, of length 1 where all are alike, and cells.
Fields: TypeAlias = dict[str, np.ndarray]
Estimator: TypeAlias = Callable[["Cells"], Fields]

# The arrays whose second axis runs over the slices of a stack.
_SLICED = ("values", "secondary", "covariates", "errors", "slopes")


@dataclass(frozen=True, eq=False, kw_only=True)
class PointTable:
    """What samples and cells have in common. An array that a call lacks is None."""

    points: np.ndarray  # (n, 3)
    times: np.ndarray | None = None  # (n,), where time is an axis
    covariates: np.ndarray | None = None  # (n, slices or 1, names)
    groups: np.ndarray | None = None  # (n,) codes from 0
    domains: np.ndarray | None = None  # (n,) codes from 0; −1 for a domain that no sample has

    def __len__(self) -> int:
        return len(self.points)

    def __sizeof__(self) -> int:
        """A cluster's workers spill to disk by this."""
        return sum(array.nbytes for array in self.arrays().values())

    def sites(self) -> np.ndarray:
        """Columns that are equal for the rows at one place and, where there are times, one time."""
        return self.points if self.times is None else np.column_stack([self.points, self.times])

    def arrays(self) -> dict[str, np.ndarray]:
        """Those that are present, by name."""
        return {name: array for name, array in vars(self).items() if array is not None}

    def replace(self, **arrays: np.ndarray | None) -> Self:
        """A copy with some arrays exchanged, as in ``samples.replace(values=logarithms)``."""
        return dataclasses.replace(self, **arrays)  # type: ignore[arg-type]  # `points` is never None.

    def take(self, rows: slice | np.ndarray) -> Self:
        """The rows chosen by a slice, a mask or their numbers."""
        arrays = self.arrays()
        if isinstance(rows, slice):
            return type(self)(**{name: array[rows] for name, array in arrays.items()})
        if rows.dtype == bool:
            if rows.all():
                return self
            rows = np.flatnonzero(rows)
        return type(self)(**{name: array.take(rows, axis=0) for name, array in arrays.items()})

    def in_batches(self, size: int) -> Iterator[Self]:
        """Consecutive runs of at most so many rows."""
        for start in range(0, len(self), size):
            yield self.take(slice(start, start + size))

    def select_slices(self, slices: slice) -> Self:
        """Some of a stack's slices. An array that is the same for all of them stays as it is."""
        selected = {}
        for name, array in self.arrays().items():
            if name in _SLICED and array.shape[1] > 1:
                selected[name] = array[:, slices]
        return self.replace(**selected)

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The rows of several tables that have the same arrays."""
        if len(parts) == 1:
            return parts[0]
        joined = {}
        for name in parts[0].arrays():
            joined[name] = np.concatenate([getattr(part, name) for part in parts])
        return cls(**joined)


@dataclass(frozen=True, eq=False, kw_only=True)
class Samples(PointTable):
    """Samples in the order of a space-filling curve, which fixes every sum and every tie.

    Attributes
    ----------
    points : numpy.ndarray
        Of shape (samples, 3). Unused axes are 0. Longitude and latitude become x, y and z from
        the Earth's centre, in metres. If they come with a z, measure between points only with
        ``job.space.lags`` or ``job.space.distances``.
    times : numpy.ndarray or None
        Of shape (samples,), in a call with ``time=``. Dates are in days since 1970.
    values : numpy.ndarray
        Of shape (samples, slices). A method of your own gets one slice, which has no NaN.
    covariates : numpy.ndarray or None
        Of shape (samples, slices, covariates), in the order of the method's `covariate_names`.

    See Also
    --------
    Cells : The places to estimate.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np, pandas as pd, xkrige as xk
    >>> @dataclass(frozen=True)
    ... class Easternmost(xk.Method):
    ...     def estimator(self, samples, job, summary):
    ...         value = samples.values[samples.points[:, 0].argmax(), 0]
    ...         return lambda cells: {"estimate": np.full(len(cells), value)}
    >>> table = pd.DataFrame({"x": [0, 10, 20], "y": 0, "t": [1.0, 2.0, 9.0]})
    >>> xk.krige(table, "t", table, Easternmost()).estimate.values
    array([9., 9., 9.])
    """

    values: np.ndarray  # NaN where a slice lacks the sample
    secondary: np.ndarray | None = None  # (n, slices or 1, names), for cokriging
    errors: np.ndarray | None = None  # (n, slices or 1) error variances
    labels: np.ndarray | None = None  # (n,) folds or ranks; see `Cells.excluded_labels`
    rows: np.ndarray | None = None  # (n,) where each came from, until coincident ones are merged
    ranks: np.ndarray | None = None  # (n,) on the curve, in parts that do not follow it
    is_secondary: np.ndarray | None = None  # (n,) where `variables` has parted samples with groups

    @property
    def slice_count(self) -> int:
        """The number of columns of values."""
        return self.values.shape[1]

    def usable(self) -> np.ndarray:
        """For each sample and slice, whether any variable has a value."""
        is_present = ~np.isnan(self.values)
        if self.secondary is not None:
            is_present |= ~np.isnan(self.secondary).all(axis=2)
        return is_present

    def in_rank_order(self) -> Samples:
        """Back in the order of the curve, if they have `ranks`."""
        return self if self.ranks is None else self.take(np.argsort(self.ranks, kind="stable"))

    def one_slice(self, number: int) -> Samples:
        """One slice, without the samples that it lacks."""
        alone = self.select_slices(slice(number, number + 1))
        return alone.take(alone.usable()[:, 0])

    def variables(self) -> list[Samples]:
        """For a single slice, the samples of the primary and of each secondary variable."""
        if self.secondary is None:
            return [self]
        primary = self.replace(secondary=None)
        # Measurement errors are the primary's alone, and cross-validation withholds only it.
        errors = None if self.errors is None else np.zeros_like(self.errors)
        labels = None if self.labels is None else np.full(len(self), -1.0)
        variables = [primary]
        for values in np.moveaxis(self.secondary, 2, 0):
            variables.append(primary.replace(values=values, errors=errors, labels=labels))
        if self.groups is not None:
            variables = [
                variable.replace(is_secondary=np.full(len(self), number > 0))
                for number, variable in enumerate(variables)
            ]
        return [variable.one_slice(0) for variable in variables]

    @property
    def can_be_withheld(self) -> bool:
        """Whether cross-validation withholds these, as it does all but a secondary variable."""
        return self.labels is not None and bool((self.labels >= 0).any())

    def each_its_own_fold(self) -> Samples:
        """Labelled for leave-one-out cross-validation."""
        return self.replace(labels=np.arange(len(self), dtype=float))

    def as_cells(self, space: Space) -> Cells:
        """The samples' places as cells, each of which may not use samples of its own label."""
        frames = space.frames(space.native(self.points)) if space.is_sphere else None
        excluded = None if self.labels is None else np.column_stack([self.labels, self.labels])
        return Cells(
            points=self.points,
            times=self.times,
            covariates=self.covariates,
            groups=self.groups,
            domains=self.domains,
            frames=frames,
            excluded_labels=excluded,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Cells(PointTable):
    """Some cells of a target. ``len(cells)`` is their number.

    Attributes
    ----------
    points, times, covariates
        As for `Samples`. A point is a cell's centre.

    See Also
    --------
    Samples : What the cells are estimated from.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np, pandas as pd, xkrige as xk
    >>> @dataclass(frozen=True)
    ... class Line(xk.Method):
    ...     def estimator(self, samples, job, summary):
    ...         line = np.polyfit(samples.points[:, 0], samples.values[:, 0], 1)
    ...         return lambda cells: {"estimate": np.polyval(line, cells.points[:, 0])}
    >>> table = pd.DataFrame({"x": [0, 10, 20], "y": 0, "t": [1.0, 2.0, 9.0]})
    >>> xk.krige(table, "t", table, Line()).estimate.values[1:].round(3)
    array([4., 8.])
    """

    frames: np.ndarray | None = None  # (n, 3, 3) east, north and up, on the sphere
    edges: np.ndarray | None = None  # (n, 3, 3) each cell's edges as rows, for blocks
    slopes: np.ndarray | None = None  # (n, slices or 1, names, axes) of covariates, for gradients
    excluded_labels: np.ndarray | None = None  # (n, 2) the first and last that a cell may not use


def join_fields(batches: Sequence[Fields]) -> Fields:
    """The fields of consecutive batches of cells, as one."""
    if len(batches) == 1:
        return batches[0]
    return {
        name: np.concatenate([batch[name] for batch in batches], axis=-1) for name in batches[0]
    }
