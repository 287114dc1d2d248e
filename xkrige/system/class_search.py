"""A `Search` for a drift with classes: no cell is left without samples of its own class."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from xkrige.models.checks import required
from xkrige.models.search import Search
from xkrige.system.class_strata import ANY, Stratum, has_few_combinations, holds_any, strata_of
from xkrige.system.neighbourhoods import NeighbourhoodFinder, Neighbourhoods
from xkrige.system.points import Cells, Samples

# No radius, sector or group limits the samples that are added. A filled-in method must keep its
# numbers, so their count may not change.
CLASS_SEARCH = Search(max_points=8)
_NEAREST = Search(max_points=1)
_NO_SAMPLE = np.iinfo(np.int32).max


class ClassSearch(NeighbourhoodFinder):
    """A search's neighbourhoods, with the nearest samples of a cell's class where they lack it.

    `finder_among` applies another search to some of the samples.
    """

    def __init__(
        self,
        finder: NeighbourhoodFinder,
        finder_among: Callable[[Sequence[Samples], Search], NeighbourhoodFinder],
        indicator_counts: Sequence[int],
    ) -> None:
        super().__init__([finder.samples])
        self._finder = finder
        self._finder_among = finder_among
        self._counts = indicator_counts
        self._strata = strata_of(self.samples, indicator_counts)
        self._finders: dict[tuple[Stratum, int], NeighbourhoodFinder] = {}

    def global_neighbourhood(self, cell_count: int, withheld: int = 0) -> Neighbourhoods | None:
        return self._finder.global_neighbourhood(cell_count, withheld)

    def batches(self, cells: Cells) -> Iterator[tuple[Cells, Neighbourhoods]]:
        for batch, found in self._finder.batches(cells):
            yield batch, found if found.is_global else self._completed(batch, found)

    def _completed(self, cells: Cells, found: Neighbourhoods) -> Neighbourhoods:
        additions = []
        unmatched: list[int] = []
        for stratum, rows in strata_of(cells, self._counts).items():
            rows = rows[found.of_cell[rows] >= 0]
            used, of_row = np.unique(found.of_cell[rows], return_inverse=True)
            lacking = rows[~holds_any(found.members[used], self._strata.get(stratum))[of_row]]
            if len(lacking) and stratum in self._strata:
                nearest = self._nearest(stratum, cells.take(lacking), CLASS_SEARCH)
                additions.append((lacking, nearest))
                lacking = lacking[nearest[:, 0] < 0]
            if self._is_combination(stratum):
                unmatched += lacking.tolist()
        if unmatched and self._strata and has_few_combinations(self._counts):
            additions.append((np.array(unmatched), self._links(cells.take(np.array(unmatched)))))
        return _with_additions(found, additions) if additions else found

    def _is_combination(self, stratum: Stratum) -> bool:
        return len(stratum) > 1 and ANY not in stratum

    def _links(self, cells: Cells) -> np.ndarray:
        """For cells whose combination no sample has: one sample of each that there is."""
        combinations = filter(self._is_combination, self._strata)
        return np.hstack([self._nearest(each, cells, _NEAREST) for each in combinations])

    def _nearest(self, stratum: Stratum, cells: Cells, search: Search) -> np.ndarray:
        """Of shape (cells, the search's `max_points`), with −1 where there are fewer."""
        rows = self._strata[stratum]
        count = required(search.max_points)
        if (stratum, count) not in self._finders:
            self._finders[stratum, count] = self._finder_among([self.samples.take(rows)], search)
        nearest = []
        for _, found in self._finders[stratum, count].batches(cells):
            members = found.members_by_cell()[:, :count]
            padding = ((0, 0), (0, count - members.shape[1]))
            nearest.append(np.pad(members, padding, constant_values=-1))
        return np.append(rows, -1)[np.concatenate(nearest)]


def _with_additions(
    found: Neighbourhoods, additions: list[tuple[np.ndarray, np.ndarray]]
) -> Neighbourhoods:
    """Each addition is some cells, and a row of samples for each."""
    owners = np.concatenate([np.repeat(cells, samples.shape[1]) for cells, samples in additions])
    samples = np.concatenate([samples.ravel() for _, samples in additions])
    changed, counts = np.unique(owners, return_counts=True)
    added = np.full((len(changed), counts.max()), -1)
    added[np.arange(counts.max()) < counts[:, None]] = samples[np.argsort(owners)]
    rows = np.hstack([found.members[found.of_cell[changed]], added])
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
