"""One factor for each slice, which brings a method's variances to its errors at withheld samples.

Real values are never quite lognormal, and the variance of their back-transform is very sensitive
to that. Values at a detection limit, say, swell the variance of the logarithms, though it is the
high values whose errors count.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xkrige.methods.base import LocalMethod
from xkrige.models.quantities import Observation
from xkrige.models.search import Search
from xkrige.models.space import Space
from xkrige.system.job import Job
from xkrige.system.points import Cells, Samples
from xkrige.system.sources import evenly_spaced

_SEARCH = Search(max_points=24)
_MAX_WITHHELD = 20_000
# As how many errors the factor 1 counts. A few large variances dominate the sums, and the squared
# errors of skewed values are mostly below their mean.
_WEIGHT_OF_MODEL = 6


@dataclass(frozen=True, eq=False)
class SliceFactors:
    """A `VarianceFactor` that is the same at every cell of a slice."""

    by_slice: np.ndarray

    def __call__(self, cells: Cells, slices: Sequence[int]) -> np.ndarray:
        return np.broadcast_to(self.by_slice[list(slices), None], (len(slices), len(cells)))


def calibrated_factors(method: LocalMethod, samples: Samples, space: Space) -> SliceFactors:
    """From leaving out each sample in turn, for a filled-in method that needs no summary."""
    local_method = method.replace(search=_SEARCH)
    slices = (samples.one_slice(number) for number in range(samples.slice_count))
    return SliceFactors(np.array([_factor(local_method, each, space) for each in slices]))


def _factor(method: LocalMethod, samples: Samples, space: Space) -> float:
    if len(samples) < 2:
        return 1.0
    samples = samples.each_its_own_fold()
    withheld = samples.take(evenly_spaced(len(samples), _MAX_WITHHELD))
    fields = method.estimator(samples, Job(space, Observation()), None)(withheld.as_cells(space))
    variances = fields["variance"][0]
    is_usable = np.isfinite(variances) & (variances > 0)
    if not is_usable.any():
        return 1.0
    errors = (withheld.values[:, 0] - fields["estimate"][0])[is_usable]
    # In units of the largest variance, no square can overflow.
    largest = variances[is_usable].max()
    variances = variances[is_usable] / largest
    ratio = np.square(errors / np.sqrt(largest)).sum() / variances.sum()
    effective_count = variances.sum() ** 2 / np.square(variances).sum()
    return float(
        (effective_count * ratio + _WEIGHT_OF_MODEL) / (effective_count + _WEIGHT_OF_MODEL)
    )
