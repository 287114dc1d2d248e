"""From simulated reflection times over a dome to a depth map."""

import numpy as np
import xarray as xr
from shared import save

import xkrige as xk


def reflector(x, y):
    """Its depth, and its slopes."""
    dome = 450 * np.exp(-((x - 3000) ** 2 + (y - 2800) ** 2) / 1500**2)
    return (
        2000 + 0.08 * x - dome,
        0.08 + 2 * dome * (x - 3000) / 1500**2,
        2 * dome * (y - 2800) / 1500**2,
    )


generator = np.random.default_rng(0)
x, y = generator.uniform(0, 6000, (2, 900))
depth, east, north = reflector(x, y)
velocity = 2900 + 0.03 * y
ds = xr.Dataset(
    {
        "time": (
            "shot",
            2 * depth * np.sqrt(1 + east**2 + north**2) / velocity
            + generator.normal(0, 0.001, 900),
        ),
        "velocity": (
            "shot",
            np.where(np.arange(900) % 6, np.nan, velocity + generator.normal(0, 25, 900)),
        ),
    },
    {
        "x": ("shot", x + depth * east, {"units": "m"}),
        "y": ("shot", y + depth * north, {"units": "m"}),
    },
)  # Each ray leaves the reflector at a right angle.

print(ds.krige.identify("time").head(6).to_string(float_format="{:.3g}".format))
migrated = xk.migrate(
    ds, time="time", velocity="velocity", velocity_method=xk.Residual(xk.Nugget(filtered=True))
)

grid = xk.grid((300, 5700), (300, 5700), spacing=50)
out = migrated.krige("depth", grid, xk.Intrinsic()).compute()
vertical = ds.assign(depth=ds.time * migrated.velocity / 2).krige("depth", grid, xk.Intrinsic())
for name, own in (("migrated", out), ("not migrated", vertical)):
    print(
        f"{name}: RMS error "
        f"{float(np.sqrt(((own.estimate - reflector(grid.x, grid.y)[0]) ** 2).mean())):.1f} m"
    )
save(out.krige.plot(), "reflection_depths")
