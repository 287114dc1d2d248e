"""Refusing a neighbourhood whose matrix would not fit in memory, before any long work."""

import math

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.base import LocalMethod, Method
from xkrige.models.seamless import Seamless
from xkrige.models.search import Search, ranking_metric, scaled_radius
from xkrige.system.neighbourhoods import MAX_GLOBAL_SIZE, MAX_LOCAL_SIZE, too_large
from xkrige.system.sources import RUN_LENGTH, FitData

_PROBES = 50


def check_matrix_size(method: Method, data: FitData) -> None:
    """Refuse a plain method's stated search if it would give a cell too many samples."""
    if not isinstance(method, LocalMethod) or not method._has_matrix or method.search is None:
        return
    search = method.search
    if isinstance(search, Seamless):
        _check_patch_size(search, data.count * method._variable_count)
        return
    space = data.job.space
    halves = 2 if space.dimensions == 3 else 1
    sector_capacity = search.sectors * halves * (search.max_per_sector or math.inf)
    size = min(data.count, search.max_points or math.inf, sector_capacity)
    takes_all = size == data.count and size != search.max_points and search.radius is None
    limit = MAX_GLOBAL_SIZE if takes_all and not space.is_sphere else MAX_LOCAL_SIZE
    if size * method._variable_count <= limit:
        return
    if search.max_per_group:
        return  # Only the search itself can tell, and it does.
    if search.radius is not None:
        size = min(size, _most_within_radius(search, data))
    if size * method._variable_count > limit:
        raise too_large(int(size * method._variable_count), limit)


def _check_patch_size(search: Seamless, count: int) -> None:
    size = min(search.max_points or 0, count)
    limit = MAX_GLOBAL_SIZE if size == count else MAX_LOCAL_SIZE
    if size > limit:
        raise InputError(
            f"The systems of {search!r} would not fit in memory; the limit is {MAX_LOCAL_SIZE:,} "
            f"samples, or {MAX_GLOBAL_SIZE:,} if that is all of them. Lower max_points, or leave "
            "it out."
        )


def _most_within_radius(search: Search, data: FitData) -> float:
    """About how many samples the fullest neighbourhood holds, from a few probes."""
    samples = max(data.replicates, key=len)
    metric = ranking_metric(search, None)
    counts = []
    for centre in samples.points[:: len(samples) // _PROBES + 1]:
        lags = data.job.space.lags(centre, samples.points)
        scaled_lags = lags if metric is None else lags @ metric.T
        counts.append((np.linalg.norm(scaled_lags, axis=1) <= scaled_radius(search)).sum())
    if len(samples) == data.count:
        return float(max(counts))
    # The fit's subset holds unthinned runs of neighbours, and one of those must not be scaled up.
    return float(max(max(counts) - RUN_LENGTH, 0) * data.count / len(samples))
