"""Minimum curvature and harmonic surfaces: one solve on an even grid, read by every tile."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from xkrige.errors import InputError, warn
from xkrige.kernels.status import NOT_CONVERGED, OK, TOO_FEW_SAMPLES
from xkrige.methods.estimators import NoEstimate
from xkrige.methods.triangulation import SurfaceMethod, spans_a_plane
from xkrige.models.checks import checked_number, optional_number
from xkrige.surfaces.relaxation import MAX_NODES, interpolate, relax
from xkrige.system.job import Job
from xkrige.system.points import Cells, Estimator, Fields, Samples
from xkrige.system.sources import FitData, SampleView

# However small the target, its grid may grow by this many cells on each side to reach samples.
_LEAST_GROWTH = 500


@dataclass(frozen=True, eq=False)
class _Lattice:
    """The nodes on which a surface is solved. Each array has x, then y."""

    origin: np.ndarray
    step: np.ndarray
    counts: np.ndarray

    def positions(self, points: np.ndarray) -> np.ndarray:
        """In cells; a point that is a node but for round-off is put on it."""
        positions = (points[:, :2] - self.origin) / self.step
        nodes = positions.round()
        return np.where(abs(positions - nodes) < 1e-6, nodes, positions)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Which points lie within half a cell of the outermost nodes."""
        from_centre = abs(self.positions(points) - (self.counts - 1) / 2)
        return (from_centre <= self.counts / 2).all(axis=1)

    def covering(self, bounds: np.ndarray, max_growth: float = math.inf) -> _Lattice:
        """Grown by whole cells, at most so many on each side."""
        low, high = self.positions(bounds)
        before = np.clip(np.ceil(-low), 0, max_growth)
        after = np.clip(np.ceil(high - self.counts + 1), 0, max_growth)
        return _Lattice(self.origin - before * self.step, self.step, self.counts + before + after)


def _target_lattice(job: Job) -> _Lattice | None:
    """The target's own nodes, if they are even."""
    axes = job.target_axes
    if axes is None or min(len(axis) for axis in axes) < 2:
        return None
    steps = np.array([np.ptp(axis) / (len(axis) - 1) for axis in axes])
    for axis, step in zip(axes, steps, strict=True):
        if step == 0 or not np.allclose(abs(np.diff(axis)), step, rtol=1e-4, atol=0):
            return None
    origin = np.array([axis.min() for axis in axes])
    return _Lattice(origin, steps, np.array([len(axis) for axis in axes], float))


def _joint_bounds(sample_bounds: np.ndarray, job: Job) -> np.ndarray:
    """A box around the samples and the target."""
    corners = sample_bounds
    if job.target_bounds is not None:
        corners = np.vstack([sample_bounds, job.target_bounds])
    return np.array([corners.min(axis=0), corners.max(axis=0)])


