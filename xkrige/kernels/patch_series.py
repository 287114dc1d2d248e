"""The sums of `power_series`, for patches: neighbourhoods that each serve many cells.

A patch's powers are factorised eight at a time, one in each lane. The lanes then hold its cells,
whose correlations are worked out once for all the powers. As for any patch, the estimates come from
the dual form α = K⁻¹z, and only the variance needs a triangular solve for each cell.
"""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.arguments import NeighbourhoodArrays, SampleArrays, TargetArrays
from xkrige.kernels.buffers import (
    CellRuns,
    Factor,
    LaneIndices,
    Workspace,
    lay_out_factor,
    lay_out_indices,
    lay_out_workspace,
)
from xkrige.kernels.cholesky import back_substitute, factorise, forward_substitute, inner_product
from xkrige.kernels.compiling import inline, kernel, step
from xkrige.kernels.instructions import LANES
from xkrige.kernels.large_cholesky import forward_substitute_all
from xkrige.kernels.left_hand_side import PIVOT_FLOOR, assemble, check_condition, collect_samples
from xkrige.kernels.pointers import (
    Floats,
    Integers,
    Rows,
    interleaved,
    numbers_of,
    raw,
    scatter,
    section,
    shared,
)
from xkrige.kernels.power_series import SeriesArrays, add_estimates, raise_power, triangle_size
from xkrige.kernels.quads import QUAD
from xkrige.kernels.references import referenced
from xkrige.kernels.right_hand_side import cell_centres, fill_right_hand_side, self_covariances
from xkrige.kernels.vectors import (
    add_product,
    bits_at_most,
    if_at_most,
    maximum,
    not_literal,
    splat,
)

# A cell that has this correlation with a sample may be on it.
_NEARLY_ONE = 1 - 1e-12


class PatchSeriesBuffers(NamedTuple):
    """What the kernel works in."""

    # These have rows of lanes. The last four are for a quad of vectors of cells.
    factor: np.ndarray  # for `lay_out_factor`
    workspace: np.ndarray  # for `lay_out_workspace`
    correlations: np.ndarray  # (QUAD, size + 1): k, and then C₀
    powers: np.ndarray  # the same, raised to the present power
    solved: np.ndarray  # (QUAD, size + 1): L⁻¹k
    totals: np.ndarray  # (QUAD, sums + 1), with the variance last
    # These have single numbers.
    matrices: np.ndarray  # two packed triangles: K, and its latest power
    factors: np.ndarray  # (order + 1, triangle): L for each power
    duals: np.ndarray  # (order + remainders, size)
    indices: np.ndarray  # for `lay_out_indices`


