"""The size of the systems of a `Seamless` that states none.

Among even samples the nearest screen the rest, and a small system is as good as all of them. It
takes more to see across gaps, to average out much noise, or to follow a very smooth model. The
sizes keep the layouts of `benchmarks/seamless.py` close to the kriging of all their samples.
"""

import numpy as np

from xkrige.models.model import Model, Structure, continuous_structures
from xkrige.models.model_checks import has_group_error
from xkrige.models.sills import direct_sill
from xkrige.models.space import Space
from xkrige.models.structures import Gaussian, HoleEffect, Matern, Spherical
from xkrige.system.covariance_terms import point_variance
from xkrige.system.drift import Drift
from xkrige.system.lattice import is_region
from xkrige.system.points import Samples
from xkrige.system.sources import FitData, empty_fraction

# By the number of axes: for even samples, for uneven ones, and for those that leave wide gaps.
_SIZES = {1: (64, 96, 128), 2: (64, 256, 384), 3: (256, 512, 512)}
# The least for a mean of many samples, for a very smooth model, and for levelling groups.
_SIZE_FOR_AVERAGING = 128
_SIZE_FOR_SMOOTHNESS = 192
_SIZE_FOR_GROUPS = 512
# An analytic model gets three times the size, within these limits: a variance costs as its square.
_MIN_SIZE_FOR_ANALYTIC = 256
_MAX_SIZE_FOR_ANALYTIC = 1024
# Around the globe the lattice has one more axis, and so a cell has twice as many patches.
_MAX_SIZE_ON_GLOBE = 256
# Samples are uneven if this fraction of the boxes that should each hold so many are empty.
_MAX_EMPTY = 0.02
_SAMPLES_PER_BOX = 8
# They have wide gaps if that is so even of this many boxes in all.
_WIDE_BOXES = 64
# The noise is much if it exceeds what the field varies by over this many spacings.
_NOISY_SPACINGS = 6
# The range is short if the field varies by this fraction of its sill over two spacings.
_SHORT_RANGE_FRACTION = 0.3
# From one spacing to two, a linear variogram doubles, and a parabolic one grows fourfold.
_PARABOLIC_GROWTH = 2.8
_MAX_ROUGH_SMOOTHNESS = 2
# A Matérn structure that is smoother than this behaves as a Gaussian one does.
_ANALYTIC_SMOOTHNESS = 3
# The range is long if a cube of that side would hold this many even samples.
_SAMPLES_IN_LONG_RANGE = 80
_SILL_FRACTION_AT_RANGE = 0.95
_PLACES_PER_MONOMIAL = 16
_PLACES_PER_COVARIATE = 32
_MAX_PLACES_FOR_COVARIATES = 320
# Samples are thinned to about this many before their layout is looked at.
_MAX_SAMPLES = 20_000


def default_patch_size(
    data: FitData, model: Model | None, drift: Drift, variable_count: int
) -> int:
    """A size that keeps the map close to the kriging of all the samples."""
    space = data.job.space
    size = _size_for_layout(data, model) + places_for_drift(drift, space)
    # Where the samples are few, one system of them all costs less than several that overlap.
    if size < data.count <= 2 * size:
        size = data.count
    return size * variable_count


def places_for_drift(drift: Drift, space: Space) -> int:
    """How many more samples a system takes, to find the drift's coefficients."""
    for_monomials = _PLACES_PER_MONOMIAL * len(drift.monomials(space.dimensions))
    for_covariates = _PLACES_PER_COVARIATE * drift.nearby_covariates
    return for_monomials + min(for_covariates, _MAX_PLACES_FOR_COVARIATES)


