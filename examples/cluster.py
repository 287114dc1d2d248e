"""
Lazy samples on a cluster
=========================

A million soundings stay in Dask chunks, and the workers write their own tiles to Zarr. For a real
cluster, give ``Client`` the address of its scheduler and change nothing else.
"""

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from distributed import Client

import xkrige as xk

# The workers are processes that import this file, and they must not run it again.
if __name__ == "__main__":
    x, y, noise = da.random.default_rng(0).random((3, 1_000_000), chunks=(1, 250_000))
    depth = 40 + np.sin(20 * x) * np.cos(14 * y) + 0.1 * noise
    pings = xr.Dataset({"depth": ("ping", depth)}, {"x": ("ping", 1e4 * x), "y": ("ping", 1e4 * y)})
    grid = xk.grid((0, 1e4), (0, 1e4), spacing=10)
    method = xk.Ordinary(xk.Nugget(8e-4) + xk.Cubic(sill=0.25, range=2000), xk.Search(16))

    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        # Run it again after an interruption, and only the missing tiles are computed.
        result = pings.krige("depth", grid, method, dtype="float32", store="depth.zarr")
        print(result)
        result.krige.plot()
    plt.show()
