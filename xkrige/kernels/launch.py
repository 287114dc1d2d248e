"""The functions through which Python runs the kernels. Each allocates what its kernel needs."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xkrige.kernels import (
    buffers,
    large_solver,
    patch_solver,
    shared_buffers,
    solver_loops,
    sum_buffers,
)
from xkrige.kernels.arguments import (
    NO_NUMBERS,
    LagClasses,
    NeighbourhoodArrays,
    SampleArrays,
    SolutionArrays,
    TargetArrays,
    kernel_array,
)
from xkrige.kernels.buffers import CellRuns, FactorParts
from xkrige.kernels.distance_weights import inverse_distance_weights
from xkrige.kernels.function_tables import look_up_each, tabulate
from xkrige.kernels.instructions import LANES
from xkrige.kernels.order_relations import class_moments, correct_order
from xkrige.kernels.pair_sums import add_pairs
from xkrige.kernels.shared_buffers import MAX_SIZE_IN_LANES
from xkrige.kernels.sum_buffers import PairSamples, ValueColumns
from xkrige.kernels.weighted_sums import sum_many_columns, sum_one_column

NO_VALUES = np.zeros((0, 0))
# From this size on, a neighbourhood that many cells share is worth the kernel for large systems.
_MIN_SIZE_ALONE = 512


def solve_each(
    samples: SampleArrays,
    targets: TargetArrays,
    neighbourhoods: NeighbourhoodArrays,
    solution: SolutionArrays,
    *,
    share_factors: bool,
) -> None:
    """Factorise each neighbourhood, and write its cells' answers into `solution`.

    With `share_factors`, cells that have the same neighbourhood use one factor. That changes no
    bit, but is wrong wherever the left-hand side depends on the cell.
    """
    if share_factors and targets.in_local_frames:
        raise ValueError("Cells cannot share a factor when each has its own frame.")
    if share_factors and _are_few_and_large(neighbourhoods):
        _solve_few(samples, targets, neighbourhoods, solution)
        return
    runs = shared_runs(neighbourhoods) if share_factors else _single_runs(neighbourhoods)
    row_count = buffers.factor_row_count(solution.width, buffers.drift_column_count(samples))
    storage = buffers.aligned_zeros(row_count)
    _solve_runs(samples, targets, neighbourhoods, runs, solution, storage, is_factorised=False)


def _are_few_and_large(neighbourhoods: NeighbourhoodArrays) -> bool:
    """As they are where each fold of a cross-validation uses all the other samples."""
    if neighbourhoods.members.shape[1] < _MIN_SIZE_ALONE:
        return False
    has_many_cells = len(neighbourhoods.of_cell) >= LANES * len(neighbourhoods.members)
    return has_many_cells and neighbourhoods.sizes.max() >= _MIN_SIZE_ALONE


def _solve_few(
    samples: SampleArrays,
    targets: TargetArrays,
    neighbourhoods: NeighbourhoodArrays,
    solution: SolutionArrays,
) -> None:
    """Factorise each alone. Estimates come from the weights, and so keep the bits of the lanes."""
    size = buffers.padded_size(int(neighbourhoods.sizes.max()))
    drift_count = buffers.drift_column_count(samples)
    cell_count = len(neighbourhoods.of_cell)
    narrow = neighbourhoods._replace(
        members=kernel_array(neighbourhoods.members[:, :size], np.int32)
    )
    samples = samples._replace(variable_starts=np.minimum(samples.variable_starts, size))
    own = solution._replace(
        width=size,
        has_weights=True,
        weights=np.zeros((cell_count, size)),
        lagrange_terms=np.zeros((len(solution.lagrange_terms), size)),
    )
    storage, duals = shared_buffers.new_factor_and_duals(size, drift_count, 0)
    factor = GlobalFactor(size=size, drift_count=drift_count, storage=storage, duals=duals)
    runs = whole_runs(narrow)
    _solve_large(factor, samples, targets, narrow, runs, NO_VALUES, own, is_factorised=False)
    solution.lagrange_terms[:, :size] = own.lagrange_terms
    if solution.has_weights:
        solution.weights[:, :size] = own.weights
    if samples.has_values:
        sum_to_one = solution.weights_sum_to_one
        sum_one_column(narrow, own.weights, samples.values, sum_to_one, solution.estimate)


def solve_patches(
    samples: SampleArrays,
    targets: TargetArrays,
    patches: NeighbourhoodArrays,
    values: np.ndarray,
    solution: SolutionArrays,
) -> np.ndarray:
    """As `solve_each`, for large neighbourhoods that each have many cells.

    Returns the estimates of shape (columns, cells), for values of shape (samples, columns).
    """
    width = solution.width
    drift_count = buffers.drift_column_count(samples)
    table = shared_buffers.value_table(values, len(patches.of_cell))
    estimate = np.empty((table.column_count, table.cell_count))
    estimate[:, patches.of_cell < 0] = np.nan
    targets = targets._replace(are_patches=True)
    arguments = (samples, targets, patches, whole_runs(patches), table)
    solution = solution._replace(estimate=estimate.ravel())
    factor, duals = shared_buffers.new_factor_and_duals(width, drift_count, table.column_count)
    workspace = shared_buffers.new_shared_buffers(width, drift_count, factor, duals)
    if width > MAX_SIZE_IN_LANES:
        large_solver.solve_large(*arguments, solution, workspace, is_factorised=False)
    else:
        lanes = buffers.aligned_zeros(len(factor) // LANES)
        patch_solver.solve_patches(*arguments, solution, workspace, lanes)
    return estimate


def whole_runs(patches: NeighbourhoodArrays) -> CellRuns:
    """One run for each patch that has any cells."""
    cells = np.empty(len(patches.of_cell), np.int64)
    bounds = buffers.new_run_counters(len(patches.members)).by_neighbourhood
    solver_loops.sort_by_neighbourhood(patches.of_cell, bounds, cells)
    lengths = np.diff(bounds[:-1])
    used = np.flatnonzero(lengths)
    return CellRuns(cells=cells, starts=bounds[used], lengths=lengths[used], neighbourhoods=used)


class GlobalFactor(NamedTuple):
    """The factor of a single neighbourhood that serves every cell. `unpack_factor` reads it."""

    size: int
    drift_count: int
    storage: np.ndarray
    duals: np.ndarray = NO_NUMBERS  # of the values, if the factor is too large for the lanes


class UnpackedFactor(NamedTuple):
    """A factor as ordinary matrices; `left_hand_side` explains the symbols."""

    lower_triangle: np.ndarray  # (size, size): L, the Cholesky factor of the projected matrix
    drift_basis: np.ndarray  # (drift, size): Qᵀ, with a row of zeros for a dependent term
    is_deficient: bool  # Some drift term depends on the others.


def factorise_once(
    samples: SampleArrays, everything: NeighbourhoodArrays, values: np.ndarray = NO_VALUES
) -> GlobalFactor | None:
    """The factor of the first neighbourhood, or None if round-off spoils it.

    A large one comes with the dual form of the values, whose shape is (samples, columns).
    """
    size = everything.members.shape[1]
    drift_count = buffers.drift_column_count(samples)
    # A run that has no cells makes a kernel factorise, and do no more.
    zero = np.zeros(1, np.int64)
    runs = CellRuns(cells=zero, starts=zero, lengths=zero, neighbourhoods=zero)
    targets = TargetArrays(points=NO_NUMBERS, terms=samples.terms, self_covariances=NO_NUMBERS)
    solution = buffers.new_solution(samples, 0, size, weights_sum_to_one=False)
    if size > MAX_SIZE_IN_LANES:
        storage, duals = shared_buffers.new_factor_and_duals(size, drift_count, values.shape[1])
        factor = GlobalFactor(size=size, drift_count=drift_count, storage=storage, duals=duals)
        _solve_large(
            factor, samples, targets, everything, runs, values, solution, is_factorised=False
        )
    else:
        storage = buffers.aligned_zeros(buffers.factor_row_count(size, drift_count))
        factor = GlobalFactor(size=size, drift_count=drift_count, storage=storage)
        full_width = everything._replace(sizes=np.full(1, size))
        _solve_runs(samples, targets, full_width, runs, solution, storage, is_factorised=False)
    return None if _parts_of(factor).is_unstable[0] else factor


def solve_with(
    factor: GlobalFactor,
    samples: SampleArrays,
    targets: TargetArrays,
    everything: NeighbourhoodArrays,
    solution: SolutionArrays,
    values: np.ndarray = NO_VALUES,
) -> None:
    """Write every cell's answers into `solution`, with the factor from `factorise_once`.

    A large factor gives a flat estimate of shape (columns, cells), for the values that it was made
    with, or for their first columns.
    """
    if targets.in_local_frames:
        raise ValueError("Cells cannot share a factor when each has its own frame.")
    runs = _single_runs(everything)
    if factor.size > MAX_SIZE_IN_LANES:
        zero = np.zeros(1, np.int64)
        run = runs._replace(starts=zero, lengths=zero + len(runs.cells), neighbourhoods=zero)
        _solve_large(
            factor, samples, targets, everything, run, values, solution, is_factorised=True
        )
    else:
        _solve_runs(
            samples, targets, everything, runs, solution, factor.storage, is_factorised=True
        )


def _solve_large(
    factor: GlobalFactor,
    samples: SampleArrays,
    targets: TargetArrays,
    neighbourhoods: NeighbourhoodArrays,
    runs: CellRuns,
    values: np.ndarray,
    solution: SolutionArrays,
    *,
    is_factorised: bool,
) -> None:
    table = shared_buffers.value_table(values, len(solution.status))
    workspace = shared_buffers.new_shared_buffers(
        factor.size, factor.drift_count, factor.storage, factor.duals
    )
    large_solver.solve_large(
        samples, targets, neighbourhoods, runs, table, solution, workspace, is_factorised
    )


def unpack_factor(factor: GlobalFactor) -> UnpackedFactor:
    """The factor's matrices. The triangle is a new array, which the caller may overwrite."""
    parts = _parts_of(factor)
    lower = np.zeros((factor.size, factor.size))
    lower[np.tri(factor.size, dtype=bool)] = parts.matrix[: factor.size * (factor.size + 1) // 2]
    np.fill_diagonal(lower, 1 / np.diag(lower))
    return UnpackedFactor(
        lower_triangle=lower,
        drift_basis=parts.drift_basis.reshape(factor.drift_count, factor.size),
        is_deficient=bool(parts.dependent_count[0]),
    )


def _parts_of(factor: GlobalFactor) -> FactorParts[np.ndarray]:
    numbers = factor.storage
    if factor.size <= MAX_SIZE_IN_LANES:
        numbers = numbers[::LANES]
    return buffers.lay_out_factor(numbers, factor.size, factor.drift_count)


def _single_runs(neighbourhoods: NeighbourhoodArrays) -> CellRuns:
    """A run for each cell that has a neighbourhood."""
    cells = np.flatnonzero(neighbourhoods.of_cell >= 0)
    return CellRuns(
        cells=cells,
        starts=np.arange(len(cells)),
        lengths=np.ones_like(cells),
        neighbourhoods=neighbourhoods.of_cell[cells],
    )


def shared_runs(neighbourhoods: NeighbourhoodArrays) -> CellRuns:
    """Runs of the cells that have the same neighbourhood."""
    runs = buffers.new_runs(len(neighbourhoods.of_cell))
    counters = buffers.new_run_counters(len(neighbourhoods.members))
    run_count = solver_loops.arrange_runs(neighbourhoods.of_cell, counters, runs)
    return CellRuns(
        cells=runs.cells,
        starts=runs.starts[:run_count],
        lengths=runs.lengths[:run_count],
        neighbourhoods=runs.neighbourhoods[:run_count],
    )


def _solve_runs(
    samples: SampleArrays,
    targets: TargetArrays,
    neighbourhoods: NeighbourhoodArrays,
    runs: CellRuns,
    solution: SolutionArrays,
    storage: np.ndarray,
    *,
    is_factorised: bool,
) -> None:
    workspace = buffers.new_workspace(solution.width, buffers.drift_column_count(samples))
    indices = buffers.new_indices()
    solver_loops.solve_local(
        samples, targets, neighbourhoods, runs, solution, storage, is_factorised, workspace, indices
    )


def weighted_sums(
    neighbourhoods: NeighbourhoodArrays,
    weights: np.ndarray,
    values: ValueColumns,
    *,
    weights_sum_to_one: bool,
) -> np.ndarray:
    """Weights of shape (cells, width) times the values, as (columns, cells).

    A cell with no neighbourhood gets NaN. Weights that sum to one multiply departures from one
    sample's value. Constant data then come back exactly, and so does a sample of weight 1.
    """
    sums = np.empty((values.column_count, len(neighbourhoods.of_cell)))
    if values.column_count == 1:
        sum_one_column(neighbourhoods, weights, values.array, weights_sum_to_one, sums[0])
    else:
        workspace = sum_buffers.new_panel_workspace()
        sum_many_columns(neighbourhoods, weights, values.array, weights_sum_to_one, sums, workspace)
    return sums


def inverse_distance(
    sample_points: np.ndarray,
    cell_points: np.ndarray,
    neighbourhoods: NeighbourhoodArrays,
    *,
    power: float,
    smoothing: float,
) -> np.ndarray:
    """Weights of shape (cells, width) in proportion to (distance² + smoothing²)^(−power/2).

    The points have three coordinates or four. The weights are undefined at padding, and for a
    cell with no neighbourhood.
    """
    width = neighbourhoods.members.shape[1]
    weights = np.empty((len(cell_points), width))
    inverse_distance_weights(
        kernel_array(sample_points),
        kernel_array(cell_points),
        neighbourhoods.of_cell,
        neighbourhoods.members,
        neighbourhoods.sizes,
        float(smoothing),
        _power_table(power),
        weights,
        sum_buffers.new_distance_workspace(width),
    )
    return weights


@lru_cache(maxsize=16)
def _power_table(power: float) -> np.ndarray:
    """Raises a ratio of squared distances, at most 1, to half the power. The square needs none."""
    if power == 2:
        return NO_NUMBERS
    return tabulate(lambda ratio: np.minimum(ratio, 2) ** (power / 2), float(power == 0))


def table_values(table: np.ndarray, arguments: np.ndarray) -> np.ndarray:
    """What the kernels read from a table of `tabulate`, at a flat array of arguments."""
    values = np.empty(len(arguments))
    look_up_each(kernel_array(table), kernel_array(arguments), values)
    return values


def with_order_relations(probabilities: np.ndarray) -> np.ndarray:
    """A valid cumulative distribution from kriged indicators of shape (cutoffs, cells)."""
    corrected = np.empty(probabilities.shape)
    correct_order(kernel_array(probabilities), corrected)
    return corrected


def mixture_moments(
    probabilities: np.ndarray, class_means: np.ndarray, class_variances: np.ndarray
) -> np.ndarray:
    """The mean and the variance, as (2, cells), of distributions of shape (cutoffs, cells).

    There is one class more than there are cutoffs.
    """
    moments = np.empty((2, probabilities.shape[1]))
    means = kernel_array(class_means)
    variances = kernel_array(class_variances)
    class_moments(kernel_array(probabilities), means, variances, moments)
    return moments


def sum_pairs(classes: LagClasses, samples: PairSamples, task: int, task_count: int) -> np.ndarray:
    """One task's part of each class's count, and sums of distances, differences and time lags."""
    # Arrays that have travelled to a worker can arrive read-only.
    classes = classes._replace(directions=kernel_array(classes.directions))
    samples = PairSamples(
        x=kernel_array(samples.x),
        y=kernel_array(samples.y),
        z=kernel_array(samples.z),
        has_heights=samples.has_heights,
        heights=kernel_array(samples.heights),
        boxes=kernel_array(samples.boxes),
        values=kernel_array(samples.values),
        groups=kernel_array(samples.groups, np.int64),
        times=kernel_array(samples.times),
        periods=kernel_array(samples.periods),
    )
    sums = sum_buffers.new_pair_sums(classes)
    add_pairs(classes, samples, task, task_count, sums, sum_buffers.new_pair_workspace())
    return sums
