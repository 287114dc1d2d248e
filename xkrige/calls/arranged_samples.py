"""The second step of a call: the samples sorted along the curve, with coincident ones merged."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace

import dask
import numpy as np
import xarray as xr

from xkrige.calls.request import Request
from xkrige.calls.unused_axes import advice_on_repeats, warn_of_unused_sample_axes
from xkrige.errors import InputError, warn_once
from xkrige.io.moving_samples import with_fixed_positions
from xkrige.io.sample_rows import as_samples
from xkrige.io.samples import SampleTable
from xkrige.methods.composite import categories_of, is_stackable
from xkrige.methods.indicator import category_codes
from xkrige.system.sources import Source
from xkrige.tiling.arranging import Arranged, Arrangement, arrange
from xkrige.tiling.blocked_arrays import windows
from xkrige.tiling.chunking import stack_chunks
from xkrige.tiling.merging import MergeRules
from xkrige.tiling.partition import Partition
from xkrige.tiling.sample_blocks import sample_bounds, time_limits


@dataclass(frozen=True)
class ArrangedSamples:
    """A request's samples, in a partition for each block of slices."""

    request: Request
    arrangement: Arrangement
    stack_chunks: dict[Hashable, tuple[int, ...]]
    partitions: list[Partition]
    counts: np.ndarray  # of values, by slice, domain and variable
    merged: int  # how many values were merged into others
    # Sorting a slice is costly, and the fit of every domain asks for the same ones.
    _sorted_slices: dict[int, Partition] = field(default_factory=dict, repr=False)

    @property
    def bounds(self) -> np.ndarray:
        """A box of shape (2, 3) around the samples of every slice."""
        return self.arrangement.bounds

    @property
    def used(self) -> int:
        """The number of values of the variable that is estimated, in all the slices."""
        return int(self.counts[:, :, 0].sum())

    @property
    def fingerprint(self) -> str:
        """A hash of the samples, which depends on neither their order nor the chunks."""
        return f"{sum(partition.fingerprint for partition in self.partitions) % 2**64:016x}"

    def summary(self) -> dict[str, int]:
        """How many values were used, dropped and merged, as a result records it."""
        table = self.request.table
        dropped = table.rows * table.slices - self.used - self.merged
        return {"used": self.used, "dropped": dropped, "merged": self.merged}

    def slice_source(self, number: int) -> Source:
        """One slice on its own, so that a fit does not depend on the chunks."""
        for partition in self.partitions:
            if len(partition.columns) == 1 and partition.columns[0] == number:
                return partition.source()
        if number not in self._sorted_slices:
            table = self.request.table
            position = np.unravel_index(number, tuple(table.stack.values()))
            window = tuple(slice(int(index), int(index) + 1) for index in position)
            self._sorted_slices[number] = Partition(table, window, self.arrangement)
        return self._sorted_slices[number].source()

    def in_memory(self, folds: xr.Variable | None = None) -> Arranged:
        """Every slice in memory, with the rows that the samples came from.

        Where the samples move, those are the rows of `with_fixed_positions`. The codes of any
        `folds`, which lie along those rows, become the samples' labels.
        """
        table = _with_folds(with_fixed_positions(self.request.table), folds)
        return _load(table, self._arrangement_of_whole_rows)

    def in_parts(self, folds: xr.Variable | None) -> Partition:
        """As `in_memory`, for many lazy samples that do not move. The parts have `Origins`."""
        table = self.request.table
        if self.arrangement.keeps_rows and not table.stack and folds is None:
            return self.partitions[0]
        arrangement = replace(self._arrangement_of_whole_rows, keeps_rows=True)
        return Partition(_with_folds(table, folds), (slice(None),) * len(table.stack), arrangement)

    @property
    def _arrangement_of_whole_rows(self) -> Arrangement:
        """A sample has one fold in cross-validation, so it must be the same row in every slice."""
        rules = replace(self.arrangement.rules, keeps_rows_intact=True)
        return replace(self.arrangement, rules=rules, keeps_rows=False)


def _with_folds(table: SampleTable, folds: xr.Variable | None) -> SampleTable:
    return table if folds is None else replace(table, fields={**table.fields, ("folds", 0): folds})


def _arrangement_for(request: Request) -> Arrangement:
    table = request.table
    rules = MergeRules(
        space=table.space,
        duplicates=table.options.duplicates,
        groups_stay_apart=request.groups_stay_apart,
        category_codes=category_codes(categories_of(request.method)),
        merges_all_secondary=not request.is_for_pairs,
        keeps_rows_intact=request.is_for_pairs,
    )
    return Arrangement(sample_bounds(table), rules, time_limits=time_limits(table))


def _load(table: SampleTable, arrangement: Arrangement) -> Arranged:
    every_slice = (slice(None),) * len(table.stack)
    (blocks,) = dask.compute(table.slab(every_slice))
    return arrange(as_samples(blocks, table.space, len(table.stack)), arrangement)


def arrange_samples(
    request: Request,
    stated_chunks: Mapping[Hashable, tuple[int, ...]] | None = None,
    layers: int = 1,
    *,
    keeps_rows: bool = False,
) -> ArrangedSamples:
    """Read and sort the samples, a block of slices at a time. Lazy ones stay out of memory.

    `layers` is how many values a tile will hold for each cell of each slice. `keeps_rows` is as
    for `Arrangement`.
    """
    table = request.table
    arrangement = replace(_arrangement_for(request), keeps_rows=keeps_rows)
    stated = dict(stated_chunks or {})
    # A sample has one position in a block of slices.
    stated |= {dim: (1,) * size for dim, size in table.moving_sizes.items()}
    chunks = stack_chunks(table.stack, stated, table.rows, is_stackable(request.method), layers)
    partitions = [
        Partition(table, window, arrangement) for _, window in windows(tuple(chunks.values()))
    ]
    counts = np.zeros((table.slices, *partitions[0].counts.shape[2:]), np.int64)
    merged = 0
    for partition in partitions:
        counts[partition.columns] = partition.counts.sum(axis=0)
        merged += sum(tally.merged for tally in partition.tallies)
    arranged = ArrangedSamples(request, arrangement, chunks, partitions, counts, merged)
    _report(request, arranged.used, merged)
    return arranged


def arrange_in_memory(request: Request) -> Arranged:
    """Read and sort all the samples at once, for a call that needs no fit and no tiles."""
    arranged = _load(request.table, _arrangement_for(request))
    _report(request, len(arranged.samples), arranged.merged)
    return arranged


def _report(request: Request, used: int, merged: int) -> None:
    table = request.table
    if not used:
        raise InputError(
            f"{table.name!r} has no usable samples: every row lacks its value, a "
            "coordinate or another variable that the call needs. Check for NaN in each."
        )
    if not merged or table.options.duplicates != "mean":
        warn_of_unused_sample_axes(table)
        return
    if categories_of(request.method):
        message = (
            f"{merged:,} samples coincide with others, and were merged into their most frequent "
            "category; in a tie, the earliest in categories=. duplicates='first' or 'raise' does "
            "otherwise."
        )
    else:
        message = (
            f"{merged:,} samples coincide with others, and were merged into their mean. "
            "duplicates='first' or 'raise' does otherwise, and error_variance= keeps them "
            "apart."
        )
    advice = advice_on_repeats(table)
    warn_once(f"{message} {advice}".strip())
    if not advice:
        warn_of_unused_sample_axes(table)
