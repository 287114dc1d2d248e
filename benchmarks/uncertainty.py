"""Every method's stated deviation over its real error, on withheld truth.

``python benchmarks/uncertainty.py [FOLDER]``. If the folder has radolan_gauge_radar.csv.gz, an hour
of the German Weather Service's rain gauges from OpenSenseAction/mergeplg, that is tried too.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial.distance import cdist

import xkrige as xk

SAMPLES = 300
WITHHELD = 900
SEEDS = 4
SLICES = 8
FOLDS = 5
ALLOWED_FACTOR = 1.5
MEUSE = Path(__file__).parents[1] / "tests/data/reference/meuse.csv"
METHODS = {
    "Simple": xk.Simple(),
    "Ordinary": xk.Ordinary(),
    "Universal": xk.Universal(),
    "Residual": xk.Residual(),
    "Intrinsic": xk.Intrinsic(),
    "Cokriging": xk.Cokriging(secondary="secondary"),
    "Indicator": xk.Indicator(),
    "Probability": xk.Probability(),
    "Lognormal": xk.Lognormal(),
    "Transformed": xk.Transformed(),
    "Multigaussian": xk.Multigaussian(),
    "Disjunctive": xk.Disjunctive(),
}


class Split(NamedTuple):
    """Samples of `value` and of a `secondary` variable, and the values that they are to predict."""

    samples: xr.Dataset
    truth: xr.Dataset


class Score(NamedTuple):
    """Root mean squares, over all the withheld values of a case."""

    deviation: float
    error: float


def gaussian_fields(places: np.ndarray, count: int, generator: np.random.Generator) -> np.ndarray:
    """Standard normal fields, one in each row, with a range of 0.3 and a nugget of 0.05."""
    covariances = 0.95 * np.exp(-10 * cdist(places, places)) + 0.05 * np.eye(len(places))
    return generator.normal(size=(count, len(places))) @ np.linalg.cholesky(covariances).T


def simulated_values(kind: str, fields: np.ndarray, x: np.ndarray, is_stack: bool) -> np.ndarray:
    """The slices of a stack run from a dry or calm one to one that is ten times as strong."""
    strength = np.geomspace(0.3, 3, SLICES)[:, None] if is_stack else 1.0
    if kind == "Gaussian":
        return strength * (10 + fields)
    if kind == "lognormal":
        return strength * np.exp(fields)
    if kind == "trending":
        return strength * np.exp(0.3 * fields + 4 * x)
    dry_below = np.linspace(1.5, -0.5, SLICES)[:, None] if is_stack else 0.7
    return strength * np.maximum(fields - dry_below, 0) ** 1.5


def simulated(kind: str, is_stack: bool) -> Iterator[Split]:
    count = SLICES if is_stack else 1
    for seed in range(1 if is_stack else SEEDS):
        generator = np.random.default_rng(seed)
        places = generator.random((SAMPLES + WITHHELD, 2))
        fields, noise = np.split(gaussian_fields(places, 2 * count, generator), 2)
        values = simulated_values(kind, fields, places[:, 0], is_stack)
        secondary = simulated_values(kind, 0.8 * fields + 0.6 * noise, places[:, 0], is_stack)
        dataset = xr.Dataset(
            {"value": (("time", "i"), values), "secondary": (("time", "i"), secondary)},
            {"x": ("i", 1000 * places[:, 0]), "y": ("i", 1000 * places[:, 1])},
        ).squeeze()
        yield Split(dataset.isel(i=slice(SAMPLES)), dataset.isel(i=slice(SAMPLES, None)))


def in_folds(table: xr.Dataset, value: str, secondary: str) -> Iterator[Split]:
    """Each fold is predicted by a method that is fitted without it."""
    dataset = xr.Dataset(
        {
            "value": ("i", 1.0 * table[value].values),
            "secondary": ("i", 1.0 * table[secondary].values),
        },
        {"x": ("i", table.x.values), "y": ("i", table.y.values)},
    )
    folds = np.random.default_rng(0).permutation(dataset.sizes["i"]) % FOLDS
    for fold in range(FOLDS):
        yield Split(dataset.isel(i=folds != fold), dataset.isel(i=folds == fold))


def cases(folder: Path | None) -> Iterator[tuple[str, list[Split]]]:
    for is_stack in (False, True):
        for kind in ("Gaussian", "lognormal", "trending", "zero-inflated"):
            yield f"{kind} {'stack' if is_stack else 'field'}", list(simulated(kind, is_stack))
    meuse = xk.read_samples(MEUSE)
    for metal in ("cadmium", "zinc"):
        yield f"Meuse {metal}", list(in_folds(meuse, metal, "elev"))
    if folder is not None:
        rain = xk.read_samples(folder / "radolan_gauge_radar.csv.gz")
        yield "radolan rain", list(in_folds(rain, "value", "radar"))


def score(method: xk.Method, splits: list[Split]) -> Score | None:
    """None for the logarithm of zeros."""
    if isinstance(method, xk.Lognormal) and any(split.samples.value.min() <= 0 for split in splits):
        return None
    variances = []
    squared_errors = []
    for samples, truth in splits:
        result = samples.krige("value", truth.coords.to_dataset(), method).compute()
        variances.append(float(result["variance"].mean()))
        squared_errors.append(float(((result.estimate - truth.value) ** 2).mean()))
    return Score(deviation=np.mean(variances) ** 0.5, error=np.mean(squared_errors) ** 0.5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--cases", nargs="+", default=[""], help="words in their names")
    options = parser.parse_args()

    print("Stated deviation over real error, and in brackets that error over Ordinary's")
    print(f"{'':20}" + "".join(f"{name:>14}" for name in options.methods))
    misses = []
    for case, splits in cases(options.folder):
        if not any(word in case for word in options.cases):
            continue
        ordinary = score(xk.Ordinary(), splits)
        row = f"{case:20}"
        for name in options.methods:
            found = ordinary if name == "Ordinary" else score(METHODS[name], splits)
            if found is None:
                row += f"{'':14}"
                continue
            ratio = found.deviation / found.error
            row += f"{ratio:7.2f} ({found.error / ordinary.error:4.2f})"
            if not 1 / ALLOWED_FACTOR <= ratio <= ALLOWED_FACTOR:
                misses.append(f"{name} on {case}")
        print(row, flush=True)
    print(f"Beyond a factor of {ALLOWED_FACTOR}: {', '.join(misses) or 'none'}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", xk.KrigingWarning)
    main()
