"""
How large is the contaminated area?
===================================

A kriged map is smoother than the ground, so the area above a limit cannot be read from it.
Realizations are as rough as the ground, and their spread gives that area with its uncertainty.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xkrige as xk

LIMIT = 600
HECTARES_IN_CELL = 10 * 10 / 10_000


def true_lead(target):
    """The simulated ground, which is the same for the pits and for the grid."""
    model = xk.Nugget(0.05) + xk.Spherical(sill=0.7, range=200)
    return 220 * np.exp(xk.random_field(target, model, seed=3).squeeze(drop=True).compute())


x, y = np.random.default_rng(1).uniform(0, 600, (2, 150))
samples = xr.Dataset(coords={"x": ("pit", x), "y": ("pit", y)})
samples["lead"] = true_lead(samples).assign_attrs(long_name="lead", units="mg/kg")
grid = xk.grid((0, 600), (0, 600), spacing=10)

# %%
# Each realization honours the samples. ``variance=True`` adds the kriged map itself.
method = xk.Multigaussian()
result = samples.krige.simulate("lead", grid, method, realizations=200, variance=True).compute()
result.krige.plot(samples=samples)


# %%
def hectares_above(maps):
    return (maps > LIMIT).sum(("y", "x")) * HECTARES_IN_CELL


hectares = hectares_above(result.simulation)
low, median, high = hectares.quantile([0.05, 0.5, 0.95]).values
print(f"{median:.1f} ha lie above the limit, and with 90% confidence {low:.1f} to {high:.1f} ha.")

figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
axes.hist(hectares, bins=25, color="0.7", label="realizations")
axes.axvline(float(hectares_above(result.estimate)), color="C3", label="the kriged map")
axes.axvline(float(hectares_above(true_lead(grid))), color="black", ls="--", label="the truth")
axes.set(xlabel=f"area above {LIMIT} mg/kg (ha)", ylabel="number of realizations")
axes.legend()
plt.show()
