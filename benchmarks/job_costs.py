"""Jobs that change one thing in the `fine` workload, as multiples of its time.

python benchmarks/job_costs.py [JOB ...] [--cpu]
"""

import argparse
import time

import numpy as np
import xarray as xr
from interleaving import in_turn, median_and_range, print_header, print_row
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist
from workloads import NEAREST, SPHERICAL, WORKLOADS, columns, scattered, square

import xkrige as xk

FINE = WORKLOADS["fine"]()
# On the sphere the square is 10° a side.
DEGREES = 10 / 1000
ELLIPSE = xk.Nugget(0.1) + xk.Spherical(sill=0.9, range=(150e3, 80e3), azimuth=30)
SKEWED = FINE.samples.assign(v=np.exp(FINE.samples.v))
HALF_ZEROS = FINE.samples.assign(v=FINE.samples.v.clip(0) ** 2)
CUTOFFS = [0.3, 0.6, 1, 2, 4]
LEVELS = {"cutoffs": CUTOFFS, "quantiles": [0.05, 0.5, 0.95]}
LOCAL = xk.Ordinary(SPHERICAL, NEAREST, variance_scale="local")
WITH_RANKS = xk.Nugget([[0.05, 0], [0, 0.02]]) + xk.Spherical(
    sill=[[0.2, -0.08], [-0.08, 0.07]], range=150
)


def mapped(method, samples=FINE.samples, target=FINE.target, **options):
    return lambda: samples.krige("v", target, method, **options).compute()


def skewed(method, **options):
    return lambda: mapped(method, SKEWED, **options)


def from_raster():
    pixels = square(700)
    raster = np.sin(pixels.y / 50) * np.cos(pixels.x / 80)
    method = xk.Universal(SPHERICAL, drift=0, external="e", search=NEAREST)
    return mapped(method, covariates={"e": raster})


def on_the_sphere(dataset):
    coordinates = {
        "lon": dataset.x.variable * DEGREES,
        "lat": dataset.y.variable * DEGREES + 40,
    }
    moved = dataset.assign_coords(coordinates).drop_vars(["x", "y"])
    if "x" in moved.dims:
        return xr.Dataset(coords={name: moved[name].values for name in coordinates})
    return moved


def sphere(model):
    samples, target = on_the_sphere(FINE.samples), on_the_sphere(FINE.target)
    return mapped(xk.Ordinary(model, NEAREST), samples, target)


JOBS = {
    "Multigaussian": lambda: mapped(xk.Multigaussian(SPHERICAL, search=NEAREST)),
    "Disjunctive": lambda: mapped(xk.Disjunctive(SPHERICAL, search=NEAREST)),
    "Multigaussian-levels": skewed(xk.Multigaussian(SPHERICAL, search=NEAREST, **LEVELS)),
    "Multigaussian-zeros": lambda: mapped(xk.Multigaussian(SPHERICAL, search=NEAREST), HALF_ZEROS),
    "Multigaussian-blocks": skewed(
        xk.Multigaussian(SPHERICAL, search=NEAREST), quantity=xk.Block()
    ),
    "Multigaussian-seamless": skewed(xk.Multigaussian(SPHERICAL)),
    "Disjunctive-cutoffs": skewed(xk.Disjunctive(SPHERICAL, CUTOFFS, NEAREST), limits=(0, None)),
    "Disjunctive-seamless": skewed(xk.Disjunctive(SPHERICAL), limits=(0, None)),
    "Transformed": skewed(xk.Transformed(FINE.method, 0.3)),
    "Transformed-local-blocks": skewed(xk.Transformed(LOCAL, 0.3, **LEVELS), quantity=xk.Block()),
    "Lognormal": skewed(xk.Lognormal(SPHERICAL, search=NEAREST)),
    "Indicator": skewed(xk.Indicator(SPHERICAL, CUTOFFS, search=NEAREST)),
    "Probability": skewed(xk.Probability([WITH_RANKS] * 5, CUTOFFS, search=NEAREST)),
    "Probability-seamless": skewed(xk.Probability([WITH_RANKS] * 5, CUTOFFS)),
    "blocks": lambda: mapped(FINE.method, quantity=xk.Block()),
    "local-variance": lambda: mapped(LOCAL),
    "raster": from_raster,
    "sectors": lambda: mapped(xk.Ordinary(SPHERICAL, xk.Search(24, sectors=8, max_per_sector=3))),
    "sphere": lambda: sphere(xk.Nugget(0.1) + xk.Spherical(sill=0.9, range=150e3)),
    "sphere-ellipse": lambda: sphere(ELLIPSE),
    "fit": lambda: lambda: FINE.samples.krige.fit("v"),
}


def beside_fine(names, clock):
    fine = mapped(FINE.method)
    fine()
    print_header("Job", "Time (s)", "Multiple of `fine` (range)")
    for name in names:
        job = JOBS[name]()
        job()
        base, own = in_turn(fine, job, clock=clock)
        print_row(f"`{name}`", f"{np.median(own):.2f}", median_and_range(own / base))


def one_system(clock):
    """5,000 samples onto 200². SciPy is timed on the triangular solve alone, which bounds ours."""
    samples, target = scattered(5000), square(200)
    ours = mapped(xk.Simple(SPHERICAL, mean=0, search=xk.Search(max_points=None)), samples, target)
    known = columns(samples)
    factor = cholesky(SPHERICAL.covariance(cdist(known, known)), lower=True)
    sides = np.asfortranarray(SPHERICAL.covariance(cdist(columns(target), known)).T)

    def theirs():
        return solve_triangular(factor, sides, lower=True, check_finite=False)

    variance = 1 - (theirs() ** 2).sum(axis=0)
    gap = np.abs(ours().variance.values.ravel() - variance).max()
    own, peer = in_turn(ours, theirs, rounds=3, clock=clock)
    print(
        f"\nOne system: {np.median(own):.1f} s for the whole call, and {np.median(peer):.1f} s for "
        f"SciPy's solve, {median_and_range(peer / own, 2)}; variances within {gap:.0e}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[*JOBS, "one-system"])
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    options = parser.parse_args()
    clock = time.process_time if options.cpu else time.perf_counter
    beside_fine([name for name in options.names if name != "one-system"], clock)
    if "one-system" in options.names:
        one_system(clock)


if __name__ == "__main__":
    main()
