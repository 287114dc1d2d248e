"""Python's side of `polygon_sums`. Each part allocates what its kernel needs."""

import numpy as np

from xkrige.kernels import polygon_sums
from xkrige.kernels.arguments import CovarianceTerms, NeighbourhoodArrays, kernel_array
from xkrige.kernels.buffers import aligned_zeros, new_workspace
from xkrige.kernels.instructions import LANES
from xkrige.kernels.quads import QUAD


class WeightTotals:
    """The weight that each polygon gives to each sample that it uses.

    Cells are added in the order of their polygons. Each sum then runs in the order of the cells,
    however they are batched.
    """

    def __init__(self, sample_count: int) -> None:
        self._entry_of_sample = np.full(sample_count, -1, np.int64)
        self._polygons = np.zeros(0, np.int64)
        self._samples = np.zeros(0, np.int64)
        self._weights = np.zeros(0)
        self._count = 0

    def add(
        self,
        neighbourhoods: NeighbourhoodArrays,
        weights: np.ndarray,
        shares: np.ndarray,
        polygons: np.ndarray,
    ) -> None:
        """Add some cells' weights, of shape (cells, width), times their shares of a polygon."""
        polygon_count = int(polygons[-1] - polygons[0]) + 1
        self._make_room(min(weights.size, polygon_count * len(self._entry_of_sample)))
        self._count = polygon_sums.add_weights(
            neighbourhoods,
            kernel_array(weights),
            kernel_array(shares),
            kernel_array(polygons, np.int64),
            self._entry_of_sample,
            self._polygons,
            self._samples,
            self._weights,
            self._count,
        )

    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The polygons, in ascending order, with a sample and its weight for each."""
        used = slice(self._count)
        return self._polygons[used], self._samples[used], self._weights[used]

    def _make_room(self, new_entries: int) -> None:
        needed = self._count + new_entries
        if needed <= len(self._weights):
            return
        larger = []
        for entries in self.entries():
            larger.append(np.empty(2 * needed, entries.dtype))
            larger[-1][: self._count] = entries
        self._polygons, self._samples, self._weights = larger


def covariance_sums(
    terms: CovarianceTerms,
    variable_pair: int,
    points: np.ndarray,
    weights: np.ndarray,
    spans: np.ndarray,
) -> np.ndarray:
    """ΣΣ wᵢwⱼ C(xᵢ − xⱼ) for each row of `spans`, as `polygon_sums.sum_covariances` reads them.

    The points have three coordinates, and then a time if the terms have that axis.
    """
    out = aligned_zeros(len(spans))
    points = np.pad(points, ((0, QUAD - 1), (0, 0)))  # The kernel reads four at a time.
    polygon_sums.sum_covariances(
        terms,
        variable_pair,
        kernel_array(points[:, :3]).ravel(),
        kernel_array(points[:, -1]),
        kernel_array(weights),
        kernel_array(spans, np.int64),
        aligned_zeros(polygon_sums.LANE_ROWS),
        new_workspace(polygon_sums.RUN_LENGTH, 0),
        out,
    )
    total = np.zeros(len(spans))
    for lane in out.reshape(-1, LANES).T:
        total += lane
    return total