def _size_for_layout(data: FitData, model: Model | None) -> int:
    space = data.job.space
    unevenness = max((_unevenness(samples, space) for samples in data.replicates), default=0)
    size = _SIZES[space.dimensions][unevenness]
    if model is not None and model.is_complete:  # A domain without samples has no fitted model.
        if has_group_error(model):
            size = max(size, _SIZE_FOR_GROUPS)
        elif _is_analytic(model) and _has_long_range(model, data):
            size = min(max(size * 3, _MIN_SIZE_FOR_ANALYTIC), _MAX_SIZE_FOR_ANALYTIC)
        elif _screens_poorly(model, space):
            size = max(size * 4 // 3, _SIZE_FOR_SMOOTHNESS)
        elif _is_smooth_under_noise(model, data):
            size = max(size, _SIZE_FOR_SMOOTHNESS)
        elif _needs_averaging(model, data):
            size = max(size, _SIZE_FOR_AVERAGING)
    if space.is_sphere and not is_region(data.bounds, space):
        size = min(size, _MAX_SIZE_ON_GLOBE * (space.dimensions - 1))
    return size


def _unevenness(samples: Samples, space: Space) -> int:
    """0 for samples that fill their bounding box evenly, 2 if they leave wide gaps, and else 1."""
    points = samples.points[:: len(samples) // _MAX_SAMPLES + 1]
    coordinates = np.array(space.native(points))
    coordinates -= coordinates.min(axis=1, keepdims=True)
    extent = coordinates.max(axis=1)
    box_count = len(points) // _SAMPLES_PER_BOX
    if empty_fraction(coordinates, extent, min(_WIDE_BOXES, box_count)) > _MAX_EMPTY:
        return 2
    return int(empty_fraction(coordinates, extent, box_count) > _MAX_EMPTY)


def _is_analytic(model: Model) -> bool:
    """Whether most of the sill is in structures that extrapolate far, as a polynomial does.

    An estimate in a gap then rests on the average of all the noisy samples around the gap.
    """
    structures = [each for each in model if _is_smoother_than(each, _ANALYTIC_SMOOTHNESS)]
    return point_variance(structures, 0) > point_variance(model, 0) / 2


def _has_long_range(model: Model, data: FitData) -> bool:
    spacings = _SAMPLES_IN_LONG_RANGE ** (1 / data.job.space.dimensions)
    sill = point_variance(continuous_structures(model), 0)
    return _variation(model, spacings, data) < _SILL_FRACTION_AT_RANGE * sill


def _is_smoother_than(structure: Structure, smoothness: float) -> bool:
    if isinstance(structure, Matern):
        return (structure.smoothness or 0) > smoothness
    return isinstance(structure, Gaussian | HoleEffect)


def _screens_poorly(model: Model, space: Space) -> bool:
    """Whether most of the sill is in structures under which near samples hide far ones poorly.

    Those are the very smooth ones and, in a volume, the spherical, for the kink at its range. So is
    a zonal structure beside another, since no one shape of patch suits both.
    """
    continuous = continuous_structures(model)
    if len(continuous) > 1 and any(
        np.isinf(np.array(each.range, float)).any() for each in continuous
    ):
        return True
    structures = [
        structure
        for structure in model
        if _is_smoother_than(structure, _MAX_ROUGH_SMOOTHNESS)
        or (isinstance(structure, Spherical) and space.dimensions == 3)
    ]
    return point_variance(structures, 0) > point_variance(model, 0) / 2


def _noise(model: Model, data: FitData) -> float:
    """The nugget, plus the usual measurement error."""
    noise = point_variance(model, 0) - point_variance(continuous_structures(model), 0)
    errors = [samples.errors for samples in data.replicates if samples.errors is not None]
    return noise + float(np.nanmean(errors[0])) if errors else noise


def _is_smooth_under_noise(model: Model, data: FitData) -> bool:
    """Whether the map is so smooth that the least unevenness in a blend would show."""
    near = _variation(model, 1, data)
    is_parabolic = _variation(model, 2, data) > _PARABOLIC_GROWTH * near
    return is_parabolic and _noise(model, data) > near


def _needs_averaging(model: Model, data: FitData) -> bool:
    """Whether an estimate is mostly a mean of many samples, for noise or for a short range."""
    if _noise(model, data) > _variation(model, _NOISY_SPACINGS, data):
        return True
    sill = point_variance(continuous_structures(model), 0)
    return model.has_sill and _variation(model, 2, data) > _SHORT_RANGE_FRACTION * sill


def _variation(model: Model, spacings: float, data: FitData) -> float:
    """The semivariance without the nugget over so many spacings, averaged over the axes."""
    lags = np.eye(3)[: data.job.space.dimensions] * spacings * data.spacing()
    variation = 0.0
    for structure in continuous_structures(model):
        falls = structure.unit_covariance(0 * lags) - structure.unit_covariance(lags)
        variation += direct_sill(structure.amplitude, 0) * float(np.abs(falls).mean())
    return variation
