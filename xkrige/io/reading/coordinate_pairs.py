"""Choosing x and y among the pairs of columns that could be them, by names and by values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xkrige.errors import InputError, warn
from xkrige.io.names import USUAL_NAMES, simplified
from xkrige.io.reading.coordinate_names import Familiarity, NamePair, name_pairs, parse_axis_name

# Gives a column's numbers in a few hundred rows, the same for every column, with NaN for other
# cells. It gives None where the values cannot be looked at.
ColumnProbe = Callable[[str], np.ndarray | None]

PROBED_ROWS = 200

_MAX_COMPARED_PAIRS = 12
# Most projections have a false origin that makes their coordinates at least this large.
_MIN_MAP_COORDINATE = 1e5
_MAX_ASSAY = 1e3
_EARTH_RADIUS = 6_371_000.0
# Units of a map to one metre on the ground: metres or feet, which Mercator's projection stretches,
# and kilometres or miles.
_MAP_SCALES = ((0.7, 8.0), (5e-4, 2e-3))
# How far the logarithm of the scale may typically stray between pairs of samples in one map.
_MAX_SCALE_SCATTER = 0.15
_MIN_POSITIONS_TO_COMPARE = 2
_SAME_POSITION_TOLERANCE = 0.01


class _NameRank(NamedTuple):
    """How unlikely a pair is by its names. The fields are compared in this order."""

    familiarity: Familiarity
    is_of_other_kind: bool
    is_unmatched: bool
    position_in_usual_names: int
    differs_in_case: bool
    differs_in_unit: bool


@dataclass(frozen=True, eq=False)
class _Candidate:
    """A pair, with some of its positions as rows of x and y if they could be looked at."""

    pair: NamePair
    rank: _NameRank
    points: np.ndarray | None

    @property
    def complete_points(self) -> np.ndarray:
        if self.points is None:
            return np.empty((0, 2))
        return self.points[np.isfinite(self.points).all(axis=1)]

    @property
    def position_count(self) -> int:
        return len(np.unique(self.complete_points, axis=0))

    @property
    def magnitudes(self) -> np.ndarray:
        """The typical size of x and of y, which a few no-data codes do not change."""
        points = self.complete_points
        return np.quantile(abs(points), 0.5, axis=0, method="lower") if len(points) else np.zeros(2)

    @property
    def fits_degrees(self) -> bool:
        return bool((self.magnitudes <= (360, 90)).all())

    @property
    def is_degrees(self) -> bool:
        return self.pair.is_geographic and self.fits_degrees

    @property
    def is_map_sized(self) -> bool:
        return bool(self.magnitudes.max() >= _MIN_MAP_COORDINATE and not self.is_lopsided)

    @property
    def is_lopsided(self) -> bool:
        """Whether one column is as large as an easting, and the other as small as an assay."""
        smaller, larger = sorted(self.magnitudes)
        return bool(larger >= _MIN_MAP_COORDINATE and smaller < _MAX_ASSAY)

    @property
    def may_be_components(self) -> bool:
        """Whether the names and values could as well be those of a displacement or a field."""
        parts = parse_axis_name(self.pair.x)
        is_bare = parts is not None and not parts.qualifier and len(parts.word) < len("easting")
        return (is_bare or not self.pair.is_matched) and not self.is_map_sized


def choose_pair(
    names: Sequence[str], probe: ColumnProbe, is_geographic: bool | None, source_name: str
) -> NamePair | None:
    """The likeliest pair, with a warning if another is plausible too.

    ``is_geographic`` is what the CRS says, if there is one.
    """
    ranks = {pair: _name_rank(pair, bool(is_geographic)) for pair in name_pairs(names)}
    pairs = sorted(ranks, key=ranks.__getitem__)[:_MAX_COMPARED_PAIRS]
    candidates = [_Candidate(pair, ranks[pair], _points(pair, probe)) for pair in pairs]
    candidates = _plausible(candidates, is_geographic)
    if not candidates:
        return None
    _check_distinguishable(candidates)

    chosen = candidates[0]
    for other in candidates[1:]:
        may_change_kind = is_geographic is None or not other.is_degrees
        if may_change_kind and _is_refuted_by(chosen, other):
            chosen = other
            break
    rivals = [other for other in candidates if _is_rival(other, chosen, is_geographic)]
    rivals += [other for other in candidates if _has_stray_northing(other, chosen, candidates)]
    taken = f"{source_name}: {chosen.pair.x!r} and {chosen.pair.y!r} were taken as the coordinates"
    if rivals:
        rival = rivals[0].pair
        warn(
            f"{taken}, but {rival.x!r} and {rival.y!r} could be them too. Pass x={rival.x!r} and "
            f"y={rival.y!r} to use those, or name the first pair to confirm it."
        )
    elif chosen.is_lopsided and not chosen.pair.is_matched:
        warn(f"{taken}, but neither their names nor their sizes match. Name them with x= and y=.")
    return chosen.pair


def _name_rank(pair: NamePair, prefers_geographic: bool) -> _NameRank:
    position = 0
    for axis, name in (("x", pair.x), ("y", pair.y)):
        if simplified(name) in USUAL_NAMES[axis]:
            position += USUAL_NAMES[axis].index(simplified(name))
    return _NameRank(
        familiarity=pair.familiarity,
        is_of_other_kind=pair.is_geographic != prefers_geographic,
        is_unmatched=not pair.is_matched,
        position_in_usual_names=position,
        differs_in_case=pair.x[0].isupper() != pair.y[0].isupper(),
        differs_in_unit=pair.x.partition("(")[2] != pair.y.partition("(")[2],
    )


def _points(pair: NamePair, probe: ColumnProbe) -> np.ndarray | None:
    x = probe(pair.x)
    y = probe(pair.y)
    if x is None or y is None:
        return None
    return np.column_stack([x, y])


def _plausible(candidates: list[_Candidate], is_geographic: bool | None) -> list[_Candidate]:
    """Those that pass each test of their values, unless none does."""
    candidates = [candidate for candidate in candidates if _values_bear_out_names(candidate)]
    tests: list[Callable[[_Candidate], bool]] = [
        lambda candidate: candidate.position_count > 0,
        lambda candidate: candidate.position_count > 1,
    ]
    if is_geographic:
        tests.append(lambda candidate: candidate.fits_degrees)
        tests.append(lambda candidate: candidate.pair.is_geographic)
    elif is_geographic is not None:
        tests.append(lambda candidate: not candidate.is_degrees)
        tests.append(lambda candidate: not candidate.fits_degrees)
    elif any(candidate.is_degrees for candidate in candidates):
        # Agencies give 385659.2, for 38°56'59.2", beside the decimal degrees.
        tests.append(lambda candidate: candidate.is_degrees or not candidate.pair.is_geographic)
    if any(candidate.points is None for candidate in candidates):
        return candidates
    for test in tests:
        candidates = [candidate for candidate in candidates if test(candidate)] or candidates
    return candidates


def _values_bear_out_names(candidate: _Candidate) -> bool:
    if candidate.pair.familiarity == Familiarity.DOUBTFUL:
        return candidate.is_map_sized
    return True


def _check_distinguishable(candidates: list[_Candidate]) -> None:
    """Refuse two pairs that share one column, if nothing speaks for either of the others."""
    first = candidates[0]
    for other in candidates[1:]:
        shares_x = other.pair.x == first.pair.x
        shares_y = other.pair.y == first.pair.y
        if other.rank != first.rank or other.is_lopsided != first.is_lopsided:
            continue
        if shares_x or shares_y:
            axis = "y" if shares_x else "x"
            names = [getattr(candidate.pair, axis) for candidate in (first, other)]
            raise InputError(
                f"Either of {names[0]!r} and {names[1]!r} could be {axis}. Choose one with {axis}=."
            )


def _is_refuted_by(candidate: _Candidate, other: _Candidate) -> bool:
    """Whether the values show that a pair with less likely names holds the positions."""
    if candidate.is_lopsided and other.is_map_sized and _share_a_column(candidate, other):
        return True
    if candidate.pair.is_geographic or not candidate.may_be_components:
        return False
    if other.pair.familiarity >= Familiarity.MISMATCHED or _have_same_values(candidate, other):
        return False
    # The position of a whole site may be repeated beside those of the samples within it.
    if other.position_count < candidate.position_count / 2:
        return False
    scale = _scale(candidate, other)
    if scale is None or not (other.is_degrees or other.is_map_sized):
        return False
    if not scale.is_uniform:
        return True
    # The velocities of a rotating plate are a map of it too, at a scale that no map has.
    return _has_compass_names(candidate) and not scale.is_that_of_a_map


def _is_rival(other: _Candidate, chosen: _Candidate, is_geographic: bool | None) -> bool:
    """Whether the other pair is plausible too, and would give another map."""
    if other is chosen or _have_same_values(chosen, other):
        return False
    least_familiar = max(chosen.pair.familiarity, Familiarity.FREELY_QUALIFIED)
    if chosen.pair.familiarity == Familiarity.USUAL:
        least_familiar = Familiarity.QUALIFIED
    if other.pair.familiarity > least_familiar:
        return False
    if _share_a_column(chosen, other):
        has_worse_names = (
            other.rank.is_unmatched or other.rank.differs_in_case or other.rank.differs_in_unit
        )
        is_as_familiar = other.pair.familiarity == chosen.pair.familiarity
        return is_as_familiar and not has_worse_names and other.is_lopsided == chosen.is_lopsided
    if _is_refuted_by(other, chosen) and _has_compass_names(other):
        return False
    if other.is_degrees == chosen.is_degrees:
        return True
    if is_geographic is not None:
        return False
    # Degrees beside their own projection are the same positions, and give the same map.
    scale = _scale(other, chosen) if chosen.is_degrees else _scale(chosen, other)
    return scale is not None and not (scale.is_uniform and scale.is_that_of_a_map)


def _has_stray_northing(
    other: _Candidate, chosen: _Candidate, candidates: list[_Candidate]
) -> bool:
    """Whether a 'Northing' with no 'Easting' may belong to the chosen x, whose Y is yttrium."""
    if other is chosen or other.pair.x != chosen.pair.x or other.is_lopsided:
        return False
    parts = parse_axis_name(other.pair.y)
    has_partner = any(each.pair.is_matched and each.pair.y == other.pair.y for each in candidates)
    is_northing = parts is not None and parts.word.startswith("northing")
    return is_northing and not has_partner and not _have_same_values(chosen, other)


def _share_a_column(first: _Candidate, second: _Candidate) -> bool:
    return first.pair.x == second.pair.x or first.pair.y == second.pair.y


def _has_compass_names(candidate: _Candidate) -> bool:
    parts = parse_axis_name(candidate.pair.x)
    return parts is not None and parts.family == "compass"


def _common_rows(first: _Candidate, second: _Candidate) -> tuple[np.ndarray, np.ndarray]:
    """The two pairs' positions in the rows that have both."""
    if first.points is None or second.points is None:
        return np.empty((0, 2)), np.empty((0, 2))
    # The comparison is false for NaN, and for fill values whose squares would overflow.
    is_usable = (abs(np.hstack([first.points, second.points])) < 1e20).all(axis=1)
    return first.points[is_usable], second.points[is_usable]


