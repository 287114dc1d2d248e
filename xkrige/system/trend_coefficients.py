"""The drift's coefficients by generalised least squares: β = (FᵀK⁻¹F)⁻¹ FᵀK⁻¹z.

Their covariances are (FᵀK⁻¹F)⁻¹. This is the same as kriging each coefficient, with weights that
give 1 for its own term and 0 for the others (Ramos and Vázquez, 1981, III.3).
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from xkrige.system.dealt_parts import whitened_in_parts
from xkrige.system.points import Samples
from xkrige.system.sample_covariances import SampleCovariances
from xkrige.system.whitening import filtered_polynomials, whitened_by_tree, whitened_exactly

MAX_EXACT_SAMPLES = 5000
# A direction of the design matrix that is this much weaker than the constant is dropped.
_RANK_TOLERANCE = 1e-9
# A coefficient is not determined if this much of it lies along such directions.
_UNDETERMINED = 1e-6
# A slice's variance factor is drawn towards 1, as if by so many samples.
_PRIOR_SAMPLES = 3

# The numbers of the variables that are multiplied. The constant has none.
Term: TypeAlias = tuple[int, ...]


class Estimates(NamedTuple):
    """For each term; NaN where the samples do not determine it, or the model does not define it."""

    coefficients: np.ndarray
    variances: np.ndarray
    # How many times larger the residuals' squares are than the model says.
    variance_factor: float


@dataclass(frozen=True, eq=False)
class Design:
    """The terms of a drift: a polynomial in the axes, and then multiples of the covariates."""

    variables: np.ndarray  # (samples, axes and then covariates)
    axis_count: int
    degree: int

    @property
    def terms(self) -> list[Term]:
        """In order of their degree, and last the covariates."""
        axes = range(self.axis_count)
        powers = [itertools.combinations_with_replacement(axes, n) for n in range(self.degree + 1)]
        covariates = [(number,) for number in range(self.axis_count, self.variables.shape[1])]
        return [*itertools.chain(*powers), *covariates]

    def is_beyond(self, degree: int) -> np.ndarray:
        """Which terms are not part of a polynomial of this degree."""
        return np.array(
            [len(term) > degree or max(term, default=-1) >= self.axis_count for term in self.terms]
        )

    def centred(self) -> tuple[np.ndarray, np.ndarray]:
        """The terms of variables within ±1, and the matrix from their coefficients to the plain.

        Large coordinates then cost no digits.
        """
        least, greatest = self.variables.min(axis=0), self.variables.max(axis=0)
        middles = (least + greatest) / 2
        is_constant = greatest - least <= 1e-13 * np.abs(middles)
        scales = np.where(is_constant, np.maximum(np.abs(middles), 1.0), (greatest - least) / 2)
        scaled = (self.variables - middles) / scales
        terms = self.terms
        to_plain = np.zeros((len(terms), len(terms)))
        for number, term in enumerate(terms):
            # Multiplied out, each factor gives either its variable or its shift.
            for choices in itertools.product((True, False), repeat=len(term)):
                kept = tuple(itertools.compress(term, choices))
                factors = np.where(choices, 1.0, -middles[list(term)]) / scales[list(term)]
                to_plain[terms.index(kept), number] += factors.prod()
        return np.column_stack([scaled[:, list(term)].prod(axis=1) for term in terms]), to_plain


def estimate_drift(
    covariances: SampleCovariances,
    samples: Samples,
    design: Design,
    field_matrix: Callable[[Samples], np.ndarray],
) -> Estimates:
    """For one slice. `field_matrix` gives ``covariances.between(samples, samples)``."""
    coefficients, variances = np.full((2, len(design.terms)), np.nan)
    is_defined = design.is_beyond(covariances.filtered_degree)
    if len(samples) == 0 or not is_defined.any():
        return Estimates(coefficients, variances, np.nan)
    columns, to_plain = design.centred()
    filtered = filtered_polynomials(covariances, samples)
    basis, from_basis, is_determined = _orthonormal(
        columns[:, is_defined], to_plain[np.ix_(is_defined, is_defined)], filtered
    )
    if not is_determined.any():
        return Estimates(coefficients, variances, np.nan)

    level = samples.values[0, 0]  # Taking it off saves digits.
    columns = np.column_stack([basis, samples.values[:, 0] - level])
    between_parts = np.zeros((basis.shape[1], basis.shape[1]))
    if len(samples) <= MAX_EXACT_SAMPLES:
        rows = whitened_exactly(covariances, samples, columns, field_matrix(samples))
    elif covariances.space.has_time:
        rows, between_parts = whitened_in_parts(covariances, samples, columns, MAX_EXACT_SAMPLES)
    else:
        rows = whitened_by_tree(covariances, samples, columns)
    orthogonal, triangle = np.linalg.qr(rows[:, :-1])
    scores = orthogonal.T @ rows[:, -1]
    loadings = np.linalg.solve(triangle.T, from_basis[is_determined].T).T

    known = np.flatnonzero(is_defined)[is_determined]
    coefficients[known] = loadings @ scores
    coefficients[0] += level
    on_scores = np.linalg.solve(triangle, loadings.T).T
    # This is itself an estimate, and is not trusted to lessen a variance.
    added = np.maximum((on_scores @ between_parts * on_scores).sum(axis=1), 0)
    variances[known] = np.square(loadings).sum(axis=1) + added
    squares = np.square(rows[:, -1] - orthogonal @ scores).sum()
    freedom = len(samples) - filtered.shape[1] - basis.shape[1]
    return Estimates(
        coefficients, variances, (squares + _PRIOR_SAMPLES) / (freedom + _PRIOR_SAMPLES)
    )


def _orthonormal(
    columns: np.ndarray, to_plain: np.ndarray, filtered: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A basis of what the columns add to the filtered polynomials.

    With it come the matrix from its coefficients to the plain ones, and which of those it fixes.
    """
    columns = columns - filtered @ (filtered.T @ columns)
    left, sizes, right = np.linalg.svd(columns, full_matrices=False)
    is_kept = sizes > _RANK_TOLERANCE * np.sqrt(len(columns))
    along_kept = to_plain @ right[is_kept].T
    elsewhere = np.linalg.norm(to_plain - along_kept @ right[is_kept], axis=1)
    is_determined = elsewhere <= _UNDETERMINED * np.linalg.norm(to_plain, axis=1)
    return left[:, is_kept], along_kept / sizes[is_kept], is_determined
