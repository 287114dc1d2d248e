"""Linear kriging of polygons: a polygon's weights are the mean of those of its points.

Its estimate is then the mean of the map over it, however large it is, and no large system is
solved. The weights serve every slice of a stack.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from xkrige.kernels.polygon_launch import WeightTotals
from xkrige.kernels.status import OK
from xkrige.system.kriging import Kriging
from xkrige.system.outputs import STATUS
from xkrige.system.patches import Patches
from xkrige.system.points import Cells, Fields
from xkrige.system.polygon_means import polygon_means, status_of_ranks, status_ranks
from xkrige.system.polygon_variance import PolygonVariance, SampleWeights
from xkrige.system.polygons import Polygons
from xkrige.system.weights import Keep, has_estimate

# Patches are batched as if they kept no weights, so they get no more than this many at a time.
_WEIGHTS_AT_A_TIME = 1 << 21


class PolygonKriging:
    """An estimator of `Polygons`, from the kriging of their points without the nugget.

    `completed` adds any known mean to the fields of that kriging.
    """

    def __init__(
        self, kriging: Kriging, completed: Callable[[Fields, Cells], Fields] | None
    ) -> None:
        self._finder = kriging.finder
        self._job = kriging.job
        self._solver = kriging.solver_of_weights()
        self._completed = completed
        self._variance = PolygonVariance(self._solver.model, self._finder, self._job.space)

    def __call__(self, polygons: Cells) -> Fields:
        assert isinstance(polygons, Polygons)
        weights, point_variances, status = self._weights(polygons)
        fields = {"estimate": self._estimate(weights, len(polygons))}
        if self._job.wants_variance:
            fields["variance"] = self._scaled_variance(polygons, weights, point_variances)
        if self._completed is not None:
            known = polygon_means(polygons, partial(_known_part, self._completed), 1)
            fields["estimate"] += known["estimate"]
            status = np.maximum(status, status_ranks(known[STATUS.name][0]))
        status = status_of_ranks(status)[None]
        fields = {name: np.where(has_estimate(status), fields[name], np.nan) for name in fields}
        return fields | {STATUS.name: status}

    def _weights(self, polygons: Polygons) -> tuple[SampleWeights, np.ndarray, np.ndarray]:
        """With the kriging variance at each point, and the rank of each polygon's worst status."""
        totals = WeightTotals(len(self._finder.samples))
        point_variances = np.zeros(len(polygons.shares))
        ranks = np.zeros(len(polygons), np.int64)
        start = 0
        for cells, neighbourhoods in self._finder.batches(polygons.inside):
            # A point has one system, or else one for each of its patches.
            owners, shares = np.arange(len(cells)), np.ones(len(cells))
            if isinstance(neighbourhoods, Patches):
                owners, shares = neighbourhoods.cell_of_pair, neighbourhoods.shares
            step = max(_WEIGHTS_AT_A_TIME // neighbourhoods.width, 1)
            for first in range(0, len(owners), step):
                systems = np.arange(first, min(first + step, len(owners)))
                chosen = neighbourhoods.for_cells(systems)
                solved = self._solver.solve(chosen, cells.take(owners[systems]), keep=Keep.WEIGHTS)
                points = start + owners[systems]
                of_polygon = polygons.of_point[points]
                usable = chosen.arrays._replace(
                    of_cell=np.where(solved.has_estimate, chosen.of_cell, -1)
                )
                system_shares = shares[systems] * polygons.shares[points]
                totals.add(usable, solved.matrix, system_shares, of_polygon)
                np.add.at(point_variances, points, shares[systems] * solved.variance)
                np.maximum.at(ranks, of_polygon, status_ranks(solved.status))
            start += len(cells)
        return SampleWeights(*totals.entries()), point_variances, ranks

    def _estimate(self, weights: SampleWeights, count: int) -> np.ndarray:
        """λᵀz, as (columns, polygons). It is NaN in a column that lacks one of the samples."""
        from scipy.sparse import csr_array

        values = self._finder.samples.values
        entries = (weights.weights, weights.samples, weights.starts(count))
        return (csr_array(entries, shape=(count, len(values))) @ values).T

    def _scaled_variance(
        self, polygons: Polygons, weights: SampleWeights, point_variances: np.ndarray
    ) -> np.ndarray:
        variance = self._variance(polygons, weights, point_variances)[None]
        if self._solver.has_no_variance:
            return variance * 0.0
        factor = self._job.variance_factor
        if factor is None:
            return variance
        slice_count = self._finder.samples.slice_count
        factors = polygon_means(polygons, lambda cells: {"factor": factor(cells)}, slice_count)
        return variance * factors["factor"] / polygons.sums(polygons.shares)


def _known_part(completed: Callable[[Fields, Cells], Fields], cells: Cells) -> Fields:
    shape = (1, len(cells))
    return completed(
        {"estimate": np.zeros(shape), STATUS.name: np.full(shape, OK, np.uint8)}, cells
    )
