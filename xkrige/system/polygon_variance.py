"""The error variance of a polygon's average.

With shares w of the polygon's points and any unbiased weights λ of the samples, the error is
Σ wₐZ(xₐ) − Σ λᵢZᵢ, and its variance is C̄ − 2λᵀc̄ + λᵀKλ. That is one weighted sum over the points
and the samples together, for the structures that an average keeps; and one over the samples alone,
for the nugget and all else that it filters out. A covariate's varying coefficient has a sum of its
own, in which each weight is multiplied by the covariate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from xkrige.kernels.arguments import CovarianceTerms
from xkrige.kernels.polygon_launch import covariance_sums
from xkrige.models.checks import required
from xkrige.models.continuous import spatial_structures
from xkrige.models.covariates import covariate_of
from xkrige.models.model import Model, Structure, continuous_structures
from xkrige.models.model_checks import group_error_sill
from xkrige.models.products import coefficient_of
from xkrige.models.quantities import SmoothPoint
from xkrige.models.sills import direct_sill
from xkrige.models.space import Space
from xkrige.models.values import encode
from xkrige.system.covariance_terms import covariance_terms
from xkrige.system.neighbourhoods import NeighbourhoodFinder
from xkrige.system.polygons import Polygons
from xkrige.system.weighted_variance import WeightedSets, weighted_variances

# A lattice's sum and the integral are compared under a taper with a flat top, which is this many
# pieces wide, and has died out at the lattice's edge.
_TAPER = 2.0
_LATTICE_RADIUS = 9
_RADII = np.geomspace(1e-4, _LATTICE_RADIUS, 240)
_DIRECTIONS = 24
_AREAS_PER_OCTAVE = 2


class SampleWeights(NamedTuple):
    """λ: an entry for each polygon and each sample that it uses, in the order of the polygons."""

    polygons: np.ndarray
    samples: np.ndarray
    weights: np.ndarray

    def starts(self, polygon_count: int) -> np.ndarray:
        """Where each polygon's entries start, and last their number."""
        return np.searchsorted(self.polygons, np.arange(polygon_count + 1))


