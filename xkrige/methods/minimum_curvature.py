"""Minimum curvature and harmonic surfaces: one solve on an even grid, read by every tile."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xkrige.errors import InputError, warn
from xkrige.kernels.status import NOT_CONVERGED, OK, TOO_FEW_SAMPLES
from xkrige.methods.base import NoEstimate
from xkrige.methods.triangulation import SurfaceMethod, spans_a_plane
from xkrige.models.values import number, optional_number
from xkrige.surfaces.relaxation import MAX_NODES, interpolate, relax
from xkrige.system.points import Cells, Estimator, Fields, Job, Samples
from xkrige.system.sources import FitData, SampleView


@dataclass(frozen=True, eq=False)
class _Lattice:
    origin: np.ndarray
    step: np.ndarray
    counts: np.ndarray  # along x, then y

    def positions(self, points: np.ndarray) -> np.ndarray:
        """In cells; a point that is a node but for round-off is put on it."""
        positions = (points[:, :2] - self.origin) / self.step
        return np.where(abs(positions - positions.round()) < 1e-6, positions.round(), positions)

    def holds(self, points: np.ndarray) -> np.ndarray:
        return (abs(self.positions(points) - (self.counts - 1) / 2) <= self.counts / 2).all(axis=1)

    def covering(self, bounds: np.ndarray, most: Any = np.inf) -> "_Lattice":
        """Grown by whole cells, at most so many on each side."""
        low, high = self.positions(bounds)
        before, after = (np.clip(np.ceil(gap), 0, most) for gap in (-low, high - self.counts + 1))
        return _Lattice(self.origin - before * self.step, self.step, self.counts + before + after)


def _own_lattice(job: Job) -> _Lattice | None:
    """The target's nodes, if they are even."""
    if job.axes is None or min(map(len, job.axes)) < 2:
        return None
    step = np.array([np.ptp(axis) / (len(axis) - 1) for axis in job.axes])
    for axis, size in zip(job.axes, step, strict=True):
        if not np.allclose(abs(np.diff(axis)), size, rtol=1e-4, atol=0) or size == 0:
            return None
    origin = np.array([axis.min() for axis in job.axes])
    return _Lattice(origin, step, np.array([len(axis) for axis in job.axes], float))


class _RelaxedMethod(SurfaceMethod):
    tension: Any
    spacing: Any
    tolerance: float

    def __post_init__(self) -> None:
        self._set(spacing=optional_number("spacing", self.spacing, above=0))
        self._set(tolerance=number("tolerance", self.tolerance, above=0, most=0.1))

    def _fit(self, pool: FitData) -> Any:
        is_flat = [spans_a_plane(r.points) or np.ptp(r.values) == 0 for r in pool.replicates]
        if self.tension == 0 and not any(is_flat):
            raise InputError(
                "Without tension, samples on one line leave the surface undetermined. "
                "Give a tension, such as 0.25."
            )
        has_target = pool.job.bounds is not None or pool.job.is_validation
        if self.spacing is not None or not has_target or _own_lattice(pool.job):
            return self
        extent = np.ptp(_reach(pool.bounds, pool.job), axis=0).max()
        return self.replace(spacing=max(min(pool.spacing() / 8, extent / 100), extent / 2000) or 1)

    def _summarise(self, view: SampleView, job: Job) -> _Lattice:
        bounds = view.source.bounds
        if self.spacing is not None:
            reach = _reach(bounds, job)
            lattice = _Lattice(reach[0, :2], np.full(2, self.spacing), np.full(2, 2.0)).covering(
                reach
            )
        else:
            # Samples beyond the target shape it too, so the grid grows, within reason, to them.
            own: Any = _own_lattice(job)
            room = max((np.sqrt(MAX_NODES) - own.counts.max()) // 2, 0)
            lattice = own.covering(bounds, min(max(own.counts.max(), 500), room))
        if lattice.counts.prod() > MAX_NODES:
            raise InputError(
                f"{type(self).__name__} solves one grid in memory, and "
                f"{lattice.counts.prod():,.0f} nodes is past its limit of {MAX_NODES:,}. Give a "
                "coarser spacing=, or use RegularizedSpline, which is local and has no limit."
            )
        if outside := sum(int((~lattice.holds(run.points)).sum()) for run in view.runs()):
            warn(
                f"{outside:,} samples lie far outside the target, and are left out. "
                "Give the method a spacing= to solve on a grid that covers them."
            )
        return lattice

    def _estimator(self, samples: Samples, job: Job, summary: _Lattice) -> Estimator:
        inside = samples.take(summary.holds(samples.points))
        shape = (int(summary.counts[1]), int(summary.counts[0]))
        positions, values = summary.positions(inside.points), inside.values[:, 0]
        try:
            solved = relax(positions, values, shape, self.tension, tolerance=self.tolerance)
        except InputError:  # One slice, domain or fold with too little spread stops no other.
            return NoEstimate(self._outputs(job), TOO_FEW_SAMPLES)
        if not solved.converged:
            warn(
                f"The surface did not converge: its error is about {solved.residual:.1e} of the "
                "values' range, and its cells are flagged. Raise the tension or the tolerance."
            )
        return partial(_read, summary, solved.surface, OK if solved.converged else NOT_CONVERGED)


def _reach(bounds: np.ndarray, job: Job) -> np.ndarray:
    both = bounds if job.bounds is None else np.vstack([bounds, job.bounds])
    return np.array([both.min(axis=0), both.max(axis=0)])


def _read(lattice: _Lattice, surface: np.ndarray, status: int, cells: Cells) -> Fields:
    estimate = interpolate(surface, lattice.positions(cells.points))[None]
    return {"estimate": estimate, "status": np.full(estimate.shape, status, np.uint8)}


@dataclass(frozen=True, repr=False)
class MinimumCurvature(_RelaxedMethod):
    """The surface through the samples that obeys (1 − T)∇⁴z − T∇²z = 0, with free edges.

    Parameters
    ----------
    tension : float, default 0
        T, from 0 to 1, with lengths measured in cells.
    spacing : float, optional
        Solve on square cells of this side, and interpolate. Left out, an even 2-D target is
        solved on its own nodes, and for any other a spacing is filled in.
    tolerance : float, default 1e-6
        The error at which the solver stops, as a share of the values' range.
    """

    tension: float = 0
    spacing: float | None = None
    tolerance: float = 1e-6

    def __post_init__(self) -> None:
        self._set(tension=number("tension", self.tension, least=0, most=1))
        super().__post_init__()


@dataclass(frozen=True, repr=False)
class Harmonic(_RelaxedMethod):
    """The surface through the samples that obeys Laplace's equation between them.

    Parameters
    ----------
    spacing, tolerance
        As for `MinimumCurvature`.
    """

    tension = 1.0
    spacing: float | None = None
    tolerance: float = 1e-6
