"""From neighbourhoods to kriging weights.

The samples, the model and the drift make the left-hand side, K and F. The cells and the quantity
make the right-hand side, k and f. The package's docstring has the system that they form.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xkrige.kernels import launch
from xkrige.kernels.arguments import (
    NO_DERIVATIVE,
    NO_NUMBERS,
    SampleArrays,
    SolutionArrays,
    TargetArrays,
    kernel_array,
)
from xkrige.kernels.buffers import drift_column_count, new_solution, padded_size
from xkrige.kernels.launch import MAX_SIZE_IN_LANES, NO_VALUES, GlobalFactor
from xkrige.kernels.status import (
    OK,
    REGULARIZED,
    SINGULAR,
    TOO_FEW_SAMPLES,
    UNSAMPLED_CLASS,
    UNSTABLE,
)
from xkrige.models.checks import required
from xkrige.models.covariates import covariate_of
from xkrige.models.model import Model, Structure
from xkrige.models.model_checks import group_error_sill, has_no_variance
from xkrige.models.quantities import Quantity
from xkrige.models.structures import Nugget
from xkrige.models.support import Support
from xkrige.system.class_strata import lacks_own_class
from xkrige.system.covariance_terms import (
    average_variance,
    covariance_terms,
    derivative_variance,
    point_variance,
)
from xkrige.system.drift import Drift
from xkrige.system.frames import depends_on_north, in_frames, kernel_points, needs_flat_map
from xkrige.system.job import Job
from xkrige.system.neighbourhoods import MAX_GLOBAL_SIZE, Neighbourhoods, too_large
from xkrige.system.patches import Patches
from xkrige.system.points import Cells, Samples
from xkrige.system.weights import Keep, KrigingWeights

# An ill-conditioned matrix gets the least of these, times its largest entry, that cures it.
_RIDGES = (0.0, 1e-10, 1e-8, 1e-6)


@dataclass(frozen=True)
class _Request:
    """What one call of `Solver.solve` estimates, and what it keeps."""

    quantity: Quantity
    variable: int
    derivative_axis: int | None
    keep: Keep


class Solver:
    """The kriging system of some samples, for any neighbourhoods among them.

    Parameters
    ----------
    samples : Samples
        Those of all the variables, one after another.
    model, drift, job
    variable_count : int
        More than 1 for cokriging.
    variable_scales : sequence of float, optional
        What each variable has been multiplied by, which the weights record.
    power : int
        Covariances are raised to this, for disjunctive kriging.
    values : numpy.ndarray, optional
        Of shape (samples, columns). From a single column the kernel gives the estimate, so that
        weights need not be kept. For patches and one large system, it does so from any number.
    """

    def __init__(
        self,
        samples: Samples,
        model: Model,
        drift: Drift,
        job: Job,
        *,
        variable_count: int = 1,
        variable_scales: Sequence[float] = (),
        power: int = 1,
        values: np.ndarray | None = None,
    ) -> None:
        has_errors = samples.errors is not None and bool(samples.errors.any())
        # Constant data are fitted with no variance at all. Any weights that meet the drift then
        # do, and those of a pure nugget are well defined.
        self.has_no_variance = has_no_variance(model) and not has_errors
        self.model = Nugget(np.eye(variable_count)) if self.has_no_variance else model
        self.job = job
        self.samples = samples
        self.drift = drift
        self.variable_scales = np.array(variable_scales or [1.0] * variable_count)
        self.weights_sum_to_one = drift.has_constant and variable_count == 1
        self.values = NO_VALUES if values is None else values
        self._all_values = self.values
        self.errors = samples.errors
        self.left_side = _left_side(samples, self.model, drift, job, variable_count, power, values)
        # North differs from place to place, so each cell or patch is then solved in its own frame.
        self.in_local_frames = depends_on_north(self.model, drift, job)
        self._global_factors: dict[float, GlobalFactor | None] = {}

    def of_first_column(self) -> "Solver":
        """The same system and factors, with no time spent on the other columns' estimates."""
        solver = copy.copy(self)
        solver.values = kernel_array(self.values[:, :1])
        return solver

    @property
    def shares_factors(self) -> bool:
        """Whether cells with the same neighbourhood have the same left-hand side."""
        return not self.in_local_frames

    def stable_factor(self, everything: Neighbourhoods) -> tuple[float, GlobalFactor | None]:
        """The least ridge with which a global neighbourhood has a factor, and that factor."""
        for ridge in _RIDGES:
            factor = self._global_factor(everything, ridge)
            if factor is not None:
                break
        return ridge, factor

    def _global_factor(self, everything: Neighbourhoods, ridge: float) -> GlobalFactor | None:
        """Made once for each ridge. None if round-off spoils it, or if there are no samples."""
        has_samples = everything.members[0, 0] >= 0
        if ridge not in self._global_factors and has_samples:
            padding = padded_size(1) * self.left_side.variable_count
            if everything.width > MAX_GLOBAL_SIZE + padding:
                raise too_large(everything.width, MAX_GLOBAL_SIZE)
            left_side = self._left_side_for(everything, ridge)
            self._global_factors[ridge] = launch.factorise_once(
                left_side, everything.arrays, self._all_values
            )
        return self._global_factors.get(ridge)

    def _left_side_for(self, neighbourhoods: Neighbourhoods, ridge: float) -> SampleArrays:
        return self.left_side._replace(ridge=ridge, variable_starts=neighbourhoods.variable_starts)

    def sides(
        self, neighbourhoods: Neighbourhoods, cells: Cells
    ) -> tuple[SampleArrays, TargetArrays]:
        """What a kernel builds the system of the job's quantity from, where factors are shared."""
        request = _Request(self.job.quantity, 0, None, Keep.NOTHING)
        support = request.quantity.support(cells.edges, self.job.space.dimensions)
        return self._left_side_for(neighbourhoods, 0.0), self._right_side(cells, support, request)

    def solve(
        self,
        neighbourhoods: Neighbourhoods,
        cells: Cells,
        *,
        quantity: Quantity | None = None,
        variable: int = 0,
        derivative_axis: int | None = None,
        keep: Keep = Keep.WEIGHTS,
    ) -> KrigingWeights:
        """Solve each cell, for the job's quantity unless another is given.

        A quantity that is a derivative takes one solve for each `derivative_axis`. A system that
        round-off spoils is solved again with a ridge, and its cells are flagged.
        """
        request = _Request(quantity or self.job.quantity, variable, derivative_axis, keep)
        weights = self._solve_with_ridge(neighbourhoods, cells, request, 0.0)
        failed = np.flatnonzero(weights.status > REGULARIZED)
        for ridge in _RIDGES[1:]:
            unstable = failed[weights.status[failed] == UNSTABLE]
            if len(unstable) == 0:
                break
            again = self._solve_with_ridge(
                neighbourhoods.for_cells(unstable), cells.take(unstable), request, ridge
            )
            weights.overwrite(unstable, again)
        if self.has_no_variance:
            for array in (weights.variance, weights.target_variance, weights.estimate_covariance):
                array *= 0.0  # NaN stays.
        failed = failed[weights.status[failed] > REGULARIZED]
        if len(failed):
            weights.discard(
                failed, self._reasons(neighbourhoods.for_cells(failed), cells.take(failed))
            )
        return weights

    def _reasons(self, neighbourhoods: Neighbourhoods, cells: Cells) -> np.ndarray:
        """The status of cells that have no solution."""
        members = neighbourhoods.members_by_cell()
        counts = (members >= 0).sum(axis=1)
        needed = max(drift_column_count(self.left_side) - self.left_side.indicator_count, 1)
        reasons = np.where(counts < needed, TOO_FEW_SAMPLES, SINGULAR)
        if not self.drift.indicator_counts:
            return reasons
        if isinstance(neighbourhoods, Patches) and neighbourhoods.withheld is not None:
            members = np.where(members == neighbourhoods.withheld[:, None], -1, members)
        # Every finder gives a cell some samples of its own class, if there are any.
        lacking = lacks_own_class(cells, members, self.samples, self.drift.indicator_counts)
        return np.where(lacking & (counts > 0), UNSAMPLED_CLASS, reasons)

    def _solve_with_ridge(
        self, neighbourhoods: Neighbourhoods, cells: Cells, request: _Request, ridge: float
    ) -> KrigingWeights:
        support = request.quantity.support(cells.edges, self.job.space.dimensions)
        left_side = self._left_side_for(neighbourhoods, ridge)
        right_side = self._right_side(cells, support, request)
        if self.in_local_frames:
            is_oriented = request.quantity.is_oriented
            right_side = in_frames(
                right_side, cells, neighbourhoods, self.job.space, is_oriented=is_oriented
            )
        sum_to_one = self.weights_sum_to_one and request.derivative_axis is None
        is_one_system = neighbourhoods.is_global and self.shares_factors
        is_large_system = is_one_system and neighbourhoods.width > MAX_SIZE_IN_LANES
        needs_weights = Keep.MANY_ESTIMATES in request.keep and not is_large_system
        solution = new_solution(
            left_side,
            len(cells),
            neighbourhoods.width,
            weights_sum_to_one=sum_to_one,
            keep_variance=bool(request.keep),
            keep_weights=needs_weights or Keep.WEIGHTS in request.keep,
            keep_estimate_covariance=Keep.ESTIMATE_COVARIANCE in request.keep,
            keep_lagrange_terms=Keep.LAGRANGE_TERMS in request.keep,
        )
        arrays = neighbourhoods.arrays
        estimate = solution.estimate[None]
        if is_large_system:
            estimate = np.full((self.values.shape[1], len(cells)), np.nan)
            solution = solution._replace(estimate=estimate.ravel())
        if isinstance(neighbourhoods, Patches):
            estimate = self._solve_patches(neighbourhoods, left_side, right_side, solution)
        elif is_one_system:
            factor = self._global_factor(neighbourhoods, ridge)
            if factor is None:
                solution.status[neighbourhoods.of_cell >= 0] = UNSTABLE
            else:
                launch.solve_with(factor, left_side, right_side, arrays, solution, self.values)
        else:
            launch.solve_each(
                left_side, right_side, arrays, solution, share_factors=self.shares_factors
            )
        if ridge:
            solution.status[solution.status == OK] = REGULARIZED
        target_variance = right_side.self_covariances
        if not right_side.varies_by_cell:
            target_variance = support.for_cells(target_variance)
        return KrigingWeights(
            cells=cells,
            neighbourhoods=neighbourhoods,
            matrix=solution.weights,
            status=solution.status,
            sum_to_one=sum_to_one,
            variance=solution.variance,
            target_variance=target_variance,
            estimate_covariance=solution.estimate_covariance,
            lagrange_terms=solution.lagrange_terms,
            estimate=estimate,
            variable_scales=self.variable_scales,
        )

    def _solve_patches(
        self,
        patches: Patches,
        left_side: SampleArrays,
        right_side: TargetArrays,
        solution: SolutionArrays,
    ) -> np.ndarray:
        """Fill in the solution, and return the estimates."""
        values = self.values
        if patches.withheld is None:
            return launch.solve_patches(left_side, right_side, patches.arrays, values, solution)
        rows = patches.withheld
        right_side = right_side._replace(leaves_one_out=True, withheld=kernel_array(rows))
        solution = solution._replace(weights_sum_to_one=False)
        duals = launch.solve_patches(left_side, right_side, patches.arrays, values, solution)
        # The kernel gives αᵢ and Aᵢᵢ; `leave_one_out` has the formulas.
        with np.errstate(all="ignore"):
            np.reciprocal(solution.variance, out=solution.variance)
            estimate = values[rows].T - duals * solution.variance
        if self.errors is not None:  # As for any cell, the variance lacks the sample's own error.
            np.subtract(solution.variance, self.errors[rows, 0], out=solution.variance)
        return estimate

    def _right_side(self, cells: Cells, support: Support, request: _Request) -> TargetArrays:
        """k and f, as what the kernel builds them from; and C."""
        quantity = request.quantity
        axis = request.derivative_axis
        kept = [structure for structure in self.model if quantity.keeps(structure)]
        has_group_error = self.left_side.group_sill != 0 and request.variable == 0
        in_samples_group = quantity.is_observation and has_group_error
        # A cell on a sample returns that sample, unless some part of it is filtered out.
        is_exact = (
            quantity.is_point_value and not quantity.is_observation and len(kept) == len(self.model)
        )
        space = self.job.space
        places = kernel_points(cells.points, space)
        terms = self.left_side.terms
        if len(kept) < len(self.model) or axis is not None:
            terms = covariance_terms(
                kept,
                self.left_side.variable_count,
                axis is not None,
                has_heights=space.has_heights,
                has_time=space.has_time,
                drift=self.drift,
            )
        has_covariates = terms.covariate_count > 0
        if has_covariates:
            self_covariances = self._variance_of_each(cells, kept, support, request)
        else:
            self_covariances = self._target_variance(kept, support, request)
        return TargetArrays(
            points=places.points,
            fourth_coordinates=places.fourth_coordinates,
            times=_flat(cells.times) if space.has_time else NO_NUMBERS,
            is_flattened=needs_flat_map(self.model, space),
            terms=terms,
            self_covariances=self_covariances,
            varies_by_cell=has_covariates,
            variable=request.variable,
            derivative_axis=NO_DERIVATIVE if axis is None else axis,
            is_exact=is_exact,
            covariates=self._covariates_at(cells, axis),
            covariate_values=_flat(cells.covariates) if has_covariates else NO_NUMBERS,
            support_size=support.point_count,
            support_offsets=_flat(support.offsets),
            support_weights=_flat(support.weights),
            has_many_supports=len(support.shape_of) > 0,
            support_of_cell=kernel_array(support.shape_of, np.int64),
            has_groups=in_samples_group,
            groups=_flat(cells.groups) if in_samples_group else NO_NUMBERS,
        )

    def _target_variance(
        self, kept: Sequence[Structure], support: Support, request: _Request
    ) -> np.ndarray:
        """C, the quantity's covariance with itself, for each shape of its support."""
        if request.derivative_axis is not None:
            return np.array([derivative_variance(kept, request.variable, request.derivative_axis)])
        power = self.left_side.covariance_power
        if request.quantity.is_average:
            return average_variance(kept, request.variable, support) ** power
        return np.array([point_variance(kept, request.variable) ** power])

    def _variance_of_each(
        self, cells: Cells, kept: Sequence[Structure], support: Support, request: _Request
    ) -> np.ndarray:
        """C for each cell, where some structures are the coefficients b of covariates u."""
        total = np.zeros(len(cells))
        axis = request.derivative_axis
        for structure in kept:
            variance = support.for_cells(self._target_variance([structure], support, request))
            covariate = covariate_of(structure)
            if covariate is None:
                total += variance
                continue
            squares = covariate._standardised(cells.covariates, self.drift.names) ** 2
            # Where u is 0, it is no matter that b′ may have an infinite variance.
            total += squares * np.where(squares > 0, variance, 0.0)
            if axis is not None:  # (ub)′ = ub′ + u′b, and b is independent of b′.
                column = self.drift.names.index(covariate.name)
                slopes = required(cells.slopes)[:, 0, column, axis] / required(covariate.scale)
                total += slopes**2 * point_variance([structure], request.variable)
        return total

    def _covariates_at(self, cells: Cells, derivative_axis: int | None) -> np.ndarray:
        if self.left_side.covariate_count == 0:
            return NO_NUMBERS
        if derivative_axis is None:
            return _flat(cells.covariates)
        return _flat(required(cells.slopes)[:, 0, :, derivative_axis])


