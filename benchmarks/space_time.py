"""The accuracy of the default call with ``time=``: simulated fields, satellite winds and stations.

    python benchmarks/space_time.py FOLDER [--studies simulated winds stations] [--fields 3]

The folder holds two CSV files with the columns ``x``, ``y``, ``time`` and ``value``:

- ``jason3_wind.csv.gz``: wind speeds along the tracks of Jason-3, from ``jason3`` in the R package
  GpGp;
- ``serbia_tmean.csv.gz``, with ``station`` and ``elevation``: daily mean temperatures of 2019 in
  and around Serbia, from the R package meteo.
"""

import argparse
import math
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from holdouts import scores_of

import xkrige as xk

SIDE = 100.0
DAYS = 48
STATIONS = 60
SCATTERED_SAMPLES = 2500
NEW_PLACES = 600
# What a day counts for as z. The fit gives z a range of its own, so it finds the best scaling.
METRES_IN_DAY = 1e6


def families():
    """A model of each family, for the square of `SIDE` and times in days."""
    in_space = xk.Exponential(sill=1, range=70)
    in_time = xk.Spherical(sill=1, range=math.inf, time_range=7)
    joint = xk.Matern(sill=0.7, range=45, time_range=6, smoothness=1.5)
    noise = xk.Nugget(0.05)
    site = xk.Nugget(0.1, persistent=True)
    return {
        "metric": noise + joint,
        "separable": noise + (site + in_space) * in_time,
        "product-sum": noise + in_space.scaled(0.4) + in_time.scaled(0.5) + in_space * in_time,
        "sum-metric": noise + site + in_space.scaled(0.4) + in_time + joint,
    }


def stations(generator):
    """Stations × days. Each station misses spells of one to four days, which are withheld."""
    places = np.repeat(generator.uniform(0, SIDE, (STATIONS, 2)), DAYS, axis=0)
    days = np.tile(np.arange(float(DAYS)), STATIONS)
    is_missing = np.zeros(len(days), bool)
    for start in np.flatnonzero(generator.random(len(days)) < 0.08):
        is_missing[start : start + generator.integers(1, 5)] = True
    return np.column_stack([places, days]), is_missing


def scattered(generator):
    """Random places and times. Every sixth day is withheld whole."""
    sites = generator.uniform(0, [SIDE, SIDE, DAYS], (SCATTERED_SAMPLES, 3))
    return sites, np.floor(sites[:, 2]) % 6 == 3


def simulated(model, layout, generator):
    """The samples, and the truth at new places and on missing days, from an exact simulation."""
    sites, is_missing = layout(generator)
    new_sites = generator.uniform(0, SIDE, (NEW_PLACES, 3))
    new_sites[:, 2] = generator.choice(sites[~is_missing, 2], NEW_PLACES)
    sites = np.vstack([sites, new_sites])
    roles = np.r_[np.where(is_missing, "missing days", "sample"), ["new places"] * NEW_PLACES]
    values = np.linalg.cholesky(covariances(model, sites)) @ generator.normal(size=len(sites))
    frame = pd.DataFrame(sites, columns=["x", "y", "time"]).assign(v=values, role=roles)
    return frame[frame.role == "sample"], frame[frame.role != "sample"]


def covariances(model, sites):
    """The lower triangle, which is all that a Cholesky factor needs."""
    matrix = np.zeros((len(sites), len(sites)))
    padded = np.insert(sites, 2, 0.0, axis=1)
    for stop in range(200, len(sites) + 200, 200):
        offsets = padded[stop - 200 : stop, None] - padded[:stop]
        matrix[stop - 200 : stop, :stop] = model.covariance_at(offsets)
    return matrix


def as_dataset(frame):
    coords = [name for name in ("x", "y", "lon", "lat", "z", "time") if name in frame]
    variables = {name: ("i", frame[name].to_numpy()) for name in frame}
    return xr.Dataset(variables).set_coords(coords)


def kriged(samples, truth, method=None, **options):
    """The truth with the columns ``error`` and ``deviation``."""
    result = xk.krige(as_dataset(samples), "v", as_dataset(truth), method, **options).compute()
    errors = result.estimate.values - truth.v.to_numpy()
    return truth.assign(error=errors, deviation=np.sqrt(result["variance"].values))


def scores(frame):
    return scores_of(frame.error.to_numpy(), frame.deviation.to_numpy())


def shown(frame):
    rmse, crps, coverage = scores(frame)
    return f"RMSE {rmse:.3f}  CRPS {crps:.3f}  coverage {coverage:.1%}"


