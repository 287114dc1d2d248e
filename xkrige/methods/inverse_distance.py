"""Weighted averages of nearby samples, with no model."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from xkrige.methods.base import LocalMethod
from xkrige.methods.estimators import PostProcessed
from xkrige.models.checks import checked_number, required
from xkrige.models.seamless import SearchLike
from xkrige.models.search import Search, has_minimums
from xkrige.system.blending import blended_status
from xkrige.system.diagnostics import search_diagnostics
from xkrige.system.job import Job
from xkrige.system.neighbourhoods import NeighbourhoodFinder, Neighbourhoods
from xkrige.system.patches import Patches
from xkrige.system.points import Cells, Estimator, Fields, Samples, join_fields
from xkrige.system.sources import FitData
from xkrige.system.weights import SampleValues, weights_by_distance


@dataclass(frozen=True, repr=False)
class InverseDistance(LocalMethod):
    """The average of the samples, weighted by (distance² + smoothing²)^(−power/2).

    Parameters
    ----------
    power : float, default 2
        From 0 to 100. Distances are plain ones, whatever the shape of the search.
    smoothing : float, default 0
        A length. Above 0, the surface stops passing through the samples.
    search : Search or Seamless, optional
        Left out, it is all the samples up to 200, and ``Search()`` beyond.

    See Also
    --------
    Ordinary : Weights that allow for clustering, and a variance.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": 0, "t": [1.0, 3.0]})
    >>> places = pd.DataFrame({"x": [2.5, 5], "y": 0})
    >>> xk.krige(table, "t", places, xk.InverseDistance()).estimate.values.round(3)
    array([1.2, 2. ])
    """

    _is_stackable = True
    _has_matrix = False
    power: float = 2
    smoothing: float = 0
    search: SearchLike | None = None

    def __post_init__(self) -> None:
        self._set(power=checked_number("power", self.power, at_least=0, at_most=100))
        self._set(smoothing=checked_number("smoothing", self.smoothing, at_least=0))
        super().__post_init__()

    def estimator(self, samples: Samples, job: Job, summary: object) -> Estimator:
        return _WeightedAverage(self._finder([samples], job), job, self.power, self.smoothing)


@dataclass(frozen=True, repr=False)
class Nearest(LocalMethod):
    """The value of the nearest sample.

    Parameters
    ----------
    search : Search, optional
        For a radius or an ellipse, or for minimums that a cell must meet.

    See Also
    --------
    InverseDistance : A weighted average of several samples.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": 0, "t": [1.0, 3.0]})
    >>> places = pd.DataFrame({"x": [4, 6], "y": 0})
    >>> xk.krige(table, "t", places, xk.Nearest()).estimate.values
    array([1., 3.])
    """

    _is_stackable = True
    _has_matrix = False
    _can_blend = False
    search: Search | None = None

    def filled_in(self, data: FitData) -> Self:
        return self.replace(search=self.search or Search(max_points=1))

    def estimator(self, samples: Samples, job: Job, summary: object) -> Estimator:
        search = required(self.search)
        just_one = Search(
            max_points=1,
            radius=search.radius,
            azimuth=search.azimuth,
            dip=search.dip,
            roll=search.roll,
        )
        nearest = InverseDistance(search=just_one).estimator(samples, job, None)
        if not has_minimums(search):
            return nearest
        # The whole search decides which cells get a value, and gives the diagnostics.
        whole_search = InverseDistance(search=search).estimator(samples, job, None)
        return PostProcessed(whole_search, partial(_with_estimate_of, nearest))


def _with_estimate_of(nearest: Estimator, fields: Fields, cells: Cells) -> Fields:
    estimate = np.where(np.isnan(fields["estimate"]), np.nan, nearest(cells)["estimate"])
    return fields | {"estimate": estimate}


class _WeightedAverage:
    """The estimator of inverse distance weighting."""

    def __init__(
        self, finder: NeighbourhoodFinder, job: Job, power: float, smoothing: float
    ) -> None:
        self.finder = finder
        self.values = SampleValues(finder.samples.values)
        self.job = job
        self.power = power
        self.smoothing = smoothing

    def __call__(self, cells: Cells) -> Fields:
        return join_fields([self._batch(*batch) for batch in self.finder.batches(cells)])

    def _batch(self, cells: Cells, neighbourhoods: Neighbourhoods) -> Fields:
        samples = self.finder.samples
        solved = neighbourhoods.pairs(cells) if isinstance(neighbourhoods, Patches) else cells
        weights = weights_by_distance(
            samples, solved, neighbourhoods, self.job.space, self.power, self.smoothing
        )
        estimate = weights.times(self.values)
        status = weights.status
        if isinstance(neighbourhoods, Patches):
            estimate = neighbourhoods.blend(estimate)
            status = blended_status(status, neighbourhoods)
        return {
            "estimate": estimate,
            "status": status[None],
            **search_diagnostics(self.job, neighbourhoods, samples, cells),
        }
