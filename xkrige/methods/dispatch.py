"""Runs any method over domains and the slices of a stack, so that no method has to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xkrige.kernels.status import MISSING_INPUT, TOO_FEW_SAMPLES
from xkrige.methods.base import Method, NoEstimate, Output
from xkrige.system.points import Cells, Estimator, Fields, Job, PointTable, Samples
from xkrige.system.sources import SampleView, Source


@dataclass(frozen=True)
class Selection:
    """What one method sees: a domain, some slices, and the variables that it named."""

    domain: int | None
    columns: slice
    covariates: tuple[int, ...]
    secondary: tuple[int, ...]

    @classmethod
    def of(cls, leaf: Method, whole: Method, domain: int | None, columns: slice) -> Selection:
        covariates = tuple(map(whole._covariates.index, leaf._covariates))
        return cls(domain, columns, covariates, tuple(map(whole._secondary.index, leaf._secondary)))

    def narrowed(self, rows: Any) -> Any:
        """The slices and variables, of samples or of cells."""
        rows = rows.columns(self.columns)
        wanted = {"covariates": self.covariates, "slopes": self.covariates}
        for name, chosen in {**wanted, "secondary": self.secondary}.items():
            array = getattr(rows, name, None)
            if array is not None and chosen != tuple(range(array.shape[2])):
                rows = rows.replace(**{name: array[:, :, chosen] if chosen else None})
        return rows

    def __call__(self, samples: Samples) -> Samples:
        samples = self.narrowed(samples)
        wanted = samples.usable().any(axis=1)
        return samples.take(
            wanted if self.domain is None else wanted & (samples.domains == self.domain)
        )


@dataclass(frozen=True)
class Assignment:
    """One method's part of the work."""

    method: Any
    selection: Selection
    summary: Any


@dataclass(frozen=True)
class Plan:
    """All that is needed, beside samples, to estimate a block of slices."""

    job: Job
    outputs: list[Output]
    slices: int
    shares: list[Assignment]

    @classmethod
    def of(
        cls, method: Method, job: Job, source: Source, columns: Sequence[int],
        domains: Sequence[Any] | None, has_sliced_inputs: bool,
    ) -> Plan:  # fmt: skip
        """`columns` are the slices' numbers in the whole stack."""
        shares = []
        for code, label in [(None, None)] if domains is None else enumerate(domains):
            leaves = [method._chosen(label, column) for column in columns]
            is_stacked = leaves[0]._is_stackable and not has_sliced_inputs
            blocks = [slice(index, index + 1) for index in range(len(leaves))]
            if is_stacked and all(leaf is leaves[0] for leaf in leaves):
                blocks = [slice(0, len(leaves))]
            for leaf, block in zip(leaves, blocks, strict=False):
                selection = Selection.of(leaf, method, code, block)
                leaf._check_values(SampleView(source, selection))
                shares.append(
                    Assignment(leaf, selection, leaf._summarise(SampleView(source, selection), job))
                )
        return cls(replace(job, axes=None), method._outputs(job), len(columns), shares)

    def bind(self, *parts: Samples) -> BoundPlan:
        return BoundPlan(self, Samples.join(parts))


class BoundPlan:
    """A plan with its samples: a function from cells to fields."""

    def __init__(self, plan: Plan, samples: Samples) -> None:
        self.plan = plan
        self.estimators = [_Slices(plan, share, share.selection(samples)) for share in plan.shares]

    def __sizeof__(self) -> int:
        """The samples, and about as much again for their index."""
        return 2 * sum(own.samples.__sizeof__() for own in self.estimators)

    def __call__(self, cells: Cells) -> Fields:
        plan = self.plan
        fields: Fields = {}
        for share, estimator in zip(plan.shares, self.estimators, strict=True):
            selection = share.selection
            own = selection.narrowed(cells)
            is_complete = _is_complete(own)
            if len(plan.shares) == 1 and selection.domain is None and is_complete is None:
                return estimator(own)
            fields = fields or self._blank(len(cells))
            inside = (
                np.ones(len(cells), bool)
                if selection.domain is None
                else cells.domains == selection.domain
            )
            fields["status"][selection.columns, inside] = MISSING_INPUT
            index = np.flatnonzero(inside if is_complete is None else inside & is_complete)
            if len(index):
                answers = estimator(own.take(index))
                for name, array in fields.items():
                    array[..., selection.columns, index] = answers[name]
        return fields or self._blank(len(cells))

    def _blank(self, count: int) -> Fields:
        return {
            o.name: o.blank(self.plan.slices, count, TOO_FEW_SAMPLES) for o in self.plan.outputs
        }


def _is_complete(cells: PointTable) -> np.ndarray | None:
    """Which cells have all their covariates; None if all do."""
    arrays = [a for name, a in cells.arrays().items() if name in ("covariates", "slopes")]
    known = [np.isfinite(array).reshape(len(array), -1).all(axis=1) for array in arrays]
    return None if np.all(known) else np.all(known, axis=0)


class _Slices:
    """One solve for all slices; a cell is redone only where a slice lacks its samples."""

    def __init__(self, plan: Plan, share: Assignment, samples: Samples) -> None:
        self.plan, self.share, self.samples = plan, share, samples
        self.estimator = self._made(samples)
        self.patterns: dict[bytes, list[int]] = {}
        if samples.values.shape[1] > 1:
            for column, missing in enumerate(np.isnan(samples.values).T):
                if missing.any():
                    self.patterns.setdefault(np.packbits(missing).tobytes(), []).append(column)

    def _made(self, samples: Samples) -> Estimator:
        if self.share.method._needs_samples and np.isnan(samples.values).all():
            return NoEstimate(self.plan.outputs, TOO_FEW_SAMPLES)
        return self.share.method._estimator(samples, self.plan.job, self.share.summary)

    def __call__(self, cells: Cells) -> Fields:
        answers = self.estimator(cells)
        if not self.patterns:
            return {output.name: answers[output.name] for output in self.plan.outputs}
        shape = (self.samples.values.shape[1], len(cells))
        fields = {
            output.name: np.broadcast_to(answers[output.name], output.shape + shape).copy()
            for output in self.plan.outputs
        }
        for columns in self.patterns.values():
            spoilt = np.isnan(fields["estimate"][..., columns[0], :]).reshape(-1, len(cells))
            if len(index := np.flatnonzero(spoilt.any(axis=0))):
                samples = self.samples.replace(values=self.samples.values[:, columns])
                again = self._made(samples.take(samples.usable()[:, 0]))(cells.take(index))
                for name, array in fields.items():
                    array[..., np.array(columns)[:, None], index] = again[name]
        return fields
