"""Make the simulated files in this folder again: ``python data/simulate.py``."""

from pathlib import Path

import numpy as np
import pandas as pd
import rioxarray  # noqa: F401 (it adds `.rio`, which writes the raster)
import xarray as xr

import xkrige as xk

HERE = Path(__file__).parent
generator = np.random.default_rng(0)


def field(target, model, seed, **keywords):
    return xk.random_field(target, model, seed=seed, **keywords).squeeze(drop=True).compute()


def stations_and_terrain():
    """Ten days at 50 stations, a twentieth of them missing, and the heights of the region."""
    grid = xk.grid((10, 13), (45, 47), spacing=0.025, crs="EPSG:4326")
    relief = field(grid, xk.Matern(sill=0.3, range=120e3, smoothness=1), seed=3)
    terrain = (700 * np.exp(relief)).round().astype("int16")
    terrain.rio.to_raster(HERE / "terrain.tif", compress="deflate")

    x, y = terrain.dims[::-1]
    picks = {dim: ("station", generator.integers(terrain.sizes[dim], size=50)) for dim in (x, y)}
    heights = terrain.isel(picks).rename({x: "lon", y: "lat"})
    days = pd.date_range("2024-04-01", periods=10)
    ds = heights.to_dataset(name="elevation").assign_coords(date=days)
    model = xk.Nugget(0.1) + xk.Matern(sill=6, range=500e3, time_range="6D", smoothness=1)
    ds["temperature"] = 9 - 0.0065 * ds.elevation + field(ds, model, seed=1, time="date")
    ds["station"] = [f"S{number:02}" for number in range(1, 51)]
    columns = ["lon", "lat", "elevation", "temperature"]
    table = ds.to_dataframe(["station", "date"])[columns].round({"lon": 4, "lat": 4, columns[3]: 1})
    table.sample(frac=0.95, random_state=0).sort_index().to_csv(HERE / "stations.csv")


def flight_lines():
    """Sixteen lines to the north and three ties to the east, each with an error of its own."""
    lines = {
        f"L{n + 1}": (n * 400.0 + 0 * np.arange(101), np.arange(101) * 60.0) for n in range(16)
    }
    ties = {f"T{n + 1}": (np.arange(101) * 60.0, np.full(101, 900.0 + n * 2100)) for n in range(3)}
    parts = []
    for name, (x, y) in (lines | ties).items():
        east, north = np.round(generator.normal([x + 500_000, y + 7_500_000], 6))
        level = generator.normal(0, 20)
        parts.append(pd.DataFrame({"line": name, "x": east, "y": north, "anomaly": level}))
    table = pd.concat(parts, ignore_index=True)
    places = xr.Dataset(coords={name: ("fix", table[name]) for name in "xy"})
    model = xk.Nugget(0.5) + xk.Matern(sill=2500, range=(4000, 2200), azimuth=50, smoothness=2)
    table["anomaly"] = (table.anomaly + field(places, model, seed=2).values).round(1)
    table.astype({"x": int, "y": int}).to_csv(HERE / "flight_lines.csv", index=False)


if __name__ == "__main__":
    stations_and_terrain()
    flight_lines()
