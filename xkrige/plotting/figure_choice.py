"""Which figure suits a Dataset, and whether the other arguments suit that figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import xarray as xr

from xkrige.errors import InputError, optional_module

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from xkrige.methods.base import Method
    from xkrige.models.model import Model


def plot(
    dataset: xr.Dataset,
    others: Sequence[xr.Dataset],
    model: Model | Method | None,
    samples: xr.Dataset | xr.DataArray | None,
    selection: Mapping[str, object],
) -> Figure:
    """Draw a variogram, a cross-validation or a result. See `xkrige.plot`."""
    matplotlib = optional_module("matplotlib", "plot", "Plotting")
    # These import Matplotlib, so they must wait until its absence would have been explained.
    from xkrige.plotting.long_tables import with_time_dimension
    from xkrige.plotting.map_plots import draw_maps
    from xkrige.plotting.simulation_plots import draw_simulation
    from xkrige.plotting.time_maps import draw_in_time, shown_times
    from xkrige.plotting.time_variogram_plots import draw_time_variograms
    from xkrige.plotting.validation_plots import draw_cross_validation
    from xkrige.plotting.variogram_plots import draw_variograms

    given_for_variogram = {"more variograms": bool(others), "model": model is not None}
    given_for_map = {"samples": samples is not None, "a selection": bool(selection)}
    # Names and units are the user's text, in which a dollar sign is not mathematics.
    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False}):
        if "semivariance" in dataset:
            _refuse(given_for_map)
            if "time_lag" in dataset.dims:
                return draw_time_variograms([dataset, *others], model)
            return draw_variograms([dataset, *others], model)
        if "observed" in dataset:
            _refuse(given_for_variogram | given_for_map)
            return draw_cross_validation(dataset)
        if "simulation" in dataset:
            _refuse(given_for_variogram)
            return draw_simulation(with_time_dimension(dataset), samples, selection)
        if "estimate" in dataset:
            _refuse(given_for_variogram)
            dataset = with_time_dimension(dataset)
            times = shown_times(dataset, selection)
            if times is not None:
                return draw_in_time(dataset, times, samples, selection)
            return draw_maps(dataset, samples, selection)
    raise InputError(
        "There is nothing to plot: this is not a result, variogram or cross-validation."
    )


def _refuse(arguments: Mapping[str, bool]) -> None:
    for description, is_given in arguments.items():
        if is_given:
            raise InputError(f"This Dataset's plot does not take {description}. Leave that out.")
