"""How much of the Meuse flood plain has more than 500 mg/kg of zinc?"""

import matplotlib.pyplot as plt
from shared import meuse, save

import xkrige as xk

HECTARES_IN_CELL = 40 * 40 / 10_000

ds, area = meuse()
method = xk.Multigaussian(declustering=200)
sims = ds.krige.simulate(
    "zinc", area, method, realizations=300, mask=area.dist.notnull(), variance=True
).compute()
save(sims.krige.plot(samples=ds), "realizations")

hectares = (sims.simulation > 500).sum(("y", "x")) * HECTARES_IN_CELL
low, median, high = hectares.quantile([0.05, 0.5, 0.95]).values
on_kriged_map = float((sims.estimate > 500).sum()) * HECTARES_IN_CELL
print(f"{median:.0f} ha lie above 500 mg/kg, and with 90% confidence {low:.0f} to {high:.0f} ha")

figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
axes.hist(hectares, bins=25, color="0.7", label="realizations")
axes.axvline(on_kriged_map, color="C3", label="the kriged map")
axes.set(xlabel="area above 500 mg/kg (ha)", ylabel="number of realizations")
axes.legend()
save(figure, "contaminated_area")
