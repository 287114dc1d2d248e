"""From standardised errors to a variance factor.

An error's *score* is |error| / deviation, divided by the √(2/π) that this averages for a normal
error. The mean of some scores then estimates what the deviation should be multiplied by, and one
wild sample moves it far less than it would a mean of squares.

Each level of errors gives a map of that mean. The map starts as the mean over the whole slice, and
is refined by Gaussian windows that halve in width down to the level's own distance, each shrunk
towards the one before. A node then takes the levels whose distance is like its own from the
samples. So a cell in a wide gap gets long-range errors, averaged over a wide area.

How much a window should be shrunk depends on how much the deviation varies, which the scores show.
If errors are normal about a deviation whose coefficient of variation is v, the scores' mean square
is (1 + v²)·π/2 times their squared mean. The larger v is, as with skewed values, the less a wider
window says of a narrower one. Shrinking alike in every slice would flatten the peaks, and those
hold most of the squared error.
"""

import math
from collections.abc import Sequence

import numpy as np

from xkrige.models.model import Model
from xkrige.models.model_checks import has_no_variance
from xkrige.models.space import Space
from xkrige.system.drift import Drift
from xkrige.system.factor_grid import FactorGrid, side_weights, slices_last, spline_of
from xkrige.system.points import Samples
from xkrige.system.standardised_errors import ErrorLevel, error_levels
from xkrige.system.variance_factor import DeviationGrid, GriddedFactor

# With so many errors, a slice's mean score and the model's 1 have equal weight. The model's weight
# then falls with the cube of their number, since a quiet slice's scores may be a thousandth of 1.
_ERRORS_FOR_HALF_WEIGHT = 3
# As how many errors the previous level counts in a level's mean over the slice.
_PREVIOUS_LEVEL_WEIGHT = 60
# As how many errors a wider window counts in a narrower one. The later levels have few errors,
# and would otherwise blur the contrasts around a gap.
_WIDER_WINDOW_WEIGHT = 7
_WIDER_WINDOW_WEIGHT_WITH_RADIUS = 5
# Those weights hold for an even deviation. They are halved where its v² is this,
_VARIATION_FOR_HALF_WEIGHT = 0.1
# and keep at least this fraction, so that a window with no errors still leans on the wider one.
_LEAST_EVENNESS = 0.15
# The errors in one box of the narrowest window count as at most so many, being much alike.
_MAX_ERRORS_PER_BOX = 3
_WINDOW = np.exp(-0.5 * np.arange(-3, 4) ** 2)
# The standard deviation, in doublings of the distance, over which the levels are blended.
_LEVEL_OVERLAP = 0.8
# A withheld sample has others all around it, but a cell often has them on one side only. It is
# therefore matched with errors at this many times its own distance.
_DISTANCE_RATIO = 1.8
# The usual distance to a sample from a place near a node that holds one, in node spacings.
_DISTANCE_WITHIN_NODE = 0.4
# From this many times the last level's distance, the factor is one number for the slice.
_FARTHEST = 3
# The factor is itself uncertain, which gives the standardised errors heavier tails than a normal's.
_WIDENING = 1.04
# A window that is hardly shrunk rests on fewer errors, and is widened by up to this much more.
_WIDENING_IF_UNEVEN = 0.08
_NUMBERS_AT_A_TIME = 1 << 21


def learn_variance_factor(
    samples: Samples, model: Model, drift: Drift, space: Space
) -> GriddedFactor:
    """The factor of each slice of one variable, from that slice's values alone."""
    if has_no_variance(model):
        return GriddedFactor([])
    grids = []
    for slices in slices_with_same_samples(samples):
        present = samples.replace(values=samples.values[:, slices])
        present = present.take(~np.isnan(present.values[:, 0]))
        if len(present) < 2:
            continue
        grid = FactorGrid.around(present.points, model, space)
        levels = list(error_levels(present, model, drift, grid))
        if levels:
            deviations = _deviations(levels, grid, grid.positions(present.points))
            grids.append(
                DeviationGrid(grid=grid, slices=slices, deviations=slices_last(deviations))
            )
    return GriddedFactor(grids)


