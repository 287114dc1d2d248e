"""Means over polygons of any fields that are worked out at their points."""

from collections.abc import Callable

import numpy as np

from xkrige.kernels.status import OK
from xkrige.system.outputs import STATUS
from xkrige.system.points import Cells, Fields
from xkrige.system.polygons import Polygons
from xkrige.system.weights import has_estimate

_RUN_LENGTH = 256
_VALUES_IN_BATCH = 1 << 22
_MAX_POINTS_IN_BATCH = 1 << 17
# A status without an estimate is raised by this, so that the greatest is the worst.
_FAILURE = 256


def polygon_means(
    polygons: Polygons, at_points: Callable[[Cells], Fields], values_per_point: int
) -> Fields:
    """Each field's sum over the points, times their shares; and the worst of any `status`."""
    from scipy.sparse import csr_array

    totals: Fields = {}
    limit = min(_VALUES_IN_BATCH // values_per_point, _MAX_POINTS_IN_BATCH)
    for batch, bounds in polygons.runs(_RUN_LENGTH, limit):
        of_run = polygons.of_point[batch][bounds[:-1]]
        # A sparse product adds in the order of the points, whatever the shape of the field.
        shares = csr_array((polygons.shares[batch], np.arange(bounds[-1]), bounds))
        for name, values in at_points(polygons.inside.take(batch)).items():
            if name not in totals:
                dtype = np.int64 if name == STATUS.name else np.float64
                totals[name] = np.zeros((len(polygons), *values.shape[:-1]), dtype)
            by_point = np.moveaxis(values, -1, 0)
            if name == STATUS.name:
                worst = np.maximum.reduceat(status_ranks(by_point), bounds[:-1])
                np.maximum.at(totals[name], of_run, worst)
            else:
                by_run = shares @ by_point.reshape(bounds[-1], -1)
                np.add.at(totals[name], of_run, by_run.reshape(-1, *by_point.shape[1:]))
    means = {name: np.moveaxis(total, 0, -1) for name, total in totals.items()}
    if STATUS.name in means:
        means[STATUS.name] = status_of_ranks(means[STATUS.name])
    return means


def status_ranks(status: np.ndarray) -> np.ndarray:
    """Numbers that rise from a plain estimate, through a regularized one, to any failure."""
    return np.where(has_estimate(status), 0, _FAILURE) + status


def status_of_ranks(ranks: np.ndarray) -> np.ndarray:
    """The inverse of `status_ranks`. A rank of 0, where nothing was counted, is a plain one."""
    return (np.maximum(ranks, OK) % _FAILURE).astype(np.uint8)
