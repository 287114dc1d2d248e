"""Simple kriging with every power of one correlation, for the sums that disjunctive kriging needs.

The powers share the samples, the distances and the correlations. Each has its own factor LLᵀ, and
with y = L⁻¹k its estimate is yᵀL⁻¹z and its variance C₀ − yᵀy. So a cell needs one triangular solve
for each power, and no weights.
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
    padded_size,
)
from xkrige.kernels.cholesky import factorise, forward_substitute, inner_product
from xkrige.kernels.compiling import inline, kernel, step
from xkrige.kernels.instructions import LANES
from xkrige.kernels.left_hand_side import PIVOT_FLOOR, assemble, check_condition, collect_samples
from xkrige.kernels.pointers import Integers, Rows, gather, interleaved, raw, scatter, section
from xkrige.kernels.references import referenced
from xkrige.kernels.right_hand_side import cell_centres, fill_right_hand_side
from xkrige.kernels.solver_loops import choose_runs
from xkrige.kernels.vectors import add_product, if_at_most, not_literal

# With less than this fraction of C₀ left, a cell may be on a sample or its solution be spoilt.
_LEAST_VARIANCE = 1e-8


class SeriesArrays(NamedTuple):
    """The series. Power n kriges column n of the values, and one more kriges the remainders."""

    order: int
    remainder_count: int
    sum_count: int  # The first sums each have a remainder.
    values: np.ndarray  # (samples, order + remainders)
    coefficients: np.ndarray  # (order, sums)
    variances: np.ndarray  # (order + 1,): what each power's kriging variance is multiplied by


class SeriesBuffers(NamedTuple):
    """What the kernel works in. All but the last have rows of lanes."""

    factor: np.ndarray  # for `lay_out_factor`
    workspace: np.ndarray  # for `lay_out_workspace`
    # A packed triangle of K; and for each cell of a run, k and then C₀.
    correlations: np.ndarray
    powers: np.ndarray  # the same, raised to the present power
    columns: np.ndarray  # (order + remainders, size): z, and later L⁻¹z
    totals: np.ndarray  # (cells of a run, sums + 1), with the variance last
    indices: np.ndarray  # for `lay_out_indices`


@kernel
def sum_series(
    sample_arrays: SampleArrays,
    target_arrays: TargetArrays,
    neighbourhood_arrays: NeighbourhoodArrays,
    run_arrays: CellRuns,
    series_arrays: SeriesArrays,
    buffer_arrays: SeriesBuffers,
    out: np.ndarray,
) -> None:
    """Write the sums and then the variance to the rows of `out`, for the cells of the runs.

    A cell that needs the care of the usual solver gets the variance NaN.
    """
    samples = referenced(raw(sample_arrays))
    targets = referenced(raw(target_arrays))
    neighbourhoods = raw(neighbourhood_arrays)
    runs = raw(run_arrays)
    series = raw(series_arrays)
    buffers = raw(buffer_arrays)
    lanes: LaneIndices = lay_out_indices(buffers.indices)
    width = neighbourhood_arrays.members.shape[1]
    run_count = len(run_arrays.starts)
    total_count, cell_count = out.shape
    for first_run in range(0, run_count, LANES):
        choose_runs(runs, first_run, run_count, width, lanes)
        size = 0
        for lane in range(LANES):
            size = max(size, neighbourhoods.sizes[runs.neighbourhoods[lanes.runs[lane]]])
        size = padded_size(size)
        factor = referenced(lay_out_factor(interleaved(buffers.factor), size, not_literal(0)))
        workspace = referenced(
            lay_out_workspace(interleaved(buffers.workspace), size, not_literal(0))
        )
        length = runs.lengths[first_run]
        collect_samples(samples, factor, neighbourhoods.members, lanes)
        _collect_columns(series, factor, neighbourhoods.members, lanes, buffers)
        assemble(samples, factor, workspace)
        _keep_correlations(samples, targets, factor, runs, length, lanes, workspace, buffers)
        _add_powers(series, factor, length, workspace, buffers)
        totals = interleaved(buffers.totals)
        for position in range(length):
            _choose_cells(runs, position, lanes)
            for row in range(total_count):
                of_cells = section(raw(out), row * cell_count, cell_count)
                scatter(of_cells, lanes.cells, 1, totals[position * total_count + row])


@inline
def _choose_cells(runs: CellRuns, position: int, lanes: LaneIndices) -> None:
    """A shorter run repeats its last cell."""
    for lane in range(LANES):
        run = lanes.runs[lane]
        lanes.cells[lane] = runs.cells[runs.starts[run] + min(position, runs.lengths[run] - 1)]


@inline
def _collect_columns(
    series: SeriesArrays,
    factor: Factor,
    members: Integers,
    lanes: LaneIndices,
    buffers: SeriesBuffers,
) -> None:
    columns = interleaved(buffers.columns)
    column_count = series.order + series.remainder_count
    for j in range(factor.size):
        for lane in range(LANES):
            lanes.samples[lane] = max(members[lanes.member_starts[lane] + j], 0)
        for column in range(column_count):
            value = gather(series.values, lanes.samples, column_count, column)
            columns[column * factor.size + j] = value * factor.is_present[j]


@inline
def triangle_size(factor: Factor) -> int:
    """The number of entries of its packed matrix."""
    return factor.size * (factor.size + 1) // 2


@inline
def _of_cell(correlations: Rows, factor: Factor, position: int) -> Rows:
    """k and C₀ of the cell at this position in each lane's run."""
    row_count = factor.size + 1
    return section(correlations, triangle_size(factor) + position * row_count, row_count)


