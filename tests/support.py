"""Data for the tests, and independent answers: dense solves and brute force, in plain NumPy."""

import itertools
from enum import IntEnum
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import brentq
from scipy.special import gamma, kv

import xkrige as xk
from xkrige.tiling import row_limits

DATA = Path(__file__).parent / "data"
REFERENCE = DATA / "reference"
MODEL = xk.Nugget(0.1) + xk.Spherical(sill=0.9, range=40)


class Status(IntEnum):
    """The codes of `status`, as docs/kriging.md lists them."""

    OK = 1
    MASKED = 2
    TOO_FEW_SAMPLES = 3
    REGULARIZED = 4
    SINGULAR = 5
    MISSING_INPUT = 6
    OUTSIDE_HULL = 7
    NOT_CONVERGED = 8
    UNSAMPLED_CLASS = 10


def table(name):
    frame = pd.read_csv(REFERENCE / name)
    return frame.to_xarray().set_coords([axis for axis in "xyz" if axis in frame])


def points(places, **variables):
    coords = {
        axis: ("i", column) for axis, column in zip("xyz", np.transpose(places), strict=False)
    }
    return xr.Dataset({k: ("i", np.asarray(v)) for k, v in variables.items()}, coords)


def places(dataset):
    return np.column_stack([dataset[axis].values for axis in "xyz" if axis in dataset.coords])


def scattered(count=60, dimensions=2, seed=0):
    generator = np.random.default_rng(seed)
    own = generator.uniform(0, 100, (count, dimensions))
    values = np.sin(own / 17).sum(axis=1) + 0.3 * generator.normal(size=count)
    return points(own, v=values, c=np.cos(own[:, 0] / 9) + own[:, -1] / 50)


def use_small_parts(monkeypatch):
    """A few thousand samples are then handled as hundreds of millions are."""
    monkeypatch.setattr(row_limits, "SINGLE_PART_ROWS", 200)
    monkeypatch.setattr(row_limits, "PART_ROWS", 64)
    monkeypatch.setattr(row_limits, "BUCKET_ROWS", 900)
    monkeypatch.setattr(row_limits, "PIECES_PER_SPLIT", 3)
    monkeypatch.setattr(row_limits, "TASK_ROWS", 700)


def rotation(azimuth=0, dip=0, roll=0):
    a, d, r = np.radians([azimuth, dip, roll])
    major = np.array([np.sin(a) * np.cos(d), np.cos(a) * np.cos(d), np.sin(d)])
    left = np.array([-np.cos(a), np.sin(a), 0])
    minor = np.cos(r) * left + np.sin(r) * np.cross(major, left)
    return np.array([major, minor, np.cross(major, minor)])


def scaled_length(offsets, lengths, owner):
    if not isinstance(lengths, tuple):
        return np.linalg.norm(offsets, axis=-1) / (lengths or 1)
    size = len(lengths)
    axes = rotation(owner.azimuth, owner.dip, owner.roll)[:size, :size] / np.c_[list(lengths)]
    squares = ((offsets[..., :size] @ axes.T) ** 2).sum(axis=-1)
    # On the sphere, the last part of an offset is the dip of its chord below the horizon. It is
    # measured in the longest range of any horizontal direction.
    least_horizontal = np.linalg.eigvalsh(axes[:, :2].T @ axes[:, :2])[0]
    return np.sqrt(squares + max(least_horizontal, 0) * (offsets[..., size:] ** 2).sum(axis=-1))


def _matern(h, order):
    def unscaled(x):
        x = np.maximum(x, 1e-12)
        return 2 ** (1 - order) / gamma(order) * x**order * kv(order, x)

    return np.where(h > 0, unscaled(h * brentq(lambda x: unscaled(x) - np.exp(-3), 0.1, 50)), 1)


