"""A variance factor in space and time, from the scores that `factor_learning` describes.

It is a product of two. The first depends on the place alone, as on a rough coast, and each place
counts in it as a few errors however long its history, since a station's own offset is in all of
them. The second is learnt from how the scores depart from their mean at their own place, as in a
stormy week. Its widest windows hold all the places, so it is a factor of time alone where nothing
finer shows.

A gap in a station's own record lacks that station's offset, which may be most of the error between
stations. So a cell at a station's very place has a factor from errors of its own kind.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xkrige.models.model import Model
from xkrige.models.space import Space
from xkrige.system.factor_grid import FactorGrid, slices_last
from xkrige.system.factor_learning import box_numbers, deviations_of_level
from xkrige.system.points import Cells
from xkrige.system.standardised_errors import ErrorLevel
from xkrige.system.variance_factor import DeviationGrid, GriddedFactor

# The box of a node usually holds at least so many errors. In space they must span several times.
_ERRORS_PER_PLACE = 12
_ERRORS_PER_PLACE_AND_TIME = 2
_MAX_NODES_IN_TIME = 1 << 17
_COARSENING = 1.4142
# As how many errors the first factor counts in the mean score at a place.
_WEIGHT_OF_SMOOTH_MEAN = 4
_WIDENING = 1.02
_LEAST_MEAN = 1e-12


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoresInTime:
    """The scores at some places and times, in slices that have the same samples."""

    points: np.ndarray
    times: np.ndarray
    time_spacing: float  # the finest that a factor needs
    scores: np.ndarray  # (slices, errors)

    def take(self, is_kept: np.ndarray) -> "ScoresInTime":
        """Some of the errors."""
        return replace(
            self,
            points=self.points[is_kept],
            times=self.times[is_kept],
            scores=self.scores[:, is_kept],
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Stations:
    """The places that have a record in some slices, and the factor at those places."""

    places: np.ndarray
    slices: list[int]
    factor: GriddedFactor

    def holding(self, cells: Cells) -> np.ndarray:
        """The numbers of the cells that lie at one of the places."""
        from scipy.spatial import KDTree

        candidates = np.flatnonzero(np.isin(cells.points[:, 0], self.places[:, 0]))
        if len(candidates) == 0:
            return candidates
        distances, _ = KDTree(self.places).query(cells.points[candidates])
        return candidates[distances == 0]


@dataclass(frozen=True, eq=False)
class FactorWithStations:
    """A `VarianceFactor` that is one at the places of stations, and another between them."""

    between: GriddedFactor
    stations: list[Stations]

    def __call__(self, cells: Cells, slices: Sequence[int]) -> np.ndarray:
        factors = self.between(cells, slices)
        for each in self.stations:
            rows = np.flatnonzero(np.isin(slices, each.slices))
            columns = each.holding(cells)
            factors[np.ix_(rows, columns)] = each.factor(cells.take(columns), slices)[rows]
        return factors


def factor_grids(errors: ScoresInTime, model: Model, space: Space) -> list[FactorGrid]:
    """The grid in space, and that in space and time."""
    places = np.unique(errors.points, axis=0)
    in_space = _coarsened(FactorGrid.around(places, model, space), errors, _ERRORS_PER_PLACE)
    in_time = in_space.with_time(errors.times.min(), errors.times.max(), errors.time_spacing)
    while np.prod(in_time.even_shape, dtype=float) > _MAX_NODES_IN_TIME:
        in_time = in_time.coarsened(_COARSENING)
    return [in_space, _coarsened(in_time, errors, _ERRORS_PER_PLACE_AND_TIME)]


def _coarsened(grid: FactorGrid, errors: ScoresInTime, errors_per_box: int) -> FactorGrid:
    while max(grid.even_shape) > 1:
        boxes = boxes_of(errors, grid)
        if np.median(np.bincount(boxes)[boxes]) >= errors_per_box:
            break
        grid = grid.coarsened(_COARSENING)
    return grid


def boxes_of(errors: ScoresInTime, grid: FactorGrid) -> np.ndarray:
    """The flat number of the node that is nearest to each error."""
    return box_numbers(grid.positions(errors.points, errors.times), grid.even_shape, side=1)


def deviation_grids(
    errors: ScoresInTime, grids: list[FactorGrid], slices: list[int]
) -> list[DeviationGrid]:
    """The square roots of the two factors, on the `factor_grids`."""
    in_space, in_time = grids
    of_place = slices_last(deviations_of_level(_level(errors, errors.scores, in_space), in_space))
    smooth = in_space.interpolate(of_place, errors.points)
    boxes = boxes_of(errors, in_space)
    totals = np.array([np.bincount(boxes, scores)[boxes] for scores in errors.scores])
    counts = np.bincount(boxes)[boxes]
    means = (totals + _WEIGHT_OF_SMOOTH_MEAN * smooth) / (counts + _WEIGHT_OF_SMOOTH_MEAN)
    departures = errors.scores / np.maximum(means, _LEAST_MEAN)
    of_time = slices_last(deviations_of_level(_level(errors, departures, in_time), in_time))
    return [
        DeviationGrid(grid=in_space, slices=slices, deviations=of_place * np.float32(_WIDENING)),
        DeviationGrid(grid=in_time, slices=slices, deviations=of_time),
    ]


def _level(errors: ScoresInTime, scores: np.ndarray, grid: FactorGrid) -> ErrorLevel:
    positions = grid.positions(errors.points, errors.times)
    return ErrorLevel(number=0, positions=positions, distance=1.0, scores=scores)
