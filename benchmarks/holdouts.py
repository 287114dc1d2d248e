"""Samples with some values withheld, and the scores of a map against those values."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage, stats


class Holdout(NamedTuple):
    """Two tables of the variable ``v``."""

    samples: xr.Dataset
    truth: xr.Dataset


class Scores(NamedTuple):
    """CRPS is that of a Gaussian, and the coverage is of 95% intervals."""

    rmse: float
    crps: float
    coverage: float


def table(places, values, axes="xyz"):
    coords = {axis: ("i", column * 1.0) for axis, column in zip(axes, places.T, strict=False)}
    return xr.Dataset({"v": ("i", values * 1.0)}, coords)


def split(samples, is_withheld):
    return Holdout(samples.isel(i=~is_withheld), samples.isel(i=is_withheld))


def score(holdouts, method=None):
    """Krige the withheld places of each holdout, and pool the errors."""
    errors = []
    deviations = []
    for samples, truth in holdouts:
        result = samples.krige("v", truth, method).compute()
        errors.append(result.estimate.values - truth.v.values)
        deviations.append(np.sqrt(result["variance"].values))
    return scores_of(np.concatenate(errors), np.concatenate(deviations))


def scores_of(errors, deviations):
    z = errors / np.maximum(deviations, 1e-300)
    crps = errors * (2 * stats.norm.cdf(z) - 1)
    crps += deviations * (2 * stats.norm.pdf(z.clip(-40, 40)) - np.pi**-0.5)
    return Scores(
        rmse=float(np.sqrt(np.mean(errors**2))),
        crps=float(crps.mean()),
        coverage=float(np.mean(np.abs(z) <= 1.96)),
    )


def under_clouds(raster, generator, withheld_count=3000):
    """Hide 30% of a raster, in ragged gaps that are tens of pixels wide."""
    noise = generator.normal(size=raster.shape)
    thickness = ndimage.gaussian_filter(noise, 18) + 0.04 * ndimage.gaussian_filter(noise, 2)
    is_hidden = (thickness > np.quantile(thickness, 0.7)).ravel()
    rows, columns = np.indices(raster.shape).reshape(2, -1)
    samples, truth = split(table(np.column_stack([columns, rows]), raster.ravel()), is_hidden)
    scored = generator.choice(truth.sizes["i"], withheld_count, replace=False)
    return Holdout(samples, truth.isel(i=scored))
