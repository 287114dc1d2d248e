"""The data's own units of length and of value, in which a fit does not depend on the user's."""

from dataclasses import dataclass, replace

import numpy as np

from xkrige.inference.survey_layout import SurveyLayout
from xkrige.models.checks import required
from xkrige.system.drift import Drift
from xkrige.system.points import Samples


@dataclass(frozen=True, kw_only=True)
class Scales:
    """The typical sizes of some data."""

    extent: float  # the longest distance
    spacing: float  # the distance between near samples
    deviations: np.ndarray  # each variable's standard deviation about its drift
    dimensions: int
    # What heights are multiplied by, to be compared with the extent. With it, every fitted
    # structure has a vertical range of its own.
    vertical_stretch: float | None = None
    # Where time is an axis, the longest lag, and that between near samples.
    duration: float | None = None
    time_step: float = 1.0


def scales_of(layout: SurveyLayout, drift: Drift) -> Scales:
    """The scales of some samples. Where they have no extent or no variance, that scale is 1."""
    deviations = []
    for variable in zip(*layout.thinnings, strict=True):
        residuals = np.concatenate([drift_residuals(each.samples, drift) for each in variable])
        deviations.append(np.sqrt(np.mean(residuals**2)) if residuals.any() else 1.0)
    scales = Scales(
        extent=layout.extent,
        spacing=layout.spacing,
        deviations=np.array(deviations),
        dimensions=layout.space.dimensions,
        vertical_stretch=layout.vertical_stretch,
    )
    timing = layout.timing
    if timing is None:
        return scales
    return replace(
        scales,
        extent=timing.width or 1.0,
        spacing=timing.place_spacing or 1.0,
        duration=timing.duration or 1.0,
        time_step=timing.step,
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
