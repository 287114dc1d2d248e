"""What a method may ask of the samples as a whole, however many there are and wherever they lie."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from xkrige.models.space import Space
from xkrige.system.job import Job
from xkrige.system.points import Samples
from xkrige.system.time_subsets import PlacesAndTimes

# A fit sees at most this many samples of a slice. Half are spread evenly, for the long lags, and
# half lie in runs of near neighbours, for the short ones.
_MAX_FITTED_SAMPLES = 60_000
RUN_LENGTH = 250
_STREAMED_SAMPLES = 1 << 18
# In time, a probe shows how to choose places and times, and all the samples are then sifted.
_PROBE_SIZE = 1 << 16
_SIFTED_SAMPLES = 1 << 20
_SAMPLES_PER_ONE_IN_RUNS = 12
_SEED = 20260104


class Source(Protocol):
    """Arranged samples, which may be too many for memory, by their rank along the curve."""

    @property
    def count(self) -> int:
        """The number of samples."""

    @property
    def bounds(self) -> np.ndarray:
        """A box of shape (2, 3) around them."""

    def take(self, ranks: np.ndarray) -> Samples:
        """The samples at some ascending ranks, in memory."""


@dataclass(frozen=True)
class InMemorySource:
    """A source whose samples are all at hand."""

    samples: Samples
    bounds: np.ndarray

    @property
    def count(self) -> int:
        """The number of samples."""
        return len(self.samples)

    def take(self, ranks: np.ndarray) -> Samples:
        """The samples at some ascending ranks. All of them need no copy."""
        return self.samples if len(ranks) == self.count else self.samples.take(ranks)


def evenly_spaced(count: int, limit: int) -> np.ndarray:
    """At most `limit` of the ranks below `count`, evenly spaced."""
    if count <= limit:
        return np.arange(count)
    return (2 * np.arange(limit) + 1) * count // (2 * limit)


def ranks_for_fit(count: int, limit: int) -> np.ndarray:
    """At most `limit` of the ranks below `count`: half evenly spaced, and half in runs."""
    if count <= limit:
        return np.arange(count)
    half = limit // 2
    return np.union1d(_ranks_in_runs(count, half), evenly_spaced(count, half))


def _ranks_in_runs(count: int, limit: int) -> np.ndarray:
    run_starts = evenly_spaced(count - RUN_LENGTH, max(limit // RUN_LENGTH, 1))
    return (run_starts[:, None] + np.arange(RUN_LENGTH)).ravel()


def subset_of(source: Source, limit: int, space: Space) -> Samples:
    """At most about so many samples, with pairs at every distance, and at every lag in time."""
    count = source.count
    if count <= limit or not space.has_time:
        return source.take(ranks_for_fit(count, limit))
    # Runs keep the shortest lags along a track, where places and times are not chosen together.
    in_runs = _ranks_in_runs(count, limit // _SAMPLES_PER_ONE_IN_RUNS)
    probe = source.take(np.unique(np.random.default_rng(_SEED).integers(count, size=_PROBE_SIZE)))
    choice = PlacesAndTimes.of(probe, count, limit - len(in_runs), space)
    parts = []
    for start in range(0, count, _SIFTED_SAMPLES):
        stop = min(start + _SIFTED_SAMPLES, count)
        samples = source.take(np.arange(start, stop))
        is_chosen = choice.is_chosen(samples)
        is_chosen[in_runs[(in_runs >= start) & (in_runs < stop)] - start] = True
        parts.append(samples.take(is_chosen))
    return Samples.join(parts)


@dataclass(frozen=True)
class SampleView:
    """All the samples of one domain and slice, which may be too many to load at once.

    `runs` goes through them all, and `evenly_spread` gives a subset.

    See Also
    --------
    xkrige.Method : Its ``summarise`` is given one.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np, pandas as pd, xkrige as xk
    >>> @dataclass(frozen=True)
    ... class Greatest(xk.Method):
    ...     def summarise(self, view, job):
    ...         return view.evenly_spread(1000).values.max()
    ...     def estimator(self, samples, job, summary):
    ...         return lambda cells: {"estimate": np.full(len(cells), summary)}
    >>> table = pd.DataFrame({"x": [0, 10, 20], "y": 0, "t": [1.0, 2.0, 9.0]})
    >>> xk.krige(table, "t", table, Greatest()).estimate.values
    array([9., 9., 9.])
    """

    source: Source
    select: Callable[[Samples], Samples]

    @property
    def bounds(self) -> np.ndarray:
        """A box of shape (2, 3) around the samples of all the domains and slices."""
        return self.source.bounds

    def lag_bounds(self, space: Space) -> np.ndarray:
        """As `bounds`, in `Space.lag_coordinates`. With heights it is that of an even subset."""
        if not space.has_heights:
            return self.bounds
        subset = self.source.take(evenly_spaced(self.source.count, _MAX_FITTED_SAMPLES))
        return space.lag_bounds(subset.points)

    def runs(self) -> Iterator[Samples]:
        """Every sample, in runs that depend only on the samples' number. A run may be empty."""
        count = self.source.count
        for start in range(0, count, _STREAMED_SAMPLES):
            ranks = np.arange(start, min(start + _STREAMED_SAMPLES, count))
            yield self.select(self.source.take(ranks))

    def evenly_spread(self, limit: int) -> Samples:
        """All the samples or, where there are more than `limit`, an even subset of them."""
        return self.select(self.source.take(evenly_spaced(self.source.count, limit)))

    def subset_for_fit(self, space: Space) -> Samples:
        """All the samples or, where they are many, a subset with pairs at every distance."""
        return self.select(subset_of(self.source, _MAX_FITTED_SAMPLES, space))


