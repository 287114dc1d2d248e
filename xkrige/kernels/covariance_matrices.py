"""A model's covariances between all of two sets of points, as one matrix."""

import numpy as np

from xkrige.kernels.arguments import CovarianceTerms, kernel_array
from xkrige.kernels.buffers import Workspace, lay_out_workspace, new_workspace
from xkrige.kernels.compiling import inline, kernel
from xkrige.kernels.covariance import add_covariances
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.lane_geometry import Place
from xkrige.kernels.pointers import Floats, ahead, interleaved, raw, section, shared
from xkrige.kernels.quads import QUAD
from xkrige.kernels.references import referenced
from xkrige.kernels.vectors import not_literal, splat

# So many rows of the matrix are written side by side.
_RUN_LENGTH = 32


def covariance_matrix(terms: CovarianceTerms, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """For rows of three coordinates and a time. `second` must have enough to fill a vector."""
    if len(second) < LANES:
        raise ValueError("The matrix is narrower than a vector.")
    matrix = np.empty((len(first), len(second)))
    padded = np.pad(first, ((0, QUAD - 1), (0, 0)))  # The kernel reads four at a time.
    points = kernel_array(padded[:, :3]).ravel()
    times = kernel_array(padded[:, 3])
    workspace = new_workspace(_RUN_LENGTH, 0)
    fill_matrix(terms, points, times, kernel_array(second.T), workspace, matrix)
    return matrix


@kernel
def fill_matrix(
    term_arrays: CovarianceTerms,
    points: np.ndarray,
    times: np.ndarray,
    of_columns: np.ndarray,
    workspace_buffer: np.ndarray,
    out: np.ndarray,
) -> None:
    """`points` and `times` are those of the rows. `of_columns` has the shape (4, columns)."""
    terms = referenced(raw(term_arrays))
    workspace = referenced(lay_out_workspace(interleaved(raw(workspace_buffer)), _RUN_LENGTH, 0))
    row_count, column_count = out.shape
    for top in range(0, row_count, _RUN_LENGTH):
        count = min(_RUN_LENGTH, row_count - top)
        for start in range(0, column_count, LANES):
            left = min(start, column_count - LANES)  # The last vector overlaps the one before.
            point = _place(ahead(raw(of_columns), left), column_count)
            _fill_run(
                terms, point, ahead(raw(points), 3 * top), ahead(raw(times), top), count, workspace
            )
            for row in range(count):
                entries = section(raw(out), (top + row) * column_count + left, LANES)
                interleaved(entries)[0] = workspace.covariances[row]


@inline
def _vector_at(numbers: Floats, start: int) -> Lanes:
    return interleaved(ahead(numbers, start))[0]


@inline
def _place(by_axis: Floats, stride: int) -> Place:
    x = interleaved(by_axis)[0]
    y = _vector_at(by_axis, stride)
    z = _vector_at(by_axis, 2 * stride)
    return x, y, z, splat(0.0), _vector_at(by_axis, 3 * stride)


@inline
def _fill_run(
    terms: CovarianceTerms,
    point: Place,
    points: Floats,
    times: Floats,
    count: int,
    workspace: Workspace,
) -> None:
    # The times also stand in for a fourth axis and for covariates, which the terms never have.
    spare = shared(times)
    places = (shared(points), spare, spare, spare)
    zero = not_literal(0)
    span = (zero, count, zero)
    out = workspace.covariances
    add_covariances(terms, zero, point, splat(1.0), places, span, zero, out, workspace.lags)
