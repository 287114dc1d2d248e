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
from xkrige.kernels.compiling import inline, step
from xkrige.kernels.function_tables import TABLE_SIZE, look_up
from xkrige.kernels.instructions import Lanes
from xkrige.kernels.lane_geometry import Place, Triple, offset_to, squared_length, transform
from xkrige.kernels.pointers import Floats, Rows, ahead, section
from xkrige.kernels.vector_functions import decay, sin_pi
from xkrige.kernels.vectors import (
    absolute,
    add_product,
    if_at_most,
    minimum,
    splat,
    sqrt,
    subtract_product,
)

# Exponential and Gaussian shapes fall to exp(−3), about 5%, at their practical range.
_DECAY_AT_RANGE = 3.0
# Below this scaled lag, the wave's slope loses digits in its formula, and comes from its series.
_WAVE_SERIES_LIMIT = 1e-3


@step
def add_covariances(
    terms: CovarianceTerms,
    variable_pair: int,
    point: Place,
    weight: Lanes,
    sample_points: Rows,
    fourth_coordinates: Rows,
    times: Rows,
    covariates: Rows,
    count: int,
    out: Rows,
    lags: Lags,
) -> None:
    """Add weight × C(xⱼ − point) to ``out[j]``, for the first `count` samples.

    Short separate loops let the CPU overlap many slow square roots.
    """
    sills = section(terms.sills, variable_pair * (terms.term_count + 1), terms.term_count + 1)
    nugget = weight * sills[terms.term_count]
    # A spherical shape costs nothing while the CPU waits for the square roots, so it joins them.
    is_joined = terms.term_count > 0 and not terms.is_derivative
    is_joined = is_joined and terms.shapes[0] == SPHERICAL and terms.inverse_ranges[0] != 0.0
    has_more_axes = terms.has_fourth_axis or terms.has_time
    is_joined = is_joined and not has_more_axes and not terms.is_factor[0]
    joined_scale = terms.inverse_ranges[0] if is_joined else 0.0
    joined_sill = weight * sills[0]
    if has_more_axes:
        for j in range(count):
            square = squared_length(offset_to(sample_points, j, point))
            if terms.has_fourth_axis:
                lag = fourth_coordinates[j] - point[3]
                square = add_product(square, lag, lag)
                lags.along_fourth_axis[j] = lag
            lags.distances[j] = sqrt(square)
            if terms.has_time:
                lag = times[j] - point[4]
                square += absolute(lag)
                lags.along_time[j] = lag
            out[j] += if_at_most(square, 0.0, nugget, 0.0)
    else:
        for j in range(count):
            square = squared_length(offset_to(sample_points, j, point))
            distance = sqrt(square)
            total = out[j] + if_at_most(square, 0.0, nugget, 0.0)
            if is_joined:
                total = add_product(total, _spherical(distance * joined_scale), joined_sill)
            out[j] = total
            lags.distances[j] = distance
    table = terms.tables
    has_factors = False
    for term in range(int(is_joined), terms.term_count):
        distances, scale = _distances_for(terms, term, point, sample_points, count, lags)
        is_factor = terms.is_factor[term] != 0
        sums = out
        if is_factor or has_factors or terms.is_derivative:
            sums = lags.of_term
            for j in range(count):
                sums[j] = 0.0
        sill = splat(1.0) if is_factor else weight * sills[term]
        if terms.shapes[term] < COVARIATE:
            _add_shape(terms.shapes[term], table, sill, scale, distances, count, sums)
        else:
            _add_covariate(terms, term, sill, lags.covariates, covariates, count, sums)
        if has_factors:
            for j in range(count):
                sums[j] *= lags.of_factors[j]
        if is_factor:
            for j in range(count):
                lags.of_factors[j] = sums[j]
        elif terms.is_derivative and terms.shapes[term] != COVARIATE_SLOPE:
            _add_slopes(terms, term, point, sample_points, count, out, lags)
        elif has_factors:
            for j in range(count):
                out[j] += sums[j]
        has_factors = is_factor
        if terms.shapes[term] == TABULATED:
            table = ahead(table, TABLE_SIZE)


