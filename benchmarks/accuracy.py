"""The default call against withheld truth: simulated fields, and real data beside peers."""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.cbook import get_sample_data
from pykrige.ok import OrdinaryKriging
from scipy import fft, ndimage

import xkrige as xk

SIDE, HELD = 1000, 3000
FIELDS = {
    "rough": xk.Exponential(sill=1, range=250),
    "smooth": xk.Nugget(1e-4) + xk.Matern(sill=1, range=250, smoothness=2.5),
    "anisotropic": xk.Nugget(0.02) + xk.Spherical(sill=1, range=(400, 100), azimuth=60),
    "noisy": xk.Nugget(0.5) + xk.Cubic(sill=0.5, range=350),
    "nested": xk.Nugget(0.05) + xk.Spherical(sill=0.3, range=40) + xk.Gaussian(sill=0.7, range=300),
    "skewed": xk.Nugget(0.03) + xk.Exponential(sill=0.7, range=250),
    "clustered": xk.Nugget(0.05) + xk.Exponential(sill=1, range=250),
}


def table(x, y, values):
    return xr.Dataset({"v": ("i", values)}, {"x": ("i", x * 1.0), "y": ("i", y * 1.0)})


def spectrum(model):
    """For exact simulation on a lattice, by embedding it in a periodic one twice the size."""
    lags = fft.fftfreq(2 * SIDE, 1 / (2 * SIDE))
    offsets = np.stack(np.broadcast_arrays(lags, lags[:, None], 0.0), axis=-1)
    return np.sqrt(fft.rfft2(model.covariance_at(offsets)).real.clip(0))


def draw(name, roots, count, generator):
    noise = fft.rfft2(generator.normal(size=(2 * SIDE, 2 * SIDE)))
    field = fft.irfft2(noise * roots)[:SIDE, :SIDE].ravel()
    keys = generator.exponential(size=SIDE * SIDE)
    if name == "clustered":
        density = ndimage.zoom(generator.random((25, 25)) ** 12, SIDE / 25, order=1).ravel()
        keys /= density + 0.003
    order = np.argsort(keys)
    parts = order[:count], generator.choice(order[count:], HELD, replace=False)
    field = np.exp(field) if name == "skewed" else field
    return [table(own % SIDE, own // SIDE, field[own]) for own in parts]


def true_model(name):
    """For the skewed field, the covariance of exp(Y): M²·Σ Cᵏ/k!, a sum of exponentials."""
    if name != "skewed":
        return FIELDS[name]
    nugget, own = FIELDS[name]
    scale, sills = np.exp(nugget.sill + own.sill), np.cumprod(own.sill / np.arange(1, 7))
    terms = [xk.Exponential(sill=scale * s, range=own.range / k) for k, s in enumerate(sills, 1)]
    return sum(terms, xk.Nugget(scale * (scale - np.exp(own.sill))))


def rmse(estimate, truth):
    return float(np.sqrt(np.mean((np.asarray(estimate) - truth.v.values) ** 2)))


def simulated():
    counts, repeats = (100, 1000, 10_000, 100_000), (6, 2, 1, 1)
    print("RMSE over that of the true model, and coverage of 95% intervals, by samples")
    print(f"{'':12}" + "".join(f"{count:>16,}" for count in counts))
    every = []
    for index, name in enumerate(FIELDS):
        roots, row = spectrum(FIELDS[name]), []
        for count, times in zip(counts, repeats, strict=True):
            trials = []
            for seed in range(times):
                samples, truth = draw(
                    name, roots, count, np.random.default_rng([index, count, seed])
                )
                out, best = (
                    samples.krige("v", truth, m).compute() for m in (None, true_model(name))
                )
                covered = abs(out.estimate - truth.v) <= 1.96 * np.sqrt(out["variance"])
                trials.append(
                    (rmse(out.estimate, truth) / rmse(best.estimate, truth), covered.mean())
                )
            row.append(np.mean(trials, axis=0))
        every += row
        print(
            f"{name:12}" + "".join(f"{ratio:9.3f}{share:7.1%}" for ratio, share in row), flush=True
        )
    print("mean: ratio {:.3f}, coverage {:.1%}".format(*np.mean(every, axis=0)))


def real_cases():
    generator = np.random.default_rng(0)
    meuse = xk.read_samples(Path(__file__).parents[1] / "tests/data/reference/meuse.csv")
    shuffles = [np.random.default_rng(seed).permutation(155) % 10 for seed in range(4)]
    held = [folds == k for folds in shuffles for k in range(10)]
    for name in ("zinc", "log_zinc"):
        own = table(meuse.x.values, meuse.y.values, meuse[name].values * 1.0)
        yield (
            f"Meuse {name}, 4 × 10 folds",
            [(own.isel(i=~rows), own.isel(i=rows)) for rows in held],
        )
    heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    y, x = np.indices(heights.shape).reshape(2, -1)
    own, order = table(x, y, heights.ravel() * 1.0), generator.permutation(heights.size)
    for count in (500, 4000):
        yield (
            f"elevation, {count} samples",
            [(own.isel(i=order[:count]), own.isel(i=order[-HELD:]))],
        )
    centres = generator.uniform(30, 310, (8, 2))
    in_hole = (np.hypot(x - centres[:, :1], y - centres[:, 1:]) < 25).any(axis=0)[order]
    yield (
        "elevation, holes",
        [(own.isel(i=order[~in_hole][:4000]), own.isel(i=order[in_hole][:HELD]))],
    )


def real():
    print(f"\n{'RMSE':28}{'default':>10}{'PyKrige':>10}{'least squares':>15}")
    for name, splits in real_cases():
        squares = []
        for samples, truth in splits:
            peer = OrdinaryKriging(samples.x, samples.y, samples.v).execute(
                "points", truth.x, truth.y
            )
            fitted = xk.fit_variogram(samples.krige.variogram("v"))
            default, by_hand = (samples.krige("v", truth, m).estimate for m in (None, fitted))
            squares.append([rmse(own, truth) ** 2 for own in (default, peer[0], by_hand)])
        print(
            "{:28}{:10.4g}{:10.4g}{:15.4g}".format(name, *np.sqrt(np.mean(squares, axis=0))),
            flush=True,
        )


def timed():
    roots = spectrum(FIELDS["anisotropic"])
    for count in (500, 500, SIDE * SIDE - HELD):
        samples, start = draw("", roots, count, np.random.default_rng(0))[0], time.perf_counter()
        samples.krige.fit("v")
        middle = time.perf_counter()
        samples.krige.variogram("v")
        print(
            f"{count:,} samples: fit {middle - start:.1f} s, variogram "
            f"{time.perf_counter() - middle:.1f} s"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", xk.KrigingWarning)
    for part in sys.argv[1:] or ("simulated", "real", "timed"):
        {"simulated": simulated, "real": real, "timed": timed}[part]()
