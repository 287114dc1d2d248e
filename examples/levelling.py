"""
Levelling a line survey
=======================

Each line of a simulated gravity survey carries an error of its own, which stripes the map. A
``GroupError`` in the model filters it out, so that the lines agree where they cross.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xkrige as xk

# Eight lines run north and eight run east.
generator = np.random.default_rng(3)
along = xr.DataArray(np.arange(0, 16_001, 100.0), dims="fix")
across = np.tile(np.arange(1000, 16_000, 2000.0), 2) + generator.uniform(-3, 3, 16)
across = xr.DataArray(across, {"line": np.arange(16)})
runs_north = across.line < 8
survey = xr.Dataset(
    coords={"x": across.where(runs_north, along), "y": across.where(~runs_north, along)}
)
true_model = xk.Nugget(0.0004) + xk.Matern(sill=30, range=9000, smoothness=1.5)
gravity = xk.random_field(survey, true_model).squeeze(drop=True).compute()
line_errors = across.copy(data=generator.normal(0, 2, 16))
survey["gravity"] = (gravity + line_errors).assign_attrs(units="mGal")

# %%
# Kriging at the samples themselves gives their levelled values. ``filtered=True`` removes the
# instrument's noise too.
model = xk.Nugget(filtered=True) + xk.Matern() + xk.GroupError()
method = survey.krige.fit("gravity", model, groups="line")
print(method.model)
levelled = survey.assign(gravity=survey.krige("gravity", survey, method, groups="line").estimate)

figure, panels = plt.subplots(1, 2, figsize=(10, 4.6), layout="compressed")
for axes, title, lines in zip(panels, ("as flown", "levelled"), (survey, levelled), strict=True):
    lines = lines.compute().transpose("line", "fix")
    misses = lines.krige.crossovers("gravity", groups="line", max_distance=7).difference
    dots = axes.scatter(lines.x, lines.y, s=12, c=lines.gravity, vmin=-12, vmax=12, cmap="RdBu_r")
    axes.set(title=f"{title}: crossovers differ by up to {float(abs(misses).max()):.2f}", aspect=1)
figure.colorbar(dots, ax=panels, label="mGal")

# %%
# Pairs from different lines differ by the lines' errors too, so at short lags their variogram lies
# higher. On a survey of parallel lines it is also in another direction, so anisotropy adds to that.
variograms = survey.krige.variogram(
    "gravity", groups="line", pairs=["within", "between"], lag=200, max_lag=3000
)
variograms.krige.plot(model=method)
plt.show()
