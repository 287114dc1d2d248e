"""Ordinary kriging from the 24 nearest samples in a square of 1000, unless stated."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

import xkrige as xk

SPHERICAL = xk.Nugget(0.1) + xk.Spherical(sill=0.9, range=150)
EXPONENTIAL = xk.Nugget(0.1) + xk.Exponential(sill=0.9, range=150)
NEAREST = xk.Search(max_points=24)


class Workload(NamedTuple):
    samples: xr.Dataset
    target: xr.Dataset
    method: Any = xk.Ordinary(SPHERICAL, NEAREST)
    quantity: Any = None


def table(places):
    values = np.sin(places / 70).sum(axis=1) + np.random.default_rng(1).normal(0, 0.3, len(places))
    axes = {axis: ("i", own.copy()) for axis, own in zip("xyz", places.T, strict=False)}
    return xr.Dataset({"v": ("i", values)}, axes)


def columns(dataset):
    axes = xr.broadcast(*(dataset[axis] for axis in "zyx" if axis in dataset.coords))
    return np.column_stack([axis.values.ravel() for axis in axes[::-1]])


def scattered(count, seed=0):
    return table(np.random.default_rng(seed).uniform(0, 1000, (count, 2)))


def square(side):
    return xk.grid((0, 1000), (0, 1000), shape=side)


def blocks():
    generator = np.random.default_rng(0)
    collars = np.column_stack([generator.uniform(0, 1000, (500, 2)), np.full(500, 250)])
    down = np.column_stack([generator.normal(0, 0.25, (500, 2)), -np.ones(500)])
    down /= np.linalg.norm(down, axis=1, keepdims=True)
    places = collars[:, None] + down[:, None] * 2.5 * np.arange(100)[:, None]
    model = xk.Nugget(0.1) + xk.Spherical(sill=0.5, range=60) + xk.Spherical(sill=0.4, range=200)
    target = xk.grid((0, 1000), (0, 1000), (0, 250), spacing=10)
    return Workload(
        table(places.reshape(-1, 3)), target, xk.Ordinary(model, NEAREST), xk.Block(points=3)
    )


def stack():
    days = xr.DataArray(np.random.default_rng(2).normal(size=(365, 1000)), dims=("time", "i"))
    return Workload(scattered(1000).assign(v=lambda ds: days + ds.v), square(200))


def clusters():
    generator = np.random.default_rng(0)
    centres = generator.uniform(0, 1000, (20, 2)).repeat(2500, axis=0)
    return Workload(table(generator.normal(centres, 4)), square(500))


def lines():
    generator = np.random.default_rng(0)
    x, y = np.meshgrid(np.arange(12.5, 1000, 25), np.arange(0, 1000, 0.4))
    return Workload(table(generator.normal(np.c_[x.ravel(), y.ravel()], 0.05)), square(500))


def varied(model=SPHERICAL, search=NEAREST, side=500, drift=0):
    return lambda: Workload(
        scattered(20_000), square(side), xk.Universal(model, drift, search=search)
    )


_TURNED = [
    xk.Spherical(sill=0.5, range=(60, 30), azimuth=30),
    xk.Exponential(sill=0.4, range=(300, 150), azimuth=30),
]
WORKLOADS = {
    "fine": lambda: Workload(scattered(10_000), square(1000)),
    "even": lambda: Workload(scattered(250_000), square(500), xk.Ordinary(EXPONENTIAL, NEAREST)),
    "blocks": blocks,
    "stack": stack,
    "clusters": clusters,
    "lines": lines,
    "points": lambda: Workload(scattered(100_000), scattered(250_000, seed=5)),
    "8-nearest": varied(search=xk.Search(8), side=1000),
    "64-nearest": varied(search=xk.Search(64), side=300),
    "128-nearest": varied(search=xk.Search(128), side=150),
    "matern": varied(xk.Nugget(0.1) + xk.Matern(sill=0.9, range=150, smoothness=1.5)),
    "anisotropic": varied(sum(_TURNED, xk.Nugget(0.1))),
    "quadratic": varied(drift=2),
    "sectors": varied(search=xk.Search(24, sectors=4, max_per_sector=6)),
}