@inline
def _distances_for(
    terms: CovarianceTerms, term: int, point: Place, sample_points: Rows, count: int, lags: Lags
) -> tuple[Rows, float]:
    """A term's distances, and what they must be multiplied by to be in units of its range."""
    if terms.inverse_ranges[term] != 0.0:
        return lags.distances, terms.inverse_ranges[term]
    if terms.has_time and terms.is_temporal[term]:
        for j in range(count):
            lags.scaled_distances[j] = absolute(lags.along_time[j])
        return lags.scaled_distances, terms.time_scales[term]
    metric = section(terms.metrics, 9 * term, 9)
    for j in range(count):
        offset = _following(terms, term, offset_to(sample_points, j, point), lags, j)
        square = squared_length(transform(metric, offset))
        if terms.has_fourth_axis:
            lag = lags.along_fourth_axis[j] * terms.fourth_scales[term]
            square = add_product(square, lag, lag)
        if terms.has_time:
            lag = lags.along_time[j] * terms.time_scales[term]
            square = add_product(square, lag, lag)
        lags.scaled_distances[j] = sqrt(square)
    return lags.scaled_distances, 1.0


@inline
def _following(terms: CovarianceTerms, term: int, offset: Triple, lags: Lags, j: int) -> Triple:
    """The offset to a sample, less how far the term has travelled by that sample's time."""
    if not terms.has_time:
        return offset
    lag = lags.along_time[j]
    x = subtract_product(offset[0], lag, terms.velocities[3 * term])
    y = subtract_product(offset[1], lag, terms.velocities[3 * term + 1])
    return x, y, offset[2]


@inline
def _add_slopes(
    terms: CovarianceTerms,
    term: int,
    point: Place,
    sample_points: Rows,
    count: int,
    out: Rows,
    lags: Lags,
) -> None:
    """Add the term's values, times the derivative of its squared scaled lag."""
    matrix = section(terms.derivative_matrices, 9 * term, 9)
    for j in range(count):
        offset = _following(terms, term, offset_to(sample_points, j, point), lags, j)
        x, y, z = transform(matrix, offset)
        along = add_product(x * lags.direction[0], y, lags.direction[1])
        along = add_product(along, z, lags.direction[2])
        if terms.has_fourth_axis:
            slope = lags.along_fourth_axis[j] * (-2.0 * terms.fourth_scales[term] ** 2)
            along = add_product(along, slope, lags.direction[3])
        out[j] = add_product(out[j], lags.of_term[j], along)


@step
def _add_covariate(
    terms: CovarianceTerms,
    term: int,
    sill: Lanes,
    at_point: Rows,
    at_samples: Rows,
    count: int,
    out: Rows,
) -> None:
    """Add sill × u·uⱼ for one term."""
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


@step
def _add_shape(
    shape: int, table: Floats, sill: Lanes, scale: float, distances: Rows, count: int, out: Rows
) -> None:
    """Add sill × ρ(scale × distance) for one term."""
    if shape == SPHERICAL:
        for j in range(count):
            out[j] = add_product(out[j], _spherical(distances[j] * scale), sill)
    elif shape == EXPONENTIAL or shape == GAUSSIAN:  # noqa: SIM109 (`in` compiles slowly)
        for j in range(count):
            h = distances[j] * scale
            exponent = h * h if shape == GAUSSIAN else h
            out[j] = add_product(out[j], decay(_DECAY_AT_RANGE * exponent), sill)
    elif shape == TABULATED:
        for j in range(count):
            h = distances[j] * scale
            out[j] = add_product(out[j], look_up(table, h * h), sill)
    elif shape == SAME_PLACE:
        for j in range(count):
            out[j] += if_at_most(distances[j], 0.0, sill, 0.0)
    else:
        for j in range(count):
            out[j] = add_product(out[j], _wave(shape, distances[j] * scale), sill)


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
    series = add_product(-(pi**2) / 6, h * h, pi**4 / 60)
    formula = (sin_pi(h + 0.5) - value) / (2.0 * h * h)
    return if_at_most(h, _WAVE_SERIES_LIMIT, series, formula)
