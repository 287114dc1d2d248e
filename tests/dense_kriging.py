"""Linear kriging of a `Case` as the documents describe it: cell by cell, in plain NumPy.

Each cell gets a brute-force search and one bordered system,

    | C   F | | weights     |   | c |
    | Fᵀ  0 | | multipliers | = | f |,

in offsets from the cell. On the sphere those are metres east and north, then the difference in z
if there is one, and last metres up. A `Seamless` gets the kriging of all the samples, which it only
approximates.
"""

import itertools
from collections import Counter
from dataclasses import dataclass, fields

import numpy as np
import xarray as xr
from cases import ERROR_VARIANCE, covariates_of
from support import Status, covariance_in_time, polynomial, rotation, scaled_length

import xkrige as xk
from xkrige.models.equivalent_lags import model_speed

EARTH_RADIUS = 6_371_008.8
# Past this, round-off in either solver could reach the tolerance of the comparison.
MAX_CONDITION = 1e6
# Relative singular values of the drift below the first are 0, and above the second are not.
DEPENDENT, INDEPENDENT = 1e-13, 1e-3
# Distances that differ by less than this fraction are a tie.
TIE = 1e-9


class Undecided(Exception):
    """The answer at a cell hangs on round-off, or on a choice that the documents leave open."""


class NoEstimate(Exception):
    """The cell must be NaN, with one of these statuses."""

    def __init__(self, *statuses):
        self.statuses = statuses


