"""Other methods beside ordinary kriging, and minimum curvature beside GMT if it is installed."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from scale import METHOD, best, seconds
from workloads import NEAREST, SPHERICAL, columns, scattered, square

import xkrige as xk


def beside_kriging():
    ds, grid = scattered(10_000), square(1000)
    methods = {
        "Ordinary": METHOD,
        "InverseDistance": xk.InverseDistance(search=NEAREST),
        "Nearest": xk.Nearest(),
        "Indicator, 1 cutoff": xk.Indicator(SPHERICAL, [0], search=NEAREST),
        "Indicator, 9 cutoffs": xk.Indicator(SPHERICAL, np.linspace(-1, 1, 9), search=NEAREST),
    }
    for name, method in methods.items():
        print(f"{name}: {best(lambda method=method: ds.krige('v', grid, method).compute()):.2f} s")
    spent = best(lambda: scattered(300).krige.suggest_samples("v", grid, METHOD, n=20))
    print(f"20 sites among 1e6 cells: {spent:.1f} s")


def beside_gmt():
    """40,000 samples on the nodes of a 2001 × 2001 grid."""
    nodes = np.random.default_rng(0).choice(2001**2, 40_000, replace=False)
    x, y = nodes % 2001 / 2, nodes // 2001 / 2
    ds = scattered(40_000).assign_coords(x=("i", x), y=("i", y))
    ds["v"] = np.sin(ds.x / 70) * np.cos(ds.y / 45) + 0.2 * np.sin((ds.x + ds.y) / 9)
    grid, results = xk.grid((-0.25, 1000.25), (-0.25, 1000.25), shape=2001), []
    scattered(50).krige("v", square(100), xk.MinimumCurvature()).compute()
    ours = seconds(lambda: results.append(ds.krige("v", grid, xk.MinimumCurvature()).compute()))
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder) / "in.xyz", np.column_stack([columns(ds), ds.v]))
        command = ["gmt", "surface", "in.xyz", "-R0/1000/0/1000", "-I0.5", "-T0", "-Gout.nc"]
        theirs = seconds(lambda: subprocess.run(command, cwd=folder, check=True))
        gap = (xr.load_dataset(Path(folder) / "out.nc").z - results[0].estimate).where(
            ds.krige.mask(grid, hull=True)
        )
    share = float(np.sqrt((gap**2).mean()) / ds.v.std())
    print(
        f"MinimumCurvature {ours:.1f} s, GMT {theirs:.1f} s; RMS difference {share:.2%} of the "
        "deviation"
    )


if __name__ == "__main__":
    beside_kriging()
    if shutil.which("gmt"):
        beside_gmt()
