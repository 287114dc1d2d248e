"""What each panel of a result's figure shows: estimates, their errors and probabilities."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xkrige.io.metadata import output_dimensions, read_record
from xkrige.models.quantities import Gradient
from xkrige.models.values import encode
from xkrige.plotting.figures import label_text
from xkrige.system.sources import evenly_spaced

# Those of estimates and realizations, as against errors and probabilities.
VALUE_COLOURS = "viridis"
_MAX_PROBABILITY_PANELS = 7


class Layer(NamedTuple):
    """The content of one panel."""

    title: str
    array: xr.DataArray
    colour_map: str
    # The ends of the colour scale. None leaves an end to the values.
    lowest: float | None = None
    highest: float | None = None
    # Whether it maps the variable itself, so that samples can be coloured on its scale.
    is_of_values: bool = False


def panel_dimensions(result: xr.Dataset) -> list[Hashable]:
    """The dimensions along which panels may run, and which are therefore not sliced.

    They are those that the outputs add. The estimate has a panel for each label of one only where
    it is a gradient.
    """
    is_gradient = read_record(result.attrs).get("quantity") == encode(Gradient())
    added = output_dimensions(result)
    return [dim for dim in added if is_gradient or dim not in result.estimate.dims]


def layers_of(shown: xr.Dataset, panel_dims: list[Hashable]) -> list[Layer]:
    """The panels for one slice of a result."""
    layers = []
    for prefix, component in _components(shown, panel_dims):
        layers += _estimate_layers(prefix, component)
    # The result holds the probability of staying at or below each cutoff.
    for label, below in _by_label(shown.get("probability"), panel_dims):
        layers.append(_probability_layer(f"chance of exceeding {label}", 1 - below))
    for label, below in _by_label(shown.get("area_share"), panel_dims):
        layers.append(_probability_layer(f"share of the area above {label}", 1 - below))
    for label, probability in _by_label(shown.get("category_probability"), panel_dims):
        layers.append(_probability_layer(f"chance of {label}", probability))
    return layers


def _panel_dimension(array: xr.DataArray, panel_dims: list[Hashable]) -> Hashable | None:
    return next((dim for dim in array.dims if dim in panel_dims), None)


def _components(shown: xr.Dataset, panel_dims: list[Hashable]) -> list[tuple[str, xr.Dataset]]:
    """Each derivative of a gradient, with the start of its titles; else just the slice itself."""
    dim = _panel_dimension(shown.estimate, panel_dims)
    if dim is None:
        return [("", shown)]
    return [
        (f"∂/∂{axis}: ", shown.isel({dim: index})) for index, axis in enumerate(shown[dim].values)
    ]


def _estimate_layers(prefix: str, shown: xr.Dataset) -> list[Layer]:
    layers = [Layer(f"{prefix}estimate", shown.estimate, VALUE_COLOURS, is_of_values=True)]
    # The variance of a gradient is infinite unless the model is differentiable.
    if "variance" in shown and not np.isinf(shown["variance"]).any():
        deviation = (shown["variance"] ** 0.5).drop_attrs().assign_attrs(shown.estimate.attrs)
        title = f"{prefix}standard deviation"
        layers.append(Layer(title=title, array=deviation, colour_map="magma"))
    return layers


def _by_label(
    probabilities: xr.DataArray | None, panel_dims: list[Hashable]
) -> list[tuple[str, xr.DataArray]]:
    """The probabilities for some evenly spread cutoffs or categories, each after its label."""
    if probabilities is None:
        return []
    dim = _panel_dimension(probabilities, panel_dims)
    if dim is None:
        return []
    indices = evenly_spaced(probabilities.sizes[dim], _MAX_PROBABILITY_PANELS)
    chosen = [probabilities.isel({dim: index}).drop_attrs() for index in indices]
    return [(label_text(array[dim].values), array) for array in chosen]


def _probability_layer(title: str, probability: xr.DataArray) -> Layer:
    return Layer(title=title, array=probability, colour_map="YlOrRd", lowest=0, highest=1)
