"""The tuples that Python hands to the kernels, and that it gets back. Build them by keyword.

Kernels are compiled for one set of types. So every array is float64 unless it says otherwise, and
comes from `kernel_array`; and a field that is declared a float must not be given an int. The
shapes in the comments say how an array is read: pass it flattened, unless it is marked "not flat".
An array that does not apply stays empty. Inside a kernel, `raw` makes bare pointers of the arrays.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

NO_NUMBERS = np.zeros(0)
NO_INDICES = np.zeros(0, np.int64)
# Stands for the absence of a limit on a count.
UNLIMITED = 1 << 40
# Stands for the value itself, where the axis of a derivative is asked for.
NO_DERIVATIVE = -1
# Stands for the factor 1 in a monomial, beside the axes 0, 1 and 2.
NO_AXIS = 3

# The commonest shapes of covariance are quicker from their formulas, and a wave fits no table.
# SAME_PLACE is a nugget that persists in time.
TABULATED, SPHERICAL, EXPONENTIAL, GAUSSIAN, WAVE, WAVE_SLOPE, SAME_PLACE = range(7)
# These terms are functions of a covariate at the two points, and not of their lag.
COVARIATE, COVARIATE_SLOPE = range(SAME_PLACE + 1, SAME_PLACE + 3)
# Which pairs of samples a variogram counts, by their groups.
ALL_PAIRS, WITHIN_GROUPS, BETWEEN_GROUPS = range(3)
# The two values of `LagClasses.direction_count` that are not counts.
OMNIDIRECTIONAL, VARIOGRAM_MAP = 0, -1


def kernel_array(array: ArrayLike, dtype: DTypeLike = np.float64) -> np.ndarray:
    """The array in the one form that kernels are compiled for: contiguous and writable."""
    result = np.ascontiguousarray(array, dtype)
    return result if result.flags.writeable else result.copy()


class CovarianceTerms(NamedTuple):
    """A nested covariance model, or its derivative, with one term a structure or factor.

    Points may have a fourth axis, at right angles to the three that a metric turns and stretches,
    and they may have a time.
    """

    term_count: int  # without the nugget
    shapes: np.ndarray  # int64 (terms,): TABULATED, SPHERICAL and so on
    inverse_ranges: np.ndarray  # (terms,): 0 for a term that needs its metric or its time scale
    metrics: np.ndarray  # (terms, 3, 3): from a lag to one in units of the range
    tables: np.ndarray  # for each tabulated term in turn, `tabulate` of the squared scaled lag
    sills: np.ndarray  # (variables, variables, terms + 1), with the nugget last
    is_derivative: bool
    # (terms, 3, 3): in a derivative, each term is multiplied by direction · (this matrix × lag).
    derivative_matrices: np.ndarray
    # int64 (terms,): 1 for a term that multiplies the next. A product's last term has its sill
    # and, in a derivative, is the one that is differentiated.
    is_factor: np.ndarray
    has_fourth_axis: bool = False
    fourth_scales: np.ndarray = NO_NUMBERS  # (terms,): 1 / the range along the fourth axis
    has_time: bool = False
    time_scales: np.ndarray = NO_NUMBERS  # (terms,): 1 / the range along time
    velocities: np.ndarray = NO_NUMBERS  # (terms, 3): what a lag loses in each unit of time
    is_temporal: np.ndarray = NO_INDICES  # int64 (terms,): 1 for a term that varies in time alone
    covariate_count: int = 0  # of the drift, if any term is a function of one
    # (terms, 3), likewise: such a term's column among them, its centre, and 1 / its scale.
    covariate_forms: np.ndarray = NO_NUMBERS


class SampleArrays(NamedTuple):
    """The samples, their model and their drift: all that makes up the left-hand side."""

    points: np.ndarray  # (samples, 3)
    terms: CovarianceTerms
    # int64 (variables + 1,): where each variable's samples start in a neighbourhood, and the end.
    variable_starts: np.ndarray
    variable_count: int = 1
    covariance_power: int = 1  # Covariances are raised to this, for disjunctive kriging.
    ridge: float = 0.0  # Added to the diagonal, as a fraction of the largest entry.
    fourth_coordinates: np.ndarray = NO_NUMBERS  # (samples,), if the terms have that axis
    times: np.ndarray = NO_NUMBERS  # (samples,), likewise

    # The drift's columns are the constants, then the monomials, then the covariates.
    constant_count: int = 0  # one for each variable's unknown mean, or none
    monomial_count: int = 0
    monomial_axes: np.ndarray = NO_INDICES  # int64 (monomials, 2); the second may be NO_AXIS
    covariate_count: int = 0
    covariates: np.ndarray = NO_NUMBERS  # (samples, covariates)
    indicator_count: int = 0  # how many of the last covariates stand for classes

    has_error_variances: bool = False
    error_variances: np.ndarray = NO_NUMBERS  # (samples,)
    group_sill: float = 0.0  # the variance of an error that a whole group has in common
    groups: np.ndarray = NO_NUMBERS  # (samples,) codes as floats, if there is a group sill
    has_values: bool = False  # The solver then applies the weights itself.
    values: np.ndarray = NO_NUMBERS  # (samples,)


class TargetArrays(NamedTuple):
    """The cells, and what is estimated at them: all that makes up the right-hand side.

    Each cell's target is a weighted average over the points of its support. The default support
    is the cell's centre alone. Shorter supports are padded with points of weight 0.
    """

    points: np.ndarray  # (cells, 3): the centres
    terms: CovarianceTerms  # between the target and a sample
    self_covariances: np.ndarray  # (supports,): the target's covariance with itself
    varies_by_cell: bool = False  # That is then (cells,), as it is if the terms have covariates.
    variable: int = 0
    derivative_axis: int = NO_DERIVATIVE
    is_exact: bool = False  # A cell whose centre is on a sample may return that sample.
    covariates: np.ndarray = NO_NUMBERS  # (cells, covariates), or their derivatives
    covariate_values: np.ndarray = NO_NUMBERS  # never the derivatives, if the terms have covariates
    fourth_coordinates: np.ndarray = NO_NUMBERS  # (cells,), if the terms have that axis
    times: np.ndarray = NO_NUMBERS  # (cells,), likewise

    support_size: int = 1  # the number of points in each support
    support_offsets: np.ndarray = np.zeros(3)  # (supports, points, 3), from the centre; finite
    support_weights: np.ndarray = np.ones(1)  # (supports, points); each row sums to one
    has_many_supports: bool = False
    support_of_cell: np.ndarray = NO_INDICES  # int64 (cells,)

    # Whether to express the points as offsets east, north and up from an origin. Cells that share
    # a factor must have the same origin and frame. `local_frames` has the formulas.
    in_local_frames: bool = False
    origins: np.ndarray = NO_NUMBERS  # (cells, 3)
    frames: np.ndarray = NO_NUMBERS  # (cells, 3, 3): those three axes as rows
    is_flattened: bool = False  # With a fourth axis: the sphere is replaced by a map of it.
    # Whether a cell's support and derivative are along other axes than those of its frame.
    has_turns: bool = False
    turns: np.ndarray = NO_NUMBERS  # (cells, 3, 3): from the cell's own axes to the frame's
    fourth_turns: np.ndarray = NO_NUMBERS  # (cells, 3): and to the fourth axis, if there is one
    has_groups: bool = False  # The target is an observation, and includes its group's error.
    groups: np.ndarray = NO_NUMBERS  # (cells,) codes as floats
    are_patches: bool = False  # The cells' neighbourhoods are; `shared_factor` says what changes.
    # For patches only: each cell is one of the samples, and is predicted from the others.
    leaves_one_out: bool = False
    withheld: np.ndarray = NO_NUMBERS  # (cells,) that sample's number as a float


class SolutionArrays(NamedTuple):
    """What the solver writes. `new_solution` allocates it; what was not asked for has no rows."""

    width: int  # of the neighbourhoods
    status: np.ndarray  # uint8 (cells,)
    has_variance: bool  # Only patches save time without it. Their weights need it.
    variance: np.ndarray  # (cells,): the kriging variance
    estimate: np.ndarray  # (cells,), if the samples have values
    weights_sum_to_one: bool  # as in `weighted_sums`
    has_weights: bool
    weights: np.ndarray  # (cells, width), not flat
    has_estimate_covariance: bool
    estimate_covariance: np.ndarray  # (cells,): between the estimate and the target
    has_lagrange_terms: bool
    # (cells, width), not flat: the drift at each sample times the Lagrange multipliers, with the
    # sign that they have in the variogram form of the system.
    lagrange_terms: np.ndarray


class NeighbourhoodArrays(NamedTuple):
    """The distinct neighbourhoods of some cells."""

    # int32 (neighbourhoods, width), not flat: the samples, with −1 for padding. The width comes
    # from `padded_size`.
    members: np.ndarray
    sizes: np.ndarray  # int64 (neighbourhoods,): how much of each row is in use
    of_cell: np.ndarray  # int64 (cells,): each cell's row, or −1 if it has too few samples


class SearchRules(NamedTuple):
    """Which samples a cell may use, and how many it must have."""

    max_points: int  # or UNLIMITED
    min_points: int
    squared_radius: float  # measured by the metric
    metrics: np.ndarray  # (1 or cells, 3, 3): from an offset to the one whose length ranks it
    is_isotropic: bool  # The metric is the identity.
    axes_vary_by_cell: bool  # Each cell has its own metric and sector axes, as on a sphere.

    sector_count: int
    sector_axes: np.ndarray  # (1 or cells, 3, 3): ahead, right and up, as rows
    sector_edges: np.ndarray  # from the function of that name
    splits_vertically: bool = False  # Each sector has an upper and a lower half.
    max_per_sector: int = UNLIMITED
    min_per_sector: int = 1
    min_sectors: int = 1

    has_groups: bool = False
    groups: np.ndarray = NO_INDICES  # int64 (samples,) codes from 0
    group_ranges: np.ndarray = NO_NUMBERS  # `label_ranges` of the groups
    max_per_group: int = UNLIMITED
    min_per_group: int = 0  # A quota, which is met before any other limit applies.
    min_groups: int = 1

    has_labels: bool = False
    labels: np.ndarray = NO_NUMBERS  # (samples,) folds or ranks
    label_ranges: np.ndarray = NO_NUMBERS  # `label_ranges` of the labels
    excluded_labels: np.ndarray = NO_NUMBERS  # (cells, 2): the first and last that it may not use
    squared_exclusion_radius: float = -1.0  # With labels, samples this near are excluded too.

    # These are for a tree with heights. The metrics and the sectors' axes then apply to the places
    # on the sphere, and each cell has its own.
    cell_heights: np.ndarray = NO_NUMBERS  # (cells,)
    # (cells, 4): one more row of the metric, whose last entry multiplies the difference in height.
    height_rows: np.ndarray = NO_NUMBERS
    sector_height_column: np.ndarray = NO_NUMBERS  # (3,): a unit of height, along the sectors' axes

    # These are for a tree with times. The radius is still that of the offset in space.
    cell_times: np.ndarray = NO_NUMBERS  # (cells,)
    time_weight: float = 0.0  # the length, in the metric, that a unit of time ranks as
    time_radius: float = np.inf


class LagClasses(NamedTuple):
    """The classes into which an experimental variogram sorts pairs of samples."""

    lag: float  # the width of a class
    lag_count: int  # A map has this many on each side of its centre.
    squared_max_lag: float
    is_sphere: bool
    direction_count: int = OMNIDIRECTIONAL  # or VARIOGRAM_MAP, for square classes
    directions: np.ndarray = NO_NUMBERS  # (directions, 3) unit vectors: east, north and up
    min_cosine: float = 0.0  # of the angle between a pair and a direction
    squared_bandwidth: float = np.inf
    pairing: int = ALL_PAIRS
    is_robust: bool = False  # Sum the square roots of the differences, as Cressie and Hawkins do.
    # With times, the classes above are repeated for each of the lags 0, time_lag, 2·time_lag and so
    # on, and each direction's start with one more, for the pairs at one place.
    time_lag: float = 1.0
    time_lag_count: int = 0
