"""What a method says of its drift, and the estimate of that drift's coefficients in each slice."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.base import Method
from xkrige.methods.factor_samples import even_subset
from xkrige.methods.intrinsic import Intrinsic
from xkrige.methods.linear import Ordinary, Universal
from xkrige.methods.lognormal import Lognormal
from xkrige.methods.residual import Residual
from xkrige.methods.transformed import Transformed
from xkrige.models.checks import required
from xkrige.models.classes import classes_among, indicator_labels
from xkrige.models.model_checks import has_no_variance
from xkrige.models.space import Space
from xkrige.models.structures import Nugget
from xkrige.system.points import Samples
from xkrige.system.sample_covariances import SampleCovariances
from xkrige.system.sources import SampleView
from xkrige.system.trend_coefficients import MAX_EXACT_SAMPLES, Design, estimate_drift

MAX_SAMPLES = 1_000_000
MAX_SAMPLES_IN_TIME = 100_000  # Each costs about ten times as much as in the tree.

_WithDrift = Ordinary | Universal | Intrinsic | Residual | Lognormal


@dataclass(frozen=True)
class SliceDrift:
    """The coefficient and the standard error of each term, by its name."""

    by_term: dict[str, tuple[float, float]]
    count: int  # of the samples that they come from


@dataclass(frozen=True)
class UserAxes:
    """The coordinates in which the coefficients are given."""

    space: Space
    names: Sequence[str]
    at: Callable[[Samples], list[np.ndarray]]


def method_with_drift(method: Method) -> _WithDrift:
    """The plain method itself, or the linear one within it. Any without a drift is refused."""
    inner = method.method if isinstance(method, Transformed) else method
    if inner._regressor is not None:
        raise InputError(
            "A regressor's trend has no coefficients that least squares could estimate. Leave out "
            "trend=, for those of a linear drift in the same covariates."
        )
    if not isinstance(inner, _WithDrift) or not inner._drift.has_constant:
        raise InputError(
            f"drift needs a method that kriges one variable with an unknown mean, which {inner!r} "
            "does not. Use Ordinary, Universal, Intrinsic or Residual, alone or in Transformed; or "
            "Lognormal."
        )
    return inner


def drift_by_slice(method: Method, view: SampleView, axes: UserAxes) -> Iterator[SliceDrift]:
    """For a filled-in method, in each slice of a view of one domain."""
    inner = method_with_drift(method)
    samples = even_subset(view, MAX_SAMPLES_IN_TIME if axes.space.has_time else MAX_SAMPLES)
    samples = samples.replace(
        values=_modelled(method, samples.values), rows=np.arange(len(samples))
    )
    model = inner.model
    if model is None or not model.is_complete:  # Its domain has no samples.
        return
    # Constant values are fitted with no variance. Any weights then do, and there is no error.
    is_certain = has_no_variance(model) and (samples.errors is None or not samples.errors.any())
    structures = [Nugget(1.0)] if is_certain else list(model)
    covariances = SampleCovariances.around(view.bounds, structures, axes.space, inner._drift.names)
    field_matrix = _field_matrices(covariances, samples)
    degree = required(inner.drift) if isinstance(inner, Residual) else inner._drift.degree
    names = [*axes.names, *inner.covariate_names]
    for number in range(samples.slice_count):
        of_slice = samples.one_slice(number)
        covariates: Iterable[np.ndarray] = (
            () if of_slice.covariates is None else of_slice.covariates[:, 0].T
        )
        variables = np.column_stack([*axes.at(of_slice), *covariates])
        design = Design(variables, len(axes.names), degree)
        estimates = estimate_drift(covariances, of_slice, design, field_matrix)
        factor = estimates.variance_factor if inner.variance_scale == "local" else 1.0
        errors = np.sqrt(estimates.variances * (0.0 if is_certain else factor))
        pairs = zip(estimates.coefficients, errors, strict=True)
        by_term = dict(zip(_term_names(design, names), pairs, strict=True))
        for term in _placeholders(inner):
            del by_term[term]
        yield SliceDrift(by_term, len(of_slice))


def _placeholders(method: Method) -> list[str]:
    """The indicators of variables that have a single class, which are no terms of the drift."""
    labelled = [indicator_labels(classes) for classes in classes_among(method._external)]
    return [name for labels in labelled for name, label in labels.items() if label is None]


def _modelled(method: Method, values: np.ndarray) -> np.ndarray:
    if isinstance(method, Transformed):
        return method._transform.forward(values)
    return np.log(values) if isinstance(method, Lognormal) else values


def _field_matrices(
    covariances: SampleCovariances, samples: Samples
) -> Callable[[Samples], np.ndarray]:
    """The slices of a stack take their matrices from one for all its stations, if that fits."""
    if samples.slice_count == 1 or len(samples) > MAX_EXACT_SAMPLES:
        return lambda some: covariances.between(some, some)
    matrix = covariances.between(samples, samples)
    return lambda some: matrix[np.ix_(required(some.rows), required(some.rows))]


def _term_names(design: Design, variable_names: Sequence[str]) -> list[str]:
    names = []
    for term in design.terms:
        factors = [variable_names[number] for number in term]
        is_square = len(term) == 2 and term[0] == term[1]
        names.append(f"{factors[0]}^2" if is_square else " ".join(factors) or "1")
    for name in names:
        if names.count(name) > 1:
            raise InputError(
                f"The covariate {name!r} has the name of one of the polynomial's terms. Leave it "
                "out if it is the same, and otherwise rename it."
            )
    return names
