"""The terms of the likelihood: which samples are predicted, from which, and with what weight.

A joint density is the product of each value's density given all the earlier ones. Vecchia's
approximation conditions each on only N(i), a few of the earlier samples:

    p(z₁, …, zₙ) ≈ Πᵢ p(zᵢ | z_N(i))

The order runs from the coarsest level of a thinning to the finest, so the terms of each level
predict over about the side of its boxes. Along lines and holes nearly all of them would be at the
finest levels, whereas a map's cells are far from the samples. So each level gets terms mainly in
proportion to the share of the map at its distance. A level with too many samples uses only some.
A level with too few also predicts other samples, across gaps of its own size. Such terms overlap,
so their weights add up to only twice the number of the level's own samples.

In time, a station's own history would predict it far better than a map between the stations can
be. So about half of the terms withhold the predicted sample's place at all times. Those of one
station all hold its own offset, so together they weigh no more than ten terms.

Each term is a true conditional density, so any weights leave the fit consistent.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from xkrige.inference.box_thinning import Thinning, box_side
from xkrige.inference.conditioning_sets import NeighbourRequest, neighbours_at_all_scales
from xkrige.inference.survey_layout import SurveyLayout
from xkrige.inference.threads import started, thread_count
from xkrige.models.checks import required
from xkrige.models.space import Space
from xkrige.system.neighbourhoods import Neighbourhoods
from xkrige.system.points import Cells, Samples

_SEED = 20260102
# The number of terms for one variable, shared among the replicates.
_MAX_TERMS = 3000
_MIN_TERMS_PER_REPLICATE = 32
_TERMS_PER_SAMPLE = 1.5
# Up to this many samples, each gives one term of weight 1.
MAX_SAMPLES_FOR_PLAIN_LIKELIHOOD = 200
# The share of the terms that follows the map's distances. The rest follows the samples' own.
_MAP_SHARE = 0.85
# A level gets at least this fraction of all the terms, if it has so many samples.
_LEAST_SHARE = 0.02
# Where terms cross gaps: the most terms, and their total weight, for each sample of a level.
_MOST_TERMS_WITH_GAPS = 6
_WEIGHT_WITH_GAPS = 2
# The radius of a gap lies between these multiples of a box's side.
_GAP_RADII = (0.6, 1.4)
# In time, the share of the terms that withhold their place, and what lies within up to this
# fraction of the usual distance from a map's cells to the places.
_NEW_PLACE_SHARE = 0.5
_MAX_PLACE_GAP = 0.6
# For each station, the most of those terms, and their greatest total weight.
_MOST_TERMS_PER_STATION = 25
_WEIGHT_PER_STATION = 10


@dataclass(frozen=True, kw_only=True)
class ConditioningSets:
    """Some samples of one variable, each with the samples that it is predicted from."""

    variable: int
    predicted: Samples
    cells: Cells  # the places of `predicted`
    neighbourhoods: Neighbourhoods
    weights: np.ndarray

    def split(self, count: int) -> list["ConditioningSets"]:
        """At most so many consecutive runs of the terms, which take about equally long to solve."""
        sizes = self.neighbourhoods.sizes[self.neighbourhoods.of_cell]
        work = np.cumsum(sizes.astype(float) ** 2)
        stops = np.searchsorted(work, work[-1] * np.arange(1, count) / count)
        return [self._take(rows) for rows in np.split(np.arange(len(work)), stops) if len(rows)]

    def _take(self, rows: np.ndarray) -> "ConditioningSets":
        return ConditioningSets(
            variable=self.variable,
            predicted=self.predicted.take(rows),
            cells=self.cells.take(rows),
            neighbourhoods=self.neighbourhoods.for_cells(rows),
            weights=self.weights[rows],
        )


@dataclass(frozen=True, kw_only=True)
class VecchiaFactors:
    """The factors of the product. They depend on the samples' places, and not on their values."""

    samples: Samples  # of every replicate and variable, as the neighbourhoods number them
    variable_count: int
    sets: tuple[ConditioningSets, ...]  # one for each variable that has samples


@dataclass(frozen=True, kw_only=True)
class _Terms:
    """Some terms of one level."""

    positions: np.ndarray  # of the predicted samples, in their thinning
    request: NeighbourRequest
    weight: float


