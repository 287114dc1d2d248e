"""A simulated aeromagnetic survey: the regional field, the anomalies, and where to measure next."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from shared import field, save

import xkrige as xk

generator = np.random.default_rng(0)
x = xr.DataArray(
    np.arange(500, 20_000, 1000.0)[:, None] + generator.normal(0, 60, (20, 80)),
    dims=("line", "fix"),
)
ds = xr.Dataset(coords={"x": x, "y": ("fix", np.arange(125, 20_000, 250.0))})
regional = 43_000 + 0.03 * ds.x + 0.02 * ds.y
ds["field"] = regional + 60 * field(ds.x, ds.y, scale=600, seed=2) + generator.normal(0, 3, x.shape)
ds["field"].attrs["units"] = "nT"
ds["field"] = ds.field.where(np.hypot(ds.x - 13_000, ds.y - 7000) > 2200)  # A town was not flown.

method = ds.krige.fit("field", xk.Universal(drift=1, search=xk.Search(None)))
print(method.model)
save(ds.krige.variogram("field", drift=1).krige.plot(model=method), "residual_variogram")
# A sample's neighbours along its own line would flatter the map between lines.
print(
    xk.scores(
        ds.krige.cross_validate("field", xk.Universal(method.model), exclude_radius=600)
    ).round(2)
)

grid = ds.krige.grid(spacing=200)
total = ds.krige("field", grid, method).compute()
drift = ds.krige("field", grid, method, quantity=xk.Mean()).compute()
sites = ds.krige.suggest_samples("field", grid, xk.Universal(method.model), n=5, mask="hull")

layers = {
    "total field": total.estimate,
    "regional": drift.estimate,
    "residual": total.estimate - drift.estimate,
}
layers["standard deviation, and five new sites"] = np.sqrt(total["variance"])
figure, panels = plt.subplots(2, 2, figsize=(9.5, 8), layout="constrained")
for axes, (title, layer) in zip(panels.flat, layers.items(), strict=True):
    figure.colorbar(axes.pcolormesh(grid.x / 1000, grid.y / 1000, layer), label="nT")
    axes.set(title=title, aspect="equal", xlabel="km")
axes.scatter(sites.x / 1000, sites.y / 1000, color="red", marker="x")
save(figure, "aeromagnetic")
