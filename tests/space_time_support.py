"""Models of each family in space and time, with covariances written out, and a dense solve."""

import math

import numpy as np
import xarray as xr

import xkrige as xk

EARTH_RADIUS = 6_371_008.8


def exponential(h):
    return np.exp(-3 * h)


def spherical(h):
    return np.where(h < 1, 1 - 1.5 * h + 0.5 * h**3, 0.0)


def families(length, duration):
    """By name: a model, and its covariance at a distance d and a lag t."""
    in_space = xk.Exponential(sill=1, range=length)
    in_time = xk.Spherical(sill=1, range=math.inf, time_range=duration)
    joint = xk.Exponential(sill=0.6, range=length / 2, time_range=duration)
    nugget = xk.Nugget(0.05)

    def of_space(d):
        return exponential(d / length)

    def of_time(t):
        return spherical(abs(t) / duration)

    def of_both(d, t):
        return 0.6 * exponential(np.hypot(2 * d / length, t / duration))

    def noise(d, t):
        return 0.05 * ((d == 0) & (t == 0))

    return {
        "metric": (nugget + joint, lambda d, t: noise(d, t) + of_both(d, t)),
        "separable": (
            nugget + (xk.Nugget(0.2, persistent=True) + in_space) * in_time,
            lambda d, t: noise(d, t) + (0.2 * (d == 0) + of_space(d)) * of_time(t),
        ),
        "product-sum": (
            nugget + in_space.scaled(0.4) + in_time.scaled(0.3) + in_space * in_time,
            lambda d, t: (
                noise(d, t) + 0.4 * of_space(d) + 0.3 * of_time(t) + of_space(d) * of_time(t)
            ),
        ),
        "sum-metric": (
            nugget + xk.Nugget(0.1, persistent=True) + in_space.scaled(0.4) + in_time + joint,
            lambda d, t: (
                noise(d, t) + 0.1 * (d == 0) + 0.4 * of_space(d) + of_time(t) + of_both(d, t)
            ),
        ),
    }


def places(dataset):
    """Coordinates in which distances are Euclidean, with a row for each point."""
    names = [name for name in ("x", "y", "lon", "lat", "z") if name in dataset.variables]
    *axes, _ = xr.broadcast(*(dataset[name] for name in names), dataset.time)
    axes = [axis.transpose(*dims_of(dataset)).values.ravel() for axis in axes]
    if "lon" in names:
        lon, lat = np.radians(axes[:2])
        on_sphere = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        axes[:2] = [EARTH_RADIUS * axis for axis in on_sphere]
    return np.column_stack(axes)


def dims_of(dataset):
    return sorted(dataset.dims, key=["time", "z", "y", "lat", "x", "lon", *dataset.dims].index)


def flat(dataset, name):
    """A variable, in the order of `places`."""
    spread = dataset[name].variable.set_dims({dim: dataset.sizes[dim] for dim in dims_of(dataset)})
    return spread.values.ravel()


def lags_between(first, second):
    """The distances and the lags in time, with a row for each point of the first."""
    distances = np.linalg.norm(places(first)[:, None] - places(second), axis=2)
    return distances, flat(first, "time")[:, None] - flat(second, "time")


def solve(matrix, right, variance, values, drift=None, target_drift=None):
    """The estimates and variances, for a column of `right` for each cell."""
    drift = np.ones((len(values), 1)) if drift is None else drift
    target_drift = np.ones((right.shape[1], 1)) if target_drift is None else target_drift
    left = np.block([[matrix, drift], [drift.T, np.zeros((drift.shape[1],) * 2)]])
    right = np.vstack([right, target_drift.T])
    solution = np.linalg.solve(left, right)
    return values @ solution[: len(values)], variance - (solution * right).sum(axis=0)


def dense_kriging(covariance, samples, target, **drifts):
    """Ordinary kriging of `v` from all the samples that have a value."""
    values = flat(samples, "v")
    has_value = np.isfinite(values)
    matrix = covariance(*lags_between(samples, samples))[has_value][:, has_value]
    right = covariance(*lags_between(samples, target))[has_value]
    return solve(matrix, right, matrix[0, 0], values[has_value], **drifts)


def stations(axes, count, days, seed=0, gaps=0.2):
    """Random values at stations × days, with gaps. `axes` maps names to their extents."""
    rng = np.random.default_rng(seed)
    coords = {name: ("station", rng.uniform(0, side, count)) for name, side in axes.items()}
    values = rng.normal(size=(days, count))
    values[rng.uniform(size=values.shape) < gaps] = np.nan
    coords["time"] = np.arange(float(days))
    return xr.Dataset({"v": (("time", "station"), values)}, coords)


def scattered(axes, count, days, seed=0):
    """Random values at random places and times."""
    rng = np.random.default_rng(seed)
    coords = {name: ("obs", rng.uniform(0, side, count)) for name, side in axes.items()}
    coords["time"] = ("obs", rng.uniform(0, days, count))
    return xr.Dataset({"v": ("obs", rng.normal(size=count))}, coords)