class _RelaxedMethod(SurfaceMethod):
    """A surface found by relaxation. Its summary is the lattice."""

    _needs_target_bounds = True

    tension: float
    spacing: float | None
    tolerance: float

    def __post_init__(self) -> None:
        self._set(spacing=optional_number("spacing", self.spacing, above=0))
        self._set(tolerance=checked_number("tolerance", self.tolerance, above=0, at_most=0.1))

    def filled_in(self, data: FitData) -> Self:
        is_determined = any(
            spans_a_plane(samples.points) or np.ptp(samples.values) == 0
            for samples in data.replicates
        )
        if self.tension == 0 and not is_determined:
            raise InputError(
                "Without tension, samples on one line leave the surface undetermined. "
                "Give a tension, such as 0.25."
            )
        job = data.job
        has_target = job.target_bounds is not None or job.quantity.is_observation
        if self.spacing is not None or not has_target or _target_lattice(job) is not None:
            return self
        # Eight cells between samples, but from 100 to 2,000 across the whole.
        extent = np.ptp(_joint_bounds(data.bounds, job), axis=0).max()
        spacing = max(min(data.spacing() / 8, extent / 100), extent / 2000)
        return self.replace(spacing=spacing or 1)

    def _lattice(self, sample_bounds: np.ndarray, job: Job) -> _Lattice:
        if self.spacing is not None:
            bounds = _joint_bounds(sample_bounds, job)
            one_cell = _Lattice(bounds[0, :2], np.full(2, self.spacing), np.full(2, 2.0))
            return one_cell.covering(bounds)
        lattice = _target_lattice(job)
        if lattice is None:
            raise InputError(
                f"{type(self).__name__} cannot choose its cells for a target with no finite "
                "coordinates. Give it a spacing=."
            )
        # Samples beyond the target shape it too, so the grid grows, within reason, to them.
        longest = lattice.counts.max()
        affordable = max((np.sqrt(MAX_NODES) - longest) // 2, 0)
        return lattice.covering(sample_bounds, min(max(longest, _LEAST_GROWTH), affordable))

    def summarise(self, view: SampleView, job: Job) -> _Lattice:
        lattice = self._lattice(view.bounds, job)
        if lattice.counts.prod() > MAX_NODES:
            raise InputError(
                f"{type(self).__name__} solves one grid in memory, and "
                f"{lattice.counts.prod():,.0f} nodes is past its limit of {MAX_NODES:,}. Give a "
                "coarser spacing=, or use RegularizedSpline, which is local and has no limit."
            )
        outside = sum(int((~lattice.holds(run.points)).sum()) for run in view.runs())
        if outside:
            warn(
                f"{outside:,} samples lie far outside the target, and are left out. "
                "Give the method a spacing= to solve on a grid that covers them."
            )
        return lattice

    def estimator(self, samples: Samples, job: Job, summary: object) -> Estimator:
        assert isinstance(summary, _Lattice)
        inside = samples.take(summary.holds(samples.points))
        positions = summary.positions(inside.points)
        shape = (int(summary.counts[1]), int(summary.counts[0]))
        try:
            solved = relax(
                positions, inside.values[:, 0], shape, self.tension, tolerance=self.tolerance
            )
        except InputError:  # One slice, domain or fold with too little spread stops no other.
            return NoEstimate(self.outputs(job), TOO_FEW_SAMPLES)
        if not solved.converged:
            warn(
                f"The surface did not converge: its error is about {solved.residual:.1e} of the "
                "values' range, and its cells are flagged. Raise the tension or the tolerance."
            )
        status = OK if solved.converged else NOT_CONVERGED
        return partial(_read_surface, summary, solved.surface, status)


def _read_surface(lattice: _Lattice, surface: np.ndarray, status: int, cells: Cells) -> Fields:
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

    See Also
    --------
    Harmonic : The tension 1.
    RegularizedSpline : A similar surface, from each neighbourhood.

    Examples
    --------
    Without tension, it reproduces a plane.

    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0.5, 4.5, 0.5, 4.5], "y": [0.5, 0.5, 4.5, 4.5]})
    >>> table["t"] = 2 * table.x
    >>> grid = xk.grid((0, 5), (0, 5), spacing=1)
    >>> xk.krige(table, "t", grid, xk.MinimumCurvature()).estimate.values[2].round(2)
    array([1., 3., 5., 7., 9.])
    """

    tension: float = 0
    spacing: float | None = None
    tolerance: float = 1e-6

    def __post_init__(self) -> None:
        self._set(tension=checked_number("tension", self.tension, at_least=0, at_most=1))
        super().__post_init__()


@dataclass(frozen=True, repr=False)
class Harmonic(_RelaxedMethod):
    r"""The surface through the samples that obeys Laplace's equation between them.

    Parameters
    ----------
    spacing, tolerance
        As for `MinimumCurvature`.

    See Also
    --------
    MinimumCurvature : A stiffer surface, which may overshoot the samples.

    Notes
    -----
    .. math:: \nabla^2 z = 0

    Examples
    --------
    Like a membrane, it sags towards the mean between the samples.

    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0.5, 4.5, 0.5, 4.5], "y": [0.5, 0.5, 4.5, 4.5]})
    >>> table["t"] = 2 * table.x
    >>> grid = xk.grid((0, 5), (0, 5), spacing=1)
    >>> xk.krige(table, "t", grid, xk.Harmonic()).estimate.values[2].round(1)
    array([3.6, 4.1, 5. , 5.9, 6.4])
    """

    tension = 1.0
    spacing: float | None = None
    tolerance: float = 1e-6
