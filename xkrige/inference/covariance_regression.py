"""The coefficients of a generalized covariance, by regression of squared increments.

The generalized covariance is linear in its coefficients b:

    K(h) = Σₜ bₜ Kₜ(h) = nugget·δ(h) − linear·h + spline·h² ln h + cubic·h³ − quintic·h⁵.

So is the expected square of an increment e with weights λ:

    E[e²] = Σₜ bₜ Σᵢ Σⱼ λᵢ λⱼ Kₜ(xᵢ − xⱼ).

A form is a choice of the terms that are not 0. Regressing e² on the double sums gives their
coefficients; those give new kriging weights, and the two steps repeat until they settle.

Where noise makes up most of every increment, the regression cannot see a smooth term beneath it,
and gives that a coefficient of any sign. Yet a map depends on it. So for one term beside noise, the
coefficient is also searched for, as the one that kriges the withheld samples best.

A site that was measured twice has an increment of almost no variance, which would outweigh all the
others. So wherever an increment is divided by its variance, that variance has a floor.
"""

import itertools
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from xkrige.errors import InputError
from xkrige.inference.increments import WithheldSamples
from xkrige.models.model import Model, Structure
from xkrige.models.space import Space
from xkrige.models.structures import Nugget
from xkrige.models.unbounded_structures import Generalized, is_admissible

# An array of coefficients has one for each of these, in this order.
TERMS = ("nugget", "linear", "spline", "cubic", "quintic")
_NUGGET = TERMS.index("nugget")
_LINEAR = TERMS.index("linear")
_QUINTIC = TERMS.index("quintic")
# A drift of each order allows so many of the first terms.
_TERM_COUNT_OF_ORDER = {0: 2, 1: 4, 2: 5}
_MAX_TERMS_IN_FORM = 3
_MAX_ITERATIONS = 8
# A form is refused if it estimates a smaller fraction of the samples that K = −h does.
_MIN_FRACTION_ESTIMATED = 0.9
# As a fraction of the median variance of the increments over like distances.
_VARIANCE_FLOOR = 0.5
# The search changes a coefficient by this factor at a time, at most so often.
_SEARCH_FACTOR = 6.0
_MAX_SEARCH_STEPS = 12

Form: TypeAlias = tuple[int, ...]  # positions in `TERMS`


@dataclass(frozen=True, kw_only=True)
class FormFit:
    """The coefficients of one form, and how well they krige the withheld samples."""

    form: Form
    coefficients: np.ndarray
    is_admissible: bool
    # These two are NaN for a form that is not admissible.
    mean_squared_error: float = np.nan
    mean_squared_zscore: float = np.nan

    @property
    def misfit(self) -> float:
        """ln(mean squared error) + ln²(mean squared z-score). Infinite if either is NaN or 0."""
        if not (self.mean_squared_error > 0 and self.mean_squared_zscore > 0):
            return np.inf
        return float(np.log(self.mean_squared_error) + np.log(self.mean_squared_zscore) ** 2)


@dataclass(frozen=True, kw_only=True)
class _SquaredIncrements:
    """A row for each withheld sample that has an estimate."""

    squares: np.ndarray
    variances: np.ndarray
    floored_variances: np.ndarray
    term_variances: np.ndarray  # a column for each term: the variance for a coefficient of 1

    def __len__(self) -> int:
        return len(self.squares)

    @property
    def mean_squared_zscore(self) -> float:
        """Weighted as in the regression, so that an increment far below the floor hardly counts."""
        weights = (self.variances / self.floored_variances) ** 2
        return float(np.average(self.squares / self.variances, weights=weights))