@dataclass(frozen=True)
class FitData:
    """What a fit works from: replicates, such as slices or domains, that share one method.

    Attributes
    ----------
    job : Job
    count : int
        The most samples in any one slice.
    bounds : numpy.ndarray
        A box of shape (2, 3) around them.

    See Also
    --------
    xkrige.Method : Its ``filled_in`` is given one.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np, pandas as pd, xkrige as xk
    >>> @dataclass(frozen=True)
    ... class Smoother(xk.Method):
    ...     width: float | None = None
    ...     def filled_in(self, data):
    ...         return self.replace(width=float(data.bounds[1, 0] - data.bounds[0, 0]) / 4)
    ...     def estimator(self, samples, job, summary): ...
    >>> table = pd.DataFrame({"x": [0, 10, 20], "y": 0, "t": [1.0, 2.0, 9.0]})
    >>> xk.fit(table, "t", Smoother()).width
    5.0
    """

    job: Job
    count: int
    bounds: np.ndarray
    load: Callable[[], list[Samples]]  # It is called only if the fit needs samples.
    original: FitData | None = None  # The data of which these are a transform, if they are one.

    @cached_property
    def replicates(self) -> list[Samples]:
        """The samples of each domain of up to 32 slices; a subset, where a slice has very many."""
        return [samples for samples in self.load() if len(samples)]

    def values(self) -> np.ndarray:
        """The values of all the replicates, in one flat array."""
        columns = [samples.values[:, 0] for samples in self.replicates]
        values = np.concatenate([np.zeros(0), *columns])
        return values[~np.isnan(values)]

    def lag_bounds(self) -> np.ndarray:
        """As `bounds`, in `Space.lag_coordinates`. With heights it is that of the replicates."""
        space = self.job.space
        if not space.has_heights:
            return self.bounds
        if not self.replicates:
            return np.column_stack([self.bounds, np.zeros(2)])
        return space.lag_bounds(np.vstack([samples.points for samples in self.replicates]))

    def transformed(self, transform: Callable[[Samples], Samples]) -> FitData:
        """The same data, with a function applied to each replicate."""
        return replace(
            self,
            load=lambda: [transform(samples) for samples in self.replicates],
            original=self.original or self,
        )

    def spacing(self) -> float:
        """The side of the box that each sample would have to itself if they were even."""
        return even_spacing(self.bounds[1] - self.bounds[0], self.count, self.job.space.dimensions)


def even_spacing(extent: np.ndarray, count: int, dimensions: int) -> float:
    """The spacing of so many even samples in a box. A thin box counts as having fewer axes."""
    sides = np.sort(extent)[::-1][:dimensions]
    spacings = (np.cumprod(sides) / max(count, 1)) ** (1 / np.arange(1, dimensions + 1))
    return float(spacings.max()) or 1.0


def empty_fraction(coordinates: np.ndarray, extent: np.ndarray, box_count: int) -> float:
    """Of about so many equal boxes between 0 and `extent`, for coordinates with a row per axis."""
    side = even_spacing(extent, box_count, len(extent))
    shape = np.maximum(np.rint(extent / side), 1).astype(int)
    fractions = coordinates / np.where(extent > 0, extent, 1.0)[:, None]
    indices = (fractions * shape[:, None]).astype(int)
    boxes = np.ravel_multi_index(tuple(indices), tuple(shape), mode="clip")
    return float((np.bincount(boxes, minlength=shape.prod()) == 0).mean())