@inline
def _keep_correlations(
    samples: SampleArrays,
    targets: TargetArrays,
    factor: Factor,
    runs: CellRuns,
    length: int,
    lanes: LaneIndices,
    workspace: Workspace,
    buffers: SeriesBuffers,
) -> None:
    """Keep K from the factor, add each cell's k and C₀, and start the powers at the zeroth."""
    correlations = interleaved(buffers.correlations)
    for entry in range(triangle_size(factor)):
        correlations[entry] = factor.matrix[entry]
    for position in range(length):
        _choose_cells(runs, position, lanes)
        centre = cell_centres(targets, lanes.cells)
        fill_right_hand_side(samples, targets, factor, lanes, centre, workspace)
        of_cell = _of_cell(correlations, factor, position)
        for j in range(factor.size):
            of_cell[j] = workspace.covariances[j]
        of_cell[factor.size] = gather(targets.self_covariances, lanes.supports, 1, 0)
    for entry in range(triangle_size(factor) + length * (factor.size + 1)):
        interleaved(buffers.powers)[entry] = 1.0


@inline
def raise_power(powers: Rows, correlations: Rows, count: int, copy: Rows) -> None:
    """Go on to the next power, and make a copy of it for a solve to overwrite."""
    for entry in range(count):
        raised = powers[entry] * correlations[entry]
        powers[entry] = raised
        copy[entry] = raised


@step
def _add_powers(
    series: SeriesArrays, factor: Factor, length: int, workspace: Workspace, buffers: SeriesBuffers
) -> None:
    """Work out the totals of each cell of the runs."""
    size = factor.size
    correlations = interleaved(buffers.correlations)
    powers = interleaved(buffers.powers)
    total_count = series.sum_count + 1
    for row in range(length * total_count):
        interleaved(buffers.totals)[row] = 0.0
    for term in range(series.order + 1):
        raise_power(powers, correlations, triangle_size(factor), factor.matrix)
        smallest_pivot = factorise(factor.matrix, size, factor.scale[0] * PIVOT_FLOOR)
        check_condition(factor, smallest_pivot, workspace.weights)
        column_count = 1 if term < series.order else series.remainder_count
        columns = section(interleaved(buffers.columns), term * size, column_count * size)
        for column in range(column_count):
            forward_substitute(factor.matrix, size, section(columns, column * size, size))
        for position in range(length):
            raised = _of_cell(powers, factor, position)
            of_cell = _of_cell(correlations, factor, position)
            raise_power(raised, of_cell, size, workspace.weights)
            raised[size] *= of_cell[size]
            forward_substitute(factor.matrix, size, workspace.weights)
            totals = section(interleaved(buffers.totals), position * total_count, total_count)
            add_estimates(series, term, workspace.weights, columns, size, totals)
            _add_variance(series, term, factor, workspace.weights, raised, totals)


@inline
def add_estimates(
    series: SeriesArrays, term: int, solved: Rows, columns: Rows, size: int, totals: Rows
) -> None:
    """Add one power's estimates, which are the products of a vector with its columns."""
    if term < series.order:
        estimate = inner_product(solved, columns, size)
        coefficients = section(series.coefficients, term * series.sum_count, series.sum_count)
        for row in range(series.sum_count):
            totals[row] = add_product(totals[row], estimate, coefficients[row])
    else:
        for row in range(series.remainder_count):
            totals[row] += inner_product(solved, section(columns, row * size, size), size)


@inline
def _add_variance(
    series: SeriesArrays, term: int, factor: Factor, solved: Rows, raised: Rows, totals: Rows
) -> None:
    self_correlation = raised[factor.size]
    variance = self_correlation - inner_product(solved, solved, factor.size)
    variance = if_at_most(self_correlation * _LEAST_VARIANCE, variance, variance, np.nan)
    variance = if_at_most(factor.is_unstable[0], 0.0, variance, np.nan)
    row = series.sum_count
    totals[row] = add_product(totals[row], variance, series.variances[term])
