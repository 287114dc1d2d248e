"""Which structures a model in space and time has, and their parameters.

The metric, separable, product-sum and sum-metric families are all sums of some of these parts:

    noise      a nugget;
    site       a persistent nugget, which is each station's own offset;
    spatial    a structure that is constant in time;
    temporal   a structure that is the same everywhere;
    local      a persistent nugget times a temporal structure, which is each station's own spells;
    joint      a metric structure, which may have a velocity, or a spatial one times a temporal one;
    second     another joint structure, at another scale.

So the fit starts with the sum-metric model, and changes one part at a time for as long as that
lowers the cost by enough. Parts that explain nothing are dropped.

Along tracks, few of the likelihood's terms compare one pass with another, and only those show a
velocity or an ellipse. So where scattered samples are many, those are tried with more terms.
"""

import enum
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xkrige.inference.candidates import (
    fit_from_several_ranges,
    in_family,
)
from xkrige.inference.parameters import Freedom
from xkrige.inference.reml_fit import Fit, Fitter
from xkrige.inference.structure_choice import (
    adapted,
    in_fitted_stretch,
    overshoots,
    refined,
    try_anisotropy,
)
from xkrige.inference.templates import product_of, with_all_left_out
from xkrige.models.checks import required
from xkrige.models.continuous import Continuous
from xkrige.models.model import Model, Structure, continuous_structures, joined
from xkrige.models.structures import Exponential, Matern, Nugget, Spherical


class _Part(enum.IntEnum):
    NOISE = enum.auto()
    SITE = enum.auto()
    SPATIAL = enum.auto()
    TEMPORAL = enum.auto()
    LOCAL = enum.auto()
    JOINT = enum.auto()
    SECOND = enum.auto()


_LASTING_PARTS = (_Part.SITE, _Part.SPATIAL)
_SMOOTHER_SHAPES = (
    Matern(smoothness=1),
    Matern(smoothness=1.5),
    Matern(smoothness=2.5),
    Matern(smoothness=5),
)
# The second part starts with these multiples of the joint one's range, time range and sill.
_SECOND_STARTS = ((0.2, 0.2, 0.03), (0.15, 3.0, 0.03), (3.0, 0.15, 0.1), (4.0, 4.0, 0.5))
# A lasting part starts with these multiples of the joint one's sill and range.
_LASTING_STARTS = ((0.1, 1.0), (0.2, 3.0), (0.5, 8.0))
_LAYER_STRETCHES = (10.0, 10.0, 0.2)
# Fewer places than this show their offsets, but not how those depend on distance.
_MIN_PLACES_FOR_SPATIAL = 6
# The same few offsets enter many terms, and chance would decide a shape for them.
_MIN_PLACES_FOR_SPATIAL_SHAPE = 200
_MIN_TERMS_FOR_MORE_PARTS = 50
# Fewer samples than this are nearly all predicted by the usual number of terms.
_MIN_SAMPLES_FOR_MORE_TERMS = 4000
_MAX_TERM_FACTOR = 4
_MAX_TERM_WEIGHT = 12_000

# These are all differences in −2 ln L.
_MIN_GAIN_FROM_SHAPE = 1.0
_MIN_GAIN_FROM_PART = 4.0
_MIN_GAIN_FROM_PATTERN_AT_STATIONS = 2.0
_MIN_GAIN_FROM_SECOND = 10.0
_MAX_LOSS_TO_MAKE_UP = 30.0
_MIN_GAIN_FROM_VELOCITY = 16.0
# However many the samples, a velocity that hardly lowers their errors is not worth its cost.
_MIN_GAIN_PER_TERM_FROM_VELOCITY = 0.004


@dataclass(frozen=True)
class _Choice:
    """A fit, with the part that each of its structures plays."""

    fit: Fit
    parts: tuple[_Part, ...]

    @property
    def structures(self) -> dict[_Part, Structure]:
        return dict(zip(self.parts, self.fit.model, strict=True))

    def tried(self, starts: Iterable[Mapping[_Part, Structure]], least_gain: float) -> "_Choice":
        """The fit from the likeliest of some starts with the same parts, if it gains so much."""
        ordered = [dict(sorted(start.items())) for start in starts]
        models = [joined(start.values()) for start in ordered]
        fitter = self.fit.fitter
        cost_to_beat = self.fit.cost - least_gain * fitter.prior.tail_weight
        fit = fitter.fit_from_likeliest(
            _template_of(models[0]), models, Freedom.LAYERING, cost_to_beat=cost_to_beat
        )
        if not fit.cost < cost_to_beat:
            return self
        return _Choice(fit, tuple(ordered[0]))


