"""Linear interpolation on triangles."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from xkrige.errors import InputError
from xkrige.kernels.status import OK, OUTSIDE_HULL, TOO_FEW_SAMPLES
from xkrige.methods.base import Method
from xkrige.methods.estimators import NoEstimate
from xkrige.models.checks import plain_scalar
from xkrige.models.quantities import Gradient
from xkrige.models.values import Converted, default
from xkrige.system.job import Job
from xkrige.system.points import Cells, Estimator, Fields, Samples
from xkrige.system.sources import FitData

if TYPE_CHECKING:
    from xkrige.surfaces.mesh import Mesh


class _Line(Protocol):
    """Such as a Shapely line."""

    @property
    def coords(self) -> object: ...


_LinesLike: TypeAlias = Iterable[ArrayLike | _Line] | _Line
_Lines: TypeAlias = tuple[tuple[tuple[float, float, float], ...], ...]


class SurfaceMethod(Method):
    """A method that builds one surface over the plane from all the samples."""

    _is_planar = True

    def check(self, job: Job) -> None:
        super().check(job)
        if job.space.dimensions != 2:
            raise InputError(
                f"{type(self).__name__} needs 2-D samples, not {job.space.dimensions}-D. Choose "
                "two axes with coords=, or use RegularizedSpline."
            )


def spans_a_plane(points: np.ndarray) -> bool:
    """Whether there are three points that are not on one line."""
    if len(points) < 3:
        return False
    longest, shortest = np.linalg.svd(points[:, :2] - points[0, :2], compute_uv=False)
    return bool(shortest > 1e-9 * longest)


@dataclass(frozen=True, repr=False)
class Triangulation(SurfaceMethod):
    """Flat triangles on the samples' Delaunay mesh. Cells outside its hull are flagged.

    Parameters
    ----------
    breaklines : sequence of array_like, optional
        Polylines, each of shape (n, 3) with x, y and the value, that the surface must follow,
        such as ridges and streams. Shapely lines with heights do too.

    See Also
    --------
    MinimumCurvature : A smooth surface through the samples.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 8, 0, 8], "y": [0, 0, 8, 8], "t": [0.0, 8, 16, 24]})
    >>> places = pd.DataFrame({"x": [2, 20], "y": [1, 1]})
    >>> xk.krige(table, "t", places, xk.Triangulation()).estimate.values.round(3)
    array([ 4., nan])
    """

    _quantities = (Gradient,)
    breaklines: Converted[_LinesLike | None, _Lines | None] = default(None)

    def __post_init__(self) -> None:
        if self.breaklines is not None:
            self._set(breaklines=_checked_lines(self.breaklines) or None)

    def _has_area(self, samples: Samples) -> bool:
        return spans_a_plane(np.vstack([samples.points, *(self.breaklines or ())]))

    def filled_in(self, data: FitData) -> Self:
        if not any(self._has_area(samples) for samples in data.replicates):
            raise InputError(
                "Triangulation needs three samples that are not on one line. "
                "For a transect, choose one axis with coords=, and krige."
            )
        return self

    def estimator(self, samples: Samples, job: Job, summary: object) -> Estimator:
        from xkrige.surfaces.mesh import Mesh

        if not self._has_area(samples):
            return NoEstimate(self.outputs(job), TOO_FEW_SAMPLES)
        lines = [np.array(line) for line in self.breaklines or ()]
        mesh = Mesh(samples.points[:, :2], samples.values[:, 0], lines)
        return partial(_evaluate, mesh, job)


def _checked_lines(given: Iterable[object]) -> _Lines:
    """One polyline or several, as nested tuples."""
    problem = InputError(
        "breaklines must be polylines, each with two or more finite rows of (x, y, value), "
        "all of them numbers."
    )
    try:
        items = [given] if hasattr(given, "coords") else given
        lines = [_as_numbers(getattr(item, "coords", item)) for item in items]
    except (TypeError, ValueError, KeyError, OverflowError):
        raise problem from None
    if lines and all(line.shape == (3,) for line in lines):  # These are the rows of one line.
        lines = [np.array(lines)]
    for line in lines:
        if line.shape[1:] != (3,) or len(line) < 2 or not np.isfinite(line).all():
            raise problem
    return tuple(tuple((x, y, value) for x, y, value in line.tolist()) for line in lines)


def _as_numbers(rows: object) -> np.ndarray:
    """An array of floats. NumPy alone would also convert text, True and False."""
    entries = np.array(rows, object)
    if any(isinstance(plain_scalar(entry), str | bytes | bool) for entry in entries.ravel()):
        raise TypeError("An entry is not a number.")
    return entries.astype(float)


def _evaluate(mesh: Mesh, job: Job, cells: Cells) -> Fields:
    places = cells.points[:, :2]
    if job.quantity.is_derivative:
        estimate = mesh.gradient(places).T[:, None]
        is_outside = np.isnan(estimate[0])
    else:
        estimate = mesh(places)[None]
        is_outside = np.isnan(estimate)
    status = np.where(is_outside, np.uint8(OUTSIDE_HULL), np.uint8(OK))
    return {"estimate": estimate, "status": status}
