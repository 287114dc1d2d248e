"""The functions through which Python sums waves. Each allocates what its kernel needs."""

import numpy as np

from xkrige.kernels import wave_sums
from xkrige.kernels.arguments import kernel_array
from xkrige.kernels.buffers import aligned_zeros
from xkrige.kernels.instructions import LANES
from xkrige.kernels.wave_sums import AXES, MAX_PANEL_WIDTH

# The table of this many columns stays in the cache while all the rows pass.
_MAX_COLUMNS = 512


def waves_at_places(
    waves: np.ndarray, places: np.ndarray, scale: float, *, is_single: bool
) -> np.ndarray:
    """`scale` times the sum of each field's waves, as (fields, places).

    `places` has a row for each, and up to five coordinates. `is_single` is quicker, and leaves an
    error of about 10⁻⁶ of the waves' deviation.
    """
    in_vectors = _in_vectors(places)
    out = np.zeros((len(waves), len(in_vectors) * LANES))
    wave_sums.add_waves_at_places(kernel_array(waves), in_vectors, float(scale), is_single, out)
    return out[:, : len(places)]


def add_on_grid(
    out: np.ndarray,
    waves: np.ndarray,
    columns: np.ndarray,
    rows: np.ndarray,
    scale: float,
    *,
    is_single: bool,
) -> None:
    """Add the same to `out`, as (fields, rows, columns). `columns` has the first coordinate."""
    waves = kernel_array(waves)
    wave_count = waves.shape[1]
    row_places = _in_vectors(np.column_stack([np.zeros(len(rows)), rows]))
    padded = np.pad(kernel_array(columns), (0, -len(columns) % MAX_PANEL_WIDTH))
    tables = (
        aligned_zeros(2 * wave_count * min(len(padded), _MAX_COLUMNS) // LANES),
        aligned_zeros(2 * wave_count),
        aligned_zeros(MAX_PANEL_WIDTH),
    )
    for first in range(0, len(padded), _MAX_COLUMNS):
        some = padded[first : first + _MAX_COLUMNS]
        wave_sums.add_waves_on_grid(
            waves, some, row_places, float(scale), is_single, tables, out, first
        )


def _in_vectors(places: np.ndarray) -> np.ndarray:
    """Places with a lane each, as (vectors, AXES, LANES)."""
    count, axes = places.shape
    padded = np.pad(places, ((0, -count % LANES), (0, AXES - axes)))
    return kernel_array(padded.reshape(-1, LANES, AXES).transpose(0, 2, 1))