def choose_family(fitter: Fitter) -> Fit:
    """The best model in space and time."""
    first = _first_parts(fitter)
    fit = fit_from_several_ranges(fitter, joined(first.values()))
    best = _Choice(adapted(in_fitted_stretch(fit)), tuple(first))
    if fitter.likelihood.term_weight >= _MIN_TERMS_FOR_MORE_PARTS:
        best = _try_marginal_parts(best)
        best = _try_local_part(best)
        best = _try_both_families(best)
        best = _without_idle_parts(best)
        best = _try_velocity(best, best)
        best = _try_lasting_part(best)
        best = _try_second_part(best)
        best = _try_other_shapes(best)
    best = _without_idle_parts(best)
    closer = _with_more_terms(best)
    if closer is best:
        fit = _try_ellipses(best)
    else:
        best = _try_lasting_part(_try_velocity(closer, closer))
        fit = try_anisotropy(best.fit)
    # A range at its bound only makes one part constant along an axis, which needs no warning.
    return replace(fit, model=_with_allowance_for_stations(fit, best.parts), names_at_bounds=[])


def _try_ellipses(best: _Choice) -> Fit:
    """The last fit. Too few stations for a lasting pattern's shape are too few for its ellipse."""
    fitter = best.fit.fitter
    timing = required(fitter.layout.timing)
    has_few_stations = timing.places_repeat and timing.place_count < _MIN_PLACES_FOR_SPATIAL_SHAPE
    if not has_few_stations or _Part.SPATIAL not in best.parts:
        return refined(try_anisotropy(best.fit))
    fit = refined(best.fit)
    template = joined(
        fitted if part in _LASTING_PARTS else free
        for part, free, fitted in zip(best.parts, fit.template, fit.model, strict=True)
    )
    # The prior's cost of the lasting parts must leave both sides of the comparison.
    held = fitter.fit(template, fit.model, Freedom.LAYERING)
    elongated = try_anisotropy(held)
    return fit if elongated is held else replace(elongated, template=fit.template)


def _with_more_terms(best: _Choice) -> _Choice:
    """For scattered samples. On a lattice, more terms would repeat the same pairs of places."""
    fitter = best.fit.fitter
    if required(fitter.layout.timing).places_repeat or fitter.variable_count > 1:
        return best
    sample_count = sum(len(variables[0]) for variables in fitter.replicates)
    factor = min(int(_MAX_TERM_WEIGHT / fitter.likelihood.term_weight), _MAX_TERM_FACTOR)
    if sample_count < _MIN_SAMPLES_FOR_MORE_TERMS or factor < 2:
        return best
    fit = adapted(replace(best.fit, fitter=fitter.with_more_terms(factor)))
    # A smooth model may be ill-conditioned in one of the new terms.
    return _Choice(fit, best.parts) if math.isfinite(fit.cost) else best


def _try_velocity(best: _Choice, metric: _Choice) -> _Choice:
    """Let a metric joint part travel, as storms and eddies do. A second part then may too."""
    fitter = best.fit.fitter
    joint = metric.structures.get(_Part.JOINT)
    has_few_places = required(fitter.layout.timing).place_count < _MIN_PLACES_FOR_SPATIAL
    if not isinstance(joint, Continuous) or joint.velocity or has_few_places:
        return best
    at_rest = joint.replace(velocity=(0.0,) * min(fitter.space.dimensions, 2))
    worthwhile = _MIN_GAIN_PER_TERM_FROM_VELOCITY * fitter.likelihood.term_weight
    least_gain = max(_MIN_GAIN_FROM_VELOCITY, worthwhile / fitter.prior.tail_weight)
    return best.tried([metric.structures | {_Part.JOINT: at_rest}], least_gain)


def _with_allowance_for_stations(fit: Fit, parts: Sequence[_Part]) -> Model:
    """Akaike's (n + p) / (n − p), for the parts that only the n stations tell of."""
    count = required(fit.fitter.layout.timing).place_count
    parameters = min((_Part.SITE in parts) + 2 * (_Part.SPATIAL in parts), count / 2)
    factor = (count + parameters) / (count - parameters)
    return joined(
        structure._with_sill_times(factor) if part in _LASTING_PARTS else structure
        for part, structure in zip(parts, fit.model, strict=True)
    )


