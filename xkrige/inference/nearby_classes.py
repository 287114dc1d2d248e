"""The same terms of a likelihood, in systems that have columns only for the classes they hold.

A system's cost grows with the square of its drift's columns, and a fit solves each many times.
"""

from dataclasses import replace

import numpy as np

from xkrige.inference.vecchia import VecchiaFactors
from xkrige.models.checks import required
from xkrige.system.class_strata import class_shares
from xkrige.system.drift import Drift
from xkrige.system.neighbourhoods import Neighbourhoods

_MANY_INDICATORS = 10


def with_nearby_classes(factors: VecchiaFactors, drift: Drift) -> tuple[VecchiaFactors, Drift]:
    """Each term gets its own copy of its samples, with indicators that are its own too."""
    counts = drift.indicator_counts
    if sum(counts) <= _MANY_INDICATORS or len(factors.sets) != 1:
        return factors, drift
    (sets,) = factors.sets
    members = sets.neighbourhoods.members_by_cell()
    of_cells = np.hstack(class_shares(sets.cells, counts))
    of_samples = np.hstack(class_shares(factors.samples, counts))
    has_class = (of_samples > 0)[members] & (members >= 0)[:, :, None]
    # A sample that alone has some class, which the cell has not, gets no weight.
    is_idle = (has_class.sum(axis=1) == 1) & (of_cells == 0)
    is_kept = (members >= 0) & ~(has_class & is_idle[:, None]).any(axis=2)
    is_nearby = (has_class & is_kept[:, :, None]).any(axis=1) | (of_cells > 0)
    width = int(is_nearby.sum(axis=1).max())
    if width >= sum(counts) or not is_kept.any():
        return factors, drift

    # Where a term has fewer classes, its last columns are of others, and hold only zeros.
    columns = np.argsort(~is_nearby, axis=1, kind="stable")[:, :width]
    terms, _ = np.nonzero(is_kept)
    rows = members[is_kept]
    numbers = drift.covariates - sum(counts)
    samples = factors.samples.take(rows)
    indicators = of_samples[rows[:, None], columns[terms]]
    samples = samples.replace(covariates=_joined(samples.covariates, numbers, indicators))
    indicators = np.take_along_axis(of_cells, columns, axis=1)
    cells = sets.cells.replace(covariates=_joined(sets.cells.covariates, numbers, indicators))
    sets = replace(sets, cells=cells, neighbourhoods=_consecutive(is_kept.sum(axis=1)))
    drift = replace(drift, covariates=numbers + width, indicator_counts=(width,))
    return replace(factors, samples=samples, sets=(sets,)), drift


def _joined(covariates: np.ndarray | None, numbers: int, indicators: np.ndarray) -> np.ndarray:
    return np.concatenate([required(covariates)[:, :, :numbers], indicators[:, None]], axis=2)


def _consecutive(sizes: np.ndarray) -> Neighbourhoods:
    """The first so many samples for the first cell, the next for the next, and so on."""
    members = np.full((len(sizes), sizes.max()), -1)
    members[np.arange(sizes.max()) < sizes[:, None]] = np.arange(sizes.sum())
    return Neighbourhoods.from_members([members], np.where(sizes, np.arange(len(sizes)), -1))
