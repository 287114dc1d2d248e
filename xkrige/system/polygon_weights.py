"""The weights that polygons give to the samples, and the error variances that go with them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xkrige.kernels.polygon_launch import WeightTotals
from xkrige.models.checks import required
from xkrige.models.covariates import covariates_in
from xkrige.models.quantities import Average
from xkrige.models.support import Support
from xkrige.system.kriging import Kriging
from xkrige.system.patches import Patches
from xkrige.system.points import Cells
from xkrige.system.polygon_means import status_ranks
from xkrige.system.polygon_variance import PolygonVariance, SampleWeights
from xkrige.system.polygons import Polygons
from xkrige.system.weights import Keep

# Patches are batched as if they kept no weights, so they get no more than this many at a time.
_WEIGHTS_AT_A_TIME = 1 << 21


class PolygonWeights(NamedTuple):
    """The solution for some polygons."""

    weights: SampleWeights
    variance: np.ndarray  # the model's own; NaN if it is not wanted
    ranks: np.ndarray  # of each polygon's status, as `status_ranks` gives them


class PolygonSolver:
    """A polygon's weights are the mean of those of its points, so no large system is solved.

    Where all the points share one system of all the samples, that mean takes a single solve.
    """

    def __init__(self, kriging: Kriging) -> None:
        self._finder = kriging.finder
        self._wants_variance = kriging.job.wants_variance
        self.solver = kriging.solver_of_weights()
        model = self.solver.model
        names = self.solver.drift.names
        self._variance = PolygonVariance(model, self._finder, kriging.job.space, names)
        everything = self._finder.global_neighbourhood(0)
        # A block has one value of each covariate, which will not do where its coefficient varies.
        is_like_block = self.solver.shares_factors and not covariates_in(model)
        self.has_one_system = everything is not None and is_like_block

    def __call__(self, polygons: Polygons) -> PolygonWeights:
        return self._as_blocks(polygons) if self.has_one_system else self._point_by_point(polygons)

    def _point_by_point(self, polygons: Polygons) -> PolygonWeights:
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
                solved = self.solver.solve(chosen, cells.take(owners[systems]), keep=Keep.WEIGHTS)
                points = start + owners[systems]
                of_polygon = polygons.of_point[points]
                of_cell = np.where(solved.has_estimate, chosen.of_cell, -1)
                usable = chosen.arrays._replace(of_cell=of_cell)
                totals.add(
                    usable, solved.matrix, shares[systems] * polygons.shares[points], of_polygon
                )
                np.add.at(point_variances, points, shares[systems] * solved.variance)
                np.maximum.at(ranks, of_polygon, status_ranks(solved.status))
            start += len(cells)
        weights = SampleWeights(*totals.entries())
        variance = np.full(len(polygons), np.nan)
        if self._wants_variance:
            variance = self._variance(polygons, weights, point_variances)
        return PolygonWeights(weights, variance, ranks)

    def _as_blocks(self, polygons: Polygons) -> PolygonWeights:
        members = required(self._finder.global_neighbourhood(0)).members[0]
        columns = np.flatnonzero(members >= 0)
        matrix = np.zeros((len(polygons), len(columns)))
        variance = np.zeros(len(polygons))
        ranks = np.zeros(len(polygons), np.int64)
        # Polygons that are solved together are padded to the same number of points.
        _, size_classes = np.frexp(np.diff(polygons.starts))
        for size_class in np.unique(size_classes):
            chosen = np.flatnonzero(size_classes == size_class)
            alike = polygons.take(chosen)
            totals = alike.sums(alike.shares)  # They are below 1 for a part of a polygon.
            own_variances = self._variance.of_averages(alike) / totals**2
            quantity = _AverageOver(_support_of(alike, totals, own_variances))
            everything = required(self._finder.global_neighbourhood(len(alike)))
            solved = self.solver.solve(everything, _as_cells(alike, totals), quantity=quantity)
            ranks[chosen] = status_ranks(solved.status)
            weights = np.where(solved.has_estimate[:, None], solved.matrix[:, columns], 0.0)
            matrix[chosen] = weights * totals[:, None]
            variance[chosen] = solved.variance * totals**2
        owners = np.repeat(np.arange(len(polygons)), len(columns))
        entries = SampleWeights(owners, np.tile(members[columns], len(polygons)), matrix.ravel())
        # The points lie closer together than the samples, so the estimate does not follow them.
        variance = self._variance.of_whole_areas(polygons, variance, np.inf)
        return PolygonWeights(entries, variance, ranks)


@dataclass(frozen=True, repr=False, eq=False)
class _AverageOver(Average):
    """Its offsets are differences of the points themselves, so it needs no north."""

    points: Support

    @property
    def is_oriented(self) -> bool:
        return False

    def support(self, cell_edges: np.ndarray | None, dimensions: int) -> Support:
        return self.points


def _support_of(polygons: Polygons, totals: np.ndarray, variances: np.ndarray) -> Support:
    """About the first point of each."""
    owners = polygons.of_point
    places = np.arange(len(owners)) - polygons.starts[owners]
    offsets = np.zeros((len(polygons), places.max() + 1, 3))
    offsets[owners, places] = polygons.inside.points - polygons.points[owners]
    weights = np.zeros(offsets.shape[:2])
    weights[owners, places] = polygons.shares / totals[owners]
    return Support(offsets, weights, np.arange(len(polygons)), variances=variances)


def _as_cells(polygons: Polygons, totals: np.ndarray) -> Cells:
    """The first point of each, with the polygon's mean covariates."""
    cells = polygons.inside.take(polygons.starts[:-1])
    covariates = polygons.inside.covariates
    if covariates is None:
        return cells
    means = [polygons.sums(polygons.shares * each) / totals for each in covariates[:, 0].T]
    return cells.replace(covariates=np.transpose(means)[:, None])
