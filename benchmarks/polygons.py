"""Polygons: their speed, their agreement with dense block kriging, and their intervals' coverage.

python benchmarks/polygons.py [speed] [dense] [dense_of_many] [coverage]
"""

import sys
import time

import geopandas as gpd
import numpy as np
import scipy.fft
import scipy.linalg
import shapely
import xarray as xr
from workloads import SPHERICAL, columns, scattered, stack

import xkrige as xk

SURVEY = shapely.box(0, 0, 1000, 1000)
# The sides of the boxes lie between the cells of the simulated fields.
SHAPES = {
    "plot": shapely.Point(500, 500).buffer(10),
    "field": shapely.box(100, 100, 172, 152),
    "river": shapely.LineString([(0, 0), (900, 700)]).buffer(8),
    "islands": shapely.box(0, 0, 52, 52) | shapely.box(800, 800, 900, 900),
    "ring": shapely.Point(500, 500).buffer(400) - shapely.Point(450, 450).buffer(200),
    "survey": SURVEY,
    "region": shapely.box(-1000, -1000, 2000, 2000),
}
ZONES = gpd.GeoSeries(SHAPES)
MODELS = {
    "spherical": SPHERICAL,
    "long": xk.Nugget(0.01) + xk.Exponential(sill=1, range=900),
    "smooth": xk.Nugget(0.01) + xk.Gaussian(sill=1, range=200),
    "noisy": xk.Nugget(0.5) + xk.Exponential(sill=1, range=60),
}
SEARCHES = {"default": None, "Seamless(128)": xk.Seamless(128), "Search(24)": xk.Search(24)}
FIELDS = 1000


def best(samples, target, method):
    """The least wall-clock and CPU time of three runs, after one that compiles."""
    runs = []
    for _ in range(4):
        start = np.array([time.perf_counter(), time.process_time()])
        samples.krige("v", target, method).compute()
        runs.append([time.perf_counter(), time.process_time()] - start)
    return np.min(runs[1:], axis=0)


