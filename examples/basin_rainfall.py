"""
Mean rainfall over basins
=========================

Each basin gets its daily mean rainfall, and the error of that mean, from a simulated month of
gauges with gaps.
"""

import geopandas as gpd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import shapely
import xarray as xr

import xkrige as xk

generator = np.random.default_rng(0)

# Twelve basins fill a round region, 200 km across.
region = shapely.Point(500e3, 5000e3).buffer(100e3)
west, south, east, north = region.bounds
outlets = shapely.multipoints(generator.uniform((430e3, 4930e3), (570e3, 5070e3), (12, 2)))
shapes = shapely.get_parts(shapely.voronoi_polygons(outlets, extend_to=region))
basins = gpd.GeoDataFrame(geometry=shapely.intersection(shapes, region), crs="EPSG:32633")
basins.index = pd.Index([f"basin {letter}" for letter in "ABCDEFGHIJKL"], name="basin")

# Sixty gauges, each of which misses about one day in ten.
x, y = generator.uniform((west, south), (east, north), (60, 2)).T
gauges = xr.Dataset(coords={"x": ("gauge", x), "y": ("gauge", y)}, attrs={"crs": "EPSG:32633"})
weather = xk.random_field(
    gauges, xk.Nugget(0.02) + xk.Matern(sill=0.5, range=150e3, smoothness=1), realizations=30
)
rain = ((2.5 + weather.values) ** 2).round(1)
rain[generator.random(rain.shape) < 0.1] = np.nan
gauges["rain"] = (("time", "gauge"), rain, {"units": "mm"})
gauges["time"] = pd.date_range("2024-11-01", periods=30)

# %%
# A GeoDataFrame of polygons is a target like any other.
out = gauges.krige("rain", basins, limits=(0, None))
table = out.sel(time="2024-11-15").krige.to_geodataframe()
table["deviation"] = np.sqrt(table["variance"])
print(table[["estimate", "deviation"]].round(2))

out.krige.to_file("basin_rainfall.gpkg", overwrite=True)
out.krige.plot(samples=gauges, time="2024-11-15")
plt.show()
