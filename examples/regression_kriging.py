"""
Regression kriging with a random forest
=======================================

On a simulated soil map, the terrain acts in a way that no linear drift can follow. A random forest
learns that effect, and kriging adds the rest.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from sklearn.ensemble import RandomForestRegressor

import xkrige as xk

grid = xk.grid((0, 6000), (0, 6000), spacing=50)


def field(model, seed):
    return xk.random_field(grid, model, seed=seed).squeeze(drop=True).compute()


# Clay gathers on wet ground, but only below a terrace, which no linear drift can follow.
grid["elevation"] = 200 + field(xk.Matern(sill=900, range=1500, smoothness=1.5), seed=1)
grid["wetness"] = 10 + field(xk.Exponential(sill=4, range=400), seed=2)
terrain = xr.where(grid.elevation < 200, 30 + 3 * (grid.wetness - 10), 16)
clay = terrain + field(xk.Nugget(1) + xk.Spherical(sill=9, range=1500), seed=3)

generator = np.random.default_rng(0)
cells = np.unravel_index(generator.choice(clay.size, 300, replace=False), clay.shape)
pits = grid.assign(clay=clay).isel(y=("pit", cells[0]), x=("pit", cells[1]))

# %%
# Both methods get the same covariates.
model = xk.Nugget() + xk.Spherical()
external = ["elevation", "wetness"]
forest = RandomForestRegressor(30, min_samples_leaf=3)
methods = {
    "External drift": xk.Universal(model, drift=0, external=external),
    "Regression kriging": xk.Residual(model, external=external, trend=forest),
}

figure, axes = plt.subplots(1, 3, figsize=(14, 4.6), layout="constrained", sharey=True)
style = {"vmin": 10, "vmax": 45, "add_colorbar": False}
image = clay.plot(ax=axes[0], **style)
axes[0].plot(pits.x, pits.y, "k.", markersize=2)
axes[0].set(title="The truth, and the pits", aspect=1)
for panel, (name, method) in zip(axes[1:], methods.items(), strict=True):
    out = pits.krige("clay", grid, method, limits=(0, 100)).compute()
    errors = out.estimate - clay
    coverage = float((errors**2 <= 1.96**2 * out.variance).mean())
    title = f"{name}\nRMSE {np.sqrt((errors**2).mean().item()):.1f}, {coverage:.0%} within ±1.96 σ"
    out.estimate.plot(ax=panel, **style)
    panel.set(title=title, aspect=1)
figure.colorbar(image, ax=axes, label="clay, %")
plt.show()