def speed():
    """1,000 polygons × 365 days from 1,000 stations, beside the `stack` workload."""
    work = stack()
    generator = np.random.default_rng(3)
    centres = shapely.multipoints(generator.uniform(0, 1000, (1000, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(centres, extend_to=SURVEY))
    districts = gpd.GeoSeries(shapely.intersection(cells, SURVEY))
    values = work.samples.v
    stacks = {
        "one day": work.samples.isel(time=0),
        "365 days": work.samples,
        "365 days, a tenth missing": work.samples.assign(
            v=values.where(generator.random(values.shape) > 0.1)
        ),
    }
    wall, cpu = best(work.samples, work.target, work.method)
    print(f"stack: {wall:.2f} s, and {cpu:.2f} s of CPU")
    print("| Search | Samples | Time (s) | Over `stack` | In CPU time |\n" + "|---" * 5 + "|")
    for name in ("default", "Search(24)"):
        for label, samples in stacks.items():
            own, own_cpu = best(samples, districts, xk.Ordinary(SPHERICAL, SEARCHES[name]))
            print(f"| {name} | {label} | {own:.2f} | {own / wall:.1f}× | {own_cpu / cpu:.1f}× |")


def spread_over(shape, count, seed):
    """About so many points: one drawn in each square of a lattice, if it falls in the shape."""
    side = np.sqrt(shape.area / count)
    west, south, east, north = shape.bounds
    corners = np.meshgrid(np.arange(west, east, side), np.arange(south, north, side))
    x, y = corners + np.random.default_rng(seed).uniform(0, side, np.shape(corners))
    is_inside = shapely.contains_xy(shape, x, y)
    return np.column_stack([x[is_inside], y[is_inside], 0 * x[is_inside]])


def mean_covariances(structure, points, others):
    parts = np.array_split(points, len(points) // 100 + 1)
    return np.concatenate([structure.covariance_at(p[:, None] - others).mean(1) for p in parts])


def moments(model, known):
    """K; and for each shape two c̄ and C̄, from two independent sets of points, to have no bias."""
    of_shapes = []
    for shape in SHAPES.values():
        count = int(np.clip(shape.area / 150, 1500, 6000))
        first, second = (spread_over(shape, count, seed) for seed in (0, 1))
        cross = [mean_covariances(model[1], known, points) for points in (first, second)]
        of_shapes.append((cross, mean_covariances(model[1], first, second).mean()))
    parts = np.array_split(known, len(known) // 100 + 1)
    return np.vstack([model.covariance_at(part[:, None] - known) for part in parts]), of_shapes


def dense(count=1000, searches=SEARCHES):
    """Each deviation over that of ordinary block kriging from all the samples."""
    ds = scattered(count)
    known = np.column_stack([columns(ds), np.zeros(count)])
    print(f"| Model | Search | {' | '.join(SHAPES)} |\n" + "|---" * (2 + len(SHAPES)) + "|")
    for label, model in MODELS.items():
        matrix, of_shapes = moments(model, known)
        system = np.block([[matrix, np.ones((count, 1))], [np.ones(count), 0]])
        factors = scipy.linalg.lu_factor(system)
        sides = [np.column_stack([cross, np.ones(2)]) for cross, _ in of_shapes]
        reductions = [first @ scipy.linalg.lu_solve(factors, second) for first, second in sides]
        expected = np.array([own for _, own in of_shapes]) - reductions
        for name, search in searches.items():
            variance = ds.krige("v", ZONES, xk.Ordinary(model, search))["variance"].values
            ratios = " | ".join(f"{ratio:.3f}" for ratio in np.sqrt(variance / expected))
            print(f"| {label} | {name} | {ratios} |")


def dense_of_many():
    """For the most samples that the default puts in one system, and for more."""
    for count in (4000, 5000):
        print(f"{count:,} samples")
        dense(count, {"default": None})


def lattice_spectrum(model, side=1024, extent=4096.0):
    """The axis of a periodic lattice, and the amplitudes from which an FFT draws its fields."""
    steps = np.fft.fftfreq(side, 1 / extent)
    lags = np.stack(np.broadcast_arrays(steps, steps[:, None], 0.0), axis=-1)
    amplitudes = np.sqrt(np.maximum(np.fft.fft2(model[1].covariance_at(lags)).real, 0)) / side
    return -1500 + (np.arange(side) + 0.5) * extent / side, amplitudes.astype(np.float32)


def coverage():
    """The share of true averages within 95% intervals, from 1,000 samples of each field."""
    generator = np.random.default_rng(0)
    print(f"| Model | Search | {' | '.join(SHAPES)} |\n" + "|---" * (2 + len(SHAPES)) + "|")
    for label, model in MODELS.items():
        axis, amplitudes = lattice_spectrum(model)
        x, y = np.meshgrid(axis, axis)
        inside = [np.flatnonzero(shapely.contains_xy(shape, x, y)) for shape in SHAPES.values()]
        sampled = generator.choice(np.flatnonzero(shapely.contains_xy(SURVEY, x, y)), 1000, False)
        values, truths = [], []
        for _ in range(FIELDS // 2):
            noise = generator.standard_normal((*x.shape, 2), np.float32).view(np.complex64)[..., 0]
            pair = scipy.fft.fft2(amplitudes * noise).ravel()
            for field in (pair.real, pair.imag):
                values.append(field[sampled] + generator.normal(0, model[0].sill ** 0.5, 1000))
                truths.append([field[cells].mean() for cells in inside])
        places = {"x": ("i", x.flat[sampled]), "y": ("i", y.flat[sampled])}
        ds = xr.Dataset({"v": (("field", "i"), values)}, places)
        for name, search in SEARCHES.items():
            out = ds.krige("v", ZONES, xk.Ordinary(model, search)).compute()
            is_covered = abs(out.estimate - truths) < 1.96 * np.sqrt(out["variance"])
            shares = " | ".join(f"{share:.1%}" for share in is_covered.mean("field").values)
            print(f"| {label} | {name} | {shares} |")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("speed", "dense", "dense_of_many", "coverage"):
        globals()[part]()
