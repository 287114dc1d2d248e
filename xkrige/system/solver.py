"""The kriging system, from Python: a model and a drift on one side, a quantity on the other."""

from __future__ import annotations

import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xkrige.kernels import launch
from xkrige.kernels.arguments import NO_NUMBERS, SampleArrays, TargetArrays, kernel_array
from xkrige.kernels.buffers import drift_column_count, new_solution
from xkrige.kernels.launch import GlobalFactor
from xkrige.kernels.status import OK, REGULARIZED, SINGULAR, TOO_FEW_SAMPLES, UNSTABLE
from xkrige.models.model import Continuous, Model
from xkrige.models.quantities import Block, Gradient, Mean
from xkrige.models.structures import GroupError, Nugget
from xkrige.system.block_support import shapes_of
from xkrige.system.covariance_terms import point_variance, slope_variance, terms_of
from xkrige.system.neighbourhoods import MOST_GLOBAL, Neighbourhoods, too_large
from xkrige.system.points import Cells, Job, Samples
from xkrige.system.weights import Weights

# An ill-conditioned matrix gets the least of these, times its largest entry, that cures it.
_RIDGES = (0.0, 1e-10, 1e-8, 1e-6)


@dataclass(frozen=True)
class Drift:
    """The unknown part of the mean. A degree of −1 means that there is none."""

    degree: int = 0
    externals: int = 0

    def monomials(self, dimensions: int) -> list[tuple[int, int]]:
        """Products of two of (x, y, z, 1), by their numbers."""
        linear = [(axis, 3) for axis in range(dimensions)]
        quadratic = list(itertools.combinations_with_replacement(range(dimensions), 2))
        return linear * (self.degree >= 1) + quadratic * (self.degree >= 2)

    def columns(self, dimensions: int) -> int:
        return (self.degree >= 0) + len(self.monomials(dimensions)) + self.externals


