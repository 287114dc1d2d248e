"""Piecewise linear functions with many knots, and their moments under normal distributions.

Even buckets along the argument each name the piece in which they start, so finding a piece mostly
takes one step, where a binary search would take twenty. The values are those of `numpy.interp`.
"""

from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from xkrige.kernels.addresses import Address, PointerKind, PointerType
from xkrige.kernels.compiling import inline, kernel
from xkrige.kernels.function_tables import EIGHT_VECTORS, transposed_vectors
from xkrige.kernels.instructions import INT32, INT64, LANES, VECTOR, Lanes, instruction
from xkrige.kernels.pointers import FLOATS, Integers, ahead, interleaved, raw
from xkrige.kernels.vectors import bits_at_most, if_at_most, maximum, minimum, splat

# Normal scores are about eight times as dense in the middle of their range as on average.
_BUCKETS_PER_PIECE = 8
_MIN_BUCKETS = 1 << 12
_MAX_BUCKETS = 1 << 22
# A piece is its start, its value there, and its slope. One vector holds two, and the next start.
_PIECE_SIZE = 3
_PIECES_PER_STEP = 2


class BrokenLine(NamedTuple):
    """Linear between its knots, and constant beyond them. `line_through` makes one."""

    pieces: np.ndarray  # (pieces, 3): the first and the last are flat, and padding follows them
    first_pieces: np.ndarray  # int32 (buckets,): where each bucket's search starts in `pieces`
    low: float
    high: float
    buckets_per_unit: float


class LinePair(NamedTuple):
    """Two lines between which a function lies, or only the lower one."""

    lower: BrokenLine
    upper: BrokenLine
    has_upper: bool


def line_through(arguments: np.ndarray, values: np.ndarray) -> BrokenLine:
    """The line through some knots, whose arguments never fall. At a step it has the last value."""
    widths = np.diff(arguments)
    knots = np.flatnonzero(widths > 0)
    low = float(np.nextafter(arguments[0], -np.inf))
    high = float(arguments[-1])
    starts = np.r_[low, arguments[knots], high]
    bucket_count = np.clip(_BUCKETS_PER_PIECE * len(starts), _MIN_BUCKETS, _MAX_BUCKETS)
    buckets_per_unit = float(bucket_count / max(high - low, 1.0))
    counts = np.bincount(((starts - low) * buckets_per_unit).astype(np.int64))
    first_pieces = np.maximum(np.cumsum(counts) - counts - 1, 0) * _PIECE_SIZE
    # A lane that has found its piece reads on until the others have theirs.
    pieces = np.zeros((len(starts) + counts.max() + _PIECES_PER_STEP, _PIECE_SIZE))
    pieces[:, 0] = np.inf
    pieces[: len(starts), 0] = starts
    pieces[: len(starts), 1] = np.r_[values[0], values[knots], values[-1]]
    with np.errstate(over="ignore"):  # An infinite slope would give NaN at its own knot.
        pieces[1 : len(starts) - 1, 2] = np.nan_to_num(np.diff(values)[knots] / widths[knots])
    return BrokenLine(
        pieces=pieces.ravel(),
        first_pieces=first_pieces.astype(np.int32),
        low=low,
        high=high,
        buckets_per_unit=buckets_per_unit,
    )


_SHORT_INTEGERS = PointerKind[Integers](PointerType(types.int32))


@instruction(FLOATS, _SHORT_INTEGERS, VECTOR, returns=EIGHT_VECTORS)
def _pieces_of(
    builder: ir.IRBuilder, pieces: Address, first_pieces: Address, buckets: ir.Value
) -> ir.Value:
    """The eight numbers from the first piece of each lane's bucket on."""
    whole = builder.fptosi(buckets, ir.VectorType(INT32, LANES))
    indices = [builder.zext(builder.extract_element(whole, INT32(n)), INT64) for n in range(LANES)]
    offsets = [builder.zext(builder.load(item), INT64) for item in first_pieces.numbers(indices)]
    return transposed_vectors(builder, pieces, offsets)


@inline
def _value(line: BrokenLine, argument: Lanes) -> Lanes:
    # Written so that not even a NaN can lead outside the buckets.
    x = if_at_most(line.low, argument, minimum(argument, line.high), line.low)
    buckets = (x - line.low) * line.buckets_per_unit
    value = splat(0.0)
    pieces = line.pieces
    while True:
        start0, value0, slope0, start1, value1, slope1, next_start, _ = _pieces_of(
            pieces, line.first_pieces, buckets
        )
        value = if_at_most(start0, x, slope0 * (x - start0) + value0, value)
        value = if_at_most(start1, x, slope1 * (x - start1) + value1, value)
        if not bits_at_most(next_start, x):
            return if_at_most(argument, np.inf, value, np.nan)
        pieces = ahead(pieces, _PIECES_PER_STEP * _PIECE_SIZE)


@kernel
def evaluate_line(line_arrays: BrokenLine, arguments: np.ndarray) -> None:
    """Replace each argument by its value. They must fill whole vectors."""
    line = raw(line_arrays)
    vectors = interleaved(raw(arguments))
    for row in range(len(arguments) // LANES):
        vectors[row] = _value(line, vectors[row])


@inline
def _blend(lines: LinePair, fraction: Lanes, argument: Lanes) -> Lanes:
    value = _value(lines.lower, argument)
    if not lines.has_upper:
        return value
    return value + fraction * (_value(lines.upper, argument) - value)


@kernel
def integrate_lines(
    line_arrays: LinePair, nodes: np.ndarray, weights: np.ndarray, cells: np.ndarray
) -> None:
    """By a quadrature rule, the moments of a function some fraction of the way between two lines.

    The three rows of `cells` fill whole vectors. The arguments' means and deviations give way to
    the values' means and variances, and the last row has the fractions.
    """
    lines = raw(line_arrays)
    row_count = cells.shape[1] // LANES
    means = interleaved(raw(cells))
    spreads = ahead(means, row_count)
    fractions = ahead(spreads, row_count)
    for row in range(row_count):
        mean = means[row]
        deviation = spreads[row]
        fraction = fractions[row]
        median = _blend(lines, fraction, mean)
        first_moment = second_moment = splat(0.0)
        for index in range(len(nodes)):
            departure = _blend(lines, fraction, mean + raw(nodes)[index] * deviation) - median
            first_moment += raw(weights)[index] * departure
            second_moment += raw(weights)[index] * (departure * departure)
        means[row] = median + first_moment
        spreads[row] = maximum(second_moment - first_moment * first_moment, 0.0)
