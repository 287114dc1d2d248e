"""Which of a raster's layers, such as its times, each sample or cell is to be read from."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.rasters.placement import along
from xkrige.io.rasters.raster import Raster
from xkrige.io.times import times_of
from xkrige.io.variables import numpy_values
from xkrige.models.checks import listed


@dataclass(frozen=True, eq=False, kw_only=True)
class Labels:
    """What some points have beside their places, by which a raster's layers are chosen."""

    variables: Mapping[Hashable, xr.Variable]
    # The sizes of the dimensions whose slices are kriged apart. Each needs a layer of its own.
    stack: Mapping[Hashable, int]
    # The variable that is the call's time axis, if it has one.
    time: str | None = None

    @classmethod
    def of(
        cls,
        dataset: xr.Dataset,
        dims: Collection[Hashable],
        stack: Mapping[Hashable, int],
        time: str | None = None,
    ) -> Labels:
        """The variables that lie along the points' dimensions, or those of the stack."""
        variables = {
            name: variable.to_base_variable()
            for name, variable in dataset.variables.items()
            if set(variable.dims) <= {*dims, *stack}
        }
        return cls(variables=variables, stack=stack, time=time)

    def positions(self, raster: Raster) -> list[xr.Variable]:
        """Along each of the raster's `layers`. They are NaN beyond its ends."""
        return [self._positions(raster, dim, layers) for dim, layers in raster.layers.items()]

    def _positions(self, raster: Raster, dim: Hashable, layers: pd.Index) -> xr.Variable:
        name = self._matching_name(dim, layers)
        is_labelled = not isinstance(layers, pd.RangeIndex)
        if name is not None and is_labelled:
            return self._by_label(raster.name, dim, layers, name)
        if self.stack.get(dim) == len(layers):
            return xr.Variable((dim,), np.arange(len(layers), dtype=float))
        if len(layers) == 1:
            return xr.Variable((), 0.0)
        raise InputError(
            f"The raster {raster.name!r} has {len(layers)} layers along {dim!r}, and the samples "
            "or the target have nothing that matches them. Choose a band, as in "
            "covariates={name: (raster, 2)}, or give that dimension the name and the labels of the "
            "samples' stack."
        )

    def _matching_name(self, dim: Hashable, layers: pd.Index) -> Hashable | None:
        """A time may go by another name, if there is no doubt which is meant."""
        if dim in self.variables:
            return dim
        if layers.dtype.kind != "M" or len(layers) == 1:
            return None
        times = [name for name, variable in self.variables.items() if variable.dtype.kind == "M"]
        times = [name for name in times if name in (*self.stack, self.time)] or times
        return times[0] if len(times) == 1 else None

    def _by_label(
        self, raster: str, dim: Hashable, layers: pd.Index, name: Hashable
    ) -> xr.Variable:
        wanted = self.variables[name]
        if isinstance(layers, pd.DatetimeIndex) and layers.tz is not None:
            layers = layers.tz_convert(None)
        if isinstance(wanted.dtype, pd.DatetimeTZDtype):
            wanted = xr.Variable(wanted.dims, numpy_values(wanted))
        if not layers.is_unique:
            raise InputError(f"The raster {raster!r} repeats a label along {dim!r}. Keep one.")
        if set(wanted.dims) <= set(self.stack) and name != self.time:
            return _of_slices(raster, dim, layers, wanted)
        if name == self.time and {layers.dtype.kind, wanted.dtype.kind} & set("OUT"):
            layers, wanted = _in_days(raster, layers, str(name), wanted)
        if (layers.dtype.kind == "M") != (wanted.dtype.kind == "M"):
            raise InputError(
                f"The raster {raster!r} has {layers.dtype} along {dim!r}, but {name!r} holds "
                f"{wanted.dtype}. Give both the same kind of labels."
            )
        is_ordered = layers.is_monotonic_increasing or layers.is_monotonic_decreasing
        if not is_ordered and layers.dtype.kind in "Mmf":
            raise InputError(f"The raster {raster!r} is out of order along {dim!r}. Sort it.")
        return xr.apply_ufunc(
            partial(_of_points, layers), wanted, dask="parallelized", output_dtypes=[float]
        )


def _in_days(
    raster: str, layers: pd.Index, name: str, wanted: xr.Variable
) -> tuple[pd.Index, xr.Variable]:
    """Dates of cftime, periods and text have no arithmetic of NumPy's."""
    of_layers, layer_days = times_of(xr.Dataset(coords={name: layers.rename(name)}), name)
    of_points, days = times_of(xr.Dataset({name: wanted}), name, like=of_layers)
    if (of_layers.kind, of_layers.calendar) != (of_points.kind, of_points.calendar):
        raise InputError(
            f"The raster {raster!r} has {of_layers}, but {name!r} holds {of_points}. Give both the "
            "same kind of times."
        )
    return pd.Index(layer_days.values), days


def _of_slices(raster: str, dim: Hashable, layers: pd.Index, wanted: xr.Variable) -> xr.Variable:
    labels = pd.Index(np.ravel(wanted.values))
    positions = layers.get_indexer(labels)
    if (positions < 0).any():
        raise InputError(
            f"The raster {raster!r} lacks {listed(map(str, labels[positions < 0]), 3)} along "
            f"{dim!r}, where it runs from {layers[0]} to {layers[-1]}. Give it the samples' "
            "labels, as with interp or reindex, or select the slices that it has."
        )
    return xr.Variable(wanted.dims, positions.reshape(wanted.shape).astype(float))


def _of_points(layers: pd.Index, labels: np.ndarray) -> np.ndarray:
    """Points that each have their own time lie between two layers. Other labels must match."""
    is_ordered = layers.is_monotonic_increasing or layers.is_monotonic_decreasing
    if len(layers) == 1 or layers.dtype.kind not in "Mmfiu" or not is_ordered:
        exact = layers.get_indexer(pd.Index(np.ravel(labels))).reshape(np.shape(labels))
        return np.where(exact < 0, np.nan, exact)
    steps = layers.to_numpy()
    unit = np.timedelta64(1, "s") if steps.dtype.kind in "Mm" else 1.0
    origin = steps[0] if steps.dtype.kind in "Mm" else 0.0
    positions = along((steps - origin) / unit, (labels - origin) / unit)
    return np.where((positions >= 0) & (positions <= len(steps) - 1), positions, np.nan)