def _first_parts(fitter: Fitter) -> dict[_Part, Structure]:
    """For a lattice the sum-metric template, less any part that its places are too few to show.

    Other samples start with the metric one. Along a track the time is also a distance, and a
    temporal structure would explain the track and nothing between the tracks.
    """
    timing = required(fitter.layout.timing)
    parts: dict[_Part, Structure] = {_Part.NOISE: Nugget()}
    if not timing.places_repeat:
        return parts | {_Part.JOINT: Exponential()}
    if timing.place_count > 1:
        parts[_Part.SITE] = Nugget(persistent=True)
    if timing.place_count >= _MIN_PLACES_FOR_SPATIAL:
        parts[_Part.SPATIAL] = Exponential(time_range=math.inf)
    parts[_Part.TEMPORAL] = Exponential(range=math.inf)
    if timing.place_count > 1:
        parts[_Part.JOINT] = Exponential()
    return parts


def _template_of(model: Model) -> Model:
    """The template that leaves out every sill, and every range that is finite."""
    return joined(with_all_left_out(structure, has_time=True) for structure in model)


def _try_marginal_parts(best: _Choice) -> _Choice:
    """Add a spatial and a temporal structure to a metric one, each with some of its sill."""
    if required(best.fit.fitter.layout.timing).places_repeat:
        return best
    joint = best.structures[_Part.JOINT]
    starts = []
    for fraction, factor in itertools.product((0.1, 0.5), (1.0, 3.0)):
        marginal = _scaled(Exponential(), joint.scaled(fraction)[0], factor, factor)
        parts = {
            _Part.SPATIAL: marginal.replace(time_range=math.inf),
            _Part.TEMPORAL: marginal.replace(range=math.inf),
            _Part.JOINT: _scaled(Exponential(), joint.scaled(1 - fraction)[0], 0.8, 0.8),
        }
        starts.append(best.structures | parts)
    return best.tried(starts, _MIN_GAIN_FROM_PART)


def _try_lasting_part(best: _Choice) -> _Choice:
    """A rough joint part, or one at rest, may have stood in for the spatial one at first."""
    has_had_its_turn = required(best.fit.fitter.layout.timing).places_repeat
    if has_had_its_turn or _Part.SPATIAL in best.parts or _Part.JOINT not in best.parts:
        return best
    joint = best.structures[_Part.JOINT]
    in_space = continuous_structures([joint])[0].replace(velocity=None, time_range=math.inf)
    starts = []
    for fraction, factor in _LASTING_STARTS:
        lasting = _scaled(Exponential(), in_space, factor, 1.0).scaled(fraction)[0]
        starts.append(best.structures | {_Part.SPATIAL: lasting, _Part.JOINT: joint.scaled(0.8)[0]})
    return best.tried(starts, _MIN_GAIN_FROM_PART)


def _try_local_part(best: _Choice) -> _Choice:
    """Give half of the noise to spells, of a few steps or of many."""
    structures = best.structures
    if _Part.SITE not in structures:
        return best
    noise = structures[_Part.NOISE]
    sill = (np.array(noise.amplitude) + 0.02 * np.array(structures[_Part.JOINT].amplitude)) / 2
    starts = []
    for steps in (4, 20, 100):
        in_time = _temporal(Exponential(), steps * best.fit.fitter.scales.time_step)
        local = product_of([Nugget(sill, persistent=True), in_time])
        starts.append(structures | {_Part.NOISE: noise.replace(sill=sill), _Part.LOCAL: local})
    return best.tried(starts, _MIN_GAIN_FROM_PART)


def _temporal(shape: Continuous, time_range: float) -> Continuous:
    return shape.replace(sill=1.0, range=math.inf, time_range=time_range)


def _try_both_families(best: _Choice) -> _Choice:
    """The better of a metric and a separable joint part, each in its best shapes."""
    if _Part.JOINT not in best.parts:
        return best
    metric = _try_shapes(best, _Part.JOINT, 0)
    separable = best.tried(_separated(best, _Part.JOINT), -math.inf)
    if separable is best:
        return metric
    for position in (0, 1):
        separable = _try_shapes(separable, _Part.JOINT, position)
    if separable.fit.cost < metric.fit.cost - _MIN_GAIN_FROM_SHAPE:
        return _try_velocity(separable, metric)
    return metric


def _separated(best: _Choice, part: _Part) -> Iterator[dict[_Part, Structure]]:
    """Starts with a product in place of a metric structure."""
    metric = best.structures[part]
    assert isinstance(metric, Continuous)
    for factor in (1.0, 0.3):
        in_space = in_family(metric, metric, factor).replace(time_range=math.inf)
        in_time = _temporal(Exponential(), factor * required(metric.time_range))
        yield best.structures | {part: product_of([in_space, in_time])}


