"""Neighbours at all scales, for the predictions from which a model is fitted.

The nearest samples alone would lie on one line, or down one hole, and say nothing of the ground
between. So they come in rings, each from a coarser level of the thinning than the one before.
"""

from dataclasses import dataclass

import numpy as np

from xkrige.inference.survey_layout import Thinning

# For each ring, by how many levels it is coarser than the first, and the fraction of the
# neighbours that have been taken when it is full.
_RINGS = ((0, 0.58), (1, 0.75), (3, 0.92), (5, 1.0))
# Most of the nearest samples may come later in the order, or have been taken by an inner ring.
_CANDIDATES_PER_PLACE = 3


@dataclass(frozen=True, kw_only=True)
class NeighbourRequest:
    """Some places, and which samples each may be predicted from."""

    coordinates: np.ndarray
    level: int  # of the innermost ring
    below_ranks: np.ndarray  # only samples of a lower rank are allowed
    gaps: np.ndarray  # and only those farther away than this; −1 allows any


def neighbours_at_all_scales(
    thinning: Thinning, request: NeighbourRequest, count: int
) -> np.ndarray:
    """A row of so many positions in the thinning for each place, which ends in any number of −1."""
    if len(thinning) <= count:
        return _all_allowed(thinning, request, count)
    chosen = np.full((len(request.coordinates), count), -1)
    rings = []
    previous_fraction = 0.0
    for coarsening, fraction in _RINGS:
        candidate_count = int(_CANDIDATES_PER_PLACE * (fraction - previous_fraction) * count)
        if coarsening:
            candidate_count = candidate_count // 2 + count // (2 * coarsening)
        rings.append(_candidates(thinning, request, request.level - coarsening, candidate_count))
        _append(chosen, rings[-1], round(fraction * count))
        previous_fraction = fraction
    # Coarse levels soon run out of samples, and the first ring then takes their places.
    _append(chosen, rings[0], count)
    return chosen


def _all_allowed(thinning: Thinning, request: NeighbourRequest, count: int) -> np.ndarray:
    distances = np.linalg.norm(request.coordinates[:, None] - thinning.coordinates, axis=2)
    is_allowed = thinning.ranks < request.below_ranks[:, None]
    is_allowed &= distances > request.gaps[:, None]
    chosen = np.full((len(request.coordinates), count), -1)
    rows, positions = np.nonzero(is_allowed)
    chosen[rows, is_allowed.cumsum(axis=1)[rows, positions] - 1] = positions
    return chosen


def _candidates(
    thinning: Thinning, request: NeighbourRequest, level: int, count: int
) -> np.ndarray:
    """The nearest samples of a level, with −1 in place of those that are not allowed."""
    tree = thinning.tree(level)
    if (request.gaps > 0).any():
        within = tree.query_ball_point(request.coordinates, request.gaps, return_length=True)
        count += int(within.max())
    distances, positions = tree.query(request.coordinates, np.arange(min(count, tree.n)) + 1)
    is_allowed = thinning.ranks[positions] < request.below_ranks[:, None]
    is_allowed &= distances > request.gaps[:, None]
    return np.where(is_allowed, positions, -1)


def _append(chosen: np.ndarray, candidates: np.ndarray, limit: int) -> None:
    """Add the first new candidates to each row, until it holds `limit` samples."""
    is_new = (candidates >= 0) & (candidates[:, :, None] != chosen[:, None]).all(axis=2)
    columns = (chosen >= 0).sum(axis=1, keepdims=True) + is_new.cumsum(axis=1) - 1
    rows, taken = np.nonzero(is_new & (columns < limit))
    chosen[rows, columns[rows, taken]] = candidates[rows, taken]
