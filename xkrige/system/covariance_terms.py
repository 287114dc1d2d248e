"""Models as the arrays that the covariance kernel reads."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from xkrige.kernels import arguments
from xkrige.kernels.arguments import CovarianceTerms
from xkrige.kernels.vector_functions import tabulate
from xkrige.models.model import Continuous
from xkrige.models.structures import Nugget


class _ByShape:
    """Makes structures of one shape equal, whatever their sills and ranges, to share a table."""

    def __init__(self, structure: Continuous) -> None:
        self.structure, self.key = structure, (type(structure), structure._parameters())

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: Any) -> bool:
        return self.key == other.key


@lru_cache(maxsize=64)
def _table(shape: _ByShape, is_derivative: bool) -> np.ndarray:
    structure = shape.structure
    function = structure._slope if is_derivative else structure._shape
    with np.errstate(all="ignore"):
        at_zero = 0.0 if is_derivative else float(function(np.zeros(1))[0])
        return tabulate(lambda square: function(np.sqrt(square)), at_zero)


def terms_of(
    structures: Iterable[Any], variables: int = 1, *, direction: int = -1
) -> CovarianceTerms:
    """The structures' covariance, or its derivative along an axis at the cell."""
    structures, is_derivative = list(structures), direction >= 0
    continuous = [s for s in structures if isinstance(s, Continuous)]
    shapes, tables = np.zeros(len(continuous), np.int64), []
    scales, metrics = np.zeros(len(continuous)), np.zeros((len(continuous), 3, 3))
    sills = np.zeros((variables * variables, len(continuous) + 1))
    for index, structure in enumerate(continuous):
        formula = structure._formula
        if is_derivative:
            formula = "WAVE_SLOPE" if formula == "WAVE" else "TABULATED"
        if formula == "TABULATED":
            tables.append(_table(_ByShape(structure), is_derivative))
        shapes[index], metrics[index] = getattr(arguments, formula), structure._metric()
        scales[index] = 0.0 if structure.is_anisotropic else metrics[index, 0, 0]
        sills[:, index] = np.ravel(structure._factor)
    for structure in structures:
        if isinstance(structure, Nugget):
            sills[:, -1] += np.ravel(structure.sill)
    tilts = -2 * (metrics[:, :, direction, None] * metrics).sum(axis=1)
    table = tables[0] if len(tables) == 1 else np.concatenate([np.zeros(0), *tables])
    return CovarianceTerms(
        term_count=len(continuous),
        shapes=shapes,
        inverse_ranges=scales,
        metrics=metrics.ravel(),
        tables=table,
        sills=sills.ravel(),
        is_derivative=is_derivative,
        derivative_vectors=tilts.ravel(),
    )


def own_sill(structure: Any, variable: int) -> float:
    factor = structure._factor
    return factor[variable][variable] if isinstance(factor, tuple) else factor


def point_variance(structures: Iterable[Any], variable: int) -> float:
    """The covariance at no distance; a structure without a sill has 0 there."""
    return float(sum(own_sill(s, variable) for s in structures if s.has_sill))


def slope_variance(structures: Iterable[Continuous], variable: int, direction: int) -> float:
    """The variance of the derivative along an axis."""
    total = 0.0
    for structure in structures:
        weight = own_sill(structure, variable) * (structure._metric()[:, direction] ** 2).sum()
        total -= 2 * weight * structure._slope_at_zero() if weight else 0.0
    return total
