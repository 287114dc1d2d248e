"""How the interrupted stores here were written: `python make.py NAME.zarr`.

`early.zarr` is from xkrige 0.1.0, and `marked.zarr` from the first version with checksums. Never
write them again: they stand for the stores that users already have.
"""

import shutil
import sys
from pathlib import Path

import numpy as np
import xarray as xr

import xkrige as xk

HERE = Path(__file__).parent

x, y, v = np.loadtxt(HERE.parent / "without_request/samples.csv", delimiter=",", skiprows=1).T
samples = xr.Dataset({"v": ("i", v), "c": ("i", x * y)}, {"x": ("i", x), "y": ("i", y)})
grid = xk.grid((-20, 120), (0, 100), spacing=10)
grid = grid.assign(c=(grid.y * grid.x).chunk(4))
model = xk.Nugget(0.1) + xk.Spherical(sill=0.9, range=40)
method = xk.Universal(model, 0, ["c"], search=xk.Search(8))

store = HERE / sys.argv[1]
samples.krige("v", grid, method, chunks={"y": 5, "x": 14}, store=store)
for variable in ("status", "estimate", "variance"):  # The run stops after its first tile.
    shutil.rmtree(store / variable / "c" / "1")
