"""The default call against withheld truth: simulated fields and surveys, and real data.

python benchmarks/accuracy.py [simulated] [layouts] [real] [timed] [--surveys FOLDER]

`real_surveys` says what the folder holds. `variances.py` and `uncertainty.py` cover uneven
variance and skewed values.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import real_surveys
import simulated_surveys
from holdouts import Holdout, score, split, table, under_clouds
from matplotlib.cbook import get_sample_data
from pykrige.ok import OrdinaryKriging
from scipy import ndimage
from simulated_surveys import SIDE, lattice_field

import xkrige as xk

WITHHELD = 3000
SEEDS_BY_COUNT = {100: 6, 1000: 2, 10_000: 1, 100_000: 1}
FIELDS = {
    "rough": xk.Exponential(sill=1, range=250),
    "smooth": xk.Nugget(1e-4) + xk.Matern(sill=1, range=250, smoothness=2.5),
    "anisotropic": xk.Nugget(0.02) + xk.Spherical(sill=1, range=(400, 100), azimuth=60),
    "noisy": xk.Nugget(0.5) + xk.Cubic(sill=0.5, range=350),
    "nested": xk.Nugget(0.05) + xk.Spherical(sill=0.3, range=40) + xk.Gaussian(sill=0.7, range=300),
    "skewed": xk.Nugget(0.03) + xk.Exponential(sill=0.7, range=250),
    "clustered": xk.Nugget(0.05) + xk.Exponential(sill=1, range=250),
}
# PyKrige solves all the samples in one system.
MAX_SAMPLES_FOR_PEER = 5000


def draw(name, count, generator):
    field = lattice_field(FIELDS[name], (SIDE, SIDE), generator).ravel()
    keys = generator.exponential(size=SIDE * SIDE)
    if name == "clustered":
        density = ndimage.zoom(generator.random((25, 25)) ** 12, SIDE / 25, order=1).ravel()
        keys /= density + 0.003
    order = np.argsort(keys)
    parts = order[:count], generator.choice(order[count:], WITHHELD, replace=False)
    field = np.exp(field) if name == "skewed" else field
    return Holdout(*(table(np.c_[own % SIDE, own // SIDE], field[own]) for own in parts))


def true_model(name):
    """For the skewed field, the covariance of exp(Y): M²·Σ Cᵏ/k!, a sum of exponentials."""
    if name != "skewed":
        return FIELDS[name]
    nugget, own = FIELDS[name]
    scale, sills = np.exp(nugget.sill + own.sill), np.cumprod(own.sill / np.arange(1, 7))
    terms = [xk.Exponential(sill=scale * s, range=own.range / k) for k, s in enumerate(sills, 1)]
    return sum(terms, xk.Nugget(scale * (scale - np.exp(own.sill))))


def against_true_model(holdouts, model):
    """The RMSE over that of the true model, and the coverage, each averaged over the holdouts."""
    trials = []
    for holdout in holdouts:
        default = score([holdout])
        trials.append((default.rmse / score([holdout], model).rmse, default.coverage))
    return np.mean(trials, axis=0)


def simulated():
    print("RMSE over that of the true model, and coverage of 95% intervals, by samples")
    print(f"{'':12}" + "".join(f"{count:>16,}" for count in SEEDS_BY_COUNT))
    every = []
    for index, name in enumerate(FIELDS):
        row = []
        for count, seeds in SEEDS_BY_COUNT.items():
            generators = [np.random.default_rng([index, count, seed]) for seed in range(seeds)]
            holdouts = [draw(name, count, generator) for generator in generators]
            row.append(against_true_model(holdouts, true_model(name)))
        every += row
        print(f"{name:12}" + "".join(f"{ratio:9.3f}{share:7.1%}" for ratio, share in row))
    print("mean: ratio {:.3f}, coverage {:.1%}".format(*np.mean(every, axis=0)))


def layouts():
    print(f"\n{'Layout':24}{'seeds':>6}{'RMSE ratio':>12}{'coverage':>10}")
    for name, holdouts, model in simulated_surveys.cases():
        ratio, coverage = against_true_model(holdouts, model)
        print(f"{name:24}{len(holdouts):6}{ratio:12.3f}{coverage:10.1%}")


def real_cases():
    meuse = xk.read_samples(Path(__file__).parents[1] / "tests/data/reference/meuse.csv")
    shuffles = [np.random.default_rng(seed).permutation(155) % 10 for seed in range(4)]
    withheld = [folds == k for folds in shuffles for k in range(10)]
    for name in ("zinc", "log_zinc"):
        samples = table(np.c_[meuse.x, meuse.y], meuse[name].values)
        yield f"Meuse {name}, 4 × 10 folds", [split(samples, rows) for rows in withheld]

    generator = np.random.default_rng(0)
    heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    y, x = np.indices(heights.shape).reshape(2, -1)
    pixels = table(np.c_[x, y], heights.ravel())
    order = generator.permutation(heights.size)
    for count in (500, 4000):
        holdout = Holdout(pixels.isel(i=order[:count]), pixels.isel(i=order[-WITHHELD:]))
        yield f"elevation, {count} samples", [holdout]
    centres = generator.uniform(30, 310, (8, 2))
    in_hole = (np.hypot(x - centres[:, :1], y - centres[:, 1:]) < 25).any(axis=0)[order]
    outside, inside = order[~in_hole][:4000], order[in_hole][:WITHHELD]
    yield "elevation, holes", [Holdout(pixels.isel(i=outside), pixels.isel(i=inside))]
    yield "elevation, under clouds", [under_clouds(heights, generator)]


def peer_rmse(samples, truth):
    if samples.sizes["i"] > MAX_SAMPLES_FOR_PEER:
        return np.nan
    peer = OrdinaryKriging(samples.x, samples.y, samples.v)
    estimates, _ = peer.execute("points", truth.x, truth.y)
    return np.sqrt(np.mean((np.asarray(estimates) - truth.v.values) ** 2))


def real():
    print(f"\n{'RMSE':28}{'default':>10}{'PyKrige':>10}{'least squares':>15}")
    for name, holdouts in real_cases():
        errors = []
        for holdout in holdouts:
            by_hand = xk.fit_variogram(holdout.samples.krige.variogram("v"))
            default, least_squares = (score([holdout], method).rmse for method in (None, by_hand))
            errors.append([default, peer_rmse(*holdout), least_squares])
        pooled = np.sqrt(np.mean(np.square(errors), axis=0))
        print("{:28}{:10.4g}{:10.4g}{:15.4g}".format(name, *pooled))


def surveys(folder):
    print(f"\n{'Survey':12}{'RMSE':>10}{'CRPS':>10}{'coverage':>10}")
    for name, read in real_surveys.SURVEYS.items():
        print("{:12}{:10.4g}{:10.4g}{:10.1%}".format(name, *score([read(folder)])))


def timed():
    for count in (500, 500, 10_000, SIDE * SIDE - WITHHELD):
        samples = draw("anisotropic", count, np.random.default_rng(0)).samples
        start = time.perf_counter()
        samples.krige.fit("v")
        middle = time.perf_counter()
        samples.krige.variogram("v")
        end = time.perf_counter()
        print(f"{count:,} samples: fit {middle - start:.1f} s, variogram {end - middle:.1f} s")


def main():
    parts = {"simulated": simulated, "layouts": layouts, "real": real, "timed": timed}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--surveys", type=Path, metavar="FOLDER", help="score the real surveys")
    arguments = parser.parse_args()
    if not set(arguments.parts) <= set(parts):
        parser.error(f"the parts are {', '.join(parts)}")
    warnings.simplefilter("ignore", xk.KrigingWarning)
    for name in arguments.parts or ([] if arguments.surveys else parts):
        parts[name]()
    if arguments.surveys:
        surveys(arguments.surveys)


if __name__ == "__main__":
    main()
