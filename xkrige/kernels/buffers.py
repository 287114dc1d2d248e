"""The size and the layout of every buffer that the solver works in.

Where one buffer has several parts, a single `lay_out_…` function describes them. A kernel calls it
on pointers to find the parts. Python calls it on a `range` to learn the size, or on an array to
read the parts. Buffers are counted in rows, each of which has a number for each lane.
"""

import sys
from functools import lru_cache
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np

from xkrige.kernels.arguments import (
    SampleArrays,
    SolutionArrays,
)
from xkrige.kernels.compiling import python_and_kernel
from xkrige.kernels.instructions import LANES
from xkrige.kernels.pointers import Integers, Rows, split
from xkrige.kernels.quads import QUAD
from xkrige.kernels.status import TOO_FEW_SAMPLES

Part = TypeVar("Part")

# The Cholesky routines take this many rows at a time.
ROW_BLOCK = QUAD
# The most cells that one factor serves. A popular neighbourhood is factorised again for each
# such run, which costs little and keeps all the lanes busy.
MAX_RUN_LENGTH = 64
# The covariances of a row of K are computed together with up to this many of the next rows.
EXTRA_ENTRIES = 152

_ENDLESS = range(sys.maxsize)


def aligned_zeros(row_count: int) -> np.ndarray:
    """Zeros for so many rows of lanes, none of which straddles a cache line."""
    numbers = np.zeros((row_count + 1) * LANES)
    address = numbers.__array_interface__["data"][0]
    start = -(address // numbers.itemsize) % LANES
    return numbers[start : start + row_count * LANES]


@python_and_kernel
def padded_size(sample_count: int) -> int:
    """The width of a neighbourhood of so many samples: a whole number of blocks of rows."""
    return max(ROW_BLOCK, (sample_count + ROW_BLOCK - 1) & -ROW_BLOCK)


@python_and_kernel
def drift_column_count(samples: SampleArrays) -> int:
    """The number of drift terms, which is also the number of Lagrange multipliers."""
    return samples.constant_count + samples.monomial_count + samples.covariate_count


class FactorParts(NamedTuple, Generic[Part]):
    """The factorised left-hand side of a neighbourhood; `left_hand_side` explains the symbols."""

    size: int  # of the neighbourhood, with its padding
    drift_count: int
    scale: Part  # (1,): c, the largest entry of K
    is_unstable: Part  # (1,): 1 if round-off has spoilt the factor
    is_padded: Part  # (1,): 1 if there is any padding
    dependent_count: Part  # (1,): how many drift columns depend on earlier ones
    drift_origin: Part  # x, y, z and the covariates of the first sample
    points: Part  # (size, 3)
    fourth_coordinates: Part  # (size,), which are set only if the covariance has that axis
    times: Part  # (size,), likewise
    is_present: Part  # (size,): 1 for a sample, 0 for padding
    groups: Part  # (size,)
    error_variances: Part  # (size,)
    values: Part  # (size,)
    drift_basis: Part  # (drift, size): the columns of Q
    coupling: Part  # (drift, size): the columns of B
    drift_triangle: Part  # (drift, drift): the columns of R, with a reciprocal diagonal
    drift_floors: Part  # (drift,): the squared length below which a column counts as zero
    matrix: Part  # a packed lower triangle: first K, then M, then L with a reciprocal diagonal
    covariates: Part  # (size, covariates), which are set only if the covariance has them
    end: Part


@python_and_kernel
def lay_out_factor(buffer: Part, size: int, drift_count: int) -> FactorParts[Part]:
    """Divide a buffer among the parts of a factor."""
    scale, buffer = split(buffer, 1)
    is_unstable, buffer = split(buffer, 1)
    is_padded, buffer = split(buffer, 1)
    dependent_count, buffer = split(buffer, 1)
    drift_origin, buffer = split(buffer, 3 + drift_count)
    points, buffer = split(buffer, 3 * size)
    fourth_coordinates, buffer = split(buffer, size)
    times, buffer = split(buffer, size)
    is_present, buffer = split(buffer, size)
    groups, buffer = split(buffer, size)
    error_variances, buffer = split(buffer, size)
    values, buffer = split(buffer, size)
    drift_basis, buffer = split(buffer, drift_count * size)
    coupling, buffer = split(buffer, drift_count * size)
    drift_triangle, buffer = split(buffer, drift_count * drift_count)
    drift_floors, buffer = split(buffer, drift_count)
    matrix, buffer = split(buffer, size * (size + 1) // 2 + QUAD)  # The last quad may overhang.
    covariates, buffer = split(buffer, max(drift_count - 1, 0) * size)  # One term is the constant.
    return FactorParts(
        size=size,
        drift_count=drift_count,
        scale=scale,
        is_unstable=is_unstable,
        is_padded=is_padded,
        dependent_count=dependent_count,
        drift_origin=drift_origin,
        points=points,
        fourth_coordinates=fourth_coordinates,
        times=times,
        is_present=is_present,
        groups=groups,
        error_variances=error_variances,
        values=values,
        drift_basis=drift_basis,
        coupling=coupling,
        drift_triangle=drift_triangle,
        drift_floors=drift_floors,
        matrix=matrix,
        covariates=covariates,
        end=buffer,
    )


@lru_cache(maxsize=64)
def factor_row_count(size: int, drift_count: int) -> int:
    """The rows that a factor takes up."""
    return lay_out_factor(_ENDLESS, size, drift_count).end.start


class LagParts(NamedTuple, Generic[Part]):
    """What the covariances from one point to the samples are computed through.

    Most parts are (size + EXTRA_ENTRIES + QUAD,).
    """

    squared_distances: Part  # in space
    squared_scaled_distances: Part  # by an anisotropic term's metric
    of_term: Part  # one term's values, for a product or a derivative
    of_factors: Part  # the product of the factors so far
    of_shape: Part  # (QUAD,): a term's scaled lags, and then its shape's values
    direction: Part  # (4,): the unit vector along which a derivative is taken
    covariates: Part  # (2, covariates): at the point, and their derivatives, if terms have them


class WorkspaceParts(NamedTuple, Generic[Part]):
    """The solver's intermediate vectors."""

    covariances: Part  # (size,): a row of K, or the right-hand side k
    weights: Part  # (size,): λ, and the steps towards it
    drift: Part  # (drift,): the drift at the target
    projections: Part  # (drift,): a vector's coordinates on Q
    lags: LagParts[Part]
    end: Part


@python_and_kernel
def lay_out_workspace(buffer: Part, size: int, drift_count: int) -> WorkspaceParts[Part]:
    """Divide a buffer among the solver's intermediate vectors."""
    covariances, buffer = split(buffer, size)
    weights, buffer = split(buffer, size)
    drift, buffer = split(buffer, drift_count)
    projections, buffer = split(buffer, drift_count)
    entry_count = size + EXTRA_ENTRIES + QUAD
    squared_distances, buffer = split(buffer, entry_count)
    squared_scaled_distances, buffer = split(buffer, entry_count)
    of_term, buffer = split(buffer, entry_count)
    of_factors, buffer = split(buffer, entry_count)
    of_shape, buffer = split(buffer, QUAD)
    direction, buffer = split(buffer, 4)
    at_point, buffer = split(buffer, 2 * drift_count)
    return WorkspaceParts(
        covariances=covariances,
        weights=weights,
        drift=drift,
        projections=projections,
        lags=LagParts(
            squared_distances=squared_distances,
            squared_scaled_distances=squared_scaled_distances,
            of_term=of_term,
            of_shape=of_shape,
            of_factors=of_factors,
            direction=direction,
            covariates=at_point,
        ),
        end=buffer,
    )


@lru_cache(maxsize=64)
def _workspace_row_count(size: int, drift_count: int) -> int:
    return lay_out_workspace(_ENDLESS, size, drift_count).end.start


def new_workspace(size: int, drift_count: int) -> np.ndarray:
    """A buffer for `lay_out_workspace`."""
    return aligned_zeros(_workspace_row_count(size, drift_count))


class IndexParts(NamedTuple, Generic[Part]):
    """What each lane of the solver is working on; each is (LANES,)."""

    runs: Part
    member_starts: Part  # where its neighbourhood starts among the members
    samples: Part
    cells: Part
    supports: Part
    end: Part


@python_and_kernel
def lay_out_indices(buffer: Part) -> IndexParts[Part]:
    """Divide a buffer of integers among the lanes' indices."""
    runs, buffer = split(buffer, LANES)
    member_starts, buffer = split(buffer, LANES)
    samples, buffer = split(buffer, LANES)
    cells, buffer = split(buffer, LANES)
    supports, buffer = split(buffer, LANES)
    return IndexParts(
        runs=runs,
        member_starts=member_starts,
        samples=samples,
        cells=cells,
        supports=supports,
        end=buffer,
    )


def new_indices() -> np.ndarray:
    """A buffer of zeros for `lay_out_indices`."""
    return np.zeros(lay_out_indices(_ENDLESS).end.start, np.int64)


# The same parts, as the kernels see them.
Factor: TypeAlias = FactorParts[Rows]
Lags: TypeAlias = LagParts[Rows]
Workspace: TypeAlias = WorkspaceParts[Rows]
LaneIndices: TypeAlias = IndexParts[Integers]


def new_solution(
    samples: SampleArrays,
    cell_count: int,
    width: int,
    *,
    weights_sum_to_one: bool,
    keep_variance: bool = True,
    keep_weights: bool = False,
    keep_estimate_covariance: bool = False,
    keep_lagrange_terms: bool = False,
) -> SolutionArrays:
    """Arrays for the solver to fill. A cell that it skips has NaN, and too few samples."""
    return SolutionArrays(
        width=width,
        status=np.full(cell_count, TOO_FEW_SAMPLES, np.uint8),
        has_variance=keep_variance,
        variance=np.full(cell_count, np.nan),
        estimate=np.full(cell_count if samples.has_values else 0, np.nan),
        weights_sum_to_one=weights_sum_to_one,
        has_weights=keep_weights,
        weights=np.empty((cell_count if keep_weights else 0, width)),
        has_estimate_covariance=keep_estimate_covariance,
        estimate_covariance=np.full(cell_count if keep_estimate_covariance else 0, np.nan),
        has_lagrange_terms=keep_lagrange_terms,
        lagrange_terms=np.zeros((cell_count if keep_lagrange_terms else 0, width)),
    )


class CellRuns(NamedTuple):
    """Runs of cells that share a factor, longest first so that the lanes finish together."""

    cells: np.ndarray
    starts: np.ndarray  # of each run among the cells
    lengths: np.ndarray
    neighbourhoods: np.ndarray


class RunCounters(NamedTuple):
    """The counters of the two counting sorts that make runs. They start at zero."""

    by_neighbourhood: np.ndarray
    by_length: np.ndarray


def new_runs(cell_count: int) -> CellRuns:
    """At worst, every cell is a run of its own."""
    cells, starts, lengths, neighbourhoods = np.empty((4, cell_count), np.int64)
    return CellRuns(cells=cells, starts=starts, lengths=lengths, neighbourhoods=neighbourhoods)


def new_run_counters(neighbourhood_count: int) -> RunCounters:
    """One more counter is for the cells with no neighbourhood, and one for the leading zero."""
    return RunCounters(
        by_neighbourhood=np.zeros(neighbourhood_count + 2, np.int64),
        by_length=np.zeros(MAX_RUN_LENGTH + 1, np.int64),
    )
