"""The one slice of a result that its maps show."""

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.axis_search import is_geographic
from xkrige.models.checks import listed
from xkrige.plotting.figures import label_texts
from xkrige.system.realizations import SIMULATION
from xkrige.tiling.thinning import thinned

_MAX_CELLS = 640_000


class MapSlice(NamedTuple):
    """A slice in memory, whose cells have at most two dimensions."""

    dataset: xr.Dataset
    # Which slice it is, as in ["z = 25", "time = 2020-01-01"].
    descriptions: list[str]
    # The result that it was taken from, where it lies in that, and which cells of it were kept.
    whole: xr.Dataset
    positions: Mapping[Hashable, int]
    thinning: Mapping[Hashable, slice]

    def panel(self, dim: Hashable, number: int, position: int) -> "MapSlice":
        """One of several that were loaded together along `dim`. It has `position` in the whole."""
        dataset = self.dataset.isel({dim: number})
        return self._replace(dataset=dataset, positions={**self.positions, dim: position})

    def neighbours(self, axis_names: Sequence[str]) -> list[xr.Dataset]:
        """The coordinates of the slices on either side of it in space, as far as there are any."""
        coordinates = self.whole.coords.to_dataset().isel(self.thinning, missing_dims="ignore")
        found = []
        for dim in spatial_dims_of(self.whole, axis_names):
            if dim not in self.positions:
                continue
            for position in (self.positions[dim] - 1, self.positions[dim] + 1):
                if 0 <= position < self.whole.sizes[dim]:
                    at = {**self.positions, dim: position}
                    found.append(coordinates.isel(at, missing_dims="ignore"))
        return found


def load_slice(
    result: xr.Dataset,
    axis_names: Sequence[str],
    panel_dims: Collection[Hashable],
    selection: Mapping[str, object],
    chosen_panels: Mapping[Hashable, np.ndarray] | None = None,
) -> MapSlice:
    """Compute the selected slice, with every nth cell of a large one.

    What `selection` leaves open is the middle level and the first slice of a stack. The
    `panel_dims`, such as the cutoffs, stay: each of their labels may get a panel.
    `chosen_panels` picks among them by position.
    """
    if all(result[name].ndim == 0 for name in axis_names) and not chosen_panels:
        raise InputError(
            "There is no map to draw: this has a single cell, or lost its coordinates."
        )
    result = _without_missing_coordinates(result, axis_names)
    positions: dict[Hashable, int] = {}
    panel_positions = dict(chosen_panels or {})
    for name, label in selection.items():
        matches = positions_of(result, name, label)
        if name in panel_dims:
            panel_positions[name] = matches
        else:
            positions[name] = int(matches[0])

    taken = (*positions, *panel_dims)
    spatial_dims = [dim for dim in spatial_dims_of(result, axis_names) if dim not in taken]
    # A dimension of one cell is drawn only if there is no longer one.
    long_dims = [dim for dim in spatial_dims if result.sizes[dim] > 1]
    drawn_dims = (long_dims or spatial_dims)[:2]
    for dim in mapped_variable(result).dims:
        if dim not in (*drawn_dims, *positions, *panel_dims):
            positions[dim] = result.sizes[dim] // 2 if dim in spatial_dims else 0

    thinning = thinning_window({dim: result.sizes[dim] for dim in drawn_dims}, _MAX_CELLS)
    window = {dim: slice(position, position + 1) for dim, position in positions.items()}
    shown = thinned(result, thinning | window).isel(dict.fromkeys(positions, 0))
    shown = shown.isel(panel_positions).compute()
    descriptions = [description(result, dim, position) for dim, position in positions.items()]
    return MapSlice(shown, descriptions, result, positions, thinning)


def mapped_variable(result: xr.Dataset) -> xr.DataArray:
    """The realizations of a simulation, and otherwise the estimate."""
    return result[SIMULATION if SIMULATION in result else "estimate"]


def thinning_window(sizes: Mapping[Hashable, int], max_count: int) -> dict[Hashable, slice]:
    """Every nth position along each dimension, so that about `max_count` are left at most."""
    excess = math.prod(sizes.values()) / max_count
    step = math.ceil(excess ** (1 / max(len(sizes), 1)))
    return {dim: slice(None, None, step) for dim in sizes}


def _without_missing_coordinates(result: xr.Dataset, axis_names: Sequence[str]) -> xr.Dataset:
    """Drop the points, rows or columns that have no place. Lazy coordinates are not searched."""
    for name in axis_names:
        axis = result[name]
        if axis.ndim == 1 and axis.chunks is None and axis.isnull().any():
            result = result.isel({axis.dims[0]: axis.notnull().values})
    return result


def positions_of(result: xr.Dataset, dim: str, label: object) -> np.ndarray:
    """Where a label, or each of several, lies along a dimension. For floats, the nearest does."""
    if dim not in result.dims:
        raise InputError(
            f"{dim!r} is not a dimension of the result, which has {listed(result.dims)}."
        )
    if isinstance(label, list | tuple) and label:  # Dates in a list are found only one by one.
        return np.concatenate([positions_of(result, dim, each) for each in label])
    positions = xr.DataArray(np.arange(result.sizes[dim]), coords={dim: result[dim]}, dims=dim)
    is_nearest = result[dim].dtype.kind == "f" and not isinstance(label, slice)
    if is_nearest and isinstance(label, Real) and is_geographic(result, dim, "x"):
        middle = float(result[dim].min() + result[dim].max()) / 2
        label = float(nearest_longitudes(np.asarray(label), middle))
    try:
        found = positions.sel({dim: label}, method="nearest" if is_nearest else None).values.ravel()
    except (KeyError, TypeError, ValueError):
        found = np.zeros(0, int)
    if not len(found):
        is_plain = result[dim].dtype.kind not in "mMO"
        labels = result[dim].values if is_plain else np.array(label_texts(result[dim]))
        raise InputError(f"The result has no {dim}={label!r}: it has {listed(labels, 5)}.")
    return found


def nearest_longitudes(longitudes: np.ndarray, middle: float) -> np.ndarray:
    """The same meridians, named as on a map about `middle`, which may be 0–360 or ±180."""
    return longitudes - 360 * np.round((longitudes - middle) / 360)


def spatial_dims_of(result: xr.Dataset, axis_names: Sequence[str]) -> list[Hashable]:
    """The dimensions of the coordinates, those of x first."""
    dims = [dim for name in axis_names for dim in reversed(result[name].dims)]
    return list(dict.fromkeys(dims))


def label_at(result: xr.Dataset, dim: Hashable, position: int) -> str:
    """That of one slice along `dim` or, if the slices have none, its position."""
    return label_texts(result[dim][[position]])[0]


def description(result: xr.Dataset, dim: Hashable, position: int) -> str:
    """Which slice along `dim` it is."""
    return f"{dim} = {label_at(result, dim, position)}"
