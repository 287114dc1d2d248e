"""A model as the arrays that the covariance kernel reads, and a quantity's own variance."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xkrige.errors import InputError
from xkrige.kernels import arguments
from xkrige.kernels.arguments import CovarianceTerms
from xkrige.kernels.function_tables import arguments_between_nodes, tabulate
from xkrige.kernels.launch import table_values
from xkrige.models.anisotropy import curvature_scale
from xkrige.models.checks import required
from xkrige.models.continuous import Continuous, shape_parameters, spatial_structures
from xkrige.models.covariates import Covariate
from xkrige.models.model import Structure, continuous_structures
from xkrige.models.model_checks import is_independent
from xkrige.models.sills import Sill, direct_sill
from xkrige.models.structures import (
    Exponential,
    Gaussian,
    GroupError,
    HoleEffect,
    Matern,
    Spherical,
)
from xkrige.models.support import Support
from xkrige.models.unbounded_structures import Power
from xkrige.models.values import encode
from xkrige.system.drift import CONSTANT_MEAN, Drift

# The kernels have formulas for these shapes, and read any other from a table. They are found by
# the function and not by the class, so that a subclass with a shape of its own gets its table.
_FORMULAS: dict[object, int] = {
    Spherical.shape: arguments.SPHERICAL,
    Exponential.shape: arguments.EXPONENTIAL,
    Gaussian.shape: arguments.GAUSSIAN,
    HoleEffect.shape: arguments.WAVE,
}
_DERIVATIVE_FORMULAS: dict[object, int] = {HoleEffect.shape: arguments.WAVE_SLOPE}
# These shapes are valid in any number of dimensions. The others are known to be only in three.
_VALID_IN_ANY_DIMENSION = (Exponential.shape, Gaussian.shape, Matern.shape, Power.shape)

# A user's shape is checked between these distances, in units of its range.
_SHORTEST_CHECKED = 1e-12
_LONGEST_CHECKED = 1e12
# A table follows a smooth shape to round-off. This much error, as a fraction of the sill, also
# admits a shape that ends in a fractional power of 1 − h, as the circular model does.
_TABLE_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Shape:
    """Structures that differ only in sill, range and angles are equal here, and share a table."""

    kind: type[Continuous]
    parameters: str
    structure: Continuous = field(compare=False)

    @classmethod
    def of(cls, structure: Continuous) -> "Shape":
        # As text, since a user's parameter may be a list, which has no hash.
        return cls(type(structure), repr(encode(shape_parameters(structure))), structure)


@lru_cache(maxsize=64)
def _table(shape: Shape, is_derivative: bool) -> np.ndarray:
    """The shape, or its derivative, as a function of the squared scaled distance."""
    function = shape.structure.shape_derivative if is_derivative else shape.structure.shape
    with np.errstate(all="ignore"):
        # At no distance the derivative is multiplied by an offset of 0, and may be infinite.
        at_zero = 0.0 if is_derivative else float(function(np.zeros(1))[0])
        return tabulate(lambda squared: function(np.sqrt(squared)), at_zero)


def check_shape(structure: Continuous) -> None:
    """Refuse a user's structure whose shape is no correlation, or that its table cannot follow."""
    _check_shape(Shape.of(structure))


@lru_cache(maxsize=64)
def _check_shape(shape: Shape) -> None:
    _check_correlation(shape)
    if shape.kind.shape not in _FORMULAS:
        _check_table(shape)


def _check_correlation(shape: Shape) -> None:
    name = shape.kind.__name__
    h = np.r_[0.0, np.geomspace(_SHORTEST_CHECKED, _LONGEST_CHECKED, 2001)]
    with np.errstate(all="ignore"):
        correlations = np.asarray(shape.structure.shape(h))
    if correlations.shape != h.shape:
        raise InputError(f"{name}.shape must return an array with a number for each distance.")
    is_valid = np.isfinite(correlations)
    if shape.structure.has_sill:
        is_valid &= np.abs(correlations) <= 1 + 1e-9
        is_valid[0] &= abs(correlations[0] - 1) <= 1e-12
    if not is_valid.all():
        first = np.argmin(is_valid)
        raise InputError(
            f"{name}.shape gives {correlations[first]:g} at h = {h[first]:g}. A correlation is 1 "
            "at h = 0, and between −1 and 1 at any other distance, however large."
        )


