"""Covariances between one point and a run of samples, in every lane at once.

For a lag h, a nested model is C(h) = c₀·[h = 0] + Σₜ cₜ ρₜ(|Aₜh|), where c₀ is the nugget, and
each term has a sill cₜ, a shape ρₜ and a metric Aₜ that makes its range 1. In a derivative along a
unit vector v, ρₜ is the shape's slope by the squared scaled lag, and the term is multiplied by
v·(Gₜh), where Gₜ = −2AₜᵀAₜ is the term's derivative matrix.

A lag w along a fourth axis adds (sₜw)² to the squared scaled lag, where sₜ is the term's scale, and
so does a lag in time. A term may be a factor, whose ρₜ then multiplies the next term.

A covariate's term is no function of the lag. It is u·uⱼ, where u is the covariate less a centre and
over a scale. In a derivative, u at the point may give way to its slope.
"""

from math import pi
from typing import TypeAlias

from xkrige.kernels.arguments import (
    COVARIATE,
    COVARIATE_SLOPE,
    EXPONENTIAL,
    GAUSSIAN,
    SAME_PLACE,
    SPHERICAL,
    TABULATED,
    WAVE_SLOPE,
    CovarianceTerms,
)
from xkrige.kernels.buffers import Lags
from xkrige.kernels.compiling import called, inline
from xkrige.kernels.function_tables import TABLE_SIZE, look_up
from xkrige.kernels.instructions import Lanes
from xkrige.kernels.lane_geometry import Place, Triple, squared_length, transform
from xkrige.kernels.pointers import Floats, Rows, ahead, section
from xkrige.kernels.quads import QUAD, Quad, consecutive, four_times, spaced
from xkrige.kernels.vector_functions import decay, sin_pi
from xkrige.kernels.vectors import (
    absolute,
    add_product,
    bits_at_most,
    if_at_most,
    minimum,
    not_literal,
    splat,
    sqrt,
    subtract_product,
)

# The samples' points of shape (count, 3), their fourth coordinates, times and covariates.
Places: TypeAlias = tuple[Rows, Rows, Rows, Rows]
# The samples from a start to a stop, and a number of extra rows. Those continue a packed triangle:
# each is from the next sample, to all the samples up to itself. Short rows are quicker together.
Span: TypeAlias = tuple[int, int, int]

# Exponential and Gaussian shapes fall to exp(−3), about 5%, at their practical range.
_DECAY_AT_RANGE = 3.0
# Below this scaled lag, the wave's slope loses digits in its formula, and comes from its series.
_WAVE_SERIES_LIMIT = 1e-3
_WAVE_SERIES = (-(pi**2) / 6, pi**4 / 60)


@called
def add_covariances(
    terms: CovarianceTerms,
    variable_pair: int,
    point: Place,
    weight: Lanes,
    places: Places,
    span: Span,
    earlier_points: int,
    out: Rows,
    lags: Lags,
) -> None:
    """Add weight × C(xⱼ − point) to ``out[j]``, which counts as 0 if there are no earlier points.

    Entries go four at a time, so up to three more are written.
    """
    start, stop, extra_rows = span
    end = stop + extra_rows * stop + ((extra_rows * (extra_rows + 1)) >> 1)
    entries = (start, end)
    sills = section(terms.sills, variable_pair * (terms.term_count + 1), terms.term_count + 1)
    nugget = weight * sills[terms.term_count]
    _measure(terms, point, places, span, nugget, earlier_points, out, lags.squared_distances)
    table = terms.tables
    term = not_literal(0)
    while term < terms.term_count:
        squares = lags.squared_distances
        if terms.inverse_ranges[term] == 0.0:
            squares = lags.squared_scaled_distances
            _measure_for(terms, term, point, places, span, squares)
        is_factor = terms.is_factor[term] != 0
        has_factors = term > 0 and terms.is_factor[term - 1] != 0
        is_summand = not (is_factor or has_factors or terms.is_derivative)
        last = _last_alike(terms, term) if is_summand else term
        sums = out if is_summand else lags.of_term
        if not is_summand:
            for j in range(start, end, QUAD):
                consecutive(sums)[j] = four_times(0.0)
        if terms.shapes[term] < COVARIATE:
            _add_shapes(terms, (term, last), table, sills, weight, squares, entries, sums, lags)
        else:
            sill = splat(1.0) if is_factor else weight * sills[term]
            _add_covariate(terms, term, sill, lags.covariates, places[3], stop, sums)
        if terms.is_derivative and not is_factor and terms.shapes[term] != COVARIATE_SLOPE:
            _add_slopes(terms, term, point, places, span, has_factors, out, lags)
        elif not is_summand:
            _apply_factors(is_factor, has_factors, entries, out, lags)
        if terms.shapes[last] == TABULATED:
            table = ahead(table, TABLE_SIZE)
        term = last + 1


