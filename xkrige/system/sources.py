"""What a method may ask of the samples as a whole, however many there are and wherever they lie."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from xkrige.system.points import Job, Samples

# A fit sees at most this many samples: half spread evenly, half in runs of near neighbours.
_WORKING_SET, _RUN = 60_000, 250
_STREAMED = 1 << 18


class Source(Protocol):
    """Arranged samples, by their rank along the curve."""

    @property
    def count(self) -> int: ...

    @property
    def bounds(self) -> np.ndarray: ...

    def take(self, ranks: np.ndarray) -> Samples: ...


@dataclass(frozen=True)
class InMemorySource:
    """A source whose samples are all at hand."""

    samples: Samples
    bounds: np.ndarray
    count: int

    def take(self, ranks: np.ndarray) -> Samples:
        return self.samples if len(ranks) == self.count else self.samples.take(ranks)


def evenly_spaced(count: int, limit: int) -> np.ndarray:
    """At most `limit` ranks, evenly spaced."""
    return np.arange(count) if count <= limit else (2 * np.arange(limit) + 1) * count // (2 * limit)


@dataclass(frozen=True)
class SampleView:
    """The samples of a source that one method sees: those of a domain and of a slice."""

    source: Source
    select: Callable[[Samples], Samples]

    def runs(self) -> Iterator[Samples]:
        """Every sample, in runs that depend only on the samples' number."""
        count = self.source.count
        for start in range(0, count, _STREAMED):
            yield self.select(self.source.take(np.arange(start, min(start + _STREAMED, count))))

    def spread(self, limit: int) -> Samples:
        return self.select(self.source.take(evenly_spaced(self.source.count, limit)))

    def working_set(self) -> Samples:
        count = self.source.count
        if count <= _WORKING_SET:
            return self.spread(count)
        starts = evenly_spaced(count - _RUN, _WORKING_SET // 2 // _RUN)
        runs = (starts[:, None] + np.arange(_RUN)).ravel()
        return self.select(
            self.source.take(np.union1d(runs, evenly_spaced(count, _WORKING_SET // 2)))
        )


@dataclass(frozen=True)
class FitData:
    """What a fit works from: replicates, such as slices or domains, that share one model."""

    job: Job
    count: int  # the most samples in any one slice
    bounds: np.ndarray
    load: Callable[[], list[Samples]]

    @cached_property
    def replicates(self) -> list[Samples]:
        return [samples for samples in self.load() if len(samples)]

    def values(self) -> np.ndarray:
        values = np.concatenate([np.zeros(0), *(r.values[:, 0] for r in self.replicates)])
        return values[~np.isnan(values)]

    def changed(self, change: Callable[[Samples], Samples]) -> FitData:
        return replace(self, load=lambda: [change(samples) for samples in self.replicates])

    def spacing(self) -> float:
        """The side of the box that each sample would have to itself if they were even."""
        return even_spacing(self.bounds[1] - self.bounds[0], self.count, self.job.space.dimensions)


def even_spacing(extent: np.ndarray, count: int, dimensions: int) -> float:
    sides = np.sort(extent)[::-1][:dimensions]
    spacings = (np.cumprod(sides) / max(count, 1)) ** (1 / np.arange(1, dimensions + 1))
    return float(spacings.max()) or 1.0
