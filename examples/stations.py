"""
Daily temperatures on a terrain grid
====================================

A simulated month at 200 stations, in longitude and latitude. Elevation is an external drift, so
each day's map follows the terrain with that day's own lapse rate.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import xkrige as xk


def elevation_of(target):
    relief = xk.random_field(target, xk.Matern(sill=0.3, range=400e3, smoothness=1), seed=4)
    return 900 * np.exp(relief.squeeze(drop=True).compute())


generator = np.random.default_rng(0)
lon, lat = generator.uniform((-106, 18), (-98, 24), (200, 2)).T
days = pd.date_range("2024-01-01", periods=30)
stations = xr.Dataset(coords={"lon": ("station", lon), "lat": ("station", lat), "time": days})
stations["elevation"] = elevation_of(stations)
model = xk.Nugget(0.1) + xk.Matern(sill=4, range=900e3, time_range="5D", smoothness=1)
weather = xk.random_field(stations, model, seed=5, time="time").squeeze(drop=True).compute()
temperature = 24 + weather - 0.0065 * stations.elevation
is_reported = generator.random(temperature.shape) < 0.97
stations["temperature"] = temperature.where(is_reported)
stations["temperature"].attrs = {"units": "degC"}

# %%
# The grid needs the covariate too. The result has a map for each day, and the plot shows four.
grid = stations.krige.grid(spacing=0.05)
grid["elevation"] = elevation_of(grid)
method = xk.Universal(drift=0, external="elevation", search=xk.Search(24))
result = stations.krige("temperature", grid, method)
print(result.krige.method.model)
result.krige.plot(samples=stations)

# %%
# One place gives its series in time.
result.krige.plot(lon=-102, lat=21)
plt.show()