def _check_table(shape: Shape) -> None:
    """Compare the shape with what the kernels will read between the nodes of its table."""
    h = np.sqrt(arguments_between_nodes())
    h = h[(h >= _SHORTEST_CHECKED) & (h <= _LONGEST_CHECKED)]
    tabulated = table_values(_table(shape, False), h * h)
    with np.errstate(all="ignore"):
        exact = shape.structure.shape(h)
        # A shape without a sill grows without bound, and its round-off with it.
        errors = np.abs(tabulated - exact) / np.maximum(np.abs(exact), 1.0)
    worst = np.argmax(errors)  # The first NaN, if there is one.
    name = shape.kind.__name__
    if not np.isfinite(errors[worst]):
        raise InputError(
            f"{name}.shape is not finite near h = {h[worst]:.3g}. Make it return a number at "
            "every distance."
        )
    if errors[worst] > _TABLE_TOLERANCE:
        raise InputError(
            f"{name}.shape has a kink, a jump or a fast oscillation near h = {h[worst]:.3g}. "
            "Kriging reads the shape from a table of polynomials, which is off by "
            f"{errors[worst]:.1e} there, and may be off by {_TABLE_TOLERANCE:.0e} at most. "
            "Scale h so that a kink or the end of the shape lies at h = 1, and give a second kink "
            "a nested structure with its own range. Damp an oscillation, or use HoleEffect."
        )


def is_valid_in_four_dimensions(structures: Iterable[Structure]) -> bool:
    """Whether a model stays positive definite for the three parts of a chord and a lag in z."""
    shapes = [type(structure).shape for structure in spatial_structures(structures)]
    return all(shape in _VALID_IN_ANY_DIMENSION for shape in shapes)


class _Term(NamedTuple):
    """One function of a lag, as the kernel evaluates it."""

    structure: Continuous | Covariate | None  # None for a nugget that persists in time
    sill: Sill | None  # None for a factor, which multiplies the next term


def _terms_of(structure: Structure, is_derivative: bool) -> list[_Term]:
    """The factors in turn. A derivative has them once for each that varies in space, put last."""
    if isinstance(structure, GroupError) or is_independent(structure):
        return []
    factors = [
        each if isinstance(each, Continuous | Covariate) else None for each in structure.factors
    ]
    last_positions = [len(factors) - 1]
    if is_derivative:
        last_positions = [n for n, each in enumerate(factors) if _has_slope(each)]
    terms = []
    for last in last_positions:
        terms += [_Term(each, None) for n, each in enumerate(factors) if n != last]
        terms.append(_Term(factors[last], structure.amplitude))
    return terms


def _has_slope(factor: Continuous | Covariate | None) -> bool:
    return isinstance(factor, Covariate) or (factor is not None and not factor.is_temporal)


