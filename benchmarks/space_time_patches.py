"""How close the default neighbourhood in space and time comes to kriging from all the samples.

    python benchmarks/space_time_patches.py

Each layout has about 3,000 samples in a square of side 1000, so that one dense solve is possible.
The miss is the RMS difference from that solve, over the RMS kriging deviation. A miss of 0.2 adds
2% to the error of a map. It is given between the samples' places, and in their gaps.
"""

import math
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import linalg

import xkrige as xk

CELLS = 300
FIELDS = 8


def stations(count, days, rng):
    """A tenth of the values are missing at random, and each station once stops for a long time."""
    places = rng.uniform(0, 1000, (count, 2))
    station, day = (index.ravel() for index in np.indices((count, days)))
    starts = rng.uniform(0, days, count)[station]
    is_missing = (rng.uniform(size=len(day)) < 0.1) | (abs(day - starts) < days / 8)
    return np.column_stack([places[station], day]), is_missing


def clouds(rng):
    x, y, day = (index.ravel() for index in np.indices((22, 22, 9)))
    sites = np.column_stack([x * 1000 / 21, y * 1000 / 21, day])
    centres = rng.uniform(0, 1000, (9, 2))[day]
    return sites, np.linalg.norm(sites[:, :2] - centres, axis=1) < 380


def tracks(rng):
    """A straight pass every eight hours. Every tenth pass is missing."""
    track, along = (index.ravel() for index in np.indices((60, 55)))
    ends = rng.uniform(0, 1000, (60, 2))[track]
    fraction = along / 54
    across = ends[:, 0] + fraction * (ends[:, 1] - ends[:, 0])
    sites = np.column_stack([across, 1000 * fraction, (track + fraction / 50) / 3])
    return sites, track % 10 == 5


def floats(rng):
    """Each drifts, and reports every ten days."""
    steps = rng.normal(0, 15, (50, 66, 2)).cumsum(axis=1)
    places = rng.uniform(0, 1000, (50, 1, 2)) + steps
    days = rng.uniform(0, 10, (50, 1)) + 10 * np.arange(66)
    sites = np.column_stack([places.reshape(-1, 2), days.ravel() / 10])
    return sites, rng.uniform(size=len(sites)) < 0.1


LAYOUTS = {
    "60 stations, 70 days": lambda rng: stations(60, 70, rng),
    "400 stations, 10 days": lambda rng: stations(400, 10, rng),
    "12 stations, 365 days": lambda rng: stations(12, 365, rng),
    "cloudy rasters": clouds,
    "tracks": tracks,
    "floats": floats,
}


def in_time(sill, days):
    return xk.Exponential(sill=sill, range=math.inf, time_range=days)


SPACE = xk.Exponential(sill=1, range=500)
MODELS = {
    "metric": xk.Nugget(0.05) + xk.Exponential(sill=1, range=400, time_range=10),
    "separable": xk.Nugget(0.05) + (xk.Nugget(0.15, persistent=True) + SPACE) * in_time(1, 6),
    "product-sum": xk.Nugget(0.05) + SPACE + in_time(1, 30) + SPACE * in_time(0.3, 30),
    "sum-metric": xk.Nugget(0.1)
    + xk.Spherical(sill=0.2, range=100)
    + in_time(0.1, 3)
    + xk.Spherical(sill=1, range=1200, time_range=6),
    "weather": xk.Nugget(0.01)
    + xk.Nugget(0.1, persistent=True)
    + xk.Exponential(sill=1, range=5000) * in_time(1, 4),
}


class Case(NamedTuple):
    """Samples, cells between them and then in their gaps, and the answers of a dense solve."""

    samples: xr.Dataset
    cells: xr.Dataset
    estimate: np.ndarray
    variance: np.ndarray


def covariances(model, first, second):
    lags = first[:, None] - second
    return model.covariance_at(np.insert(lags, 2, 0.0, axis=2))


def located(sites, dim):
    return xr.Dataset(
        coords={name: (dim, sites[:, n]) for n, name in enumerate(("x", "y", "time"))}
    )


def solved_case(layout, model):
    rng = np.random.default_rng(0)
    sites, is_missing = LAYOUTS[layout](rng)
    known = sites[~is_missing]
    between = np.column_stack([rng.uniform(0, 1000, (CELLS, 2)), rng.choice(known[:, 2], CELLS)])
    cells = np.vstack([between, rng.permutation(sites[is_missing])[:CELLS]])
    matrix = np.vstack([covariances(model, part, known) for part in np.array_split(known, 100)])
    factor = linalg.cholesky(matrix, lower=True)
    noise = rng.normal(size=(len(known), FIELDS))
    right = linalg.solve_triangular(factor, covariances(model, known, cells), lower=True)
    ones = linalg.solve_triangular(factor, np.ones(len(known)), lower=True)
    of_mean = (1 - ones @ right) / (ones @ ones)
    estimate = noise.T @ (right + np.outer(ones, of_mean))
    variance = matrix[0, 0] - (right**2).sum(axis=0) + of_mean**2 * (ones @ ones)
    samples = located(known, "obs").assign(v=(("field", "obs"), (factor @ noise).T))
    return Case(samples, located(cells, "cell"), estimate, variance)


def misses(case, method):
    """Between the places and in the gaps; and the greater error of the mean variance there."""
    out = xk.krige(case.samples, "v", case.cells, method, time="time", chunks=-1).compute()
    squares = (out.estimate.values - case.estimate) ** 2
    parts = (slice(CELLS), slice(CELLS, None))
    miss = [math.sqrt(squares[:, part].mean() / case.variance[part].mean()) for part in parts]
    ratios = [out["variance"][0, part].mean() / case.variance[part].mean() for part in parts]
    return (*miss, float(max(abs(ratio - 1) for ratio in ratios)))


def main():
    print(f"{'':36}{'default':^27}{'32 nearest':^18}")
    print(f"{'':36}{'between':>9}{'gaps':>9}{'variance':>9}{'between':>9}{'gaps':>9}")
    for layout in LAYOUTS:
        for name, model in MODELS.items():
            case = solved_case(layout, model)
            default = misses(case, model)
            nearest = misses(case, xk.Ordinary(model, xk.Search()))
            print(
                f"{layout:23}{name:13}{default[0]:9.3f}{default[1]:9.3f}{default[2]:9.1%}"
                f"{nearest[0]:9.3f}{nearest[1]:9.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
