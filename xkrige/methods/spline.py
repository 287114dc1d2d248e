"""The regularized spline with tension: kriging with a particular generalized covariance."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from xkrige.kernels.status import OK
from xkrige.methods.base import LocalMethod
from xkrige.models.model import Continuous
from xkrige.models.quantities import Block, Gradient
from xkrige.models.search import Search
from xkrige.models.structures import Nugget
from xkrige.models.values import number, optional_number
from xkrige.system.kriging import Kriging
from xkrige.system.points import Estimator, Job, Samples
from xkrige.system.solver import Drift
from xkrige.system.sources import FitData, evenly_spaced


@dataclass(frozen=True, repr=False, kw_only=True)
class _Basis(Continuous):
    """−[ln h² + E₁(h²) + γ] or, in a volume, erf(h)/2h − 1/√π, for h = tension × distance / 2."""

    _fitted: ClassVar[tuple[str, ...]] = ("weight",)
    weight: float = 1.0
    in_volume: bool = False

    def _parameters(self) -> tuple[float, ...]:
        return (self.in_volume,)

    def _shape(self, h: np.ndarray) -> np.ndarray:
        from scipy.special import erf, exp1

        # Near 0 the closed forms cancel, and the series are exact.
        q, small = h * h, np.minimum(h * h, 1)
        divisors = [(2 * n + 1) * math.sqrt(math.pi) if self.in_volume else n for n in range(20)]
        series = sum((-small) ** n / (math.factorial(n) * divisors[n]) for n in range(19, 0, -1))
        if self.in_volume:
            return np.where(q < 1, series, erf(h) / (2 * h) - 1 / math.sqrt(math.pi))
        return np.where(q < 1, series, -(np.log(q) + exp1(q) + np.euler_gamma))

    def _slope(self, h: np.ndarray) -> np.ndarray:
        from scipy.special import gammainc

        return -gammainc(1.5, h * h) / (4 * h**3) if self.in_volume else np.expm1(-h * h) / (h * h)

    def _slope_at_zero(self) -> float:
        return -1 / (3 * math.sqrt(math.pi)) if self.in_volume else -1.0


@dataclass(frozen=True, repr=False)
class RegularizedSpline(LocalMethod):
    """Mitášová and Mitáš's completely regularized spline, fitted to each neighbourhood.

    Parameters
    ----------
    tension : float, optional
        Their φ, in 1 / length. Low values give a stiff plate and high ones a membrane. Left
        out, it is chosen by leave-one-out cross-validation.
    smoothing : float, default 0
        Added to the diagonal. Above 0, the surface stops passing through the samples.
    search : Search, optional
    """

    _is_stackable, _has_variance = True, False
    _quantities = (Block, Gradient)
    tension: Any = None
    smoothing: float = 0
    search: Any = None

    def __post_init__(self) -> None:
        self._set(tension=optional_number("tension", self.tension, above=0))
        self._set(smoothing=number("smoothing", self.smoothing, least=0))
        super().__post_init__()

    def _fit(self, pool: FitData) -> Any:
        method = super()._fit(pool)
        if self.tension is not None:
            return method
        tensions = 2 ** np.arange(8, -2.1, -0.5) / pool.spacing()
        trials = [method.replace(tension=tension) for tension in tensions]
        return min(trials, key=lambda trial: trial._error(pool))

    def _error(self, pool: FitData) -> tuple[int, float]:
        """Ill-conditioned cells count first, so that a tension that causes them is not chosen."""
        job, failures, total = Job(pool.job.space, exclude_radius=0.0), 0, 0.0
        trial = self.replace(search=Search(max_points=min(self.search.max_points or 64, 64)))
        for samples in pool.replicates:
            labelled = samples.replace(labels=np.arange(len(samples), dtype=float))
            held = labelled.take(evenly_spaced(len(samples), 2000 // len(pool.replicates) + 1))
            fields = trial._estimator(labelled, job, None)(held.as_cells(job.space))
            failures += int((fields["status"] != OK).sum())
            total += np.nansum((fields["estimate"][0] - held.values[:, 0]) ** 2)
        return failures, total

    def _estimator(self, samples: Samples, job: Job, summary: Any) -> Estimator:
        basis = _Basis(range=2 / self.tension, in_volume=job.space.dimensions == 3)
        model = basis + Nugget(self.smoothing, filtered=True) if self.smoothing else basis
        return Kriging([samples], model, self.search, job).add(model, Drift(0))
