"""What a cell in space and time costs, as a multiple of a cell of the `even` workload.

    python benchmarks/space_time_speed.py

Every job has 250,000 samples, 250,000 cells and the 24 nearest samples, and the runs of each job
alternate with those of `even`. The default neighbourhood is then timed on a year of stations.
"""

import math
import time

import numpy as np
import xarray as xr
from workloads import NEAREST, WORKLOADS, scattered, square

import xkrige as xk

RUNS = 5
DAYS = 25

NOISE = xk.Nugget(0.1)
IN_SPACE = xk.Exponential(sill=0.9, range=150)
IN_TIME = xk.Exponential(sill=1, range=math.inf, time_range=10)
JOINT = xk.Exponential(sill=0.9, range=150, time_range=10)
MODELS = {
    "metric": NOISE + JOINT,
    "separable": NOISE + (xk.Nugget(0.1, persistent=True) + IN_SPACE) * IN_TIME,
    "product-sum": NOISE + IN_SPACE + IN_TIME + IN_SPACE * IN_TIME,
    "sum-metric": NOISE + IN_SPACE + IN_TIME + JOINT,
}


def at_scattered_times():
    times = np.random.default_rng(3).uniform(0, DAYS, 250_000)
    return scattered(250_000).assign_coords(time=("i", times))


def at_stations(count, days):
    noise = xr.DataArray(np.random.default_rng(2).normal(size=(days, count)), dims=("time", "i"))
    samples = scattered(count)
    return samples.assign(v=noise + samples.v).assign_coords(time=np.arange(float(days)))


def in_degrees(dataset):
    """The square becomes 10° a side, where a unit of it is about 1,100 m."""
    degrees = dataset.assign_coords(x=dataset.x / 100, y=dataset.y / 100)
    return degrees.drop_attrs().rename(x="lon", y="lat")


def jobs():
    grid = square(100).assign_coords(time=np.arange(float(DAYS)))
    layouts = {"scattered": at_scattered_times(), "stations": at_stations(10_000, DAYS)}
    for layout, samples in layouts.items():
        for family, model in MODELS.items():
            yield f"{layout}, {family}", samples, grid, xk.Ordinary(model, NEAREST)
    samples = layouts["scattered"]
    limited = xk.Ordinary(MODELS["metric"], NEAREST.replace(time_radius=5))
    yield "scattered, metric, a time radius", samples, grid, limited
    on_sphere = xk.Ordinary(NOISE + JOINT.replace(range=165e3), NEAREST)
    yield "scattered, metric, the sphere", in_degrees(samples), in_degrees(grid), on_sphere


def seconds(samples, target, method, **options):
    start = time.perf_counter()
    xk.krige(samples, "v", target, method, **options).compute()
    return time.perf_counter() - start


def main():
    even = WORKLOADS["even"]()[:3]
    seconds(*even)
    for name, *job in jobs():
        seconds(*job, time="time")
        ratios = [seconds(*job, time="time") / seconds(*even) for _ in range(RUNS)]
        print(f"{name:34}{np.median(ratios):5.1f} ({min(ratios):.1f} to {max(ratios):.1f})")
    samples = at_stations(100, 365)
    grid = square(100).assign_coords(time=samples.time)
    for family in ("metric", "sum-metric"):
        method = xk.fit(samples, "v", MODELS[family], time="time")
        times = [seconds(samples, grid, method, time="time", variance=v) for v in (True, False)]
        print(
            f"100 stations onto 100² for 365 days, {family}, {method.search}: {times[0]:.1f} s, "
            f"or {times[1]:.1f} s without the variance"
        )


if __name__ == "__main__":
    main()