@dataclass(frozen=True, kw_only=True)
class _Batch:
    """Some terms, with the neighbours that were found for them."""

    predicted: Samples
    members: list[np.ndarray]  # for each variable, a row for each predicted sample
    weights: np.ndarray


def vecchia_factors(
    layout: SurveyLayout, neighbour_count: int, *, follows_map: bool = True, term_factor: int = 1
) -> VecchiaFactors:
    """Choose the terms, and find so many neighbours of each variable for them.

    Without `follows_map`, each level has terms in proportion to its samples. `term_factor`
    multiplies the usual limit on the number of terms.
    """
    variable_count = len(layout.thinnings[0])
    limit = _MAX_TERMS // (len(layout.thinnings) * variable_count**2)
    limit = term_factor * max(limit, _MIN_TERMS_PER_REPLICATE)
    generator = np.random.default_rng(_SEED)
    threads = thread_count()
    batches: list[list[Callable[[], _Batch]]] = [[] for _ in range(variable_count)]
    stacked: list[Samples] = []
    first_sample = 0
    for thinnings in layout.thinnings:
        for variable, thinning in enumerate(thinnings):
            quotas = _quotas(thinning, limit, layout.space, follows_map)
            if layout.timing is not None and layout.timing.places_repeat:
                quotas = _with_spare_terms(quotas, thinning, limit)
            new_places = _new_place_terms(layout, int(quotas.sum()) * len(layout.thinnings))
            for terms in _choose_terms(thinning, quotas, generator):
                request = terms.request
                weights = np.full(len(terms.positions), terms.weight)
                if new_places is not None and len(thinning) > MAX_SAMPLES_FOR_PLAIN_LIKELIHOOD:
                    request = withholding_places(request, layout, new_places.share, generator)
                    weights[required(request.place_gaps) >= 0] *= new_places.weight
                    request = _with_near_stations(request, layout)
                predicted = thinning.samples.take(terms.positions)
                search = partial(
                    _batch, predicted, weights, thinnings, request, neighbour_count, first_sample
                )
                batches[variable].append(started(search, threads))
        stacked += [thinning.samples for thinning in thinnings]
        first_sample += sum(map(len, thinnings))
    sets = [
        _joined(variable, [batch() for batch in found], layout.space)
        for variable, found in enumerate(batches)
        if found
    ]
    return VecchiaFactors(
        samples=Samples.join(stacked), variable_count=variable_count, sets=tuple(sets)
    )


class _NewPlaceTerms(NamedTuple):
    share: float
    weight: float


def _new_place_terms(layout: SurveyLayout, term_count: int) -> _NewPlaceTerms | None:
    """Of so many terms. None without time, or with only one place."""
    if layout.timing is None or layout.timing.place_count < 2:
        return None
    stations_per_term = layout.timing.place_count / max(term_count, 1)
    share = min(_NEW_PLACE_SHARE, _MOST_TERMS_PER_STATION * stations_per_term)
    return _NewPlaceTerms(share, min(_WEIGHT_PER_STATION * stations_per_term / share, 1.0))


def withholding_places(
    request: NeighbourRequest, layout: SurveyLayout, share: float, generator: np.random.Generator
) -> NeighbourRequest:
    """In time, a request in which a share of the places have no history of their own."""
    timing = layout.timing
    if timing is None or timing.place_count < 2:
        return request
    count = len(request.coordinates)
    gaps = generator.uniform(0, _MAX_PLACE_GAP * timing.place_gap / layout.extent, count)
    gaps[generator.random(count) >= share] = -1.0
    return replace(request, place_gaps=gaps, place_axes=timing.place_axes)


def _with_near_stations(request: NeighbourRequest, layout: SurveyLayout) -> NeighbourRequest:
    """Some terms withhold one station alone. A map's usual gap would take its whole cluster."""
    if not required(layout.timing).places_repeat:
        return request
    gaps = required(request.place_gaps).copy()
    gaps[::2] = np.minimum(gaps[::2], 0.0)
    return replace(request, place_gaps=gaps)


