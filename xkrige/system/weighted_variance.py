"""ΣΣ wᵢwⱼ C(xᵢ − xⱼ): the variance of a weighted sum of a field, for each of many sets of points.

A small set is summed pair by pair. A large one is halved again and again, and two parts that lie
well apart meet through a few stand-ins each. The weights of an error nearly cancel within any part,
so such pairs add little, and the cost grows only as the number of points.
"""

import math
from typing import NamedTuple

import numpy as np

from xkrige.kernels.arguments import CovarianceTerms
from xkrige.kernels.polygon_launch import covariance_sums

MAX_PAIRWISE = 8192
# A part stands for itself by the centres of the positive and of the negative weights in each of
# the pieces that this many more halvings give.
_STAND_IN_LEVELS = 5
_POINTS_IN_SMALLEST_PIECE = 6
# Parts are well apart if the gap between them is this fraction of the longer one's diagonal.
_LEAST_GAP = 0.5


class WeightedSets(NamedTuple):
    """Points with a weight each, one set after another."""

    points: np.ndarray  # (n, 3) in a space where their differences are lags, and then any time
    weights: np.ndarray
    starts: np.ndarray  # where each set starts, and last the number of points

    def only(self, is_kept: np.ndarray) -> "WeightedSets":
        """The same sets, with only some of their points."""
        starts = np.r_[0, np.cumsum(is_kept)][self.starts]
        return WeightedSets(self.points[is_kept], self.weights[is_kept], starts)


def weighted_variances(
    terms: CovarianceTerms, variable_pair: int, sets: WeightedSets
) -> np.ndarray:
    """The sum for each set, with the sills of one pair of variables."""
    starts, stops = sets.starts[:-1], sets.starts[1:]
    # A distance says nothing of how far apart two times are.
    is_large = (stops - starts > MAX_PAIRWISE) & (not terms.has_time)
    stops_of_small = np.where(is_large, starts, stops)
    spans = np.column_stack([starts, stops_of_small, starts, stops_of_small])
    variances = covariance_sums(terms, variable_pair, sets.points, sets.weights, spans)
    for number in np.flatnonzero(is_large):
        rows = slice(starts[number], stops[number])
        variances[number] = _by_parts(terms, variable_pair, sets.points[rows], sets.weights[rows])
    return variances


def _by_parts(
    terms: CovarianceTerms, variable_pair: int, points: np.ndarray, weights: np.ndarray
) -> float:
    depth = math.ceil(math.log2(len(points) / _POINTS_IN_SMALLEST_PIECE))
    order = _halving_order(points, depth)
    points, weights = points[order], weights[order]
    total = 0.0
    pairs = np.zeros((1, 2), np.int64)
    last_level = depth - _STAND_IN_LEVELS
    for level in range(1, last_level + 1):
        pairs = _pairs_of_halves(pairs)
        is_far = _are_apart(points, _bounds(len(points), level), pairs)
        if is_far.any():
            stand_ins = _stand_ins(points, weights, _bounds(len(points), level + _STAND_IN_LEVELS))
            bounds = np.arange((1 << level) + 1) * (2 << _STAND_IN_LEVELS)
            spans = _spans(bounds, pairs[is_far])
            total += covariance_sums(terms, variable_pair, *stand_ins, spans).sum()
        pairs = pairs[~is_far]
    spans = _spans(_bounds(len(points), last_level), pairs)
    return total + covariance_sums(terms, variable_pair, points, weights, spans).sum()


def _bounds(count: int, level: int) -> np.ndarray:
    """Where each part starts after so many halvings, and last the number of points."""
    return (np.arange((1 << level) + 1) * count) >> level


def _boxes(points: np.ndarray, bounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.minimum.reduceat(points, bounds[:-1]), np.maximum.reduceat(points, bounds[:-1])


def _halving_order(points: np.ndarray, depth: int) -> np.ndarray:
    """The order in which each part's halves lie on either side of a cut across its longest side."""
    order = np.arange(len(points))
    for level in range(depth):
        bounds = _bounds(len(points), level)
        lowest, highest = _boxes(points[order], bounds)
        parts = np.repeat(np.arange(1 << level), np.diff(bounds))
        along = points[order, np.argmax(highest - lowest, axis=1)[parts]]
        order = order[np.lexsort([along, parts])]
    return order


def _pairs_of_halves(pairs: np.ndarray) -> np.ndarray:
    """Each pair once, with the lower number first."""
    halves = (2 * pairs[:, None] + [[0, 0], [0, 1], [1, 0], [1, 1]]).reshape(-1, 2)
    return halves[halves[:, 0] <= halves[:, 1]]


def _are_apart(points: np.ndarray, bounds: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    lowest, highest = _boxes(points, bounds)
    first, second = pairs.T
    gaps = np.maximum(lowest[first] - highest[second], lowest[second] - highest[first])
    diagonals = np.linalg.norm(highest - lowest, axis=1)
    longer = np.maximum(diagonals[first], diagonals[second])
    return np.linalg.norm(np.maximum(gaps, 0), axis=1) > _LEAST_GAP * longer


def _stand_ins(
    points: np.ndarray, weights: np.ndarray, bounds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each piece, the centre and the total of its positive weights, and of its negative."""
    firsts = points[bounds[:-1]]
    offsets = points - np.repeat(firsts, np.diff(bounds), axis=0)
    by_sign = np.column_stack([np.maximum(weights, 0), np.minimum(weights, 0)])
    totals = np.add.reduceat(by_sign, bounds[:-1])
    moments = np.add.reduceat(by_sign[:, :, None] * offsets[:, None], bounds[:-1])
    centres = firsts[:, None] + moments / np.where(totals == 0, 1.0, totals)[:, :, None]
    return centres.reshape(-1, points.shape[1]), totals.ravel()


def _spans(bounds: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    first, second = pairs.T
    return np.column_stack([bounds[first], bounds[first + 1], bounds[second], bounds[second + 1]])
