"""Weighted averages of nearby samples, with no model."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from xkrige.kernels.compiling import plain
from xkrige.kernels.distance_weights import inverse_distance_weights
from xkrige.kernels.status import OK, TOO_FEW_SAMPLES
from xkrige.kernels.vector_functions import tabulate
from xkrige.methods.base import LocalMethod, PostProcessed
from xkrige.models.search import Search
from xkrige.models.values import number
from xkrige.system.neighbourhoods import Neighbourhoods, NeighbourSearch
from xkrige.system.points import Cells, Estimator, Fields, Job, Samples, join_fields
from xkrige.system.sources import FitData
from xkrige.system.weights import Values, Weights


@dataclass(frozen=True, repr=False)
class InverseDistance(LocalMethod):
    """The average of the samples, weighted by (distance² + smoothing²)^(−power/2).

    Parameters
    ----------
    power : float, default 2
        From 0 to 100. Distances are plain ones, whatever the shape of the search.
    smoothing : float, default 0
        A length. Above 0, the surface stops passing through the samples.
    search : Search, optional
        Left out, it is all the samples up to 200, and ``Search()`` beyond.
    """

    _is_stackable, _has_variance = True, False
    power: float = 2
    smoothing: float = 0
    search: Search | None = None

    def __post_init__(self) -> None:
        self._set(power=number("power", self.power, least=0, most=100))
        self._set(smoothing=number("smoothing", self.smoothing, least=0))
        super().__post_init__()

    def _estimator(self, samples: Samples, job: Job, summary: Any) -> Estimator:
        return _Average(samples, self.search, job, self.power, self.smoothing)


@dataclass(frozen=True, repr=False)
class Nearest(LocalMethod):
    """The value of the nearest sample.

    Parameters
    ----------
    search : Search, optional
        For a radius or an ellipse, or for minimums that a cell must meet.
    """

    _is_stackable, _has_variance = True, False
    search: Any = None

    def _fit(self, pool: FitData) -> Any:
        return self.replace(search=self.search or Search(max_points=1))

    def _estimator(self, samples: Samples, job: Job, summary: Any) -> Estimator:
        shape = {name: getattr(self.search, name) for name in ("radius", "azimuth", "dip", "roll")}
        nearest = _Average(samples, Search(max_points=1, **shape), job)
        if not any(name.startswith("min") for name in self.search._stated()):
            return nearest
        return PostProcessed(_Average(samples, self.search, job), _replace_estimate, (nearest,))


def _replace_estimate(fields: Fields, cells: Cells, nearest: Estimator) -> Fields:
    estimate = np.where(np.isnan(fields["estimate"]), np.nan, nearest(cells)["estimate"])
    return {**fields, "estimate": estimate}


@lru_cache(maxsize=16)
def _powers(power: float) -> np.ndarray:
    if power == 2:
        return np.zeros(0)
    return tabulate(lambda ratio: np.minimum(ratio, 2) ** (power / 2), float(power == 0))


class _Average:
    def __init__(
        self, samples: Samples, search: Any, job: Job, power: float = 2.0, smoothing: float = 0.0
    ) -> None:
        self.neighbourhood = NeighbourSearch([samples], search, None, job, has_matrix=False)
        self.values, self.power, self.smoothing = Values(samples.values), power, smoothing

    def __call__(self, cells: Cells) -> Fields:
        return join_fields([self._batch(*batch) for batch in self.neighbourhood.batches(cells)])

    def _batch(self, cells: Cells, sets: Neighbourhoods) -> Fields:
        samples, width = self.neighbourhood.samples, sets.members.shape[1]
        status = np.where(sets.set_of < 0, np.uint8(TOO_FEW_SAMPLES), np.uint8(OK))
        weights = Weights(sets, sets.set_of, np.empty((len(cells), width)), None, status)
        inverse_distance_weights(
            plain(samples.points), plain(cells.points), sets.set_of, sets.members, sets.sizes,
            self.smoothing, _powers(self.power), weights.weights, np.ones(width + 8),
        )  # fmt: skip
        others = weights.diagnostics(self.neighbourhood.job.diagnostics, samples, cells)
        estimate = weights.times(self.values, sum_to_one=True)
        return {"estimate": estimate, "status": status[None], **others}
