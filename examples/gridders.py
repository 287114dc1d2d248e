"""The classic gridders beside kriging on Meuse, with their cross-validation errors."""

import matplotlib.pyplot as plt
from shared import meuse, save

import xkrige as xk

ds, area = meuse()
methods = [
    xk.Ordinary(),
    xk.InverseDistance(),
    xk.Nearest(),
    xk.TrendSurface(3),
    xk.Triangulation(),
    xk.MinimumCurvature(0.25, spacing=40),
    xk.Harmonic(spacing=40),
    xk.RegularizedSpline(smoothing=0.1),
]
ranking = ds.krige.compare("log_zinc", methods, folds=10)
print(ranking[["n", "mean_error", "mae", "rmse"]].round(3))

figure, panels = plt.subplots(2, 4, figsize=(12, 8), layout="constrained")
for axes, method in zip(panels.flat, methods, strict=True):
    out, name = ds.krige("log_zinc", area, method, mask=area.dist.notnull()), type(method).__name__
    mesh = axes.pcolormesh(out.x, out.y, out.estimate, vmin=4.7, vmax=7.5)
    axes.set(title=f"{name}\nRMSE {ranking.rmse[name]:.3f}", aspect="equal", xticks=[], yticks=[])
figure.colorbar(mesh, ax=panels, label="log zinc", shrink=0.6)
save(figure, "gridders")