@inline
def _last_alike(terms: CovarianceTerms, first: int) -> int:
    """The end of a run of isotropic terms, which share their square roots. A table ends it."""
    last = first
    while last + 1 < terms.term_count and terms.shapes[last] != TABULATED:
        if not (_is_isotropic_summand(terms, last) and _is_isotropic_summand(terms, last + 1)):
            break
        last += 1
    return last


@inline
def _is_isotropic_summand(terms: CovarianceTerms, term: int) -> bool:
    is_isotropic = terms.inverse_ranges[term] != 0.0 and terms.shapes[term] < COVARIATE
    return is_isotropic and not terms.is_factor[term]


@inline
def place_of(places: Places, j: int) -> Place:
    """Where one of the samples is."""
    point = ahead(places[0], 3 * j)
    return point[0], point[1], point[2], places[1][j], places[2][j]


@inline
def _measure(
    terms: CovarianceTerms,
    point: Place,
    places: Places,
    span: Span,
    nugget: Lanes,
    earlier_points: int,
    out: Rows,
    squares: Rows,
) -> None:
    """Write the squared distances, and add the nugget where they and any lags in time are 0."""
    start, first_stop, extra_rows = span
    for stop in range(first_stop, first_stop + extra_rows + 1):
        origin = point if stop == first_stop else place_of(places, stop - 1)
        for j in range(start, stop, QUAD):
            square = squared_length(_offsets(places, j, origin))
            if terms.has_fourth_axis:
                lag = _fourth_lags(places, j, origin)
                square = add_product(square, lag, lag)
            consecutive(squares)[j] = square
            if earlier_points == 0:
                consecutive(out)[j] = four_times(0.0)
            if bits_at_most(square, 0.0):
                if terms.has_time:
                    square += absolute(_time_lags(places, j, origin))
                consecutive(out)[j] += if_at_most(square, 0.0, nugget, 0.0)
        squares = ahead(squares, stop)
        out = ahead(out, stop)


@inline
def _measure_for(
    terms: CovarianceTerms, term: int, point: Place, places: Places, span: Span, squares: Rows
) -> None:
    """Write the squared lags of a term that is not isotropic, in units of its range."""
    start, first_stop, extra_rows = span
    for stop in range(first_stop, first_stop + extra_rows + 1):
        origin = point if stop == first_stop else place_of(places, stop - 1)
        for j in range(start, stop, QUAD):
            consecutive(squares)[j] = _scaled_squares(terms, term, places, j, origin)
        squares = ahead(squares, stop)


@inline
def _offsets(places: Places, j: int, point: Place) -> Triple:
    """From the point to the four samples from j on."""
    coordinates = spaced(ahead(places[0], 3 * j), not_literal(3))
    return coordinates[0] - point[0], coordinates[1] - point[1], coordinates[2] - point[2]


@inline
def _fourth_lags(places: Places, j: int, point: Place) -> Quad:
    return consecutive(places[1])[j] - point[3]


@inline
def _time_lags(places: Places, j: int, point: Place) -> Quad:
    return consecutive(places[2])[j] - point[4]


@inline
def _following(terms: CovarianceTerms, term: int, places: Places, j: int, point: Place) -> Triple:
    """The offsets to the samples, less how far the term has travelled by their times."""
    x, y, z = _offsets(places, j, point)
    if terms.has_time:
        lag = _time_lags(places, j, point)
        x = subtract_product(x, lag, terms.velocities[3 * term])
        y = subtract_product(y, lag, terms.velocities[3 * term + 1])
    return x, y, z


@inline
def _scaled_squares(
    terms: CovarianceTerms, term: int, places: Places, j: int, point: Place
) -> Quad:
    square = four_times(0.0)
    if not (terms.has_time and terms.is_temporal[term]):
        metric = section(terms.metrics, 9 * term, 9)
        square = squared_length(transform(metric, _following(terms, term, places, j, point)))
        if terms.has_fourth_axis:
            lag = _fourth_lags(places, j, point) * terms.fourth_scales[term]
            square = add_product(square, lag, lag)
    if terms.has_time:
        lag = _time_lags(places, j, point) * terms.time_scales[term]
        square = add_product(square, lag, lag)
    return square


