"""The base of methods that are a plain function of each cell's neighbours."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from xkrige.kernels.status import OK, TOO_FEW_SAMPLES
from xkrige.methods.base import LocalMethod
from xkrige.methods.estimators import check_field_names, check_field_shape
from xkrige.models.search import Search
from xkrige.models.space import Space
from xkrige.system.diagnostics import search_diagnostics
from xkrige.system.job import Job
from xkrige.system.neighbourhoods import NeighbourhoodFinder, Neighbourhoods
from xkrige.system.outputs import STATUS, blank_fields
from xkrige.system.points import Cells, Estimator, Fields, Samples, join_fields


class Neighbours:
    """The samples that the search chose for some cells: a row for each cell.

    Every row holds at least one sample, in no particular order, and is padded with NaN.

    Attributes
    ----------
    values : numpy.ndarray
        Of shape (cells, neighbours).
    distances : numpy.ndarray
        Of shape (cells, neighbours), in the coordinates' units; metres on the sphere.
    offsets : numpy.ndarray
        From the cell to each sample, of shape (cells, neighbours, 3): along x, y and z, or east,
        north and up on the sphere. Where the samples have a z, the last is the difference in z.

    See Also
    --------
    MovingWindowMethod : Is given them.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np, pandas as pd, xkrige as xk
    >>> from xkrige.extending import MovingWindowMethod
    >>> @dataclass(frozen=True)
    ... class Furthest(MovingWindowMethod):
    ...     def estimate(self, neighbours):
    ...         columns = np.nanargmax(neighbours.distances, axis=1, keepdims=True)
    ...         return {"estimate": np.take_along_axis(neighbours.values, columns, 1)[:, 0]}
    >>> table = pd.DataFrame({"x": [0, 10, 20], "y": 0, "t": [1.0, 2.0, 9.0]})
    >>> xk.krige(table, "t", table, Furthest()).estimate.values[[0, 2]]
    array([9., 1.])
    """

    def __init__(self, samples: Samples, cells: Cells, members: np.ndarray, space: Space) -> None:
        self._samples = samples
        self._cells = cells
        self._members = members
        self._space = space

    @cached_property
    def values(self) -> np.ndarray:
        return np.where(self._members >= 0, self._samples.values[self._members, 0], np.nan)

    @cached_property
    def offsets(self) -> np.ndarray:
        frames = None if self._cells.frames is None else self._cells.frames[:, None]
        points = self._samples.points[self._members]
        offsets = self._space.lags(self._cells.points[:, None], points, frames)
        offsets[self._members < 0] = np.nan
        return offsets

    @cached_property
    def distances(self) -> np.ndarray:
        return np.sqrt((self.offsets**2).sum(axis=2))


@dataclass(frozen=True, repr=False, kw_only=True)
class MovingWindowMethod(LocalMethod):
    """The base of methods that estimate each cell from its neighbours. A subclass gives `estimate`.

    Parameters
    ----------
    search : Search, optional
        Left out, it is all the samples up to 200, and ``Search()`` beyond.

    See Also
    --------
    Neighbours : What its `estimate` is given.
    xkrige.Method : The base of any other method.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> import numpy as np, pandas as pd, xkrige as xk
    >>> from xkrige.extending import MovingWindowMethod
    >>> @dataclass(frozen=True)
    ... class Median(MovingWindowMethod):
    ...     def estimate(self, neighbours):
    ...         return {"estimate": np.nanmedian(neighbours.values, axis=1)}
    >>> table = pd.DataFrame({"x": [0, 10, 20], "y": 0, "t": [1.0, 2.0, 9.0]})
    >>> xk.krige(table, "t", table, Median()).estimate.values
    array([2., 2., 2.])
    """

    _has_matrix = False
    _can_blend = False
    search: Search | None = None

    @abstractmethod
    def estimate(self, neighbours: Neighbours) -> Fields:
        """Estimate some cells from their neighbours.

        Parameters
        ----------
        neighbours : xkrige.extending.Neighbours

        Returns
        -------
        dict
            ``estimate``, and any other output of the method's own, as arrays whose last axis
            runs over the cells. A cell whose estimate is NaN gets the status ``too_few_samples``.
        """

    def estimator(self, samples: Samples, job: Job, summary: object) -> Estimator:
        return partial(self._estimate_cells, self._finder([samples], job), job)

    def _estimate_cells(self, finder: NeighbourhoodFinder, job: Job, cells: Cells) -> Fields:
        batches = finder.batches(cells)
        return join_fields([self._batch(finder.samples, job, *batch) for batch in batches])

    def _batch(
        self, samples: Samples, job: Job, cells: Cells, neighbourhoods: Neighbourhoods
    ) -> Fields:
        name = type(self).__name__
        outputs = [output for output in self.outputs(job) if output.name not in job.diagnostics]
        fields = blank_fields(outputs, 1, len(cells), TOO_FEW_SAMPLES)
        served = np.flatnonzero(neighbourhoods.of_cell >= 0)
        if len(served):
            members = neighbourhoods.members_by_cell()[served]
            returned = self.estimate(Neighbours(samples, cells.take(served), members, job.space))
            check_field_names(name, returned, outputs)
            is_missing = np.isnan(returned["estimate"])
            returned = {"status": np.where(is_missing, TOO_FEW_SAMPLES, OK), **returned}
            for output in outputs:
                check_field_shape(name, output, returned[output.name], len(served))
                values = returned[output.name]
                if output.dtype is not None and output != STATUS:
                    values = np.where(is_missing, 0, values)
                fields[output.name][..., 0, :][..., served] = values
        return fields | search_diagnostics(job, neighbourhoods, samples, cells)
