"""Sills: one number, or for cokriging a matrix with a row for each variable."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from xkrige.errors import InputError
from xkrige.models.checks import checked_number, is_sequence, optional_number

Sill: TypeAlias = float | tuple[tuple[float, ...], ...]
SillLike: TypeAlias = float | Sequence[Sequence[float]] | np.ndarray

_ROUND_OFF = 1e-9


def checked_sill(value: object) -> Sill | None:
    """None, a number, or a symmetric positive semi-definite matrix as nested tuples."""
    if not is_sequence(value):
        return optional_number("sill", value, at_least=0)
    rows = [row for row in value if is_sequence(row) and len(row) == len(value)]
    if not rows or len(rows) < len(value):
        raise InputError(f"sill must be a number or a square matrix, not {value!r}.")
    matrix = tuple(tuple(checked_number("sill", item) for item in row) for row in rows)
    if len(matrix) == 1:
        return checked_sill(matrix[0][0])
    if not _is_covariance_matrix(np.array(matrix)):
        raise InputError(
            f"sill={value!r} must be symmetric and positive semi-definite: no cross sill can "
            "exceed the root of the product of its two direct sills."
        )
    return matrix


def _is_covariance_matrix(matrix: np.ndarray) -> bool:
    """The test is on correlations, so that the variables' units do not matter."""
    deviations = np.sqrt(np.abs(np.diag(matrix))) + 1e-150
    with np.errstate(over="ignore"):
        correlations = matrix / deviations / deviations[:, None]
    if np.abs(correlations).max() > 2:
        return False
    is_symmetric = np.abs(correlations - correlations.T).max() <= _ROUND_OFF
    return bool(is_symmetric and np.linalg.eigvalsh(correlations)[0] >= -_ROUND_OFF)


def variable_count(sill: Sill) -> int:
    """How many variables a sill is for."""
    return len(sill) if isinstance(sill, tuple) else 1


def direct_sill(sill: Sill, variable: int) -> float:
    """The sill of one variable with itself."""
    return sill[variable][variable] if isinstance(sill, tuple) else sill
