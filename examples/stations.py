"""A simulated month of station temperatures in longitude and latitude, with elevation as drift."""

import numpy as np
import pandas as pd
import xarray as xr
from shared import OUTPUT, field, save

import xkrige as xk


def elevation(lon, lat):
    return 900 * np.exp(0.6 * field(lon, lat, scale=0.9, seed=4, smoothness=2))


generator = np.random.default_rng(0)
lon, lat = (
    xr.DataArray(generator.uniform(*span, 200), dims="station") for span in ((-106, -98), (18, 24))
)
day = xr.DataArray(np.arange(30), {"date": pd.date_range("2024-01-01", periods=30)})
weather = 24 + 2 * field(lon, lat, day, scale=2, seed=5) - 0.0065 * elevation(lon, lat)
table = xr.Dataset({"lon": lon, "lat": lat, "elevation": elevation(lon, lat)})
table["temperature"] = weather + generator.normal(0, 0.3, weather.shape)
table.to_dataframe().sample(frac=0.97, random_state=0).round(3).to_csv(OUTPUT / "stations.csv")

ds = xk.read_samples(OUTPUT / "stations.csv", station="station", time="date", crs="EPSG:4326")
ds["temperature"].attrs["units"] = "degC"
grid = ds.krige.grid(spacing=0.05)
grid["elevation"] = elevation(grid.lon, grid.lat).chunk()
method = xk.Universal(drift=0, external="elevation", search=xk.Search(24))
out = ds.krige("temperature", grid, method, store=OUTPUT / "temperature.nc", overwrite=True)
print(out.krige.method.model)
save(out.krige.plot(samples=ds, time="2024-01-15"), "stations")
