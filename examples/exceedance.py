"""The chance that Meuse zinc exceeds 500 mg/kg."""

from shared import meuse, save

import xkrige as xk

ds, area = meuse()
kinds = (xk.Indicator, xk.Probability, xk.Multigaussian, xk.Disjunctive)
print(ds.krige.compare("zinc", [kind(cutoffs=[500]) for kind in kinds])[["rmse", "brier"]].round(3))

out = ds.krige("zinc", area, xk.Multigaussian(cutoffs=[500]), mask=area.dist.notnull())
save(out.krige.plot(), "exceedance")
