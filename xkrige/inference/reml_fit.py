"""Fitting the parameters of one template by REML, and scoring the fit against others.

With p free parameters and n terms in the likelihood, the score is the information criterion

    −2 ln L + p · max(2, 0.75 ln(n + 1)).

The penalty lies between Akaike's 2 and Schwarz's ln n, since correlated samples tell less than
their number suggests.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xkrige.inference.fisher_scoring import maximise_likelihood
from xkrige.inference.likelihood import RestrictedLikelihood
from xkrige.inference.parameters import FreeParameters
from xkrige.inference.scales import Replicates, Scales, scales_of
from xkrige.inference.starting_models import starting_model
from xkrige.models.model import Model
from xkrige.models.space import Space
from xkrige.models.structures import Exponential, Nugget
from xkrige.system.drift import Drift

# Matrices stay well conditioned with a nugget of this fraction of the variance.
_MIN_NUGGET = 1e-8
_NEIGHBOURS_OF_ALL_VARIABLES = 24
_MIN_NEIGHBOURS = 8
_NEIGHBOURS_PER_DRIFT_TERM = 3


@dataclass(frozen=True, kw_only=True)
class Fit:
    """A template with its parameters fitted."""

    template: Model
    model: Model
    score: float  # lower is better
    names_at_bounds: list[str]
    # Scores can be compared only among the fits of one fitter, so further fits start from this.
    fitter: "Fitter"


@dataclass(frozen=True, kw_only=True)
class Fitter:
    """Some samples, with one approximation of their likelihood."""

    replicates: Replicates
    space: Space
    drift: Drift
    scales: Scales
    neighbour_count: int  # of each variable, in a prediction
    likelihood: RestrictedLikelihood
    penalty: float  # for each parameter

    @classmethod
    def of(cls, replicates: Replicates, space: Space, drift: Drift) -> Self:
        """With the usual number of neighbours, which are the nearest by plain distance."""
        scales = scales_of(replicates, space, drift)
        neighbour_count = max(
            _NEIGHBOURS_OF_ALL_VARIABLES // len(replicates[0]),
            _MIN_NEIGHBOURS,
            _NEIGHBOURS_PER_DRIFT_TERM * drift.term_count(space.dimensions),
        )
        likelihood = RestrictedLikelihood(
            replicates,
            space,
            drift,
            neighbour_count=neighbour_count,
            reference_model=_reference_model(scales),
        )
        return cls(
            replicates=replicates,
            space=space,
            drift=drift,
            scales=scales,
            neighbour_count=neighbour_count,
            likelihood=likelihood,
            penalty=max(2.0, 0.75 * np.log(likelihood.term_count + 1)),
        )

    @property
    def variable_count(self) -> int:
        """1, unless this is for cokriging."""
        return len(self.replicates[0])

    @property
    def sample_count(self) -> int:
        """The number of samples in the largest replicate, of all its variables."""
        return max(sum(map(len, variables)) for variables in self.replicates)

    @property
    def is_exact(self) -> bool:
        """Whether every prediction is sure to use all the earlier samples."""
        return self.sample_count <= self.neighbour_count

    def with_neighbours(self, neighbour_count: int, ranking_model: Model | None = None) -> Self:
        """The same samples and penalty, with the neighbours searched for again."""
        likelihood = RestrictedLikelihood(
            self.replicates,
            self.space,
            self.drift,
            neighbour_count=neighbour_count,
            reference_model=_reference_model(self.scales),
            ranking_model=ranking_model,
        )
        return replace(self, neighbour_count=neighbour_count, likelihood=likelihood)

    def fit(self, template: Model, start: Model, tolerance: float = 0.05) -> Fit:
        """Fit from a starting model, until a step lowers −2 ln L by less than `tolerance`."""
        parameters = FreeParameters(template, start, self.scales, _MIN_NUGGET)
        optimum = maximise_likelihood(self.likelihood, parameters, tolerance)
        return Fit(
            template=template,
            model=parameters.model(optimum.vector),
            score=optimum.deviance + self.penalty * len(optimum.vector),
            names_at_bounds=parameters.names_at_bounds(optimum.vector),
            fitter=self,
        )

    def fit_from_likeliest(self, template: Model, starts: Iterable[Model]) -> Fit:
        """Fit from whichever of some starting models has the highest likelihood."""
        rescaled = [self._rescaled(template, start) for start in starts]
        return self.fit(template, min(rescaled, key=self.likelihood.deviance))

    def _rescaled(self, template: Model, start: Model) -> Model:
        """With all the sills free, their best common factor is the mean squared z-score."""
        if not all("sill" in structure.unset_parameters() for structure in template):
            return start
        predictions = self.likelihood.predictions(start)
        if predictions is None:
            return start
        return start.scaled(float(np.mean(predictions.squared_zscores)))


def _reference_model(scales: Scales) -> Model:
    """A model that is well conditioned for any samples."""
    return starting_model(Nugget() + Exponential(), scales, scales.extent)
