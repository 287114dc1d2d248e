"""Cross-validation: estimates against observations, and the errors' distribution and places."""

from typing import Any

import numpy as np
import xarray as xr

from xkrige.calls.scoring import scores
from xkrige.io.metadata import read_record
from xkrige.plotting.figures import panels, with_units
from xkrige.system.sources import evenly_spaced

_MOST_POINTS = 20_000


def draw(cv: xr.Dataset) -> Any:
    summary, names = scores(cv), read_record(cv.attrs)["sample_options"]["coords"]
    known = np.flatnonzero((cv.observed + cv.estimate).notnull())
    shown = known[evenly_spaced(len(known), _MOST_POINTS)]

    def column(array: xr.DataArray) -> np.ndarray:
        return array.variable.set_dims(cv.observed.sizes).values.ravel()[shown]

    observed, estimate = column(cv.observed), column(cv.estimate)
    figure, (pairs, spread, places) = panels(3, 4.4)
    pairs.scatter(estimate, observed, 12, alpha=0.7, linewidths=0)
    pairs.axline((observed[0], observed[0]), slope=1, color="black", linewidth=0.8)
    pairs.set(
        xlabel=with_units("estimate", cv.observed), ylabel=with_units("observed", cv.observed)
    )
    pairs.set_title(
        ", ".join(
            f"{k} {summary[k]:.3g}"
            for k in ("rmse", "correlation", "accuracy", "brier")
            if k in summary
        )
    )
    errors = column(cv.zscore) if "zscore" in cv else observed - estimate
    spread.hist(errors[np.isfinite(errors)], 25, density=True, alpha=0.7)
    spread.set(
        xlabel="z-score" if "zscore" in cv else with_units("residual", cv.observed),
        ylabel="density",
    )
    if "zscore" in cv:
        z = np.linspace(-4, 4, 200)
        spread.plot(z, np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi), "black", linewidth=0.8)
        spread.set_title(
            f"mean z² {summary['mean_squared_zscore']:.2f}, {summary['coverage_95']:.0%} within "
            "1.96"
        )
    limit, x = np.abs(observed - estimate).max() or 1.0, column(cv[names[0]])
    y = column(cv[names[1]]) if len(names) > 1 else observed
    dots = places.scatter(
        x,
        y,
        18,
        observed - estimate,
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
        edgecolors="0.6",
        linewidths=0.3,
    )
    places.set(xlabel=names[0], ylabel=[*names, "observed"][1], title="observed − estimate")
    places.set_aspect("equal" if len(names) > 1 else "auto", "datalim")
    places.locator_params(nbins=4)
    figure.colorbar(dots, label=cv.observed.attrs.get("units"))
    return figure
