"""Multigaussian kriging.

Given the samples, a cell's normal score is normal, with the simple kriging estimate as its mean
and the kriging variance as its variance. The back-transform of that is the cell's distribution.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.anamorphosis import Anamorphosis, NormalScoreMethod
from xkrige.methods.censoring import CensoredScores, censored_values
from xkrige.methods.distribution import (
    HISTOGRAM_SAMPLES,
    Levels,
    checked_levels,
    distribution_outputs,
)
from xkrige.methods.estimators import PostProcessed
from xkrige.methods.gaussian_kriging import GaussianKriging
from xkrige.methods.gaussian_transform import GaussianTransform, Moments
from xkrige.methods.normal_score_transform import NormalScoreTransform
from xkrige.methods.sill_limits import (
    SILL_OVER_VARIANCE,
    filled_with_sill_between,
    pooled_variance,
    withheld_warnings,
)
from xkrige.models.checks import as_tuple, checked_number, required
from xkrige.models.model import Model
from xkrige.models.model_checks import has_no_variance
from xkrige.models.seamless import SearchLike
from xkrige.models.space import Space
from xkrige.models.values import Converted, default
from xkrige.system.coincidence import rows_at
from xkrige.system.covariance_terms import point_variance
from xkrige.system.job import Job
from xkrige.system.outputs import Output
from xkrige.system.points import Cells, Estimator, Fields, Samples
from xkrige.system.sources import FitData, SampleView

# With a sill far below the scores' variance of 1, no cell would reach the values beyond a tie.
_LEAST_CENSORED_SILL = 0.9


class _Summary(NamedTuple):
    """What all the tiles of one slice and domain share."""

    anamorphosis: Anamorphosis
    transform: NormalScoreTransform
    censored: CensoredScores | None


@dataclass(frozen=True, repr=False)
class Multigaussian(NormalScoreMethod):
    r"""Simple kriging of normal scores, which gives the whole conditional distribution.

    A value that many samples share, such as no rain or a detection limit, is censored: its score
    is known only to lie in an interval. With `Block`, the distribution is that of the block's
    average, by the discrete Gaussian model.

    Parameters
    ----------
    model : Model, optional
        Of the normal scores; it must have a sill.
    cutoffs : sequence of float, optional
        For `probability`, P(Z ≤ cutoff).
    quantiles : sequence of float, optional
        Probabilities between 0 and 1, for `quantiles`.
    search : Search or Seamless, optional
    tails : (float, float), optional
        The least and the greatest possible value, reached linearly in probability. Left out,
        they are the samples' own.
    declustering : float, optional
        The side of the cells whose samples share one weight in the histogram.

    See Also
    --------
    Transformed : A power or the logarithm, with any drift.
    simulate : Realizations, for questions about many cells at once.

    Notes
    -----
    With g the transform from normal scores to values, and y* and σ the kriged score and its
    deviation,

    .. math:: P(Z \le z) = \Phi\left(\frac{g^{-1}(z) - y^*}{\sigma}\right)

    Examples
    --------
    The chance of exceeding 500, on poor and on rich ground:

    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10, 20, 30, 40], "y": 0, "zinc": [110, 160, 240, 520, 1400]})
    >>> places = pd.DataFrame({"x": [5, 35], "y": 0})
    >>> method = xk.Multigaussian(xk.Exponential(sill=1, range=60), cutoffs=[500])
    >>> result = xk.krige(table, "zinc", places, method)
    >>> (1 - result.probability.sel(cutoff=500)).values.round(2)
    array([0.  , 0.81])
    """

    _can_simulate = True
    model: Model | None = None
    cutoffs: Levels = default(())
    quantiles: Levels = default(())
    search: SearchLike | None = None
    tails: Converted[Sequence[float] | np.ndarray | None, tuple[float, ...] | None] = default(None)
    declustering: float | None = None

    def __post_init__(self) -> None:
        self._set(quantiles=checked_levels("quantiles", self.quantiles, at_least=0, at_most=1))
        if self.tails is not None:
            self._set(tails=tuple(checked_number("tails", end) for end in as_tuple(self.tails)))
            if len(self.tails) != 2:
                raise InputError(f"tails={self.tails!r} must be (least, greatest).")
        super().__post_init__()

    def filled_in(self, data: FitData) -> Self:
        if self.model is not None and self.model.is_complete:
            return self._with_search(data)
        of_scores = self._kriging_of_scores(self.model)
        scores = data.transformed(self._with_scores)
        least_sill = 0.0
        if any(map(self._has_censored_values, data.replicates)):
            # Stand-ins need a model. A rough one serves: fitting in turn again gains nothing.
            with withheld_warnings():
                rough_model = required(of_scores.filled_in(scores).model)
            # One score for a whole tie leaves the scores less than their variance of 1.
            # A fit that leaves out outliers leaves them less still.
            variance = min(pooled_variance(scores), point_variance(rough_model, 0) or 1.0)
            scores = self._with_stand_ins(data, rough_model.scaled(1 / variance))
            least_sill = _LEAST_CENSORED_SILL
        filled = filled_with_sill_between(of_scores, scores, least_sill, SILL_OVER_VARIANCE)
        return self._filled_from(filled, data)

    def _has_censored_values(self, samples: Samples) -> bool:
        return len(censored_values(Anamorphosis.of(samples, self.declustering))) > 0

    def _with_stand_ins(self, data: FitData, model: Model) -> FitData:
        def transform(samples: Samples) -> Samples:
            anamorphosis = Anamorphosis.of(samples, self.declustering)
            if has_no_variance(model):
                return self._with_scores(samples)
            censored = CensoredScores.of(samples, anamorphosis, model, data.job.space)
            return censored.scores_of(samples)

        return data.transformed(transform)

    def summarise(self, view: SampleView, job: Job) -> _Summary | None:
        samples = view.evenly_spread(HISTOGRAM_SAMPLES)
        return self._summary_of(samples, job.space) if len(samples) else None

    def _revision(self, job: Job, summary: object) -> int:
        """At first no tie was censored."""
        return int(isinstance(summary, _Summary) and summary.censored is not None)

    def _summary_of(self, samples: Samples, space: Space) -> _Summary:
        anamorphosis = Anamorphosis.of(samples, self.declustering)
        transform = anamorphosis.transform(self.tails)
        model = required(self.model)
        censored = None
        if len(censored_values(anamorphosis)) and not has_no_variance(model):
            censored = CensoredScores.of(samples, anamorphosis, model, space)
        return _Summary(anamorphosis=anamorphosis, transform=transform, censored=censored)

    def estimator(self, samples: Samples, job: Job, summary: object) -> Estimator:
        summary = self._summary_or_own(summary, samples, job)
        scores = self._gaussian_kriging(samples, job, summary)
        kriging: Estimator = scores.kriging
        if scores.censored is not None:
            kriging = PostProcessed(kriging, partial(_honour_samples, scores.censored))
        return PostProcessed(kriging, partial(self._distribution, summary.transform, job))

    def _summary_or_own(self, summary: object, samples: Samples, job: Job) -> _Summary:
        """A domain too small to be in the histogram's subset is described by what is at hand."""
        return summary if isinstance(summary, _Summary) else self._summary_of(samples, job.space)

    def _gaussian_kriging(self, samples: Samples, job: Job, summary: object) -> GaussianKriging:
        summary = self._summary_or_own(summary, samples, job)
        scores = samples.replace(values=summary.anamorphosis.scores(samples.values))
        kriged = scores if summary.censored is None else summary.censored.scores_of(samples)
        is_exact = job.quantity.is_point_value and not job.quantity.is_observation
        censored = None
        if summary.censored is not None and is_exact:
            censored = scores.take(required(kriged.errors)[:, 0] > 0)
        return GaussianKriging(
            kriging=self._kriging_of([kriged], job),
            backward=summary.transform.backward,
            censored=censored,
        )

    def _distribution(
        self, transform: GaussianTransform, job: Job, fields: Fields, cells: Cells
    ) -> Fields:
        back_transform = transform.for_quantity(required(self.model), job, cells)
        scores = Moments(fields["estimate"], fields["variance"])
        return fields | back_transform.fields(scores, self.cutoffs, self.quantiles)

    def outputs(self, job: Job) -> list[Output]:
        return [*super().outputs(job), *distribution_outputs(self.cutoffs, self.quantiles)]


def _honour_samples(censored: Samples, fields: Fields, cells: Cells) -> Fields:
    """At a censored sample the score is uncertain, but the value is not."""
    rows = rows_at(censored.points, cells.points)
    at_sample = np.flatnonzero((rows >= 0) & ~np.isnan(fields["estimate"][0]))
    fields["estimate"][0, at_sample] = censored.values[rows[at_sample], 0]
    fields["variance"][0, at_sample] = 0.0
    return fields
