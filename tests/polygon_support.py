"""Polygons for tests, and their block kriging by one dense solve."""

import geopandas as gpd
import numpy as np
import shapely
from support import covariance, places

import xkrige as xk

SHAPES = {
    "plot": shapely.Point(50, 50).buffer(1.5),
    "field": shapely.box(10, 10, 22, 19),
    "ring": shapely.Point(50, 50).buffer(35) - shapely.Point(45, 45).buffer(18),
    "river": shapely.LineString([(0, 0), (90, 70)]).buffer(0.5),
    "islands": shapely.box(0, 0, 5, 5) | shapely.box(80, 80, 90, 90),
    "region": shapely.box(-100, -100, 200, 200),
}
ZONES = gpd.GeoDataFrame(geometry=list(SHAPES.values()), index=list(SHAPES))


def spread_over(shape, count, seed):
    """About so many points: one drawn in each square of a lattice, if it falls in the shape."""
    side = np.sqrt(shape.area / count)
    west, south, east, north = shape.bounds
    corners = np.meshgrid(np.arange(west, east, side), np.arange(south, north, side))
    x, y = corners + np.random.default_rng(seed).uniform(0, side, np.shape(corners))
    is_inside = shapely.contains_xy(shape, x, y)
    return np.column_stack([x[is_inside], y[is_inside]])


def dense_average(model, ds, shape, *, drift=lambda own: np.ones((len(own), 1)), count=700):
    """The estimate and the deviation. Two independent sets of points give C̄ without bias."""
    known = places(ds)
    first, second = (spread_over(shape, count, seed) for seed in (0, 1))
    both = np.vstack([first, second])
    smooth = [part for part in model if not isinstance(part, xk.Nugget)]
    left = covariance(model, known, known)
    right = covariance(smooth, known, both).mean(axis=1)
    terms = drift(known)
    system = np.block([[left, terms], [terms.T, np.zeros((terms.shape[1],) * 2)]])
    weights = np.linalg.solve(system, np.r_[right, drift(both).mean(axis=0)])[: len(known)]
    own = covariance(smooth, first, second).mean()
    return weights @ ds.v.values, np.sqrt(own - 2 * weights @ right + weights @ left @ weights)