class Solver:
    """Turns neighbourhoods into weights. With all the samples, it factorises once."""

    def __init__(
        self,
        samples: Samples,
        variables: int,
        model: Model,
        drift: Drift,
        job: Job,
        power: int = 1,
        values: np.ndarray | None = None,
    ) -> None:
        # Constant data are fitted with no variance at all; any weights that meet the drift do.
        self.is_certain = model._is_null and (samples.errors is None or not samples.errors.any())
        model = Nugget(np.eye(variables)) if self.is_certain else model
        self.model, self.job, self.power = model, job, power
        space, monomials = self.job.space, drift.monomials(self.job.space.dimensions)
        group_sill = float(sum(s.sill for s in model if isinstance(s, GroupError)))
        self.known = SampleArrays(
            points=kernel_array(samples.points).ravel(),
            terms=terms_of(model, variables),
            variable_starts=np.zeros(2, np.int64),
            variable_count=variables,
            covariance_power=power,
            constant_count=variables * (drift.degree >= 0),
            monomial_count=len(monomials),
            monomial_axes=np.array(monomials, np.int64).ravel(),
            covariate_count=drift.externals,
            covariates=kernel_array(samples.covariates[:, 0]).ravel()
            if drift.externals
            else NO_NUMBERS,
            has_error_variances=samples.errors is not None,
            error_variances=NO_NUMBERS
            if samples.errors is None
            else kernel_array(samples.errors[:, 0]),
            group_sill=group_sill,
            groups=kernel_array(samples.groups) if group_sill else NO_NUMBERS,
            has_values=values is not None,
            values=NO_NUMBERS if values is None else values,
        )
        self.columns = drift_column_count(self.known)
        self.sum_to_one = drift.degree >= 0 and variables == 1
        self.has_frames = needs_frames(model, drift, self.job) and space.is_sphere
        self.factors: dict[float, GlobalFactor | None] = {}

    def stable_factor(self, everything: Neighbourhoods) -> tuple[float, GlobalFactor | None]:
        """The least ridge with which all the samples have a factor, and that factor."""
        for ridge in _RIDGES:
            if (factor := self._factor(everything, ridge)) is not None:
                break
        return ridge, factor

    def _factor(self, sets: Neighbourhoods, ridge: float) -> GlobalFactor | None:
        """None if round-off spoils it."""
        if ridge not in self.factors and sets.members[0, 0] >= 0:
            known = self.known._replace(ridge=ridge, variable_starts=sets.segments)
            if sets.members.shape[1] > MOST_GLOBAL + 4 * known.variable_count:
                raise too_large(sets.members.shape[1], MOST_GLOBAL)
            self.factors[ridge] = launch.factorise_once(known, sets.arrays)
        return self.factors.get(ridge)

    def solve(
        self, sets: Neighbourhoods, cells: Cells, *, variable: int = 0, direction: int = -1,
        quantity: Any = ..., keep: Collection[str] = ("weights",),
    ) -> Weights:  # fmt: skip
        """For the job's quantity, or another. `keep` may name "weights", "explained", "forces"."""
        quantity = self.job.quantity if quantity is ... else quantity
        options = (quantity, variable, direction, keep)
        weights = self._attempt(sets, cells, 0.0, *options)
        failed = np.flatnonzero(weights.status > REGULARIZED)
        for ridge in _RIDGES[1:]:
            again = failed[weights.status[failed] == UNSTABLE]
            if not len(again):
                break
            fewer = replace(sets, set_of=sets.set_of[again])
            weights.mend(again, self._attempt(fewer, cells.take(again), ridge, *options))
        if self.is_certain:
            for array in (weights.variance, weights.own, weights.explained):
                array *= 0.0
        if len(failed):
            failed = failed[weights.status[failed] > REGULARIZED]
            is_short = (sets.members[sets.set_of[failed]] >= 0).sum(axis=1) < self.columns
            weights.discard(failed, np.where(is_short, TOO_FEW_SAMPLES, SINGULAR))
        return weights

    def _attempt(
        self, sets: Neighbourhoods, cells: Cells, ridge: float, quantity: Any, variable: int,
        direction: int, keep: Collection[str],
    ) -> Weights:  # fmt: skip
        count, width = len(cells), sets.members.shape[1]
        wanted = self._wanted(cells, quantity, variable, direction)
        out = new_solution(
            self.known,
            count,
            width,
            weights_sum_to_one=self.sum_to_one and direction < 0,
            keep_weights="weights" in keep,
            keep_estimate_covariance="explained" in keep,
            keep_lagrange_terms="forces" in keep,
        )
        known = self.known._replace(ridge=ridge, variable_starts=sets.segments)
        if not sets.is_global or self.has_frames:
            launch.solve_each(known, wanted, sets.arrays, out, share_factors=not self.has_frames)
        elif (factor := self._factor(sets, ridge)) is not None:
            launch.solve_with(factor, known, wanted, sets.arrays, out)
        else:
            out.status[sets.set_of >= 0] = UNSTABLE
        if ridge:
            out.status[out.status == OK] = REGULARIZED
        own = (
            wanted.self_covariances[wanted.support_of_cell]
            if wanted.has_many_supports
            else wanted.self_covariances
        )
        return Weights(
            sets, sets.set_of, out.weights, out.variance, out.status, own,
            out.estimate_covariance, out.lagrange_terms, out.estimate,
        )  # fmt: skip

    def _wanted(self, cells: Cells, quantity: Any, variable: int, direction: int) -> TargetArrays:
        kept = [s for s in self.model if self.job.is_validation or not s.filtered]
        if quantity is not None:
            kept = [s for s in kept if isinstance(s, Continuous) and not isinstance(quantity, Mean)]
        shape_of, offsets = np.zeros(0, np.int64), np.zeros((1, 1, 3))
        if isinstance(quantity, Block):
            shapes = shapes_of(cells, quantity, self.job.space.dimensions)
            shape_of, offsets, own = (
                shapes.shape_of,
                shapes.offsets(),
                shapes.variance(kept, variable),
            )
        elif isinstance(quantity, Gradient):
            own = np.array([slope_variance(kept, variable, direction)])
        else:
            own = np.array([point_variance(kept, variable) ** self.power])
        covariates, parts = NO_NUMBERS, offsets.shape[1]
        if self.known.covariate_count:
            covariates = cells.slopes[:, 0, :, direction] if direction >= 0 else cells.covariates
        has_groups = self.job.is_validation and self.known.group_sill != 0
        is_whole = len(kept) == len(self.model) and self.known.group_sill == 0
        return TargetArrays(
            points=kernel_array(cells.points).ravel(),
            terms=terms_of(kept, self.known.variable_count, direction=direction),
            self_covariances=own,
            variable=variable,
            derivative_axis=direction,
            is_exact=quantity is None and is_whole and not self.job.is_validation,
            covariates=kernel_array(covariates).ravel(),
            support_size=parts,
            support_offsets=kernel_array(offsets).ravel(),
            support_weights=np.full(len(offsets) * parts, 1 / parts),
            has_many_supports=len(shape_of) > 0,
            support_of_cell=shape_of,
            in_local_frames=self.has_frames,
            frames=kernel_array(cells.frames).ravel() if self.has_frames else NO_NUMBERS,
            has_groups=has_groups,
            groups=kernel_array(cells.groups) if has_groups else NO_NUMBERS,
        )


def needs_frames(model: Model, drift: Drift, job: Job) -> bool:
    """Whether the system depends on which way is north, which on a sphere varies by cell."""
    is_directed = drift.degree > 0 or isinstance(job.quantity, Block | Gradient)
    return is_directed or any(structure.is_anisotropic for structure in model)
