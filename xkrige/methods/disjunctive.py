"""Disjunctive kriging.

A function of the value is expanded as f = f₀ + Σ fₙ Hₙ(Y), in Hermite polynomials of the normal
score. Those are uncorrelated, and Hₙ has the covariance ρⁿ, so each is kriged on its own:
f* = f₀ + Σ fₙ Hₙ*, with the variance Σ fₙ² σₙ².

In the discrete Gaussian model a block has a standard normal score Yᵥ of its own, and the value
f₀ + Σ fₙ rⁿ Hₙ(Yᵥ), where r² is the mean correlation within the block. Kriging with the powers of
the block's mean correlations gives rⁿ Hₙ(Yᵥ), so the same sums serve.
"""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from xkrige.kernels.launch import with_order_relations
from xkrige.methods.anamorphosis import (
    UNREACHED_SCORE,
    Anamorphosis,
    NormalScoreMethod,
    hermite_integrals,
)
from xkrige.methods.distribution import HISTOGRAM_SAMPLES, Levels, distribution_outputs
from xkrige.methods.estimators import PostProcessed
from xkrige.methods.gaussian_transform import GaussianTransform, block_variance
from xkrige.methods.sill_limits import filled_with_sill_between, pooled_variance
from xkrige.models.checks import checked_integer, required
from xkrige.models.model import Model
from xkrige.models.seamless import SearchLike
from xkrige.models.values import default
from xkrige.system.covariance_terms import point_variance
from xkrige.system.job import Job
from xkrige.system.outputs import Output
from xkrige.system.points import Cells, Estimator, Fields, Samples
from xkrige.system.series_kriging import Series, SeriesKriging
from xkrige.system.sources import FitData, SampleView

# A fitted sill within this factor of the scores' variance is not worth another fit.
_SILL_TOLERANCE = 1.1
# Under a pure nugget a block has no variance, and its score would be 0/0.
_LEAST_BLOCK_VARIANCE = 1e-12


