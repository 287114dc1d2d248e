"""
Regional field, anomalies and new sites
=======================================

A simulated aeromagnetic survey has a regional slope under its anomalies. Universal kriging
separates the two, and the kriging variance says where to measure next.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xkrige as xk

# Twenty lines, a kilometre apart, with a reading every 250 m. A town was not flown.
drift_of_craft = np.random.default_rng(0).normal(0, 60, (20, 80))
x = np.arange(500, 20_000, 1000.0)[:, None] + drift_of_craft
survey = xr.Dataset(coords={"x": (("line", "fix"), x), "y": ("fix", np.arange(125, 20_000, 250.0))})
true_model = xk.Nugget(9) + xk.Matern(sill=3600, range=3000, smoothness=1.5)
anomalies = xk.random_field(survey, true_model, seed=2).squeeze(drop=True).compute()
field = 43_000 + 0.03 * survey.x + 0.02 * survey.y + anomalies
is_flown = np.hypot(survey.x - 13_000, survey.y - 7000) > 2200
survey["field"] = field.where(is_flown).assign_attrs(units="nT")

# %%
# ``drift=1`` makes the mean a plane. ``xk.Mean()`` estimates that plane in place of the field.
method = survey.krige.fit("field", xk.Universal(drift=1))
print(method.model)
grid = survey.krige.grid(spacing=200)
total = survey.krige("field", grid, method).compute()
regional = survey.krige("field", grid, method, quantity=xk.Mean()).compute()
sites = survey.krige.suggest_samples("field", grid, method, n=5, mask="hull")

layers = {
    "total field": total.estimate,
    "regional field": regional.estimate,
    "anomalies": total.estimate - regional.estimate,
    "standard deviation, and five new sites": np.sqrt(total["variance"]),
}
figure, panels = plt.subplots(2, 2, figsize=(9.5, 8), layout="compressed")
for axes, (title, layer) in zip(panels.flat, layers.items(), strict=True):
    figure.colorbar(axes.pcolormesh(grid.x / 1000, grid.y / 1000, layer), label="nT")
    axes.set(title=title, aspect="equal", xlabel="km")
axes.scatter(sites.x / 1000, sites.y / 1000, color="red", marker="x")

# %%
# The variogram of residuals lies below the true one, so the plot also draws what the model predicts
# for residuals.
survey.krige.variogram("field", drift=1).krige.plot(model=method)
plt.show()
