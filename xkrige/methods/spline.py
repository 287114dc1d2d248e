"""The regularized spline with tension: kriging with a particular generalized covariance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from xkrige.errors import warn
from xkrige.inference.survey_layout import SurveyLayout
from xkrige.inference.twins import without_twins
from xkrige.kernels.status import OK
from xkrige.methods.base import LocalMethod
from xkrige.models.checks import checked_number, optional_number, required
from xkrige.models.continuous import Continuous
from xkrige.models.model import Model
from xkrige.models.quantities import Average, Gradient, Observation
from xkrige.models.seamless import SearchLike
from xkrige.models.search import Search
from xkrige.models.structures import Nugget
from xkrige.system.drift import CONSTANT_MEAN
from xkrige.system.job import Job
from xkrige.system.kriging import Kriging, System
from xkrige.system.points import Estimator, Samples
from xkrige.system.sources import FitData, evenly_spaced

_SERIES_TERMS = 19
# The tensions that are tried, times the samples' spacing. The highest come first, and win a tie.
_TRIAL_TENSIONS = 2 ** np.arange(8, -2.1, -0.5)
_TRIAL_NEIGHBOURS = 64
_TRIAL_SAMPLES = 2000
# Of the squared errors with two tensions.
_HARMFUL_ERROR_RATIO = 1.25


@dataclass(frozen=True, repr=False, kw_only=True)
class _SplineBasis(Continuous):
    """−[ln h² + E₁(h²) + γ] or, in a volume, erf(h)/2h − 1/√π, for h = tension × distance / 2."""

    _fitted: ClassVar[tuple[str, ...]] = ("weight",)
    weight: float = 1.0
    in_volume: bool = False

    def shape(self, h: np.ndarray) -> np.ndarray:
        from scipy.special import erf, exp1

        squared = h * h
        if self.in_volume:
            closed_form = erf(h) / (2 * h) - 1 / math.sqrt(math.pi)
        else:
            closed_form = -(np.log(squared) + exp1(squared) + np.euler_gamma)
        # Near 0 the closed forms cancel, and the series are exact.
        return np.where(squared < 1, self._series(np.minimum(squared, 1)), closed_form)

    def _series(self, squared: np.ndarray) -> np.ndarray:
        total = np.zeros_like(squared)
        for n in range(_SERIES_TERMS, 0, -1):
            divisor = (2 * n + 1) * math.sqrt(math.pi) if self.in_volume else n
            total += (-squared) ** n / (math.factorial(n) * divisor)
        return total

    def shape_derivative(self, h: np.ndarray) -> np.ndarray:
        from scipy.special import gammainc

        if self.in_volume:
            return -gammainc(1.5, h * h) / (4 * h**3)
        return np.expm1(-h * h) / (h * h)

    def shape_derivative_at_zero(self) -> float:
        return -1 / (3 * math.sqrt(math.pi)) if self.in_volume else -1.0


@dataclass(frozen=True, repr=False)
class RegularizedSpline(LocalMethod):
    r"""Mitášová and Mitáš's completely regularized spline, fitted to each neighbourhood.

    Parameters
    ----------
    tension : float, optional
        Their φ, in 1 / length. Low values give a stiff plate and high ones a membrane. Left
        out, it is chosen by leave-one-out cross-validation.
    smoothing : float, default 0
        Added to the diagonal. Above 0, the surface stops passing through the samples.
    search : Search or Seamless, optional

    See Also
    --------
    MinimumCurvature : A similar surface, solved on a grid.

    Notes
    -----
    For the distance d, it is ordinary kriging with the generalized covariance

    .. math:: C = -\left(\ln r^2 + E_1(r^2) + \gamma_E\right), \qquad r = \varphi \, d / 2

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 8, 0, 8], "y": [0, 0, 8, 8], "t": [0.0, 8, 16, 24]})
    >>> places = pd.DataFrame({"x": [0, 4], "y": [8, 4]})
    >>> xk.krige(table, "t", places, xk.RegularizedSpline(0.5)).estimate.values.round(3)
    array([16., 12.])
    """

    _is_stackable = True
    _quantities = (Average, Gradient)
    tension: float | None = None
    smoothing: float = 0
    search: SearchLike | None = None

    def __post_init__(self) -> None:
        self._set(tension=optional_number("tension", self.tension, above=0))
        self._set(smoothing=checked_number("smoothing", self.smoothing, at_least=0))
        super().__post_init__()

    def filled_in(self, data: FitData) -> Self:
        method = self._with_search(data)
        if self.tension is not None:
            return method
        trials = [method.replace(tension=tension) for tension in _TRIAL_TENSIONS / data.spacing()]
        best = min(trials, key=lambda trial: trial._validation_score(data))
        if not self.smoothing:
            _warn_if_twins_decide(best, trials, data)
        return best

    def _validation_score(self, data: FitData) -> tuple[int, float]:
        """The ill-conditioned cells, which count first, and the squared leave-one-out error."""
        job = Job(data.job.space, Observation())
        max_points = required(self.search).max_points or _TRIAL_NEIGHBOURS
        trial = self.replace(search=Search(max_points=min(max_points, _TRIAL_NEIGHBOURS)))
        per_replicate = _TRIAL_SAMPLES // max(len(data.replicates), 1) + 1
        failures = 0
        squared_error = 0.0
        for samples in data.replicates:
            labelled = samples.each_its_own_fold()
            withheld = labelled.take(evenly_spaced(len(samples), per_replicate))
            fields = trial.estimator(labelled, job, None)(withheld.as_cells(job.space))
            failures += int((fields["status"] != OK).sum())
            squared_error += np.nansum((fields["estimate"][0] - withheld.values[:, 0]) ** 2)
        return failures, squared_error

    def estimator(self, samples: Samples, job: Job, summary: object) -> Estimator:
        in_volume = job.space.dimensions == 3
        model: Model = _SplineBasis(range=2 / required(self.tension), in_volume=in_volume)
        if self.smoothing:
            model += Nugget(self.smoothing, filtered=True)
        return Kriging(self._finder([samples], job), [System(model, CONSTANT_MEAN)], job)


def _warn_if_twins_decide(
    best: RegularizedSpline, trials: Sequence[RegularizedSpline], data: FitData
) -> None:
    """Only a taut surface can pass through two different values at almost one place."""
    if not data.replicates:
        return
    layout = SurveyLayout.of([[samples] for samples in data.replicates], data.job.space)
    single = [samples for (samples,) in without_twins(layout)]
    twin_count = sum(map(len, data.replicates)) - sum(map(len, single))
    if twin_count == 0:
        return
    single_data = replace(data, load=lambda: single)
    _, least_error = min(trial._validation_score(single_data) for trial in trials)
    _, error = best._validation_score(single_data)
    if error > _HARMFUL_ERROR_RATIO * least_error:
        warn(
            f"Some samples ({twin_count:,}) almost coincide with others of a different value. To "
            "pass through them all, the spline needs a tension that predicts the rest poorly. "
            "Give it some smoothing, or round the coordinates so that such samples are merged."
        )
