"""Gaussian fields with a known model, sampled as real surveys sample them."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from holdouts import Holdout, table, under_clouds
from scipy import fft

import xkrige as xk

SIDE = 1000
_WITHHELD = 500


def scattered(count):
    return lambda generator: generator.uniform(0, SIDE, (count, 2))


def lines(generator):
    across = np.linspace(0, SIDE, 12).repeat(140) + generator.normal(0, 0.5, 12 * 140)
    return np.column_stack([across, np.tile(np.linspace(0, SIDE, 140), 12)])


def tracks(generator):
    starts = generator.uniform(0, SIDE, (14, 1, 2))
    headings = generator.uniform(0, 2 * np.pi, (14, 1))
    headings = headings + generator.normal(0, 0.03, (14, 260)).cumsum(axis=1)
    steps = 4 * np.stack([np.cos(headings), np.sin(headings)], axis=-1)
    places = (starts + steps.cumsum(axis=1)).reshape(-1, 2)
    return places[((places > 0) & (places < SIDE)).all(axis=1)]


def clusters(generator):
    return generator.normal(generator.uniform(0, SIDE, (40, 2)).repeat(30, axis=0), 12)


def vertical(count, depths):
    def places(generator):
        collars = generator.uniform(0, SIDE, (count, 2)).repeat(len(depths), axis=0)
        return np.column_stack([collars, -np.tile(depths, count)])

    return places


class Survey(NamedTuple):
    """A layout of samples, and the model of the field that they measure."""

    places: Callable[[np.random.Generator], np.ndarray]
    model: xk.Model
    seeds: int = 5
    outlier_count: int = 0


_ROUGH = xk.Nugget(0.05) + xk.Exponential(sill=1, range=400)
_SMOOTH = xk.Nugget(0.002) + xk.Matern(sill=1, range=300, smoothness=1.5)
_OBLIQUE = xk.Nugget(0.02) + xk.Spherical(sill=1, range=(500, 170), azimuth=60)
_NESTED = xk.Nugget(0.01) + xk.Matern(sill=0.2, range=40, smoothness=1.5) + _ROUGH[1]
_LAYERED = xk.Nugget(0.1) + xk.Spherical(sill=0.9, range=(600, 600, 20))
_DIPPING = xk.Nugget(0.1) + xk.Exponential(sill=0.9, range=(700, 400, 90), azimuth=40, dip=-20)
_STRATIFIED = xk.Nugget(0.01) + xk.Matern(sill=1, range=(900, 900, 0.1), smoothness=1.5)
_TEMPERATURE = xk.Exponential(sill=2, range=12) + xk.Exponential(sill=10, range=300)

SURVEYS = {
    "lines, smooth": Survey(lines, _SMOOTH),
    "lines, oblique": Survey(lines, _OBLIQUE),
    "lines, nested": Survey(lines, _NESTED),
    "tracks": Survey(tracks, _NESTED),
    "clusters": Survey(clusters, _ROUGH),
    "drill holes, layered": Survey(vertical(40, np.arange(0, 60, 2.0)), _LAYERED),
    "drill holes, dipping": Survey(vertical(50, np.arange(0, 300, 10.0)), _DIPPING),
    "profiles": Survey(vertical(25, np.arange(0, 0.3, 0.01)), _STRATIFIED),
    "one outlier in 400": Survey(scattered(400), _ROUGH, outlier_count=1),
    "50 samples": Survey(scattered(50), _ROUGH, seeds=20),
    "20 samples": Survey(scattered(20), _ROUGH, seeds=40),
    "12 samples": Survey(scattered(12), _ROUGH, seeds=40),
}


def draw(survey, seed):
    """An exact simulation at the samples, and at random places in the box around them."""
    generator = np.random.default_rng(seed)
    sampled = survey.places(generator)
    count, dimensions = sampled.shape
    withheld = generator.uniform(sampled.min(axis=0), sampled.max(axis=0), (_WITHHELD, dimensions))
    places = np.vstack([sampled, withheld])
    in_space = np.pad(places, ((0, 0), (0, 3 - dimensions)))
    covariances = survey.model.covariance_at(in_space[:, None] - in_space)
    values = 10 + np.linalg.cholesky(covariances) @ generator.normal(size=len(places))
    values[: survey.outlier_count] *= 10
    return Holdout(table(sampled, values[:count]), table(withheld, values[count:]))


@functools.lru_cache(maxsize=1)
def _amplitudes(model, shape):
    rows, columns = (fft.fftfreq(2 * size, 1 / (2 * size)) for size in shape)
    offsets = np.stack(np.broadcast_arrays(columns, rows[:, None], 0.0), axis=-1)
    return np.sqrt(fft.rfft2(model.covariance_at(offsets)).real.clip(0))


def lattice_field(model, shape, generator):
    """An exact simulation on a lattice, by embedding it in a periodic one twice the size."""
    noise = fft.rfft2(generator.normal(size=(2 * shape[0], 2 * shape[1])))
    return fft.irfft2(noise * _amplitudes(model, shape))[: shape[0], : shape[1]]


def clouds(seed):
    """A satellite's temperatures on 150,000 pixels, of which 30% are hidden."""
    generator = np.random.default_rng(seed)
    raster = lattice_field(_TEMPERATURE, (300, 500), generator)
    return under_clouds(raster, generator)


def cases():
    """Each layout's name, its holdouts, and the model of its field."""
    for name, survey in SURVEYS.items():
        yield name, [draw(survey, seed) for seed in range(survey.seeds)], survey.model
    yield "clouds", [clouds(seed) for seed in range(3)], _TEMPERATURE
