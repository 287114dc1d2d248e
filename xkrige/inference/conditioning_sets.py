"""Neighbours at all scales, for the predictions from which a model is fitted.

The nearest samples alone would lie on one line, or down one hole, and say nothing of the ground
between. So they come in rings, each from a coarser level of the thinning than the one before.

In time, some of the neighbours are first taken from the same place at other times, and some from
other places at the same time, since a model may tie either closely to the predicted sample.
"""

from dataclasses import dataclass

import numpy as np

from xkrige.inference.box_thinning import Thinning, ThinningInTime, with_time_factor

# For each ring, by how many levels it is coarser than the first, and the fraction of the
# neighbours that have been taken when it is full.
_RINGS = ((0, 0.58), (1, 0.75), (3, 0.92), (5, 1.0))
# Most of the nearest samples may come later in the order, or have been taken by an inner ring.
_CANDIDATES_PER_PLACE = 3
# Times are multiplied by these to find the samples of nearly the same place, or the same time.
SAME_PLACE = 1 / 32
SAME_TIME = 8.0
# For each of those, the fraction of the neighbours that have been taken when it is full.
_RINGS_IN_TIME = ((SAME_PLACE, 0.16), (SAME_TIME, 0.47))


@dataclass(frozen=True, kw_only=True)
class NeighbourRequest:
    """Some places, and which samples each may be predicted from."""

    coordinates: np.ndarray
    level: int  # of the innermost ring
    below_ranks: np.ndarray  # only samples of a lower rank are allowed
    gaps: np.ndarray  # and only those farther away than this; −1 allows any
    # In time, also only those farther than this in their first so many coordinates, at any time.
    place_gaps: np.ndarray | None = None
    place_axes: int = 0


def neighbours_at_all_scales(
    thinning: Thinning, request: NeighbourRequest, count: int
) -> np.ndarray:
    """A row of so many positions in the thinning for each place, which ends in any number of −1."""
    if len(thinning) <= count:
        return _all_allowed(thinning, request, count)
    chosen = np.full((len(request.coordinates), count), -1)
    taken = 0
    if isinstance(thinning, ThinningInTime):
        for time_factor, fraction in _RINGS_IN_TIME:
            taken = round(fraction * count)
            candidate_count = _CANDIDATES_PER_PLACE * taken
            found = _candidates(thinning, request, request.level, candidate_count, time_factor)
            _append(chosen, found, taken)
    rings = []
    previous_fraction = 0.0
    for coarsening, fraction in _RINGS:
        candidate_count = int(_CANDIDATES_PER_PLACE * (fraction - previous_fraction) * count)
        if coarsening:
            candidate_count = candidate_count // 2 + count // (2 * coarsening)
        rings.append(_candidates(thinning, request, request.level - coarsening, candidate_count))
        _append(chosen, rings[-1], taken + round(fraction * (count - taken)))
        previous_fraction = fraction
    # Coarse levels soon run out of samples, and the first ring then takes their places.
    _append(chosen, rings[0], count)
    return chosen


def _all_allowed(thinning: Thinning, request: NeighbourRequest, count: int) -> np.ndarray:
    distances = np.linalg.norm(request.coordinates[:, None] - thinning.coordinates, axis=2)
    is_allowed = thinning.ranks < request.below_ranks[:, None]
    is_allowed &= distances > request.gaps[:, None]
    is_allowed &= _is_elsewhere(thinning.coordinates[None], request)
    chosen = np.full((len(request.coordinates), count), -1)
    rows, positions = np.nonzero(is_allowed)
    chosen[rows, is_allowed.cumsum(axis=1)[rows, positions] - 1] = positions
    return chosen


def _candidates(
    thinning: Thinning, request: NeighbourRequest, level: int, count: int, time_factor: float = 1.0
) -> np.ndarray:
    """The nearest samples of a level, with −1 in place of those that are not allowed."""
    tree = thinning.tree(level)
    if (request.gaps > 0).any():
        within = tree.query_ball_point(request.coordinates, request.gaps, return_length=True)
        count += int(within.max())
    distances, positions = thinning.tree(level, time_factor).query(
        with_time_factor(request.coordinates, time_factor), np.arange(min(count, tree.n)) + 1
    )
    if time_factor != 1:
        offsets = thinning.coordinates[positions] - request.coordinates[:, None]
        distances = np.linalg.norm(offsets, axis=2)
    is_allowed = thinning.ranks[positions] < request.below_ranks[:, None]
    is_allowed &= distances > request.gaps[:, None]
    if request.place_gaps is not None:
        is_allowed &= _is_elsewhere(thinning.coordinates[positions], request)
    return np.where(is_allowed, positions, -1)


def _is_elsewhere(coordinates: np.ndarray, request: NeighbourRequest) -> np.ndarray:
    """For a row of samples' coordinates for each place of the request."""
    if request.place_gaps is None:
        return np.ones((), bool)
    offsets = (coordinates - request.coordinates[:, None])[..., : request.place_axes]
    return np.linalg.norm(offsets, axis=2) > request.place_gaps[:, None]


def _append(chosen: np.ndarray, candidates: np.ndarray, limit: int) -> None:
    """Add the first new candidates to each row, until it holds `limit` samples."""
    counts = (chosen >= 0).sum(axis=1, keepdims=True)
    if (counts >= limit).all():
        return
    is_new = candidates >= 0
    for column in range(counts.max()):
        is_new &= candidates != chosen[:, column, None]
    columns = counts + is_new.cumsum(axis=1) - 1
    rows, taken = np.nonzero(is_new & (columns < limit))
    chosen[rows, columns[rows, taken]] = candidates[rows, taken]
