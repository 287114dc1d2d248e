"""
The chance of exceeding a limit
===============================

Lead in the soil of a simulated site is skewed: most values are low, and a few are very high. Four
methods estimate the chance that it exceeds 400 mg/kg at each place.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xkrige as xk

LIMIT = 400

x, y = np.random.default_rng(1).uniform(0, 500, (2, 180))
samples = xr.Dataset(coords={"x": ("pit", x), "y": ("pit", y)}, attrs={"crs": "EPSG:32631"})
logarithms = xk.random_field(samples, xk.Nugget(0.05) + xk.Spherical(sill=0.7, range=200), seed=2)
samples["lead"] = 220 * np.exp(logarithms.squeeze(drop=True).compute())
samples["lead"].attrs = {"units": "mg/kg"}

# %%
# The Brier score is the mean squared error of a probability, so lower is better.
kinds = (xk.Transformed, xk.Multigaussian, xk.Disjunctive, xk.Indicator)
ranking = samples.krige.compare("lead", [kind(cutoffs=[LIMIT]) for kind in kinds])
print(ranking[["rmse", "brier"]].round(3))

# %%
# ``probability`` is that of staying at or below each cutoff, so the chance of exceeding it is the
# rest.
result = samples.krige("lead", samples.krige.grid(spacing=4), xk.Multigaussian(cutoffs=[LIMIT]))
chance = 1 - result.probability.sel(cutoff=LIMIT)
print(f"{float((chance > 0.5).mean()):.0%} of the site is more likely above the limit than not.")
result.krige.plot(samples=samples)
plt.show()