def slices_with_same_samples(samples: Samples) -> list[list[int]]:
    """The numbers of the slices, in sets that lack the same samples."""
    groups: dict[bytes, list[int]] = {}
    for number, is_missing in enumerate(np.isnan(samples.values).T):
        groups.setdefault(np.packbits(is_missing).tobytes(), []).append(number)
    return list(groups.values())


def _deviations(levels: list[ErrorLevel], grid: FactorGrid, positions: np.ndarray) -> np.ndarray:
    """The square root of the factor, of shape (slices, *nodes), for samples at these positions."""
    *shares, farthest_share = _level_shares(levels, _distances_to_samples(grid, positions))
    widening = _WIDENING + 1 / positions.shape[1]
    slice_count = len(levels[0].scores)
    deviations = np.zeros((slice_count, *farthest_share.shape), np.float32)
    step = max(_NUMBERS_AT_A_TIME // farthest_share.size, 1)
    for start in range(0, slice_count, step):
        batch = slice(start, start + step)
        overall = np.ones(1)
        for level, share in zip(levels, shares, strict=True):
            overall, local = _mean_scores(level, level.scores[batch], overall, grid)
            deviations[batch] += share * local
        deviations[batch] += np.multiply.outer(overall, farthest_share)
    deviations *= widening
    return deviations


def deviations_of_level(level: ErrorLevel, grid: FactorGrid) -> np.ndarray:
    """The mean score about each node, of shape (slices, *nodes), from one level alone."""
    step = max(_NUMBERS_AT_A_TIME // math.prod(map(len, grid.node_positions())), 1)
    batches = np.split(level.scores, range(step, len(level.scores), step))
    return np.concatenate([_mean_scores(level, each, np.ones(1), grid)[1] for each in batches])


def _distances_to_samples(grid: FactorGrid, positions: np.ndarray) -> np.ndarray:
    """From every node, margin included, in node spacings."""
    from scipy.ndimage import distance_transform_edt

    is_empty = np.ones(grid.even_shape, bool)
    is_empty.flat[box_numbers(positions, grid.even_shape, side=1)] = False
    squares = np.pad(distance_transform_edt(is_empty) ** 2, grid.margin, mode="edge")
    for along_axis, size in zip(np.ix_(*grid.node_positions()), grid.even_shape, strict=True):
        squares += (along_axis - np.clip(along_axis, 0, size - 1)) ** 2
    return np.sqrt(squares + _DISTANCE_WITHIN_NODE**2, dtype=np.float32)


def _level_shares(levels: list[ErrorLevel], distances: np.ndarray) -> list[np.ndarray]:
    """Each level's weight at each node, and last that of the mean over the whole slice."""
    of_levels = [max(level.distance, _DISTANCE_WITHIN_NODE / 2) for level in levels]
    of_levels.append(_FARTHEST * max(*of_levels, 1.0))
    logarithms = [math.log2(distance) for distance in of_levels]
    of_nodes = np.log2(_DISTANCE_RATIO * distances)
    of_nodes = np.clip(of_nodes, min(logarithms), max(logarithms) + 2 * _LEVEL_OVERLAP)
    # The floor keeps the weights of single precision from underflowing.
    exponents = (
        np.maximum(-0.5 * ((of_nodes - each) / _LEVEL_OVERLAP) ** 2, -60) for each in logarithms
    )
    weights = [np.exp(exponent) for exponent in exponents]
    total = sum(weights)
    return [weight / total for weight in weights]


def _mean_scores(
    level: ErrorLevel, scores: np.ndarray, previous: np.ndarray, grid: FactorGrid
) -> tuple[np.ndarray, np.ndarray]:
    """Each slice's mean score overall, shrunk towards the previous level's; and about each node."""
    sides = [2 ** max(level.number - 1, 0)]
    while 4 * sides[-1] < max(grid.even_shape):
        sides.append(2 * sides[-1])
    boxes = box_numbers(level.positions, _box_shape(grid, sides[0]), sides[0])
    weights = np.minimum(_MAX_ERRORS_PER_BOX / np.bincount(boxes)[boxes], 1.0)
    # The weights are smoothed with the weighted scores, as a first row.
    weighted = np.ascontiguousarray(np.vstack([weights, scores * weights]))

    count, *totals = weighted.sum(axis=1)
    prior_weight = _PREVIOUS_LEVEL_WEIGHT
    wider_weight = _WIDER_WINDOW_WEIGHT_WITH_RADIUS
    if level.number == 0:
        prior_weight = _ERRORS_FOR_HALF_WEIGHT**3 / len(weights) ** 3 * count
        wider_weight = _WIDER_WINDOW_WEIGHT
    overall = (np.array(totals) + prior_weight * previous) / (count + prior_weight)

    means = overall.reshape(-1, *[1] * len(grid.even_shape))
    evenness = _evenness(scores, weights).reshape(means.shape)
    wider_weights = wider_weight * evenness
    for side in reversed(sides):
        shape = _box_shape(grid, side)
        sums = _window_sums(weighted, box_numbers(level.positions, shape, side), shape)
        wider = _resampled(means, [(np.arange(size) - 0.5) / 2 for size in shape])
        means = (sums[1:] + wider_weights * wider) / (sums[0] + wider_weights)
    means *= 1 + _WIDENING_IF_UNEVEN * (1 - evenness)
    nodes = [(along_axis + 0.5) / sides[0] - 0.5 for along_axis in grid.node_positions()]
    return overall, _resampled(means.astype(np.float32), nodes)


def _evenness(scores: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each slice: 1 if its scores scatter no more than normal errors' do, and less if more."""
    shares = weights / weights.sum()
    means = (scores * shares).sum(axis=1, keepdims=True)
    relative = np.divide(scores, means, out=np.zeros_like(scores), where=means > 0)
    variation = np.maximum((np.square(relative) * shares).sum(axis=1) * 2 / math.pi - 1, 0)
    return np.maximum(1 / (1 + variation / _VARIATION_FOR_HALF_WEIGHT), _LEAST_EVENNESS)


def _box_shape(grid: FactorGrid, side: int) -> tuple[int, ...]:
    return tuple(math.ceil(size / side) for size in grid.even_shape)


def box_numbers(positions: np.ndarray, shape: tuple[int, ...], side: int) -> np.ndarray:
    """The flat number of each position's box, of so many nodes a side; or of the nearest box."""
    indices = np.floor((positions + 0.5) / side).astype(np.intp)
    return np.ravel_multi_index(tuple(indices), shape, mode="clip")


def _window_sums(rows: np.ndarray, boxes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The sums of each row's numbers in a Gaussian window about each box."""
    from scipy.ndimage import correlate1d

    box_count = math.prod(shape)
    flat_boxes = (boxes + box_count * np.arange(len(rows))[:, None]).ravel()
    sums = np.bincount(flat_boxes, rows.ravel(), box_count * len(rows)).reshape(-1, *shape)
    for axis in range(1, sums.ndim):
        sums = correlate1d(sums, _WINDOW, axis, mode="constant")
    return sums


def _resampled(array: np.ndarray, indices: Sequence[np.ndarray]) -> np.ndarray:
    """A spline along each axis after the first, at fractional indices. The ends go on."""
    for axis, along_axis in enumerate(indices, 1):
        nearest = np.round(along_axis).astype(np.intp)
        offsets = (along_axis - nearest).astype(array.dtype)
        weights = side_weights(offsets.reshape(-1, *[1] * (array.ndim - axis - 1)))
        nodes = [array.take(nearest + step, axis, mode="clip") for step in (-1, 0, 1)]
        array = spline_of(nodes, weights)
    return array
