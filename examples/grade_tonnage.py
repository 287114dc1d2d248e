"""
A grade–tonnage curve with its uncertainty
==========================================

Kriged blocks are too smooth to say how much ore lies above a cutoff. Realizations of a simulated
copper deposit give that curve, and a band around it.
"""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

import xkrige as xk

MEGATONNES_IN_BLOCK = 20 * 20 * 10 * 2.7 / 1e6
MODEL = xk.Nugget(0.05) + xk.Spherical(sill=0.45, range=(120, 80, 30), azimuth=40)


def true_grade(target):
    """The same field at any places, so the holes and the blocks see one deposit."""
    return 0.5 * np.exp(xk.random_field(target, MODEL, seed=7).isel(realization=0, drop=True))


generator = np.random.default_rng(0)
east, north = (xr.DataArray(generator.uniform(0, 400, 30), dims="hole") for _ in range(2))
depth = xr.DataArray(np.arange(2.5, 80, 5), dims="composite")
holes = xr.Dataset(coords={"x": east, "y": north, "z": -depth})
holes["copper"] = true_grade(holes).compute()

# %%
# Each block is the average of eight simulated points. ``variance=True`` adds the kriged blocks.
extent = (0, 400), (0, 400), (-80, 0)
sims = holes.krige.simulate(
    "copper",
    xk.grid(*extent, spacing=(20, 20, 10)),
    xk.Lognormal(MODEL, search=xk.Search(max_points=32)),
    realizations=60,
    quantity=xk.Block(points=2),
    variance=True,
).compute()
truth = true_grade(xk.grid(*extent, spacing=(10, 10, 5))).coarsen(x=2, y=2, z=2).mean().compute()

cutoff = xr.DataArray(np.linspace(0, 1.5, 31), dims="cutoff")


def tonnage_and_grade(blocks):
    ore = blocks.where(blocks > cutoff)
    return ore.count(("x", "y", "z")) * MEGATONNES_IN_BLOCK, ore.mean(("x", "y", "z"))


figure, panels = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
labels = ("ore above the cutoff (Mt)", "its mean grade (% Cu)")
curves = map(tonnage_and_grade, (sims.simulation, sims.estimate, truth))
for axes, label, simulated, kriged, true in zip(panels, labels, *curves, strict=True):
    low, median, high = simulated.quantile([0.05, 0.5, 0.95], "realization")
    axes.fill_between(cutoff, low, high, alpha=0.3, label="90% of the realizations")
    axes.plot(cutoff, median, label="their median")
    axes.plot(cutoff, kriged, label="kriged blocks")
    axes.plot(cutoff, true, "k--", label="the truth")
    axes.set(xlabel="cutoff (% Cu)", ylabel=label)
panels[0].legend()
plt.show()
