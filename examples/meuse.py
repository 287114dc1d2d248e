"""
From a CSV file to a map
========================

Zinc in the flood plain of the Meuse, with every choice left to xkrige. Run this from the root of
the repository, or put the path of your own file in the place of ``data/meuse.csv``.
"""

from pathlib import Path

import xkrige as xk

output = Path("output")
output.mkdir(exist_ok=True)

samples = xk.read_samples("data/meuse.csv", crs="EPSG:28992")
samples["zinc"].attrs["units"] = "mg/kg"
grid = samples.krige.grid(spacing=20)
result = samples.krige("zinc", grid, mask="hull", store=output / "zinc.zarr", overwrite=True)
print(result.krige.method)

result.krige.plot(samples=samples).savefig(output / "meuse.png")
print(f"The map is in {output / 'meuse.png'}.")