SHAPES = {
    "Spherical": lambda h, s: (1 - np.minimum(h, 1)) ** 2 * (1 + np.minimum(h, 1) / 2),
    "Exponential": lambda h, s: np.exp(-3 * h),
    "Gaussian": lambda h, s: np.exp(-3 * h**2),
    "Cubic": lambda h, s: np.maximum(1 - h, 0) ** 4 * (4 + 16 * h + 12 * h**2 + 3 * h**3) / 4,
    "HoleEffect": lambda h, s: np.sinc(h),
    "Matern": lambda h, s: _matern(h, s.smoothness),
    "Power": lambda h, s: -s.slope * h**s.exponent,
    "Generalized": lambda h, s: (
        -s.linear * h + s.spline * h**2 * np.log(h + (h == 0)) + s.cubic * h**3 - s.quintic * h**5
    ),
}


def covariance(structures, first, second, entry=None):
    offsets, total = first[:, None] - second, np.zeros((len(first), len(second)))
    for s in structures:
        sill = getattr(s, "sill", 1.0) if entry is None else np.array(s.sill)[entry]
        if isinstance(s, xk.Nugget):
            total += sill * ~offsets.any(axis=-1)
        elif not isinstance(s, xk.GroupError):
            total += sill * SHAPES[type(s).__name__](scaled_length(offsets, s.range, s), s)
    return total


def covariance_in_time(structure, offsets, lags):
    """One structure's correlation or, if it has no sill, its generalised covariance."""
    if len(structure.factors) > 1:
        return np.prod([covariance_in_time(each, offsets, lags) for each in structure.factors], 0)
    if isinstance(structure, xk.GroupError):
        return np.zeros(offsets.shape[:-1])
    if isinstance(structure, xk.Nugget):
        return 1.0 * (~offsets.any(axis=-1) & (structure.persistent | (lags == 0)))
    velocity = np.zeros(offsets.shape[-1])
    velocity[: len(structure.velocity or ())] = structure.velocity or ()
    from_moved = offsets - np.multiply.outer(lags, velocity)
    in_space = scaled_length(from_moved, structure.range, structure)
    h = np.hypot(in_space, lags / (structure.time_range or np.inf))
    return SHAPES[type(structure).__name__](h, structure)


def polynomial(own, degree):
    powers = itertools.product(range(degree + 1), repeat=own.shape[1])
    columns = [np.prod((own / 50) ** p, axis=1) for p in powers if sum(p) <= degree]
    return np.reshape(columns, (len(columns), len(own))).T


def solve(left, right, own, drift, at_cell):
    """Weights and variance from the bordered system."""
    size = drift.shape[1]
    side = np.r_[right, at_cell]
    solution = np.linalg.solve(np.block([[left, drift], [drift.T, np.zeros((size, size))]]), side)
    return solution[: len(left)], own - solution @ side


def dense(model, known, values, cell, degree=0, noise=0.0, parts=None, external=None):
    """The estimate and variance at a cell, or over the block that `parts` stand for."""
    known, kept = known - cell, [s for s in model if not s.filtered]
    if parts is None:
        parts = np.zeros((1, known.shape[1]))
    else:
        kept = [s for s in kept if not isinstance(s, xk.Nugget)]
    drift, at_cell = polynomial(known, degree), polynomial(parts, degree).mean(axis=0)
    if external is not None:
        drift, at_cell = np.column_stack([drift, external[0]]), np.r_[at_cell, external[1]]
    right, own = covariance(kept, known, parts).mean(axis=1), covariance(kept, parts, parts).mean()
    weights, variance = solve(covariance(model, known, known) + noise, right, own, drift, at_cell)
    return weights @ values, variance


def nearest(known, cell, count):
    return np.argsort(np.linalg.norm(known - cell, axis=1))[:count]


def simulate(model, own, seed):
    factor = np.linalg.cholesky(covariance(model, own, own) + 1e-10 * np.eye(len(own)))
    return factor @ np.random.default_rng(seed).normal(size=len(own))


def assert_same_bits(first, second, *, may_lack_estimates=False):
    """NaN equals NaN here, so two results with no estimate at all fail unless that is allowed."""
    first, second = first.compute(), second.compute()  # Once, and not again for each variable.
    assert may_lack_estimates or np.isfinite(first["estimate"].values).any(), "Nothing to compare."
    assert set(first.data_vars) == set(second.data_vars)
    for name in first.data_vars:
        np.testing.assert_array_equal(first[name].values, second[name].values, err_msg=name)
