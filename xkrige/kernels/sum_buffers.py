"""The buffers of the weighted sums, the distance weights and the sums over pairs of samples."""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.arguments import (
    NO_INDICES,
    VARIOGRAM_MAP,
    LagClasses,
    kernel_array,
)
from xkrige.kernels.buffers import aligned_zeros
from xkrige.kernels.instructions import LANES
from xkrige.kernels.search_buffers import BITS_PER_WORD

# Weighted sums take this many columns of values at once, ...
PANEL_WIDTH = 2 * LANES
# ... for this many cells, whose weights stay in the cache for all the panels.
_CELLS_PER_PASS = 128
# Samples are in curve order, so this many in a row make a compact box. They fill a word of bits.
PAIR_BLOCK = BITS_PER_WORD
# For each class of pairs: the count, the sum of the distances, and the sum of the differences.
SUMS_PER_CLASS = 4


class ValueColumns(NamedTuple):
    """Columns of values at the samples, laid out once for all the cells that weigh them."""

    column_count: int
    array: np.ndarray  # (samples,) for a single column, or else (panels, samples, PANEL_WIDTH)


def lay_out_values(values: np.ndarray) -> ValueColumns:
    """Prepare values of shape (samples, columns) for `weighted_sums`."""
    sample_count, column_count = values.shape
    if column_count == 1:
        return ValueColumns(column_count=1, array=kernel_array(values[:, 0]))
    padded = np.pad(values, ((0, 0), (0, -column_count % PANEL_WIDTH)))
    panel_count = padded.shape[1] // PANEL_WIDTH
    panels = aligned_zeros(padded.size // LANES).reshape(panel_count, sample_count, PANEL_WIDTH)
    panels[:] = padded.reshape(sample_count, panel_count, PANEL_WIDTH).transpose(1, 0, 2)
    return ValueColumns(column_count=column_count, array=panels)


class PanelWorkspace(NamedTuple):
    """What the weighted sums of many columns keep for the cells of one pass."""

    anchors: np.ndarray  # (cells,): the sample from whose value departures are measured
    sums: np.ndarray  # (cells, PANEL_WIDTH)


def new_panel_workspace() -> PanelWorkspace:
    """A workspace for one call of the weighted sums."""
    return PanelWorkspace(
        anchors=np.empty(_CELLS_PER_PASS, np.int64),
        sums=aligned_zeros(_CELLS_PER_PASS * PANEL_WIDTH // LANES),
    )


def new_distance_workspace(width: int) -> np.ndarray:
    """Whole vectors for one cell's distances. The ones keep the lanes past the end harmless."""
    return np.ones(width + LANES)


class PairSamples(NamedTuple):
    """Samples laid out for the sums over their pairs."""

    x: np.ndarray  # (samples,), padded with NaN to whole blocks
    y: np.ndarray
    z: np.ndarray
    has_heights: bool  # x, y and z are then of the places on the sphere below the samples.
    heights: np.ndarray  # (samples,), or empty
    boxes: np.ndarray  # (blocks, 2, 3): the lower and the upper corner of each block
    values: np.ndarray  # (samples, slices, 2): the two variables of a cross-variogram
    groups: np.ndarray  # int64 (samples,), or empty
    times: np.ndarray  # (samples,), padded as x is; or empty
    # (blocks, 2): the earliest time in each block or any later one, and the block's own latest.
    periods: np.ndarray


def lay_out_pair_samples(
    points: np.ndarray,
    values: np.ndarray,
    other_values: np.ndarray,
    groups: np.ndarray | None,
    times: np.ndarray | None,
) -> PairSamples:
    """Prepare samples in curve order. For a direct variogram, give the same values twice.

    A fourth column of the points is their height above the sphere.
    """
    padding = ((0, 0), (0, -len(points) % PAIR_BLOCK))
    coordinates = np.pad(points.T, padding, constant_values=np.nan)
    blocks = coordinates[:3].reshape(3, -1, PAIR_BLOCK)
    corners = [np.fmin.reduce(blocks, axis=2).T, np.fmax.reduce(blocks, axis=2).T]
    padded_times = np.zeros(0)
    if times is not None:
        padded_times = np.pad(times, padding[1], constant_values=np.nan)
    by_block = padded_times.reshape(-1, PAIR_BLOCK)
    earliest = np.minimum.accumulate(np.fmin.reduce(by_block, axis=1)[::-1])[::-1]
    return PairSamples(
        x=kernel_array(coordinates[0]),
        y=kernel_array(coordinates[1]),
        z=kernel_array(coordinates[2]),
        has_heights=len(coordinates) > 3,
        heights=kernel_array(coordinates[3:]).ravel(),
        boxes=kernel_array(np.stack(corners, axis=1)),
        values=kernel_array(np.stack(np.broadcast_arrays(values, other_values), axis=2)),
        groups=NO_INDICES if groups is None else kernel_array(groups, np.int64),
        times=kernel_array(padded_times),
        periods=kernel_array(np.column_stack([earliest, np.fmax.reduce(by_block, axis=1)])),
    )


def new_pair_sums(classes: LagClasses) -> np.ndarray:
    """Zeros of shape (classes, SUMS_PER_CLASS). Classes run by time lag and by direction.

    Those of a map run by its rows.
    """
    if classes.direction_count == VARIOGRAM_MAP:
        class_count = (2 * classes.lag_count + 1) ** 2
    elif classes.time_lag_count:
        per_time_lag = max(classes.direction_count, 1) * (classes.lag_count + 1)
        class_count = classes.time_lag_count * per_time_lag
    else:
        class_count = max(classes.direction_count, 1) * classes.lag_count
    return np.zeros((class_count, SUMS_PER_CLASS))


def new_pair_workspace() -> np.ndarray:
    """For the squared distances from one sample to a block of others."""
    return np.empty(PAIR_BLOCK)
