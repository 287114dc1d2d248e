"""Four public surveys, each with the part withheld that a map would have to bridge.

A folder holds them as CSV files with the columns ``x``, ``y`` and ``value``:

- ``rio_magnetic.csv.gz``, with ``line_type`` and ``line``: the Geological Survey of Brazil's
  airborne survey of Rio de Janeiro, from ``verde.datasets.fetch_rio_magnetic``;
- ``baja_bathymetry.csv.gz``: NOAA's ship tracks, from ``verde.datasets.fetch_baja_bathymetry``;
- ``babbitt_cu_20ft.csv.gz``, with ``z`` and ``hole``: copper in 20 ft composites of the Babbitt
  assays, from the repository opengeostat/pygslib;
- ``ebergotzen_sand.csv``: topsoil sand, from ``eberg`` in the R package plotKML.
"""

import numpy as np
import pandas as pd
from holdouts import split, table


def rio(folder):
    """Every fourth flight line is withheld."""
    frame = pd.read_csv(folder / "rio_magnetic.csv.gz")
    frame = frame[frame.line_type == "LINE"]
    samples = table(frame[["x", "y"]].values, frame.value.values, ("lon", "lat"))
    return split(samples, frame.line.isin(np.unique(frame.line)[2::4]).values)


def baja(folder):
    """A tenth of the squares of 0.2° are withheld."""
    frame = pd.read_csv(folder / "baja_bathymetry.csv.gz")
    places = frame[["x", "y"]].values
    column, row = np.floor(places / 0.2).astype(int).T
    samples = table(places, frame.value.values, ("lon", "lat"))
    return split(samples, (7 * column + 3 * row) % 10 == 0)


def babbitt(folder):
    """Grades are capped at their 99.5% quantile, and every fifth hole is withheld."""
    frame = pd.read_csv(folder / "babbitt_cu_20ft.csv.gz", dtype={"hole": str})
    grades = frame.value.clip(upper=frame.value.quantile(0.995))
    samples = table(frame[["x", "y", "z"]].values, grades.values)
    return split(samples, frame.hole.isin(sorted(set(frame.hole))[::5]).values)


def ebergotzen(folder):
    """Every fifth row is withheld."""
    frame = pd.read_csv(folder / "ebergotzen_sand.csv")
    samples = table(frame[["x", "y"]].values, frame.value.values)
    return split(samples, np.arange(len(frame)) % 5 == 0)


SURVEYS = {"Rio": rio, "Baja": baja, "Babbitt": babbitt, "Ebergötzen": ebergotzen}
