"""How the stores here were written, by xkrige 0.1.0, whose records have no request.

Never run it with a later version: the stores stand for those that users already have.
"""

import shutil
from pathlib import Path

import numpy as np
import xarray as xr

import xkrige as xk

HERE = Path(__file__).parent

generator = np.random.default_rng(0)
x, y = generator.uniform(0, 100, (2, 260))
v = np.sin(x / 17) + np.sin(y / 17) + 0.3 * generator.normal(size=260)
np.savetxt(HERE / "samples.csv", np.c_[x, y, v], "%.2f", ",", header="x,y,v", comments="")
x, y, v = np.loadtxt(HERE / "samples.csv", delimiter=",", skiprows=1, unpack=True)
samples = xr.Dataset({"v": ("i", v)}, {"x": ("i", x), "y": ("i", y)})
grid = xk.grid((-20, 120), (0, 100), spacing=10)

for name, mask in (("default.zarr", None), ("hull.zarr", "hull")):
    samples.krige("v", grid, mask=mask, chunks={"y": 5, "x": 14}, store=HERE / name)
    for variable in ("status", "estimate", "variance"):  # The run stops after its first tile.
        shutil.rmtree(HERE / name / variable / "c" / "1")
