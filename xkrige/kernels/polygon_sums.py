"""The two sums behind a polygon's average: of its points' weights, and of covariances."""

import numpy as np

from xkrige.kernels.arguments import CovarianceTerms, NeighbourhoodArrays
from xkrige.kernels.buffers import Workspace, lay_out_workspace
from xkrige.kernels.compiling import inline, kernel
from xkrige.kernels.covariance import add_covariances
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.lane_geometry import Place
from xkrige.kernels.pointers import Floats, ahead, interleaved, raw, section, shared
from xkrige.kernels.references import referenced
from xkrige.kernels.vectors import add_product, not_literal, splat

# The covariances with so many points at a time stay in the cache.
RUN_LENGTH = 128
# Each lane holds x, y, z, the time and the weight of one point.
LANE_ROWS = 5


@kernel
def add_weights(
    neighbourhoods: NeighbourhoodArrays,
    weights: np.ndarray,
    shares: np.ndarray,
    polygons: np.ndarray,
    entry_of_sample: np.ndarray,
    entry_polygons: np.ndarray,
    entry_samples: np.ndarray,
    entry_weights: np.ndarray,
    count: int,
) -> int:
    """Add each cell's weights, times its share, to its polygon's. Returns the new `count`.

    The first `count` entries each hold a polygon, a sample and its weight. Cells come in the order
    of their polygons, so only the latest entry of a sample, or −1, need be remembered.
    """
    width = weights.shape[1]
    latest = raw(entry_of_sample)
    for cell in range(len(shares)):
        neighbourhood = neighbourhoods.of_cell[cell]
        if neighbourhood < 0:
            continue
        polygon = polygons[cell]
        members = section(raw(neighbourhoods.members), neighbourhood * width, width)
        cell_weights = section(raw(weights), cell * width, width)
        for j in range(width):
            sample = members[j]
            if sample < 0:
                continue
            entry = latest[sample]
            if entry < 0 or raw(entry_polygons)[entry] != polygon:
                entry = count
                count += 1
                latest[sample] = entry
                raw(entry_polygons)[entry] = polygon
                raw(entry_samples)[entry] = sample
                raw(entry_weights)[entry] = 0.0
            raw(entry_weights)[entry] += shares[cell] * cell_weights[j]
    return count


@kernel
def sum_covariances(
    term_arrays: CovarianceTerms,
    variable_pair: int,
    points: np.ndarray,
    times: np.ndarray,
    weights: np.ndarray,
    spans: np.ndarray,
    lane_buffer: np.ndarray,
    workspace_buffer: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write ΣΣ wᵢwⱼ C(xᵢ − xⱼ) for each row of `spans`, as a part in each lane.

    A row has the start and the end of two runs of points. They are the same run, or else they are
    apart and each pair counts in both orders. The points and times end in three spare rows.
    """
    terms = referenced(raw(term_arrays))
    lanes = raw(lane_buffer)
    rows = interleaved(lanes)
    workspace = referenced(lay_out_workspace(interleaved(raw(workspace_buffer)), RUN_LENGTH, 0))
    places = (raw(points), raw(times), raw(weights))
    for number in range(len(spans)):
        start, stop = spans[number, 0], spans[number, 1]
        is_same_run = spans[number, 2] == start
        total = splat(0.0)
        for first in range(start, stop, LANES):
            _fill_lanes(places, first, stop, lanes)
            point = (rows[0], rows[1], rows[2], splat(0.0), rows[3])
            end_of_lanes = min(first + LANES, stop)
            later = end_of_lanes if is_same_run else spans[number, 2]
            sums = splat(0.0)
            for run in range(later, spans[number, 3], RUN_LENGTH):
                count = min(RUN_LENGTH, spans[number, 3] - run)
                sums += _weighted_sum(terms, variable_pair, point, places, run, count, workspace)
            sums += sums
            if is_same_run:
                count = end_of_lanes - first
                sums += _weighted_sum(terms, variable_pair, point, places, first, count, workspace)
            total = add_product(total, sums, rows[4])
        interleaved(raw(out))[number] = total


# The points, their times and their weights.
_Places = tuple[Floats, Floats, Floats]


@inline
def _fill_lanes(places: _Places, first: int, stop: int, lanes: Floats) -> None:
    """Lanes past the end repeat a point, with no weight."""
    points, times, weights = places
    for lane in range(LANES):
        row = min(first + lane, stop - 1)
        for axis in range(3):
            lanes[axis * LANES + lane] = points[3 * row + axis]
        lanes[3 * LANES + lane] = times[row]
        lanes[4 * LANES + lane] = weights[row] if first + lane < stop else 0.0


@inline
def _weighted_sum(
    terms: CovarianceTerms,
    variable_pair: int,
    point: Place,
    places: _Places,
    start: int,
    count: int,
    workspace: Workspace,
) -> Lanes:
    """Σ wⱼ C(xⱼ − point), over a run of points."""
    points, times, weights = places
    covariances = workspace.covariances
    own_times = shared(ahead(times, start))
    # The times also stand in for a fourth axis and for covariates, which the terms never have.
    run = (shared(ahead(points, 3 * start)), own_times, own_times, own_times)
    zero = not_literal(0)
    span = (zero, count, zero)
    weight = splat(1.0)
    add_covariances(
        terms, variable_pair, point, weight, run, span, zero, covariances, workspace.lags
    )
    total = splat(0.0)
    for j in range(count):
        total = add_product(total, covariances[j], weights[start + j])
    return total
