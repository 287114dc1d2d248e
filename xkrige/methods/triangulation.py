"""Linear interpolation on triangles."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from xkrige.errors import InputError
from xkrige.kernels.status import OK, OUTSIDE_HULL, TOO_FEW_SAMPLES
from xkrige.methods.base import Method, NoEstimate
from xkrige.models.quantities import Gradient
from xkrige.system.points import Cells, Estimator, Fields, Job, Samples
from xkrige.system.sources import FitData


class SurfaceMethod(Method):
    """A method that builds one surface over the plane from all the samples."""

    _is_planar, _has_variance = True, False

    def _check(self, job: Job, *, has_groups: bool, has_errors: bool) -> None:
        super()._check(job, has_groups=has_groups, has_errors=has_errors)
        if job.space.dimensions != 2:
            raise InputError(
                f"{type(self).__name__} needs 2-D samples, not {job.space.dimensions}-D. Choose "
                "two axes with coords=, or use RegularizedSpline."
            )


def spans_a_plane(points: np.ndarray) -> bool:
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
    """

    _quantities = (Gradient,)
    breaklines: Any = None

    def __post_init__(self) -> None:
        if self.breaklines is None:
            return
        try:
            given = [self.breaklines] if hasattr(self.breaklines, "coords") else self.breaklines
            lines = [np.array(getattr(line, "coords", line), float) for line in given]
        except (TypeError, ValueError, KeyError):
            lines = [np.zeros((0, 0))]
        if lines and all(line.shape == (3,) for line in lines):
            lines = [np.array(lines)]
        if not all(v.shape[1:] == (3,) and len(v) > 1 and np.isfinite(v).all() for v in lines):
            raise InputError(
                "breaklines must be polylines, each with two or more finite rows of (x, y, value)."
            )
        self._set(breaklines=tuple(tuple(map(tuple, line.tolist())) for line in lines) or None)

    def _has_area(self, samples: Samples) -> bool:
        return spans_a_plane(np.vstack([samples.points, *(self.breaklines or ())]))

    def _fit(self, pool: FitData) -> Any:
        if not any(map(self._has_area, pool.replicates)):
            raise InputError(
                "Triangulation needs three samples that are not on one line. "
                "For a transect, choose one axis with coords=, and krige."
            )
        return self

    def _estimator(self, samples: Samples, job: Job, summary: Any) -> Estimator:
        from xkrige.surfaces.mesh import Mesh

        if not self._has_area(samples):
            return NoEstimate(self._outputs(job), TOO_FEW_SAMPLES)
        mesh = Mesh(samples.points[:, :2], samples.values[:, 0], self.breaklines or ())
        return partial(_evaluate, mesh, job)


def _evaluate(mesh: Any, job: Job, cells: Cells) -> Fields:
    if job.quantity is None:
        estimate = first = mesh(cells.points[:, :2])[None]
    else:
        estimate = mesh.gradient(cells.points[:, :2]).T[:, None]
        first = estimate[0]
    status = np.where(np.isnan(first), np.uint8(OUTSIDE_HULL), np.uint8(OK))
    return {"estimate": estimate, "status": status}
