"""
From reflection times to depths
===============================

A seismic ray leaves a dipping reflector at a right angle, so the echo does not come from straight
below. ``xk.migrate`` moves each simulated pick to the point that reflected it, using the kriged
gradient of the times.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xkrige as xk


def reflector(x, y):
    """The depth of a dome on a slope, and its derivatives to the east and to the north."""
    dome = 450 * np.exp(-((x - 3000) ** 2 + (y - 2800) ** 2) / 1500**2)
    depth = 2000 + 0.08 * x - dome
    return depth, 0.08 + 2 * dome * (x - 3000) / 1500**2, 2 * dome * (y - 2800) / 1500**2


generator = np.random.default_rng(0)
x, y = generator.uniform(0, 6000, (2, 900))
depth, east, north = reflector(x, y)
velocity = 2900 + 0.03 * y
times = 2 * depth * np.sqrt(1 + east**2 + north**2) / velocity + generator.normal(0, 0.001, 900)
# The velocity was measured at every sixth shot.
velocities = np.where(np.arange(900) % 6, np.nan, velocity + generator.normal(0, 25, 900))
shots = xr.Dataset(
    {"time": ("shot", times), "velocity": ("shot", velocities)},
    {
        "x": ("shot", x + depth * east, {"units": "m"}),
        "y": ("shot", y + depth * north, {"units": "m"}),
    },
)

# %%
# The migrated picks are ordinary samples, which intrinsic kriging then grids.
smoothing = xk.Residual(xk.Nugget(filtered=True))
migrated = xk.migrate(shots, time="time", velocity="velocity", velocity_method=smoothing)
straight_down = shots.assign(depth=shots.time * migrated.velocity / 2)

grid = xk.grid((300, 5700), (300, 5700), spacing=50)
for name, picks in (("Not migrated", straight_down), ("Migrated", migrated)):
    result = picks.krige("depth", grid, xk.Intrinsic()).compute()
    errors = result.estimate - reflector(grid.x, grid.y)[0]
    print(f"{name}: the RMS error is {float(np.sqrt((errors**2).mean())):.1f} m.")
result.krige.plot(hillshade=True)
plt.show()