def timed_fit(samples, method=None):
    start = time.process_time()
    fitted = xk.fit(as_dataset(samples), "v", method, time="time")
    print(f"  Fitted to {len(samples):,} samples in {time.process_time() - start:.1f} s of CPU:")
    print(f"  {fitted!r}")
    return fitted


def simulated_study(arguments):
    print("Simulated fields: the default's RMSE over the true model's, and its coverage")
    for number, (name, model) in enumerate(families().items()):
        for layout in (stations, scattered):
            by_default = []
            by_truth = []
            for field in range(arguments.fields):
                samples, truth = simulated(model, layout, np.random.default_rng([number, field]))
                by_default.append(kriged(samples, truth, time="time"))
                by_truth.append(kriged(samples, truth, model, time="time"))
            best = dict(list(pd.concat(by_truth).groupby("role")))
            for role, frame in pd.concat(by_default).groupby("role"):
                ratio = scores(frame).rmse / scores(best[role]).rmse
                coverage = scores(frame).coverage
                print(f"  {name:12} {layout.__name__:10} {role:13} {ratio:.3f}  {coverage:.1%}")


def real_table(path):
    frame = pd.read_csv(path, parse_dates=["time"])
    return frame.rename(columns={"x": "lon", "y": "lat", "value": "v"})


def with_time_as_z(frame):
    days = (frame.time - pd.Timestamp("2016-08-04")) / pd.Timedelta(days=1)
    return frame.drop(columns="time").assign(z=days * METRES_IN_DAY)


def winds_study(arguments):
    """Each of five folds withholds every fifth half hour, so none has neighbours on its track."""
    print("Jason-3 winds, every fifth half hour withheld")
    frame = real_table(arguments.folder / "jason3_wind.csv.gz")
    folds = (frame.time - frame.time.min()) // pd.Timedelta("30min") % 5
    ways = {
        "The default with time=": lambda *tables: kriged(*tables, time="time"),
        "Time as z": lambda *tables: kriged(*map(with_time_as_z, tables)),
        "Without time": lambda *tables: kriged(*(each.drop(columns="time") for each in tables)),
    }
    for name, way in ways.items():
        errors = [way(frame[folds != fold], frame[folds == fold]) for fold in range(5)]
        by_fold = ", ".join(f"{scores(each).rmse:.3f}" for each in errors)
        print(f"  {name:23} {shown(pd.concat(errors))}; by fold {by_fold}", flush=True)


def slice_by_slice(samples, truth, method):
    """Each date from its own samples, with one fit for all the dates."""
    frames = pd.concat([samples, truth]).groupby("station")[["lon", "lat", "elevation"]].first()
    network = frames.to_xarray().set_coords(["lon", "lat"])
    values = samples.set_index(["time", "station"]).v.to_xarray()
    stack = network.assign(v=values.reindex(station=network.station))
    result = xk.krige(stack, "v", network, method).compute()
    positions = {name: ("i", stack.indexes[name].get_indexer(truth[name])) for name in stack.dims}
    at_truth = result.isel(xr.Dataset(positions))
    errors = at_truth.estimate.values - truth.v.to_numpy()
    return truth.assign(error=errors, deviation=np.sqrt(at_truth["variance"].values))


def stations_study(arguments):
    """Each of five folds withholds a fifth of the stations whole, and some weeks of the others."""
    frame = real_table(arguments.folder / "serbia_tmean.csv.gz")
    station = frame.station.rank(method="dense").astype(int)
    week = frame.time.dt.day_of_year // 7
    methods = {"Ordinary": xk.Ordinary(), "elevation": xk.Universal(drift=0, external="elevation")}
    for name, method in methods.items():
        print(f"Serbian stations, {name}")
        in_time = []
        in_slices = []
        for fold in range(5):
            is_left_out = station % 5 == fold
            is_withheld = is_left_out | ((week + 3 * station) % 20 == fold)
            roles = np.where(is_left_out, "station left out", "missing week")
            samples, truth = frame[~is_withheld], frame.assign(role=roles)[is_withheld]
            fitted = timed_fit(samples, method) if fold == 0 else method
            in_time.append(kriged(samples, truth, fitted, time="time"))
            in_slices.append(slice_by_slice(samples, truth, method))
        for label, frames in (("with time=", in_time), ("slice by slice", in_slices)):
            for role, of_role in pd.concat(frames).groupby("role"):
                print(f"  {role:17} {label:15} {shown(of_role)}")


STUDIES = {"simulated": simulated_study, "winds": winds_study, "stations": stations_study}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--fields", type=int, default=3, help="of each family and layout")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", xk.KrigingWarning)
    for name in arguments.studies:
        STUDIES[name](arguments)


if __name__ == "__main__":
    main()
