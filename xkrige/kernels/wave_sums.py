"""Sums of plane waves, Σ a sin π(f·x + p), at scattered places or on a grid.

On a grid, each wave is sin(u) cos(v) + cos(u) sin(v), where u depends on the column alone and v on
the row. The sum is then the product of two thin matrices, and needs no sine for each cell.

Every place has a lane of its own and adds the waves in their order, so its value does not depend on
the other places. With `is_single`, the sums are only as precise as float32 is.
"""

import numpy as np

from xkrige.kernels.compiling import inline, kernel, step
from xkrige.kernels.instructions import LANES, Lanes
from xkrige.kernels.pointers import Floats, Rows, ahead, interleaved, numbers_of, raw, section
from xkrige.kernels.single_precision import (
    add_pair_products,
    as_pairs,
    first_of_pairs,
    second_of_pairs,
)
from xkrige.kernels.vector_functions import rough_sin_pi, sin_pi
from xkrige.kernels.vectors import add_product, splat

# A wave is a row of numbers: its frequency along each of five axes, its phase and its amplitude.
AXES = 5
PHASE = 5
AMPLITUDE = 6
WAVE_SIZE = 7
# The columns of a grid go in panels of two vectors, which hold so many in single precision.
MAX_PANEL_WIDTH = 4 * LANES

_Row = tuple[Lanes, Lanes]
_FourRows = tuple[_Row, _Row, _Row, _Row]


@kernel
def add_waves_at_places(
    waves: np.ndarray, places: np.ndarray, scale: float, is_single: bool, out: np.ndarray
) -> None:
    """Add `scale` times each field to its row of `out`.

    `waves` has the shape (fields, waves, WAVE_SIZE), and `places` (vectors, AXES, LANES).
    """
    field_count, wave_count, _ = waves.shape
    place_count = out.shape[1]
    for field in range(field_count):
        of_field = section(raw(waves), field * wave_count * WAVE_SIZE, wave_count * WAVE_SIZE)
        sums = section(raw(out), field * place_count, place_count)
        for vector in range(len(places)):
            place = section(interleaved(raw(places)), vector * AXES, AXES)
            total = splat(0.0)
            for number in range(wave_count):
                wave = section(of_field, number * WAVE_SIZE, WAVE_SIZE)
                total = add_product(total, _sine(_angle(wave, place), is_single), wave[AMPLITUDE])
            interleaved(sums)[vector] = add_product(interleaved(sums)[vector], total, scale)


@inline
def _sine(half_turns: Lanes, is_single: bool) -> Lanes:
    return rough_sin_pi(half_turns) if is_single else sin_pi(half_turns)


@inline
def _angle(wave: Floats, place: Rows) -> Lanes:
    angle = splat(wave[PHASE])
    for axis in range(AXES):
        angle = add_product(angle, place[axis], wave[axis])
    return angle


