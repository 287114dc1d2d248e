"""
A block model from drill holes
==============================

Copper grades in 10 m blocks, from simulated drill holes. A fault parts two rock types, and each
gets its own model and uses only its own samples.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xkrige as xk


def rock_at(places):
    return xr.where(places.x + 0.4 * places.y - places.z > 360, "porphyry", "andesite")


generator = np.random.default_rng(0)
depth = xr.DataArray(np.arange(1, 120, 3.0), dims="composite")
east, north = (xr.DataArray(generator.uniform(0, 400, 70), dims="hole") for _ in range(2))
holes = xr.Dataset(coords={"x": east + 0.3 * depth, "y": north, "z": -depth, "hole": np.arange(70)})
true_model = xk.Nugget(0.01) + xk.Spherical(sill=0.12, range=(160, 160, 70))
variation = xk.random_field(holes, true_model, seed=1).squeeze(drop=True).compute()
holes["rock"] = rock_at(holes)
holes["copper"] = xr.where(holes.rock == "porphyry", 1.1, 0.4) * np.exp(variation)
holes["copper"].attrs = {"units": "%"}

blocks = xk.grid((0, 430), (0, 400), (-120, 0), spacing=10)
blocks["rock"] = rock_at(blocks)

# %%
# The search takes up to six samples from each octant and from each hole, and needs two holes.
search = xk.Search(
    32, radius=(150, 150, 70), sectors=4, max_per_sector=6, max_per_group=6, min_groups=2
)
result = holes.krige(
    "copper",
    blocks,
    {rock: xk.Ordinary(search=search) for rock in ("porphyry", "andesite")},
    quantity=xk.Block(points=3),
    groups="hole",
    domains="rock",
    diagnostics=["n_groups", "slope"],
).compute()
print(result.krige.method["porphyry"].model)
print(f"{float((result.slope > 0.9).mean()):.0%} of the blocks have a regression slope above 0.9.")

# %%
# A level and a section each show the samples that lie in them.
result.krige.plot(samples=holes, z=-55)
result.krige.plot(samples=holes, y=205)
plt.show()