@kernel
def sum_patch_series(
    sample_arrays: SampleArrays,
    target_arrays: TargetArrays,
    neighbourhood_arrays: NeighbourhoodArrays,
    run_arrays: CellRuns,
    series_arrays: SeriesArrays,
    buffer_arrays: PatchSeriesBuffers,
    wants_variance: bool,
    out: np.ndarray,
) -> None:
    """As `sum_series`, with a run for each patch. The cells of an unstable one are skipped."""
    samples = referenced(raw(sample_arrays))
    targets = referenced(raw(target_arrays))
    all_members = raw(neighbourhood_arrays).members
    runs = raw(run_arrays)
    series = raw(series_arrays)
    buffers = referenced(raw(buffer_arrays))
    lanes: LaneIndices = lay_out_indices(buffers.indices)
    size = neighbourhood_arrays.members.shape[1]
    factor = referenced(lay_out_factor(interleaved(buffers.factor), size, not_literal(0)))
    workspace = referenced(lay_out_workspace(interleaved(buffers.workspace), size, not_literal(0)))
    total_count, cell_count = out.shape
    for run in range(len(run_arrays.starts)):
        for lane in range(LANES):
            lanes.member_starts[lane] = runs.neighbourhoods[run] * size
        collect_samples(samples, factor, all_members, lanes)
        assemble(samples, factor, workspace)
        members = section(all_members, runs.neighbourhoods[run] * size, size)
        if not _factorise_powers(series, factor, members, workspace, buffers):
            continue
        length = runs.lengths[run]
        cells = section(runs.cells, runs.starts[run], length)
        for first in range(0, length, QUAD * LANES):
            count = min(QUAD, (length - first + LANES - 1) // LANES)
            for index in range(count):
                _choose_cells(cells, length, first + index * LANES, lanes)
                _begin(samples, targets, factor, lanes, workspace, index, total_count, buffers)
            _add_powers(series, factor, count, wants_variance, buffers)
            for index in range(count):
                _choose_cells(cells, length, first + index * LANES, lanes)
                totals = _part(buffers.totals, index, total_count)
                for row in range(total_count):
                    of_cells = section(raw(out), row * cell_count, cell_count)
                    scatter(of_cells, lanes.cells, 1, totals[row])


@inline
def _part(buffer: Floats, index: int, row_count: int) -> Rows:
    """The rows of one of the vectors of cells."""
    return section(interleaved(buffer), index * row_count, row_count)


@inline
def _choose_cells(cells: Integers, length: int, first: int, lanes: LaneIndices) -> None:
    """Lanes past the end of the run repeat a cell."""
    for lane in range(LANES):
        lanes.cells[lane] = cells[min(first + lane, length - 1)]


@step
def _factorise_powers(
    series: SeriesArrays,
    factor: Factor,
    members: Integers,
    workspace: Workspace,
    buffers: PatchSeriesBuffers,
) -> bool:
    """From K in the factor, write each power's L and α. Returns whether they are all stable."""
    entry_count = triangle_size(factor)
    in_lanes = numbers_of(factor.matrix)
    correlations = section(buffers.matrices, 0, entry_count)
    powers = section(buffers.matrices, entry_count, entry_count)
    for entry in range(entry_count):
        correlations[entry] = in_lanes[entry * LANES]
        powers[entry] = 1.0
    for first_term in range(0, series.order + 1, LANES):
        for entry in range(entry_count):
            raised = powers[entry]
            for lane in range(LANES):
                raised *= correlations[entry]
                in_lanes[entry * LANES + lane] = raised
            powers[entry] = raised
        smallest_pivot = factorise(factor.matrix, factor.size, factor.scale[0] * PIVOT_FLOOR)
        check_condition(factor, smallest_pivot, workspace.weights)
        if bits_at_most(1.0, factor.is_unstable[0]):
            return False
        for lane in range(min(LANES, series.order + 1 - first_term)):
            own = section(buffers.factors, (first_term + lane) * entry_count, entry_count)
            for entry in range(entry_count):
                own[entry] = in_lanes[entry * LANES + lane]
        _solve_duals(series, factor, members, first_term, workspace.weights, buffers.duals)
    return True


@inline
def _solve_duals(
    series: SeriesArrays,
    factor: Factor,
    members: Integers,
    first_term: int,
    vector: Rows,
    duals: Floats,
) -> None:
    """For the powers that are in the lanes. The last has a turn for each of the remainders."""
    size = factor.size
    column_count = series.order + series.remainder_count
    lane_count = min(LANES, series.order + 1 - first_term)
    has_last = first_term + lane_count > series.order
    in_lanes = numbers_of(vector)
    for turn in range(series.remainder_count if has_last else 1):
        first_lane = lane_count - 1 if turn else 0
        for j in range(size):
            vector[j] = 0.0
            if members[j] >= 0:
                values = section(series.values, members[j] * column_count, column_count)
                for lane in range(first_lane, lane_count):
                    in_lanes[j * LANES + lane] = values[first_term + lane + turn]
        forward_substitute(factor.matrix, size, vector)
        back_substitute(factor.matrix, size, vector)
        for lane in range(first_lane, lane_count):
            for j in range(size):
                duals[(first_term + lane + turn) * size + j] = in_lanes[j * LANES + lane]


@inline
def _begin(
    samples: SampleArrays,
    targets: TargetArrays,
    factor: Factor,
    lanes: LaneIndices,
    workspace: Workspace,
    index: int,
    total_count: int,
    buffers: PatchSeriesBuffers,
) -> None:
    """Keep k and C₀ of a vector of cells, and start its powers and its totals."""
    size = factor.size
    centre = cell_centres(targets, lanes.cells)
    fill_right_hand_side(samples, targets, factor, lanes, centre, workspace)
    correlations = _part(buffers.correlations, index, size + 1)
    largest = splat(0.0)
    for j in range(size):
        correlations[j] = workspace.covariances[j]
        largest = maximum(largest, correlations[j])
    correlations[size] = self_covariances(targets, lanes)
    for j in range(size + 1):
        _part(buffers.powers, index, size + 1)[j] = 1.0
    totals = _part(buffers.totals, index, total_count)
    for row in range(total_count):
        totals[row] = 0.0
    totals[total_count - 1] = if_at_most(largest, _NEARLY_ONE, 0.0, np.nan)


@step
def _add_powers(
    series: SeriesArrays,
    factor: Factor,
    count: int,
    wants_variance: bool,
    buffers: PatchSeriesBuffers,
) -> None:
    """Work out the totals of so many vectors of cells."""
    size = factor.size
    row_count = size + 1
    entry_count = triangle_size(factor)
    last = series.sum_count
    for term in range(series.order + 1):
        column_count = 1 if term < series.order else series.remainder_count
        duals = shared(section(buffers.duals, term * size, column_count * size))
        for index in range(count):
            raised = _part(buffers.powers, index, row_count)
            correlations = _part(buffers.correlations, index, row_count)
            raise_power(raised, correlations, row_count, _part(buffers.solved, index, row_count))
            add_estimates(series, term, raised, duals, size, _part(buffers.totals, index, last + 1))
        if not wants_variance:
            continue
        matrix = shared(section(buffers.factors, term * entry_count, entry_count))
        forward_substitute_all(matrix, size, (interleaved(buffers.solved), row_count), count)
        for index in range(count):
            solved = _part(buffers.solved, index, row_count)
            variance = maximum(solved[size] - inner_product(solved, solved, size), 0.0)
            totals = _part(buffers.totals, index, last + 1)
            totals[last] = add_product(totals[last], variance, series.variances[term])
