"""Simple kriging of a series whose nth term has the nth power of one correlogram."""

from dataclasses import dataclass, replace

import numpy as np

from xkrige.kernels.arguments import kernel_array
from xkrige.kernels.power_series import SeriesArrays
from xkrige.kernels.series_launch import patch_series_sums, series_sums
from xkrige.kernels.shared_buffers import MAX_SIZE_IN_LANES
from xkrige.kernels.status import OK, TOO_FEW_SAMPLES
from xkrige.models.model import Model
from xkrige.models.model_checks import has_group_error
from xkrige.system.diagnostics import search_diagnostics
from xkrige.system.drift import KNOWN_MEAN
from xkrige.system.job import Job
from xkrige.system.kriging import Kriging, System
from xkrige.system.neighbourhoods import NeighbourhoodFinder, Neighbourhoods
from xkrige.system.patches import Patches
from xkrige.system.points import Cells, Fields
from xkrige.system.weights import KrigingWeights


@dataclass(frozen=True, eq=False)
class Series:
    """Sums of kriged terms. The samples' values are the terms, and then any remainders.

    Those are kriged as one more term, and are added to the first sums, one to each.
    """

    coefficients: np.ndarray  # (terms, sums)
    variances: np.ndarray  # (terms + 1,): what each kriging variance is multiplied by


class SeriesKriging(Kriging):
    """An estimator whose `estimate` has a row for each sum, and whose `variance` has one row."""

    def __init__(
        self, finder: NeighbourhoodFinder, correlogram: Model, series: Series, job: Job
    ) -> None:
        order, sum_count = series.coefficients.shape
        columns = [*(slice(index, index + 1) for index in range(order)), slice(order, None)]
        systems = [
            System(correlogram, KNOWN_MEAN, its_columns, power)
            for power, its_columns in enumerate(columns, start=1)
        ]
        super().__init__(finder, systems, job)
        self._series = series
        self._arrays = SeriesArrays(
            order=order,
            remainder_count=finder.samples.values.shape[1] - order,
            sum_count=sum_count,
            values=kernel_array(finder.samples.values).ravel(),
            coefficients=kernel_array(series.coefficients).ravel(),
            variances=kernel_array(series.variances),
        )

    def fields(self, *weights: KrigingWeights) -> Fields:
        fields = super().fields(*weights)
        terms, remainders = np.split(fields["estimate"], [self._arrays.order])
        sums = np.zeros((self._arrays.sum_count, terms.shape[1]))
        for coefficients, term in zip(self._series.coefficients, terms, strict=True):
            sums += coefficients[:, None] * term
        sums[: len(remainders)] += remainders
        # A running sum adds in one order, however many cells there are.
        variance = np.cumsum(self._series.variances[:, None] * fields["variance"], axis=0)[-1:]
        return fields | {"estimate": sums, "variance": variance}

    def solve(self, cells: Cells, neighbourhoods: Neighbourhoods) -> Fields:
        """All the powers together where that can be, and one by one for the other cells."""
        if not self._can_solve_together(neighbourhoods):
            return super().solve(cells, neighbourhoods)
        if isinstance(neighbourhoods, Patches):
            totals = self._of_patches(cells, neighbourhoods)
            has_samples = np.ones(len(cells), bool)
        else:
            sides = self._solvers[0].sides(neighbourhoods, cells)
            totals = series_sums(*sides, neighbourhoods.arrays, self._arrays)
            has_samples = neighbourhoods.of_cell >= 0
        fields = {
            "estimate": totals[:-1],
            "variance": totals[-1:],
            "status": np.where(has_samples, np.uint8(OK), np.uint8(TOO_FEW_SAMPLES))[None],
        }
        left = np.flatnonzero(has_samples & np.isnan(totals[-1]))
        if len(left):
            one_by_one = super().solve(cells.take(left), _of_some_cells(neighbourhoods, left))
            for name, array in fields.items():
                array[:, left] = one_by_one[name]
        return fields | search_diagnostics(self.job, neighbourhoods, self.finder.samples, cells)

    def _of_patches(self, cells: Cells, patches: Patches) -> np.ndarray:
        """Blending is linear, so it may as well follow the sums."""
        sides = self._solvers[0].sides(patches, patches.pairs(cells))
        wants_variance = self.job.wants_variance
        sums = patch_series_sums(
            *sides, patches.arrays, self._arrays, wants_variance=wants_variance
        )
        totals = patches.blend(sums)
        np.maximum(totals[-1], 0.0, out=totals[-1])
        return totals

    def _can_solve_together(self, neighbourhoods: Neighbourhoods) -> bool:
        """It takes neighbourhoods that fit the lanes, whose matrices hold only the correlations."""
        solver = self._solvers[0]
        if neighbourhoods.is_global or not solver.shares_factors:
            return False
        if isinstance(neighbourhoods, Patches) and (
            neighbourhoods.withheld is not None or neighbourhoods.width > MAX_SIZE_IN_LANES
        ):
            return False
        has_errors = solver.errors is not None or has_group_error(solver.model)
        return not (has_errors or solver.has_no_variance)


def _of_some_cells(neighbourhoods: Neighbourhoods, cells: np.ndarray) -> Neighbourhoods:
    """For the ascending numbers of some cells. Patches keep all the pairs of those."""
    if not isinstance(neighbourhoods, Patches):
        return neighbourhoods.for_cells(cells)
    pairs = np.flatnonzero(np.isin(neighbourhoods.cell_of_pair, cells))
    starts = np.r_[0, np.cumsum(np.diff(neighbourhoods.starts)[cells])]
    shares = neighbourhoods.shares[pairs]
    return replace(neighbourhoods.for_cells(pairs), starts=starts, shares=shares)
