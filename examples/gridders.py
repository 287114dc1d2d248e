"""
Kriging beside the classic gridders
===================================

Eight methods rebuild a landscape from 300 of its heights. The landscape is the elevation grid that
comes with Matplotlib, so each map's true error is known.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.cbook import get_sample_data

import xkrige as xk

heights = get_sample_data("jacksboro_fault_dem.npz")["elevation"][159::-1, :160].astype(float)
terrain = xr.DataArray(heights, {"y": 90.0 * np.arange(160), "x": 75.0 * np.arange(160)})
cells = np.random.default_rng(0).choice(terrain.size, 300, replace=False)
rows, columns = np.unravel_index(cells, terrain.shape)
samples = terrain.isel(y=("spot", rows), x=("spot", columns)).to_dataset(name="height")

methods = [
    xk.Ordinary(),
    xk.InverseDistance(),
    xk.Nearest(),
    xk.TrendSurface(3),
    xk.Triangulation(),
    xk.MinimumCurvature(tension=0.25),
    xk.Harmonic(),
    xk.RegularizedSpline(smoothing=0.1),
]

figure, panels = plt.subplots(2, 4, figsize=(11, 7), layout="compressed")
for axes, method in zip(panels.flat, methods, strict=True):
    estimate = samples.krige("height", terrain, method).estimate.compute()
    error = float(np.sqrt(((estimate - terrain) ** 2).mean()))
    mesh = axes.pcolormesh(terrain.x, terrain.y, estimate, vmin=350, vmax=900, cmap="gist_earth")
    axes.set(title=f"{type(method).__name__}\nRMSE {error:.0f} m", aspect=1, xticks=[], yticks=[])
figure.colorbar(mesh, ax=panels, label="height (m)", shrink=0.6)
plt.show()
