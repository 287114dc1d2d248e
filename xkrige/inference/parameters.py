"""A model's free parameters as one vector θ, in units that do not depend on the data's.

With σ² the data's variance and D their extent, θ holds

    ln(sill / σ²)       for a sill, or for a power model's semivariance at the samples' spacing;
    a Cholesky factor   for a matrix of sills;
    ln(range / D)       for a range, or for each free length where some of an ellipse is stated;
    ln(time_range / T)  for a time range, where T is their duration;
    a velocity          in ranges for each time range, if the start has one and the template none;
    a shift             for a covariate's centre, from that of the start and in its scale;
    radians             for each free angle of such an ellipse;
    coordinates         of an ellipse that is wholly free, as `ellipses` has them;
    ln(smoothness), and a power model's exponent as it is.

Every θ within the bounds gives a valid model.
"""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from xkrige.inference.ellipses import ellipse_coordinates, ellipse_keywords
from xkrige.inference.scales import Scales
from xkrige.inference.starting_models import has_free_ellipse, scaled_distance
from xkrige.inference.templates import (
    Ties,
    carrier_of,
    factors_of,
    has_free_time_range,
    product_of,
    ties_of,
)
from xkrige.models.anisotropy import ANGLES, Angles
from xkrige.models.checks import required
from xkrige.models.continuous import Continuous
from xkrige.models.covariates import Covariate
from xkrige.models.model import Model, Structure, joined
from xkrige.models.sills import direct_sill
from xkrige.models.structures import Matern, Nugget
from xkrige.models.unbounded_structures import Power

# Arguments for a structure's `replace`.
_Keywords: TypeAlias = dict[str, object]


class Freedom(enum.Enum):
    """How much of an ellipse a fit varies. The rest stays as it is in the starting model."""

    SIZE = enum.auto()
    LAYERING = enum.auto()  # and the size
    ELLIPSE = enum.auto()


class _Bounds(NamedTuple):
    lower: float
    upper: float


_LOG_SILL = _Bounds(math.log(1e-12), math.log(1e8))
_CHOLESKY_DIAGONAL = _Bounds(math.log(1e-6), _LOG_SILL.upper)
_CHOLESKY_OFF_DIAGONAL = _Bounds(-1e4, 1e4)
_LOG_RANGE = _Bounds(math.log(1e-6), math.log(50))
# In a very long series, a time range may still be as short as this many steps.
_LEAST_STEPS = 0.01
# For each entry of the logarithm of an ellipse: its axes may differ by a factor of 1000.
_LOG_ELONGATION = _Bounds(-math.log(1000) / 2, math.log(1000) / 2)
_LOG_LAYERING = _Bounds(math.log(1e-5), math.log(1e5))
_VELOCITY = _Bounds(-20, 20)
_CENTRE_SHIFT = _Bounds(-3, 3)
_RADIANS = _Bounds(-20, 20)
_LOG_SMOOTHNESS = _Bounds(math.log(0.1), math.log(10))
_EXPONENT = _Bounds(0.05, 1.95)


class _Entry(NamedTuple):
    """One number of the vector."""

    name: str  # of its parameter, as a warning names it
    start: float
    bounds: _Bounds


@dataclass(frozen=True, kw_only=True)
class _Segment:
    """Consecutive entries of the vector, and the parameters of one structure that they give."""

    entries: list[_Entry]
    keywords: Callable[[np.ndarray], _Keywords]
    is_scalar_sill: bool = False


