"""The start of every call: the samples read and checked for a method, and the method fitted."""

from __future__ import annotations

import dataclasses
import warnings
from functools import cached_property
from typing import Any

import dask
import numpy as np
import xarray as xr

from xkrige.errors import InputError, KrigingWarning, warn
from xkrige.io.samples import SampleOptions, SampleTable, as_samples
from xkrige.methods.base import Method
from xkrige.methods.composite import (
    ByDomain,
    BySlice,
    as_method,
    categories_of,
    is_stackable,
    leaf_for,
    leaves_of,
)
from xkrige.methods.kriging_method import stated_models
from xkrige.methods.plan import Plan, Selection, checked_view
from xkrige.methods.size_check import check_matrix_size
from xkrige.models.checks import checked_flag, listed
from xkrige.models.model_checks import has_group_error
from xkrige.system.job import Job
from xkrige.system.points import Samples
from xkrige.system.sources import FitData, Source
from xkrige.tiling.arranging import Arranged, Arrangement, arrange
from xkrige.tiling.blocked_arrays import windows
from xkrige.tiling.chunking import stack_chunks
from xkrige.tiling.partition import Partition, sample_bounds

_POOLED_SLICES, _POOLED_ROWS = 32, 2_000_000


def sample_options(keywords: dict[str, Any]) -> SampleOptions:
    known = [field.name for field in dataclasses.fields(SampleOptions)]
    if unknown := [name for name in keywords if name not in known]:
        raise TypeError(
            f"Unexpected keyword {unknown[0]!r}. Those for samples are {listed(known)}."
        )
    return SampleOptions(**keywords)


