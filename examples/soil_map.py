"""
A soil map from two GeoTIFFs
============================

Simulated samples of topsoil sand are kriged with two rasters: heights in another CRS, and classes
of rock.
"""

import matplotlib.pyplot as plt
import numpy as np
import rioxarray  # noqa: F401 (it adds `.rio`, which writes the rasters)
from rasterio.enums import Resampling

import xkrige as xk

CRS = "EPSG:25832"
EXTENT = (570_000, 576_000), (5_708_000, 5_713_000)


def field(grid, structure, seed):
    return xk.random_field(grid, structure, seed=seed).squeeze(drop=True).compute()


# The ground, and the files that a surveyor would have of it. The heights are in degrees.
grid = xk.grid(*EXTENT, spacing=50, crs=CRS)
around = xk.covering_grid(grid, spacing=50, pad=200)
dem = 250 + field(around, xk.Cubic(sill=40**2, range=2500), seed=1)
layers = field(grid, xk.Cubic(sill=1, range=4000), seed=2)
rock = layers.copy(data=np.digitize(layers, layers.quantile([0.4, 0.75, 0.97])).astype("uint8"))
in_degrees = dem.rio.reproject("EPSG:4326", resampling=Resampling.bilinear, nodata=-9999)
in_degrees.rio.to_raster("dem.tif")
rock.rio.to_raster("rock.tif")

sand = np.array([25, 40, 60, 12])[rock] + 0.12 * (dem.interp(x=grid.x, y=grid.y) - 250)
sand += field(grid, xk.Nugget(4) + xk.Exponential(sill=20, range=900), seed=3)
cells = sand.stack(sample=["y", "x"]).reset_index("sample")
samples = cells[np.random.default_rng(0).choice(cells.size, 150, replace=False)]
samples = samples.assign_attrs(long_name="sand", units="%").to_dataset(name="sand")

# %%
# The rasters are read at the samples and at the cells, whatever their CRS and resolution.
rasters = {"dem": "dem.tif", "rock": "rock.tif"}
method = xk.Universal(drift=0, external=["dem", xk.Classes("rock")])
out = samples.krige("sand", grid, method, covariates=rasters, limits=(0, 100))
out.krige.plot(samples=samples)

# %%
# The coefficients say what each covariate does, and cross-validation says whether they help.
print(samples.krige.drift("sand", out.krige.method, covariates=rasters).to_pandas())
methods = {"with the rasters": out.krige.method, "without": xk.Ordinary()}
print(samples.krige.compare("sand", methods, covariates=rasters)[["rmse", "coverage_95"]])
plt.show()