class PolygonVariance:
    """For one model, and the samples of one finder."""

    def __init__(
        self,
        model: Model,
        finder: NeighbourhoodFinder,
        space: Space,
        covariate_names: Sequence[str] = (),
    ) -> None:
        self._finder = finder
        self._space = space
        self._covariate_names = covariate_names
        self._coefficients = [structure for structure in model if covariate_of(structure)]
        plain = [structure for structure in model if not covariate_of(structure)]
        self._kept = [structure for structure in plain if SmoothPoint().keeps(structure)]
        self._dropped = [structure for structure in plain if not SmoothPoint().keeps(structure)]
        self._group_sill = group_error_sill(model)
        self._has_ellipse = any(
            part.is_anisotropic or part.velocity for part in spatial_structures(model)
        )

    def __call__(
        self, polygons: Polygons, weights: SampleWeights, point_variances: np.ndarray
    ) -> np.ndarray:
        """`point_variances` are the kriging variances at the polygons' points."""
        sets, variables, is_sample = self._errors(polygons, weights)
        variance = self._of_structures(self._kept, sets, variables)
        variance += self._of_structures(self._dropped, sets.only(is_sample), variables[is_sample])
        for structure in self._coefficients:
            of_term = sets._replace(
                weights=sets.weights * self._standardised(structure, polygons, weights, is_sample)
            )
            variance += self._of_structures([coefficient_of(structure)], of_term, variables)
        variance += self._of_measurement(weights, len(polygons))
        return self.of_whole_areas(polygons, variance, point_variances)

    def of_averages(self, polygons: Polygons) -> np.ndarray:
        """C̄, pair by pair. It is for a model that needs no north."""
        terms = self._terms(self._kept)
        starts, stops = polygons.starts[:-1], polygons.starts[1:]
        spans = np.column_stack([starts, stops, starts, stops])
        return covariance_sums(terms, 0, polygons.inside.sites(), polygons.shares, spans)

    def of_whole_areas(
        self, polygons: Polygons, variance: np.ndarray, point_variances: np.ndarray | float
    ) -> np.ndarray:
        """From the error variance of the mean of the points, to that of the mean over the area."""
        # Where the samples follow the field from point to point, the estimate has the points' own
        # error too. Where they do not, the sum has counted an error that the true average lacks.
        excess = excess_variances(self._kept, polygons.areas)
        correction = excess - 2 * np.minimum(point_variances, excess)
        return np.maximum(variance + polygons.sums(polygons.shares**2 * correction), 0.0)

    def _terms(self, structures: Sequence[Structure]) -> CovarianceTerms:
        count = self._finder.variable_count
        return covariance_terms(structures, count, has_time=self._space.has_time)

    def _errors(
        self, polygons: Polygons, weights: SampleWeights
    ) -> tuple[WeightedSets, np.ndarray, np.ndarray]:
        """Each polygon's points and then its samples; their variables; and which are samples."""
        owners = np.concatenate([polygons.of_point, weights.polygons])
        order = np.argsort(owners, kind="stable")
        sample_points = self._finder.samples.sites()[weights.samples]
        points = np.concatenate([polygons.inside.sites(), sample_points])[order]
        if self._space.is_sphere and self._has_ellipse:
            points[:, :3] = self._in_own_frames(points[:, :3], owners[order], polygons)
        signed = np.concatenate([polygons.shares, -weights.weights])[order]
        starts = polygons.starts + weights.starts(len(polygons))
        of_points = np.zeros(len(polygons.shares), np.int64)
        variables = np.concatenate([of_points, self._finder.variable_of(weights.samples)])[order]
        return WeightedSets(points, signed, starts), variables, order >= len(of_points)

    def _standardised(
        self,
        structure: Structure,
        polygons: Polygons,
        weights: SampleWeights,
        is_sample: np.ndarray,
    ) -> np.ndarray:
        """A structure's covariate in the order of `_errors`; 0 at points that leave it out."""
        covariate = required(covariate_of(structure))
        names = self._covariate_names
        of_samples = required(self._finder.samples.covariates)[weights.samples]
        values = np.zeros(len(is_sample))
        values[is_sample] = covariate._standardised(of_samples, names)
        if SmoothPoint().keeps(structure):
            values[~is_sample] = covariate._standardised(polygons.inside.covariates, names)
        return values

    def _in_own_frames(
        self, points: np.ndarray, owners: np.ndarray, polygons: Polygons
    ) -> np.ndarray:
        """An ellipse is turned by the north of its polygon's centre."""
        by_axis = [polygons.sums(polygons.shares * axis) for axis in polygons.inside.points.T]
        coordinates = self._space.native(np.column_stack(by_axis))
        frames = required(self._space.frames(coordinates))
        return self._space.lags(self._space.embed(coordinates)[owners], points, frames[owners])

    def _of_structures(
        self, structures: Sequence[Structure], sets: WeightedSets, variables: np.ndarray
    ) -> np.ndarray:
        count = self._finder.variable_count
        if not structures:
            return np.zeros(len(sets.starts) - 1)
        terms = self._terms(structures)
        if count == 1:
            return weighted_variances(terms, 0, sets)

        def among(first: int, second: int, *chosen: int) -> np.ndarray:
            subsets = sets.only(np.isin(variables, chosen))
            return weighted_variances(terms, first * count + second, subsets)

        variance = np.zeros(len(sets.starts) - 1)
        for variable in range(count):
            variance += among(variable, variable, variable)
        for pair in combinations(range(count), 2):
            # The pairs across two variables are all their pairs, less those within each.
            variance += among(*pair, *pair) - among(*pair, pair[0]) - among(*pair, pair[1])
        return variance

    def _of_measurement(self, weights: SampleWeights, count: int) -> np.ndarray:
        """From the samples' own errors, and those that their groups share."""
        samples = self._finder.samples
        variance = np.zeros(count)
        if samples.errors is not None:
            squares = weights.weights**2 * samples.errors[weights.samples, 0]
            variance += np.bincount(weights.polygons, squares, count)
        if self._group_sill and len(weights.samples):
            groups = required(samples.groups)[weights.samples].astype(np.int64)
            is_primary = self._finder.variable_of(weights.samples) == 0
            stride = groups.max() + 1
            keys, of_entry = np.unique(weights.polygons * stride + groups, return_inverse=True)
            by_group = np.bincount(of_entry, weights.weights * is_primary)
            variance += self._group_sill * np.bincount(keys // stride, by_group**2, count)
        return variance


def excess_variances(structures: Sequence[Structure], areas: np.ndarray) -> np.ndarray:
    """What each point adds to C̄, over its squared share, by standing for a piece of this area.

    It is the sum of the covariance over a square lattice of such pieces, less its integral
    (Matheron's transitive formula). That is 0.23 times the rise of a linear variogram over one
    piece, and nearly the whole sill of a structure that is much shorter than a piece.
    """
    steps = _AREAS_PER_OCTAVE * np.log2(np.maximum(areas, np.finfo(float).tiny))
    below = np.floor(steps)
    nodes = np.union1d(below, below + 1)
    sides = np.exp2(nodes / (2 * _AREAS_PER_OCTAVE))
    known = _Structures.of(structures)
    at_nodes = np.array([_excess_variance(known, side) for side in sides])
    return np.interp(steps, nodes, at_nodes)


@dataclass(frozen=True)
class _Structures:
    """Structures as a key. Their text stands for them, since a user's parameter may be a list."""

    kinds: tuple[type, ...]
    text: str
    parts: Sequence[Structure] = field(compare=False)

    @classmethod
    def of(cls, structures: Sequence[Structure]) -> "_Structures":
        kinds = tuple(type(part) for part in continuous_structures(structures))
        return cls(kinds, repr([encode(part) for part in structures]), structures)


# Each pattern of gaps in a stack has a solve of its own, with the same model and pieces.
@lru_cache(maxsize=4096)
def _excess_variance(structures: _Structures, side: float) -> float:
    total = 0.0
    for structure in structures.parts:
        rises = structure.unit_covariance(side * _OFFSETS) - structure.unit_covariance(np.zeros(3))
        total += direct_sill(structure.amplitude, 0) * float((rises * _OFFSET_WEIGHTS).sum())
    return max(total, 0.0)


def _lattice_less_integral() -> tuple[np.ndarray, np.ndarray]:
    """Offsets in units of a piece's side, and weights that are negative for the integral."""
    steps = np.arange(-_LATTICE_RADIUS, _LATTICE_RADIUS + 1)
    lattice = (steps + 1j * steps[:, None]).ravel()
    # A covariance is the same in opposite directions, so half a turn serves.
    turns = np.exp(1j * math.pi * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS)
    rings = (_RADII[:, None] * turns).ravel()
    ring_areas = 2 * math.pi * _RADII**2 * math.log(_RADII[1] / _RADII[0])
    offsets = np.concatenate([lattice, rings])
    weights = np.r_[np.ones(len(lattice)), -np.repeat(ring_areas / _DIRECTIONS, _DIRECTIONS)]
    squares = (np.abs(offsets) / _TAPER) ** 2
    taper = (1 + squares) * np.exp(-squares)
    return np.column_stack([offsets.real, offsets.imag, np.zeros(len(offsets))]), weights * taper


_OFFSETS, _OFFSET_WEIGHTS = _lattice_less_integral()
