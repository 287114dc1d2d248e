"""Fitting the parameters of one template by REML, and scoring the fit against others.

With p free parameters and n independent terms in the likelihood, the score is the information
criterion

    −2 ln (L × prior) + p · max(2, 0.75 ln(n + 1)).

The penalty lies between Akaike's 2 and Schwarz's ln n, since correlated samples tell less than
their number suggests. An ellipse counts for its size alone, so that fits which keep its shape can
be compared with the fit that found it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from xkrige.inference.ellipses import elongation_of, free_ellipses
from xkrige.inference.fisher_scoring import Objective, minimise_cost
from xkrige.inference.gaps import fills_its_box
from xkrige.inference.likelihood import Predictions, RestrictedLikelihood
from xkrige.inference.parameters import Freedom, FreeParameters
from xkrige.inference.prior import Prior
from xkrige.inference.scales import Scales, scales_of
from xkrige.inference.starting_models import starting_model
from xkrige.inference.survey_layout import Replicates, SurveyLayout
from xkrige.inference.templates import carrier_of
from xkrige.inference.vecchia import MAX_SAMPLES_FOR_PLAIN_LIKELIHOOD, vecchia_factors
from xkrige.models.model import Model, continuous_structures
from xkrige.models.space import Space
from xkrige.models.structures import Exponential, Nugget
from xkrige.system.drift import Drift

# Matrices stay well conditioned with a nugget of this fraction of the variance.
_MIN_NUGGET = 1e-8
_NEIGHBOURS_OF_ALL_VARIABLES = 24
_NEIGHBOURS_IN_TIME = 32
_MIN_NEIGHBOURS = 8
_NEIGHBOURS_PER_DRIFT_TERM = 3
# The likelihood's floor, as a fraction of the median kriging variance. Among even samples many
# cells lie close to one, so small errors matter to the map too.
_FLOOR_WITH_GAPS = 0.5
_FLOOR_WITHOUT_GAPS = 0.05
# At stations, a quantile that lies among the terms that have their own history.
_FLOOR_QUANTILE_OF_LATTICE = 0.25
# A fit stops when a step lowers its cost by less than this, for each term of the likelihood.
_TOLERANCE_PER_TERM = 5e-4


@dataclass(frozen=True, kw_only=True)
class Fit:
    """A template with its parameters fitted."""

    template: Model
    model: Model
    score: float  # lower is better
    cost: float  # the score without its penalty
    names_at_bounds: list[str]
    # Scores can be compared only among the fits of one fitter, so further fits start from this.
    fitter: "Fitter"

    @property
    def ellipses(self) -> list[np.ndarray]:
        """The coordinates of each ellipse, or circle, that the template leaves wholly open."""
        return free_ellipses(self.template, self.model, self.fitter.scales)

    @property
    def is_elongated(self) -> bool:
        """Whether any of those is neither a circle nor level layers."""
        return any(elongation_of(coordinates).any() for coordinates in self.ellipses)


@dataclass(frozen=True, kw_only=True)
class Fitter:
    """Some samples, with one approximation of their likelihood."""

    layout: SurveyLayout
    drift: Drift
    stated: Model | None  # the user's template
    neighbour_count: int  # of each variable, in a prediction
    likelihood: RestrictedLikelihood
    prior: Prior

    @classmethod
    def of(cls, layout: SurveyLayout, drift: Drift, template: Model | None) -> Self:
        """With the usual number of neighbours, for the template that the user gave, if any."""
        scales = scales_of(layout, drift)
        of_all = _NEIGHBOURS_IN_TIME if layout.space.has_time else _NEIGHBOURS_OF_ALL_VARIABLES
        neighbour_count = max(
            of_all // len(layout.replicates[0]),
            _MIN_NEIGHBOURS,
            _NEIGHBOURS_PER_DRIFT_TERM * drift.nearby_term_count(scales.dimensions),
        )
        factors = vecchia_factors(layout, neighbour_count, follows_map=_fits_ground(template))
        likelihood = RestrictedLikelihood(factors, layout.space, drift, _reference_model(scales))
        prior = Prior(
            scales=scales, term_weight=likelihood.term_weight, chooses_structures=template is None
        )
        return cls(
            layout=layout,
            drift=drift,
            stated=template,
            neighbour_count=neighbour_count,
            likelihood=likelihood,
            prior=prior,
        )

    @property
    def replicates(self) -> Replicates:
        """The samples, in the order of their curve."""
        return self.layout.replicates

    @property
    def space(self) -> Space:
        """Where the samples are."""
        return self.layout.space

    @property
    def scales(self) -> Scales:
        """The samples' typical sizes."""
        return self.prior.scales

    @property
    def penalty(self) -> float:
        """What each parameter adds to a score."""
        return max(2.0, 0.75 * np.log(self.likelihood.term_weight + 1))

    @property
    def variable_count(self) -> int:
        """1, unless this is for cokriging."""
        return len(self.replicates[0])

    @property
    def sample_count(self) -> int:
        """The number of samples in the largest replicate, of all its variables."""
        return max(sum(map(len, variables)) for variables in self.replicates)

    @property
    def has_few_samples(self) -> bool:
        """Whether every replicate is small enough for its plain likelihood."""
        return self.sample_count <= MAX_SAMPLES_FOR_PLAIN_LIKELIHOOD

    def with_all_neighbours(self) -> Self:
        """The same samples, each predicted from all the earlier ones."""
        if self.sample_count <= self.neighbour_count:
            return self
        factors = vecchia_factors(self.layout, self.sample_count)
        reference_model = _reference_model(self.scales)
        likelihood = RestrictedLikelihood(factors, self.space, self.drift, reference_model)
        return replace(self, neighbour_count=self.sample_count, likelihood=likelihood)

    def with_more_terms(self, factor: int) -> Self:
        """The same samples and prior, with up to so many times as many terms, and no floor."""
        factors = vecchia_factors(self.layout, self.neighbour_count, term_factor=factor)
        reference_model = _reference_model(self.scales)
        likelihood = RestrictedLikelihood(factors, self.space, self.drift, reference_model)
        return replace(self, likelihood=likelihood)

    def adapted_to(self, model: Model) -> Self:
        """The same terms, with the floor and the prior that suit a first fit's errors."""
        predictions = self.likelihood.predictions(model)
        if predictions is None:
            return self
        prior = self.prior.for_errors(predictions)
        if self.has_few_samples or not _fits_ground(self.stated):
            return replace(self, prior=prior)
        fraction = _FLOOR_WITHOUT_GAPS if fills_its_box(self.layout) else _FLOOR_WITH_GAPS
        timing = self.layout.timing
        quantile = _FLOOR_QUANTILE_OF_LATTICE if timing and timing.places_repeat else 0.5
        likelihood = self.likelihood.with_floor(model, fraction, quantile)
        return replace(self, prior=prior, likelihood=likelihood)

    def stretched(self, factor: float, time_factor: float = 1.0) -> Self:
        """The same samples, with neighbours that are near once heights and times are stretched."""
        layout = SurveyLayout.of(self.replicates, self.space, factor, time_factor)
        return self.of(layout, self.drift, self.stated)

    def fit(
        self,
        template: Model,
        start: Model,
        freedom: Freedom = Freedom.SIZE,
        *,
        tolerance: float | None = None,
        score_to_beat: float = np.inf,
        cost_to_beat: float = np.inf,
    ) -> Fit:
        """Fit from a starting model, until a step lowers the cost by less than `tolerance`.

        A fit that plainly cannot reach `score_to_beat`, or `cost_to_beat`, is given up early.
        """
        # In a model that is chosen, every factor has parameters of its own.
        free = partial(FreeParameters, ties_equal_factors=self.stated is not None)
        parameters = free(template, start, self.scales, _MIN_NUGGET, freedom)
        counted = free(template, start, self.scales, freedom=Freedom.SIZE)
        penalty = self.penalty * len(counted.start)
        vector, evaluation = minimise_cost(
            self._objective(template),
            parameters,
            tolerance or _TOLERANCE_PER_TERM * self.likelihood.term_weight,
            min(score_to_beat - penalty, cost_to_beat),
        )
        return Fit(
            template=template,
            model=parameters.model(vector),
            score=evaluation.cost + penalty,
            cost=evaluation.cost,
            names_at_bounds=parameters.names_at_bounds(vector),
            fitter=self,
        )

    def fit_from_likeliest(
        self,
        template: Model,
        starts: Iterable[Model],
        freedom: Freedom = Freedom.SIZE,
        *,
        score_to_beat: float = np.inf,
        cost_to_beat: float = np.inf,
    ) -> Fit:
        """Fit from whichever of some starting models has the lowest cost."""
        objective = self._objective(template)
        models = list(starts)
        if all(carrier_of(structure) == 0 for structure in template):
            models = list(map(self._rescaled, models, self.likelihood.start_predicting(models)))
        evaluations = objective.evaluate_each(models)
        start = models[min(range(len(models)), key=lambda number: evaluations[number].cost)]
        return self.fit(
            template, start, freedom, score_to_beat=score_to_beat, cost_to_beat=cost_to_beat
        )

    def cost_of(self, template: Model, model: Model) -> float:
        """That of a template filled in, as it stands."""
        return self._objective(template).evaluate(model).cost

    def _objective(self, template: Model) -> Objective:
        return Objective(self.likelihood, partial(self.prior.residuals, template))

    def _rescaled(self, start: Model, predictions: Predictions | None) -> Model:
        """With all the sills free, their best common factor is the mean squared z-score."""
        if predictions is None:
            return start
        # Terms far below the floor would hardly notice the factor.
        weights = predictions.weights * (predictions.variances / predictions.floored_variances) ** 2
        factor = float(np.average(predictions.errors**2 / predictions.variances, weights=weights))
        return self.likelihood.scaled(start, factor)


def _fits_ground(template: Model | None) -> bool:
    """False if only a nugget or a group error is left out, which the shortest lags show best."""
    if template is None:
        return True
    return not all(structure.is_complete for structure in continuous_structures(template))


def _reference_model(scales: Scales) -> Model:
    """A model that is well conditioned for any samples."""
    return starting_model(Nugget() + Exponential(), scales, scales.extent)
