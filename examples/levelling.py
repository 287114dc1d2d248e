"""Levelling a simulated line survey by filtering the error that each line carries."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from shared import field, save

import xkrige as xk

generator = np.random.default_rng(3)
along, across = (
    xr.DataArray(np.arange(0, 16_001, 50.0), dims="fix"),
    np.arange(1000, 16_000, 2000.0),
)
is_north = xr.DataArray(np.arange(16) < 8, dims="line")
offset = xr.DataArray(np.tile(across, 2) + generator.uniform(-3, 3, 16), dims="line")
ds = xr.Dataset(
    coords={
        "x": offset.where(is_north, along),
        "y": xr.where(is_north, along, offset),
        "line": np.arange(16),
    }
)
ds["gravity"] = 5.5 * field(ds.x, ds.y, scale=1500, seed=0, smoothness=2) + offset.copy(
    data=generator.normal(0, 1.95, 16)
)
ds["gravity"] += generator.normal(0, 0.02, ds.gravity.shape)
ds["gravity"].attrs["units"] = "mGal"

search = xk.Search(radius=4000, sectors=8, max_per_sector=40, min_points=50, min_per_group=30)
model = xk.Nugget(filtered=True) + xk.Matern(smoothness=1) + xk.GroupError()
method = ds.krige.fit("gravity", xk.Ordinary(model, search), groups="line")
print(method.model)
variograms = ds.krige.variogram(
    "gravity", groups="line", pairs=["within", "between"], lag=200, max_lag=3000
)
save(variograms.krige.plot(model=method), "line_variograms")

levelled = ds.assign(gravity=ds.krige("gravity", ds, method, groups="line").estimate.compute())
figure, panels = plt.subplots(1, 2, figsize=(10, 4.6), layout="constrained")
for axes, own, title in zip(panels, (ds, levelled), ("as flown", "levelled"), strict=True):
    misses = own.krige.crossovers("gravity", groups="line", max_distance=7).difference
    dots = axes.scatter(
        *(own[k].transpose("line", "fix") for k in "xy"),
        9,
        own.gravity.transpose("line", "fix"),
        vmin=-12,
        vmax=12,
        cmap="RdBu_r",
    )
    axes.set(
        title=f"{title}: crossovers {float(misses.min()):.2f} to {float(misses.max()):.2f}",
        aspect="equal",
    )
figure.colorbar(dots, ax=panels, label="mGal")
save(figure, "levelling")