class FreeParameters:
    """What a template leaves out, as a vector with bounds.

    Parameters
    ----------
    template : Model
    start : Model
        The template filled in. It also says which structures are anisotropic.
    scales : Scales
    min_nugget : float
        The least nugget that may be fitted, as a fraction of the variance.
    freedom : Freedom
        For the ellipses that the template leaves wholly open.
    ties_equal_factors : bool
        Whether equal factors of different products share their parameters; see `templates`.

    Attributes
    ----------
    start, lower, upper : numpy.ndarray
        The starting model's vector, and the bounds.
    sill_positions : list of int
        Entries such that to add t to them all multiplies the model by exp(t). Empty if none do.
    """

    def __init__(
        self,
        template: Model,
        start: Model,
        scales: Scales,
        min_nugget: float = 0.0,
        freedom: Freedom = Freedom.ELLIPSE,
        *,
        ties_equal_factors: bool = True,
    ) -> None:
        self._starting_factors = factors_of(start)
        stops = np.cumsum([len(structure.factors) for structure in start])
        self._factors_of_structure = np.split(np.arange(stops[-1]), stops[:-1])
        self._built: dict[tuple[int, bytes], Structure] = {}
        # For each factor, its segments, each with its positions in the vector.
        self._segments: list[list[tuple[_Segment, slice]]] = [[] for _ in self._starting_factors]
        ties = ties_of(template, ties_equal_factors=ties_equal_factors)
        entries: list[_Entry] = []
        for segment, numbers in _tied_segments(template, start, ties, scales, min_nugget, freedom):
            positions = slice(len(entries), len(entries) + len(segment.entries))
            entries += segment.entries
            for number in numbers:
                self._segments[number].append((segment, positions))
        self._names = [entry.name for entry in entries]
        self.lower = np.array([entry.bounds.lower for entry in entries], float)
        self.upper = np.array([entry.bounds.upper for entry in entries], float)
        self.start = np.clip([entry.start for entry in entries], self.lower, self.upper)
        self.sill_positions = self._positions_of_leading_sills()
        # Bounds, ties and the ridge of a matrix can each make the vector's model another.
        is_within_bounds = self.start.tolist() == [entry.start for entry in entries]
        is_tied = any(len(numbers) > 1 for numbers in [*ties.sills, *ties.shapes])
        if is_within_bounds and not is_tied and len(scales.deviations) == 1:
            # The likelihood may remember these very structures.
            self._built = {self._key(term, self.start): each for term, each in enumerate(start)}

    def _positions_of_leading_sills(self) -> list[int]:
        """Those of each structure's first factor, unless one is stated or is a later factor's."""
        firsts = {int(numbers[0]) for numbers in self._factors_of_structure}
        sills = {
            number: positions.start
            for number, segments in enumerate(self._segments)
            for segment, positions in segments
            if segment.is_scalar_sill
        }
        leading = {sills[number] for number in firsts & set(sills)}
        scaled = {number for number, position in sills.items() if position in leading}
        return sorted(leading) if scaled == firsts else []

    def model(self, vector: np.ndarray) -> Model:
        """The complete model that a vector stands for."""
        structures = []
        for term, numbers in enumerate(self._factors_of_structure):
            # A derivative changes few structures, and building the others again is slow.
            key = self._key(term, vector)
            if key not in self._built:
                self._built[key] = product_of([self._factor(each, vector) for each in numbers])
            structures.append(self._built[key])
        return joined(structures)

    def _key(self, term: int, vector: np.ndarray) -> tuple[int, bytes]:
        numbers = self._factors_of_structure[term]
        used = (vector[at].tobytes() for each in numbers for _, at in self._segments[each])
        return term, b"".join(used)

    def _factor(self, number: int, vector: np.ndarray) -> Structure:
        keywords: _Keywords = {}
        for segment, positions in self._segments[number]:
            keywords |= segment.keywords(vector[positions])
        factor = self._starting_factors[number]
        return factor.replace(**keywords) if keywords else factor

    def names_at_bounds(self, vector: np.ndarray) -> list[str]:
        """The parameters that have reached a bound. Sills do not count: one may well be 0."""
        distances = np.minimum(np.abs(vector - self.lower), np.abs(vector - self.upper))
        names = {self._names[index] for index in np.flatnonzero(distances < 1e-3)}
        return sorted(names - {"sill"})


def _tied_segments(
    template: Model, start: Model, ties: Ties, scales: Scales, min_nugget: float, freedom: Freedom
) -> list[tuple[_Segment, list[int]]]:
    """Each segment, with the positions of the factors that take their parameters from it."""
    stated = factors_of(template)
    starts = factors_of(start)
    deviations = _units_of_sills(template, start, scales)
    segments = []
    for numbers in ties.sills:
        first = numbers[0]
        segments.append((_sill_segment(starts[first], deviations[first], min_nugget), numbers))
    for numbers in ties.shapes:
        of_shape = _shape_segments(stated[numbers[0]], starts[numbers[0]], scales, freedom)
        segments += [(segment, numbers) for segment in of_shape]
    return sorted(segments, key=lambda pair: pair[1][0])