def _try_other_shapes(best: _Choice) -> _Choice:
    timing = required(best.fit.fitter.layout.timing)
    parts = [_Part.TEMPORAL]
    if timing.place_count >= _MIN_PLACES_FOR_SPATIAL_SHAPE:
        parts.append(_Part.SPATIAL)
    for part in parts:
        if part in best.parts:
            best = _try_shapes(best, part, 0)
    return best


def _try_shapes(best: _Choice, part: _Part, position: int) -> _Choice:
    """Make one exponential factor ever smoother while that gains, or else spherical."""
    smoother = _step_along(best, part, position, _SMOOTHER_SHAPES)
    if smoother is not best or not _may_be_spherical(best, part, position):
        return smoother
    return _step_along(best, part, position, [Spherical()])


def _may_be_spherical(best: _Choice, part: _Part, position: int) -> bool:
    """That shape is valid in at most three dimensions, of which time is one."""
    factor = best.structures[part].factors[position]
    assert isinstance(factor, Continuous)
    space = best.fit.fitter.space
    dimensions = space.dimensions + space.is_sphere + bool(factor.time_scale)
    return factor.is_temporal or dimensions <= 3


def _step_along(best: _Choice, part: _Part, position: int, shapes: Sequence[Continuous]) -> _Choice:
    for shape in shapes:
        starts = [_reshaped(best, part, position, shape, factor) for factor in (1.0, 0.6, 0.25)]
        tried = best.tried(starts, _MIN_GAIN_FROM_SHAPE)
        if tried is best or overshoots(tried.fit.model, tried.fit.fitter):
            break
        best = tried
    return best


def _reshaped(
    best: _Choice, part: _Part, position: int, shape: Continuous, range_factor: float
) -> dict[_Part, Structure]:
    factors = list(best.structures[part].factors)
    factors[position] = _scaled(shape, factors[position], range_factor, range_factor)
    return best.structures | {part: product_of(factors)}


def _scaled(
    shape: Continuous, factor: Structure, range_factor: float, time_factor: float
) -> Continuous:
    """Another factor's parameters in this shape, with its ranges multiplied."""
    assert isinstance(factor, Continuous)
    time_range = time_factor * required(factor.time_range)
    scaled = in_family(shape, factor, range_factor)
    return scaled.replace(time_range=time_range, velocity=factor.velocity)


def _try_second_part(best: _Choice) -> _Choice:
    """A metric structure that is shorter or longer than the joint part, in space or in time."""
    structures = best.structures
    part = _Part.JOINT if _Part.JOINT in structures else _Part.TEMPORAL
    if part not in structures:
        return best
    first, *others = continuous_structures([structures[part]])
    if others:
        first = first.replace(time_range=others[0].time_range)
    starts = []
    for range_factor, time_factor, fraction in _SECOND_STARTS:
        second = _scaled(Exponential(), first, range_factor, time_factor).scaled(fraction)[0]
        starts.append(structures | {_Part.SECOND: second})
    if isinstance(first.range, tuple):  # Wide, thin layers, such as the seasons warm.
        for fraction in (0.1, 1.0):
            layers = first.replace(range=np.array(first.range) * _LAYER_STRETCHES).scaled(fraction)
            starts.append(structures | {_Part.SECOND: _scaled(Exponential(), layers[0], 1, 1)})
    return best.tried(starts, _MIN_GAIN_FROM_SECOND)


def _without_idle_parts(best: _Choice) -> _Choice:
    """Drop each part whose loss the others can make up for."""
    fitter = best.fit.fitter
    parts = best.parts[1:]
    if fitter.likelihood.term_weight < _MIN_TERMS_FOR_MORE_PARTS:
        parts = parts[:-1]  # So few terms cannot show that there is no correlation.
    for part in reversed(parts):
        if part is _Part.SITE and _Part.SPATIAL in best.parts:
            continue  # It is that structure's nugget, which few stations cannot rule out.
        others = {each: structure for each, structure in best.structures.items() if each != part}
        model = joined(others.values())
        loss = fitter.cost_of(_template_of(model), model) - best.fit.cost
        if loss < _MAX_LOSS_TO_MAKE_UP:
            best = best.tried([others], -_least_gain_to_stay(part, fitter))
    return best


def _least_gain_to_stay(part: _Part, fitter: Fitter) -> float:
    """Stations nearly always have a lasting pattern, and a map without it loses much."""
    if part is _Part.SPATIAL and required(fitter.layout.timing).places_repeat:
        return _MIN_GAIN_FROM_PATTERN_AT_STATIONS
    return _MIN_GAIN_FROM_PART
