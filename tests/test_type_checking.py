"""What mypy makes of a user's script: it passes the right lines, and fails each wrong one."""

import os
import re
import subprocess
import sys
from pathlib import Path

import xkrige as xk

RIGHT = """
import pandas as pd  # type: ignore[import-untyped]
import xarray as xr
import xkrige as xk

ds: xr.Dataset = xk.read_samples("meuse.csv", crs="EPSG:28992")
grid = xk.covering_grid(ds, spacing=40)
model = xk.Nugget(0.05) + xk.Spherical(sill=0.59, range=(900, 500), azimuth=30)
method = xk.Universal(model, external=["dist"], search=xk.Search(max_points=24, radius=800))
fitted: xk.Universal = xk.fit(ds, "zinc", method)
out: xr.Dataset = xk.krige(ds, "zinc", grid, fitted, quantity=xk.Block(), dtype="float32")
xk.krige(pd.DataFrame(), "zinc", xk.grid((0, 1), (0, 1), shape=10), model, mask="hull")
xk.krige(ds, "zinc", grid, {1: model, 2: xk.Ordinary()}, domains="soil")
xk.scores(xk.cross_validate(ds, "zinc", folds=5))
xk.fit_variogram(xk.variogram(ds, "zinc"), xk.Nugget() + xk.Matern())
xk.to_zarr(out, "zinc.zarr", overwrite=True)
"""
WRONG = [
    "xk.Ordnary()",
    "xk.Ordinary(model='spherical')",
    "xk.Ordinary(model, search=24)",
    "xk.Spherical(sill='large')",
    "xk.Search(max_point=24)",
    "xk.krige(ds, 'zinc', grid, 'ordinary')",
    "xk.krige(ds, 'zinc', grid, duplicates='average')",
    "xk.krige(ds, 'zinc', grid, error_varience=1)",
    "xk.cross_validate(ds)",
    "xk.fit(ds, 'zinc').modle",
    "xk.grid((0, 1), (0, 1), spacing='10')",
]
# No line above meets a type of these, and reading them would take most of the time.
SETTINGS = """
[mypy]
cache_dir = {nowhere}
[mypy-{libraries}]
follow_imports = skip
follow_imports_for_stubs = true
"""
UNUSED_LIBRARIES = (
    *("numba", "llvmlite", "dask", "distributed", "zarr", "scipy", "matplotlib", "pyproj"),
    *("pyarrow", "netCDF4", "cftime", "IPython", "pytest", "_pytest", "hypothesis"),
)


def test_mypy_fails_exactly_the_wrong_lines(tmp_path):
    (tmp_path / "script.py").write_text(RIGHT + "\n".join(WRONG))
    libraries = ",".join(f"{name}.*" for name in UNUSED_LIBRARIES)
    (tmp_path / "mypy.ini").write_text(SETTINGS.format(nowhere=os.devnull, libraries=libraries))
    # Errors inside the package are for its own check, and are not the user's.
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", "script.py"]
    environment = os.environ | {"MYPYPATH": str(Path(xk.__file__).parents[1])}
    report = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
    ).stdout
    failed = {int(line) for line in re.findall(r"^script\.py:(\d+): error", report, re.MULTILINE)}
    first_wrong = RIGHT.count("\n") + 1
    assert failed == set(range(first_wrong, first_wrong + len(WRONG))), report
