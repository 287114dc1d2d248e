"""A `Search` for a drift with classes: no cell is left without samples of its own class."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from xkrige.models.search import Search
from xkrige.system.class_strata import Stratum, holds_any, strata_of
from xkrige.system.neighbourhoods import NeighbourhoodFinder, Neighbourhoods
from xkrige.system.points import Cells, Samples

# A filled-in method must keep its numbers, so this may not change.
ADDED_SAMPLES = 8
# No radius, sector or group limits the samples that are added.
CLASS_SEARCH = Search(max_points=ADDED_SAMPLES)
_NO_SAMPLE = np.iinfo(np.int32).max


class ClassSearch(NeighbourhoodFinder):
    """A search's neighbourhoods, with the nearest samples of a cell's class where they lack it.

    `finder_among` searches some of the samples with `CLASS_SEARCH`.
    """

    def __init__(
        self,
        finder: NeighbourhoodFinder,
        finder_among: Callable[[Samples], NeighbourhoodFinder],
        indicator_counts: Sequence[int],
    ) -> None:
        super().__init__([finder.samples])
        self._finder = finder
        self._finder_among = finder_among
        self._counts = indicator_counts
        self._strata = strata_of(self.samples, indicator_counts)
        self._finders: dict[Stratum, NeighbourhoodFinder] = {}

    def global_neighbourhood(self, cell_count: int, withheld: int = 0) -> Neighbourhoods | None:
        return self._finder.global_neighbourhood(cell_count, withheld)

    def batches(self, cells: Cells) -> Iterator[tuple[Cells, Neighbourhoods]]:
        for batch, found in self._finder.batches(cells):
            yield batch, found if found.is_global else self._completed(batch, found)

    def _completed(self, cells: Cells, found: Neighbourhoods) -> Neighbourhoods:
        additions = []
        for stratum, rows in strata_of(cells, self._counts).items():
            if stratum not in self._strata:
                continue
            rows = rows[found.of_cell[rows] >= 0]
            used, of_row = np.unique(found.of_cell[rows], return_inverse=True)
            lacking = rows[~holds_any(found.members[used], self._strata[stratum])[of_row]]
            if len(lacking):
                additions.append((lacking, self._nearest(stratum, cells.take(lacking))))
        return _with_additions(found, additions) if additions else found

    def _nearest(self, stratum: Stratum, cells: Cells) -> np.ndarray:
        """Of shape (cells, `ADDED_SAMPLES`), with −1 where there are fewer."""
        rows = self._strata[stratum]
        if stratum not in self._finders:
            self._finders[stratum] = self._finder_among(self.samples.take(rows))
        nearest = []
        for _, found in self._finders[stratum].batches(cells):
            members = found.members_by_cell()[:, :ADDED_SAMPLES]
            padding = ((0, 0), (0, ADDED_SAMPLES - members.shape[1]))
            nearest.append(np.pad(members, padding, constant_values=-1))
        return np.append(rows, -1)[np.concatenate(nearest)]


def _with_additions(
    found: Neighbourhoods, additions: list[tuple[np.ndarray, np.ndarray]]
) -> Neighbourhoods:
    """Each addition is some cells, and a row of samples for each."""
    changed, counts = np.unique(np.concatenate([c for c, _ in additions]), return_counts=True)
    added = np.full((len(changed), counts.max(), ADDED_SAMPLES), -1)
    filled = np.zeros(len(changed), int)
    for cells, samples in additions:
        places = np.searchsorted(changed, cells)
        added[places, filled[places]] = samples
        filled[places] += 1
    rows = np.hstack([found.members[found.of_cell[changed]], added.reshape(len(changed), -1)])
    new, of_changed = np.unique(_ascending_once(rows), axis=0, return_inverse=True)
    old = np.pad(found.members, ((0, 0), (0, new.shape[1] - found.width)), constant_values=-1)
    of_cell = found.of_cell.copy()
    of_cell[changed] = len(old) + of_changed
    # A neighbourhood that no cell is left with would be factorised for nothing.
    used = np.unique(of_cell[of_cell >= 0])
    of_cell = np.where(of_cell < 0, -1, np.searchsorted(used, of_cell))
    return Neighbourhoods.from_members([np.vstack([old, new])[used]], of_cell)


def _ascending_once(rows: np.ndarray) -> np.ndarray:
    """Each row's distinct samples in the order of the curve, and then −1."""
    rows = np.sort(np.where(rows < 0, _NO_SAMPLE, rows), axis=1)
    rows[:, 1:][rows[:, 1:] == rows[:, :-1]] = _NO_SAMPLE
    rows.sort(axis=1)
    return np.where(rows == _NO_SAMPLE, -1, rows)