class CovarianceRegression:
    """The regression for any form that an order allows.

    Parameters
    ----------
    withheld : WithheldSamples
    space : Space
    order : int
    template : Model
        A `Generalized` whose terms are left out, with or without a `Nugget`.
    """

    def __init__(
        self, withheld: WithheldSamples, space: Space, order: int, template: Model
    ) -> None:
        nuggets = [structure for structure in template if isinstance(structure, Nugget)]
        others = [structure for structure in template if not isinstance(structure, Nugget)]
        if len(nuggets) > 1 or len(others) != 1 or not isinstance(others[0], Generalized):
            raise InputError(
                f"{template!r} cannot be identified: a Generalized with its terms left out may "
                "have only a Nugget beside it. Give its terms, or drop the rest."
            )
        self._generalized = others[0]
        self._nugget = nuggets[0] if nuggets else Nugget(0)
        self._withheld = withheld
        self._order = order
        self._dimensions = 3 if space.is_sphere else space.dimensions
        self._term_covariances = self._covariances_of_terms()
        self._starting_coefficients = self._linear_coefficients()
        self._start = self._squared_increments(self._starting_coefficients)
        if len(self._start) == 0:
            raise InputError(
                "No sample can be estimated from its neighbours with a drift of order "
                f"{order}. Lower the order or exclude_radius, or give the model."
            )

    @property
    def increment_count(self) -> int:
        """The number of withheld samples that can be estimated."""
        return len(self._start)

    def forms(self) -> list[Form]:
        """Every choice of up to three of the free terms, the shortest first."""
        first = _NUGGET if self._nugget.sill is None else _LINEAR
        free_terms = range(first, _TERM_COUNT_OF_ORDER[self._order])
        forms: list[Form] = []
        for size in range(1, _MAX_TERMS_IN_FORM + 1):
            forms += itertools.combinations(free_terms, size)
        return forms

    def stated_coefficients(self) -> np.ndarray:
        """The template's nugget if it states one, and 0 for all else."""
        coefficients = np.zeros(len(TERMS))
        coefficients[_NUGGET] = self._nugget.sill or 0.0
        return coefficients

    def model(self, coefficients: np.ndarray) -> Model:
        """The template with these coefficients. A nugget of 0 is dropped unless it is filtered."""
        generalized = self._generalized_with(coefficients)
        if coefficients[_NUGGET] == 0 and not self._nugget.filtered:
            return generalized
        return self._nugget.replace(sill=coefficients[_NUGGET]) + generalized

    def fit(self, form: Form) -> FormFit:
        """The coefficients from the regression, unless a search finds better ones."""
        regressed = self._regressed(form)
        has_noise = _NUGGET in form or self._has_stated_noise
        if not has_noise or len(set(form) - {_NUGGET}) != 1:
            return regressed
        return min(regressed, self._searched(form), key=lambda fit: fit.misfit)

    @property
    def _has_stated_noise(self) -> bool:
        errors = self._withheld.samples.errors
        return bool(self._nugget.sill) or (errors is not None and bool(errors.any()))

    def _regressed(self, form: Form) -> FormFit:
        """Regress, krige with the result, and repeat until the coefficients settle."""
        coefficients = self._starting_coefficients
        increments = self._start
        for _ in range(_MAX_ITERATIONS):
            previous = coefficients
            coefficients = self._regress(form, increments, previous)
            if not self._is_admissible(coefficients):
                return FormFit(form=form, coefficients=coefficients, is_admissible=False)
            increments = self._squared_increments(coefficients)
            has_settled = np.allclose(coefficients, previous, rtol=1e-3, atol=0)
            if has_settled or not self._are_enough(increments):
                break
        return self._judged(form, coefficients, increments)

    def _searched(self, form: Form) -> FormFit:
        """Start where the last term explains all the errors, and move it while they fall."""
        coefficients = self.stated_coefficients()
        coefficients[form[-1]] = self._coefficient_for_all_errors(form[-1])
        if _NUGGET in form:
            coefficients[_NUGGET] = self._coefficient_for_all_errors(_NUGGET)
        if not self._is_admissible(coefficients):
            return FormFit(form=form, coefficients=coefficients, is_admissible=False)
        best = self._judged(form, coefficients, self._squared_increments(coefficients))
        lowered = self._stepped(best, 1 / _SEARCH_FACTOR)
        best = self._stepped(best, _SEARCH_FACTOR) if lowered is best else lowered
        half_steps = (_SEARCH_FACTOR**0.5, _SEARCH_FACTOR**-0.5)
        beside = [self._with_last_term_times(best, factor) for factor in half_steps]
        best = min(best, *beside, key=_error_of)
        if _NUGGET not in form or not best.mean_squared_zscore > 0:
            return best
        coefficients = best.coefficients * best.mean_squared_zscore
        return self._judged(form, coefficients, self._squared_increments(coefficients))

    def _stepped(self, best: FormFit, factor: float) -> FormFit:
        for _ in range(_MAX_SEARCH_STEPS):
            moved = self._with_last_term_times(best, factor)
            if not _error_of(moved) < _error_of(best):
                break
            best = moved
        return best

    def _coefficient_for_all_errors(self, term: int) -> float:
        term_variance = self._start.term_variances[:, term].mean()
        return float(self._start.squares.mean() / term_variance) if term_variance > 0 else np.nan

    def _with_last_term_times(self, fit: FormFit, factor: float) -> FormFit:
        coefficients = fit.coefficients.copy()
        coefficients[fit.form[-1]] *= factor
        return self._judged(fit.form, coefficients, self._squared_increments(coefficients))

    def _are_enough(self, increments: _SquaredIncrements) -> bool:
        return len(increments) >= _MIN_FRACTION_ESTIMATED * self.increment_count

    def _judged(
        self, form: Form, coefficients: np.ndarray, increments: _SquaredIncrements
    ) -> FormFit:
        if not self._are_enough(increments):
            return FormFit(form=form, coefficients=coefficients, is_admissible=False)
        return FormFit(
            form=form,
            coefficients=coefficients,
            is_admissible=True,
            mean_squared_error=float(np.mean(increments.squares)),
            mean_squared_zscore=increments.mean_squared_zscore,
        )

    def _regress(
        self, form: Form, increments: _SquaredIncrements, kriged_with: np.ndarray
    ) -> np.ndarray:
        """New coefficients, from increments that were kriged with the old ones."""
        coefficients = self.stated_coefficients()
        variances = increments.variances
        term_variances = increments.term_variances
        from_measurement = variances - term_variances @ kriged_with[: term_variances.shape[1]]
        known_variances = from_measurement + term_variances[:, _NUGGET] * coefficients[_NUGGET]
        # The spread of a squared error is in proportion to its variance, so each row is divided
        # by that. The columns are normalised, since the terms differ by powers of a length.
        design = term_variances[:, form] / increments.floored_variances[:, None]
        response = (increments.squares - known_variances) / increments.floored_variances
        norms = np.linalg.norm(design, axis=0) + 1e-300
        coefficients[list(form)] = np.linalg.lstsq(design / norms, response)[0] / norms
        return coefficients

    def _is_admissible(self, coefficients: np.ndarray) -> bool:
        if not np.isfinite(coefficients).all() or not coefficients.any():
            return False
        if coefficients[[_NUGGET, _LINEAR, _QUINTIC]].min() < 0:
            return False
        return is_admissible(self._generalized_with(coefficients), self._dimensions)

    def _generalized_with(self, coefficients: np.ndarray) -> Generalized:
        keywords = dict(zip(TERMS[_LINEAR:], coefficients[_LINEAR:], strict=True))
        return self._generalized.replace(**keywords)

    def _covariances_of_terms(self) -> np.ndarray:
        """Kₜ(xᵢ − xⱼ), of shape (terms, withheld, i, j)."""
        terms: list[Structure] = [Nugget(1)]
        for coefficients in np.eye(len(TERMS))[_LINEAR : _TERM_COUNT_OF_ORDER[self._order]]:
            terms.append(self._generalized_with(coefficients))
        lags = self._withheld.lags()
        return np.array([term.unit_covariance(lags) for term in terms])

    def _linear_coefficients(self) -> np.ndarray:
        """K = −h, with a slope that reaches the data's variance at a typical neighbour."""
        to_first_neighbour = self._term_covariances[_LINEAR, :, -1, 0]
        typical_distance = abs(np.median(to_first_neighbour)) or 1.0
        coefficients = np.zeros(len(TERMS))
        coefficients[_LINEAR] = (np.var(self._withheld.samples.values) or 1.0) / typical_distance
        return coefficients

    def _squared_increments(self, coefficients: np.ndarray) -> _SquaredIncrements:
        increments = self._withheld.increments(self.model(coefficients), self._order)
        inner_sums = np.einsum("tcij,cj->tci", self._term_covariances, increments.weights)
        term_variances = np.einsum("tci,ci->ct", inner_sums, increments.weights)
        is_estimated = np.isfinite(increments.errors) & (increments.variances > 0)
        variances = increments.variances[is_estimated]
        return _SquaredIncrements(
            squares=increments.errors[is_estimated] ** 2,
            variances=variances,
            floored_variances=_floored(variances, self._withheld.crosses_gap[is_estimated]),
            term_variances=term_variances[is_estimated],
        )


def _error_of(fit: FormFit) -> float:
    return fit.mean_squared_error if fit.is_admissible else np.inf


def _floored(variances: np.ndarray, crosses_gap: np.ndarray) -> np.ndarray:
    floored = variances.copy()
    for is_alike in (crosses_gap, ~crosses_gap):
        if is_alike.any():
            floor = _VARIANCE_FLOOR * np.median(variances[is_alike])
            floored[is_alike] = np.maximum(variances[is_alike], floor)
    return floored
