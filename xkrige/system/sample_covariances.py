"""K as a whole matrix, for what is worked out from all the samples and not for a cell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xkrige.kernels.covariance_matrices import covariance_matrix
from xkrige.models.checks import required
from xkrige.models.continuous import spatial_structures
from xkrige.models.covariates import Covariate, covariate_of
from xkrige.models.model import Structure, continuous_structures
from xkrige.models.model_checks import group_error_sill
from xkrige.models.products import coefficient_of
from xkrige.models.space import Space
from xkrige.models.structures import GroupError, Nugget
from xkrige.models.unbounded_structures import Generalized, least_drift_degree
from xkrige.models.values import is_built_in
from xkrige.system.covariance_terms import covariance_terms
from xkrige.system.drift import CONSTANT_MEAN
from xkrige.system.frames import depends_on_north
from xkrige.system.job import Job
from xkrige.system.points import Samples

_PAIRS_AT_A_TIME = 1 << 15  # Their temporary arrays then stay in the cache.
# A smaller matrix is not worth the compiling of a kernel.
_MIN_SIDE_IN_KERNEL = 1024


@dataclass(frozen=True, eq=False)
class SampleCovariances:
    """A model's covariances between samples. On the sphere, north is that of their centre."""

    structures: Sequence[Structure]
    space: Space
    centre: np.ndarray  # a point on the surface
    covariate_names: Sequence[str] = ()  # of the samples' first covariates

    @classmethod
    def around(
        cls,
        bounds: np.ndarray,
        structures: Sequence[Structure],
        space: Space,
        covariate_names: Sequence[str] = (),
    ) -> "SampleCovariances":
        """For the samples in a box of shape (2, 3)."""
        centre = bounds.mean(axis=0, keepdims=True)
        if space.is_sphere:
            centre = space.embed([*Space(2, is_sphere=True).native(centre), np.zeros(1)])
        return cls(structures, space, centre, covariate_names)

    @property
    def filtered_degree(self) -> int:
        """The degree of the polynomials that have no variance under the model; −1 with a sill."""
        degrees = [-1]
        for structure in self.structures:
            if isinstance(structure, Generalized):
                degrees.append(least_drift_degree(structure))
            elif not structure.has_sill:
                degrees.append(0)
        return max(degrees)

    @property
    def group_sill(self) -> float:
        """The covariance that two samples share by being in one group."""
        return group_error_sill(self.structures)

    def without_nugget(self) -> "SampleCovariances":
        """Those of the part that one place tells of another."""
        kept = [structure for structure in self.structures if not isinstance(structure, Nugget)]
        return replace(self, structures=kept)

    def stretched_places(self, samples: Samples) -> np.ndarray:
        """Coordinates in which the model is about the same in every direction."""
        anisotropic = [part for part in spatial_structures(self.structures) if part.is_anisotropic]
        if not anisotropic:
            return self.space.lag_coordinates(samples.points)
        strongest = max(anisotropic, key=lambda part: np.max(part.amplitude))
        return self.space.lags(self.centre, samples.points) @ strongest.metric().T

    def between(self, first: Samples, second: Samples) -> np.ndarray:
        """Of the field itself, without the errors of samples and groups."""
        of_field = [part for part in self.structures if not isinstance(part, GroupError)]
        is_large = min(len(first), len(second)) >= _MIN_SIDE_IN_KERNEL
        # The kernel's table of a user's shape may be off by more than round-off.
        are_built_in = all(map(is_built_in, continuous_structures(of_field)))
        if is_large and are_built_in and not self._has_lags_of_pairs:
            return self._in_kernel(of_field, first, second)
        matrix = np.zeros((len(first), len(second)))
        step = max(_PAIRS_AT_A_TIME // max(len(second), 1), 1)
        for start in range(0, len(first), step):
            rows = slice(start, start + step)
            some = first.take(rows)
            lags = self._lags(some, second)
            for structure in of_field:
                covariances = structure.covariance_at(lags)
                matrix[rows] += self._times_covariate(covariances, structure, some, second)
        return matrix

    def _in_kernel(
        self, structures: list[Structure], first: Samples, second: Samples
    ) -> np.ndarray:
        """The same matrix to round-off. Each covariate's coefficient has a pass of its own."""
        sites = self._flat_sites(first), self._flat_sites(second)

        def matrix_of(parts: list[Structure]) -> np.ndarray:
            terms = covariance_terms(parts, has_time=first.times is not None)
            return covariance_matrix(terms, *sites)

        matrix = matrix_of([part for part in structures if not covariate_of(part)])
        for structure in filter(covariate_of, structures):
            if isinstance(structure, Covariate):  # Its coefficient is the same everywhere.
                of_coefficient = np.full(matrix.shape, structure.covariance_at(np.zeros(3)))
            else:
                of_coefficient = matrix_of([coefficient_of(structure)])
            matrix += self._times_covariate(of_coefficient, structure, first, second)
        return matrix

    def _times_covariate(
        self, covariances: np.ndarray, structure: Structure, first: Samples, second: Samples
    ) -> np.ndarray:
        """In place, if the structure has one."""
        covariate = covariate_of(structure)
        if covariate is not None:
            covariances *= covariate._standardised(first.covariates, self.covariate_names)[:, None]
            covariances *= covariate._standardised(second.covariates, self.covariate_names)
        return covariances

    def _flat_sites(self, samples: Samples) -> np.ndarray:
        """Three coordinates and a time, whose differences are the lags."""
        places = samples.points
        if self.space.is_sphere:
            places = self.space.lags(self.centre, places)
        times = np.zeros(len(samples)) if samples.times is None else samples.times
        return np.column_stack([places, times])

    @property
    def _has_lags_of_pairs(self) -> bool:
        """Whether each pair's lag is its own chord, and no difference of places on one map."""
        space = self.space
        return space.has_heights and not depends_on_north(
            self.structures, CONSTANT_MEAN, Job(space)
        )

    def _lags(self, first: Samples, second: Samples) -> np.ndarray:
        """Of shape (first, second, axes), as `Model.covariance_at` takes them."""
        lags = self._lags_in_space(first, second)
        if first.times is None:
            return lags
        return np.dstack([lags, required(second.times) - first.times[:, None]])

    def _lags_in_space(self, first: Samples, second: Samples) -> np.ndarray:
        space = self.space
        if not space.is_sphere or self._has_lags_of_pairs:
            return space.lags(first.points[:, None], second.points)
        places = space.lags(self.centre, first.points)
        return space.lags(self.centre, second.points) - places[:, None]
