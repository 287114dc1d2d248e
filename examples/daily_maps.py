"""
From satellite tracks to daily maps
===================================

No two of a simulated satellite's measurements share a time. With ``time=``, each day's map is
kriged from the passes before and after it too.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import xkrige as xk

generator = np.random.default_rng(0)

# Every six hours a pass crosses the sea, and measures at forty places on its way.
starts = pd.date_range("2024-03-01", periods=40, freq="6h").values[:, None]
along = np.linspace(0, 1, 40)
south_ends = generator.uniform(-38, -22, (40, 1))
headings = generator.choice([-4, 4], (40, 1))
tracks = xr.Dataset(
    coords={
        "lon": ("obs", (south_ends + headings * (along - 0.5)).ravel()),
        "lat": ("obs", np.tile(30 + 15 * along, 40)),
        "time": ("obs", (starts + (along * 240).astype("timedelta64[s]")).ravel()),
    }
)
sea = xk.Matern(sill=100, range=700e3, time_range="12D", smoothness=1.5)
height = xk.random_field(tracks, sea, time="time")[0].values + generator.normal(0, 2, 1600)
tracks["height"] = ("obs", height, {"long_name": "sea level anomaly", "units": "cm"})

# %%
# The target has the times at which maps are wanted. The fit chooses the model.
days = pd.date_range("2024-03-01 12:00", periods=10)
grid = xk.grid((-40, -20), (30, 45), spacing=0.4, crs="EPSG:4326").assign_coords(time=days)
maps = tracks.krige("height", grid, time="time", store="daily.zarr", overwrite=True)
print(maps.krige.method)

# %%
# Here the truth is known, so the maps and their deviations can be checked against it.
errors = (maps.estimate - xk.random_field(grid, sea, time="time")[0]).compute()
is_covered = abs(errors) < 1.96 * np.sqrt(maps["variance"])
print(f"The RMS error is {float(np.sqrt((errors**2).mean())):.1f} cm.")
print(f"The 95% intervals hold {float(is_covered.mean()):.0%} of the true values.")

maps.krige.plot(samples=tracks)
plt.show()
