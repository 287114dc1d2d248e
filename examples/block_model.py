"""A block model from simulated drill holes, with a fault between two rock types."""

import numpy as np
import xarray as xr
from shared import field, save

import xkrige as xk

generator = np.random.default_rng(0)
depth = xr.DataArray(np.arange(1, 120, 3.0), dims="composite")
east, north = (xr.DataArray(generator.uniform(0, 400, 70), dims="hole") for _ in range(2))
holes = xr.Dataset(coords={"x": east + 0.3 * depth, "y": north, "z": -depth, "hole": np.arange(70)})
blocks = xk.grid((0, 430), (0, 400), (-120, 0), spacing=10)
for own in (holes, blocks):
    own["rock"] = xr.where(own.x + 0.4 * own.y - own.z > 360, "porphyry", "andesite")
background = 0.35 * field(holes.x, holes.y, 2 * holes.z, scale=50, seed=1)
noise = generator.normal(0, 0.1, background.shape)
holes["copper"] = xr.where(holes.rock == "porphyry", 1.1, 0.4) * np.exp(background + noise)
holes["copper"].attrs["units"] = "%"

search = xk.Search(
    32, radius=(150, 150, 70), sectors=4, max_per_sector=6, max_per_group=6, min_groups=2
)
out = holes.krige(
    "copper", blocks, {rock: xk.Ordinary(search=search) for rock in ("porphyry", "andesite")},
    quantity=xk.Block(points=3), groups="hole", domains="rock", diagnostics=["n_groups", "slope"],
).compute()  # fmt: skip
print(out.krige.method["porphyry"].model)
print(f"{float((out.slope > 0.9).mean()):.0%} of the blocks have a slope of regression above 0.9")
save(out.krige.plot(z=-55), "block_model")