@dataclass
class Observations:
    """A row for each usable value. `variables` is 0 for the kriged one, and 1 for the secondary."""

    places: np.ndarray
    variables: np.ndarray
    values: np.ndarray
    covariates: np.ndarray
    errors: np.ndarray
    groups: np.ndarray
    days: np.ndarray  # 0 without a time axis.
    rows: np.ndarray  # In the Dataset; for merged samples, that of the first.

    def take(self, rows):
        return Observations(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass
class Cell:
    place: np.ndarray
    edges: np.ndarray  # A row for each side of the cell, in the coordinates' units.
    covariate: float
    covariate_gradient: np.ndarray
    domain: float
    is_masked: bool
    day: float


@dataclass
class Functional:
    """What is estimated: a weighted sum of the field at some offsets from the cell."""

    offsets: np.ndarray
    weights: np.ndarray
    structures: list
    covariate: float
    covariate_rises: np.ndarray | float = 0.0  # From the cell to each offset.


# Geometry


def unit_vectors(lon, lat):
    lon = np.radians(lon)
    lat = np.radians(lat)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def offsets_from(origin, places, region):
    if not region.is_sphere:
        return places - origin
    lon, lat = origin[:2]
    lon = 0.0 if abs(lat) == 90 else lon
    up = unit_vectors(lon, lat)
    frame = np.array([unit_vectors(lon + 90, 0.0), unit_vectors(lon, lat + 90), up])
    offsets = EARTH_RADIUS * (unit_vectors(*places.T[:2]) - up) @ frame.T
    # The same place under another longitude must be at no distance, for the nugget's sake.
    offsets[np.linalg.norm(offsets, axis=1) < 1e-4] = 0
    return np.column_stack([offsets[:, :2], places[:, 2:] - origin[2:], offsets[:, 2]])


def system_offsets(origin, places, model, region):
    """With a z, a model that is valid in only three dimensions gets an equal-area map."""
    offsets = offsets_from(origin, places, region)
    valid_in_four = xk.Nugget | xk.GroupError | xk.Exponential | xk.Gaussian | xk.Matern | xk.Power
    valid_in_four |= xk.Covariate
    factors = [factor for structure in model for factor in structure.factors]
    if offsets.shape[1] < 4 or all(isinstance(factor, valid_in_four) for factor in factors):
        return offsets
    east, north, rise, up = offsets.T
    chords = np.sqrt(east**2 + north**2 + up**2)
    bearings = np.arctan2(east, north)
    return np.column_stack([chords * np.sin(bearings), chords * np.cos(bearings), rise, 0 * up])


def spatial_dimensions(region):
    return region.dimensions + 1 if region.is_sphere else region.dimensions


# Samples and cells


def read_observations(case, samples, method, domain):
    """The usable values of one slice and domain, with coincident ones merged."""
    places = np.column_stack([samples[name].values for name in case.region.axes])
    covariates = samples.covariate.values
    errors = {None: 0.0, "number": ERROR_VARIANCE}.get(case.errors, samples.noise.values)
    errors = np.broadcast_to(errors, len(places))
    groups = samples.group.values
    days = samples.day.values if case.time else np.zeros(len(places))
    is_usable = np.isfinite(places).all(axis=1) & np.isfinite(days)
    if case.has_domains:
        is_usable &= samples.domain.values == domain
    if covariates_of(method):
        is_usable &= np.isfinite(covariates)
    has_group_error = any(isinstance(s, xk.GroupError) for s in method.model)

    table = []
    for variable, name in enumerate(["value", *getattr(method, "secondary", ())]):
        values = samples[name].values
        coincident = {}
        for row in np.flatnonzero(is_usable & np.isfinite(values)):
            key = (
                *places[row],
                days[row],
                row if errors[row] > 0 else None,
                groups[row] if has_group_error else None,
            )
            coincident.setdefault(key, []).append(row)
        for rows in coincident.values():
            first = rows[0]
            merged = [first] if case.duplicates == "first" else rows
            # Which group a sample merged from several groups belongs to is left open.
            group = groups[first] if np.ptp(groups[rows]) == 0 else np.nan
            error = errors[first] if variable == 0 else 0.0
            value = values[merged].mean()
            covariate = covariates[merged].mean()
            place, day = places[first], days[first]
            table.append((place, variable, value, covariate, error, group, day, first))
    if not table:
        raise NoEstimate(Status.TOO_FEW_SAMPLES)
    return Observations(*map(np.array, zip(*table, strict=True)))


def read_cells(case, target, dims):
    """The cells of one slice of the target, in the order of these dimensions."""
    region = case.region

    def flat(array):
        sizes = {dim: target.sizes[dim] for dim in dims}
        return array.variable.set_dims(sizes).values.ravel()

    places = np.column_stack([flat(target[name]) for name in region.axes])
    gradients = np.zeros_like(places)
    if case.target_kind in ("grid", "descending"):
        gradients = np.column_stack([flat(target.covariate.differentiate(n)) for n in region.axes])
        if region.is_sphere:
            gradients /= np.radians(EARTH_RADIUS)
            gradients[:, 0] /= np.cos(np.radians(places[:, 1]))
    edges = grid_steps(target, region, dims)
    columns = (places, flat(target.covariate), gradients, flat(target.domain), flat(target["mask"]))
    days = flat(target.day) if case.time else np.zeros(len(places))
    return [
        Cell(place, edges, covariate, gradient, domain, case.has_mask and not is_wanted, day)
        for place, covariate, gradient, domain, is_wanted, day in zip(*columns, days, strict=True)
    ]


def grid_steps(target, region, dims):
    """The step from cell to cell of an even grid, along each dimension; x's first."""
    if "cell" in dims:
        return None
    axes = xr.broadcast(*(target[name].reset_coords(drop=True) for name in region.axes))
    grid_dims = ("i", "j", "z")[: region.dimensions] if "i" in dims else region.axes
    return np.array([[axis.diff(dim).values.flat[0] for axis in axes] for dim in grid_dims])


# The search


def ranking_lengths(offsets, search, model):
    """Each sample's distance in the metric that ranks them, and the limit of that distance."""
    if isinstance(search.radius, tuple):
        return scaled_length(offsets, search.radius, search), 1.0
    if search.radius is not None:
        return np.linalg.norm(offsets, axis=1), search.radius
    # The other factor of a product is temporal, and has a sill of 1.
    factors = [structure.factors[0] for structure in model if not structure.filtered]
    ranged = [s for s in factors if getattr(s, "range", None) not in (None, np.inf)]
    largest = max(ranged, key=lambda structure: np.ravel(getattr(structure, "sill", 1))[0])
    return scaled_length(offsets, largest.range, largest), np.inf


def length_of_a_day(search, model, region):
    """In the metric of `ranking_lengths`. The model's speed is tested by brute force elsewhere."""
    level_steps = np.eye(min(region.dimensions, 2), spatial_dimensions(region))
    stretches, _ = ranking_lengths(level_steps, search, model)
    return model_speed(model, region.dimensions) * stretches.prod() ** (1 / len(stretches))


def sectors_of(offsets, search, region):
    if search.sectors == 1:
        return np.zeros(len(offsets), int)
    axes = rotation(search.azimuth, search.dip, search.roll)[:, : offsets.shape[1]]
    ahead, left, up = axes @ offsets[:, :3].T
    # A sample on an edge belongs to the sector that starts there.
    angles = (np.arctan2(-left, ahead) + 1e-10) % (2 * np.pi)
    angles[np.hypot(ahead, left) < 1e-12] = 0
    sectors = (angles / (2 * np.pi) * search.sectors).astype(int)
    if region.dimensions == 3:
        sectors[up < -1e-12] += search.sectors
    return sectors


def take_in_order(order, sectors, groups, search):
    """The rows that the caps and quotas admit, or none if they fail a minimum."""
    taken = []
    in_sector = Counter()
    in_group = Counter()

    def take(row):
        taken.append(row)
        in_sector[sectors[row]] += 1
        in_group[groups[row]] += 1

    for row in order:
        if in_group[groups[row]] < search.min_per_group:
            take(row)
    for row in order:
        has_room = (
            len(taken) < (search.max_points or np.inf)
            and in_sector[sectors[row]] < (search.max_per_sector or np.inf)
            and in_group[groups[row]] < (search.max_per_group or np.inf)
        )
        if has_room and row not in taken:
            take(row)
    filled_sectors = sum(count >= search.min_per_sector for count in in_sector.values())
    meets_minimums = (
        len(taken) >= search.min_points
        and filled_sectors >= search.min_sectors
        and len(in_group) >= search.min_groups
    )
    return sorted(taken) if meets_minimums else []


def find_neighbours(observations, offsets, lags, method, region):
    """The rows that a cell uses. Each variable is searched on its own."""
    search = method.search if isinstance(method.search, xk.Search) else xk.Search(max_points=None)
    lengths, limit = ranking_lengths(offsets, search, method.model)
    is_in_reach = (lengths <= limit) & (abs(lags) <= (search.time_radius or np.inf))
    if lags.any():
        lengths = np.hypot(lengths, lags * length_of_a_day(search, method.model, region))
    sectors = sectors_of(offsets, search, region)
    groups = observations.groups
    has_group_rule = search.max_per_group or search.min_per_group or search.min_groups > 1
    if has_group_rule and np.isnan(groups[is_in_reach]).any():
        raise Undecided("the group of a merged sample")
    nudges = TIE * lengths.max() * np.linspace(0, 1, len(lengths))
    neighbours = []
    for variable in np.unique(observations.variables):
        is_candidate = (observations.variables == variable) & is_in_reach
        choices = []
        for nudged in (lengths + nudges, lengths - nudges):
            order = [row for row in np.argsort(nudged) if is_candidate[row]]
            choices.append(take_in_order(order, sectors, groups, search))
        if choices[0] != choices[1]:
            raise Undecided("a tie in the search")
        neighbours += choices[0]
    if 0 not in observations.variables[neighbours]:
        raise NoEstimate(Status.TOO_FEW_SAMPLES)
    return neighbours


# Quantities


def block_offsets(block, cell, region):
    dimensions = region.dimensions
    if block.size is None:
        centre = cell.place.copy()
        if region.is_sphere and abs(centre[1]) == 90:
            centre[0] = 0
        ahead = offsets_from(centre, centre + cell.edges / 2, region)
        behind = offsets_from(centre, centre - cell.edges / 2, region)
        edges = ahead - behind
        edges[:, 3:] = 0
    else:
        sides = np.broadcast_to(block.size, dimensions)
        edges = sides[:, None] * np.eye(dimensions, spatial_dimensions(region))
    fractions = [(np.arange(n) + 0.5) / n - 0.5 for n in np.broadcast_to(block.points, dimensions)]
    return np.array(list(itertools.product(*fractions))) @ edges


def central_difference(axis, step, structures, cell, region):
    direction = np.eye(spatial_dimensions(region))[axis]
    offsets = np.outer([step / 2, -step / 2], direction)
    slope = cell.covariate_gradient[axis]
    rises = slope * offsets[:, axis]
    return Functional(offsets, np.array([1, -1]) / step, structures, slope, rises)


def functionals_of(quantity, model, cell, region):
    """One for a point, a block or the mean; for a gradient, one along each axis."""
    unfiltered = [structure for structure in model if not structure.filtered]
    continuous = [structure for structure in unfiltered if not isinstance(structure, xk.Nugget)]
    centre = np.zeros((1, spatial_dimensions(region)))
    if quantity is None:
        return [Functional(centre, np.ones(1), unfiltered, cell.covariate)]
    if isinstance(quantity, xk.Mean):
        return [Functional(centre, np.ones(1), [], cell.covariate)]
    if isinstance(quantity, xk.Block):
        offsets = block_offsets(quantity, cell, region)
        weights = np.full(len(offsets), 1 / len(offsets))
        return [Functional(offsets, weights, continuous, cell.covariate)]
    step = 1e-4 * region.unit
    return [central_difference(a, step, continuous, cell, region) for a in range(region.dimensions)]


def is_differentiable(structure):
    structure = structure.factors[0]
    if getattr(structure, "range", None) == np.inf:
        return True
    if isinstance(structure, xk.Matern):
        return structure.smoothness > 1
    if isinstance(structure, xk.Generalized):
        return not structure.linear and not structure.spline
    return isinstance(structure, xk.Gaussian | xk.Cubic | xk.HoleEffect)


def prior_variance(functional, quantity, cell):
    """The functional's covariance with itself."""

    def stretched(factor):
        offsets = factor * functional.offsets
        weights = functional.weights / factor
        covariates = (cell.covariate + factor * functional.covariate_rises,) * 2
        return weights @ covariances(functional.structures, offsets, offsets, covariates) @ weights

    if not isinstance(quantity, xk.Gradient):
        return stretched(1)
    if not all(map(is_differentiable, functional.structures)):
        return np.inf
    # A second difference needs longer steps, whose error Richardson's extrapolation removes.
    return 2 * stretched(30) - stretched(60)


# The system


def covariances(structures, first, second, covariates, variables=(0, 0), lags=0.0):
    """Between two sets of offsets, each with its covariates and variables. `lags` are in time."""
    rows = np.reshape(variables[0], (-1, 1))
    columns = np.reshape(variables[1], (1, -1))
    total = np.zeros((len(first), len(second)))
    for structure in structures:
        sill = np.array(getattr(structure, "sill", 1))
        correlation = 1.0
        for factor in structure.factors:
            if isinstance(factor, xk.Covariate):
                term = np.outer(*((each - factor.centre) / factor.scale for each in covariates))
            else:
                term = covariance_in_time(factor, first[:, None] - second, lags)
            correlation = correlation * term
        total += (sill[rows, columns] if sill.ndim else sill) * correlation
    return total


def covariances_to_parts(functional, neighbours, offsets, cell):
    lags = neighbours.days[:, None] - cell.day
    parts = functional.offsets
    covariates = neighbours.covariates, cell.covariate + functional.covariate_rises
    variables = neighbours.variables, 0
    return covariances(functional.structures, offsets, parts, covariates, variables, lags)


def left_hand_side(model, neighbours, offsets):
    covariates, variables = (neighbours.covariates,) * 2, (neighbours.variables,) * 2
    lags = neighbours.days[:, None] - neighbours.days
    matrix = covariances(model, offsets, offsets, covariates, variables, lags)
    for structure in model:
        if isinstance(structure, xk.GroupError):
            matrix += structure.sill * (neighbours.groups[:, None] == neighbours.groups)
    return matrix + np.diag(neighbours.errors)


def polynomial_drift(degree, external, offsets, covariates, functional, region):
    """The drift's terms at the samples, and the functional of each."""
    at_samples = polynomial(offsets[:, : region.dimensions] / region.unit, degree)
    at_parts = polynomial(functional.offsets[:, : region.dimensions] / region.unit, degree)
    at_cell = functional.weights @ at_parts
    if external:
        return np.column_stack([at_samples, covariates]), np.append(at_cell, functional.covariate)
    return at_samples, at_cell


def local_drift(method, neighbours, offsets, functional, region):
    if isinstance(method, xk.Cokriging) and method.means is None:
        present = np.unique(neighbours.variables)
        at_samples = np.where(neighbours.variables[:, None] == present, 1.0, 0.0)
        return at_samples, np.where(present == 0, functional.weights.sum(), 0.0)
    degree = -1
    external = ()
    if isinstance(method, xk.Ordinary | xk.Residual):
        degree = 0
    elif isinstance(method, xk.Intrinsic):
        degree = method.order
    elif isinstance(method, xk.Universal):
        degree = method.drift
        external = method.external
    return polynomial_drift(degree, external, offsets, neighbours.covariates, functional, region)


def orthonormal_constraints(at_samples, at_cell):
    """The same constraints on the weights, without any that the others imply."""
    if at_samples.shape[1] == 0:
        return at_samples, at_cell
    left, singular_values, right = np.linalg.svd(at_samples, full_matrices=False)
    relative = singular_values / singular_values[0]
    if ((relative > DEPENDENT) & (relative < INDEPENDENT)).any():
        raise Undecided("a nearly dependent drift")
    rank = np.count_nonzero(relative > DEPENDENT)
    projected = right[:rank] @ at_cell
    unmet = np.linalg.norm(at_cell - projected @ right[:rank])
    if unmet > INDEPENDENT * np.linalg.norm(at_cell):
        raise NoEstimate(Status.SINGULAR, Status.TOO_FEW_SAMPLES)
    if unmet > 1e-10 * np.linalg.norm(at_cell):
        raise Undecided("a drift that is nearly met")
    return left[:, :rank], projected / singular_values[:rank]


def known_mean(method, observations, cell, functional, region):
    """What is taken from the values before kriging, and what is added to the estimate after."""
    total = functional.weights.sum()
    if isinstance(method, xk.Simple) and isinstance(method.mean, str):
        return observations.covariates, functional.covariate
    if isinstance(method, xk.Simple):
        return method.mean, method.mean * total
    if isinstance(method, xk.Cokriging) and method.means is not None:
        return np.array(method.means)[observations.variables], method.means[0] * total
    if isinstance(method, xk.Residual):
        return least_squares_trend(method, observations, cell, functional, region)
    return 0.0, 0.0


def least_squares_trend(method, observations, cell, functional, region):
    if region.is_sphere and method.drift > 0:
        raise Undecided("the form of a global trend on the sphere")
    offsets = offsets_from(cell.place, observations.places, region)
    at_samples, at_cell = polynomial_drift(
        method.drift, method.external, offsets, observations.covariates, functional, region
    )
    if len(at_samples) < len(at_cell) or np.linalg.cond(at_samples) > MAX_CONDITION**0.5:
        raise Undecided("a trend that the samples do not determine")
    coefficients = np.linalg.lstsq(at_samples, observations.values)[0]
    return at_samples @ coefficients, at_cell @ coefficients


def solve_functional(case, method, observations, rows, cell, functional):
    """The estimate, its variance and status, and the diagnostics of its weights."""
    region = case.region
    neighbours = observations.take(rows)
    offsets = system_offsets(cell.place, neighbours.places, method.model, region)
    all_terms = local_drift(method, neighbours, offsets, functional, region)
    drift, drift_at_cell = orthonormal_constraints(*all_terms)
    matrix = left_hand_side(method.model, neighbours, offsets)
    bordered = np.block([[matrix, drift], [drift.T, np.zeros((drift.shape[1],) * 2)]])
    if np.linalg.cond(bordered) > MAX_CONDITION:
        raise Undecided("an ill-conditioned system")
    to_parts = covariances_to_parts(functional, neighbours, offsets, cell)
    to_cell = to_parts @ functional.weights
    solution = np.linalg.solve(bordered, np.concatenate([to_cell, drift_at_cell]))
    weights, multipliers = np.split(solution, [len(rows)])

    mean_at_samples, mean_at_cell = known_mean(method, observations, cell, functional, region)
    prior = prior_variance(functional, case.quantity, cell)
    lagrange = -multipliers @ drift_at_cell
    variance = prior - weights @ to_cell + lagrange
    is_redundant = drift.shape != all_terms[0].shape
    answer = {
        "status": Status.REGULARIZED if is_redundant else Status.OK,
        "estimate": weights @ (observations.values - mean_at_samples)[rows] + mean_at_cell,
        "variance": variance,
        "lagrange": lagrange,
        "negative_weights": weights[weights < 0].sum(),
    }
    # The ratios have no value where the quantity or its estimate does not vary.
    if 0 < prior < np.inf:
        answer["efficiency"] = 1 - variance / prior
    if weights @ matrix @ weights > 1e-6:
        answer["slope"] = weights @ to_cell / (weights @ matrix @ weights)
    return answer


def assess_weights(case, method, neighbours, weights, cell):
    """How far some weights miss each constraint of the drift, and the variance of their error."""
    region = case.region
    (functional,) = functionals_of(case.quantity, method.model, cell, region)
    offsets = system_offsets(cell.place, neighbours.places, method.model, region)
    drift, drift_at_cell = local_drift(method, neighbours, offsets, functional, region)
    sizes = np.maximum(np.abs(drift).max(axis=0), 1)
    to_parts = covariances_to_parts(functional, neighbours, offsets, cell)
    variance = prior_variance(functional, case.quantity, cell)
    variance -= 2 * weights @ to_parts @ functional.weights
    variance += weights @ left_hand_side(method.model, neighbours, offsets) @ weights
    return (weights @ drift - drift_at_cell) / sizes, variance


def search_diagnostics(neighbours, offsets):
    distances = np.linalg.norm(offsets, axis=1)
    answer = {
        "n_samples": len(distances),
        "nearest_distance": distances.min(),
        "mean_distance": distances.mean(),
    }
    if np.isfinite(neighbours.groups).all():
        answer["n_groups"] = len(set(neighbours.groups))
    return answer


class DenseKriging:
    """Call it with a cell, for the variables of one slice's result there, by name."""

    def __init__(self, case, samples):
        self.case = case
        self.samples = samples
        self.observations = {}

    def __call__(self, cell):
        case = self.case
        method = self.method_for(cell)
        domain = cell.domain if case.has_domains else None
        if domain not in self.observations:
            self.observations[domain] = read_observations(case, self.samples, method, domain)
        observations = self.observations[domain]
        offsets = offsets_from(cell.place, observations.places, case.region)
        rows = find_neighbours(
            observations, offsets, observations.days - cell.day, method, case.region
        )
        answers = [
            solve_functional(case, method, observations, rows, cell, functional)
            for functional in functionals_of(case.quantity, method.model, cell, case.region)
        ]
        answer = answers[0] | search_diagnostics(observations.take(rows), offsets[rows])
        if isinstance(case.quantity, xk.Gradient):
            for name in ("estimate", "variance"):
                answer[name] = np.array([component[name] for component in answers])
        return answer

    def method_for(self, cell):
        """Raises `NoEstimate` unless the cell has everything that its method needs."""
        case = self.case
        if cell.is_masked:
            raise NoEstimate(Status.MASKED)
        if np.isnan([*cell.place, cell.day]).any() or (case.has_domains and np.isnan(cell.domain)):
            raise NoEstimate(Status.MISSING_INPUT)
        method = case.method.get(cell.domain) if isinstance(case.method, dict) else case.method
        if method is None:
            raise NoEstimate(Status.TOO_FEW_SAMPLES)
        needed = [cell.covariate]
        if isinstance(case.quantity, xk.Gradient):
            needed.extend(cell.covariate_gradient)
        if covariates_of(method) and np.isnan(needed).any():
            if case.has_domains and cell.domain not in self.samples.domain:
                raise NoEstimate(Status.MISSING_INPUT, Status.TOO_FEW_SAMPLES)
            raise NoEstimate(Status.MISSING_INPUT)
        return method
