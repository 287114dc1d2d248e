"""The drift's coefficients beyond the exact limit, against the dense solve.

    python benchmarks/drift_coefficients.py [SAMPLES]

The estimate is linear in the values, and the tree does not depend on them. So one pass with many
simulated fields as columns shows how far its estimates lie from the dense ones, and whether its
stated errors are the true ones.
"""

import sys

import numpy as np
from scipy.linalg import cholesky, solve_triangular

import xkrige as xk
from xkrige.kernels.hilbert_curve import bounds_of, curve_keys
from xkrige.models.space import Space
from xkrige.system.points import Samples
from xkrige.system.sample_covariances import SampleCovariances
from xkrige.system.whitening import whitened_by_tree

FIELDS = 100
CASES = {
    "long range": ("even", xk.Nugget(0.1) + xk.Exponential(sill=1, range=50)),
    "mostly nugget": ("even", xk.Nugget(1) + xk.Spherical(sill=0.1, range=30)),
    "short range": ("even", xk.Nugget(0.05) + xk.Spherical(sill=1, range=4)),
    "middle range, no nugget": ("even", xk.Exponential(sill=1, range=10)),
    "smooth": ("even", xk.Nugget(0.01) + xk.Matern(sill=1, range=15, smoothness=2.5)),
    "10 : 1 ellipse": ("even", xk.Nugget(0.1) + xk.Spherical(sill=1, range=(40, 4), azimuth=30)),
    "clusters": ("clusters", xk.Nugget(0.1) + xk.Exponential(sill=1, range=15)),
    "lines": ("lines", xk.Nugget(0.1) + xk.Exponential(sill=1, range=15)),
    "flat layers": ("holes", xk.Nugget(0.1) + xk.Spherical(sill=1, range=(50, 50, 2))),
}


def survey(layout, count, generator):
    points = generator.uniform(0, 100, (count, 3))
    if layout == "clusters":
        points = points[np.arange(count) % 40] + generator.normal(0, 2, (count, 3))
    if layout == "lines":
        points[:, 1] = points[:, 1] // 5 * 5
    if layout == "holes":
        points[:, :2] = points[np.arange(count) % 150, :2]
    points[:, 2] *= 0.3 if layout == "holes" else 0.0
    return points[np.argsort(curve_keys(points, bounds_of(points)))]


def least_squares(rows, terms):
    """The coefficients of each field, and their standard errors."""
    inverse = np.linalg.pinv(rows[:, :terms])
    return inverse @ rows[:, terms:], np.linalg.norm(inverse, axis=1)


def compare(layout, model, count):
    generator = np.random.default_rng(0)
    points = survey(layout, count, generator)
    x, y, _ = points.T
    smooth = np.sin(x / 6) * np.cos(y / 9)
    design = np.column_stack([np.ones(count), x - 50, smooth, generator.normal(size=count)])
    samples = Samples(points=points, values=np.zeros((count, 1)))
    space = Space(3 if layout == "holes" else 2)
    covariances = SampleCovariances.around(bounds_of(points), list(model), space)
    factor = cholesky(covariances.between(samples, samples).T, lower=True, overwrite_a=True)
    noise = generator.normal(size=(count, FIELDS))
    exact = np.hstack([solve_triangular(factor, design, lower=True), noise])
    dense, dense_errors = least_squares(exact, 4)
    rows = whitened_by_tree(covariances, samples, np.hstack([design, factor @ noise]))
    tree, stated = least_squares(rows, 4)
    # The dense estimate is the best, so its error is independent of the difference.
    differences = np.sqrt(np.mean((tree - dense) ** 2, axis=1))
    return differences / dense_errors, stated / np.hypot(dense_errors, differences)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 12_000
    print("For the constant, x, a smooth covariate and a rough one:")
    print("the RMS difference from the dense estimate, in its standard errors; stated / true error")
    for name, (layout, model) in CASES.items():
        differences, honesty = compare(layout, model, count)
        print(f"{name:24}", differences.round(2), honesty.round(2), flush=True)
