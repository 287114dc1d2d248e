"""The buffers for a factor that all the lanes share, laid out as `buffers` describes."""

from typing import Generic, NamedTuple, TypeAlias

import numpy as np

from xkrige.kernels.arguments import kernel_array
from xkrige.kernels.buffers import Part, aligned_zeros, factor_row_count, new_indices, new_workspace
from xkrige.kernels.compiling import inline, python_and_kernel
from xkrige.kernels.instructions import LANES
from xkrige.kernels.pointers import Rows, interleaved, section, split
from xkrige.kernels.quads import QUAD

# Up to this size, eight factors at a time are made in the lanes. The factor of all the samples is
# then kept in every lane, so that the local kernel serves, and a first small map compiles no other.
MAX_SIZE_IN_LANES = 256
# A larger factor is not in the cache, so it is read once for this many vectors of cells.
_MANY_SLOTS = 4 * QUAD


class ValueTable(NamedTuple):
    """The values whose estimates are wanted, and the size of the table of those."""

    values: np.ndarray  # (samples, columns)
    column_count: int
    cell_count: int


def value_table(values: np.ndarray, cell_count: int) -> ValueTable:
    """For values of shape (samples, columns)."""
    return ValueTable(
        values=kernel_array(values).ravel(), column_count=values.shape[1], cell_count=cell_count
    )


class SlotParts(NamedTuple, Generic[Part]):
    """What is kept of one vector of cells, while the factor is applied to many."""

    weights: Part  # These four are as in the workspace.
    covariances: Part
    drift: Part
    projections: Part
    variance: Part  # (1,)
    is_unmet: Part  # (1,): 1 where the constraints cannot all be met
    sample_under: Part  # (1,): the place of the sample that the cell is to return, or −1


Slot: TypeAlias = SlotParts[Rows]


@python_and_kernel
def slot_row_count(size: int, drift_count: int) -> int:
    """The rows that a slot takes up."""
    return 2 * (size + drift_count) + 3


class SharedBuffers(NamedTuple):
    """What the cells of a shared factor are solved in."""

    factor: np.ndarray  # for `lay_out_factor`, with one number a row
    duals: np.ndarray  # (columns / LANES, `dual_row_count`, LANES)
    slot_count: int  # a whole number of quads
    slots: np.ndarray
    workspace: np.ndarray
    indices: np.ndarray


@inline
def slot_of(buffers: SharedBuffers, index: int, size: int, drift_count: int) -> Slot:
    """Divide one of the slots among its parts."""
    row_count = slot_row_count(size, drift_count)
    buffer = section(interleaved(buffers.slots), index * row_count, row_count)
    weights, buffer = split(buffer, size)
    covariances, buffer = split(buffer, size)
    drift, buffer = split(buffer, drift_count)
    projections, buffer = split(buffer, drift_count)
    variance, buffer = split(buffer, 1)
    is_unmet, buffer = split(buffer, 1)
    sample_under, buffer = split(buffer, 1)
    return SlotParts(
        weights=weights,
        covariances=covariances,
        drift=drift,
        projections=projections,
        variance=variance,
        is_unmet=is_unmet,
        sample_under=sample_under,
    )


@inline
def slot_weights(buffers: SharedBuffers, size: int, drift_count: int) -> tuple[Rows, int]:
    """The weights of the first slot, and the number of rows from them to those of the next."""
    return interleaved(buffers.slots), slot_row_count(size, drift_count)


@python_and_kernel
def dual_row_count(size: int, drift_count: int) -> int:
    """The dual form of a column of values is α, then β, then the anchor."""
    return size + drift_count + 1


def new_factor_and_duals(
    size: int, drift_count: int, column_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The buffers that neighbourhoods fill, and that their cells only read.

    The first holds one large factor, or eight small ones.
    """
    panel_count = -(-column_count // LANES)
    duals = aligned_zeros(panel_count * dual_row_count(size, drift_count))
    row_count = factor_row_count(size, drift_count)
    if size > MAX_SIZE_IN_LANES:
        return np.zeros(row_count), duals
    return aligned_zeros(row_count + -row_count % LANES), duals


def new_shared_buffers(
    size: int, drift_count: int, factor: np.ndarray, duals: np.ndarray
) -> SharedBuffers:
    """Around the two buffers from `new_factor_and_duals`."""
    slot_count = _MANY_SLOTS if size > MAX_SIZE_IN_LANES else QUAD
    return SharedBuffers(
        factor=kernel_array(factor),
        duals=kernel_array(duals),
        slot_count=slot_count,
        slots=aligned_zeros(slot_count * slot_row_count(size, drift_count)),
        workspace=new_workspace(size, drift_count),
        indices=new_indices(),
    )
