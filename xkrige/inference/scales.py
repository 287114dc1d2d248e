"""The data's own units of length and of value, in which a fit does not depend on the user's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from xkrige.models.checks import required
from xkrige.models.space import Space
from xkrige.system.drift import Drift
from xkrige.system.points import Samples

# Independent realisations of one model: for each slice or domain, the samples of each variable.
Replicates: TypeAlias = Sequence[Sequence[Samples]]


@dataclass(frozen=True, kw_only=True)
class Scales:
    """The typical sizes of some data."""

    extent: float  # the longest distance
    spacing: float  # the distance between near samples
    deviations: np.ndarray  # each variable's standard deviation about its drift
    dimensions: int


def scales_of(replicates: Replicates, space: Space, drift: Drift) -> Scales:
    """The scales of some samples. Where they have no extent or no variance, that scale is 1."""
    points = np.concatenate([samples.points for variables in replicates for samples in variables])
    extent = float(np.linalg.norm(np.ptp(space.lag_bounds(points), axis=0))) or 1.0
    # Samples lie along a space-filling curve, so consecutive ones are near each other.
    steps = space.distances(points[:-1], points[1:])
    spacing = float(np.median(steps[steps > 0])) if steps.any() else extent
    deviations = []
    for variable in zip(*replicates, strict=True):
        residuals = np.concatenate([drift_residuals(samples, drift) for samples in variable])
        deviations.append(np.sqrt(np.mean(residuals**2)) if residuals.any() else 1.0)
    return Scales(
        extent=extent,
        spacing=spacing,
        deviations=np.array(deviations),
        dimensions=space.dimensions,
    )


def drift_residuals(samples: Samples, drift: Drift) -> np.ndarray:
    """The values less their least-squares drift; zeros if what is left is only round-off."""
    values = samples.values[:, 0]
    if not drift.has_constant or len(values) == 0:
        return values
    design = _design_matrix(samples, drift)
    shifted = values - values[0]
    residuals = shifted - design @ np.linalg.lstsq(design, shifted, rcond=1e-9)[0]
    if np.abs(residuals).max() > 1e-12 * np.abs(values).max():
        return residuals
    return np.zeros_like(residuals)


def _design_matrix(samples: Samples, drift: Drift) -> np.ndarray:
    """The drift's terms about the first sample, each scaled to at most 1."""
    constant = np.ones(len(samples))
    factors = [*(samples.points - samples.points[0]).T, constant]
    columns = [constant]
    columns += [factors[first] * factors[second] for first, second in drift.monomials(3)]
    if drift.covariates:
        covariates = required(samples.covariates)[:, 0]
        columns += list((covariates - covariates[0]).T)
    return np.column_stack([column / (np.abs(column).max() or 1.0) for column in columns])
