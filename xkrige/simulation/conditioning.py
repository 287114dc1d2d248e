"""The kriging errors U − U* of random fields, beside the kriging of the samples themselves.

The fields' values at the samples are more columns of values, so one set of weights serves them all.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from xkrige.simulation.unconditional import UnconditionalField
from xkrige.system.coincidence import rows_at
from xkrige.system.kriging import Kriging
from xkrige.system.neighbourhoods import NeighbourhoodFinder, Neighbourhoods
from xkrige.system.patches import Patches
from xkrige.system.points import Cells, Fields, Samples, join_fields
from xkrige.system.repeats import Repeats

# Cells are kriged in batches of so many values, and the samples that a group of batches uses get
# no more than so many. Memory then follows neither the samples nor the realizations.
_VALUES_IN_BATCH = 1 << 20
_VALUES_AT_SAMPLES = 1 << 22
_MIN_CELLS_IN_BATCH = 64

_Batch = tuple[Cells, Neighbourhoods]


class ErrorSimulator:
    """For a kriging with one system, and a stream for each realization and slice.

    `wants_variance` keeps the kriging variance too, before any factor.
    """

    def __init__(self, kriging: Kriging, streams: np.ndarray, *, wants_variance: bool) -> None:
        (self._system,) = kriging.systems
        self._finder = kriging.finder
        self._job = replace(kriging.job, wants_variance=wants_variance, variance_factor=None)
        names = self._system.drift.names
        self._field = UnconditionalField(self._system.model, self._job.space, names)
        self._shape = streams.shape
        self._streams = streams.ravel()
        self._repeat_numbers = _repeat_numbers(self._finder)

    def __call__(self, cells: Cells) -> tuple[Fields, np.ndarray]:
        """The fields of the samples' kriging, and the errors as (realizations, slices, cells)."""
        errors = self._field_at(cells, is_grid=self._job.is_on_grid)
        parts = []
        start = 0
        for rows, batches in self._groups_of_batches(cells):
            kriging = self._kriging_among(rows, batches)
            for batch, neighbourhoods in kriging.finder.batches(cells):
                of_batch = errors[:, start : start + len(batch)]
                self._match_samples(of_batch, batch, kriging.finder.samples)
                kriged = kriging.solve(batch, neighbourhoods)
                parts.append(self._subtract(kriged, of_batch))
                start += len(batch)
        return join_fields(parts), errors.reshape(*self._shape, len(cells))

    def _field_at(self, cells: Cells, *, is_grid: bool) -> np.ndarray:
        keeps = self._job.quantity.keeps
        return self._field.at_cells(cells, self._streams, keeps, is_grid=is_grid)

    def _kriging_among(self, rows: np.ndarray, batches: list[_Batch]) -> Kriging:
        """That of just these samples, with the fields as more columns of values."""
        starts = np.searchsorted(rows, self._finder.variable_starts)
        variables = []
        for variable, (start, stop) in enumerate(pairwise(starts)):
            samples = self._finder.samples.take(rows[start:stop])
            repeat_numbers = self._repeat_numbers[rows[start:stop]]
            fields = self._field.at_samples(samples, variable, self._streams, repeat_numbers)
            variables.append(samples.replace(values=np.hstack([samples.values, fields.T])))
        renumbered = [(batch, neighbourhoods.among(rows)) for batch, neighbourhoods in batches]
        return Kriging(_FoundAlready(variables, renumbered), [self._system], self._job)

    def _match_samples(self, fields: np.ndarray, cells: Cells, samples: Samples) -> None:
        """A cell on a sample takes the sample's way of rounding, so that U − U* is exactly 0."""
        if self._job.is_on_grid:
            on_samples = np.flatnonzero(rows_at(samples.sites(), cells.sites()) >= 0)
            if len(on_samples):
                fields[:, on_samples] = self._field_at(cells.take(on_samples), is_grid=False)

    def _subtract(self, kriged: Fields, fields: np.ndarray) -> Fields:
        """Take U* off U, and return the rest of what was kriged."""
        slice_count = self._shape[1]
        fields -= kriged["estimate"][slice_count:]
        return kriged | {"estimate": kriged["estimate"][:slice_count].copy()}

    def _groups_of_batches(self, cells: Cells) -> Iterator[tuple[np.ndarray, list[_Batch]]]:
        """Runs of batches, and the rows of their samples. Neighbouring batches share most."""
        batch_size = max(_VALUES_IN_BATCH // len(self._streams), _MIN_CELLS_IN_BATCH)
        max_samples = _VALUES_AT_SAMPLES // len(self._streams)
        batches: list[_Batch] = []
        rows = np.zeros(0, np.int32)
        for some in cells.in_batches(batch_size):
            for batch, neighbourhoods in self._finder.batches(some):
                own_rows = neighbourhoods.sample_rows()
                joined = np.union1d(rows, own_rows)
                if batches and len(joined) > max(max_samples, len(rows)):
                    yield rows, batches
                    batches = []
                    joined = own_rows
                batches.append((batch, neighbourhoods))
                rows = joined
        yield rows, batches


def _repeat_numbers(finder: NeighbourhoodFinder) -> np.ndarray:
    """For each sample, how many before it have its place, its group and its error variance.

    They are counted among all the samples, since a batch of cells may use only some of them.
    """
    samples = finder.samples
    if samples.errors is None or len(samples) == 0:
        return np.zeros(len(samples), np.uint64)
    places = Repeats.among(samples.sites(), finder.variable_starts).run_of_sample
    table = pd.DataFrame({"place": places, "error": samples.errors[:, 0]})
    if samples.groups is not None:
        table["group"] = samples.groups
    return table.groupby(list(table), sort=False, dropna=False).cumcount().to_numpy(np.uint64)


class _FoundAlready(NeighbourhoodFinder):
    """Some batches that another finder gave, and just the samples that they use."""

    def __init__(self, variables: list[Samples], batches: list[_Batch]) -> None:
        super().__init__(variables)
        self._batches = batches

    @property
    def is_blended(self) -> bool:
        return isinstance(self._batches[0][1], Patches)

    def batches(self, cells: Cells) -> Iterator[_Batch]:
        return iter(self._batches)
