"""Which figure suits a Dataset, and whether the other arguments suit that figure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import xarray as xr

from xkrige.errors import InputError, optional_module
from xkrige.io.metadata import read_record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from xkrige.methods.base import Method
    from xkrige.models.model import Model

_STYLE = {
    # Names and units are the user's text, in which a dollar sign is not mathematics.
    "text.parse_math": False,
    "text.usetex": False,
    # Coordinates are written out in full, with no offset and no factor of 1e6.
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),
}


def plot(
    dataset: xr.Dataset,
    others: Sequence[xr.Dataset],
    model: Model | Method | None,
    samples: xr.Dataset | xr.DataArray | None,
    hillshade: bool,
    selection: Mapping[str, object],
) -> Figure:
    """Draw a variogram, a cross-validation or a result. See `xkrige.plot`."""
    matplotlib = optional_module("matplotlib", "plot", "Plotting")
    # These import Matplotlib, so they must wait until its absence would have been explained.
    from xkrige.plotting.figures import fit_titles
    from xkrige.plotting.validation_plots import draw_cross_validation

    given_for_variogram = {"more variograms": bool(others), "model": model is not None}
    given_for_map = {
        "samples": samples is not None,
        "hillshade": hillshade,
        "a selection": bool(selection),
    }
    with matplotlib.rc_context(_STYLE):
        if "semivariance" in dataset:
            _refuse(given_for_map)
            figure = _variogram_figure([dataset, *others], model)
        elif "observed" in dataset:
            _refuse(given_for_variogram | given_for_map)
            figure = draw_cross_validation(dataset)
        elif "simulation" in dataset or "estimate" in dataset:
            _refuse(given_for_variogram)
            figure = _result_figure(dataset, samples, hillshade, selection)
        else:
            raise InputError(
                "There is nothing to plot: this is not a result, variogram or cross-validation."
            )
    fit_titles(figure)
    return figure


def _variogram_figure(variograms: list[xr.Dataset], model: Model | Method | None) -> Figure:
    from xkrige.plotting.time_variogram_plots import draw_time_variograms
    from xkrige.plotting.variogram_plots import draw_variograms

    if "time_lag" in variograms[0].dims:
        return draw_time_variograms(variograms, model)
    return draw_variograms(variograms, model)


def _result_figure(
    result: xr.Dataset,
    samples: xr.Dataset | xr.DataArray | None,
    hillshade: bool,
    selection: Mapping[str, object],
) -> Figure:
    from xkrige.plotting.long_tables import with_time_dimension
    from xkrige.plotting.map_plots import draw_maps
    from xkrige.plotting.map_views import Overlays
    from xkrige.plotting.panel_maps import draw_panels, panels_of
    from xkrige.plotting.sample_marks import samples_as_dataset
    from xkrige.plotting.simulation_plots import draw_simulation

    name = read_record(result.attrs)["variable"]
    overlays = Overlays(None if samples is None else samples_as_dataset(samples, name), hillshade)
    result = with_time_dimension(result)
    if "simulation" in result:
        return draw_simulation(result, overlays, selection)
    panels = panels_of(result, selection)
    if panels is None:
        return draw_maps(result, overlays, selection)
    return draw_panels(result, panels, overlays, selection)


def _refuse(arguments: Mapping[str, bool]) -> None:
    for description, is_given in arguments.items():
        if is_given:
            raise InputError(f"This Dataset's plot does not take {description}. Leave that out.")
