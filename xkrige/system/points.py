"""Samples, cells and the job that joins them, as plain arrays with one row for each point."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from xkrige.models.quantities import Quantity
from xkrige.models.space import Space

# Results by name. The last two axes are slices, of length 1 where all are alike, and cells.
Fields = dict[str, np.ndarray]
Estimator = Callable[["Cells"], Fields]

_SLICED = ("values", "secondary", "covariates", "errors", "slopes")


@dataclass(frozen=True)
class Job:
    """What a call asks of any method."""

    space: Space
    quantity: Quantity | None = None
    diagnostics: tuple[str, ...] = ()
    # In cross-validation the observation is predicted, from samples beyond this distance.
    exclude_radius: float | None = None
    # The target's axes, where it is a rectilinear grid in the samples' own coordinates.
    axes: tuple[np.ndarray, ...] | None = None
    bounds: np.ndarray | None = None  # (2, 3) around the target, where that is known at once

    @property
    def is_validation(self) -> bool:
        return self.exclude_radius is not None


@dataclass(frozen=True, eq=False)
class PointTable:
    points: np.ndarray  # (n, 3)
    covariates: Any = None  # (n, slices or 1, names)
    groups: Any = None  # (n,) codes from 0
    domains: Any = None  # (n,) codes from 0; −1 for a domain that no sample has

    def __len__(self) -> int:
        return len(self.points)

    def __sizeof__(self) -> int:
        """A cluster's workers spill to disk by this."""
        return sum(array.nbytes for array in self.arrays().values())

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def replace(self, **arrays: Any) -> Self:
        return dataclasses.replace(self, **arrays)

    def take(self, index: Any) -> Self:
        """The rows chosen by a slice, a mask or their numbers."""
        if isinstance(index, slice):
            return type(self)(**{name: array[index] for name, array in self.arrays().items()})
        if index.dtype == bool:
            if index.all():
                return self
            index = np.flatnonzero(index)
        return type(self)(**{k: array.take(index, axis=0) for k, array in self.arrays().items()})

    def columns(self, index: slice) -> Self:
        """Some of a stack's slices."""
        sliced = {k: v for k, v in self.arrays().items() if k in _SLICED and v.shape[1] > 1}
        return self.replace(**{name: array[:, index] for name, array in sliced.items()})

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        names = parts[0].arrays()
        return cls(**{k: np.concatenate([getattr(part, k) for part in parts]) for k in names})


@dataclass(frozen=True, eq=False)
class Samples(PointTable):
    """Once arranged, they lie in curve order, which fixes every sum and every tie."""

    values: Any = None  # (n, slices), NaN where a slice lacks the sample
    secondary: Any = None  # (n, slices or 1, names), for cokriging
    errors: Any = None  # (n, slices or 1) error variances
    labels: Any = None  # (n,) folds or ranks, which `Cells.barred` refers to
    rows: Any = None  # (n,) where each came from, until coincident samples are merged

    def usable(self) -> np.ndarray:
        """For each sample and slice, whether any variable has a value."""
        present = ~np.isnan(self.values)
        if self.secondary is not None:
            present |= ~np.isnan(self.secondary).all(axis=2)
        return present

    def one_slice(self, column: int) -> Samples:
        """One slice, without the samples that it lacks."""
        alone = self.columns(slice(column, column + 1))
        return alone.take(alone.usable()[:, 0])

    def variables(self) -> list[Samples]:
        """For a single slice, the samples of the primary and of each secondary variable."""
        if self.secondary is None:
            return [self]
        first = self.replace(secondary=None)
        # Measurement errors are the primary's alone, and cross-validation withholds only it.
        errors = None if self.errors is None else np.zeros_like(self.errors)
        labels = None if self.labels is None else np.full(len(self), -1.0)
        other = first.replace(errors=errors, labels=labels)
        others = [other.replace(values=values) for values in np.moveaxis(self.secondary, 2, 0)]
        return [part.one_slice(0) for part in (first, *others)]

    def as_cells(self, space: Space) -> Cells:
        frames = space.frames(space.native(self.points)) if space.is_sphere else None
        barred = None if self.labels is None else np.repeat(self.labels[:, None], 2, axis=1)
        return Cells(self.points, self.covariates, self.groups, self.domains, frames, barred=barred)


@dataclass(frozen=True, eq=False)
class Cells(PointTable):
    frames: Any = None  # (n, 3, 3) east, north and up, on the sphere
    edges: Any = None  # (n, 3, 3) each cell's edges as rows, for blocks
    slopes: Any = None  # (n, slices or 1, names, directions) of the covariates, for gradients
    barred: Any = None  # (n, 2) the first and last label that a cell may not use


def join_fields(parts: Sequence[Fields]) -> Fields:
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