@inline
def _add_shapes(
    terms: CovarianceTerms,
    first_and_last: tuple[int, int],
    table: Floats,
    sills: Floats,
    weight: Lanes,
    squares: Rows,
    entries: tuple[int, int],
    out: Rows,
    lags: Lags,
) -> None:
    """Add weight × sill × ρ for terms that share their squared lags. A factor adds ρ alone."""
    first, last = first_and_last
    start, end = entries
    # Square roots are slow, but have a unit of the CPU to themselves. So they are begun early.
    upcoming = sqrt(consecutive(squares)[start])
    for j in range(start, end, QUAD):
        distance = upcoming
        if j + QUAD < end:
            upcoming = sqrt(consecutive(squares)[j + QUAD])
        for term in range(first, last + 1):
            h = distance * (terms.inverse_ranges[term] or 1.0)
            value = _shape(terms.shapes[term], table, h, lags.of_shape)
            sill = splat(1.0) if terms.is_factor[term] else weight * sills[term]
            consecutive(out)[j] = add_product(consecutive(out)[j], value, sill)


@inline
def _apply_factors(
    is_factor: bool, has_factors: bool, entries: tuple[int, int], out: Rows, lags: Lags
) -> None:
    """Multiply a term by the factors before it. Keep that for the next term, or else add it."""
    for j in range(entries[0], entries[1], QUAD):
        value = consecutive(lags.of_term)[j]
        if has_factors:
            value *= consecutive(lags.of_factors)[j]
        if is_factor:
            consecutive(lags.of_factors)[j] = value
        else:
            consecutive(out)[j] += value


@inline
def _add_slopes(
    terms: CovarianceTerms,
    term: int,
    point: Place,
    places: Places,
    span: Span,
    has_factors: bool,
    out: Rows,
    lags: Lags,
) -> None:
    """Add the term's values, times the derivative of its squared scaled lag. There is one row."""
    matrix = section(terms.derivative_matrices, 9 * term, 9)
    for j in range(span[0], span[1], QUAD):
        x, y, z = transform(matrix, _following(terms, term, places, j, point))
        along = add_product(x * lags.direction[0], y, lags.direction[1])
        along = add_product(along, z, lags.direction[2])
        if terms.has_fourth_axis:
            scale = terms.fourth_scales[term]
            slope = _fourth_lags(places, j, point) * (-2.0 * (scale * scale))
            along = add_product(along, slope, lags.direction[3])
        value = consecutive(lags.of_term)[j]
        if has_factors:
            value *= consecutive(lags.of_factors)[j]
        consecutive(out)[j] = add_product(consecutive(out)[j], value, along)


@inline
def _add_covariate(
    terms: CovarianceTerms,
    term: int,
    sill: Lanes,
    at_point: Rows,
    at_samples: Rows,
    count: int,
    out: Rows,
) -> None:
    """Add sill × u·uⱼ for one term. There is one row, and one variable."""
    column = int(terms.covariate_forms[3 * term])
    centre = terms.covariate_forms[3 * term + 1]
    inverse_scale = terms.covariate_forms[3 * term + 2]
    departure = at_point[column] - centre
    if terms.shapes[term] == COVARIATE_SLOPE:
        departure = at_point[terms.covariate_count + column]
    multiplier = departure * inverse_scale * sill
    for j in range(count):
        standardised = (at_samples[j * terms.covariate_count + column] - centre) * inverse_scale
        out[j] = add_product(out[j], standardised, multiplier)


@inline
def _shape(shape: int, table: Floats, h: Quad, parts: Rows) -> Quad:
    """ρ(h) for one term."""
    if shape == SPHERICAL:
        return _spherical(h)
    if shape == EXPONENTIAL or shape == GAUSSIAN:  # noqa: SIM109 (`in` compiles slowly)
        return decay(_DECAY_AT_RANGE * (h * h if shape == GAUSSIAN else h))
    if shape == SAME_PLACE:
        return if_at_most(h, 0.0, 1.0, 0.0)
    # The others have work enough in one vector.
    consecutive(parts)[0] = h
    for part in range(QUAD):
        lag = parts[part]
        parts[part] = look_up(table, lag * lag) if shape == TABULATED else _wave(shape, lag)
    return consecutive(parts)[0]


@inline
def _spherical(scaled_lag: Lanes) -> Lanes:
    """1 − 3h/2 + h³/2, up to h = 1."""
    h = minimum(scaled_lag, 1.0)
    return add_product(1.0, h, add_product(-1.5, h * 0.5, h))


@inline
def _wave(shape: int, h: Lanes) -> Lanes:
    """ρ = sin(πh) / (πh), or its slope by h², which is (cos(πh) − ρ) / (2h²)."""
    value = if_at_most(h, 0.0, 1.0, sin_pi(h) / (pi * h))
    if shape != WAVE_SLOPE:
        return value
    series = add_product(_WAVE_SERIES[0], h * h, _WAVE_SERIES[1])
    formula = (sin_pi(h + 0.5) - value) / (2.0 * h * h)
    return if_at_most(h, _WAVE_SERIES_LIMIT, series, formula)
