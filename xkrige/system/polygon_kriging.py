"""Linear kriging of polygons. One set of weights serves every slice of a stack."""

from collections.abc import Callable
from functools import partial

import numpy as np

from xkrige.kernels.status import OK
from xkrige.system.kriging import Kriging
from xkrige.system.network_gaps import NetworkGaps
from xkrige.system.outputs import STATUS
from xkrige.system.points import Cells, Fields, join_fields
from xkrige.system.polygon_means import polygon_means, status_of_ranks, status_ranks
from xkrige.system.polygon_weights import PolygonSolver
from xkrige.system.polygons import Polygons
from xkrige.system.weights import has_estimate

# Where each polygon weighs all the samples, a batch has no more weights than this.
_WEIGHTS_IN_BATCH = 1 << 21


class PolygonKriging:
    """An estimator of `Polygons`, from the kriging of their points without the nugget.

    `completed` adds any known mean to the fields of that kriging. Without `gaps`, an estimate is
    NaN in a slice that lacks one of its samples.
    """

    def __init__(
        self,
        kriging: Kriging,
        completed: Callable[[Fields, Cells], Fields] | None,
        gaps: NetworkGaps | None = None,
    ) -> None:
        self._job = kriging.job
        self._solver = PolygonSolver(kriging)
        self._values = kriging.finder.samples.values if gaps is None else gaps.filled_values
        self._completed = completed
        self._gaps = gaps

    def __call__(self, polygons: Cells) -> Fields:
        assert isinstance(polygons, Polygons)
        if not self._solver.has_one_system:
            return self._fields(polygons)
        size = _WEIGHTS_IN_BATCH // max(len(self._values), 1)
        return join_fields([self._fields(batch) for batch in polygons.in_batches(size)])

    def _fields(self, polygons: Polygons) -> Fields:
        from scipy.sparse import csr_array

        weights, variance, ranks = self._solver(polygons)
        # A sparse product adds in the order of the weights, however many polygons there are.
        entries = (weights.weights, weights.samples, weights.starts(len(polygons)))
        matrix = csr_array(entries, shape=(len(polygons), len(self._values)))
        fields = {"estimate": (matrix @ self._values).T}
        if self._job.wants_variance:
            if self._gaps is not None:
                variance = variance + self._gaps.added_variances(matrix.toarray())
            fields["variance"] = self._scaled(np.atleast_2d(variance), polygons)
        if self._completed is not None:
            known = polygon_means(polygons, partial(_known_part, self._completed), 1)
            fields["estimate"] += known["estimate"]
            ranks = np.maximum(ranks, status_ranks(known[STATUS.name][0]))
        status = status_of_ranks(ranks)[None]
        fields = {name: np.where(has_estimate(status), fields[name], np.nan) for name in fields}
        return fields | {STATUS.name: status}

    def _scaled(self, variance: np.ndarray, polygons: Polygons) -> np.ndarray:
        """Times the mean of any local factor."""
        if self._solver.solver.has_no_variance:
            return variance * 0.0
        factor = self._job.variance_factor
        if factor is None:
            return variance
        slice_count = self._values.shape[1]
        factors = polygon_means(polygons, lambda cells: {"factor": factor(cells)}, slice_count)
        return variance * factors["factor"] / polygons.sums(polygons.shares)


def _known_part(completed: Callable[[Fields, Cells], Fields], cells: Cells) -> Fields:
    shape = (1, len(cells))
    blank: Fields = {"estimate": np.zeros(shape), STATUS.name: np.full(shape, OK, np.uint8)}
    return completed(blank, cells)