@kernel
def add_waves_on_grid(
    waves: np.ndarray,
    columns: np.ndarray,
    rows: np.ndarray,
    scale: float,
    is_single: bool,
    tables: tuple[np.ndarray, np.ndarray, np.ndarray],
    out: np.ndarray,
    first_column: int,
) -> None:
    """Add `scale` times each field to `out`, of shape (fields, rows, columns), from a column on.

    `columns` has their first coordinate, padded to whole panels. `rows` are places whose first
    coordinate is 0. `tables` has room for the columns, for a vector of rows, and for their sums.
    """
    field_count, wave_count, _ = waves.shape
    _, row_count, column_count = out.shape
    column_table = interleaved(raw(tables[0]))
    row_table = interleaved(raw(tables[1]))
    sums = interleaved(raw(tables[2]))
    width = MAX_PANEL_WIDTH if is_single else MAX_PANEL_WIDTH // 2
    panel_size = 4 * wave_count
    for field in range(field_count):
        of_field = section(raw(waves), field * wave_count * WAVE_SIZE, wave_count * WAVE_SIZE)
        for panel in range(len(columns) // width):
            positions = interleaved(section(raw(columns), panel * width, width))
            table = section(column_table, panel * panel_size, panel_size)
            _fill_column_table(of_field, wave_count, positions, is_single, table)
        for vector in range(len(rows)):
            place = section(interleaved(raw(rows)), vector * AXES, AXES)
            _fill_row_table(of_field, wave_count, place, is_single, row_table)
            for panel in range(len(columns) // width):
                table = section(column_table, panel * panel_size, panel_size)
                _multiply(numbers_of(row_table), table, 2 * wave_count, is_single, sums)
                start = first_column + panel * width
                for lane in range(min(LANES, row_count - vector * LANES)):
                    row = field * row_count + vector * LANES + lane
                    cells = section(raw(out), row * column_count, column_count)
                    of_row = section(numbers_of(sums), lane * MAX_PANEL_WIDTH, width)
                    for column in range(min(width, column_count - start)):
                        cells[start + column] += scale * of_row[column]


@step
def _fill_column_table(
    waves: Floats, wave_count: int, positions: Rows, is_single: bool, table: Rows
) -> None:
    """For each wave, two vectors of sin(u) and two of cos(u)."""
    for number in range(wave_count):
        frequency = waves[number * WAVE_SIZE]
        for entry in range(4):
            side = entry % 2
            shift = 0.5 * (entry // 2)
            value = _sine(add_product(shift, positions[side], frequency), is_single)
            if is_single:
                second = rough_sin_pi(add_product(shift, positions[side + 2], frequency))
                value = as_pairs(value, second)
            table[4 * number + entry] = value


@step
def _fill_row_table(
    waves: Floats, wave_count: int, place: Rows, is_single: bool, table: Rows
) -> None:
    """For each wave, a cos(v) and a sin(v), with a row of the grid in each lane."""
    for number in range(wave_count):
        wave = section(waves, number * WAVE_SIZE, WAVE_SIZE)
        angle = _angle(wave, place)
        for entry in range(2):
            value = _sine(angle + 0.5 * (1 - entry), is_single) * wave[AMPLITUDE]
            table[2 * number + entry] = as_pairs(value, value) if is_single else value


@step
def _multiply(rows: Floats, columns: Rows, length: int, is_single: bool, sums: Rows) -> None:
    """The product of a vector of rows and a panel of columns, with four vectors for each row."""
    # With a constant for the precision, the inner loop has no branch.
    if is_single:
        _multiply_in_registers(rows, columns, length, True, sums)
    else:
        _multiply_in_registers(rows, columns, length, False, sums)
    if is_single:
        for row in range(LANES):
            for side in range(4 * row, 4 * row + 2):
                sums[side + 2] = second_of_pairs(sums[side])
                sums[side] = first_of_pairs(sums[side])


@inline
def _multiply_in_registers(
    rows: Floats, columns: Rows, length: int, is_single: bool, sums: Rows
) -> None:
    zeros = (splat(0.0), splat(0.0))
    upper = lower = (zeros, zeros, zeros, zeros)
    for term in range(length):
        panel = (columns[2 * term], columns[2 * term + 1])
        upper = _add_to_four_rows(upper, panel, ahead(rows, term * LANES), is_single)
        lower = _add_to_four_rows(lower, panel, ahead(rows, term * LANES + 4), is_single)
    for row in range(4):
        sums[4 * row], sums[4 * row + 1] = upper[row]
        sums[4 * row + 16], sums[4 * row + 17] = lower[row]


@inline
def _add_to_four_rows(
    totals: _FourRows, panel: _Row, factors: Floats, is_single: bool
) -> _FourRows:
    return (
        _add_products(totals[0], panel, factors[0], is_single),
        _add_products(totals[1], panel, factors[1], is_single),
        _add_products(totals[2], panel, factors[2], is_single),
        _add_products(totals[3], panel, factors[3], is_single),
    )


@inline
def _add_products(totals: _Row, panel: _Row, factor: float, is_single: bool) -> _Row:
    if is_single:
        left = add_pair_products(totals[0], panel[0], factor)
        return left, add_pair_products(totals[1], panel[1], factor)
    return add_product(totals[0], panel[0], factor), add_product(totals[1], panel[1], factor)
