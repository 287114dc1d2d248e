"""ΣΣ wᵢwⱼ C(xᵢ − xⱼ): the variance of a weighted sum of a field, for each of many sets of points.

A small set is summed pair by pair. A large one is halved again and again, and two parts that lie
well apart meet through a few stand-ins each, so the cost grows only as the number of points. The
stand-ins are Chebyshev nodes, whose weights give any polynomial of a low degree the same sum as the
part's own do. An error's weights nearly cancel, and anything cruder would swamp what is left.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from xkrige.kernels.arguments import CovarianceTerms
from xkrige.kernels.polygon_launch import covariance_sums

MAX_PAIRWISE = 16_384
_POINTS_IN_SMALLEST_PART = 320
# The nodes along a part's longest axis and across it; and on the sphere, through its bulge.
_NODES = (9, 9, 3)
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
    depth = math.ceil(math.log2(len(points) / _POINTS_IN_SMALLEST_PART))
    order = _halving_order(points, depth)
    points, weights = points[order], weights[order]
    dimensions = 3 if np.ptp(points[:, 2]) > 0 else 2
    total = 0.0
    pairs = np.zeros((1, 2), np.int64)
    for level in range(1, depth + 1):
        pairs = _pairs_of_halves(pairs)
        bounds = _bounds(len(points), level)
        is_far = _are_apart(points, bounds, pairs)
        if is_far.any():
            parts = [slice(start, stop) for start, stop in pairwise(bounds)]
            stand_ins = [_stand_ins(points[rows], weights[rows], dimensions) for rows in parts]
            nodes, node_weights = map(np.concatenate, zip(*stand_ins, strict=True))
            spans = _spans(_bounds(len(nodes), level), pairs[is_far])
            total += covariance_sums(terms, variable_pair, nodes, node_weights, spans).sum()
        pairs = pairs[~is_far]
    spans = _spans(_bounds(len(points), depth), pairs)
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
    points: np.ndarray, weights: np.ndarray, dimensions: int
) -> tuple[np.ndarray, np.ndarray]:
    """A lattice of nodes along the part's principal axes, and their weights."""
    origin = points.mean(axis=0)
    offsets = (points - origin)[:, :dimensions]
    _, vectors = np.linalg.eigh(np.einsum("ni,nj->ij", offsets, offsets))
    axes = vectors.T[::-1]
    places = np.einsum("ai,ni->an", axes, offsets)
    nodes, shares = zip(*map(_chebyshev_shares, places, _NODES), strict=False)
    layers = shares[2] if dimensions == 3 else np.ones((1, len(weights)))
    by_layer = [np.einsum("an,bn->ab", shares[0] * (weights * each), shares[1]) for each in layers]
    lattice = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, dimensions)
    stand_ins = np.tile(origin, (len(lattice), 1))
    stand_ins[:, :dimensions] += np.einsum("na,ai->ni", lattice, axes)
    return stand_ins, np.stack(by_layer, axis=-1).ravel()


def _chebyshev_shares(places: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes that span some places on a line, and the Lagrange polynomial of each at the places."""
    middle = (places.min() + places.max()) / 2
    half_length = np.ptp(places) / 2
    nodes = chebyshev.chebpts1(count)
    at_nodes = chebyshev.chebvander(nodes, count - 1) * (2 / count)
    at_nodes[:, 0] /= 2
    at_places = chebyshev.chebvander((places - middle) / (half_length or 1.0), count - 1)
    return middle + half_length * nodes, np.einsum("ak,nk->an", at_nodes, at_places)


def _spans(bounds: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    first, second = pairs.T
    return np.column_stack([bounds[first], bounds[first + 1], bounds[second], bounds[second + 1]])