def covariance_terms(
    structures: Iterable[Structure],
    variable_count: int = 1,
    is_derivative: bool = False,
    *,
    has_heights: bool = False,
    has_time: bool = False,
    drift: Drift = CONSTANT_MEAN,
) -> CovarianceTerms:
    """The structures' covariance, or its derivative as the cell moves.

    With heights on the sphere, the part of a chord that is not horizontal is a fourth axis. Any
    `Covariate` must be one of the drift's.
    """
    structures = list(structures)
    terms = [term for structure in structures for term in _terms_of(structure, is_derivative)]
    shapes = np.full(len(terms), arguments.SAME_PLACE, np.int64)
    inverse_ranges = np.ones(len(terms))
    metrics = np.zeros((len(terms), 3, 3))
    time_scales = np.zeros(len(terms))
    velocities = np.zeros((len(terms), 3))
    sills = np.zeros((variable_count**2, len(terms) + 1))
    covariate_forms = np.zeros((len(terms), 3))
    tables = []
    for index, (structure, sill) in enumerate(terms):
        sills[:, index] = 1.0 if sill is None else np.ravel(sill)
        if structure is None:
            continue
        is_slope = is_derivative and sill is not None
        if isinstance(structure, Covariate):
            shapes[index] = arguments.COVARIATE_SLOPE if is_slope else arguments.COVARIATE
            column = drift.names.index(structure.name)
            covariate_forms[index] = column, structure.centre, 1 / required(structure.scale)
            continue
        formulas = _DERIVATIVE_FORMULAS if is_slope else _FORMULAS
        shapes[index] = formulas.get(type(structure).shape, arguments.TABULATED)
        if shapes[index] == arguments.TABULATED:
            tables.append(_table(Shape.of(structure), is_slope))
        metrics[index] = structure.metric()
        time_scales[index] = structure.time_scale
        velocities[index] = structure.motion()
        needs_metric = structure.is_anisotropic or structure.time_scale
        inverse_ranges[index] = 0.0 if needs_metric else metrics[index, 0, 0]
    for nugget in filter(is_independent, structures):
        sills[:, -1] += np.ravel(nugget.amplitude)
    # With M the metric and d the offset to a sample, h² = |Md|² has the gradient −2 MᵀM d.
    derivative_matrices = -2 * (metrics[:, :, :, None] * metrics[:, :, None]).sum(axis=1)
    fourth_scales = [curvature_scale(metric) for metric in metrics] if has_heights else []
    return CovarianceTerms(
        term_count=len(terms),
        shapes=shapes,
        inverse_ranges=inverse_ranges,
        metrics=metrics.ravel(),
        # A table is large, so a single one is not copied.
        tables=tables[0] if len(tables) == 1 else np.concatenate([np.zeros(0), *tables]),
        sills=sills.ravel(),
        is_derivative=is_derivative,
        derivative_matrices=derivative_matrices.ravel(),
        is_factor=np.array([term.sill is None for term in terms], np.int64),
        has_fourth_axis=has_heights,
        fourth_scales=np.array(fourth_scales, float),
        has_time=has_time,
        time_scales=time_scales,
        velocities=velocities.ravel(),
        is_temporal=np.array([not metric.any() for metric in metrics], np.int64),
        covariate_count=drift.covariates if covariate_forms.any() else 0,
        covariate_forms=covariate_forms.ravel(),
    )


def point_variance(structures: Iterable[Structure], variable: int) -> float:
    """C(0), the covariance at no distance. A structure without a sill has 0 there."""
    if variable > 0:  # A group's error is the kriged variable's alone.
        structures = [part for part in structures if not isinstance(part, GroupError)]
    return float(sum(direct_sill(part.amplitude, variable) for part in structures if part.has_sill))


def average_variance(
    structures: Sequence[Structure], variable: int, support: Support
) -> np.ndarray:
    """Σₐ Σ_b wₐ w_b C(dₐ − d_b), the variance of the average over each shape of a support."""
    if support.variances is not None:
        return support.variances
    lags, weights = support.lags()
    variances = np.zeros(len(lags))
    for structure in structures:
        mean_covariance = (structure.unit_covariance(lags) * weights).sum(axis=1)
        variances += direct_sill(structure.amplitude, variable) * mean_covariance
    return variances


def derivative_variance(structures: Iterable[Structure], variable: int, axis: int) -> float:
    """−∂²C/∂x² at no distance, the variance of the derivative along an axis."""
    variance = 0.0
    for structure in continuous_structures(structures):
        squared_stretch = (structure.metric()[:, axis] ** 2).sum()
        factor = direct_sill(structure.amplitude, variable) * squared_stretch
        if factor:  # Otherwise an infinite limit would give NaN.
            variance -= 2 * factor * structure.shape_derivative_at_zero()
    return variance