def _units_of_sills(template: Model, start: Model, scales: Scales) -> list[np.ndarray]:
    """For each factor, the deviations that make its sill 1. One in a product has the data's."""
    units = []
    for stated, structure in zip(template, start, strict=True):
        carrier = carrier_of(stated)
        others = [each for n, each in enumerate(structure.factors) if n != carrier]
        of_others = math.prod(direct_sill(each.amplitude, 0) for each in others) or 1.0
        for position in range(len(structure.factors)):
            is_carrier = position == carrier
            units.append(scales.deviations / math.sqrt(of_others) if is_carrier else np.ones(1))
    return units


def _shape_segments(
    stated: Structure, start: Structure, scales: Scales, freedom: Freedom
) -> list[_Segment]:
    """The segments for what one factor of the template leaves out, but for its sill."""
    unset = stated.unset_parameters()
    segments = []
    if "range" in unset and isinstance(stated, Continuous) and isinstance(start, Continuous):
        segments.append(_range_segment(stated, start, scales, freedom))
    if scales.duration is not None and has_free_time_range(stated):
        segments.append(_time_range_segment(start, scales))
    if isinstance(start, Continuous) and start.velocity and not getattr(stated, "velocity", None):
        segments.append(_velocity_segment(start))
    if "smoothness" in unset and isinstance(start, Matern):
        segments.append(_log_segment("smoothness", required(start.smoothness), 1, _LOG_SMOOTHNESS))
    if "centre" in unset and isinstance(start, Covariate):
        segments.append(_centre_segment(start))
    if isinstance(start, Power):
        if "slope" in unset:
            segments.append(_slope_segment(start, scales, fits_exponent="exponent" in unset))
        elif "exponent" in unset:
            segments.append(_exponent_segment(start))
    return segments


def _log_segment(name: str, value: float, unit: float, bounds: _Bounds) -> _Segment:
    """One positive parameter, as the logarithm of its ratio to a unit."""
    return _Segment(
        entries=[_Entry(name, _log_ratio(value, unit), bounds)],
        keywords=lambda values: {name: unit * math.exp(values[0])},
    )


def _log_ratio(value: float, unit: float) -> float:
    """Finite even for a sill of 0."""
    return math.log(value / unit + 1e-300)


def _time_range_segment(start: Structure, scales: Scales) -> _Segment:
    assert isinstance(start, Continuous)
    duration = required(scales.duration)
    least = min(_LOG_RANGE.lower, math.log(_LEAST_STEPS * scales.time_step / duration))
    bounds = _Bounds(least, _LOG_RANGE.upper)
    return _log_segment("time_range", required(start.time_range), duration, bounds)


def _velocity_segment(start: Continuous) -> _Segment:
    unit = start.time_scale / float(np.linalg.norm(start.metric()[:, 0]))
    return _Segment(
        entries=[_Entry("velocity", part / unit, _VELOCITY) for part in required(start.velocity)],
        keywords=lambda values: {"velocity": tuple(unit * values)},
    )


def _centre_segment(start: Covariate) -> _Segment:
    centre, scale = required(start.centre), required(start.scale)
    return _Segment(
        entries=[_Entry("centre", 0.0, _CENTRE_SHIFT)],
        keywords=lambda values: {"centre": centre + scale * values[0]},
    )


def _sill_segment(start: Structure, deviations: np.ndarray, min_nugget: float) -> _Segment:
    sill = start.amplitude
    if isinstance(sill, tuple):
        return _sill_matrix_segment(np.array(sill), deviations)
    bounds = _LOG_SILL
    if isinstance(start, Nugget) and min_nugget > 0:
        bounds = _Bounds(math.log(min_nugget), _LOG_SILL.upper)
    return replace(_log_segment("sill", sill, deviations[0] ** 2, bounds), is_scalar_sill=True)