def _flat(array: np.ndarray | None) -> np.ndarray:
    return kernel_array(required(array)).ravel()


def _groups_with_errors(samples: Samples) -> np.ndarray:
    """A secondary sample has no group error. Its group is NaN, which does not even equal itself."""
    groups = _flat(samples.groups)
    return (
        groups if samples.is_secondary is None else np.where(samples.is_secondary, np.nan, groups)
    )


def _left_side(
    samples: Samples,
    model: Model,
    drift: Drift,
    job: Job,
    variable_count: int,
    power: int,
    values: np.ndarray | None,
) -> SampleArrays:
    """K and F, as what the kernel builds them from."""
    monomials = drift.monomials(job.space.dimensions)
    group_sill = group_error_sill(model)
    has_one_column = values is not None and values.shape[1] == 1
    places = kernel_points(samples.points, job.space)
    return SampleArrays(
        points=places.points,
        fourth_coordinates=places.fourth_coordinates,
        times=_flat(samples.times) if job.space.has_time else NO_NUMBERS,
        terms=covariance_terms(
            model,
            variable_count,
            has_heights=job.space.has_heights,
            has_time=job.space.has_time,
            drift=drift,
        ),
        variable_starts=np.zeros(variable_count + 1, np.int64),  # Each neighbourhood has its own.
        variable_count=variable_count,
        covariance_power=power,
        constant_count=variable_count if drift.has_constant else 0,
        monomial_count=len(monomials),
        monomial_axes=np.array(monomials, np.int64).ravel(),
        covariate_count=drift.covariates,
        indicator_count=sum(drift.indicator_counts),
        covariates=_flat(required(samples.covariates)[:, 0]) if drift.covariates else NO_NUMBERS,
        has_error_variances=samples.errors is not None,
        error_variances=NO_NUMBERS if samples.errors is None else _flat(samples.errors[:, 0]),
        group_sill=group_sill,
        groups=_groups_with_errors(samples) if group_sill else NO_NUMBERS,
        has_values=has_one_column,
        values=_flat(values) if has_one_column else NO_NUMBERS,
    )