def _choose_terms(
    thinning: Thinning, quotas: np.ndarray, generator: np.random.Generator
) -> Iterator[_Terms]:
    stops = thinning.level_sizes
    own_counts = np.diff(stops, prepend=0)
    for level in np.flatnonzero(own_counts).tolist():
        own = np.arange(stops[level] - own_counts[level], stops[level])
        quota = min(quotas[level], _MOST_TERMS_WITH_GAPS * len(own), len(thinning) - own[0])
        if quota <= _WEIGHT_WITH_GAPS * len(own):
            chosen = np.sort(generator.permutation(own)[:quota])
            yield _ordered_terms(thinning, chosen, level, weight=1.0)
            continue
        weight = _WEIGHT_WITH_GAPS * len(own) / quota
        yield _ordered_terms(thinning, own, level, weight)
        # The samples that come next in the order are as well spread as any.
        following = np.arange(stops[level], own[0] + quota)
        gaps = box_side(level) * generator.uniform(*_GAP_RADII, len(following))
        request = NeighbourRequest(
            coordinates=thinning.coordinates[following],
            level=level,
            below_ranks=np.full(len(following), np.inf),
            gaps=gaps,
        )
        yield _Terms(positions=following, request=request, weight=weight)


def _with_spare_terms(quotas: np.ndarray, thinning: Thinning, limit: int) -> np.ndarray:
    """The gaps in a record are at the finest levels, which get the terms that the limit leaves."""
    own_counts = np.diff(thinning.level_sizes, prepend=0)
    fraction = min((limit - quotas.sum()) / max(len(thinning), 1), 1.0)
    return np.maximum(quotas, (fraction * own_counts).astype(int))


def _quotas(thinning: Thinning, limit: int, space: Space, follows_map: bool) -> np.ndarray:
    """How many terms each level should have."""
    own_counts = np.diff(thinning.level_sizes, prepend=0)
    if len(thinning) <= min(limit, MAX_SAMPLES_FOR_PLAIN_LIKELIHOOD):
        return own_counts
    total = min(limit, _TERMS_PER_SAMPLE * len(thinning))
    # Errors grow with distance, so a cell far from the samples counts for more than a near one.
    shares = thinning.map_shares(space.dimensions) * np.sqrt(box_side(np.arange(len(own_counts))))
    shares *= (_MAP_SHARE if follows_map else 0.0) / (shares.sum() or 1.0)
    shares += (1 - shares.sum()) * own_counts / len(thinning)
    least = np.minimum(own_counts, _LEAST_SHARE * total)
    return np.ceil(np.maximum(total * shares, least)).astype(int)


def _ordered_terms(thinning: Thinning, positions: np.ndarray, level: int, weight: float) -> _Terms:
    request = NeighbourRequest(
        coordinates=thinning.coordinates[positions],
        level=level,
        below_ranks=thinning.ranks[positions],
        gaps=np.full(len(positions), -1.0),
    )
    return _Terms(positions=positions, request=request, weight=weight)


def _batch(
    predicted: Samples,
    weights: np.ndarray,
    thinnings: Sequence[Thinning],
    request: NeighbourRequest,
    count: int,
    first_sample: int,
) -> _Batch:
    """With the neighbours of each variable. Their numbers are counted from `first_sample`."""
    members = []
    for thinning in thinnings:
        positions = neighbours_at_all_scales(thinning, request, count)
        members.append(np.where(positions < 0, -1, positions + first_sample))
        first_sample += len(thinning)
    return _Batch(predicted=predicted, members=members, weights=weights)


def _joined(variable: int, batches: Sequence[_Batch], space: Space) -> ConditioningSets:
    """The batches of all the replicates as one, so that one call of the solver serves them."""
    predicted = Samples.join([batch.predicted for batch in batches])
    by_variable = zip(*(batch.members for batch in batches), strict=True)
    members = [np.vstack(blocks) for blocks in by_variable]
    unsorted = Neighbourhoods.from_members(members, np.arange(len(predicted)))
    # Systems that are solved side by side waste least if they have one size, and those of the
    # early ranks are small.
    by_size = np.argsort(unsorted.sizes, kind="stable")
    has_neighbours = (unsorted.members >= 0).any(axis=1)
    of_cell = np.where(has_neighbours, np.argsort(by_size), -1)
    return ConditioningSets(
        variable=variable,
        predicted=predicted,
        cells=predicted.as_cells(space),
        neighbourhoods=Neighbourhoods.from_members([block[by_size] for block in members], of_cell),
        weights=np.concatenate([batch.weights for batch in batches]),
    )
