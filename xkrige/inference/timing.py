"""How samples lie in time, and the distance that a unit of time counts for among them.

Stations and pixels form a lattice with the dates. A step of time then counts as much as the gaps
between the places of one date, whatever the model, so that a sample's neighbours include both its
own history and the other places at its time. Any other samples start as long as they are wide, and
a first fit corrects that.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xkrige.inference.box_thinning import (
    FINEST_LEVEL,
    as_fractions,
    box_side,
    distinct_numbers,
    shares_of_map,
    sizes_of_levels,
)
from xkrige.models.equivalent_lags import model_speed
from xkrige.models.model import Model
from xkrige.system.sources import evenly_spaced

# Places repeat if at least this fraction of the samples follow an earlier one at their place.
_LEAST_REPEATS = 0.2
_MEASURED_DATES = 7
# The intervals of a regular series differ by less than this factor, as months do.
_REGULAR_SPREAD = 1.15
# A model that hardly varies along space or time must still get neighbours along both.
_MAX_DOUBLINGS = 10
# Fewer columns than this are wells or moorings, whose samples are withheld one level at a time.
_MIN_COLUMNS = 3


@dataclass(frozen=True, kw_only=True)
class Timing:
    """The sizes of some samples in time and, apart from that, in space."""

    duration: float  # 0 for a single time
    step: float  # the usual time between the samples of one place, or else between any times
    speed: float
    width: float  # the diagonal of the box around the places; 0 for a single one
    place_count: int
    place_spacing: float
    places_repeat: bool
    # A map's cell shares its first so many coordinates with no sample, and is usually so far from
    # the nearest in those.
    place_axes: int
    place_gap: float

    @classmethod
    def of(
        cls,
        coordinates: np.ndarray,
        times: np.ndarray,
        rows: np.ndarray,
        dimensions: int,
        speed_factor: float,
    ) -> Self:
        """Coordinates and times start from 0. The replicate in `rows` stands for all of them.

        If it is a single series it says nothing of space, and the others do so together.
        """
        is_series = not np.ptp(coordinates[rows], axis=0).any()
        if is_series and coordinates.any():
            rows = np.setdiff1d(np.arange(len(times)), rows)
        width = float(np.linalg.norm(coordinates.max(axis=0)))
        duration = float(times.max())
        places = as_fractions(coordinates[rows], width or 1.0)
        times = times[rows]
        intervals = _intervals(places, times)
        places_repeat = len(intervals) >= _LEAST_REPEATS * len(times)
        if not places_repeat:
            intervals = np.diff(np.unique(times))
        step = _usual_step(intervals) if len(intervals) else duration or 1.0
        speed = (width or 1.0) / (duration or 1.0)
        if places_repeat:
            speed = (width or 1.0) * 2 * _gap_within_step(places, times, step, dimensions) / step

        place_axes = places.shape[1]
        if dimensions == 3 and distinct_numbers(places[:, :-1]).max() + 1 >= _MIN_COLUMNS:
            place_axes -= 1
            dimensions -= 1
        sizes = sizes_of_levels(places)
        return cls(
            duration=duration,
            step=step,
            speed=speed * speed_factor,
            width=width,
            place_count=int(sizes[-1]),
            place_spacing=width * float(box_side(np.searchsorted(sizes, sizes[-1] / 2))),
            places_repeat=places_repeat,
            place_axes=place_axes,
            place_gap=width * _usual_gap(places[:, :place_axes], dimensions),
        )


def further_speed(timing: Timing, model: Model, dimensions: int) -> float:
    """What the speed must be multiplied by to be about a model's. A lattice keeps its own."""
    if timing.places_repeat:
        return 1.0
    doublings = np.log2(model_speed(model, dimensions) / timing.speed)
    # A power of two is the same whatever the round-off, and so are the neighbours.
    return float(2.0 ** round(np.clip(doublings, -_MAX_DOUBLINGS, _MAX_DOUBLINGS)))


def _intervals(places: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Between the consecutive times of each place."""
    numbers = distinct_numbers(places)
    order = np.lexsort((times, numbers))
    intervals = np.diff(times[order])
    return intervals[(np.diff(numbers[order]) == 0) & (intervals > 0)]


def _usual_step(intervals: np.ndarray) -> float:
    """That of a regular series, even if most of its times are missing; or else the median."""
    shortest, short, median = np.quantile(intervals, [0.05, 0.2, 0.5])
    return float(short if short < _REGULAR_SPREAD * shortest else median)


def _gap_within_step(places: np.ndarray, times: np.ndarray, step: float, dimensions: int) -> float:
    """The `_usual_gap` among the samples of one step of time."""
    middles = np.sort(times)[evenly_spaced(len(times), _MEASURED_DATES)]
    # The odd fraction keeps regular times off the ends of the step.
    gaps = [_usual_gap(places[abs(times - each) < 0.4873 * step], dimensions) for each in middles]
    return float(np.median(gaps))


def _usual_gap(places: np.ndarray, dimensions: int) -> float:
    """How far a map's cells lie from some places, as a fraction of the width."""
    sizes = sizes_of_levels(places)
    shares = shares_of_map(sizes, sizes, dimensions)
    if not shares.any():
        return float(sizes[-1] ** (-1 / dimensions) / 2)
    return float(2.0 ** -np.average(np.arange(FINEST_LEVEL + 1), weights=shares))
