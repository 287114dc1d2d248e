"""Figures for results, variograms and cross-validations."""

from typing import Any

import xarray as xr

from xkrige.errors import InputError, optional_module


def plot(
    dataset: xr.Dataset, others: Any, model: Any, samples: Any, selection: dict[str, Any]
) -> Any:
    matplotlib = optional_module("matplotlib", "plot", "Plotting")
    from xkrige.plotting import map_plots, validation_plots, variogram_plots

    kind = next(
        (name for name in ("semivariance", "observed", "estimate") if name in dataset), None
    )
    if kind is None:
        raise InputError(
            "There is nothing to plot: this is not a result, variogram or cross-validation."
        )
    given = {
        "more variograms": others or None,
        "model": model,
        "samples": samples,
        "a selection": selection or None,
    }
    allowed = {"semivariance": ("more variograms", "model"), "estimate": ("samples", "a selection")}
    for name, value in given.items():
        if value is not None and name not in allowed.get(kind, ()):
            raise InputError(f"This Dataset's plot does not take {name}. Leave that out.")
    # Names and units are the user's text, in which a dollar sign is not mathematics.
    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False}):
        if kind == "semivariance":
            return variogram_plots.draw([dataset, *others], getattr(model, "model", model))
        return (
            validation_plots.draw(dataset)
            if kind == "observed"
            else map_plots.draw(dataset, samples, selection)
        )
