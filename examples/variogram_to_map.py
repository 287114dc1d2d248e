"""
From a variogram to a validated map
===================================

The classic way of working: look at the variograms, fit a model to them, and cross-validate it
before making the map. The samples are simulated, with a grain that runs north-east.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xkrige as xk

x, y = np.random.default_rng(0).uniform(0, 5000, (2, 400))
samples = xr.Dataset(coords={"x": ("well", x), "y": ("well", y)}, attrs={"crs": "EPSG:32631"})
true_model = xk.Nugget(0.5) + xk.Spherical(sill=9, range=(1800, 700), azimuth=45)
samples["thickness"] = xk.random_field(samples, true_model, mean=20).squeeze(drop=True).compute()
samples["thickness"].attrs = {"units": "m"}

# %%
# The variogram rises more slowly along the grain than across it. With three or more directions, the
# fit makes the range an ellipse.
variogram = samples.krige.variogram("thickness", azimuth=[0, 45, 90, 135], lag=200, max_lag=2400)
model = xk.fit_variogram(variogram, xk.Nugget() + xk.Spherical())
variogram.krige.plot(model=model)

# %%
# Cross-validation predicts each sample from the others. It ranks that model beside the automatic
# fit and inverse distance, and shows whether the stated deviations match the real errors.
methods = {"least squares": model, "automatic": xk.Ordinary(), "inverse": xk.InverseDistance()}
print(samples.krige.compare("thickness", methods)[["rmse", "coverage_95"]].round(3))
samples.krige.cross_validate("thickness", model).krige.plot()

# %%
result = samples.krige("thickness", samples.krige.grid(spacing=25), model)
result.krige.plot(samples=samples)
plt.show()
