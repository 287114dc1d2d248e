"""From a variogram to a validated map."""

import numpy as np
from shared import meuse, save

import xkrige as xk

ds, area = meuse()
area["sqrt_dist"] = np.sqrt(area.dist)

variogram = ds.krige.variogram("log_zinc", azimuth=[0, 45, 90, 135], lag=150, max_lag=1200)
model = xk.fit_variogram(variogram, xk.Nugget() + xk.Spherical())
save(variogram.krige.plot(model=model), "variogram")

# Zinc falls with the distance to the river, which is known everywhere.
methods = {
    "least squares": model,
    "default": None,
    "river": xk.Universal(drift=0, external="sqrt_dist"),
}
ranking = ds.krige.compare("log_zinc", methods)
print(ranking.round(3).to_string())

best = methods[ranking.index[0]]
save(ds.krige.cross_validate("log_zinc", best).krige.plot(), "validation")
save(ds.krige("log_zinc", area, best, mask=area.dist.notnull()).krige.plot(), "validated_map")
