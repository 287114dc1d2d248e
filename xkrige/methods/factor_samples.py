"""The samples that teach a variance factor or a regressor: all of a slice's, or an even subset."""

import numpy as np

from xkrige.system.points import Samples
from xkrige.system.sources import SampleView, evenly_spaced

MAX_FACTOR_SAMPLES = 1 << 17


def samples_for_factor(view: SampleView, is_whole_source: bool) -> Samples:
    """As `even_subset`, with as many samples as a variance factor needs."""
    return even_subset(view, MAX_FACTOR_SAMPLES, is_whole_source)


def even_subset(view: SampleView, limit: int, is_whole_source: bool = False) -> Samples:
    """The samples, with NaN for the values that each slice leaves out of its subset.

    A slice's subset goes by the ranks among its own values, so that it does not depend on the
    slices that share its chunk. `is_whole_source` says that those are the source's ranks, as for
    one variable in one slice without domains, which saves going through all the samples.
    """
    if is_whole_source or view.source.count <= limit:
        return view.evenly_spread(limit)
    counts = np.sum([(~np.isnan(run.values)).sum(axis=0) for run in view.runs()], axis=0)
    chosen = {count: evenly_spaced(count, limit) for count in set(counts)}
    seen = np.zeros_like(counts)
    parts = []
    for run in view.runs():
        is_chosen = np.zeros(run.values.shape, bool)
        for number, count in enumerate(counts):
            rows = np.flatnonzero(~np.isnan(run.values[:, number]))
            first, stop = np.searchsorted(chosen[count], [seen[number], seen[number] + len(rows)])
            is_chosen[rows[chosen[count][first:stop] - seen[number]], number] = True
            seen[number] += len(rows)
        thinned = run.replace(values=np.where(is_chosen, run.values, np.nan))
        parts.append(thinned.take(np.flatnonzero(is_chosen.any(axis=1))))
    return Samples.join(parts)