@dataclass(frozen=True, repr=False)
class Disjunctive(NormalScoreMethod):
    r"""Simple kriging of each Hermite polynomial of the normal scores.

    What the expansion leaves over is kriged as one more order, so samples are returned exactly.

    Parameters
    ----------
    model : Model, optional
        Of the normal scores. It is rescaled to a sill of 1, which a fit holds it to.
    cutoffs : sequence of float, optional
        For `probability`, P(Z ≤ cutoff). With `Block`, Z is the block's average.
    search : Search or Seamless, optional
    order : int, default 12
        The number of polynomials.
    declustering : float, optional
        As for `Multigaussian`.

    See Also
    --------
    Multigaussian : Sharper where the scores are jointly Gaussian.

    Notes
    -----
    With fₙ the coefficients of the value in the Hermite polynomials Hₙ,

    .. math:: Z^* = f_0 + \sum_n f_n H^*_n, \qquad \sigma^2 = \sum_n f_n^2 \, \sigma^2_n

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10, 20, 30, 40], "y": 0, "zinc": [110, 160, 240, 520, 1400]})
    >>> places = pd.DataFrame({"x": [5, 35], "y": 0})
    >>> method = xk.Disjunctive(xk.Exponential(sill=1, range=60), cutoffs=[500])
    >>> result = xk.krige(table, "zinc", places, method)
    >>> (1 - result.probability.sel(cutoff=500)).values.round(2)
    array([0.  , 0.85])
    """

    model: Model | None = None
    cutoffs: Levels = default(())
    search: SearchLike | None = None
    order: int = 12
    declustering: float | None = None

    def __post_init__(self) -> None:
        self._set(order=checked_integer("order", self.order, 1, 100))
        super().__post_init__()

    def filled_in(self, data: FitData) -> Self:
        if self.model is not None and self.model.is_complete:
            return self._with_search(data)
        # Rescaling any other sill would rescale the variogram's slope, and the variance with it.
        scores = data.transformed(self._with_scores)
        variance = pooled_variance(scores)
        of_scores = self._kriging_of_scores(self.model)
        least = variance / _SILL_TOLERANCE
        greatest = variance * _SILL_TOLERANCE
        filled = filled_with_sill_between(of_scores, scores, least, greatest)
        return self._filled_from(filled, data)

    def summarise(self, view: SampleView, job: Job) -> Anamorphosis | None:
        samples = view.evenly_spread(HISTOGRAM_SAMPLES)
        return Anamorphosis.of(samples, self.declustering) if len(samples) else None

    def _functions(self, values: np.ndarray) -> np.ndarray:
        """What is estimated, as columns: the value, and the indicator of each cutoff."""
        return np.column_stack([values, values[:, None] <= np.array(self.cutoffs)])

    def _expansion(self, anamorphosis: Anamorphosis) -> "_HermiteExpansion":
        functions = self._functions(anamorphosis.values)
        proportions = anamorphosis.proportions[:, None]
        means = functions[0] + ((functions - functions[0]) * proportions).sum(axis=0)
        coefficients = np.array(
            [
                ((functions - means) * proportions * polynomial[:, None]).sum(axis=0)
                for polynomial in anamorphosis.hermite_means(self.order)
            ]
        )
        variances = coefficients[:, 0] ** 2
        total = (anamorphosis.proportions * (anamorphosis.values - means[0]) ** 2).sum()
        left_over = max(total - variances.sum(), 0)
        return _HermiteExpansion(means, coefficients, np.r_[variances, left_over])

    def estimator(self, samples: Samples, job: Job, summary: object) -> Estimator:
        # A domain too small to be in the histogram's subset is described by what is at hand.
        if isinstance(summary, Anamorphosis):
            anamorphosis = summary
        else:
            anamorphosis = Anamorphosis.of(samples, self.declustering)
        expansion = self._expansion(anamorphosis)
        values = samples.values[:, 0]
        polynomials = [
            np.interp(values, anamorphosis.values, means)
            for means in anamorphosis.hermite_means(self.order)
        ]
        remainders = self._functions(values) - expansion.means
        for polynomial, coefficients in zip(polynomials, expansion.coefficients, strict=True):
            remainders -= polynomial[:, None] * coefficients
        columns = samples.replace(values=np.column_stack([*polynomials, remainders]))
        needs_polynomials = job.quantity.is_average and bool(self.cutoffs)
        series = expansion.series(with_polynomials=needs_polynomials)
        kriging = SeriesKriging(self._finder([columns], job), self._correlogram(), series, job)
        if needs_polynomials:
            finish = partial(self._of_blocks, expansion, anamorphosis.transform(), job)
            return PostProcessed(kriging, finish)
        return PostProcessed(kriging, expansion.with_means)

    def _of_blocks(
        self,
        expansion: "_HermiteExpansion",
        transform: GaussianTransform,
        job: Job,
        fields: Fields,
        cells: Cells,
    ) -> Fields:
        """A block's value is at most a cutoff where Yᵥ is at most that cutoff's own score."""
        from scipy.special import ndtr

        correlogram = self._correlogram()
        r = np.sqrt(np.maximum(block_variance(correlogram, job, cells), _LEAST_BLOCK_VARIANCE))
        of_blocks = transform.for_quantity(correlogram, job, cells)
        scores = of_blocks.cutoff_scores(np.array(self.cutoffs))[:, 0] / r
        scores = np.clip(scores, -UNREACHED_SCORE, UNREACHED_SCORE)
        probability = ndtr(scores)
        polynomials = fields["estimate"][-self.order :]
        coefficients = hermite_integrals(scores, self.order)
        for power, (coefficient, polynomial) in enumerate(
            zip(coefficients, polynomials, strict=True), start=1
        ):
            probability = probability + coefficient * polynomial / np.maximum(r**power, 1e-300)
        ordered = with_order_relations(probability)[:, None]
        return expansion.with_means(fields, cells) | {"probability": ordered}

    def _correlogram(self) -> Model:
        model = required(self.model)
        return model.scaled(1 / (point_variance(model, 0) or 1.0))

    def outputs(self, job: Job) -> list[Output]:
        return [*super().outputs(job), *distribution_outputs(self.cutoffs, ())]


@dataclass(frozen=True, eq=False)
class _HermiteExpansion:
    """Of the value, and of the indicator of each cutoff."""

    means: np.ndarray  # f₀: (functions,)
    coefficients: np.ndarray  # fₙ: (order, functions)
    variances: np.ndarray  # the value's fₙ², and last the variance that they leave over

    def series(self, *, with_polynomials: bool) -> Series:
        """The functions less their means, and then, if asked for, each polynomial alone."""
        coefficients = self.coefficients
        if with_polynomials:
            coefficients = np.hstack([coefficients, np.eye(len(coefficients))])
        return Series(coefficients, self.variances)

    def with_means(self, fields: Fields, cells: Cells) -> Fields:
        """From the kriged series to the estimate and the probabilities."""
        functions = self.means[:, None] + fields["estimate"][: len(self.means)]
        if len(functions) == 1:
            return fields | {"estimate": functions}
        probability = with_order_relations(functions[1:])[:, None]
        return fields | {"estimate": functions[:1], "probability": probability}
