"""Warning of repeated measurements that a search cannot all take.

Samples at one place stay apart if they have a measurement error. They are arranged by their values,
so a search that is full before the last of them has taken the lowest.
"""

import numpy as np

from xkrige.errors import warn
from xkrige.methods.base import LocalMethod, Method
from xkrige.models.search import Search
from xkrige.system.points import Samples
from xkrige.system.repeats import Repeats
from xkrige.system.sources import FitData


def warn_of_cut_repeats(method: Method, data: FitData) -> None:
    """For a plain method that is filled in."""
    if not data.job.has_errors or not isinstance(method, LocalMethod):
        return
    search = method.search
    if not isinstance(search, Search):
        return
    capacity = min(search.max_points or data.count, search.max_per_sector or data.count)
    if capacity >= data.count:
        return
    most = max(map(_most_repeats, data.replicates), default=0)
    if most > capacity:
        warn(
            f"Up to {most:,} samples share one place, and {search!r} takes only the {capacity:,} "
            "with the lowest values, so the estimates near it are too low. Average the repeats "
            "and divide their error_variance by their number, or search more samples."
        )


def _most_repeats(samples: Samples) -> int:
    repeats = Repeats.among(samples.points, np.array([0, len(samples)]))
    return int(np.bincount(repeats.run_of_sample).max())