def _have_same_values(first: _Candidate, second: _Candidate) -> bool:
    first_points, second_points = _common_rows(first, second)
    differences = abs(first_points - second_points)
    return bool(differences.size and differences.max() <= _SAME_POSITION_TOLERANCE)


class _Scale(NamedTuple):
    """How the distances between samples in one pair of columns relate to those in another."""

    is_uniform: bool
    is_that_of_a_map: bool


def _scale(candidate: _Candidate, reference: _Candidate) -> _Scale | None:
    """The scale at which a plane pair draws the reference. None if too few rows tell."""
    points, reference_points = _common_rows(candidate, reference)
    if len(np.unique(reference_points, axis=0)) < _MIN_POSITIONS_TO_COMPARE:
        return None
    if reference.is_degrees:
        reference_points = _on_the_globe(reference_points)
    distances = _distances(points)
    reference_distances = _distances(reference_points)
    # Rounded coordinates spoil the shortest distances.
    is_long = reference_distances >= 0.1 * np.median(reference_distances[reference_distances > 0])
    ratios = distances[is_long] / reference_distances[is_long]
    logarithms = np.log(np.maximum(ratios, np.finfo(float).tiny))
    typical = np.median(logarithms)
    scatter = np.quantile(abs(logarithms - typical), 0.7)
    return _Scale(
        is_uniform=bool(scatter <= _MAX_SCALE_SCATTER),
        is_that_of_a_map=any(low <= np.exp(typical) <= high for low, high in _MAP_SCALES),
    )


def _on_the_globe(degrees: np.ndarray) -> np.ndarray:
    longitude, latitude = np.radians(degrees).T
    x = np.cos(latitude) * np.cos(longitude)
    y = np.cos(latitude) * np.sin(longitude)
    return _EARTH_RADIUS * np.column_stack([x, y, np.sin(latitude)])


def _distances(points: np.ndarray) -> np.ndarray:
    first, second = np.triu_indices(len(points), k=1)
    return np.linalg.norm(points[first] - points[second], axis=1)
