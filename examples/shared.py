"""What the examples share: the Meuse data, a folder for their output, and simulated fields."""

from pathlib import Path

import numpy as np

import xkrige as xk

MEUSE = Path(__file__).parents[1] / "tests" / "data" / "reference"
OUTPUT = Path("output")
OUTPUT.mkdir(exist_ok=True)


def meuse():
    """The samples, and the study area as a grid that is NaN outside it."""
    samples = xk.read_samples(MEUSE / "meuse.csv", crs="EPSG:28992")
    cells = xk.read_samples(MEUSE / "meuse_grid.csv").to_dataframe()
    samples["zinc"].attrs["units"] = "mg/kg"
    return samples, cells.set_index(["y", "x"]).to_xarray().sortby(["y", "x"])


def field(*axes, scale, seed, smoothness=3):
    """A random field of variance 1, as a sum of waves. It is smoother for a higher `smoothness`."""
    generator = np.random.default_rng(seed)
    waves = generator.normal(size=(len(axes), 400)) / np.sqrt(generator.chisquare(smoothness, 400))
    total = 0
    for wave, phase in zip(waves.T, generator.uniform(0, 2 * np.pi, 400), strict=True):
        total = total + np.cos(
            sum(k * axis / scale for k, axis in zip(wave, axes, strict=True)) + phase
        )
    return total / np.sqrt(200)


def save(figure, name):
    figure.savefig(OUTPUT / f"{name}.png", dpi=90)
    print(f"drew {OUTPUT / name}.png")
