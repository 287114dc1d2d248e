"""The shape in space and time of the patches of a `Seamless` that states no speed.

The model says what a day is worth in metres. A patch of that shape may still hold a single date,
where the weather changes faster than it is measured, or a single station, where it hardly changes.
So its duration is kept between a few steps of time, and what leaves space for many places.
"""

import math

import numpy as np

from xkrige.models.equivalent_lags import equivalent_lags, horizontal_lag, model_speed
from xkrige.models.model import Model
from xkrige.system.sources import FitData, empty_fraction, even_spacing

# The inside of a patch spans at least so many steps of time, and at least so many places.
_MIN_STEPS = 3.0
_MIN_PLACES = 16.0
# The fraction of a system's samples that usually lie inside its patch.
_USUAL_INSIDE = 0.35
_PLACES_PER_BOX = 4
_MAX_BOXES = 256
# Speeds are tried over this many factors of 2 on either side of the samples' own.
_OCTAVES = 24
_STEPS_PER_OCTAVE = 4


def default_speed(data: FitData, model: Model | None, size: int) -> float:
    """The horizontal distance that a unit of time counts for, in systems of this size."""
    samples = max(data.replicates, key=len, default=None)
    if samples is None or samples.times is None:
        return 1.0
    if model is not None and not model.is_complete:
        model = None
    extent = _extent(data, model)
    duration = float(np.ptp(samples.times))
    if duration == 0 or extent.max() == 0:
        return 1.0
    places = np.unique(samples.points, axis=0)
    inside = _USUAL_INSIDE * size
    exponents = np.linspace(-_OCTAVES, _OCTAVES, 2 * _OCTAVES * _STEPS_PER_OCTAVE + 1)
    speeds = extent.max() / duration * 2**exponents
    count = data.count / _filled_fraction(places, data)
    spans = np.array([_span(extent, duration, speed, count, inside) for speed in speeds])

    speed = extent.max() / duration
    if model is not None:
        speed = model_speed(model, data.job.space.dimensions)
    if len(places) <= len(samples) / 2:  # The places are stations or pixels, which repeat.
        interval = duration * len(places) / data.count
        speed = max(speed, speeds[np.argmax(spans <= inside / _MIN_PLACES * interval)])
    step = float(np.median(np.diff(np.unique(samples.times))))
    speed = min(speed, speeds[np.flatnonzero(spans >= _MIN_STEPS * step).max(initial=0)])
    return float(f"{np.clip(speed, speeds[0], speeds[-1]):.3g}")


def _extent(data: FitData, model: Model | None) -> np.ndarray:
    """The samples' sides in space, with z in the horizontal distance that it is worth."""
    space = data.job.space
    sides = np.ptp(data.lag_bounds(), axis=0)
    if space.is_sphere:
        sides = np.array([*np.sort(sides[:3])[1:], *sides[3:]])
    sides = sides[: space.dimensions]
    if space.dimensions == 3 and model is not None:
        sides[2] *= horizontal_lag(model, 3) / equivalent_lags(model)[2]
    return np.asarray(sides)


def _filled_fraction(places: np.ndarray, data: FitData) -> float:
    """How much of their bounding box the places fill."""
    coordinates = np.array(data.job.space.native(places)[:2])
    coordinates -= coordinates.min(axis=1, keepdims=True)
    box_count = min(math.ceil(len(places) / _PLACES_PER_BOX), _MAX_BOXES)
    return 1 - empty_fraction(coordinates, coordinates.max(axis=1), box_count)


def _span(extent: np.ndarray, duration: float, speed: float, count: float, inside: float) -> float:
    """The duration of a cube that would hold `inside` of so many even samples."""
    sides = np.append(extent, duration * speed)
    return even_spacing(sides, math.ceil(count / inside), len(sides)) / speed
