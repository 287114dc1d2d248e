"""The kriging system, from Python: a model and a drift on one side, a quantity on the other."""

from __future__ import annotations

import itertools
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xkrige.kernels.compiling import plain
from xkrige.kernels.left_hand_side import Known
from xkrige.kernels.right_hand_side import Solution, Wanted
from xkrige.kernels.status import OK, REGULARIZED, SINGULAR, TOO_FEW_SAMPLES, UNSTABLE
from xkrige.models.model import Continuous, Model
from xkrige.models.quantities import Block, Gradient, Mean
from xkrige.models.structures import GroupError, Nugget
from xkrige.system import kernel_calls
from xkrige.system.block_support import shapes_of
from xkrige.system.covariance_terms import point_variance, slope_variance, terms_of
from xkrige.system.neighbourhoods import Neighbourhoods
from xkrige.system.points import Cells, Job, Samples
from xkrige.system.weights import Weights

# An ill-conditioned matrix gets the least of these, times its largest entry, that cures it.
_RIDGES = (0.0, 1e-10, 1e-8, 1e-6)
_NOTHING = np.zeros(0)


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
        self.known = Known(
            plain(samples.points).ravel(),
            _NOTHING if samples.errors is None else plain(samples.errors[:, 0]),
            plain(samples.groups) if group_sill else _NOTHING,
            plain(samples.covariates[:, 0]).ravel() if drift.externals else _NOTHING,
            _NOTHING if values is None else values, samples.errors is not None, values is not None,
            group_sill, terms_of(model, variables), power, 0.0,
            variables, np.zeros(2, np.int64), variables * (drift.degree >= 0), len(monomials),
            np.array(monomials, np.int64).ravel(), drift.externals,
        )  # fmt: skip
        self.columns = self.known.constants + len(monomials) + drift.externals
        self.sum_to_one = drift.degree >= 0 and variables == 1
        self.has_frames = needs_frames(model, drift, self.job) and space.is_sphere
        self.factors: dict[float, np.ndarray | None] = {}

    def stable_factor(self, everything: Neighbourhoods) -> tuple[float, np.ndarray | None]:
        """The least ridge with which all the samples have a factor, and that factor."""
        for ridge in _RIDGES:
            if (factor := self._factor(everything, ridge)) is not None:
                break
        return ridge, factor

    def _factor(self, sets: Neighbourhoods, ridge: float) -> np.ndarray | None:
        """None if round-off spoils it."""
        if ridge not in self.factors and sets.members[0, 0] >= 0:
            known = self.known._replace(ridge=ridge, segments=sets.segments)
            self.factors[ridge] = kernel_calls.factorise_once(known, sets, self.columns)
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
        has_weights, has_explained, has_forces = (
            k in keep for k in ("weights", "explained", "forces")
        )
        out = Solution(
            width, np.empty(count * width * has_weights),
            np.full(count * self.known.has_values, np.nan), np.full(count, np.nan),
            np.full(count, TOO_FEW_SAMPLES, np.uint8), np.full(count * has_explained, np.nan),
            np.zeros(count * width * has_forces), has_weights, self.sum_to_one and direction < 0,
            has_explained, has_forces,
        )  # fmt: skip
        known = self.known._replace(ridge=ridge, segments=sets.segments)
        if not sets.is_global or self.has_frames:
            kernel_calls.solve_each(known, wanted, sets, out, self.columns)
        elif (factor := self._factor(sets, ridge)) is not None:
            kernel_calls.solve_with(factor, known, wanted, sets, out, self.columns)
        else:
            out.status[sets.set_of >= 0] = UNSTABLE
        if ridge:
            out.status[out.status == OK] = REGULARIZED
        own = wanted.own[wanted.shape_of] if wanted.has_shapes else wanted.own
        return Weights(
            sets, sets.set_of, out.weights.reshape(-1, width), out.variance, out.status, own,
            out.explained, out.forces.reshape(-1, width), out.estimate,
        )  # fmt: skip

    def _wanted(self, cells: Cells, quantity: Any, variable: int, direction: int) -> Wanted:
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
        covariates, parts = _NOTHING, offsets.shape[1]
        if self.known.externals:
            covariates = cells.slopes[:, 0, :, direction] if direction >= 0 else cells.covariates
        has_groups = self.job.is_validation and self.known.group_sill != 0
        is_whole = len(kept) == len(self.model) and self.known.group_sill == 0
        return Wanted(
            plain(cells.points).ravel(),
            plain(cells.frames).ravel() if self.has_frames else _NOTHING, plain(covariates).ravel(),
            plain(cells.groups) if has_groups else _NOTHING, shape_of, plain(offsets).ravel(), own,
            self.has_frames, has_groups, len(shape_of) > 0,
            quantity is None and is_whole and not self.job.is_validation, parts,
            terms_of(kept, self.known.variables, share=1 / parts, direction=direction), variable,
            direction,
        )  # fmt: skip


def needs_frames(model: Model, drift: Drift, job: Job) -> bool:
    """Whether the system depends on which way is north, which on a sphere varies by cell."""
    is_directed = drift.degree > 0 or isinstance(job.quantity, Block | Gradient)
    return is_directed or any(structure.is_anisotropic for structure in model)