class Inputs:
    def __init__(
        self, dataset: xr.Dataset, name: Any, method: Any, keywords: dict[str, Any],
        *, secondary: tuple[str, ...] = (), groups_stay_apart: bool = False,
    ) -> None:  # fmt: skip
        self.method, options = as_method(method), sample_options(keywords)
        self.leaves = leaves_of(self.method)
        categories = categories_of(self.method)
        others = secondary or self.method.secondary_names
        if name in others and not secondary:
            raise InputError(f"secondary names {name!r}, the kriged variable itself. Leave it out.")
        self.table = SampleTable(
            dataset, name, options, self.method.covariate_names, others, categories
        )
        self.groups_stay_apart = groups_stay_apart or any(
            map(has_group_error, stated_models(self.leaves))
        )
        self._partitions: dict[Any, Partition] = {}
        self.slabs: list[Partition] = []
        if isinstance(self.method, BySlice) and len(self.method.methods) != self.table.slices:
            raise InputError(
                f"There are methods for {len(self.method.methods)} slices, but the samples have "
                f"{self.table.slices}. Pass one of them, as method[0], or fit again."
            )

    @cached_property
    def rule(self) -> Arrangement:
        table = self.table
        return Arrangement(
            table.space, sample_bounds(table), table.options.duplicates, self.groups_stay_apart
        )

    def check(self, method: Method, job: Job) -> None:
        options = self.table.options
        has_groups = options.groups is not None
        method.check(
            dataclasses.replace(job, has_groups=has_groups, has_errors=bool(options.error_variance))
        )
        method.outputs(job)

    def partition(self, slab: tuple[slice, ...]) -> Partition:
        key = tuple((own.start, own.stop) for own in slab)
        if key not in self._partitions:
            self._partitions[key] = Partition(self.table, slab, self.rule)
        return self._partitions[key]

    def read(self, stated: dict[Any, Any] | None = None) -> dict[Any, Any]:
        """Arrange the samples, a block of slices at a time; return the stack's chunks."""
        table = self.table
        chunks = stack_chunks(table.stack, stated or {}, table.rows, is_stackable(self.method))
        self.slabs = [self.partition(slab) for _, slab in windows(tuple(chunks.values()))]
        self.counts = np.zeros((table.slices, *self.slabs[0].counts.shape[2:]), np.int64)
        for slab in self.slabs:
            self.counts[slab.columns] = slab.counts.sum(axis=0)
        self.merged = sum(part.merged for slab in self.slabs for part in slab.tallies)
        self.report(int(self.counts[:, :, 0].sum()), self.merged)
        return chunks

    def gathered(self) -> Arranged:
        """Every slice in memory, with the rows that the samples came from."""
        table = self.table
        (blocks,) = dask.compute(table.slab((slice(None),) * len(table.stack)))
        return arrange(as_samples(blocks, table.space, len(table.stack)), self.rule)

    def refuse_stack(self, call: str) -> None:
        if self.table.stack:
            dim = next(iter(self.table.stack))
            raise InputError(f"{call} takes one slice. Choose it, as in ds.isel({dim}=0).")

    def report(self, used: int, merged: int) -> None:
        if not used:
            raise InputError(
                f"{self.table.name!r} has no usable samples: every row lacks its value, a "
                "coordinate or another variable that the call needs. Check for NaN in each."
            )
        if merged and self.table.options.duplicates == "mean":
            warn(
                f"{merged:,} samples coincide with others, and were merged into their mean. "
                "duplicates='first' or 'raise' does otherwise, and error_variance= keeps them "
                "apart."
            )

    def summary(self) -> dict[str, Any]:
        used = int(self.counts[:, :, 0].sum())
        dropped = self.table.rows * self.table.slices - used - self.merged
        return {"used": used, "dropped": dropped, "merged": self.merged}

    @property
    def fingerprint(self) -> str:
        return f"{sum(slab.fingerprint for slab in self.slabs) % 2**64:016x}"

    def source(self, column: int) -> Source:
        """One slice on its own, so that a fit does not depend on the chunks."""
        index = np.unravel_index(column, tuple(self.table.stack.values()))
        return self.partition(tuple(slice(int(i), int(i) + 1) for i in index)).source()

    def pool(self, job: Job, leaf: Method, columns: Any, domains: Any) -> FitData:
        def load() -> list[Samples]:
            filled = [c for c in columns if self.counts[c, :, 0].any()]
            most = max(min(_POOLED_SLICES, _POOLED_ROWS // self.table.rows), 1)
            varied: list[list[Samples]] = []
            constant: list[list[Samples]] = []
            # The golden ratio spreads the slices evenly, wherever the taking stops.
            for place in np.argsort(np.arange(len(filled)) * 0.6180339887 % 1):
                source = self.source(filled[place])
                views = [
                    checked_view(leaf, source, Selection.of(leaf, self.method, d, slice(1)))
                    for d in domains
                ]
                own = [view.subset_for_fit() for view in views]
                is_varied = any(len(np.unique(samples.values)) > 1 for samples in own)
                (varied if is_varied else constant).append(own)
                if len(varied) == most:
                    break
            return [samples for own in varied or constant[:1] for samples in own]

        chosen = slice(None) if None in domains else list(domains)
        return FitData(
            job,
            int(self.counts[list(columns)][:, chosen].sum(axis=1).max()),
            self.rule.bounds,
            load,
        )

    @property
    def domains(self) -> Any:
        labels = self.table.labels["domains"]
        return [None] if labels is None else range(len(labels))

    def fit(self, job: Job, fit_each: bool = False) -> Method:
        """The filled-in method. However many fits that takes, each kind of doubt is told once."""
        every = range(self.table.slices)
        if checked_flag("fit_each", fit_each) and not self.table.stack:
            raise InputError(
                "fit_each fits each slice of a stack, but these samples have only one."
            )
        if not (fit_each or len(self.leaves) > 1):
            method = self._fitted(self.method, job, every)
        else:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", KrigingWarning)
                if fit_each or isinstance(self.method, BySlice):
                    own = (
                        self.method.methods
                        if isinstance(self.method, BySlice)
                        else [self.method] * len(every)
                    )
                    method = BySlice([self._fitted(m, job, [c]) for c, m in enumerate(own)])
                else:
                    method = self._fitted(self.method, job, every)
            if doubts := [w.message for w in caught if w.category is KrigingWarning]:
                warn(f"In {len(doubts)} of the fits there is a doubt. The first: {doubts[0]}")
        self.check(method, job)
        return method

    def _fitted(self, method: Any, job: Job, columns: Any) -> Method:
        if not isinstance(method, ByDomain):
            return self._filled(method, self.pool(job, method, columns, self.domains))
        labels = self.table.labels["domains"] or [None]
        leaves = [leaf_for(method, label, 0) for label in labels]
        fitted = {
            label: self._filled(leaf, self.pool(job, leaf, columns, [code]))
            for code, (label, leaf) in enumerate(zip(labels, leaves, strict=True))
        }
        for label, leaf in method.methods:  # A domain without samples has nothing to fit.
            fitted.setdefault(label, leaf)
        return ByDomain(fitted)

    def _filled(self, leaf: Any, pool: FitData) -> Method:
        check_matrix_size(leaf, pool)
        return leaf.filled_in(pool)

    def plan(
        self, method: Method, job: Job, source: Source, columns: Any, target: Any = None
    ) -> Plan:
        inputs = [
            v
            for (role, _), v in self.table.fields.items()
            if role in ("covariate", "error_variance")
        ]
        inputs += [
            v for (role, _), v in (target.fields if target else {}).items() if role == "covariate"
        ]
        is_sliced = any(dim in self.table.stack for variable in inputs for dim in variable.dims)
        return Plan.of(method, job, source, columns, self.table.labels["domains"], is_sliced)
