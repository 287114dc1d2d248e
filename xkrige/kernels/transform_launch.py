"""The functions through which Python transforms scores back. Their arrays may have any shape."""

from typing import NamedTuple

import numpy as np

from xkrige.kernels.arguments import kernel_array
from xkrige.kernels.broken_lines import BrokenLine, LinePair, evaluate_line, integrate_lines
from xkrige.kernels.instructions import LANES
from xkrige.kernels.power_integrals import integrate_power

_LEGENDRE_NODES, _LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(32)


class _InVectors:
    """Some arrays, broadcast together, as the rows of one whose length is a multiple of LANES."""

    def __init__(self, *arrays: np.ndarray | float) -> None:
        together = np.broadcast(*arrays)
        self.rows = np.empty((len(arrays), together.size + -together.size % LANES))
        self.rows[:, together.size :] = 0.0
        self.views = [row[: together.size].reshape(together.shape) for row in self.rows]
        for view, array in zip(self.views, arrays, strict=True):
            view[...] = array


def _for_kernel(line: BrokenLine) -> BrokenLine:
    """Arrays that have travelled to a worker can arrive read-only."""
    first_pieces = kernel_array(line.first_pieces, np.int32)
    return line._replace(pieces=kernel_array(line.pieces), first_pieces=first_pieces)


def line_values(line: BrokenLine, arguments: np.ndarray) -> np.ndarray:
    """The line's value at each argument."""
    numbers = _InVectors(arguments)
    evaluate_line(_for_kernel(line), numbers.rows[0])
    return numbers.views[0]


def line_moments(
    lines: list[BrokenLine],
    rule: tuple[np.ndarray, np.ndarray],
    means: np.ndarray,
    deviations: np.ndarray,
    fractions: np.ndarray | float = 0.0,
) -> tuple[np.ndarray, np.ndarray]:
    """The means and variances of a line's values, by a rule's nodes and weights.

    With two lines, the function lies `fractions` of the way from the first to the second.
    """
    pair = LinePair(
        lower=_for_kernel(lines[0]), upper=_for_kernel(lines[-1]), has_upper=len(lines) > 1
    )
    cells = _InVectors(means, deviations, fractions)
    nodes, weights = rule
    integrate_lines(pair, kernel_array(nodes), kernel_array(weights), cells.rows)
    return cells.views[0].copy(), cells.views[1].copy()


class PowerCells(NamedTuple):
    """The normal score of each cell, and the standard scores between which it is integrated."""

    mean: np.ndarray
    deviation: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    below: np.ndarray  # the probability below `lower`


def power_moments(power: float, cells: PowerCells) -> tuple[np.ndarray, np.ndarray]:
    """Of (1 + py)^(1/p) for each cell's score y: the mean less the median, and the variance."""
    numbers = _InVectors(*cells)
    integrate_power(float(power), _LEGENDRE_NODES, _LEGENDRE_WEIGHTS, numbers.rows)
    return numbers.views[0], numbers.views[1].copy()