def _sill_matrix_segment(sills: np.ndarray, deviations: np.ndarray) -> _Segment:
    """A Cholesky factor, so that the sills stay positive semi-definite whatever the vector.

    The logarithms of its squared diagonal come first, and then the entries below that.
    """
    size = len(sills)
    units = np.outer(deviations, deviations)
    below_diagonal = np.tril_indices(size, -1)

    def keywords(values: np.ndarray) -> _Keywords:
        factor = np.diag(np.exp(values[:size] / 2))
        factor[below_diagonal] = values[size:]
        matrix = factor @ factor.T * units
        return {"sill": ((matrix + matrix.T) / 2).tolist()}

    start = np.linalg.cholesky(sills / units + 1e-9 * np.eye(size))
    entries = [_Entry("sill", value, _CHOLESKY_DIAGONAL) for value in 2 * np.log(np.diag(start))]
    entries += [_Entry("sill", value, _CHOLESKY_OFF_DIAGONAL) for value in start[below_diagonal]]
    return _Segment(entries=entries, keywords=keywords)


def _exponent_segment(start: Power) -> _Segment:
    return _Segment(
        entries=[_Entry("exponent", required(start.exponent), _EXPONENT)],
        keywords=lambda values: {"exponent": values[0]},
    )


def _slope_segment(start: Power, scales: Scales, *, fits_exponent: bool) -> _Segment:
    """The semivariance at the samples' spacing, which unlike the slope has the units of a sill.

    The slope then depends on the exponent, so a free exponent is the segment's second entry.
    """
    variance = scales.deviations[0] ** 2
    h = scaled_distance(start, scales.spacing, scales.time_step)
    starting_exponent = required(start.exponent)

    def keywords(values: np.ndarray) -> _Keywords:
        exponent = values[1] if fits_exponent else starting_exponent
        return {"slope": variance * math.exp(values[0]) / h**exponent, "exponent": exponent}

    semivariance = required(start.slope) * h**starting_exponent
    entries = [_Entry("sill", _log_ratio(semivariance, variance), _LOG_SILL)]
    if fits_exponent:
        entries.append(_Entry("exponent", starting_exponent, _EXPONENT))
    return _Segment(entries=entries, keywords=keywords)


def _range_segment(
    stated: Continuous, start: Continuous, scales: Scales, freedom: Freedom
) -> _Segment:
    if not isinstance(start.range, tuple):
        return _log_segment("range", required(start.range), scales.extent, _LOG_RANGE)
    if not has_free_ellipse(stated):
        lengths = np.array(start.range)
        return _partly_stated_ellipse_segment(stated, lengths, start.angles, scales.extent)
    insists_on_ellipse = isinstance(stated.range, tuple)
    return _free_ellipse_segment(start, scales, Freedom.ELLIPSE if insists_on_ellipse else freedom)


def _free_ellipse_segment(start: Continuous, scales: Scales, freedom: Freedom) -> _Segment:
    """As many of the ellipse's first coordinates as the freedom allows."""
    coordinates = ellipse_coordinates(start, scales)
    bounds = [_LOG_RANGE]
    if scales.dimensions == 3 and freedom is not Freedom.SIZE:
        bounds.append(_LOG_LAYERING)
    if freedom is Freedom.ELLIPSE:
        bounds += [_LOG_ELONGATION] * (len(coordinates) - len(bounds))
    fixed = coordinates[len(bounds) :]
    return _Segment(
        entries=[_Entry("range", *entry) for entry in zip(coordinates, bounds, strict=False)],
        keywords=lambda values: ellipse_keywords(np.r_[values, fixed], scales),
    )


def _partly_stated_ellipse_segment(
    stated: Continuous, lengths: np.ndarray, angles: Angles, extent: float
) -> _Segment:
    """The logarithms of the lengths that are left out, and then the angles that are."""
    free_axes = list(range(len(lengths)))
    if isinstance(stated.range, tuple):
        free_axes = [axis for axis, length in enumerate(stated.range) if length is None]
    angle_names = ANGLES if len(lengths) == 3 else ("azimuth",)
    free_angles = [name for name in angle_names if getattr(stated, name) is None]

    def keywords(values: np.ndarray) -> _Keywords:
        fitted_lengths = lengths.copy()
        fitted_lengths[free_axes] = extent * np.exp(values[: len(free_axes)])
        degrees = np.degrees(values[len(free_axes) :])
        return {"range": tuple(fitted_lengths), **dict(zip(free_angles, degrees, strict=True))}

    entries = []
    for axis in free_axes:
        entries.append(_Entry("range", math.log(lengths[axis] / extent), _LOG_RANGE))
    for name in free_angles:
        entries.append(_Entry("range", math.radians(getattr(angles, name)), _RADIANS))
    return _Segment(entries=entries, keywords=keywords)
