"""The default call on fields of uneven variance, beside the same fit with a constant scale."""

import warnings

import numpy as np
import xarray as xr
from scipy import fft, ndimage

import xkrige as xk

SIDE = 400
SEEDS = 3
SCORED_CELLS = 3000
MODEL = xk.Nugget(0.02) + xk.Exponential(sill=1, range=100)
ROWS, COLUMNS = np.indices((SIDE, SIDE)).reshape(2, -1)


def stationary_field(generator):
    """Exact on the lattice, which is embedded in a periodic one twice the size."""
    lags = fft.fftfreq(2 * SIDE, 1 / (2 * SIDE))
    offsets = np.stack(np.broadcast_arrays(lags, lags[:, None], 0.0), axis=-1)
    roots = np.sqrt(fft.rfft2(MODEL.covariance_at(offsets)).real.clip(0))
    noise = fft.rfft2(generator.normal(size=(2 * SIDE, 2 * SIDE)))
    return fft.irfft2(noise * roots)[:SIDE, :SIDE].ravel()


def patches(generator, width):
    """A smooth standard normal field."""
    field = ndimage.gaussian_filter(generator.normal(size=(SIDE, SIDE)), width, mode="wrap")
    return ((field - field.mean()) / field.std()).ravel()


def even(generator):
    return np.ones((1, SIDE**2))


def plain_and_mountains(generator):
    return 1 + 4 / (1 + np.exp((SIDE / 2 - COLUMNS[None]) / 10))


def patchy(generator):
    return np.exp(0.7 * patches(generator, 30))[None]


def calm_days_and_storms(generator):
    return np.exp(generator.normal(size=(12, 1))) * np.ones(SIDE**2)


def scattered(count):
    return lambda generator: generator.permutation(SIDE**2) < count


def lines(generator):
    return COLUMNS % 25 == 12


def between_clouds(generator):
    is_clear = patches(generator, 25) + 0.2 * patches(generator, 4) < 0.5
    return is_clear & (ROWS % 3 == 0) & (COLUMNS % 3 == 0)


# For each case: the true deviation by slice and cell, and the cells that are sampled.
CASES = {
    "stationary": (even, scattered(1000)),
    "plain and mountains": (plain_and_mountains, scattered(1000)),
    "patchy": (patchy, scattered(3000)),
    "patchy, on lines": (patchy, lines),
    "patchy, under clouds": (patchy, between_clouds),
    "calm days and storms": (calm_days_and_storms, scattered(100)),
}


def table(values, cells):
    coordinates = {"x": ("i", COLUMNS[cells] * 1.0), "y": ("i", ROWS[cells] * 1.0)}
    return xr.Dataset({"v": (("time", "i"), values[:, cells])}, coordinates)


def trial(deviations_of, sampling, generator):
    """Whether the fit chose a local scale, and the scores with a constant one and its own."""
    deviations = deviations_of(generator)
    values = deviations * [stationary_field(generator) for _ in deviations]
    is_sampled = sampling(generator)
    unsampled = np.flatnonzero(~is_sampled)
    if sampling is between_clouds:
        distances = ndimage.distance_transform_edt(~is_sampled.reshape(SIDE, SIDE))
        unsampled = np.flatnonzero(distances > 2)
    scored = generator.choice(unsampled, SCORED_CELLS, replace=False)
    samples = table(values, is_sampled)
    truth = table(values, scored)
    low, high = np.quantile(deviations[:, scored], [0.25, 0.75])
    parts = [True, deviations[:, scored] <= low, deviations[:, scored] >= high]
    fitted = samples.krige.fit("v")
    figures = [fitted.variance_scale == "local"]
    for method in (fitted.replace(variance_scale="constant"), fitted):
        result = samples.krige("v", truth, method).compute().assign(observed=truth.v)
        by_part = [xk.scores(result.where(xr.ones_like(truth.v, bool) & part)) for part in parts]
        figures += [by_part[0].crps, *(scores.coverage_95 for scores in by_part)]
    return figures


def main():
    print("Coverage of 95% intervals: all cells, the quietest quarter and the roughest")
    print(f"{'':22}{'chosen':>8}{'CRPS ratio':>12}{'constant':>21}{'default':>21}")
    for number, (name, case) in enumerate(CASES.items()):
        trials = [trial(*case, np.random.default_rng([number, seed])) for seed in range(SEEDS)]
        chosen, *figures = np.mean(trials, axis=0)
        constant, default = np.reshape(figures, (2, -1))
        coverages = "".join(f"{share:7.1%}" for share in (*constant[1:], *default[1:]))
        print(f"{name:22}{chosen:8.0%}{default[0] / constant[0]:12.3f}{coverages}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xk.KrigingWarning)
    main()
