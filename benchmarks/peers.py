"""Each peer's own way from samples to a map: a variogram, a least-squares fit and ordinary kriging.

A peer's function takes places and values. It fits a nugget and a spherical structure, and returns a
function from cells to estimates and variances.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

NEIGHBOURS = 24
MAX_LAG = 375
CLASSES = 15
# A peer counts every pair, so a user would give its variogram only some of a large survey.
MAX_IN_VARIOGRAM = 5000


def some(places, values):
    rows = np.random.default_rng(0).permutation(len(places))[:MAX_IN_VARIOGRAM]
    return places[rows], values[rows]


def with_boitata(places, values):
    import boitata

    points = boitata.experimental_variogram(*some(places, values), MAX_LAG / CLASSES, MAX_LAG)
    model = boitata.Variogram.fit(points, "spherical", weighting="count/distance")
    search = boitata.Search(1e9, max_samples=NEIGHBOURS)
    kriging = boitata.OrdinaryKriging(model, search).fit(places, values)
    return lambda cells: kriging.predict(cells, return_variance=True)


def with_krigekit(places, values):
    import krigekit

    model = krigekit.VariogramModel()
    model.set_obs(*some(places, values))
    model.set_vgm("sph", nugget=values.var() / 4, sill=values.var(), a_major=MAX_LAG / 2)
    model.calc_experimental(cutoff=MAX_LAG, verbose=False)
    model.calc_average(h_width=MAX_LAG / CLASSES)
    model.fit(inplace=True)
    structures = [
        {key: value for key, value in specification.items() if key != "append"}
        for specification in model.to_kriging_specs()
    ]
    return lambda cells: krigekit.ordinary_kriging(places, values, cells, structures, NEIGHBOURS)


def with_pykrige(places, values):
    from pykrige import OrdinaryKriging

    kriging = OrdinaryKriging(*places.T, values, variogram_model="spherical", nlags=CLASSES)
    return lambda cells: kriging.execute(
        "points", *cells.T.copy(), backend="C", n_closest_points=NEIGHBOURS
    )


def with_gstools(places, values):
    """It has no local search, so it kriges from all the samples."""
    import gstools

    edges = np.linspace(0, MAX_LAG, CLASSES + 1)
    model = gstools.Spherical(dim=2)
    model.fit_variogram(*gstools.vario_estimate(places.T, values, edges), weights="inv")
    kriging = gstools.krige.Ordinary(model, places.T, values, exact=True)
    return lambda cells: kriging(cells.T, chunk_size=10_000)


GSTAT = f"""
suppressMessages(library(gstat))
table <- function(name, columns) {{
    numbers <- readBin(name, "double", file.size(name) / 8)
    setNames(as.data.frame(matrix(numbers, ncol = length(columns), byrow = TRUE)), columns)
}}
samples <- table("samples", c("x", "y", "v"))
some <- table("some", c("x", "y", "v"))
cells <- table("cells", c("x", "y"))
seconds <- function(work) system.time(work)[["elapsed"]]
fitting <- seconds({{
    points <- variogram(v ~ 1, ~ x + y, some, cutoff = {MAX_LAG}, width = {MAX_LAG / CLASSES})
    model <- fit.variogram(points, vgm(NA, "Sph", NA, NA))
}})
map <- function(at) krige(v ~ 1, ~ x + y, samples, at, model, nmax = {NEIGHBOURS}, debug.level = 0)
invisible(map(cells[1:10, ]))
setting_up <- seconds(map(cells[1:10, ]))
mapping <- seconds(out <- map(cells))
writeBin(c(fitting, setting_up, mapping, out$var1.pred, out$var1.var), "answer")
"""


def timed_gstat(places, values, cells):
    """R's own clock gives the times, so that its start and the files are not counted."""
    tables = {
        "samples": np.column_stack([places, values]),
        "some": np.column_stack(some(places, values)),
        "cells": cells,
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.tofile(Path(folder) / name)
        (Path(folder) / "race.R").write_text(GSTAT)
        subprocess.run(["Rscript", "race.R"], cwd=folder, check=True)
        answer = np.fromfile(Path(folder) / "answer")
    return answer[:3], answer[3:].reshape(2, -1)
